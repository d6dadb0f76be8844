"""Futures that resample the past, autocorrelated survey errors, and real observations after the fit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import yearclass as yc
from yearclass.assessment.conditioning.own_past import kernel_bandwidth
from yearclass.om.population import future_biology

pytestmark = pytest.mark.usefixtures("brief_settling")
CLOSED = {"closed": {"rule": {"kind": "constant", "tac": 0}}}
OWN = {"curve": "segmented", "years": "2001-2020", "residuals": "smoothed", "autocorrelation": 0}


@pytest.mark.parametrize("source", ["example_fit", "penalised_fit", "example_posterior"])
def test_each_replicate_has_the_curve_and_residuals_of_its_own_past(request, source):
    om = yc.condition(request.getfixturevalue(source), recruitment=OWN)
    process = om.start(1, np.arange(6)).recruitment
    assert len(set(process.shape[:, 0])) > 3
    assert_allclose(process.pool.mean(axis=1), 0, atol=1e-9)
    assert_allclose(process.bandwidth, kernel_bandwidth(process.pool))
    one = jax.tree.map(lambda rows: rows[0], process)
    drawn = jax.vmap(one.innovation, (0, None))(np.random.default_rng(1).standard_normal(100_000), 0.0)
    assert drawn.std() == approx(one.sd * np.hypot(1, one.bandwidth), rel=0.01)


def test_without_noise_the_curve_is_the_least_squares_one_of_the_fit(example_fit):
    om = yc.condition(example_fit, recruitment=OWN)
    process, history = om.start(None, np.arange(1)).recruitment, om.history
    ssb, logs = history.ssb.loc[2000:2019].to_numpy(), np.log(history.recruitment.loc[2001:2020].to_numpy())
    breaks = np.geomspace(ssb.min(), ssb.max(), 20_000)
    levels = logs - np.log(np.minimum(ssb / breaks[:, None], 1))
    best = levels.var(axis=1).argmin()
    assert_allclose(process.shape[0, :2], [levels[best].mean(), np.log(breaks[best])], atol=1e-3)


def test_last_numbers_may_be_the_survivors_of_each_replicates_year_before(example_fit):
    om = yc.condition(example_fit, last_year_numbers="survivors", process_error="after_fishing")
    start = om.start(1, np.arange(2000))
    errors = (start.population.cohorts.log_numbers - start.population.log_fished)[:, 1:]
    assert (errors / start.sd_survival).std() == approx(1, abs=0.03)
    fitted = yc.condition(example_fit).start(1, np.arange(2000)).population.cohorts.log_numbers[:, 1:]
    survivors = start.population.log_fished[:, 1:]
    assert min(np.corrcoef(*pair)[0, 1] for pair in zip(fitted.T, survivors.T, strict=True)) > 0.3


def test_resampled_years_are_whole_past_years(example_fit):
    om = yc.condition(example_fit, biology={"years": "2015-2019", "resampled": True})
    z = om.noise(1, np.arange(500), 1)["biology year"][:, 0]
    drawn = jax.vmap(lambda z: future_biology.biology(om.environment, {"biology year": z}))(z)
    rows, counts = np.unique(drawn.weight, axis=0, return_counts=True)
    assert_allclose(rows, np.unique(example_fit.stock.weight.loc[2015:2019], axis=0))
    assert counts.min() > 70


def test_survey_errors_are_autocorrelated_and_real_values_replace_simulated_ones(example_fit):
    (name,), first = example_fit.stock.surveys, example_fit.stock.years[-1] + 1
    real = float(example_fit.stock.surveys[name].index.dropna().iloc[-1, 0])

    def log_index(**options):
        om = yc.condition(example_fit, surveys={name: options})
        return np.log(yc.evaluate(om, CLOSED, years=4, replicates=2000).data["index"].values[0, 0, :, 1:, 0])

    true = log_index(sd=0)
    errors = log_index(sd=0.3, autocorrelation=0.6) - true
    assert errors.std(axis=0) == approx([0.3] * 4, abs=0.015)
    assert np.corrcoef(errors.T)[0] == approx(0.6 ** np.arange(4), abs=0.06)
    replaced = log_index(sd=0, observed={int(first) + 1: real})
    assert_allclose(replaced[:, 1], np.log(real))
    assert_allclose(replaced[:, [0, 2, 3]], true[:, [0, 2, 3]])
    for observed, message in [({2000: real}, "not newer"), ({int(first): 1e4 * real}, "in their unit")]:
        with pytest.raises(yc.InputError, match=message):
            yc.condition(example_fit, surveys={name: {"observed": observed}})


def test_a_last_year_with_a_catch_takes_no_other(example_fit):
    with pytest.raises(yc.InputError, match="has its catch already"):
        yc.condition(example_fit, last_year_catch=10)
