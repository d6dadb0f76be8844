"""Fits to simulated stocks, through the interface that users have."""

import runpy

import jax
import numpy as np
import pandas as pd
import pytest
from paths import ROOT
from scipy import integrate, stats

import yearclass as yc
from yearclass.assessment.state_space import bounded_catch
from yearclass.assessment.state_space.year_data import Total
from yearclass.om.population import projection


def test_the_example_recovers_its_truth(example_fit):
    truth = pd.read_csv(yc.example("simulated_truth.csv")).melt("year", var_name="quantity")
    both = example_fit.timeseries().merge(truth)
    assert example_fit.converged
    assert len(both) == 200
    assert both.value.between(both.low, both.high).mean() > 0.88
    assert np.log(both.estimate / both.value).abs().median() < 0.12


def test_the_simulator_without_noise_gives_the_likelihoods_predictions(example_fit):
    """Each year's fitted population is carried forward by the code that the closed loop runs."""
    om = yc.condition(example_fit, recruitment={"autocorrelation": 0})
    described, replicate = example_fit.described, jax.tree.map(lambda x: x[0], om.start(None, np.arange(1)))
    replicate = jax.device_put(replicate)
    noise = {purpose: np.zeros(count) for purpose, count in om.frame.purposes.items()}

    def year(cohorts):
        last = replicate.population._replace(cohorts=cohorts).fished_at(cohorts.f)
        following, _ = projection.advance(
            om.frame, om.environment, replicate, last, noise, lambda *_: (cohorts.f, None)
        )
        index = projection.observe(om.frame, replicate, cohorts, noise)["eggs"]
        return following.cohorts.log_numbers, index, projection.series(om.frame.fbar, cohorts)["catch"]

    log_numbers, index, catch = jax.jit(jax.vmap(year))(described.cohorts)
    predicted = described.predicted
    np.testing.assert_allclose(
        log_numbers, np.column_stack([predicted.log_recruits, predicted.log_survivors]), rtol=1e-12
    )
    np.testing.assert_allclose(np.log(index), predicted.log_indices[0], rtol=1e-12)
    np.testing.assert_allclose(np.log(catch), predicted.log_catch[:, 0], rtol=1e-12)


@pytest.mark.parametrize("bounds", [(0.0, 0.4), (0.5, 100.0), (-100.0, -0.6)])
def test_a_site_gives_the_moments_and_the_mass_that_the_bounds_do(bounds):
    total = Total(np.array([bounds]), np.array([0.05]), np.array([True]), None, None)
    cavity, x = (np.array([0.1]), np.array([0.09])), np.linspace(-3, 3, 20001)
    site = bounded_catch.matched(total, np.ones((1, 2)), *cavity)[0]
    prior = stats.norm.pdf(x, 0.1, 0.3)
    exact = prior * (stats.norm.cdf(bounds[1], x, 0.05) - stats.norm.cdf(bounds[0], x, 0.05))
    normal = (
        prior
        * stats.norm.pdf(site[0, 0], x, site[0, 1])
        * np.exp(-bounded_catch.matched(total, site, *cavity)[1])
    )
    for power in range(3):
        assert integrate.trapezoid(normal * x**power, x) == pytest.approx(
            integrate.trapezoid(exact * x**power, x)
        )


def test_the_two_treatments_of_bounds_agree_when_they_are_soft(example_fit):
    moments, laplace = (
        example_fit.update(bound_sd=0.3, censoring=censoring) for censoring in ("moments", "laplace")
    )
    with pytest.warns(UserWarning, match="censoring"):
        yc.compare([moments, laplace])
    assert moments.objective == pytest.approx(laplace.objective, abs=0.05)
    np.testing.assert_allclose(moments.coef(), laplace.coef(), atol=0.02)


def test_catch_estimates_and_starting_states_respect_the_bounds(example_fit):
    fleet, catch = example_fit.stock.fleets["fishery"], example_fit.timeseries().query("quantity == 'catch'")
    ordered = np.column_stack([fleet.lower, catch.low, catch.estimate, catch.high, fleet.upper])
    assert (np.diff(ordered) > 0).all()
    drawn = yc.forecast(example_fit, f=0).runs["F = 0"]["catch"][:, 0]
    assert fleet.lower.iloc[-1] * 0.9999 < drawn.min() < drawn.max() < fleet.upper.iloc[-1] * 1.0001


def test_a_parameter_can_be_fixed_bounded_or_given_a_prior(example_fit):
    best, se = example_fit.coef()["log_q"], example_fit.vcov().loc["log_q", "log_q"] ** 0.5
    fixed = example_fit.update(parameters={"log_q": {"fixed": best + se}})
    assert fixed.objective - example_fit.objective == pytest.approx(0.5, abs=0.08)
    assert fixed.degrees_of_freedom == example_fit.degrees_of_freedom - 1
    bounded = example_fit.update(parameters={"q": {"lower": np.exp(best + se)}})
    np.testing.assert_allclose(bounded.coef(), fixed.coef(), atol=1e-4)
    assert any("ended on its bound" in note for note in bounded.notes)
    pulled = example_fit.update(parameters={"log_q": {"prior": {"median": best + se, "sd": se}}})
    assert pulled.coef()["log_q"] == pytest.approx(best + se / 2, abs=0.05 * se)


def test_a_closure_and_gaps_give_finite_results(example):
    stock, model = example
    fleet = stock.fleets["fishery"]
    numbers, lower, upper = fleet.numbers.copy(), fleet.lower.copy(), fleet.upper.copy()
    numbers.loc[[2000, 2022]], lower[[1990, 2022]], upper[[1995, 2022]] = np.nan, [np.nan, 0], [np.nan, 0]
    fit = yc.fit(
        stock.update(fleets={"fishery": fleet.update(numbers=numbers, lower=lower, upper=upper)}), model
    )
    table = fit.timeseries().set_index(["quantity", "year"])
    assert fit.converged
    assert np.isfinite(table[["estimate", "low", "high"]]).all(axis=None)
    assert table.estimate["fbar", 2022] == table.estimate["catch", 2022] == 0
    assert np.isfinite(fit.reference_points()["f_spr"])


def test_a_variance_that_goes_to_zero_is_held_there_and_named(example_fit):
    stock = example_fit.stock
    exact = pd.Series(np.exp(example_fit.described.predicted.log_indices[0][:, 0]), stock.years)
    fit = example_fit.update(stock.update(surveys={"eggs": stock.surveys["eggs"].update(index=exact)}))
    errors = fit.summary().set_index("parameter").se
    assert (
        fit.converged and not fit.fallbacks and errors.isna().tolist() == list(errors.index == "log_sd_index")
    )
    assert any("log_sd_index" in note and "held at 0.001" in note for note in fit.notes)
    fixed = fit.update(parameters=fit.model.parameters | {"sd_index": {"fixed": 0.001}})
    assert fit.objective == pytest.approx(fixed.objective, abs=1e-5)
    np.testing.assert_allclose(errors, fixed.summary().se, rtol=0.01)
    assert np.isfinite(yc.forecast(fit, f=0.2, replicates=20).timeseries()["median"]).all()


def test_compare_ranks_fits_and_warns_of_different_data(example_fit):
    worse = example_fit.update(parameters={"q": {"fixed": 2}})
    table = yc.compare({"free": example_fit, "fixed": worse}).summary()
    assert table.delta_aic.tolist() == pytest.approx([0, 2 * (worse.objective - example_fit.objective) - 2])
    with pytest.warns(UserWarning, match="different observations"):
        table = yc.compare([example_fit, example_fit.update(example_fit.simulate()[0])]).summary()
    assert table.data.tolist() == [1, 2]


@pytest.fixture(scope="module")
def trend():
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "varying_m.py"))
    return benchmark, benchmark["stocks"](10, seed=2)


def test_a_trend_in_m_is_recovered(trend):
    benchmark, stocks = trend
    result = benchmark["summary"](benchmark["errors"](stocks, "Random walk"))
    assert result["converged"] >= 0.8
    assert abs(result["ssb bias"]) < 0.1
    assert abs(result["m bias, last year"]) < 0.25  # a constant M is 50% too low
    assert min(result["ssb coverage"], result["m coverage"]) > 0.8


def test_future_m_continues_holds_reverts_or_is_scaled(trend):
    benchmark, stocks = trend
    model = benchmark["MODEL"].update(
        natural_mortality={"kind": "random_walk"}, parameters={"sd_M": {"fixed": 0.08}}
    )
    fit = yc.fit(stocks[0].stock.update(natural_mortality=0.2), model)
    last = fit.timeseries().query("quantity == 'm'").iloc[-1]

    def future(noise=False, **options):
        return yc.forecast(fit, f=0.1, years=3, noise=noise, natural_mortality=options).runs["F = 0.1"]["m"]

    np.testing.assert_allclose(future(multiplier=1.5)[0], last.estimate * np.array([1, *[1.5] * 5]))
    expected = 0.25 * (last.estimate / 0.25) ** (0.5 ** (np.arange(6) / 2))
    np.testing.assert_allclose(future(process="revert", mean=0.25, half_life=2)[0], expected)
    walk, held = np.log(future(True)), np.log(future(True, process="hold"))
    assert np.diff(walk).std() == pytest.approx(0.08, rel=0.05)
    assert np.abs(np.diff(held)).max() < 1e-12
    assert held[:, 0].std() == pytest.approx(last.se_log, rel=0.06)
    result = yc.evaluate(
        yc.condition(fit), {"closed": {"rule": {"kind": "constant", "tac": 0}}}, years=5, replicates=2000
    )
    np.testing.assert_allclose(np.log(result.data.m[0, 0]), walk)


def test_the_verdict_names_what_m_is_confounded_with(example_fit):
    stock, eggs = example_fit.stock, example_fit.stock.surveys["eggs"]
    informed = example_fit.update(natural_mortality={"kind": "constant"})
    assert "barely identified" not in str(informed.verdict)
    fit = informed.update(stock.update(surveys={"eggs": eggs.update(index=eggs.index.loc[2011:])}))
    assert "log_M_factor" in str(fit.verdict)
    assert "log_q" in str(fit.verdict)
    assert "fix M_factor or give it a prior" in str(fit.verdict)


def test_reference_levels_can_be_given_as_biomasses(example_fit):
    fit = example_fit.update(reference_points={"basis": "absolute", "limit": 15_000, "upper": 30_000})
    ssb = fit.timeseries().query("quantity == 'ssb'").estimate.iloc[-1]
    assert fit.reference_points()[["limit", "ssb_over_upper"]].tolist() == pytest.approx(
        [15_000, ssb / 30_000]
    )
    with pytest.raises(yc.InputError, match="absolute"):
        yc.StateSpace(reference_points={"limit": 15_000, "upper": 30_000})
