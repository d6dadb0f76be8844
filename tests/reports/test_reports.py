import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import yearclass as yc
from yearclass.assessment.estimation.verdict import Verdict
from yearclass.assessment.state_space.design import design
from yearclass.plots import fit_figures, labels, rendering
from yearclass.reports.fit_report import fit_page
from yearclass.reports.mse_report import mse_page
from yearclass.reports.page import Cell, Page
from yearclass.runtime.formatting import digits

AWKWARD = "<script>$x^$"
PROVENANCE = {"versions": {"yearclass": "9.9"}, "seed": 7, "input_hashes": {"cn.dat": "abc123"}}


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are drawn, but not laid out and written, which takes most of the time."""
    monkeypatch.setattr(rendering, "file", lambda draw, kind: rendering.draw_on(Figure(), draw) or b"")


def table(html, caption):
    """The cells of the table with this caption, as text."""
    body = re.search(f"</b> {re.escape(caption)}.*?</table>", html, re.S)[0].replace("<small>", " | ")
    rows = [
        re.findall("<t[dh][ >].*?</t[dh]>", row, re.S) for row in re.findall("<tr>(.*?)</tr>", body, re.S)
    ]
    head, *rest = ([unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in rows)
    return pd.DataFrame(rest, columns=head).set_index(head[0])


def assert_self_contained(html):
    assert "<script" not in html and "url(" not in html and "http" not in re.sub('"data:.*?"', "", html)
    for target in re.findall('(?:src|href)="(.*?)"', html):
        if target != "data:,":  # the empty icon
            assert target.startswith("data:image/") or f'id="{target.removeprefix("#")}"' in html


def test_a_page_escapes_everything():
    page = Page(AWKWARD, AWKWARD)
    page.notice(AWKWARD)
    page.section(AWKWARD)
    page.text(AWKWARD)
    page.notes([AWKWARD])
    page.table(pd.DataFrame({f"a_{AWKWARD}": [AWKWARD, Cell(AWKWARD, AWKWARD)]}), AWKWARD, folded=AWKWARD)
    page.figure(lambda figure: figure.subplots().set_title(AWKWARD), f'"{AWKWARD}')
    page.figure(None, "left out")
    page.section("A second section brings the list of contents")
    html = page.html()
    assert_self_contained(html)
    assert html.count("&lt;script&gt;$x^$") == 16
    assert "left out" not in html


def test_tables_have_sensible_digits():
    page = Page("Digits")
    page.table(pd.DataFrame({"year": [2020, 2021], "x": [12345.678, np.nan], "y": [0.123456, 2.0]}), "Values")
    assert table(page.html(), "Values").to_dict("index") == {
        "2020": {"x": "12,300", "y": "0.123"},
        "2021": {"x": "-", "y": "2.00"},
    }


def test_the_fit_report(example_fit):
    points = example_fit.reference_points()
    html = fit_page(example_fit, points, PROVENANCE).html()
    assert_self_contained(html)
    assert html.count("<img") == len(fit_figures.figures(example_fit))
    shown = (
        table(html, "Reference points")
        .Value.str.replace(",", "")
        .str.extract(r"^(\S+)(?: \| (\S+) to (\S+))?$")
    )
    shown = shown.replace("-", np.nan).astype(float).set_axis(points.index)
    np.testing.assert_allclose(shown[0], points, rtol=0.05)
    limit = example_fit.reference_intervals().set_index("reference").loc["limit"]
    assert list(shown.loc["limit"]) == [round(value, -2) for value in limit[["estimate", "low", "high"]]]
    assert list(table(html, "The estimate and SE").SE) == list(example_fit.summary().se.map(digits))
    last = example_fit.timeseries().query("quantity == 'ssb'").iloc[-1]
    expected = "{:,.0f} | {:,.0f} to {:,.0f}".format(
        *(round(x, -2) for x in last[["estimate", "low", "high"]])
    )
    assert table(html, "All years").loc[str(last.year), "SSB at spawning (t)"] == expected
    assert "abc123" in html and "Seed 7" in html


def test_a_failed_fit_with_a_closure_and_no_reference_points(example_fit, unrendered, monkeypatch):
    stock = example_fit.stock
    ((name, fleet),) = stock.fleets.items()
    fished = pd.Series(stock.years != stock.years[-3], stock.years)
    closed = fleet.update(
        numbers=fleet.numbers.mul(fished, axis=0), lower=fleet.lower * fished, upper=fleet.upper * fished
    )
    laid_out = design(stock.update(name=AWKWARD, fleets={name: closed}), example_fit.model)
    failed = replace(example_fit, design=laid_out, verdict=Verdict(False, "it stopped"))
    points = example_fit.reference_points() * np.nan
    monkeypatch.setattr(yc.Fit, "reference_points", lambda _: points)
    html = fit_page(failed, points, PROVENANCE).html()
    assert_self_contained(html)
    assert html.index('class="notice bad">Not converged: it stopped') < html.index("<nav")
    assert "95% interval" not in html and not re.search(r"\bnan\b", html)
    assert table(html, "All years").loc[str(stock.years[-3]), "Catch (t)"] == "0"
    assert set(table(html, "Reference points").Value) == {"-"}


def test_the_mse_report_has_the_scorecard(example_evaluation, unrendered):
    html = mse_page(example_evaluation).html()
    assert_self_contained(html)
    data = labels.labelled(example_evaluation).data
    names = {axis: labels.by_key(data, axis) for axis in ("om", "procedure", "metric")}
    card = example_evaluation.scorecard().assign(se=example_evaluation.performance().mc_se)
    for om, caption in (("worst", "Worst case: scores"), ("higher_m", "Scores under Higher M")):
        shown = table(html, caption).rename(index=lambda name: name.split(" | ")[0])
        for row in card[card.om == om].itertuples():
            cell = (
                shown.filter(like=names["metric"][row.metric]).loc[names["procedure"][row.procedure]].item()
            )
            value, mark, error = re.fullmatch(r"(\S+) ?([✓✗]?) \| ±(\S+)", cell.replace(",", "")).groups()
            assert [float(value), float(error)] == pytest.approx([row.value, row.se], abs=0.0051, rel=0.05)
            assert mark == ("" if pd.isna(row.met) else "✓" if row.met else "✗")
    ranks = table(html, "The ranks")
    for row in card[card.om == "worst"].itertuples():
        assert ranks.loc[names["procedure"][row.procedure], names["metric"][row.metric]].rstrip("*") == str(
            row.rank
        )
    shown = table(html, "Years from")
    for om, procedure, years, _ in example_evaluation.rebuilding().itertuples(index=False):
        assert shown.loc[names["procedure"][procedure]].filter(like=names["om"][om]).iloc[0].split(" | ")[
            0
        ] == ("> 15" if np.isnan(years) else f"{years:.0f}")


def test_the_smallest_mse(example_evaluation):
    data = example_evaluation.data.isel(om=[0], procedure=[0], replicate=[0], year=[0, 1])
    data = data.drop_vars(["om_label", "procedure_label"])
    html = mse_page(yc.Evaluation(data.assign_coords(om=[AWKWARD], procedure=[AWKWARD]))).html()
    assert_self_contained(html)
    assert "1 operating model, 1 procedure, 1 replicate" in html
    assert "worst" not in html.split("<body>")[1].split("<img")[0]


def test_failures_are_counted_and_missing_references_passed_over(example_evaluation, unrendered):
    data = example_evaluation.data.isel(om=[0], procedure=[0, 1]).copy(deep=True)
    data.failed[0, 1, :7, 2] = True
    data.ssb[0, 0, :2, 3:] = np.nan
    for name in ("reference_points", "objective", "value", "mc_se"):
        data[name] = data[name] * np.nan
    html = mse_page(yc.Evaluation(data)).html()
    assert list(table(html, "Replicates, out of 100, in which the rule")["Base case"]) == ["0", "7"]
    assert list(table(html, "Replicates, out of 100, in which the population")["Base case"]) == ["2", "0"]
    assert "Years from" not in html and not re.search(r"\bnan\b", html)
