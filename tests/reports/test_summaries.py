"""The summaries, the figures behind them, rounding, and `yearclass report`."""

import re
import shutil
from html import unescape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies
from matplotlib import pyplot
from paths import ROOT

import yearclass as yc
from yearclass.mse.performance import bands, scorecards
from yearclass.plots import overview, rendering
from yearclass.reports import status_summary
from yearclass.reports.fit_report import fit_page
from yearclass.reports.mse_report import mse_page
from yearclass.runtime.formatting import rounded, with_interval
from yearclass.storage import diagnostics_files

SAVED = ROOT / "tests" / "saved" / "1"


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    monkeypatch.setattr(rendering, "file", lambda draw, kind: kind.encode())
    yield
    pyplot.close("all")


def summary_of(page):
    return unescape(re.sub("<.*?>", " ", page.html().split("<body>")[1].split("<nav")[0]))


def test_rounding_follows_the_interval():
    assert with_interval(43421, 35012, 53890) == ("43,400", "35,000 to 53,900")
    assert with_interval(43421, 21012, 89890) == ("43,000", "21,000 to 90,000")
    assert with_interval(0.36249, 0.36249, 0.36249) == ("0.362", "")
    assert scorecards.written(0.7496, 0.75, True) == "0.7496"


@given(strategies.floats(1e-3, 1e9), strategies.floats(1e-6, 1e12))
def test_rounding_keeps_two_digits_at_least(value, spread):
    assert float(rounded(value, spread).replace(",", "")) == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize(
    ("ratios", "zone"),
    [((1, 0.5), "Critical"), ((1.1, 0.9), "Cautious"), ((3, 1.1), "Healthy"), ((2, np.nan), "")],
)
def test_zones(ratios, zone):
    assert status_summary.zone(*ratios) == zone


def test_the_summary_of_a_fit(example_fit):
    points, status = example_fit.reference_points(), example_fit.status().set_index("reference")
    page = fit_page(example_fit, points, {})
    assert points["ssb_over_limit"] < 1 and "in the critical zone" in summary_of(page)
    assert f"was {points['ssb_over_limit']:.2f} times the limit" in summary_of(page)
    assert page.tables[0].rows[0][0].text == f"{1 - status.p_above['limit']:.0%}"


def test_the_summary_of_an_mse(example_evaluation):
    data = example_evaluation.data.copy(deep=True)
    data.value.loc[{"metric": ["p_above_limit_5y", "p_above_upper_15y"]}] = 0.9
    data.value.loc[{"metric": "tac_variation"}] = 0.1
    data.value.loc["higher_m", ["trend", "constant"], "p_above_limit_5y"] = 0.7
    data.value.loc["more_unreported", "ramp", "p_above_limit_5y"] = 0.1
    data.weighted_value.loc[{"metric": "median_catch"}] = [0, 10000, 9000, 8000, 7000]
    text = summary_of(mse_page(yc.Evaluation(data)))
    passing = re.search(r"3 of the 5 procedures meet every objective: (.*?)\.", text)[1]
    assert set(passing.split("; ")) == {"Closure", "Ramp", "Ramp with a floor"}
    assert (
        "Ramp has the highest catch, 8,000 t a year. That is 20% less than the 10,000 t of Constant TAC"
        in text
    )
    assert (
        "Constant TAC, meets 2 of the 3" in text
        and "robustness trial, an objective is missed by: Ramp." in text
    )
    data.value.loc["base", :, "p_above_upper_15y"] = 0.1
    assert "Objectives that no procedure meets: 2." in summary_of(mse_page(yc.Evaluation(data)))


def test_the_status_sheet_agrees_with_the_table(example_evaluation):
    (sheet,) = (table for table in mse_page(example_evaluation).tables if table.columns[0] == "Status")
    shown = {row[0].text: row[1].text for row in sheet.rows}
    status = example_evaluation.stock_status().set_index("om").loc["weighted"]
    assert float(shown["SSB / LRP"]) == pytest.approx(status.ssb_over_limit, abs=0.011)
    assert shown["P(SSB > LRP)"] == f"{1 - status.p_below_limit:.0%}"
    assert shown["Median TAC of the next year (t)"] == "12,000"


def test_pooling_follows_the_weights():
    values = np.array([np.zeros(100), np.ones(100)])
    assert list(bands.pooled_quantiles(values, np.array([0.8, 0.2]), (0.5, 0.79, 0.81))) == [0, 0, 1]


def test_envelopes_of_ratios(example_evaluation):
    run = example_evaluation.data.sel(om="base", procedure="constant")
    unfished = run.reference_points.sel(reference="ssb_unfished")
    for kind, values in {"depletion": run.ssb / unfished, "harvest_rate": run.removals / run.ssb}.items():
        (line,) = (one for one in example_evaluation.plot(kind).axes[1].lines if one.get_label() == "Median")
        np.testing.assert_allclose(line.get_ydata(), values.median("replicate"))


def test_control_points_are_levels_of_the_index(example, example_evaluation):
    level = np.exp(np.log(example.stock.surveys["eggs"].index["all"].loc[1988:2000]).mean())
    _, lower, upper = example_evaluation.plot("control_points").axes[0].lines
    assert [lower.get_ydata()[0], upper.get_ydata()[0]] == pytest.approx([0.15 * level, level])


def test_age_at_maturity(example):
    stock = example.stock.update(maturity=0 * example.stock.maturity + [0, 0.2, 0.6, 1, 1, 1, 1, 1])
    assert overview.age_at_maturity(stock, 0.5).iloc[0] == pytest.approx(2.75)


@pytest.mark.filterwarnings("error::yearclass.languages.current.UntranslatedWarning")
def test_redrawing_results_of_format_1(run, tmp_path):
    (tmp_path / "old").mkdir()
    saved = shutil.copy(SAVED / "areas.nc", tmp_path / "old" / "mse.nc")
    before = saved.read_bytes()
    assert run(f"report ../old --language fr --figures png --tables --beside {SAVED / 'mse.nc'}")[0] == 0
    html, parts = (tmp_path / "old" / "report.html").read_text("utf-8"), tmp_path / "old" / "for-documents-fr"
    assert saved.read_bytes() == before and "Sommaire" in html
    assert len(list(parts.glob("*.png"))) == html.count("<img")
    assert len(list(parts.glob("*table*.csv"))) == html.count("<b>Tableau")
    assert pd.read_csv(parts / "report-table-01.csv", sep=";").columns[0] == "Procédure"
    status, _, error = run(f"report ../old --beside {SAVED / 'fit.nc'}")
    assert status == 2 and "holds no MSE" in error


def test_redrawing_a_fit_with_its_diagnostics_gives_the_same_pages(run, example_fit, tmp_path):
    folder = example_fit.save(tmp_path / "fit")
    diagnostics = yc.diagnose(example_fit, only="residuals")
    diagnostics.save(folder)
    for name, table in diagnostics_files.read(folder, example_fit).tables.items():
        pd.testing.assert_frame_equal(table, diagnostics.tables[name].reset_index(drop=True))
    assert run(f"report ../fit --out again --beside {SAVED / 'fit.nc'}")[0] == 0
    again = tmp_path / "stock" / "again"
    for name in ("report.html", "diagnostics.html"):
        assert (again / name).read_text("utf-8") == (folder / name).read_text("utf-8")
    assert f"{example_fit.aic():.1f}" in (again / "comparison.html").read_text("utf-8")
