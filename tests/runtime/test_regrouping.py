"""The loop that spends its turns on the unfinished rows of a batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from yearclass.runtime import regrouping


def collatz(start, limit):
    """The steps that a number takes to reach 1, and an array that counts them too. They range widely."""

    def turn(state):
        number, steps, table = state
        return jnp.where(number % 2, 3 * number + 1, number // 2), steps + 1, table + jnp.ones(2) * start

    first = (start, 0, jnp.zeros(2))
    return regrouping.while_loop(lambda state: (state[0] > 1) & (state[1] < limit), turn, first)[1:]


def steps_by_hand(number, limit):
    steps = 0
    while number > 1 and steps < limit:
        number, steps = 3 * number + 1 if number % 2 else number // 2, steps + 1
    return steps


@pytest.mark.parametrize("rows", [1, 5, 33, 700])
def test_each_row_ends_as_it_would_alone(rows):
    starts, limits = np.arange(1, rows + 1), np.random.default_rng(1).choice([0, 20, 999], rows)
    steps, tables = jax.jit(jax.vmap(collatz))(starts, limits)
    expected = np.array(list(map(steps_by_hand, starts, limits)))
    assert (steps == expected).all()
    assert (tables == (expected * starts)[:, None]).all()


def test_it_works_alone_and_in_a_batch_of_batches():
    assert collatz(27, 999)[0] == 111
    starts = np.arange(1, 61).reshape(3, 20)
    steps = jax.vmap(jax.vmap(collatz, (0, None)), (0, None))(starts, 999)[0]
    assert steps.ravel().tolist() == [steps_by_hand(start, 999) for start in starts.ravel()]


def test_few_turns_are_spent_on_finished_rows(monkeypatch):
    spent, group = [], regrouping._group

    def counted(unfinished, width):
        jax.debug.callback(lambda _: spent.append(width), unfinished)
        return group(unfinished, width)

    monkeypatch.setattr(regrouping, "_group", counted)
    steps = np.asarray(jax.vmap(collatz, (0, None))(np.arange(1, 1001), 999)[0])
    jax.effects_barrier()
    assert steps.sum() <= sum(spent) < 1.05 * steps.sum()
    assert 1000 * steps.max() > 2.9 * steps.sum()
