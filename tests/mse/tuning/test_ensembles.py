"""Operating models without a fit, and what is built on them: grids, weights, areas, procedures, tuning,
advice.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize_scalar
from small_study import ABOVE, METRICS, RANGES, SIZE, STICK, om_of

import yearclass as yc
from yearclass.formats.grids import expanded
from yearclass.mse.running import runner
from yearclass.mse.tuning import search
from yearclass.mse.tuning.trials import Bench, changed


@pytest.fixture(scope="module")
def oms():
    return {
        "base": om_of({"weight": 3}),
        "low": om_of(f_msy=0.14),
        "trial": om_of({"robustness": True}, f_msy=0.05),
    }


def run(om, procedure, **options):
    return yc.evaluate(om, {"own": procedure}, METRICS, **SIZE | options).data.isel(om=0, procedure=0)


def test_a_life_history_has_its_b0_f_msy_and_depletion(oms):
    om, ages = oms["base"], np.arange(1, 13)
    weight, ogive = 1e-5 * (50 * (1 - np.exp(-0.25 * ages))) ** 3, 1 / (1 + 19 ** ((4 - ages) / 2))
    start = om.start(1, np.arange(2000))
    alpha, beta = np.exp(start.recruitment.shape[0])

    def steady(f):
        z = 0.2 + f * ogive / ogive.max()
        alive = np.exp(z - z.cumsum()) / np.r_[np.ones(11), 1 - np.exp(-z[-1])]
        numbers = alive * (alpha - 1 / (alive @ (weight * ogive))) / beta
        return numbers @ (weight * ogive), numbers @ (weight * (z - 0.2) / z * (1 - np.exp(-z)))

    best = minimize_scalar(lambda f: -steady(f)[1], bounds=(0, 1), options={"xatol": 1e-8}).x
    assert (best, steady(0)[0]) == approx((0.2, 1000), rel=1e-5)
    assert (om.references["ssb_msy"], om.references["msy"]) == approx(steady(0.2))
    logs = np.log(start.past.ssb[:, -1] / 1000)
    assert (np.exp(np.median(logs)), logs.std()) == approx((0.4, 0.2), rel=0.04)
    assert om.references["ssb_half_recruitment"] == approx(1000 / (2 + beta * 1000))


def test_an_unfished_runs_ssb_equals_its_dynamic_b0():
    metric = {"own": {"kind": "probability_above", "reference": "ssb_msy_dynamic"}}
    procedures = {
        name: {"rule": {"kind": "constant", "tac": tac}} for name, tac in (("none", 0), ("some", 30))
    }
    om = om_of({"recruitment": {"autocorrelation": 0.5}}, depletion=1)
    data = yc.evaluate(om, procedures, metric, **SIZE).data.isel(om=0)
    assert_allclose(data.ssb[0], data.ssb_unfished_dynamic, rtol=1e-10)
    assert data.ssb[0, :, -1].std() > 50
    assert (data.ssb[1, :, 2:] < data.ssb_unfished_dynamic[:, 2:]).all()
    assert_allclose(data.ssb_msy_dynamic / data.ssb_unfished_dynamic, om.references["ssb_msy"] / 1000)


def test_windows_lags_weights_and_held_tacs_match_pandas(oms):
    om, options = (
        oms["base"],
        {"data_lag": 2, "interval": 2, "smoothing": 0.3, "max_increase": 0.1, "max_decrease": 0.15},
    )
    data = run(om, STICK.update(**options, min_tac=35, set_tacs={2025: 20}), last_tac=50)
    past, weights = om.start(1, np.arange(200)).past.indices, 1 / np.log1p(np.array([0.1, 0.23]) ** 2)
    assert data["index"].sel(survey="odd").dropna("year").year.values.tolist() == list(range(2021, 2041, 2))
    for number in range(5):
        index = pd.DataFrame(
            np.vstack([np.transpose([x[number] for x in past]), data["index"][number, 1:]]), range(1991, 2041)
        )
        tacs = [50]
        for year in range(2021, 2041):
            estimate = np.average(index.loc[year - 4 : year - 2].mean(), weights=weights)
            tac = 0.3 * tacs[-1] + 0.7 * 0.15 * estimate * np.clip((estimate - 100) / 300, 0, 1)
            tac = max(np.clip(tac, 0.85 * tacs[-1], 1.1 * tacs[-1]), 35)
            tacs.append(20 if year == 2025 else tac if year % 2 else max(tacs[-1], 35))
        assert_allclose(data.tac[number], tacs)


def test_a_users_function_cannot_see_past_the_lag(oms):
    def estimator(observed):
        return 1.0 * (observed.catch[-1] != observed.catch[-1]) + 2.0 * (observed.catch[-2] > 0)

    data = run(oms["base"], {"estimator": estimator, "rule": lambda x, _: x, "data_lag": 2}, replicates=2)
    assert (data.tac[:, 1:] == 3).all()


def test_a_fleet_outside_the_tac(oms):
    om = om_of({"implementation": {"traps": {"kind": "outside", "fleet": "trap", "times": 0.25}}})
    constant = {"rule": {"kind": "constant", "tac": 8}}
    outside, alike = (
        run(om, constant),
        run(om_of({"allocation": {"hook": 0.8, "trap": 0.2}}), {"rule": {"kind": "constant", "tac": 10}}),
    )
    assert_allclose(outside.catch[:, 1:], 8)
    assert_allclose(outside.ssb, alike.ssb)


def test_weighted_scores_and_their_errors(oms):
    result = yc.evaluate(oms, {"own": STICK}, METRICS, **SIZE)
    scores, mean_catch = (
        result.scores().isel(procedure=0),
        result.data.catch[:, 0, :, 1:].mean("year").to_numpy(),
    )
    assert_allclose(scores.value.sel(om="weighted"), 0.75 * scores.value[0] + 0.25 * scores.value[1])
    assert scores.mc_se.sel(om="weighted", metric="catch") == approx(
        (0.75 * mean_catch[0] + 0.25 * mean_catch[1]).std(ddof=1) / 200**0.5
    )
    status = result.stock_status().set_index("om").loc["base"]
    assert status.target_over_limit == approx(np.exp(0.6745 * 0.2), rel=0.03)
    assert not status.triggered


def test_areas_add_up_and_survive_saving(oms, tmp_path):
    parts = {area: yc.evaluate(oms, {"own": STICK}, METRICS, area=area, **SIZE) for area in ("east", "west")}
    result = yc.sum_areas(parts, METRICS)
    east, west = (area.data.isel(om=0, procedure=0) for area in parts.values())
    assert abs(np.corrcoef(east.ssb[:, -1], west.ssb[:, -1])[0, 1]) < 0.2
    table = result.performance().query("om == 'base'").set_index(["metric", "area"]).value
    assert table["safe", "total"] == approx(
        ((east.ssb + west.ssb)[:, -1] > oms["base"].references["ssb_msy"]).mean()
    )
    assert table["catch", "total"] == approx(table["catch", "east"] + table["catch", "west"])
    assert yc.load(result.save(tmp_path)).performance().equals(result.performance())
    with pytest.raises(yc.InputError, match="same random draws"):
        yc.sum_areas({"a": parts["east"], "b": parts["east"]})
    with pytest.raises(yc.InputError, match="don't add up"):
        yc.sum_areas(parts, {"f": {"kind": "mean", "quantity": "fbar"}})


def test_a_grid_crosses_its_factors_and_multiplies_weights():
    grid = {
        "m": {"low": {"x": {"a": 1}, "weight": 2}, "high": {}},
        "h": {"p": {"x": {"b": 2}}, "q": {"weight": 3}},
    }
    tables, levels = expanded(
        {"own": {"name": "OM{number}{h}", "x": {"a": 0}, "grid": grid}}, "operating_models"
    )
    assert tables == {
        "OM1p": {"x": {"a": 1, "b": 2}, "weight": 2},
        "OM2p": {"x": {"a": 0, "b": 2}},
        "OM3q": {"x": {"a": 1}, "weight": 6},
        "OM4q": {"x": {"a": 0}, "weight": 3},
    }
    assert levels["OM3q"] == {"m": "low", "h": "q"}
    for table, message in (
        ({"name": "{h}", "grid": grid}, "two would be named"),
        ({"grid": {"m": [1, 2]}}, "for each level"),
    ):
        with pytest.raises(yc.InputError, match=message):
            expanded({"own": table}, "operating_models")


def test_tuning_finds_the_edge_of_each_target(oms, tmp_path):
    targets = {f"p{p}": ABOVE | {"at_least": p / 100} for p in (50, 70)} | {
        "never": ABOVE | {"times": 9, "at_least": 0.5}
    }
    result = yc.tune(
        oms, {"own": STICK}, METRICS, parameters={"own": {"rule.rate": (0.01, 0.5)}}, targets=targets, **SIZE
    )
    table = result.table().set_index("target")
    for name in ("p50", "p70"):
        near = {str(x): changed(STICK, {"rule.rate": table.value[name] + x}) for x in (0, 0.001)}
        at, beyond = (
            yc.evaluate(oms, near, {name: targets[name]}, **SIZE).scores().value.sel(om="weighted").squeeze()
        )
        assert at == approx(table.achieved[name])
        assert at + 1e-12 >= targets[name]["at_least"] > beyond
    assert np.isnan(table.value["never"])
    assert not result.converged
    assert (result.confirmation().value != table.achieved[:2].to_numpy()).any()
    assert yc.load(result.save(tmp_path)).table().equals(result.table())
    assert list(pd.read_csv(tmp_path / "tuning.csv")) == [
        "procedure",
        "target",
        "parameter",
        "value",
        "achieved",
    ]


def test_tuning_finds_a_value_between_two_ends_that_miss_different_objectives():
    def margins(x):
        tried.append(x)
        return np.array([0.3 - x, x - 0.2])

    tried = []
    assert search._bracketed(margins, tried, 1e-4) == (approx(0.3, abs=2e-4), "met")


@pytest.fixture(scope="module")
def bench(oms):
    plan = runner.Plan(
        procedures={"own": STICK},
        metrics=METRICS | {"target": ABOVE | {"at_least": 0.6}},
        years=20,
        replicates=200,
    )
    return Bench(list(runner.prepare(oms, plan).values())[:2], list(plan.metrics.values()), "weighted")


def test_tuning_finds_a_dip_in_a_limit_that_both_ends_miss():
    tried = []

    def margins(x):
        tried.append(x)
        return np.array([0.35 - x, 0.1 - abs(x - 0.3)])

    assert search._bracketed(margins, tried, 1e-4) == (approx(0.35, abs=2e-4), "met")


def test_gradients_through_the_loop_match_differences(bench):
    slopes = np.array(bench.trial_with_slopes(STICK, RANGES).slopes[1]).mean(axis=(1, 2))
    for at, (path, value) in enumerate({"rule.rate": 0.15, "rule.upper": 400}.items()):
        step = 1e-5 * np.ptp(RANGES[path])
        up, down = (bench.trial(changed(STICK, {path: value + x})).values[1] for x in (step, -step))
        assert_allclose(slopes[:, at], (up - down) / 2e-5, rtol=2e-3)


def test_gradients_do_as_well_as_a_fine_grid(oms, bench):
    options = {
        "parameters": {"own": RANGES},
        "targets": {"target": ABOVE | {"at_least": 0.6}},
        "limits": "safe",
    }
    (tuned,) = yc.tune(oms, {"own": STICK}, METRICS, maximise="catch", **options, **SIZE).searches

    def catch(point):
        values, margins = bench.together(bench.trial(changed(STICK, dict(zip(RANGES, point, strict=True)))))
        return values[1] * (margins[[0, 3]] >= -1e-12).all()

    best = max(
        catch((rate, upper)) for rate in np.linspace(0.05, 0.5, 19) for upper in np.linspace(200, 900, 8)
    )
    assert tuned.status == "met"
    assert catch(tuned.values.values()) > 0.995 * best


def test_advice_is_the_loops_tac_on_the_same_data(oms):
    om, procedure = oms["base"], STICK.update(data_lag=2, max_increase=0.05)
    data = run(om, procedure).isel(replicate=0)
    index = {name: data["index"].sel(survey=name).to_series().loc[:2028].dropna() for name in ("odd", "even")}
    with pytest.raises(yc.InputError, match="depends on that of 2029"):
        yc.advise(om, procedure, index)
    advice = yc.advise(om, procedure, index, last_tac=data.tac.sel(year=2029).item())
    assert (advice.year, advice.estimate, advice.tac) == approx(
        (2030, data.estimate.sel(year=2030).item(), data.tac.sel(year=2030).item())
    )
    with pytest.raises(yc.InputError, match="give it in their unit"):
        yc.advise(om, procedure, {"odd": index["odd"] * 1000}, last_tac=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steepness": 0.7}, "exactly one of steepness and f_msy"),
        ({"f_msy": 4}, "beyond the peak"),
        ({"depletion": 1.2}, "can't be reached"),
        ({"maturity": [0, 1]}, "2 values for 12 ages"),
        ({"effort": {"1991-2000": 1}}, "2001-2020 has neither effort nor catch"),
    ],
)
def test_bad_life_histories(changes, message):
    with pytest.raises(yc.InputError, match=message):
        om_of(**changes)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rule.rat": (0, 1)}, "did you mean 'rate'"),
        ({"interval": (1, 3)}, "can't be tuned"),
        ({"rule.rate": (0.5, 2)}, "at rule.rate = 2"),
        (RANGES, "add maximise"),
    ],
)
def test_bad_tunings(oms, parameters, message):
    with pytest.raises(yc.InputError, match=message):
        yc.tune(
            oms, {"own": STICK}, parameters={"own": parameters}, targets={"own": ABOVE | {"at_least": 0.5}}
        )
