"""Intervals of the reference points, against the fit's own series, against draws, and against posteriors."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter
from scipy.special import ndtr
from sources import source_named

import yearclass as yc
from yearclass.assessment.estimation import point_errors
from yearclass.om.building import future_references


def errors_of(fit):
    return fit.reference_intervals().set_index("reference")


@pytest.mark.parametrize("name", ["example_fit", "penalised_fit"])
def test_the_lowest_ssb_has_the_interval_of_its_year(name, request):
    fit = request.getfixturevalue(name)
    ssb = fit.timeseries().query(f"quantity == '{fit.basis.options.measure}'")
    columns, table = ["estimate", "low", "high", "se_log"], errors_of(fit)
    assert list(table.loc["ssb_lowest", columns]) == approx(
        list(ssb.loc[ssb.estimate.idxmin(), columns]), 1e-4
    )
    assert table.estimate.to_dict() == approx(fit.reference_points().to_dict(), nan_ok=True)
    assert (table.low.notna() == (table.estimate > 0)).all()
    limit = fit.status().set_index("reference").loc["limit"]
    assert [limit.ratio, limit.low] == approx(list(table.loc["ssb_over_limit", ["estimate", "low"]]), 1e-4)
    assert limit.p_above == approx(ndtr(np.log(limit.ratio) / table.se_log["ssb_over_limit"]), 1e-3)


def test_errors_match_the_spread_over_draws_of_all_parameters_and_states(example_fit):
    """The draws are shrunk, so that the points are linear in them."""
    fit, count, shrink = example_fit, 600, 0.01
    estimate, engine, mode = fit.estimate, fit.engine, fit.estimate.mode
    changes = np.random.default_rng(1).multivariate_normal(0 * estimate.theta, fit.vcov(), count)
    logs = []
    for change, states in zip(changes, engine.drawn_states(estimate, count, 1), strict=True):
        moved = mode._replace(
            states=mode.states + shrink * (states - mode.states + mode.sensitivity @ change)
        )
        past = engine.describe(estimate._replace(theta=estimate.theta + shrink * change, mode=moved))
        points = point_errors.points(fit.basis, engine.conditions(fit.basis, past), past.cohorts)
        logs.append(np.log([points[name] for name in NAMES]))
    assert np.std(logs, axis=0) / shrink == approx(errors_of(fit).se_log[NAMES].to_numpy(), 0.1)


NAMES = ["f_spr", "ssb_spr", "f_msy", "ssb_msy", "msy", "ssb_unfished", "ssb_mean", "ssb_over_limit"]


def test_years_that_are_read_only_as_series_need_no_other_differences(example_fit, monkeypatch):
    fit, period = (
        example_fit,
        {"years": "1990-1992", "selectivity_years": 1999, "recruitment_years": "2001-2009"},
    )
    options = fit.basis.options.update(periods={"early": period}, dynamic_years=2005, ssb="january")
    arguments = (fit.engine, fit.estimate, fit.vcov().to_numpy(), fit.basis._replace(options=options))
    quick = point_errors.PointErrors.of(*arguments).intervals(0.95).se_log
    monkeypatch.setattr(point_errors.reference_points, "years_read_by_age", lambda _, years: years > 0)
    assert list(quick) == approx(
        list(point_errors.PointErrors.of(*arguments).intervals(0.95).se_log), 1e-3, nan_ok=True
    )


def test_a_penalised_fit_agrees_with_its_posterior(penalised_fit, penalised_posterior):
    draws = penalised_posterior.groups["posterior"]
    spread = [float(np.log(draws[name]).std()) for name in ("f_spr", "ssb_spr", "ssb_over_limit")]
    assert spread == approx(
        list(errors_of(penalised_fit).se_log[["f_spr", "ssb_spr", "ssb_over_limit"]]), 0.3
    )
    status = penalised_posterior.status().set_index("reference")
    assert status.p_above["upper"] == approx(float((draws.ssb_over_upper > 1).mean()))
    assert status.ratio["f_spr"] == approx(float(draws.f_over_f_spr.median()))


def test_drawn_points_have_the_fits_errors_and_go_with_their_replicate(example_fit):
    om = yc.condition(example_fit, reference_points="drawn", respect_catch_bounds=False, points={"msy": 7})
    start, errors = om.start(1, np.arange(2000)), errors_of(example_fit).se_log
    points = start.past.references
    for name in ("f_spr", "f_msy", "limit"):
        assert np.log(points[name]).std() == approx(errors[name], 0.06), name
    assert np.log(start.past.ssb[:, -1] / points["limit"]).std() == approx(errors["ssb_over_limit"], 0.06)
    assert (
        np.corrcoef(np.log(start.past.ssb[:, -1] / points["limit"]), np.log(points["ssb_over_limit"]))[0, 1]
        > 0.98
    )
    assert points["upper"] == approx(2 * points["limit"], 1e-5)
    assert (points["msy"] == 7).all()


def test_drawn_points_of_a_posterior_are_those_of_each_replicates_draw(request):
    om = yc.condition(source_named("state_space_posterior", request), reference_points="drawn")
    past = om.start(3, np.arange(8)).past
    assert past.references["limit"].std() > 0
    assert past.ssb[:, -1] / past.references["limit"] == approx(past.references["ssb_over_limit"])


def test_own_points_of_autoregressive_recruitment_rest_on_its_long_run_mean(example_fit):
    fit, om = (
        example_fit,
        yc.condition(example_fit, recruitment={"sd": 0.3, "autocorrelation": 0.4, "bias_correction": True}),
    )
    start = om.start(1, np.arange(1))
    start = start._replace(recruitment=start.recruitment._replace(shape=np.array([[5.0, np.arctanh(0.6)]])))
    basis, weights = fit.basis._replace(recruitment="ar1"), np.zeros(len(fit.stock.years))
    of_replicates = future_references._batch_program(
        basis, om.environment, fit.conditions, fit.described.cohorts, weights, 0.0, start
    )
    noise = lfilter([0.3 * np.sqrt(1 - 0.4**2)], [1, -0.4], np.random.default_rng(1).normal(size=1_000_000))
    recruits = np.exp(5 + lfilter([1], [1, -0.6], noise - 0.3**2 / 2))
    assert of_replicates.past.references["recruitment_unfished"].item() == approx(recruits.mean(), 0.005)
