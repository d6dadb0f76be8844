"""Searches in a batch, as an accelerator runs them, give what they give one by one."""

import jax.numpy as jnp
import numpy as np
import pytest

import yearclass as yc
from yearclass.runtime import batching, devices, parallel
from yearclass.runtime.compilation import program

halved = program(lambda divisor, x: jnp.sum(x) / divisor, "divisor").with_batches()


@pytest.fixture
def batches(monkeypatch):
    """The size of each batched call that is made."""
    sizes, results = [], batching._Stack.results
    monkeypatch.setattr(
        batching._Stack, "results", lambda self: sizes.append(len(self.rows)) or results(self)
    )
    return sizes


def steps(count):
    x = np.float64(1024 + count)
    for _ in range(count):
        x = np.asarray(halved(2, x))
    return float(x)


def test_a_batch_makes_as_many_calls_as_its_slowest_member(batches, monkeypatch):
    monkeypatch.setattr(batching, "MOST", 3)
    monkeypatch.setattr(batching, "_PATIENCE", 600)
    counts = [3, 0, 5, 1, 2]
    with devices.code_for(devices.ACCELERATOR):
        assert parallel.searches(steps, counts) == [(1024 + count) / 2**count for count in counts]
    assert batches == [3] * (5 + 2)


def test_members_may_differ_in_shape_wait_for_other_threads_or_fail(monkeypatch):
    monkeypatch.setattr(batching, "_PATIENCE", 600)

    def search(count):
        return float(halved(count, np.ones(3 * count))) + sum(parallel.each(steps, [0] * count))

    with devices.code_for(devices.ACCELERATOR):
        assert parallel.searches(search, [1, 2]) == [1027, 2051]
        with pytest.raises(ZeroDivisionError):
            parallel.searches(lambda count: steps(count) / count, [4, 0, 4])


@pytest.mark.parametrize("name", ["example_fit", "penalised_fit"])
def test_batched_diagnostics_are_those_of_the_cpu(name, request, batches):
    fit, options = request.getfixturevalue(name), {"peels": 2, "jitters": 2, "simulations": 2}
    plain = yc.diagnose(fit, only="retro,jitter,self_test", **options)
    assert not batches
    with devices.code_for(devices.ACCELERATOR):
        batched = yc.diagnose(fit, only="retro,jitter,self_test", **options)
    assert set(batches) == {2}
    for table, column in (
        ("retrospective", "estimate"),
        ("jitter", "last_ssb"),
        ("self_test_series", "estimate"),
    ):
        np.testing.assert_allclose(batched.tables[table][column], plain.tables[table][column], rtol=1e-4)
