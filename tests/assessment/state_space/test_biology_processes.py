"""Weights, maturity and M as processes, against dense Gaussian algebra."""

import numpy as np
import pandas as pd
import pytest
import rich_stocks
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import yearclass as yc
from yearclass.assessment.diagnostics import retrospective
from yearclass.assessment.state_space import simulation
from yearclass.assessment.state_space.design import design

YEARS, AGES = 20, 5


def dense_covariance(value, years):
    """The covariance of the field of log weights over these years, and ten more."""
    cells = np.arange((years + 10) * AGES).reshape(-1, AGES)
    links = {"year": (cells[:-1], cells[1:]), "cohort": (cells[:-1, :-1], cells[1:, 1:])}
    precision = np.eye(cells.size)
    for along, (earlier, later) in (links | {"plus_group": (cells[:-1, -1], cells[1:, -1])}).items():
        differences = np.eye(cells.size)[earlier.ravel()] - np.eye(cells.size)[later.ravel()]
        precision += value[f"log_smoothness_weight_{along}"] * differences.T @ differences
    return value["log_sd_weight"] ** 2 * np.linalg.inv(precision)


@pytest.fixture(scope="module")
def fits():
    """With constant recruitment and no index of biomass, the weights have no bearing on the rest."""
    stock, model, truth = rich_stocks.bounded(1, YEARS)
    rng, true = (
        np.random.default_rng(2),
        {f"log_smoothness_weight_{x}": 3.0 for x in ("year", "cohort", "plus_group")},
    )
    field = np.linalg.cholesky(dense_covariance(true | {"log_sd_weight": 0.5}, YEARS)) @ rng.normal(size=150)
    weight = truth.table(
        rich_stocks.noisy(rng, rich_stocks.WEIGHT * np.exp(field.reshape(-1, AGES)[:YEARS]), 0.08)
    )
    weight.loc[2005, 2] = weight.loc[2010] = np.nan
    fleets = {name: fleet.update(weight=fleet.weight) for name, fleet in stock.fleets.items()}
    plain = yc.fit(
        stock.update(fleets=fleets, weight=weight, fill_gaps="weight"), model.update(natural_mortality={})
    )
    fixed = {"sd_observed_weight": {"fixed": 0.08}, "smoothness_weight_plus_group": {"fixed": 3}}
    return (
        plain,
        plain.update(biology={"weight": {"plus_group": True}}, parameters=fixed),
        np.log(weight).to_numpy().ravel(),
    )


def dense(fit, logs):
    """The likelihood of the log weights, and the mean of the field given them."""
    table = fit.summary().set_index("parameter")
    covariance, seen = dense_covariance(table.value, YEARS), np.flatnonzero(np.isfinite(logs))
    mean = np.tile(table.estimate[[f"log_mean_weight_{age}" for age in range(1, 6)]], YEARS + 10)
    observed = covariance[np.ix_(seen, seen)] + 0.08**2 * np.eye(len(seen))
    field = mean + covariance[:, seen] @ np.linalg.solve(observed, logs[seen] - mean[seen])
    return stats.multivariate_normal.logpdf(logs[seen], mean[seen], observed), field.reshape(-1, AGES)


def test_the_likelihood_and_the_fitted_weights_are_those_of_the_dense_field(fits):
    plain, fit, logs = fits
    loglik, field = dense(fit, logs)
    assert fit.converged and fit.loglik() - plain.loglik() == approx(loglik, abs=1e-4)
    assert_allclose(np.log(fit.at_age().weight), field[:YEARS].ravel(), atol=1e-7)
    assert (fit.residuals().scale == "log weight").sum() == np.isfinite(logs).sum()


def test_a_forecast_can_use_the_predictions(fits):
    plain, fit, logs = fits
    field = dense(fit, logs)[1]
    for options, expected in (
        ({"predicted": True}, np.exp(field[YEARS + 2])),
        ({}, np.exp(field[YEARS - 5 : YEARS]).mean(0)),
    ):
        result = yc.forecast(fit, f=0, interim=None, years=3, noise=False, biology=options)
        numbers = result.at_age().query("year == 2023").numbers
        ssb = result.timeseries().query("year == 2023 and quantity == 'ssb'")["median"].item()
        assert ssb == approx(numbers @ (expected * rich_stocks.MATURITY))
    with pytest.raises(yc.InputError, match="fits no schedule as a process"):
        yc.condition(plain, biology={"predicted": True})


def test_a_peel_and_a_saved_fit_keep_the_field_and_its_gaps(fits, tmp_path):
    fit = fits[1]
    alone = fit.update(fit.stock.update(last_year=2018))
    assert retrospective.peel(fit, 2)[2018].objective == approx(alone.objective, abs=1e-4)
    loaded = yc.load(fit.save(tmp_path / "fit", report=False))
    written = yc.read_assessment(
        yc.write_lowestoft(loaded.stock, tmp_path / "files", fit.model) / "assessment.toml"
    )
    for laid_out in (loaded.design, design(*written), design(fit.simulate()[0], fit.model)):
        np.testing.assert_array_equal(laid_out.data.measured[0].seen, fit.design.data.measured[0].seen)


def test_new_fields_have_the_dense_covariance(fits):
    fit, states = fits[1], fits[1].estimate.mode.states

    def field(noise):
        renewed = simulation._with_new_fields(fit.design, fit.described.parameters, states, noise)
        return renewed[:, -AGES:].ravel()

    shocks = np.pad(
        np.eye(YEARS * AGES).reshape(-1, YEARS, AGES), ((0, 0), (0, 0), (states.shape[1] - AGES, 0))
    )
    root = np.array([field(noise) - field(0 * states) for noise in shocks])
    covariance = dense_covariance(fit.summary().set_index("parameter").value, YEARS)
    assert_allclose(root.T @ root, covariance[: len(root), : len(root)], atol=1e-10)


def test_what_a_process_cannot_do_is_refused(fits):
    fit = fits[1]
    refitted = {"estimator": {"kind": "assessment"}, "rule": {"kind": "escapement", "rate": 0.1, "cutoff": 0}}
    with pytest.raises(yc.InputError, match="does not simulate errors in observed biology"):
        yc.evaluate(yc.condition(fit), {"refitted": refitted}, years=3, replicates=2)
    zero = pd.DataFrame(np.tile(rich_stocks.WEIGHT, (YEARS, 1)), fit.stock.years, fit.stock.ages)
    zero.loc[2004, 1] = 0
    with pytest.raises(yc.InputError, match="2004, age 1 is 0, which a process can't fit"):
        fit.update(fit.stock.update(weight=zero))
    with pytest.raises(yc.InputError, match="2004, age 1 is missing"):
        fit.stock.update(weight=zero.where(zero > 0), fill_gaps=())
