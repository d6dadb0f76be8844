import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from yearclass.runtime.errors import InputError
from yearclass.runtime.random_draws import normals


def test_a_draw_depends_only_on_its_labels():
    whole = normals(3, range(6), [2020, 2021, 2022], {"a": 2, "b": 3})
    part = normals(3, [4, 1], [2022], {"c": 1, "b": 2})
    assert_array_equal(part["b"], whole["b"][[4, 1], 2:, :2])


def test_draws_are_independent_standard_normals():
    sets = [normals(seed, range(4000), [1, 2], {"a": 2, "b": 1}) for seed in (1, 2, 1 + 2**32)]
    table = np.hstack([x.reshape(4000, -1) for drawn in sets for x in drawn.values()])
    assert len(np.unique(table)) == table.size
    assert stats.kstest(table.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(table.T) - np.eye(18)).max() < 4 / np.sqrt(4000)


def test_a_caller_cannot_spoil_the_next_ones_draws():
    with pytest.raises(ValueError, match="read-only"):
        normals(3, [4, 1], [2022], {"c": 1, "b": 2})["b"][:] = 0


@pytest.mark.parametrize("seed", [-1, 1.5, True, "1", 2**63])
def test_bad_seeds(seed):
    with pytest.raises(InputError, match="seed"):
        normals(seed, [0], [1], {"a": 1})


def test_draws_in_blocks_are_those_of_one_large_request():
    small, large = (normals(5, range(count), range(2000, 2011), {"a": 3, "b": 15}) for count in (40, 1100))
    for purpose in small:
        np.testing.assert_array_equal(small[purpose], large[purpose][:40])
