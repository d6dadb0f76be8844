"""Tapes, against JAX's own derivatives and against the compiled approximation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import special

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space import taped_laplace
from yearclass.assessment.state_space.laplace import laplace
from yearclass.assessment.state_space.marginal import marginal
from yearclass.runtime.tapes.graph import FUNCTIONS
from yearclass.runtime.tapes.rowwise import as_lines
from yearclass.runtime.tapes.translation import Untranslatable

YEARS, WIDTH = 7, 2


def term(theta, state, later, year):
    observed, reaches, seen = year
    fit = densities.normal(observed - jnp.logaddexp(state, theta[2] + state[::-1]), 0.3).sum()
    fit += jnp.where(seen, gammaln(jnp.exp(state[0]) + 2), jnp.sqrt(1 + state[1] ** 2))
    fit += densities.censored(state.sum(), jnp.array([-0.2, 0.5]), jnp.exp(theta[1]))
    steps = densities.normal(later - theta[0] * jnp.tanh(state), jnp.exp(theta[1])).sum(axis=1)
    return fit + 0.5 * (state**2).sum() + (reaches * steps).sum()


@pytest.mark.parametrize("lag", [1, 3])
def test_a_tape_gives_what_the_compiled_program_does(lag):
    rng, theta, start = np.random.default_rng(lag), np.array([0.4, -0.5, 0.2]), np.zeros((YEARS, WIDTH))
    reaches = np.arange(YEARS)[:, None] + np.arange(lag) < YEARS - 1
    data = (1 + 0.3 * rng.normal(size=(YEARS, WIDTH)), reaches, rng.random(YEARS) < 0.5)
    tape = taped_laplace.recorded(term, lag, 3, WIDTH, jax.tree.map(lambda by_year: by_year[0], data))
    taped, compiled = (
        taped_laplace.laplace(tape, as_lines(data), theta, start),
        jax.jit(lambda: laplace(term, lag, theta, start, data))(),
    )
    assert taped.solved
    for name in ("objective", "gradient", "states", "sensitivity", "covariance", "final_covariance"):
        assert_allclose(getattr(taped, name), getattr(compiled, name), atol=1e-7, err_msg=name)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_derivatives_of_log_gamma_are_scipys(order):
    x = np.geomspace(1e-8, 1e8, 200)
    assert_allclose(FUNCTIONS[f"polygamma {order}"].evaluate(x), special.polygamma(order, x), rtol=1e-12)


def test_an_operation_without_a_rule_is_refused():
    with pytest.raises(Untranslatable, match="sin"):
        taped_laplace.recorded(lambda theta, state, later, year: jnp.sin(state).sum(), 1, 1, 1, np.zeros(1))


def test_a_new_model_compiles_nothing(example_fit, rich_fit, new_programs):
    changes = (
        {"recruitment": "ricker"},
        {"fbar_ages": "3-5"},
        {"composition_sd": ["1-7"]},
        {"detection_limits": {"eggs": 1}},
    )
    for change in (*changes, {"stock": example_fit.stock.update(last_year=2022)}):
        assert np.isfinite(example_fit.update(**change).timeseries().se_log).all()
    assert marginal(rich_fit.design.structure, rich_fit.design.data)(
        rich_fit.estimate.theta, rich_fit.estimate.mode.states
    ).solved
    assert new_programs == []
