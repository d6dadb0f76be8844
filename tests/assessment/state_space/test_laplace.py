"""The engine, on a small nonlinear model, against dense algebra and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from yearclass.assessment.estimation import densities, optimise
from yearclass.assessment.state_space import block_tridiagonal
from yearclass.assessment.state_space.laplace import laplace

YEARS, WIDTH = 7, 2
THETA = np.array([0.4, -0.5, 0.2])


def term(theta, state, later, year):
    observed, reaches = year
    fit = densities.normal(observed - jnp.logaddexp(state, theta[2] + state[::-1]), 0.3).sum()
    steps = densities.normal(later - theta[0] * jnp.tanh(state), jnp.exp(theta[1])).sum(axis=1)
    return fit + 0.5 * (state**2).sum() + (reaches * steps).sum()


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_it_equals_the_dense_approximation(lag):
    rng = np.random.default_rng(lag)
    data = (1 + 0.3 * rng.normal(size=(YEARS, WIDTH)), np.arange(YEARS)[:, None] + np.arange(lag) < YEARS - 1)
    run = jax.jit(lambda theta: laplace(term, lag, theta, jnp.zeros((YEARS, WIDTH)), data))

    def joint(flat):
        states = jnp.pad(flat.reshape(YEARS, WIDTH), ((0, lag), (0, 0)))
        later = jnp.stack([states[y + 1 : y + 1 + lag] for y in range(YEARS)])
        return jax.vmap(term, (None, 0, 0, 0))(THETA, states[:YEARS], later, data).sum()

    optimum = optimize.minimize(
        jax.jit(jax.value_and_grad(joint)), np.zeros(YEARS * WIDTH), jac=True, tol=1e-11
    )
    hessian, result = np.asarray(jax.jit(jax.hessian(joint))(optimum.x)), run(THETA)
    covariance = np.linalg.inv(hessian)
    assert result.solved
    assert result.objective == pytest.approx(
        optimum.fun + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2, abs=1e-6
    )
    np.testing.assert_allclose(result.states.ravel(), optimum.x, atol=1e-6)
    by_year = np.einsum("ysyt->yst", covariance.reshape(YEARS, WIDTH, YEARS, WIDTH))
    np.testing.assert_allclose(result.covariance, by_year, atol=1e-6)
    np.testing.assert_allclose(result.final_covariance, covariance[-lag * WIDTH :, -lag * WIDTH :], atol=1e-6)
    for i, shift in enumerate(1e-4 * np.eye(3)):
        up, down = run(THETA + shift), run(THETA - shift)
        assert result.gradient[i] == pytest.approx(float(up.objective - down.objective) / 2e-4, abs=1e-4)
        np.testing.assert_allclose(result.sensitivity[..., i], (up.states - down.states) / 2e-4, atol=1e-4)


@jax.jit
def _algebra(diagonal, above, right):
    factor = block_tridiagonal.factor(diagonal, above)
    solved = block_tridiagonal.solve(factor, right)
    return factor.half_log_determinant, solved, *block_tridiagonal.inverse_band(factor)


@given(st.integers(0, 10**6))
def test_block_algebra_equals_dense_algebra(seed):
    rng, block = np.random.default_rng(seed), np.repeat(np.arange(5), 3)
    root = np.tril(rng.normal(size=(15, 15)), -1) * (block[:, None] - block <= 1) + 2 * np.eye(15)
    dense, right = root @ root.T, rng.normal(size=(5, 3, 2))

    def band(matrix, offset):
        blocks = np.pad(matrix, (0, 3)).reshape(6, 3, 6, 3)
        return np.stack([blocks[i, :, i + offset] for i in range(5)])

    inverse = np.linalg.inv(dense)
    expected = (
        15 * np.log(2),
        (inverse @ right.reshape(15, 2)).reshape(5, 3, 2),
        band(inverse, 0),
        band(inverse, 1),
    )
    for ours, theirs in zip(_algebra(band(dense, 0), band(dense, 1), right), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


_censored = [lambda x: densities.censored(x, jnp.array([0.0, 0.3]), 0.01)]
for _ in range(3):
    _censored.append(jax.grad(_censored[-1]))
_censored = [jax.jit(function) for function in _censored]


@given(st.floats(-3, 3))
def test_the_censored_density_and_its_derivatives_hold_far_into_the_tails(x):
    near, far = sorted([abs(x - 0.15) - 0.15, abs(x - 0.15) + 0.15])
    tails = stats.norm.logsf([near / 0.01, far / 0.01])
    assert _censored[0](x) == pytest.approx(-tails[0] - np.log1p(-np.exp(tails[1] - tails[0])), abs=1e-9)
    for order in (1, 2):
        difference = (_censored[order - 1](x + 1e-6) - _censored[order - 1](x - 1e-6)) / 2e-6
        assert _censored[order](x) == pytest.approx(float(difference), rel=1e-4, abs=1e-4)
    assert np.isfinite(_censored[3](x))


def test_the_optimiser_finds_the_minimum_of_rosenbrocks_valley():
    def objective(theta, near=None):
        return optimise.Point(theta, optimize.rosen(theta), optimize.rosen_der(theta), None)

    point = optimise.descend(objective, objective(np.array([-1.2, 1.0, 0.5])), 1e-3, 300)
    point, hessian = optimise.finish(objective, point, lambda at: optimise.hessian(objective, at))
    np.testing.assert_allclose(point.theta, 1, atol=1e-7)
    np.testing.assert_allclose(hessian, optimize.rosen_hess(np.ones(3)), atol=1e-2)
