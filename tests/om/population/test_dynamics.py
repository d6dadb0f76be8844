import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from yearclass.om.building import recent_biology
from yearclass.om.building.options import FutureBiology
from yearclass.om.population import dynamics, future_biology
from yearclass.om.population.dynamics import Biology, Cohorts
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

BIOLOGY = Biology(
    natural_mortality=np.array([0.4, 0.3, 0.2]),
    maturity=np.array([0.0, 0.5, 1.0]),
    weight=np.array([1.0, 2.0, 3.0]),
    weight_january=np.array([0.5, 1.5, 2.5]),
    fecundity=np.array([0.0, 10.0, 20.0]),
    female_share=np.array([0.5, 0.5, 0.6]),
    f_before_spawning=np.full(3, 0.25),
    m_before_spawning=np.full(3, 0.5),
    catch_weight=np.array([[1.0, 2.0, 4.0], [1.5, 2.0, 3.0]]),
)
LOG_NUMBERS = np.log([1000.0, 500.0, 200.0])
SELECTIVITY = np.array([[0.1, 0.5, 1.0], [1.0, 0.5, 0.0]])
COHORTS = Cohorts(LOG_NUMBERS, SELECTIVITY * [[0.6], [0.2]], BIOLOGY)  # Z = 0.66, 0.7, 0.8
solve_f = program(dynamics.solve_f)
slopes = program(jax.jacrev(lambda x: dynamics.solve_f(x[2:], SELECTIVITY, BIOLOGY, 100 * x[:2], 3.0)))


def baranov(level, selectivity=SELECTIVITY, biology=BIOLOGY):
    f = np.asarray(level)[:, None] * selectivity
    z = f.sum(axis=0) + biology.natural_mortality
    return (f / z * (1 - np.exp(-z)) * np.exp(LOG_NUMBERS) * biology.catch_weight).sum(axis=1)


def test_survivors_by_hand():
    left = np.array([1000, 500, 200]) * np.exp([-0.66, -0.7, -0.8])
    assert_allclose(np.exp(dynamics.log_survivors(COHORTS, False)), left[:2])
    assert_allclose(np.exp(dynamics.log_survivors(COHORTS, True)), [left[0], left[1] + left[2]])


def test_catch_and_spawning_by_hand():
    young, old = 250 * np.exp(-0.1 - 0.15), 200 * np.exp(-0.15 - 0.1)
    assert_allclose(dynamics.catch_biomass(COHORTS), baranov([0.6, 0.2]))
    assert_allclose(dynamics.ssb(COHORTS), 2 * young + 3 * old)
    assert_allclose(dynamics.eggs(COHORTS), 5 * young + 12 * old)
    assert_allclose(dynamics.ssb_january(COHORTS), 875)


@pytest.mark.parametrize("fleets", [1, 2, 3])
@given(seed=st.integers(0, 10**6), cap=st.sampled_from([0.5, 3.0, 10.0]))
def test_each_fleet_takes_its_catch_or_stops_at_the_cap(fleets, seed, cap):
    random = np.random.default_rng(seed)
    for _ in range(25):
        selectivity = random.uniform(0.01, 1, (fleets, 3)) ** 3
        selectivity /= selectivity.max(axis=1, keepdims=True)
        biology = BIOLOGY._replace(catch_weight=random.uniform(1, 3, (fleets, 3)))
        catch = random.choice([0, 1e-6, 100, 1000, 3000, 1e7], fleets) * random.uniform(size=fleets)
        level = np.asarray(solve_f(LOG_NUMBERS, selectivity, biology, catch, cap))
        taken, capped = baranov(level, selectivity, biology), level == cap
        assert ((level >= 0) & (level <= cap)).all()
        assert_allclose(taken[~capped], catch[~capped], rtol=1e-9)
        assert (taken[capped] < catch[capped]).all()


@pytest.mark.parametrize("catch", [[300.0, 200.0], [0.0, 200.0], [0.0, 0.0], [1e6, 100.0]])
def test_derivatives_of_f_match_finite_differences(catch):
    def solved(x):
        return solve_f(x[2:], SELECTIVITY, BIOLOGY, 100 * x[:2], 3.0)

    x = np.append(np.array(catch) / 100, LOG_NUMBERS)
    forward = [(4 * solved(x + h) - solved(x + 2 * h) - 3 * solved(x)) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert_allclose(slopes(x), np.transpose(forward), rtol=1e-4, atol=1e-8)


def test_an_empty_sea_and_a_missing_catch():
    assert solve_f(np.full(3, -np.inf), SELECTIVITY, BIOLOGY, np.array([5.0, 0.0]), 3.0).tolist() == [3, 0]
    assert np.isnan(solve_f(LOG_NUMBERS, SELECTIVITY, BIOLOGY, np.array([np.nan, 1.0]), 3.0)[0])


def test_future_biology_has_the_recent_mean_covariance_and_the_historical_range():
    random = np.random.default_rng(1)
    past = jax.tree.map(lambda x: x * random.uniform(0.8, 1.0, (8, *x.shape)), BIOLOGY)
    shared = recent_biology.environment(past, FutureBiology(recent_years=2, variation_years=3))
    root = shared.variation["weight"].root
    assert_allclose(shared.mean.weight, past.weight[-2:].mean(axis=0))
    assert_allclose(root @ root.T, np.cov(past.weight[-3:].T), atol=1e-14)
    extreme = future_biology.biology(shared, dict.fromkeys(shared.purposes, jnp.full(3, 1e6)))
    assert ((extreme.weight == past.weight.max(axis=0)) | (extreme.weight == past.weight.min(axis=0))).all()
    with pytest.raises(InputError, match="variation_years: 9 is more than the 8"):
        recent_biology.environment(past, FutureBiology(variation_years=9))
