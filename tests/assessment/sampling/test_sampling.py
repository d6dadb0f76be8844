"""The sampler, against numerical integration, and posteriors as users handle them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.tree_util import Partial
from scipy import stats

import yearclass as yc
from yearclass import cli
from yearclass.assessment.estimation import densities
from yearclass.assessment.sampling import coordinates, nuts, state_space_target
from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.laplace import laplace
from yearclass.assessment.state_space.year_data import Total

# A model small enough to integrate: two years of (ln N, ln F), and a process SD with bounds.
BOUNDS, EDGE, INDEX, LIMITS = np.array([[-1.0, -0.4], [-0.3, 100.0]]), 0.05, np.array([0.0, 0.3]), (-1.5, 0.3)


def log_catch(theta, state):
    return state[..., 0] + jnp.log(-jnp.expm1(-jnp.exp(state[..., 1])))


def observed(state, bounds, index, edge=EDGE):
    catch = densities.censored(log_catch(None, state), bounds, edge)
    return catch + densities.normal(state[0] - index, 0.4) + densities.normal(state[1], 0.7)


def term(theta, state, later, year):
    bounds, index, edge, has_next = year
    steps = densities.normal(later[0] - state, jnp.exp(theta[0])).sum()
    return observed(state, bounds, index, edge) + has_next * (steps + densities.normal(theta[0] + 0.7, 0.6))


def by_quadrature():
    """The mean and SD of the log SD, and of each year's ln N, ln F and log catch."""
    x, thetas = np.linspace(-3.5, 3.5, 351), np.linspace(*LIMITS, 121)[1::2]
    grid = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    on_grid = jax.vmap(jax.vmap(observed, (0, None, None)), (0, None, None))
    first, second = (np.exp(-np.asarray(on_grid(grid, BOUNDS[y], INDEX[y]))) for y in (0, 1))
    kernels = stats.norm.pdf(x[:, None] - x, 0, np.exp(thetas)[:, None, None])
    prior = stats.norm.pdf(thetas, -0.7, 0.6)[:, None, None]
    joint = [prior * first * (kernels @ second @ kernels), prior * second * (kernels @ first @ kernels)]
    cases = [(thetas, joint[0].sum(axis=(1, 2)))]
    cases += [
        (values, density.sum(axis=0))
        for density in joint
        for values in (grid[..., 0], grid[..., 1], log_catch(None, grid))
    ]
    means = np.array([np.average(values, weights=weights) for values, weights in cases])
    return means, np.sqrt([np.average(values**2, weights=weights) for values, weights in cases] - means**2)


def test_a_small_model_matches_numerical_integration():
    def data(edge):
        return BOUNDS, INDEX, np.full(2, edge), np.array([True, False])

    # The coordinates are only a rough guess. With the right Jacobians, that can't change the answer.
    soft = jax.jit(lambda theta: laplace(term, 1, theta, jnp.zeros((2, 2)), data(0.3)))
    whitening = coordinates.whitening(
        lambda x: jax.tree.map(np.asarray, soft(x)),
        np.array([-0.5]),
        np.array([[0.2]]),
        np.array(LIMITS)[:, None],
        np.array([True]),
    )
    centre, slopes = (
        np.asarray(log_catch(None, whitening.states)),
        np.asarray(jax.vmap(jax.grad(log_catch, 1), (None, 0))(0.0, whitening.states)),
    )
    by_fleet = partial(jax.tree.map, lambda by_year: by_year[:, None])
    total, sd = Total(BOUNDS, np.full(2, EDGE), np.full(2, True), np.full(2, False), None), np.full(2, 0.25)
    catch = coordinates.catch_map(
        *by_fleet((total, centre, (slopes, np.zeros((2, 1))), sd, Truncated(centre, 2 * sd, *BOUNDS.T))),
        np.ones(2),
    )
    position = partial(coordinates.position, whitening, catch, lambda *at: by_fleet(log_catch(*at)))

    def potential(point):
        theta, states, log_jacobian = position(point)
        return (
            jax.vmap(term, (None, 0, 0, 0))(theta, states, states[::-1, None], data(EDGE)).sum()
            - log_jacobian
        )

    points = nuts.Chains(Partial(potential), 5, nuts.Sampler(chains=2)).run(10_000)["point"].reshape(-1, 5)
    theta, states, _ = jax.vmap(lambda point: position(point))(points)
    drawn = np.column_stack([theta, np.dstack([states, log_catch(None, states)]).reshape(-1, 6)])
    mean, sd = by_quadrature()
    np.testing.assert_array_less(np.abs(drawn.mean(axis=0) - mean), 0.04 * sd)
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.04)


def test_the_jacobian_of_a_real_model_is_that_of_its_map(example_fit):
    target, design = state_space_target.target_of(
        example_fit.update(parameters={"sd_F": {"lower": 0.2, "upper": 0.3}}), True
    )

    @jax.jit
    def gap(point):
        def flat(point):
            theta, states, log_jacobian = state_space_target.position(design.structure, target, point)
            return jnp.append(theta, states), log_jacobian

        jacobian, claimed = jax.jacfwd(flat, has_aux=True)(point)
        return jnp.linalg.slogdet(jacobian)[1] - claimed, claimed

    gaps, claims = np.transpose(
        [gap(point) for point in np.random.default_rng(1).normal(0, 1.5, (4, target.size))]
    )
    assert np.ptp(claims) > 1
    assert np.ptp(gaps) < 1e-6


@pytest.fixture(scope="module")
def posterior(example_posterior):
    return example_posterior


def test_the_example_converges_near_its_laplace_fit(posterior, example_fit):
    table, fleet = posterior.summary(), example_fit.stock.fleets["fishery"]
    assert posterior.converged
    assert ((table["median"] - table.fit).abs() < 0.6 * table.sd).all()
    catch = posterior.groups["posterior"].catch.to_numpy()
    assert (catch > 0.94 * fleet.lower.to_numpy()).all()
    assert (catch < 1.06 * fleet.upper.to_numpy()).all()
    points = posterior.reference_points().set_index("reference").loc[["f_spr", "limit", "f_msy"]]
    assert example_fit.reference_points()[points.index].between(points.low, points.high).all()
    predictive = posterior.predictive()
    assert predictive.observed.between(predictive.low, predictive.high).mean() > 0.93


def test_it_is_saved_for_arviz_and_loaded_whole(posterior, tmp_path):
    loaded = yc.load(posterior.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_frame_equal(loaded.predictive(), posterior.predictive())
    assert xr.load_dataset(tmp_path / "posterior.nc", group="posterior").numbers.dims == (
        "chain",
        "draw",
        "year",
        "age",
    )
    assert loaded.to_arviz().posterior["ssb"].sel(year=2024).shape == (4, posterior.options.draws)
    assert (tmp_path / "posterior.html").read_text(encoding="utf-8").count("<img") == 6


def test_forecasts_and_operating_models_start_from_the_draws(posterior, tmp_path):
    drawn = np.sort(posterior.groups["posterior"].ssb.sel(year=2024).to_numpy().ravel())
    started = yc.forecast(posterior, f=0, replicates=len(drawn)).runs["F = 0"]["ssb"][:, 0]
    np.testing.assert_allclose(np.sort(started), drawn)
    posterior.save(tmp_path, report=False)
    study = (
        '[operating_models.a]\nfit = "posterior.nc"\n[procedures.b]\nrule = { kind = "constant", tac = 0 }'
    )
    (tmp_path / "mse.toml").write_text(study)
    result = yc.read_study(tmp_path / "mse.toml").run(years=5, replicates=2000)
    np.testing.assert_allclose(result.data.ssb[0, 0, :, 0], started[:2000])


def test_too_few_draws_are_written_but_refused_for_advice(example_fit, tmp_path, capsys):
    example_fit.save(tmp_path, report=False)
    for command in (["sample", "--draws", "25", "--no-report"], ["forecast", "--posterior"]):
        with pytest.raises(SystemExit) as stop:
            cli.main([command[0], str(tmp_path), *command[1:]])
        assert stop.value.code == 3
        assert "take more draws" in capsys.readouterr().err
    assert (tmp_path / "posterior.nc").exists()
