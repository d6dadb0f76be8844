"""A function of one row of data, applied to all rows, with the derivatives of one of its results."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from yearclass.runtime import devices
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import Program
from yearclass.runtime.tapes import derivatives, tape
from yearclass.runtime.tapes.graph import Graph, weights_of
from yearclass.runtime.tapes.tape import Recorder, Stage
from yearclass.runtime.tapes.translation import Untranslatable, translated

Extra = TypeVar("Extra")
KEPT = 64
"""How many tapes of one function are kept in memory."""


class Form(NamedTuple):
    """The structure of a tree of arrays, with the shape and dtype of each. A tape depends on nothing else."""

    tree: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of_a_row(cls, by_row: object) -> "Form":
        leaves, tree = jax.tree.flatten(by_row)
        return cls(tree, tuple((leaf.shape[1:], leaf.dtype) for leaf in leaves))

    def example(self) -> object:
        return jax.tree.unflatten(self.tree, [np.zeros(*leaf) for leaf in self.leaves])


def as_lines(by_row: object) -> np.ndarray:
    """A tree of arrays as a tape takes it: a line for each number of a row, and a column for each row."""
    leaves = map(np.asarray, jax.tree.leaves(by_row))
    return np.concatenate([leaf.reshape(len(leaf), -1).T for leaf in leaves], dtype=float)


class WithSlopes(NamedTuple, Generic[Extra]):
    """The results for all rows. The slopes are those of `values`, in the shared vector and in the row's."""

    values: np.ndarray
    by_shared: np.ndarray
    by_vector: np.ndarray
    extra: Extra


RowFunction = Callable[..., tuple[Array, Extra]]
"""It takes a static value, a vector that all rows share, a row's vector and its data, and gives a vector and
anything else."""


class _Tape(NamedTuple):
    size: int
    stage: Stage
    tree: PyTreeDef
    shapes: list[tuple[int, ...]]


@lru_cache(KEPT)
def _recorded(function: RowFunction, static: Hashable, shared: int, vector: int, data: Form) -> _Tape | None:
    graph = Graph()
    try:
        inputs, (values, extra) = translated(
            graph, partial(function, static), np.zeros(shared), np.zeros(vector), data.example()
        )
    except Untranslatable:
        return None
    slopes = np.empty((len(values), shared + vector), object)
    for row, value in zip(slopes, values, strict=True):
        row[:] = derivatives.gradient(graph, weights_of(value), inputs[0] + inputs[1])
    leaves, tree = jax.tree.flatten(WithSlopes(values, slopes[:, :shared], slopes[:, shared:], extra))
    groups = [[cell if isinstance(cell, dict) else weights_of(cell) for cell in leaf.flat] for leaf in leaves]
    recorder = Recorder(graph)
    stage = recorder.stage([node for nodes in inputs for node in nodes], *groups)
    return _Tape(recorder.size, stage, tree, [leaf.shape for leaf in leaves])


def traced(
    function: RowFunction[Extra], static: Hashable, shared: Array, vectors: Array, data: object
) -> WithSlopes[Extra]:
    """What `on_rows` gives, in JAX."""

    def one_row(vector: Array, row: object) -> WithSlopes[Extra]:
        def with_values(shared: Array, vector: Array) -> tuple[Array, tuple[Array, Extra]]:
            results = function(static, shared, vector, row)
            return results[0], results

        slopes, (values, extra) = jax.jacrev(with_values, (0, 1), has_aux=True)(shared, vector)
        return WithSlopes(values, slopes[0], slopes[1], extra)

    return jax.vmap(one_row)(vectors, data)


def on_rows(
    function: RowFunction[Extra],
    compiled: Program[WithSlopes[Extra]],
    static: Hashable,
    shared: Array,
    vectors: Array,
    data: object,
) -> WithSlopes[Extra]:
    """Run `function` from a tape if possible, and else by `compiled`, its program that `traced` gives."""
    rows, width = vectors.shape
    recorded = devices.choices().tapes and _recorded(
        function, static, len(shared), width, Form.of_a_row(data)
    )
    if not recorded:
        return jax.tree.map(np.asarray, compiled(static, shared, vectors, data))
    inputs = as_lines((np.broadcast_to(shared, (rows, len(shared))), vectors, data))
    groups = recorded.stage.run(tape.table(recorded.size, rows), inputs)
    leaves = [group.T.reshape(rows, *shape) for group, shape in zip(groups, recorded.shapes, strict=True)]
    return jax.tree.unflatten(recorded.tree, leaves)
