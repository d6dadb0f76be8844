import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import yearclass as yc
from yearclass import cli


def by_hand(fit, f_by_year):
    """Numbers, catch and SSB from 2025 on, with the example's M of 0.3 and spawning time of 0.45."""
    stock, p, last = fit.stock, fit.summary().set_index("parameter").value, fit.at_age().query("year == 2024")
    n, f, selectivity = last.numbers.to_numpy(), last.f.to_numpy(), last.f.to_numpy() / last.f.max()
    maturity, weight, catch_weight = stock.maturity.iloc[-1], stock.weight, stock.fleets["fishery"].weight
    ssb, rows = (n * np.exp(-0.45 * (f + 0.3)) * maturity * weight.iloc[-1]).sum(), []
    for level in f_by_year:
        left = n * np.exp(-f - 0.3)
        n = np.array([p.log_alpha * ssb / (1 + p.log_beta * ssb), *left[:-2], left[-2:].sum()])
        f = level * selectivity
        ssb = (n * np.exp(-0.45 * (f + 0.3)) * maturity * weight.tail().mean()).sum()
        rows.append((n, (n * f / (f + 0.3) * (1 - np.exp(-f - 0.3)) * catch_weight.tail().mean()).sum(), ssb))
    return pd.DataFrame(rows, columns=["numbers", "catch", "ssb"])


def test_without_noise_it_matches_a_projection_by_hand(example_fit):
    options = {"f": [0, 0.3], "f_multiplier": 0.5, "catch": 9000, "ssb": 45_000, "interim": {"catch": 8000}}
    result = yc.forecast(example_fit, noise=False, recruitment={"autocorrelation": 0}, **options)
    interim = brentq(lambda f: by_hand(example_fit, [f]).catch[0] - 8000, 0, 3, xtol=1e-12)
    advice, last_f = result.advice(), example_fit.at_age().f.iloc[-1]
    assert advice.year.tolist() == [2026] * 5
    assert advice.f[:3].tolist() == pytest.approx([0, 0.3, 0.5 * last_f])
    assert (advice.catch[0], advice.catch[3], advice.next_ssb[4]) == pytest.approx((0, 9000, 45_000))
    for row in advice.drop(3).itertuples():
        hand = by_hand(example_fit, [interim, row.f, row.f])
        expected = (hand.catch[1], hand.ssb[1], hand.ssb[2], hand.ssb[2] / hand.ssb[1] - 1)
        assert (row.catch, row.ssb, row.next_ssb, row.ssb_change) == pytest.approx(expected, rel=1e-7)
        at_age = result.at_age().query("option == @row.option and year > 2024")
        np.testing.assert_allclose(at_age.numbers, np.concatenate(hand.numbers), rtol=1e-7)


def test_options_share_their_futures_and_risk_rises_with_f(example_fit):
    both = yc.forecast(example_fit, f=[0, 0.5, 1.5], ssb="limit").advice()
    assert both.p_below_limit[0] < both.p_below_limit[1] < both.p_below_limit[2]
    assert both.p_below_limit[3] == pytest.approx(0.5, abs=0.001)
    given_limit = yc.forecast(example_fit, f=0.5, limit=both.next_ssb_low[1]).advice()
    assert given_limit.p_below_limit[0] == pytest.approx(0.05)
    pd.testing.assert_frame_equal(yc.forecast(example_fit, f=0).advice(), both[:1])


def test_what_cannot_be_reached_is_said(example_fit):
    result = yc.forecast(example_fit, catch=1e7, ssb=1e7)
    assert result.advice().f.tolist() == pytest.approx([3, 0])
    run = result.runs["Catch = 10,000,000"]
    np.testing.assert_allclose((run["catch"] + run["shortfall"])[:, 2], 1e7)
    assert "can't be taken in 2026 in 100.0%" in result.notes[0]
    assert "out of reach in 2027" in result.notes[-1]


def test_the_command_writes_the_advice_beside_the_fit(example_fit, tmp_path, capsys):
    example_fit.save(tmp_path, report=False)

    def run(*options):
        with pytest.raises(SystemExit) as stop:
            cli.main(["forecast", str(tmp_path), *options])
        return stop.value.code

    assert run("--f", "0", "--f", "f_msy", "--catch", "5000", "--interim", "f=0.4") == 0
    expected = yc.forecast(example_fit, f=[0, "f_msy"], catch=5000, interim={"f": 0.4}).advice()
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "forecast" / "advice.csv"), expected, check_dtype=False
    )
    assert "F = FMSY" in (tmp_path / "forecast" / "report.html").read_text(encoding="utf-8")
    for options in (["--f", "-1"], ["--f", "fmsy"], ["--interim", "ssb=3"], ["--out", str(tmp_path)]):
        capsys.readouterr()
        assert run(*options) == 2
        assert capsys.readouterr().err.count("\n") == 1


def test_a_closure_goes_on_into_a_survey_year_and_its_weights_are_not_averaged(example_fit):
    stock, fleet = example_fit.stock, example_fit.stock.fleets["fishery"]
    tables = {name: getattr(fleet, name).copy() for name in ("numbers", "weight", "lower", "upper")}
    for name, table in tables.items():
        table.loc[2023], table.loc[2024] = 0, 0 if name == "weight" else np.nan
    fit = example_fit.update(stock.update(fleets={"fishery": fleet.update(**tables)}))
    assert fit.timeseries().query("quantity == 'catch' and year > 2022").estimate.tolist() == [0, 0]
    result = yc.forecast(fit, f=0.3, f_multiplier=1, noise=False)
    caught = result.at_age().query("option == 'F = 0.3' and year == 2025").catch.to_numpy()
    weight = fleet.weight.loc[[2020, 2021, 2022, 2022, 2022]].mean()
    assert result.advice().catch.tolist() == pytest.approx([caught @ weight, 0])


def test_recruitment_years_that_would_have_no_effect_are_refused(example_fit):
    with pytest.raises(yc.InputError, match='set curve = "mean"'):
        yc.forecast(example_fit, recruitment={"years": "2000-2010", "autocorrelation": 0})
