"""The rules of advice, their tables, and the file of options."""

import json

import catch_options
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sources import SIZE, life_history

import yearclass as yc
from yearclass.assessment.advice import decision_table, rounding

FEW = {"replicates": SIZE["replicates"]}


@pytest.fixture(scope="module")
def invented(shared):
    return json.loads(shared("advice/example.json").read_text())


def test_the_invented_stock_is_matched(invented):
    both = catch_options.beside_the_example(invented)
    assert len(both) == 229 and both.gap.notna().all() and both.gap.max() < 1e-5


def test_the_invented_stock_is_printed_as_ices_would(invented):
    om = catch_options.invented_stock(invented, [1])
    result = yc.forecast(om, rule="ices", last_tac=560, last_advice=500, noise=False)
    sheet = result.sheet().set_index("option")
    for option, cells in invented["printed"].items():
        assert sheet.loc[option, invented["columns"]].tolist() == cells
    assert "range upper" not in sheet.index and "range upper is not offered" in result.notes[0]


def test_the_range_in_each_branch_of_the_rule(invented):
    def advice(times):
        om = catch_options.invented_stock(invented, [times], with_recruits=False)
        result = yc.forecast(om, rule="ices", noise=False)
        return result, result.advice().set_index("option")

    assert advice(2)[1].f[["MSY rule", "range lower", "range upper"]].tolist() == pytest.approx(
        [0.3, 0.2, 0.42]
    )
    result, rows = advice(0.3)
    assert rows.catch[["MSY rule", "range lower", "SSB = Blim"]].tolist() == [0, 0, 0]
    assert rows.index[~rows.reachable].tolist() == ["SSB = Blim", "SSB = Bpa", "SSB = MSY Btrigger"]
    assert "SSB = Blim (unreachable)" in repr(result) and "gives no catch" in repr(result)


def test_without_a_blim_the_rule_has_no_floor(example_fit):
    points = {"b_lim": np.nan, "msy_btrigger": 1, "f_msy": 2}
    result = yc.forecast(example_fit, rule="ices", points=points, **FEW)
    assert result.advice().f[0] == pytest.approx(2) and "no Blim" in result.notes[0]


@pytest.mark.optimised
def test_north_sea_cod_is_matched(shared):
    """The rows of the TAC are left out to save time. The benchmark has all of them."""
    _, rows = catch_options.beside_ices(shared("advice"), tac_change=[])
    rows = rows[~rows.index.str.contains("TAC")]
    assert len(rows) == 10
    np.testing.assert_allclose(rows.catch_ours, rows.catch, rtol=0.025)
    np.testing.assert_allclose(rows.landings_ours, rows.landings, rtol=0.025)
    np.testing.assert_allclose(rows.next_ssb_ours, rows.next_ssb, rtol=0.015)


def test_the_rules_hold_for_every_source(source):
    """The example has F before spawning, so its SSB depends on the F that it sets."""
    unfished = yc.forecast(source, f=0, **FEW).advice().iloc[0]
    ssb, last = unfished.ssb, yc.forecast(source, f_multiplier=1, **FEW).advice().catch[0]
    points = {"b_lim": 0.1 * ssb, "msy_btrigger": 1.5 * ssb, "f_msy": 0.2, "f_msy_lower": 0.1}
    for scaling in ("each_replicate", "one_factor"):
        options = {"points": points, "last_tac": last, "tac_change": -10, "scaling": scaling}
        rows = yc.forecast(source, rule="ices", **options, **FEW).advice().set_index("option")
        rule = rows.loc["MSY rule"]
        assert rule.f == pytest.approx(0.2 * rule.ssb / points["msy_btrigger"], rel=1e-7)
        assert rows.f["range lower"] == pytest.approx(rule.f / 2)
        assert rows.tac_change["TAC - 10%"] == pytest.approx(-0.1)
    points["b_lim"] = (rule.next_ssb + unfished.next_ssb) / 2
    points["msy_btrigger"] = max(points["msy_btrigger"], points["b_lim"])
    points["f_msy"] *= points["msy_btrigger"] / (1.5 * ssb)
    guarded = yc.forecast(source, rule="ices", points=points, **FEW).advice().iloc[0]
    assert 0 < guarded.f < rule.f and guarded.next_ssb == pytest.approx(points["b_lim"])
    result = yc.forecast(source, rule="dfo", limit=0.5 * ssb, upper=4 * ssb, f_ref=0.2, catch=last, **FEW)
    rule = result.advice().iloc[0]
    assert rule.f == pytest.approx(0.2 * (rule.ssb - 0.5 * ssb) / (3.5 * ssb), rel=1e-7)
    assert result.decision_table().catch.tolist() == [0, last]


def test_one_factor_keeps_the_spread_of_f(split_fit):
    options = {"f": 0.3, "catch": 9000, "selectivity_years": "last 3", "interim": {"f": "fitted"}}
    runs = yc.forecast(split_fit, scaling="one_factor", **options).runs
    fitted = yc.condition(split_fit).start(1, np.arange(2000)).population.cohorts.f[:, 0]
    for run in runs.values():
        np.testing.assert_array_equal(run["at_age"]["f"][:, 0], fitted)
        factors = run["fbar"][:, 1] / run["fbar"][:, 0]
        np.testing.assert_allclose(factors, factors[0])
    assert np.median(runs["F = 0.3"]["fbar"][:, 1]) == pytest.approx(0.3)
    catch = runs["Catch = 9,000"]["catch"][:, 1]
    assert np.median(catch) == pytest.approx(9000) and catch.std() > 500
    assert not yc.forecast(split_fit, scaling="one_factor", catch=1e7).advice().reachable[0]


def test_landings_and_the_status_quo_by_hand(split_fit):
    result = yc.forecast(split_fit, f="status_quo", status_quo_years="last 3", noise=False)
    fleet, row = split_fit.stock.fleets["fishery"], result.advice().iloc[0]
    fraction, weight = fleet.landed_fraction.tail().mean(), fleet.landing_weight.ffill().tail().mean()
    at_age = result.at_age().query("year == 2025").set_index("age")
    np.testing.assert_allclose(at_age.landings, at_age.catch * fraction)
    assert (row.landings, row.discards) == pytest.approx(
        (landed := at_age.landings @ weight, row.catch - landed)
    )
    fbar_ages = [result.om.ages[at] for at in result.om.frame.fbar]
    assert row.f_landings == pytest.approx((at_age.f * fraction)[fbar_ages].mean())
    recent = split_fit.timeseries().query("quantity == 'fbar' and 2021 <= year <= 2023").estimate.mean()
    assumed = result.assumptions().set_index(["quantity", "year"]).value
    assert (row.f, assumed["f", 2024], assumed["ssb", 2025]) == pytest.approx((recent, recent, row.ssb))


def test_a_decision_table_judges_each_replicate_by_its_own_points(penalised_fit):
    options = {"rule": "dfo", "limit": 1, "upper": "ssb_spr"} | FEW
    result = yc.forecast(penalised_fit, catch=[1e6, 1], **options)
    points, table = result.om.start(1, np.arange(FEW["replicates"])).past.references, result.decision_table()
    assert points["ssb_spr"].std() > 0
    last = table.query("catch == 1").iloc[0]
    ssb = result.runs["Catch = 1"][result.om.status_measure][:, -1]
    assert last.p_above_usr == (ssb > points["ssb_spr"]).mean()
    assert table.query("catch == 1e6").p_not_taken.tolist() == [1]
    assert table.preventable_decline[2] == table.p_decline[2] - table.p_decline[0]


def test_the_zones_are_by_default_shares_of_ssb_at_msy(example_fit):
    result, points = yc.forecast(example_fit, rule="dfo", **FEW), example_fit.reference_points()
    limits = [result.om.references[name] for name in ("limit", "upper")]
    assert limits == pytest.approx([0.4 * points.ssb_msy, 0.8 * points.ssb_msy])


def test_rounding_and_words():
    values = [0.35776, 0.202, 0.12665, -1.482, 584, 19.99999999, 1e-12, 0.0996, 0.125, 0.225]
    assert " ".join(map(rounding.rate, values)) == "0.36 0.20 0.127 -1.48 580 20 0 0.10 0.125 0.23"
    assert [rounding.amount(1622.5), rounding.amount(12.3456, "kt")] == ["1623", "12.35"]
    words = [decision_table.risk_in_words(p) for p in (0.04, 0.05, 0.3, 0.75, 0.9, 0.96)]
    assert words == ["very low", "low", "moderate", "moderately high", "high", "very high"]


@given(st.floats(1e-4, 1e4))
def test_rounding_moves_a_figure_by_at_most_a_fortieth(value):
    assert float(rounding.rate(value)) == pytest.approx(value, rel=0.02501)
    assert rounding.rate(-value) == f"-{rounding.rate(value)}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "ices"}, "needs b_lim and msy_btrigger"),
        ({"rule": "dfo", "limit": 900, "upper": 800}, "not below the upper"),
        ({"rule": "dfo", "scaling": "one_factor"}, "remove scaling"),
        ({"f_ref": 0.2}, "no effect without rule"),
        ({"tac_change": 10}, "needs last_tac"),
        ({"interim": {"catch": "last_tac"}}, "needs last_tac"),
        ({"interim": {"f": "fitted"}}, "has no F for 2021"),
        ({"f": "f_pa"}, "f_pa has not been given"),
        ({"selectivty_years": 2020}, "selectivity_years"),
        ({"f": "status_quo", "status_quo_years": "last 30"}, "beyond the data"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.forecast(life_history(), **options, **FEW)


OPTIONS = """
rule = "ices"
last_tac = 9000
tac_change = 10
interim.catch = "last_tac"
biology.known.weight = "weights.csv"
"""


def test_the_command_takes_a_file_and_the_saved_points(split_fit, run, tmp_path):
    folder = tmp_path / "stock"
    split_fit.save(folder / "fit", report=False)
    (folder / "fit" / "reference-points").mkdir()
    points = pd.Series({"b_lim": 20_000, "msy_btrigger": 1e6, "f_msy": 0.3}, name="value")
    points.rename_axis("name").to_csv(folder / "fit" / "reference-points" / "reference_points.csv")
    weights = 1.1 * split_fit.stock.weight.tail(2).set_axis(pd.Index([2024, 2025], name="year"))
    weights.to_csv(folder / "weights.csv")
    (folder / "options.toml").write_text(OPTIONS)
    assert run("forecast fit --rule dfo --no-report")[0] == 0
    assert (folder / "fit" / "forecast" / "decision_table.csv").exists()
    status, out, _ = run("forecast fit --options options.toml --last-tac 8000")
    assert status == 0 and "SSB = MSY Btrigger (unreachable)" in out
    options = {
        "rule": "ices",
        "last_tac": 8000,
        "tac_change": 10,
        "interim": {"catch": 8000},
        "points": points,
    }
    expected = yc.forecast(split_fit, biology={"known": {"weight": weights}}, **options).advice()
    written = folder / "fit" / "forecast"
    pd.testing.assert_frame_equal(pd.read_csv(written / "advice.csv"), expected, check_dtype=False)
    assert not (written / "decision_table.csv").exists()
    page = (written / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Discards", "TAC + 10%", "(unreachable)", "options.toml"))
    (folder / "options.toml").write_text(OPTIONS + "years = 0")
    status, _, error = run("forecast fit --options options.toml")
    assert status == 2 and "options.toml" in error and "years" in error
