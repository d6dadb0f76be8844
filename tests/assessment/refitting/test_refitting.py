"""Assessments inside the loop, and the other estimators of biomass."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from pytest import approx
from small_study import RULE, procedure

import yearclass as yc
from yearclass.assessment.estimation import quasi_newton
from yearclass.assessment.refitting import penalised as refitting
from yearclass.assessment.refitting import yearly_refit
from yearclass.mse.procedures import refitted_assessment
from yearclass.om.population import projection

with_simulated_years = runpy.run_path(str(ROOT / "benchmarks" / "simulated_years.py"))["with_simulated_years"]


@pytest.fixture(scope="module")
def om(penalised_fit):
    return yc.condition(penalised_fit, first_allocation={"catch": 0.2, "fleet": "gear2"})


@pytest.fixture(scope="module")
def result(om):
    procedures = {kind: procedure(kind) for kind in ("assessment", "perfect")}
    procedures["closed"] = procedure("assessment", RULE | {"rate": 0})
    return yc.evaluate(om, procedures, years=6, replicates=10)


@pytest.mark.parametrize("name", ["assessment", "closed"])
def test_a_refit_in_the_loop_equals_a_fit_to_the_same_data(penalised_fit, om, result, name):
    run = result.data.sel(om="base", procedure=name, replicate=3)
    alone, last = penalised_fit.update(with_simulated_years(om, run)), run.isel(year=-1)
    assert alone.converged
    assert last.last_ssb_estimate == approx(alone.last_ssb.estimate, rel=1e-3)
    assert last.unfished_estimate == approx(alone.reference_points().ssb_unfished, rel=1e-3)
    table = alone.at_age().set_index(["year", "age"])
    final, m = table.loc[2025], table.m.loc[2021:].mean()
    left = (final.numbers * np.exp(-final.f - final.m)).to_numpy()
    numbers = np.array([np.exp(alone.coef().log_mean_recruitment), *left[:-2], left[-2:].sum()])
    spawning = (alone.stock.maturity * alone.stock.weight).iloc[-1]
    assert last.estimate == approx(numbers @ spawning * np.exp(-m), rel=1e-3)


def test_refits_are_counted_and_curvature_keeps_them_short(result):
    status = result.status().set_index("procedure").filter(like="refits")
    assert status.to_numpy().tolist() == [[60, 0, 0], [0, 0, 0], [60, 0, 0]]
    assert result.data.evaluations.sel(procedure="assessment").mean() < 50  # there are over 100 parameters


def test_the_rule_acts_on_the_estimates_and_the_first_allocation_comes_on_top(result):
    run = result.data.isel(om=0, year=slice(1, None))
    ramp = np.clip((run.estimate / run.unfished_estimate - 0.1) / 0.3, 0, 1)
    assert_allclose(run.tac[:2], (0.15 * run.estimate * ramp)[:2])
    assert_allclose(run.fleet_catch.sel(fleet="gear1"), 0.75 * run.tac, rtol=1e-7)
    assert_allclose(run.fleet_catch.sel(fleet="gear2"), 0.25 * run.tac + 0.2, rtol=1e-7)


def test_estimation_error_is_by_year_and_nil_with_perfect_knowledge(result, tmp_path):
    table = result.estimation_error().set_index("procedure")
    assert_allclose(table.loc["perfect", ["low", "high"]], 0, atol=1e-12)
    last = table.loc["assessment"].query("quantity == 'last_ssb'")
    assert last.year.tolist() == list(range(2021, 2027))
    assert (last["median"].abs() < 0.3).all() and (last.high - last.low > 0.05).all()
    pd.testing.assert_frame_equal(
        yc.load(result.save(tmp_path)).estimation_error(), result.estimation_error()
    )
    assert "The error of the estimates" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_perfect_knowledge_is_the_ssb_that_an_unfished_year_has(penalised_fit):
    procedures = {"tested": procedure("perfect", RULE | {"rate": 0})}
    data = yc.evaluate(yc.condition(penalised_fit), procedures, years=6, replicates=10).data
    assert_allclose(data.estimate[..., 1:], data.ssb[..., 1:])


def test_the_shortcut_has_its_bias_spread_and_autocorrelation(om):
    procedures = {"tested": procedure("shortcut", sd=0.3, autocorrelation=0.6, bias=1.2, unfished_sd=0.2)}
    data = yc.evaluate(om, procedures, years=3, replicates=4000).data.isel(om=0, procedure=0, year=[1, 2, 3])
    ratio = (data.estimate / data.estimate_truth).values
    assert ratio.mean(axis=0) == approx([1.2] * 3, abs=0.02)
    assert np.log(ratio).std(axis=0) == approx([0.3] * 3, abs=0.012)
    assert np.corrcoef(np.log(ratio).T)[0] == approx([1, 0.6, 0.36], abs=0.04)
    assert_allclose(data.unfished_estimate[:, 0], data.unfished_estimate[:, 2])


def test_a_failed_refit_is_counted_and_last_years_tac_stands(om, monkeypatch):
    monkeypatch.setattr(refitting, "MAX_EVALUATIONS", 3)
    monkeypatch.setattr(refitted_assessment, "_functions", refitted_assessment._functions.__wrapped__)
    result = yc.evaluate(om, {"tested": procedure("assessment")}, years=3, replicates=2)
    tac = result.data.tac.values[0, 0]
    assert result.status().filter(like="refits").iloc[0].tolist() == [6, 4, 4]
    assert (tac[:, 2:] == tac[:, 1:2]).all()
    assert result.notes[0].startswith("4 of 6 refits did not converge")


def test_a_state_space_refit_on_censored_catch_equals_a_fit_to_the_same_data(example_fit):
    procedures = {
        "tested": procedure("assessment", {"kind": "escapement", "rate": 0.1, "cutoff": 0}, bounds=[0.8, 1.3])
    }
    result = yc.evaluate(om := yc.condition(example_fit), procedures, years=4, replicates=2)
    run = result.data.isel(om=0, procedure=0, replicate=1)
    alone = example_fit.update(with_simulated_years(om, run, (0.8, 1.3)))
    assert alone.converged and not result.status().refits_failed.any()
    assert run.last_ssb_estimate[-1] == approx(alone.last_ssb.estimate, rel=2e-3)
    assert run.unfished_estimate[-1] == approx(alone.reference_points().ssb_unfished, rel=5e-3)


def test_a_refit_does_not_follow_a_steep_cut_in_the_tac_down_to_a_collapse(example_fit):
    """With a noisy survey and a steady F, the year after a cut of 85% looks like a fall in the stock."""
    steady_f = {"prior": {"median": 0.1, "sd": 0.17}}
    fit = example_fit.update(
        parameters={"sd_index": {"lower": 1}, "sd_survival": {"fixed": 0.4}, "sd_F": steady_f}
    )
    rule = {"kind": "escapement", "rate": 0.04, "cutoff": 0}
    procedures = {"tested": procedure("assessment", rule, bounds=[0.8, 1.3])}
    result = yc.evaluate(om := yc.condition(fit), procedures, years=4, replicates=2)
    for replicate in (0, 1):
        run = result.data.isel(om=0, procedure=0, replicate=replicate)
        assert run.last_ssb_estimate[2] < 0.2 * run.ssb[1], "the refit after the cut should be misled"
        alone = fit.update(with_simulated_years(om, run, (0.8, 1.3)))
        assert alone.converged
        assert run.last_ssb_estimate[-1] == approx(alone.last_ssb.estimate, rel=2e-3)
        assert run.last_ssb_estimate[-1] > 0.1 * run.ssb[-2]
    assert result.status().refits_restarted.all() and not result.status().refits_failed.any()


def test_the_lower_of_two_searches_is_kept_and_a_discredited_one_fails():
    """Each search ends where it began. The first has the value 0, and the second is at x = 1."""

    def outcome(first_converges, in_doubt, second_converges, second_value):
        warm = quasi_newton.start_at(jnp.zeros(1), jnp.eye(1), ())

        def attempt(start, counts):
            second = start.x[0] == 1
            converged = jnp.where(second, second_converges, first_converges)
            return start._replace(converged=converged, value=jnp.where(second, second_value, 0.0))

        kept, code, rival = yearly_refit.twice(
            attempt, warm, warm._replace(x=jnp.ones(1)), True, lambda _: in_doubt
        )
        return int(kept.x[0]), yearly_refit.OUTCOMES[code], rival

    cases = {
        (True, False, True, -5.0): (0, "converged", False),
        (True, True, True, -5.0): (1, "converged on a restart", False),
        (True, True, True, -0.001): (0, "converged", False),
        (True, True, True, 5.0): (0, "converged", True),
        (True, True, False, 5.0): (0, "converged", True),
        (True, True, False, -5.0): (1, "failed", True),
        (False, False, True, 5.0): (1, "converged on a restart", False),
        (False, False, False, 5.0): (1, "failed", True),
    }
    with jax.disable_jit():
        assert {case: outcome(*case) for case in cases} == cases


def test_each_option_of_an_assessment_changes_its_estimates(penalised_fit):
    def estimates(future, **options):
        om = yc.condition(penalised_fit, first_allocation={"catch": 0.2, "fleet": "gear2"}, **future)
        procedures = {"assessment": procedure("assessment", **options), "perfect": procedure("perfect")}
        return yc.evaluate(om, procedures, years=6, replicates=5).data.estimate[0, 0, :, -1]

    overage = {"implementation": {"extra": {"kind": "overage", "mean": 1.5}}}
    pairs = [({}, {"recent_years": 2}), ({}, {"since": 2000}), ({"age_samples": {"sd": {"gear1": 1}}}, {})]
    usual = estimates({})
    assert [pair for pair in pairs if np.allclose(estimates(pair[0], **pair[1]), usual, rtol=1e-4)] == []
    assert (estimates(overage, catch="reported") != estimates(overage)).all()


@pytest.mark.parametrize("of", ["catch_numbers", "catch_weight", "survivors"])
def test_ages_are_sampled_from_what_the_option_says(penalised_fit, of):
    om = yc.condition(penalised_fit, age_samples={"of": of})
    replicate = jax.tree.map(lambda x: jnp.asarray(x[0]), om.start(1, np.arange(5)))
    cohorts = replicate.population.cohorts
    survivors = np.exp(cohorts.log_numbers - cohorts.z)
    caught = cohorts.f / cohorts.z * (np.exp(cohorts.log_numbers) - survivors)
    expected = {"catch_numbers": caught, "catch_weight": caught * cohorts.biology.catch_weight}.get(
        of, cohorts.f * survivors
    )
    sampled = projection.sample_catch(om.frame, replicate, cohorts, jnp.zeros(cohorts.f.size))
    assert_allclose(sampled / sampled.sum(axis=1)[:, None], expected / expected.sum(axis=1)[:, None])


def test_the_first_refit_has_the_fits_unfished_ssb_under_its_reference_options(penalised_fit):
    fit = penalised_fit.update(reference_points={"recent_years": 3, "holds": "steepness"})
    expected = fit.reference_points().ssb_unfished
    assert expected != approx(penalised_fit.reference_points().ssb_unfished, rel=0.01)
    procedures = {past: procedure("assessment", fit=fit, past_catch=past) for past in ("real", "replicate")}
    data = yc.evaluate(yc.condition(penalised_fit), procedures, years=2, replicates=5).data
    with_real_catch, with_replicate_catch = data.unfished_estimate[0, :, :, 1]
    assert_allclose(with_real_catch, expected, rtol=1e-5)
    assert with_replicate_catch.std() > 1e-4 * expected, "each replicate's own past catches move it"


def test_the_estimator_must_suit_the_operating_model(om, example_fit):
    for options, message in [
        ({"fit": example_fit}, "it ends in"),
        ({"bounds": [0.8, 1.2]}, "only a state-space model"),
        ({"since": 1900}, "1900 is outside"),
    ]:
        with pytest.raises(yc.InputError, match=message):
            yc.evaluate(om, {"tested": procedure("assessment", **options)})


def test_the_search_finds_the_minimum_of_rosenbrocks_function():
    def evaluate(x, _):
        gap = x[1] - x[0] ** 2
        return 100 * gap**2 + (1 - x[0]) ** 2, jnp.array([-400 * x[0] * gap - 2 * (1 - x[0]), 200 * gap]), ()

    start = quasi_newton.start_at(jnp.array([-1.2, 1.0]), jnp.eye(2), ())
    search = quasi_newton.minimise(evaluate, start, quasi_newton.Tolerance(1e-12, 1e-6), 300)
    assert search.converged
    assert_allclose(search.x, 1, atol=1e-5)
