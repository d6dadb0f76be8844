"""Running a graph with NumPy, on many rows of inputs at once.

The values lie in one table, with a line for each node and a column for each row of inputs. Operations of one
kind whose arguments are all ready are done in one call, so a graph of thousands needs some dozens of calls.
"""

import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from yearclass.runtime.tapes.graph import FUNCTIONS, INPUT, MASKED, ONE, PRODUCT, SUM, Graph, Node, Weights


class _Step(NamedTuple):
    name: str
    lines: slice
    arguments: np.ndarray | sparse.csr_array
    """For sums, the weight of every earlier line. For other operations, the lines of their arguments."""


class Stage(NamedTuple):
    """A part of a tape. It can use the values of the stages before it."""

    inputs: slice
    steps: list[_Step]
    outputs: list[np.ndarray]
    """The lines of each group of outputs."""

    def run(self, table: np.ndarray, inputs: np.ndarray) -> list[np.ndarray]:
        """Fill in this stage's part of the `table`, and return each group of outputs, by output and row."""
        table[ONE], table[self.inputs] = 1.0, inputs
        with np.errstate(all="ignore"):
            for name, lines, arguments in self.steps:
                if name == SUM:
                    table[lines] = arguments @ table[: lines.start]
                    continue
                values = table.take(arguments, axis=0, mode="clip")
                if name == PRODUCT:
                    np.multiply(values[0], values[1], out=table[lines])
                elif name == MASKED:
                    table[lines] = np.where(values[0], values[1], 0.0)
                else:
                    table[lines] = FUNCTIONS[name].evaluate(values[0])
        return [table[lines] for lines in self.outputs]


class Recorder:
    """Lays out the stages of a tape, each with only the operations that its outputs need."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self._lines = graph, {ONE: ONE}

    @property
    def size(self) -> int:
        """The number of lines in the table."""
        return len(self._lines)

    def _place(self, nodes: Sequence[Node]) -> slice:
        lines = range(self.size, self.size + len(nodes))
        self._lines.update(zip(nodes, lines, strict=True))
        return slice(lines.start, lines.stop)

    def _rounds(self, outputs: Sequence[Node]) -> list[tuple[str, list[Node]]]:
        """Group the operations that are still to do by their kind, and by how long they have to wait."""
        operations, needed = self.graph.operations, set(outputs)
        for node in range(max(outputs, default=ONE), ONE, -1):
            if node in needed and node not in self._lines:
                needed.update(operations[node].arguments)
        depths, groups = dict.fromkeys(self._lines, 0), defaultdict(list)
        for node in sorted(needed - depths.keys()):
            name, arguments, _ = operations[node]
            assert name != INPUT, "an output depends on an input that no stage so far takes"
            depth = 1 + max(map(depths.__getitem__, arguments))
            # Sums take turns with the other operations, which halves the number of calls.
            depths[node] = depth + (depth % 2 != (name == SUM))
            groups[depths[node], name].append(node)
        return [(name, groups[depth, name]) for depth, name in sorted(groups)]

    def _step(self, name: str, nodes: list[Node]) -> _Step:
        operations, lines = [self.graph.operations[node] for node in nodes], self._place(nodes)
        arguments = np.array([self._lines[node] for operation in operations for node in operation.arguments])
        if name != SUM:
            return _Step(name, lines, np.ascontiguousarray(arguments.reshape(len(nodes), -1).T))
        weights = [weight for operation in operations for weight in operation.weights]
        starts = np.cumsum([0, *(len(operation.arguments) for operation in operations)])
        return _Step(name, lines, sparse.csr_array((weights, arguments, starts), (len(nodes), lines.start)))

    def stage(self, inputs: Sequence[Node], *outputs: Sequence[Weights]) -> Stage:
        """Add a stage that takes the `inputs`, and gives some groups of `outputs`."""
        groups, taken = [list(map(self.graph.summed, group)) for group in outputs], self._place(inputs)
        rounds = self._rounds([node for group in groups for node in group])
        steps = [self._step(name, nodes) for name, nodes in rounds]
        return Stage(taken, steps, [np.array([self._lines[node] for node in group], int) for group in groups])


_SCRATCH = threading.local()


def table(lines: int, rows: int) -> np.ndarray:
    """A table for a tape's values. It is valid until this thread asks for another.

    Fresh memory would cost as much as filling it does, so each thread keeps its own.
    """
    if len(getattr(_SCRATCH, "cells", ())) < lines * rows:
        _SCRATCH.cells = np.empty(lines * rows)
    return _SCRATCH.cells[: lines * rows].reshape(lines, rows)
