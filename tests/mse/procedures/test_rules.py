from dataclasses import replace

import jax
import numpy as np
import pytest
from pytest import approx

import yearclass as yc
from yearclass.mse.procedures.estimators import IndexMean, IndexRatio
from yearclass.mse.procedures.observed import Calendar, Observed, calendar
from yearclass.mse.procedures.rules import Constant, Piecewise, Ramp, Trend

NAN = np.nan
OBSERVED = Observed(np.array(2020), {}, np.zeros(3), np.array(100.0))
RAMP = Ramp(lower=10, upper=30, tac_lower=40, tac_upper=100)


@pytest.fixture(scope="module")
def om(example_fit):
    return yc.condition(example_fit)


def estimate(estimator, om, series, lag=1):
    index = np.array(series, float)
    seen = np.append(np.isfinite(index.reshape(len(index), -1)).all(axis=1), False)
    bound = estimator.bind(om, Calendar(2020, 1, {"eggs": seen}, lag))
    observed = OBSERVED._replace(indices={"eggs": index}).last(16)
    return float(bound(jax.tree.map(lambda x: np.asarray(x)[None], observed))[0])


def test_index_means_pass_over_gaps(om):
    assert estimate(IndexMean(), om, [7, 7, 7, 1, 2, 32]) == approx(4)
    gaps = [7, 1, NAN, 3, 9, NAN]
    assert estimate(IndexMean(), om, gaps) == approx(3)
    assert estimate(IndexMean(mean="arithmetic"), om, gaps) == approx(13 / 3)
    assert estimate(IndexMean(mean="arithmetic", years=3), om, gaps) == approx(6)
    assert estimate(IndexMean(mean="arithmetic", years=3), om, gaps, lag=3) == approx(2)
    with pytest.raises(yc.InputError, match="2 complete years, but 3 are needed"):
        estimate(IndexMean(), om, [NAN, 2, 2])


def test_an_index_at_age_is_summed_over_complete_years(om):
    assert estimate(IndexMean(values=2), om, [[9, 9], [1, 1], [NAN, 5], [3, 5]]) == approx(4)


def test_index_ratio(om):
    series = [99, 1, 4, NAN, 4, 9]
    assert estimate(IndexRatio(latest=2, before=2), om, series) == approx(3)
    assert estimate(IndexRatio(latest=2, before=2, of_logs=True), om, series) == approx(
        np.log(6e9) / np.log(2e9)
    )


@pytest.mark.parametrize(
    ("rule", "tacs"),
    [
        (Constant(tac=7), {NAN: 7}),
        (Trend(limits=(0.8, 1.5)), {0.1: 80, 1.1: 110, 3: 150, NAN: NAN}),
        (Trend(limits=(0, 1.25), cutoff=0.5, tac_below=7), {0.5: 7, 0.6: 60, 2: 125, NAN: NAN}),
        (Piecewise(at=(0, 10, 20), tac=(0, 5, 25)), {5: 2.5, 15: 15, 99: 25, NAN: NAN}),
        (Piecewise(at=(10, 20), rate=(0.1, 0.3)), {5: 0.5, 15: 3, 100: 30}),
        (RAMP, {0: 40, 10: 40, 20: 70, 30: 100, 99: 100, NAN: NAN}),
        (RAMP.update(tac_below=0), {9.99: 0, 10: 40}),
        (RAMP.update(power_below=3), {0: 0, 5: 5, 10: 40}),
        (RAMP.update(lower=0), {0: 40, 15: 70}),
    ],
)
def test_rules_by_hand(om, rule, tacs):
    bound = rule.bind(om, None)
    assert [float(bound(np.float64(x), OBSERVED)) for x in tacs] == approx(list(tacs.values()), nan_ok=True)


def test_a_control_point_is_a_geometric_mean_of_the_years_with_data(om):
    index = om.indices["eggs"].copy()
    index.loc[1990:1992] = [[2.0], [NAN], [8.0]]
    level = yc.rules.IndexLevel(index_years="1990-1992", times=0.5)
    assert level.value(replace(om, indices={"eggs": index}), None) == approx(2)
    with pytest.raises(yc.InputError, match="beyond the data"):
        level.update(index_years="1900-1992").value(om, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": RAMP}, "needs an estimator"),
        ({"rule": Trend(), "estimator": IndexMean()}, "needs a ratio"),
        ({"rule": RAMP.update(upper={"index_years": 1990}), "estimator": IndexRatio()}, "gives a level"),
        ({"rule": Constant(tac=1), "min_tac": 2, "max_tac": 1}, "above max_tac"),
        ({"rule": Constant(tac=1), "no_removals": True}, "constant TAC of 0"),
    ],
)
def test_parts_that_do_not_go_together(options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.Procedure(**options)


def test_parts_that_do_not_suit_the_stock(om):
    with pytest.raises(yc.InputError, match="500 are needed"):
        IndexMean(values=500).bind(om, calendar(om, 1))
    with pytest.raises(yc.InputError, match="did you mean 'eggs'"):
        IndexMean(survey="egg").bind(om, calendar(om, 1))
    with pytest.raises(yc.InputError, match="not below upper"):
        RAMP.update(lower=30).bind(om, None)


def biomass_rule(rule, estimates, past=(50, 50)):
    observed = OBSERVED._replace(ssb_unfished=100.0, ssb=np.array(past, float))
    return [float(rule.bind(None, None)(float(estimate), observed)) for estimate in estimates]


def test_minimum_escapement_leaves_the_cutoff():
    for cutoff in (20, {"unfished": 0.2}):
        assert biomass_rule(yc.rules.Escapement(rate=0.2, cutoff=cutoff), [10, 22, 25, 60]) == approx(
            [0, 2, 5, 12]
        )


def test_the_hockey_stick_ramps_the_rate():
    rule = yc.rules.HockeyStick(rate=0.1, lower={"unfished": 0.3}, upper={"unfished": 0.6})
    assert biomass_rule(rule, [20, 30, 45, 80, NAN]) == approx([0, 0, 2.25, 8, NAN], nan_ok=True)


@pytest.mark.parametrize(("slow_up", "tac"), [(1, 6), (3, 6), (4, 0)])
def test_slow_up_waits_for_years_above_the_cutoff(slow_up, tac):
    rule = yc.rules.Escapement(rate=0.1, cutoff=20, slow_up=slow_up)
    assert biomass_rule(rule, [60], past=[90, 19, 21, 30]) == approx([tac])
