"""The penalised model, on a simulated stock."""

import json

import numpy as np
import pandas as pd
import pytest
import simulated_iscam as simulated
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from scipy.interpolate import CubicSpline
from simulated_iscam import AGES, MATURITY, WEIGHT, YEARS

import yearclass as yc
from yearclass.assessment.penalised import compositions


@pytest.fixture
def fit(penalised_fit):
    return penalised_fit


def series(fit, quantity, group=""):
    return fit.timeseries().query("quantity == @quantity and group == @group").set_index("year")


def plain_objective(p):
    """The equations of docs/catch-at-age.md, for the simulated files. Gives SSB and B0 too."""

    def normal(x, sd):
        return -stats.norm.logpdf(x, 0, sd).sum()

    (_, catch, index, counts), n = simulated.simulate(), len(YEARS)
    nodes, first, later = (p.filter(regex=key).to_numpy() for key in ("M_node", "n_age", r"deviation_\d"))
    changes = CubicSpline(np.linspace(0, 1, 5), nodes, bc_type="clamped")(np.arange(n - 1) / (n - 1))
    m = np.exp(p.log_M + np.append(0, changes.cumsum()))
    log_f = np.array([[p.get(f"log_F_gear{gear}_{year}", -np.inf) for gear in (1, 2)] for year in YEARS])
    half, width = (np.exp(p.filter(like=key).to_numpy())[:, None] for key in ("a50", "width"))
    older = np.exp(p.log_first_recruitment + first - m[0] * np.arange(1, len(AGES)))
    older[-1] /= 1 - np.exp(-m[0])
    recruits, selectivity = np.exp(p.log_mean_recruitment + later), 1 / (1 + np.exp((half - AGES) / width))
    _, _, ssb, caught = simulated.population(older, recruits, m, np.exp(log_f), selectivity)
    rows = np.isfinite(log_f)
    total = normal(np.log((catch + 1e-8) / (caught @ WEIGHT + 1e-8))[rows], 0.05)
    sigma, tau = np.sqrt(np.array([p.survey_share, 1 - p.survey_share]) / p.precision)
    weights, logs = 1.0 + (YEARS > 2000), np.log(index / ssb)
    log_q = np.average(logs, weights=weights)
    total += normal(logs - log_q, sigma * weights.mean() / weights) + normal(log_q, 0.05)
    for gear in (0, 1):
        errors = []
        for seen, expected in zip(counts[:, gear], caught[:, gear], strict=True):
            if seen.any():
                starts = np.append(0, np.flatnonzero(seen / seen.sum() > 0.02)[:-1] + 1)
                ratios = np.log(np.add.reduceat(seen, starts) / np.add.reduceat(expected, starts))
                errors.append(ratios - ratios.mean())
        freedom = sum(len(year_errors) - 1 for year_errors in errors)
        total += freedom * np.log((np.concatenate(errors) ** 2).sum() / freedom)
    alive = np.exp(-m.mean() * np.arange(1, len(AGES) + 1))
    alive[-1] /= 1 - np.exp(-m.mean())
    r0, kappa = np.exp(p.log_R0), 4 * p.steepness / (1 - p.steepness)
    b0 = r0 * alive @ (MATURITY * WEIGHT)
    total += normal(
        np.log(recruits[2:] * (b0 + (kappa - 1) * ssb[:-2]) / (kappa * r0 * ssb[:-2])) + tau**2 / 2, tau
    )
    total += normal(log_f[rows].mean() - np.log(0.2), 2) + normal(np.append(first, later), 2)
    total += 1e5 * (first.mean() ** 2 + later.mean() ** 2) + normal(np.diff(changes), 0.1) + nodes @ nodes / 2
    total += normal(p.log_M + 0.9, 0.4) - 3 * np.log(20) - stats.gamma.logpdf(p.precision, 10, scale=1 / 3)
    total -= stats.beta.logpdf((p.steepness - 0.2) / 0.8, 10, 4.9)
    return total - stats.beta.logpdf((p.survey_share - 0.001) / 0.998, 4, 16), ssb, b0


def test_the_fit_is_the_minimum_of_the_equations_written_plainly(fit):
    objective, ssb, b0 = plain_objective(fit.coef())
    assert fit.converged
    assert fit.objective == approx(objective, abs=1e-6)
    assert_allclose(series(fit, "ssb").estimate, ssb, rtol=1e-8)
    assert fit.reference_points().ssb_unfished == approx(b0)
    # A tenth of a standard error along a column of the covariance raises the objective by 0.005.
    for name in ("log_R0", "log_M", "steepness", "log_a50_gear2"):
        step = 0.1 * fit.vcov()[name] / np.sqrt(fit.vcov()[name][name])
        rises = [plain_objective(fit.coef() + sign * step)[0] - objective for sign in (1, -1)]
        assert rises == approx([0.005, 0.005], rel=0.15), name


def test_the_truth_is_recovered(fit):
    ssb, truth = series(fit, "ssb"), simulated.simulate()[0]
    assert np.abs(np.log(ssb.estimate / truth)).mean() < 0.1
    assert_allclose(series(fit, "m").estimate[5:-5], simulated.M[5:-5], rtol=0.25)
    assert_allclose(np.exp(fit.coef().filter(like="a50")), simulated.OGIVES[:, 0], rtol=0.05)


def test_fleets_add_up_and_a_closure_has_no_catch(fit):
    first, second = (series(fit, "catch", name).estimate for name in fit.stock.fleets)
    assert_allclose(first + second, series(fit, "catch").estimate, rtol=1e-8)
    assert second[[1991, simulated.CLOSED]].tolist() == [0, 0]


def test_pooling_joins_the_next_older_anchor_or_else_the_oldest():
    pooled = compositions.pooled(np.array([1.0, 40, 2, 55, 1, 1]), 0.02)
    assert np.exp(pooled.log_shares[pooled.used]) == approx([0.41, 0.59])
    assert not compositions.pooled(np.array([0.0, 99, 1]), 0.02).used.any()


@given(st.lists(st.integers(0, 100), min_size=3, max_size=9), st.floats(0, 0.2))
def test_pooling_puts_every_age_in_one_bin(counts, threshold):
    pooled = compositions.pooled(np.array(counts, float), threshold)
    assert (pooled.members.sum(axis=0) == pooled.used.any()).all()
    assert np.exp(pooled.log_shares[pooled.used]).sum() == approx(1.0 * pooled.used.any())


def test_a_saved_fit_opens_whole_and_has_no_aic(fit, tmp_path):
    back = yc.load(fit.save(tmp_path))
    assert back.model == fit.model
    pd.testing.assert_frame_equal(back.timeseries(), fit.timeseries())
    assert json.loads((tmp_path / "summary.json").read_text())["aic"] is None
    assert "steepness" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_peel_equals_a_fit_to_the_shorter_data(fit):
    short = fit.update(fit.stock.update(last_year=2018))
    peel = yc.diagnostics.retro(fit, peels=2).retrospective.query("last_year == 2018 and quantity == 'ssb'")
    assert_allclose(peel.estimate, series(short, "ssb").estimate, rtol=1e-5)


def test_the_diagnostics_run_and_report(fit, tmp_path):
    result = yc.diagnose(fit, peels=3, jitters=3, simulations=4)
    assert result.jitter.same_optimum.all()
    assert result.standardised.residual.std() == approx(0.85, abs=0.2)
    assert result.self_test_runs.converged.all()
    assert (result.save(tmp_path) / "diagnostics.html").stat().st_size > 1e4


def test_a_forecast_takes_its_catch_from_all_fleets(fit):
    advice = yc.forecast(fit, f=0, catch=8, replicates=200).advice()
    assert advice.catch.tolist() == approx([0, 8])
    assert advice.next_ssb.iloc[0] > advice.next_ssb.iloc[1]


def test_the_defaults_fit_a_stock_that_is_not_from_iscam(example):
    truth = pd.read_csv(yc.example("simulated_truth.csv"), comment="#", index_col="year")
    (fleet,) = example.stock.fleets.values()
    with pytest.raises(yc.InputError, match="has bounds, which only the state-space model takes"):
        yc.fit(example.stock, yc.CatchAtAge())
    stock = example.stock.update(fleets={"all": fleet.update(total=truth.catch, lower=None, upper=None)})
    fit = yc.fit(stock, yc.CatchAtAge())
    assert fit.converged
    assert np.abs(np.log(series(fit, "ssb").estimate / truth.ssb)).mean() < 0.2
    assert any("sd_recruit is fixed" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surveys": {"gear4": {}}}, "no survey 'gear4'"),
        ({"natural_mortality": {"kind": "spline", "nodes": 40}}, "40 is too many"),
        ({"catch_offset": 0}, "fitted_zeros need a catch_offset"),
        ({"parameters": {"log_R0": {"prior": {"beta": [2, 2]}}}}, "takes no beta"),
    ],
)
def test_refusals(fit, options, message):
    with pytest.raises(yc.InputError, match=message):
        fit.update(**options)
