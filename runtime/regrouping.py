"""A while loop that, under `jax.vmap`, spends its turns on the rows that are unfinished.

JAX's own loop runs every row of a batch for as many turns as the slowest needs. This one gathers a group of
unfinished rows for each turn, so a row that ends makes room for another.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Int, PyTree

State = TypeVar("State")
_NARROWEST = 8


def widths(rows: int) -> list[int]:
    """The sizes of the groups. Each is used for as long as it can be filled, and the last until the end.

    Each size compiles the loop's body once more, which is why there are at most two.
    """
    return sorted({min(rows, max(rows // share, _NARROWEST)) for share in (4, 64)}, reverse=True)


def _group(unfinished: Bool[jax.Array, "row"], width: int) -> Int[jax.Array, "member"]:
    """The first `width` unfinished rows. Any places left over hold a position beyond the last row."""
    return jnp.nonzero(unfinished, size=width, fill_value=len(unfinished))[0]


def _closed(
    function: Callable[[State], PyTree], like: State
) -> tuple[Callable[[list[jax.Array], State], PyTree], list[jax.Array]]:
    """Make the arrays that a `function` closes over its first argument, and return them beside it."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(like)
    jaxpr, tree = traced.jaxpr, jax.tree.structure(shapes)

    def call(enclosed: list[jax.Array], state: State) -> PyTree:
        return jax.tree.unflatten(tree, jax.core.eval_jaxpr(jaxpr, enclosed, *jax.tree.leaves(state)))

    return call, [jnp.asarray(array) for array in traced.consts]


def while_loop(
    unfinished: Callable[[State], jax.Array], turn: Callable[[State], State], start: State
) -> State:
    """Give what `jax.lax.while_loop` would."""
    (goes_on, of_test), (step, of_step) = _closed(unfinished, start), _closed(turn, start)

    @custom_vmap
    def loop(of_test: list[jax.Array], of_step: list[jax.Array], start: State) -> State:
        return jax.lax.while_loop(partial(goes_on, of_test), partial(step, of_step), start)

    @loop.def_vmap
    def in_groups(
        rows: int, by_row: list[PyTree], of_test: list[jax.Array], of_step: list[jax.Array], start: State
    ) -> tuple[State, PyTree]:
        of_step, start = jax.tree.map(jnp.asarray, (of_step, start))
        test_axes, step_axes = ([0 if flag else None for flag in flags] for flags in by_row[:2])
        left = partial(jax.vmap(goes_on, (test_axes, 0)), of_test)

        def advance(width: int, states: State) -> State:
            group = _group(left(states), width)
            # The spare places repeat the first member's work, and their results are dropped.
            take = jnp.where(group < rows, group, group[0])
            enclosed = [
                array[take] if flag else array for array, flag in zip(of_step, by_row[1], strict=True)
            ]
            new = jax.vmap(step, (step_axes, 0))(enclosed, jax.tree.map(lambda leaf: leaf[take], states))
            return jax.tree.map(lambda leaf, part: leaf.at[group].set(part, mode="drop"), states, new)

        def at_least(count: int, states: State) -> jax.Array:
            return left(states).sum() >= count

        states = jax.tree.map(
            lambda leaf, flag: leaf if flag else jnp.broadcast_to(leaf, (rows, *leaf.shape)), start, by_row[2]
        )
        sizes = widths(rows)
        for width, fewest in zip(sizes, [*sizes[:-1], 1], strict=True):
            states = jax.lax.while_loop(partial(at_least, fewest), partial(advance, width), states)
        return states, jax.tree.map(lambda _: True, states)

    return loop(of_test, of_step, jax.tree.map(jnp.asarray, start))
