import numpy as np
import pandas as pd
import pytest
import simulated_reduction as plain
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import norm

import yearclass as yc
from yearclass.assessment.advice.change_points import change_point
from yearclass.assessment.penalised import estimation
from yearclass.om import open_loop

CLOSED = {"none": {"rule": {"kind": "constant", "tac": 0}}}


@pytest.fixture(scope="module")
def made():
    return plain.stock()


@pytest.fixture(scope="module")
def fit(made):
    return yc.fit(made[0], yc.CatchAtAge(**plain.MODEL))


def test_the_truth_is_recovered(made, fit):
    assert fit.converged
    table = fit.summary().set_index("parameter").loc[list(plain.TRUTH)]
    assert (np.abs(table.estimate - list(plain.TRUTH.values())) < 3 * table.se).all()
    assert_allclose(fit.timeseries().query("quantity == 'ssb'").estimate, made[1]["ssb"], rtol=0.2)


def test_the_objective_matches_plain_numpy(fit):
    history, stock = plain.past(fit.coef().to_dict()), fit.stock

    def multinomial(table, expected, weight):
        table = table.fillna(0).to_numpy()
        size, used = table.sum(axis=1, keepdims=True), table.sum(axis=1) > 0
        shares = expected[used] / expected[used].sum(axis=1, keepdims=True)
        return -weight * (np.minimum(size[used], 150) * table[used] / size[used] * np.log(shares)).sum()

    def index(name):
        logs = np.log(stock.surveys[name].index["all"] / history[name]).dropna()
        return -norm.logpdf(logs, logs.mean(), 0.1).sum()

    expected = {
        "total catch": -norm.logpdf(
            np.log(history["before"] / stock.fleets["trawl"].equilibrium_catch), 0, 0.01
        ),
        "ages trawl": multinomial(stock.fleets["trawl"].numbers, history["caught"][:, 0], 0.5),
        "ages net": 0,
        "ages acoustic": multinomial(stock.surveys["acoustic"].numbers, history["surveyed"], 0.5),
        "lengths net": multinomial(stock.fleets["net"].lengths, history["lengths"], 0.8),
        "survey acoustic": index("acoustic"),
        "survey larvae": 2 * index("larvae"),
        "recruitment": -norm.logpdf(np.log(history["multiple"][:18]), -(plain.SD**2) / 2, plain.SD).sum(),
        "priors and penalties": 0,
    }
    assert fit.engine.components(fit.estimate) == approx(expected, rel=1e-6, abs=1e-6)
    assert_allclose(fit.described.predicted.catch, plain.CATCH, rtol=1e-10)
    assert history["multiple"][18:] == approx(1)


def test_the_hessian_through_the_solved_f_matches_differences(fit):
    design, theta = fit.design, fit.estimate.theta + 0.02
    direction = np.random.default_rng(1).normal(size=len(theta))
    arguments = (design.data, design.controls)
    (high, up), (low, down) = (
        estimation.evaluate(design.structure, theta + s * direction, *arguments) for s in (1e-6, -1e-6)
    )
    assert_allclose((high - low) / 2e-6, (up + down) / 2 @ direction, rtol=1e-5)
    curvature = np.asarray(estimation.curvature(design.structure, theta, *arguments))
    assert_allclose(curvature @ direction, (up - down) / 2e-6, rtol=1e-5, atol=1e-4)


def test_dynamic_unfished_ssb_matches_plain_numpy(fit):
    p = fit.coef().to_dict()
    numbers, expected = plain.steady(p, plain.M), []
    ssb, rest = numbers @ (plain.WEIGHT[0] * plain.MATURITY), numbers[1:]
    for multiple, weight in zip(plain.past(p)["multiple"], plain.WEIGHT, strict=True):
        numbers = np.r_[plain.curve(p)(ssb) * multiple, rest]
        ssb, rest = numbers @ (weight * plain.MATURITY), plain.older(numbers, plain.M)
        expected.append(ssb)
    assert_allclose(yc.productivity(fit).dynamic().ssb_unfished_dynamic, expected, rtol=1e-7)
    om = yc.condition(fit)
    start, noise = om.start(None, np.arange(2)), om.noise(1, np.arange(2), 80)
    dynamic = open_loop.dynamic_unfished(om, start, noise)
    assert_allclose(dynamic[0, :20], expected, rtol=1e-7)


def test_a_closed_stock_forgets_its_fishing(fit):
    om = yc.condition(fit, recruitment={"level": "residuals", "sd": "residuals"})
    metric = {"kind": "mean", "relative_to": "ssb_unfished_dynamic", "years": 70}
    data = yc.evaluate(om, CLOSED, {"ratio": metric}, years=70, replicates=2).data
    ratio = (data.ssb / data.ssb_unfished_dynamic).squeeze()
    assert (ratio[:, 0] < 0.8).all()
    assert_allclose(ratio[:, -1], 1, rtol=1e-4)


def test_replicates_supply_the_catch_and_redraw_the_last_recruits(fit):
    om = yc.condition(fit, recruitment={"autocorrelation": 0})
    start = om.start(1, np.arange(300))
    assert_allclose(start.past.catch, np.broadcast_to(plain.CATCH, start.past.catch.shape), rtol=1e-6)
    assert start.population.deviation.std() == approx(plain.SD, rel=0.15)


def test_options_survive_saving_peeling_and_simulating(fit, tmp_path):
    fit.save(tmp_path)
    again = yc.load(tmp_path)
    assert again.model == fit.model
    assert again.residuals().equals(fit.residuals())
    assert "lengths sampled by net" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert yc.diagnostics.retro(fit, 3).peels.converged.all()
    residuals = np.concatenate(
        [
            fit.update(simulated).residuals().query("scale == 'share at age' and predicted > 0.05").residual
            for simulated in fit.simulate(3)
        ]
    )
    assert residuals.std() == approx(0.9, abs=0.15)


def test_a_catch_beyond_the_stock_is_reported(fit):
    capped = fit.update(max_f=0.2)
    short = fit.stock.years[(capped.described.predicted.catch < plain.CATCH * (1 - 1e-6)).any(axis=1)]
    assert len(short)
    assert any("too small for the catch" in text for text in capped.engine.warnings(capped.estimate))


def test_a_fit_that_did_not_converge_runs_only_if_allowed_and_is_flagged(fit, tmp_path):
    failed = yc.Fit(fit.design, fit.estimate, fit.verdict._replace(converged=False))
    with pytest.raises(yc.ConvergenceError):
        yc.condition(failed)
    oms = {"good": yc.condition(fit), "bad": yc.condition(failed, allow_unconverged=True)}
    metrics = {"safe": {"kind": "probability_above", "each_year": True, "at_least": 0.5}}
    result = yc.evaluate(oms, CLOSED, metrics, years=70, replicates=2)
    result.save(tmp_path)
    for table in result.named_tables().values():
        assert (table.converged == (table.om == "good")).all()
    assert "bad (not converged)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_change_point_is_the_split_with_the_least_error():
    for values in np.random.default_rng(2).lognormal(size=(20, 15)):
        errors = {
            size: values[:size].var() * size + values[size:].var() * (15 - size) for size in range(2, 14)
        }
        split = change_point(pd.Series(values, range(2001, 2016)))
        assert split["year"] == 2000 + min(errors, key=errors.get)
        assert split["explained"] == approx(1 - min(errors.values()) / (15 * values.var()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catch_sd": 0.2}, 'no effect unless catch = "lognormal"'),
        ({"deviation_years": "1990-2010"}, "outside the data"),
        ({"surveys": {"larvae": {"selectivity": "trawl"}}}, "an index of spawners has none"),
        ({"surveys": {"acoustic": {"selectivity": "trall"}}}, "did you mean 'trawl'"),
        ({"fleets": {"net": {"selectivity": {"at_50": 3}}}}, "takes at_50, at_95"),
        (
            {
                "fleets": {"net": {"selectivity": {"at_50": 3, "at_95": 4}}},
                "parameters": {"a50_net": {"fixed": 2}},
            },
            "sets too",
        ),
    ],
)
def test_bad_options(made, options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.fit(made[0], yc.CatchAtAge(**plain.MODEL | options))


def test_it_is_refused_as_the_loops_assessment(fit):
    procedure = {
        "estimator": {"kind": "assessment"},
        "rule": {"kind": "escapement", "rate": 0.1, "cutoff": 0},
    }
    with pytest.raises(yc.InputError, match="can't be refitted in the loop"):
        yc.evaluate(yc.condition(fit), {"own": procedure})
