"""F rules in the loop, the data lag, caps and banking, and the search over a grid."""

import runpy

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from pytest import approx

import yearclass as yc
from yearclass.mse.procedures import outlook
from yearclass.mse.procedures.transfers import Transfers
from yearclass.mse.running.plan import Plan
from yearclass.mse.tuning import grid_search

with_simulated_years = runpy.run_path(str(ROOT / "benchmarks" / "simulated_years.py"))["with_simulated_years"]
pytestmark = pytest.mark.usefixtures("brief_settling")
SIZE = {"years": 8, "replicates": 40}


@pytest.fixture(scope="module")
def om(split_fit):
    ssb = split_fit.last_ssb.estimate
    return yc.condition(
        split_fit,
        points={"b_lim": 0.9 * ssb, "b_pa": 1.3 * ssb, "msy_btrigger": 1.3 * ssb, "f_pa": 0.27},
        biology={"years": "last 5", "resampled": True},
        selectivity_years="last 5",
        resample_selectivity=True,
    )


def f_rule(estimator="perfect", rule=None, **options):
    rule = {"kind": "target_f", "f": 0.4, "trigger": "msy_btrigger"} | (rule or {})
    return {
        "estimator": {"kind": estimator} if isinstance(estimator, str) else estimator,
        "rule": rule,
        **options,
    }


def runs(om, procedures, metrics=None, **size):
    data = yc.evaluate(om, procedures, metrics, **SIZE | size).data.isel(om=0)
    return [data.sel(procedure=name) for name in procedures]


def test_with_perfect_knowledge_the_true_f_is_that_of_the_rule(om):
    rules = {
        "A": {},
        "B": {"below_limit": "constant"},
        "C": {"below_limit": "floor", "share": 0.6},
    }
    results = runs(om, {name: f_rule(rule=rule) for name, rule in rules.items()})
    for name, run in zip(rules, results, strict=True):
        ssb, f = run[om.status_measure].values[:, 1:], run.fbar.values[:, 1:]
        ratio, is_low = np.minimum(ssb / om.references["msy_btrigger"], 1), ssb < om.references["b_lim"]
        assert is_low.any() and (ratio == 1).any()
        low = {"A": ratio, "B": 0.25, "C": np.maximum(ratio, 0.6)}[name]
        # F acts before spawning here. If rule B's jump leaves no consistent F, SSB is held at the limit.
        held = np.isclose(ssb, om.references["b_lim"], rtol=1e-7)
        assert held.any() == (name == "B")
        assert_allclose(f[~held], 0.4 * np.where(is_low, low, ratio)[~held], rtol=1e-5)
        assert_allclose(run.landings + run.discards, run.removals)
        assert (run.discards > 0).all()


def test_caps_are_lifted_below_the_trigger_and_transfers_are_settled_the_next_year(om):
    caps = {"max_increase": 0.05, "max_decrease": 0.05, "caps": "from_trigger"}
    procedures = {
        "capped": f_rule(**caps),
        "D": f_rule(banking={"suspended": "below_trigger"}, **caps),
        "E": f_rule(banking={"suspended": "unsafe", "first": "borrow", "share": 0.2}),
    }
    capped, banked, unsafe = runs(om, procedures)
    trigger = om.references["msy_btrigger"]
    change = np.abs(capped.tac.values[:, 1:] / capped.tac.values[:, :-1] - 1)
    is_high = capped.estimate.values[:, 1:] > 1.4 * trigger
    assert (
        change[is_high].max() == approx(0.05) and change[capped.estimate.values[:, 1:] < trigger].max() > 0.2
    )
    signs = (-1.0) ** np.arange(1, 9)
    for run, share in ((banked, 0.1), (unsafe, -0.2)):
        tac, ssb = run.tac.values[:, 1:], run.estimate.values[:, 1:]
        made = np.cumsum(run.catch.values[:, 1:] - tac, axis=1) / (share * signs * tac)
        assert_allclose(made, made.round(), atol=1e-6)
        assert set(made.round().ravel()) == {0, 1} and made[ssb > 1.4 * trigger].round().all()
        assert not made[ssb < 0.7 * trigger].round().any()


def test_below_bpa_a_transfer_needs_a_safe_f_and_a_safe_next_ssb(om):
    start = jax.tree.map(lambda rows: rows[0], om.start(None, np.arange(1)))
    stock = outlook.of_one_year(outlook.life_of(om.frame), start.population.cohorts)
    tac, later = stock.catch(0.1), stock.next_ssb(0.1)
    assert stock.f_taking(tac) == approx(0.1)
    cases = {(0.9, 0.11): tac, (1.1, 0.11): 0, (0.9, 0.09): 0}
    for (b_pa, f_pa), expected in cases.items():
        assert Transfers(np.ones(1), b_pa * later, f_pa).transfer(0, tac, 0.5 * later, stock) == expected


def test_a_forecast_across_a_lag_is_exact_in_a_world_without_noise(penalised_fit):
    om = yc.condition(penalised_fit, recruitment={"curve": "geometric_mean"}, allocation={"gear1": 1})
    estimator = {"kind": "perfect", "interim": "tac"}
    (run,) = runs(om, {"lagged": f_rule(estimator, {"trigger": 0, "f": 0.1}, data_lag=2)}, replicates=4)
    assert_allclose(run.estimate[:, 3:], run.estimate_truth[:, 3:], rtol=1e-6)
    assert_allclose(run.fbar[:, 3:], 0.1, rtol=1e-6)


def without_last_catch(stock):
    def earlier(fleet):
        tables = {name: getattr(fleet, name) for name in ("total", "lower", "upper", "numbers")}
        return fleet.update(**{name: table.iloc[:-1] for name, table in tables.items() if table is not None})

    return stock.update(fleets={name: earlier(fleet) for name, fleet in stock.fleets.items()})


def test_a_penalised_refit_with_a_survey_ahead_equals_a_fit_to_the_same_data(penalised_fit):
    """It has no refit in the years between decisions."""
    estimator = {"kind": "assessment", "surveys_ahead": list(penalised_fit.stock.surveys)}
    procedure = f_rule(estimator, {"trigger": 0, "f": 0.1}, data_lag=2, interval=2)
    result = yc.evaluate(om := yc.condition(penalised_fit), {"ahead": procedure}, years=5, replicates=2)
    run = result.data.isel(om=0, procedure=0, replicate=0)
    assert run.refit.values[1:].tolist() == [1, 0, 1, 0, 1] and not result.status().rule_failed.any()
    alone = penalised_fit.update(without_last_catch(with_simulated_years(om, run)))
    assert alone.converged and alone.stock.last_catch_year == alone.stock.years[-2]
    assert run.last_ssb_estimate[-1] == approx(alone.last_ssb.estimate, rel=2e-3)


def test_a_lagged_penalised_refit_has_only_the_older_data(penalised_fit):
    procedure = f_rule("assessment", {"trigger": 0, "f": 0.1}, data_lag=3)
    (run,) = runs(om := yc.condition(penalised_fit), {"lagged": procedure}, years=5, replicates=2)
    run = run.isel(replicate=0)
    alone = penalised_fit.update(with_simulated_years(om, run.isel(year=slice(-2))))
    assert run.unfished_estimate[-1] == approx(alone.reference_points().ssb_unfished, rel=1e-3)
    assert_allclose(run.unfished_estimate[1:4], penalised_fit.reference_points().ssb_unfished, rtol=1e-3)


def test_the_risks_and_the_median_change_are_as_defined(om):
    metrics = {f"risk{kind}": {"kind": "risk", "type": kind, "years": "3-8"} for kind in (1, 2, 3)}
    metrics |= {"iav": {"kind": "median_change"}, "landed": {"kind": "mean", "quantity": "landings"}}
    (run,) = runs(om, {"A": f_rule()}, metrics)
    below, catch = run[om.status_measure].values[:, 3:] < om.references["b_lim"], run.catch.values
    iav = np.median(np.abs(catch[:, 1:] / catch[:, :-1] - 1))
    expected = [
        below.mean(),
        below.any(axis=1).mean(),
        below.mean(axis=0).max(),
        iav,
        run.landings[:, 1:].mean(),
    ]
    assert_allclose(run.value, expected)
    assert expected[0] < expected[2] < expected[1]


def test_areas_add_up_their_discards(om):
    parts = {area: yc.evaluate(om, {"A": f_rule()}, area=area, **SIZE) for area in ("north", "south")}
    summed = yc.sum_areas(parts, {"lost": {"kind": "mean", "quantity": "discards"}})
    assert summed.data.value.item() == approx(
        sum(part.data.discards[..., 1:].mean() for part in parts.values())
    )
    assert len(summed.trajectories("landings")) == 9


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        (f_rule("index_mean"), "needs a forecast"),
        (f_rule(caps="from_trigger"), "without max_increase"),
        (f_rule(rule={"below_limit": "floor", "trigger": 1}), "is above trigger"),
        (f_rule(rule={"f": "f_lim"}), "f_lim has not been given"),
        (f_rule({"kind": "assessment", "surveys_ahead": "x"}), "set data_lag = 2"),
        (f_rule({"kind": "assessment", "surveys_ahead": "x"}, data_lag=2), "no survey 'x'"),
        (f_rule({"kind": "assessment", "hold": "log_x"}), "no parameter begins with"),
        ({"rule": {"kind": "constant", "tac": 1}, "banking": {}}, "go with a target_f rule"),
    ],
)
def test_a_procedure_that_makes_no_sense_is_refused(om, procedure, message):
    with pytest.raises(yc.InputError, match=message):
        yc.evaluate(om, {"wrong": procedure}, **SIZE)


def test_the_search_moves_from_the_shortcuts_best_cell_to_the_best_with_refits(monkeypatch):
    """The scores are formulas, in which refits have twice the shortcut's risk and a little more."""

    def scores(plan, _):
        rows = {}
        for name, procedure in plan.procedures.items():
            f, is_refit = procedure.rule.f, procedure.estimator.kind == "assessment"
            risk = 0.4 * f**2 * 100 / procedure.rule.trigger
            rows[name] = {
                "catch": f - procedure.rule.trigger / 1000,
                "risk": risk * (2 + f if is_refit else 1),
            }
        return pd.DataFrame(rows).T

    monkeypatch.setattr(grid_search, "_scores", lambda table, over: table)
    metrics = {"catch": {"kind": "median"}, "risk": {"kind": "risk", "at_most": 0.05}}
    plan = Plan(procedures={"A": f_rule("assessment", {"trigger": 100})}, metrics=metrics)
    grid = {
        "rule.f": {"first": 0.2, "last": 0.6, "step": 0.01},
        "rule.trigger": {"first": 80, "last": 160, "step": 20},
    }
    request = grid_search.GridRequest(procedure="A", grid=grid, maximise="catch", limits="risk", shortcut={})
    table, _, is_settled = grid_search.search(plan, request, scores)
    rough, refitted = table[table.estimator == "shortcut"], table[table.estimator == "assessment"]
    true_risk = rough.risk * (2 + rough["rule.f"])
    assert is_settled and len(rough) == 205 and 1 < len(refitted) < 6 and not refitted.passes.iloc[0]
    assert table[table.chosen].catch.item() == approx(rough.catch[true_risk <= 0.05].max())
