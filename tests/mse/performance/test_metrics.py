from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from yearclass.mse.performance.metrics import (
    Mean,
    Median,
    ProbabilityAbove,
    ProbabilityBelow,
    ProbabilityOfChange,
    ProbabilityOfDecline,
    Risk,
    Variation,
)
from yearclass.runtime.errors import InputError

OM = SimpleNamespace(
    references={"limit": 10.0, "f_spr": 0.3, "f_msy": np.nan, "u_msy": 0.2}, status_measure="ssb"
)
RUN = {
    "ssb": np.array([[9.0, 11, 10, 12], [20, 8, 8, 30], [5, 6, 7, 4]]),
    "fbar": np.array([[0.9, 0.1, 0.2, 0.4]] * 3),
    "catch": np.array([[4.0, 2, 2, 6], [0, 0, 0, 0], [3, 0, 0, 0]]),
}
RUN["removals"] = RUN["catch"]


@pytest.mark.parametrize(
    ("metric", "value", "better"),
    [
        (ProbabilityAbove(), 3 / 9, "higher"),
        (ProbabilityAbove(years=3, times=2), 1 / 3, "higher"),
        (ProbabilityAbove(reference="f_spr"), 1 / 3, "lower"),
        (ProbabilityAbove(quantity="catch", reference=0), 3 / 9, "higher"),
        (ProbabilityOfDecline(), 3 / 9, "lower"),
        (ProbabilityOfDecline(years="2-3"), 2 / 6, "lower"),
        (Median(quantity="ssb", years="1-2"), 8, "higher"),
        (Median(quantity="ssb", years=[1, 3], at_most=5), 9.5, "lower"),
        (Mean(), 10 / 9, "higher"),
        (Median(quantity="ssb", of="means"), 11, "higher"),
        (ProbabilityBelow(quantity="catch", reference=2), 6 / 9, "lower"),
        (Variation(percent=True), 60, "lower"),
        (Variation(), 0.6, "lower"),
        (ProbabilityAbove(each_year=True, years="1-2"), 0, "higher"),
        (ProbabilityBelow(each_year=True, reference=9), 2 / 3, "lower"),
        (ProbabilityOfDecline(since=0, years=2), 1 / 3, "lower"),
        (ProbabilityOfChange(amount=2), 2 / 9, "lower"),
        (ProbabilityOfChange(share=0.7), 2 / 9, "lower"),
        (ProbabilityBelow(any_year=True), 2 / 3, "lower"),
        (ProbabilityAbove(any_year=True, years="1-2"), 1 / 3, "higher"),
        (ProbabilityOfDecline(any_year=True), 1, "lower"),
        (ProbabilityOfChange(amount=2, any_year=True), 2 / 3, "lower"),
        (Mean(quantity="catch_over_ssb", years=3), 0.5 / 3, "lower"),
        (Mean(quantity="exploitation_rate", years=3), 1 / 9, "lower"),
        (ProbabilityAbove(reference="u_msy"), 1 / 9, "lower"),
        (Median(relative_to="limit", years=3), 1.2, "higher"),
    ],
)
def test_metrics_by_hand(metric, value, better):
    assert metric.score(RUN, OM)[0] == approx(value)
    assert metric.direction(OM) == better


@pytest.mark.parametrize(
    "metric", [ProbabilityAbove(reference=1), ProbabilityOfDecline(), Median(), Mean(), Variation()]
)
def test_standard_errors_match_the_spread_of_repeated_runs(metric):
    runs = np.exp(np.random.default_rng(1).normal(0, 0.3, (600, 300, 7)).cumsum(axis=2))
    values, errors = np.transpose([metric.score({"ssb": run, "catch": run}, OM) for run in runs])
    assert errors.mean() == approx(values.std(), rel=0.1)


def test_one_replicate_has_no_standard_error():
    assert Median().score({name: x[:1] for name, x in RUN.items()}, OM) == approx((2, np.nan), nan_ok=True)


def test_rounding_is_neither_a_decline_nor_an_excess():
    run = RUN | {"removals": 100 + 1e-13 * np.array([[0, 1, -1, 0]] * 3)}
    assert ProbabilityOfDecline(quantity="removals").score(run, OM)[0] == 0
    assert ProbabilityAbove(quantity="removals", reference=100).score(run, OM)[0] == 0


def test_a_replicate_that_broke_down_leaves_no_score():
    run = RUN | {"ssb": np.where(RUN["ssb"] == 4, np.nan, RUN["ssb"])}
    assert np.isnan([ProbabilityAbove().score(run, OM), Mean().score(run, OM)]).all()
    assert Mean(years=1).score(run, OM)[0] == approx(2 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_least": 75}, "not a probability"),
        ({"at_least": 0.1, "at_most": 0.5}, "two objectives"),
        ({"at_most": 0.5, "better": "higher"}, "contradicts"),
        ({"years": 2030}, "outside the projection"),
        ({"reference": "f_msy"}, "has no f_msy"),
        ({"quantity": "catch"}, "is a level of ssb"),
    ],
)
def test_bad_metrics(options, message):
    with pytest.raises(InputError, match=message):
        ProbabilityAbove(**options).check(OM, 3)


def test_a_replicate_is_held_to_its_own_past_and_reference_points():
    om = SimpleNamespace(**vars(OM), history=pd.DataFrame(index=[2000, 2001, 2002]))
    run = RUN | {
        "reference limit": np.array([11.5, 7, 100]),
        "past_ssb": np.array([[0, 1, 1], [0, 9, 9], [99, 5, 8]]),
    }
    assert ProbabilityAbove().score(run, om)[0] == approx(4 / 9)
    assert ProbabilityAbove(reference_years="2001-2002").score(run, om)[0] == approx(5 / 9)


@pytest.mark.parametrize(
    ("limit", "upper", "allowed"), [(9, 18, 0.05), (6, 12, 0.275), (2, 4, 0.5), (20, 40, 0.05)]
)
def test_the_tolerance_for_decline_slides_with_status(limit, upper, allowed):
    om = SimpleNamespace(references={"limit": limit, "upper": upper}, status_measure="ssb")
    metric = ProbabilityOfDecline(since=0, years=3, tolerance=(0.05, 0.5))
    assert metric.required(metric.tally(RUN, om)) == approx(allowed)


def test_the_risk_in_any_year_of_independent_years_is_one_minus_the_chance_of_none():
    run = {"ssb": np.random.default_rng(2).uniform(0, 100, (20000, 6))}
    pooled, worst, ever = (
        ProbabilityBelow(**options).score(run, OM)[0]
        for options in ({}, {"each_year": True}, {"any_year": True})
    )
    assert pooled < worst < ever == approx(1 - 0.9**5, abs=0.01)
    assert ever == Risk(type=2, reference="limit").score(run, OM)[0]


@pytest.mark.parametrize(
    ("metric", "options"),
    [(ProbabilityBelow, {"each_year": True}), (Risk, {}), (ProbabilityOfDecline, {"tolerance": [0.05, 0.5]})],
)
def test_any_year_is_refused_where_the_years_are_already_joined(metric, options):
    with pytest.raises(InputError, match="any_year"):
        metric(any_year=True, **options)
