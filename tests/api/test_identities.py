"""Identities that must hold whatever the source of an operating model, and whatever its options."""

import os

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from sources import (
    HOOK,
    LIFE_HISTORY,
    SIZE,
    constant,
    life_history,
    random_future,
    simulated,
    usual_catch,
)

import yearclass as yc
from yearclass.om import open_loop
from yearclass.om.population import dynamics, observation

SEEDS = range(int(os.environ.get("YEARCLASS_COMBINATIONS", 4)))
RATE = {"kind": "escapement", "rate": 0.15, "cutoff": 0}
RATES = {
    "over": {"kind": "probability_above", "reference": "rule_rate"},
    "under": {"kind": "probability_below", "reference": "rule_rate"},
    "ratio": {"kind": "mean", "relative_to": "rule_rate"},
}
pytestmark = [
    pytest.mark.filterwarnings("ignore:Survey .* was run"),
    pytest.mark.usefixtures("brief_settling"),
]


@pytest.fixture
def oms(source):
    return [yc.condition(source, **random_future(source, seed)) for seed in SEEDS]


def from_year_one(om):
    """The interim year that makes the first year of advice the first projected one."""
    return {"f_multiplier": 1} if om.awaits_catch else None


def settled(om, **option):
    """The last year of a long projection without noise."""
    result = yc.forecast(om, noise=False, interim=from_year_one(om), years=100, **option)
    (run,) = result.runs.values()
    return {name: run[name][0, -1] for name in ("ssb", "catch", "fbar")}, result.om.references


def test_projections_settle_at_the_equilibria_of_their_own_future(source):
    for seed in SEEDS:
        om = yc.condition(source, **random_future(source, seed, reference_points="own"))
        end, points = settled(om, f=0)
        assert end["ssb"] == approx(points["ssb_unfished"], rel=1e-3), seed
        end, points = settled(om, f="f_msy")
        assert (end["ssb"], end["catch"]) == approx((points["ssb_msy"], points["msy"]), rel=2e-3), seed


def test_the_mean_of_a_noisy_unfished_future_is_its_own_unfished_ssb(source):
    """Recruits that ignore SSB make the expectation exact."""
    if isinstance(source, yc.LifeHistory):
        source, recruitment = life_history(steepness=0.9999), {"bias_correction": False}
    else:
        recruitment = {"curve": "mean", "autocorrelation": 0}
    future = random_future(source, 0, reference_points="own", recruitment=recruitment)
    future["natural_mortality"] |= {"sd": 0.001, "walk_sd": 0}
    om, numbers = yc.condition(source, **future), np.arange(200)
    batches = [om.start(1, numbers[first : first + 8]) for first in numbers[::8]]
    start = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    ssb = open_loop.unfished_ssb(om, start, om.noise(1, numbers, 55))[:, 25:]
    means = ssb.mean(axis=1) / start.past.references["ssb_unfished"]
    assert means.mean() == approx(1, abs=4 * means.std() / np.sqrt(len(means)))
    assert means.std() < 0.5


def test_a_forecast_is_the_loop_under_a_constant_tac(oms):
    for om in oms:
        tac = usual_catch(om)
        loop = simulated(om, {"constant": constant(tac)}).isel(procedure=0)
        (run,) = yc.forecast(
            om, catch=tac, interim=from_year_one(om), years=5, replicates=8, seed=SIZE["seed"]
        ).runs.values()
        for name in ("ssb", "ssb_january", "recruitment", "fbar", "m", "catch"):
            assert_allclose(run[name], loop[name], rtol=1e-8, err_msg=name)
        assert_allclose(loop.replicate_past_ssb[:, -1], loop.ssb[:, 0], rtol=1e-12)


def test_a_multiplier_keeps_the_last_f_at_age(oms):
    for om in oms:
        runs = yc.forecast(om, f_multiplier=[1, 0.5], years=4, replicates=8).runs.values()
        for multiple, run in zip([1, 0.5], runs, strict=True):
            f = run["at_age"]["f"]
            assert_allclose(f[:, -6], f[:, 0], rtol=1e-12)
            assert_allclose(f[:, -5:], multiple * f[:, :1] * np.ones((5, 1)), rtol=1e-12)


def test_an_f_and_the_catch_that_it_gives_are_the_same_option(oms):
    for om in oms:
        options = {"noise": False, "interim": from_year_one(om), "years": 100}
        (by_f,) = yc.forecast(om, f=0.4, **options).runs.values()
        (by_catch,) = yc.forecast(om, catch=by_f["catch"][0, 1], **options).runs.values()
        assert by_f["fbar"][0, 1] == approx(0.4)
        assert_allclose(by_catch["at_age"]["f"][0, 1], by_f["at_age"]["f"][0, 1], rtol=1e-7)


def test_a_target_for_ssb_is_met_in_every_year(oms):
    for om in oms[:2]:
        options = {"years": 4, "replicates": 8}
        target = yc.forecast(om, f=0.3, **options).advice().next_ssb.mean()
        result = yc.forecast(om, ssb=target, **options)
        advice = result.advice()
        missed = ~np.isclose(advice.next_ssb, target, rtol=1e-6)
        assert missed.sum() == len(result.notes) < 3
        assert advice.f[missed].isin([0, om.future.max_f]).all()
        assert_allclose(advice.ssb[1:], advice.next_ssb[:-1])


def test_a_perfect_estimator_has_no_error_and_fishes_at_its_rate(oms):
    procedures = {
        "perfect": {"estimator": {"kind": "perfect"}, "rule": RATE},
        "exact shortcut": {"estimator": {"kind": "shortcut", "sd": 0}, "rule": RATE},
        "double": {"estimator": {"kind": "shortcut", "sd": 0, "bias": 2}, "rule": RATE},
    }
    for om in oms:
        result = yc.evaluate(om, procedures, RATES, **SIZE)
        errors = result.estimation_error().query("procedure != 'double'")
        assert set(errors.quantity) == {"forecast", "last_ssb", "ssb_unfished"}
        assert_allclose(errors[["median", "low", "high"]], 0, atol=1e-12)
        assert_allclose(result.data.value[0], [[0, 0, 1], [0, 0, 1], [1, 0, 2]], atol=1e-8)


def test_no_removals_takes_nothing_whatever_limits_the_tac(oms):
    limits = [{}, {"max_decrease": 0.2}, {"first_decision": oms[0].last_year + 4}, {"interval": 3}]
    procedures = {str(limit): constant(0, no_removals=True, **limit) for limit in limits}
    for om in oms:
        data = simulated(om, procedures).isel(year=slice(1, None))
        assert all((data[name] == 0).all() for name in ("tac", "catch", "removals", "fbar"))


@pytest.mark.parametrize("measures", ["ssb", "biomass", "numbers"])
def test_a_survey_that_measures_something_else_stays_on_its_scale(source, measures):
    """Without error, it would have had the same geometric mean over the years in which it was run."""
    usual = yc.condition(source)
    (name, design), *_ = usual.frame.surveys
    changed = yc.condition(source, surveys={name: {"measures": measures}})
    if isinstance(source, yc.LifeHistory):
        numbers, ratios = np.arange(8), []
        for om in (usual, changed):
            start = om.start(None, numbers)
            first = jax.tree.map(lambda x: x[0], (start.surveys[0], start.population.cohorts))
            ratios.append(np.exp(observation.log_index(om.frame.surveys[0][1], *first)))
        assert ratios[1] == approx(ratios[0], rel=0.3)
        return
    cohorts = getattr(source, "centre", source).described.cohorts
    surveyed, means = usual.indices[name].notna().all(axis=1).to_numpy(), []
    for om in (usual, changed):
        response = jax.tree.map(lambda x: x[3], om.start(1, np.arange(8)).surveys[0])
        measure = om.frame.surveys[0][1].measures
        amounts = {
            "ssb": jax.vmap(dynamics.ssb)(cohorts),
            "eggs": jax.vmap(dynamics.eggs)(cohorts),
            "numbers": np.exp(cohorts.log_numbers - design.time * z_of(cohorts)).sum(axis=1),
            "biomass": (
                np.exp(cohorts.log_numbers - design.time * z_of(cohorts)) * cohorts.biology.weight
            ).sum(1),
        }
        means.append(response.log_q[0] + np.log(amounts[measure][surveyed]).mean())
    assert means[1] == approx(means[0], abs=1e-10)


def z_of(cohorts):
    return cohorts.biology.natural_mortality + cohorts.f.sum(axis=1)


def index_rules(scale=1.0):
    level = {"index_years": "2004-2012"}
    mean = {"kind": "index_mean", "survey": "trawl"}
    return {
        "constant": constant(60 * scale, max_decrease=0.1),
        "ramp": {
            "estimator": mean,
            "rule": {
                "kind": "ramp",
                "lower": level | {"times": 0.3},
                "upper": level,
                "tac_upper": 90 * scale,
            },
        },
        "trend": {"estimator": {"kind": "index_ratio", "survey": "dive"}, "rule": {"kind": "trend"}},
    }


def test_one_fleet_split_into_two_equal_ones_changes_nothing():
    surveys = {
        "trawl": LIFE_HISTORY["surveys"]["trawl"] | {"selectivity": HOOK},
        "dive": LIFE_HISTORY["surveys"]["dive"],
    }
    whole = life_history(fleets={"hook": {"selectivity": HOOK}}, surveys=surveys)
    halves = life_history(fleets={name: {"selectivity": HOOK} for name in ("hook", "trap")}, surveys=surveys)
    for seed in SEEDS:
        one, two = (yc.condition(stock, **random_future(stock, seed, max_f=20)) for stock in (whole, halves))
        assert two.references == approx(one.references, rel=1e-7, nan_ok=True)
        first, second = (simulated(om, {"ramp": index_rules()["ramp"]}) for om in (one, two))
        for name in ("ssb", "fbar", "tac", "catch", "exposed", "value"):
            assert_allclose(second[name], first[name], rtol=1e-6, err_msg=name)
        options = {"f": [0.2, "f_msy"], "f_multiplier": 0.5, "catch": 50, "years": 4, "replicates": 8}
        first, second = (yc.forecast(om, **options).advice().select_dtypes("number") for om in (one, two))
        assert_allclose(second, first, rtol=1e-6, atol=1e-9)


def test_a_change_of_units_changes_only_units_without_a_fit():
    tonnes, kilograms = life_history(), life_history(ssb_unfished=1e6, weight={"a": 1e-2, "b": 3})
    for seed in SEEDS:
        small, large = (
            simulated(yc.condition(stock, **random_future(stock, seed)), index_rules(scale))
            for stock, scale in ((tonnes, 1), (kilograms, 1000))
        )
        for name, factor in {"ssb": 1000, "tac": 1000, "catch": 1000, "fbar": 1, "recruitment": 1}.items():
            assert_allclose(large[name], factor * small[name], rtol=1e-6, err_msg=name)


def test_a_change_of_units_changes_only_units_with_a_fit(example_fit):
    stock, fleet = example_fit.stock, example_fit.stock.fleets["fishery"]
    lighter = {name: getattr(fleet, name) / 1000 for name in ("weight", "lower", "upper")}
    in_kilotonnes = example_fit.update(
        stock.update(
            weight=stock.weight / 1000,
            fleets={"fishery": fleet.update(**lighter)},
        )
    )
    for seed in SEEDS:
        large, small = (
            simulated(yc.condition(fit, **random_future(fit, seed)), {"constant": constant(tac)})
            for fit, tac in ((example_fit, 6000), (in_kilotonnes, 6))
        )
        for name, factor in {
            "ssb": 1000,
            "catch": 1000,
            "fbar": 1,
            "recruitment": 1,
            "unfished_ratio": 1,
        }.items():
            assert_allclose(large[name], factor * small[name], rtol=2e-3, err_msg=name)


def test_options_at_their_neutral_values_change_nothing(source):
    plain = yc.condition(source)
    survey, last, tac = next(iter(plain.indices)), plain.last_year, usual_catch(plain)
    measures = plain.frame.surveys[0][1].measures
    neutral = yc.condition(
        source,
        natural_mortality={"in_last_year": True, "pulse": {"probability": 1, "times": 1, "below": 9}},
        allocation=dict(zip(plain.fleets, plain.allocation, strict=True)),
        first_allocation={"catch": tac / 4, "within_tac": True},
        surveys={
            survey: {"continues": True, "every": 1} | ({} if measures == "eggs" else {"measures": measures})
        },
        implementation={
            "overage": {"kind": "overage"},
            "unreported": {"kind": "unreported", "mean": 0, "cv": 0.3},
            "outside": {"kind": "outside", "fleet": plain.fleets[-1], "times": 0},
            "foreign": {"kind": "foreign", "history": dict.fromkeys(range(last - 4, last + 1), 0)},
        },
    )
    limits = {"max_increase": 1e6, "max_decrease": 1, "max_tac": 1e12, "first_decision": last + 1}
    expected = simulated(plain, {"constant": constant(tac)})
    actual = simulated(neutral, {"constant": constant(tac, **limits)})
    for name in ("ssb", "fbar", "m", "catch", "removals", "index", "value"):
        assert_allclose(actual[name], expected[name], rtol=1e-8, atol=1e-9, err_msg=name)
