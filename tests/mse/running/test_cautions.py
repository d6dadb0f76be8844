"""What a study says of itself: stale surveys, their frequency, its reference points, and failing rules."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from sources import SIZE, constant, life_history, simulated

import yearclass as yc

MEAN = {"kind": "index_mean", "values": 3}
RAMP = {"estimator": MEAN, "rule": {"kind": "ramp", "lower": 10, "upper": 200, "tac_upper": 25000}}


@pytest.mark.parametrize(
    ("survey", "procedure", "years"),
    [
        ({"continues": False}, {}, "2026-2030"),
        ({"continues": False}, {"interval": 2, "data_lag": 2}, "2027, 2029"),
        ({"first_year": 2028}, {}, "2026-2028"),
    ],
)
def test_a_rule_that_repeats_stale_values_is_warned_of_and_counted(example_fit, survey, procedure, years):
    om = yc.condition(example_fit, surveys={"eggs": survey})
    with pytest.warns(UserWarning, match=f"ramp repeats stale values of survey eggs in {years},"):
        result = yc.evaluate(om, {"ramp": RAMP | procedure, "constant": constant(1000)}, **SIZE)
    estimate = result.data.estimate.sel(om="base", procedure="ramp")[0, 1:]
    repeated = (estimate.values[1:] == estimate.values[:-1])[procedure.get("data_lag", 1) - 1 :]
    assert result.status().stale_years.tolist() == [repeated[:: procedure.get("interval", 1)].sum(), 0]
    assert any("stale" in note for note in result.notes)


def test_a_survey_that_changes_its_frequency_is_warned_of(example_fit):
    survey = example_fit.stock.surveys["eggs"]
    index = survey.index.copy()
    index[index.index % 2 == 1] = np.nan
    fit = example_fit.update(example_fit.stock.update(surveys={"eggs": survey.update(index=index)}))
    with pytest.warns(
        UserWarning, match="eggs was run every 2 years, but is simulated every year.*every = 2"
    ):
        result = yc.evaluate(yc.condition(fit), {"ramp": RAMP}, **SIZE)
    assert any("flatters" in note for note in result.notes)
    as_before = yc.evaluate(yc.condition(fit, surveys={"eggs": {"every": 2}}), {"ramp": RAMP}, **SIZE)
    unused = yc.evaluate(yc.condition(fit), {"constant": constant(1000)}, **SIZE)
    assert not any("eggs" in note for note in (*as_before.notes, *unused.notes))
    assert as_before.status().stale_years.item() == 0


def test_reference_points_that_the_future_does_not_reach_are_warned_of(example_fit, tmp_path):
    oms = {name: yc.condition(example_fit, reference_points=name) for name in ("fit", "own")}
    result = yc.evaluate(oms, {"closed": constant(0)}, **SIZE | {"years": 55, "replicates": 200})
    data = result.data.isel(procedure=0)
    ratios = data.ssb[..., -10:] / data.replicate_references.sel(reference="ssb_unfished")
    assert_allclose(data.unfished_ratio, ratios.median(["replicate", "year"]), rtol=1e-8)
    assert data.unfished_ratio.values == approx([1.49, 1], abs=0.15)
    (note,) = (note for note in result.notes if "reference points" in note)
    assert "under fit" in note and "under own" not in note
    page = (yc.load(result.save(tmp_path, report=False)).save(tmp_path) / "report.html").read_text("utf-8")
    assert "for all replicates (under fit)" in page and "future biology and recruitment (under own)" in page
    assert "do not describe the simulated future" in page


def test_own_points_under_a_higher_m_are_those_of_a_stock_with_that_m():
    higher = yc.condition(life_history(), natural_mortality={"multiplier": 1.3}, reference_points="own")
    ages = np.arange(1, 9)
    spawning = 1e-5 * (50 * (1 - np.exp(-0.3 * ages))) ** 3 / (1 + 19 ** ((3 - ages) / 2))
    base, high = (np.exp(-m * (ages - 1)) / np.r_[np.ones(7), 1 - np.exp(-m)] @ spawning for m in (0.3, 0.39))
    alpha, beta = 4 * 0.7 / 0.3 / base, 2.5 / 0.3 / 1000
    assert higher.references["ssb_unfished"] == approx((alpha * high - 1) / beta)


def test_each_simulated_past_has_its_own_control_points_catches_and_historical_points():
    om, level = yc.condition(life_history()), {"index_years": "2015-2020"}
    rule = {"kind": "ramp", "lower": level | {"times": 0.5}, "upper": level | {"times": 2}, "tac_upper": 90}
    procedure = {"estimator": MEAN | {"survey": "trawl"}, "rule": rule}
    data, past = simulated(om, {"ramp": procedure}).isel(procedure=0), om.start(3, np.arange(8)).past
    scale = np.exp(np.log(past.indices[0][:, -6:]).mean(axis=1, keepdims=True))
    assert np.log(scale).std() > 0.1
    assert_allclose(data.tac[:, 1:], 90 * np.clip((data.estimate[:, 1:] / scale - 0.5) / 1.5, 0, 1))
    assert_allclose(data.tac[:, 0], data.catch[:, 0])
    assert_allclose(data.replicate_references.sel(reference="ssb_mean"), past.ssb.mean(axis=1))
    real = {"trawl": dict.fromkeys(range(2015, 2021), 300.0)}
    assert yc.advise(om, procedure, real).tac == approx(30)


def test_a_simulated_past_has_the_points_that_a_search_of_its_own_would_give():
    om = yc.condition(life_history())
    past = om.start(3, np.arange(8)).past
    alone = yc.condition(life_history(depletion=past.ssb[2, -1] / 1000)).references
    assert alone["f_replacement"] != approx(om.references["f_replacement"], rel=0.02)
    assert {name: values[2] for name, values in past.references.items()} == approx(
        alone, rel=1e-4, nan_ok=True
    )


def test_the_mean_of_a_simulated_survey_is_what_it_sees_whatever_its_error():
    for options in ({}, {"sd": 0.6}, {"sd_times": 2, "bias_correction": True}):
        survey = yc.condition(life_history(), surveys={"dive": options}).start(3, np.arange(8)).surveys[1]
        assert_allclose(survey.log_q + survey.errors.sd**2 / 2, 0, atol=1e-12)


def test_rates_are_compared_with_their_like():
    om = yc.condition(life_history(), surveys={"dive": {"every": 1, "sd": 0}})
    rate, dive = {"kind": "escapement", "rate": 0.1, "cutoff": 0}, {"kind": "index_mean", "survey": "dive"}
    procedures = {
        "index": {"estimator": dive, "rule": rate},
        "trap": {"estimator": dive | {"as_biomass": {"years": "2010-2020", "fleet": "trap"}}, "rule": rate},
        "constant": constant(60),
    }
    metrics = {
        "rule": {"kind": "mean", "relative_to": "rule_rate"},
        "msy": {"kind": "mean", "quantity": "harvest_rate", "relative_to": "f_msy"},
    }
    data = simulated(om, procedures, metrics).isel(year=slice(1, None))
    traps = simulated(yc.condition(life_history(), allocation={"trap": 1}), {"constant": constant(60)})
    assert data.value[0, 0] == approx((data.removals / data.ssb / 0.1)[0].mean())
    assert_allclose(data.rate_base[1, :, 0], traps.exposed[0, :, 1])
    assert data.value[2].values == approx(float(data.fbar[2].mean()) / om.references["f_msy"])


@pytest.mark.parametrize("keep", ["all", "metrics"])
def test_a_failing_rule_can_be_given_again_what_it_saw(example_fit, keep, tmp_path):
    om = yc.condition(example_fit)
    working = simulated(om, {"constant": constant(9000)}).isel(procedure=0, survey=0)
    cutoff = float(working["index"][:, 1:-1].quantile(0.8))
    replicate, column = np.argwhere(working["index"].values[:, :-1] > cutoff)[0]

    def rule(estimate, observed):
        simulated_year = observed.year > 2025
        return jnp.where(simulated_year & (observed.indices["eggs"][-1] > cutoff), jnp.nan, 9000)

    result = yc.evaluate(om, {"mine": {"rule": rule}}, keep=keep, chunk=3, **SIZE)
    assert f"The first was replicate {replicate + 1} in {2025 + column}" in result.notes[0]
    failure = yc.load(result.save(tmp_path, report=False)).failure("mine")
    assert (failure.replicate, failure.year, failure.observed.year) == (replicate + 1, *[2025 + column] * 2)
    assert_allclose(failure.observed.indices["eggs"][-column:], working["index"][replicate, 1 : column + 1])
    assert np.isnan(rule(failure.estimate, failure.observed))
    with pytest.raises(yc.InputError, match="procedure: there is no 'mien'"):
        result.failure("mien")


def test_asking_for_a_failure_where_there_was_none_is_refused(example_evaluation):
    with pytest.raises(yc.InputError, match="no rule failed"):
        example_evaluation.failure()
