"""The rebuilding target, Tmin and the generation time, and the metrics that use them."""

from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx
from sources import constant, life_history

import yearclass as yc

PROCEDURES = {"none": constant(0, no_removals=True), "some": constant(8)}
REBUILT = {"kind": "probability_above", "reference": "rebuilding_target"}
SIZE = {"years": 25, "replicates": 400, "progress": False}


@pytest.fixture(scope="module")
def oms():
    def om(median, **options):
        return yc.condition(life_history(depletion={"median": median, "sd": 0.4}, steepness=0.4), **options)

    return {"low": om(0.05, weight=3), "high": om(0.1), "trial": om(0.5, robustness=True)}


@pytest.fixture(scope="module")
def result(oms):
    metrics = {
        "twice": REBUILT | {"after": {"tmin": 2}},
        "generations": REBUILT | {"after": {"generations": 1.5}},
    }
    return yc.evaluate(oms, PROCEDURES, metrics, **SIZE)


def test_the_target_of_a_lognormal_status_has_a_closed_form(oms):
    run = yc.evaluate(oms["low"], PROCEDURES, {"p": REBUILT}, **SIZE)
    assert run.data.rebuilding_target == approx(np.exp(0.4 * NormalDist().inv_cdf(0.75)), rel=0.06)


def test_the_terms_are_those_of_the_closed_loop_without_fishing(result):
    assert result.data.rebuilding_target == approx(result.stock_status().target_over_limit.iloc[-1])
    years = result.rebuilding("target").set_index(["om", "procedure"]).years
    assert 1 < result.data.tmin == years["weighted", "none"] < years["weighted", "some"]
    assert years["trial", "none"] == 0


def test_the_generation_time_is_the_mean_age_of_unfished_mature_fish(result):
    ages = np.arange(1, 9)
    mature = np.exp(-0.3 * ages) / (1 + 19 ** (-(ages - 3) / 2))
    mature[-1] /= 1 - np.exp(-0.3)
    assert result.data.generation_time == approx(ages @ mature / mature.sum())


def test_a_horizon_is_scored_in_its_year_against_each_replicates_target(result):
    data = result.data
    target = data.rebuilding_target * data.replicate_references.sel(reference="limit")
    for metric, year in {
        "twice": 2 * data.tmin,
        "generations": int(np.ceil(1.5 * data.generation_time)),
    }.items():
        expected = (data.ssb.isel(year=year) > target).mean("replicate")
        assert data.value.sel(metric=metric).to_numpy() == approx(expected.to_numpy())
        assert data.definition.sel(metric=metric).item().endswith(str(2020 + year))


def test_given_terms_are_kept_and_the_report_shows_them(oms, tmp_path):
    metrics = {"p": REBUILT | {"after": {"tmin": 1.5}}}
    run = yc.evaluate(oms, PROCEDURES, metrics, rebuilding_target=1, tmin=3, **SIZE)
    same = yc.evaluate(oms, PROCEDURES, {"p": {"kind": "probability_above", "years": 5}}, **SIZE)
    assert run.data.value.equals(same.data.value)
    page = (run.save(tmp_path, language="fr") / "report.html").read_text()
    assert "Tmin, le plus petit nombre" in page
    assert yc.load(tmp_path / "mse.nc").data.tmin == 3


def test_tuning_scores_its_fresh_replicates_at_the_same_horizon(oms, result):
    tuned = yc.tune(
        oms,
        {"some": constant(8)},
        parameters={"some": {"rule.tac": [0, 30]}},
        targets={"rebuilt": REBUILT | {"after": {"tmin": 2}, "at_least": 0.6}},
        **SIZE,
    )
    assert (tuned.data.tmin, tuned.data.rebuilding_target) == (
        result.data.tmin,
        result.data.rebuilding_target,
    )
    assert tuned.data.weighted_value.sel(metric="rebuilt").item() == approx(0.6, abs=0.08)


@pytest.mark.parametrize(
    ("after", "options", "words"),
    [
        ({"generations": 9}, {}, "metrics.p.*beyond the 25 projected"),
        ({"tmin": 1}, {"rebuilding_target": 50}, "does not reach the rebuilding target"),
        ({"tmin": 1, "generations": 1}, {}, "exactly one"),
    ],
)
def test_a_horizon_that_cannot_be_scored_is_refused(oms, after, options, words):
    with pytest.raises(yc.InputError, match=words):
        yc.evaluate(oms, PROCEDURES, {"p": REBUILT | {"after": after}}, **SIZE | options)
