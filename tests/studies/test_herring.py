"""The Pacific herring studies, on the real data, against iSCAM and the published tables."""

import json
import os
import runpy
from functools import cache

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from pytest import approx

import yearclass as yc

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "herring.py"))
STUDY, ssb = BENCHMARK["STUDY"], BENCHMARK["ssb"]


@pytest.fixture(scope="module")
def data(shared):
    return shared("pacific-herring")


@cache
def study(data):
    return yc.read_study(STUDY / "wcvi.toml", data / "WCVI-2017")


def assert_matches(fit, theirs):
    assert fit.converged
    assert fit.objective == approx(theirs["objective"], abs=0.01)
    assert_allclose(ssb(fit).estimate, theirs["spawning_biomass"], rtol=1e-3)
    assert fit.reference_points().ssb_unfished == approx(theirs["B0"], rel=1e-3)


@pytest.mark.parametrize("case", BENCHMARK["CASES"])
def test_fits_match_iscam(data, case):
    fit = yc.fit(*yc.read_assessment(next((data / case).glob("*.dat"))))
    theirs = json.loads((data / case / "reference.json").read_text())["mpd"]
    assert_matches(fit, theirs)
    errors = theirs["standard_errors"]["log_spawning_biomass"]
    assert_allclose(ssb(fit).se_log, errors[: len(fit.stock.years)], rtol=1e-3)


@pytest.mark.parametrize("name", ["time_varying_M", "constant_M"])
@pytest.mark.parametrize("case", ["WCVI-2017", "SoG-2017"])
def test_fits_match_table_6(data, case, name):
    stock, model, theirs = BENCHMARK["table_6"](data / case, name)
    assert_matches(yc.fit(stock, model), theirs)


def test_umsy_is_defined_as_in_table_6(data):
    """Our BMSY and MSY are not the table's: docs/validation.md gives the gaps."""
    ours = yc.fit(*BENCHMARK["table_6"](data / "WCVI-2017", "time_varying_M")[:2]).reference_points()
    for ssb_msy, msy, u_msy in [*BENCHMARK["TABLE_6_MSY"], ours[["ssb_msy", "msy", "u_msy"]]]:
        assert u_msy == approx(msy / (msy + ssb_msy), abs=1e-3)


def test_the_posterior_matches_iscams(data):
    om = study(data).operating_models(["DDM"])["DDM"]  # this refuses a sample that has not converged
    theirs = json.loads((data / "WCVI-2017" / "reference.json").read_text())["posterior"]["scalars"]
    assert om.references["ssb_unfished"] == approx(theirs["B0"]["median"], rel=0.05)
    assert om.history.ssb[2017] == approx(theirs["spawning_biomass_last"]["median"], rel=0.05)


@pytest.mark.optimised
def test_part_of_the_grid_matches_table_7(data):
    result = study(data).run("DDM", ["MP1", "MP10"])
    published = pd.read_csv(data / "published" / "benson2023_table7_wcvi.csv")
    both = BENCHMARK["beside"](result, published)
    chances, catches = both[both.metric.str.startswith("p_")], both[both.metric == "mean_catch_kt"]
    assert len(chances) == 14
    # Their 100 replicates have the same Monte Carlo error as ours, and they printed two decimals.
    gaps = (chances.value - chances.published).abs()
    assert gaps.mean() < 0.1 and (gaps <= 3 * 2**0.5 * chances.mc_se + 0.005).all()
    assert_allclose(catches.value, catches.published, rtol=0.25)
    assert result.status().refits.sum() == 1500
    assert result.status().refits_failed.sum() <= 15


@pytest.mark.optimised
@pytest.mark.skipif(
    not os.environ.get("YEARCLASS_WHOLE_STUDIES"),
    reason="it takes several minutes; set YEARCLASS_WHOLE_STUDIES=1",
)
def test_nine_in_ten_differences_from_no_fishing_match_table_7(data):
    published = pd.read_csv(data / "published" / "benson2023_table7_wcvi.csv")
    effects = BENCHMARK["gaps_in_effect"](BENCHMARK["beside"](study(data).run(), published))
    assert len(effects) == 162 and (effects <= 0.05).mean() >= 0.9


@pytest.mark.parametrize(
    ("name", "case"),
    [(f"{case[:-5].lower()}_upper", case) for case in BENCHMARK["CASES"][2:]]
    + [("sog", "SoG-2017"), ("wcvi_text", "WCVI-2017"), ("wcvi_slow_up", "WCVI-2017")],
)
def test_the_other_studies_read(data, name, case):
    assert "p_above_0.3B0" in yc.read_study(STUDY / f"{name}.toml", data / case).metrics


def test_a_forecast_keeps_the_last_f_and_settles_at_the_equilibria(data):
    stock, model = yc.read_assessment(STUDY / "constant_m.toml", data / "SoG-2017")
    fit = yc.fit(stock, model.update(reference_points=model.reference_points.update(recent_years=5)))
    result, points = (
        yc.forecast(fit, f=[0, "f_msy"], f_multiplier=1, noise=False, years=100),
        fit.reference_points(),
    )
    last = result.advice().groupby("option", sort=False).last()
    assert last.next_ssb[:2].tolist() == approx([points.ssb_unfished, points.ssb_msy], rel=1e-4)
    assert last.catch.iloc[1] == approx(points.msy, rel=1e-4)
    f = result.at_age().query("option == 'F = 1 x last F' and year == 2020").f
    assert_allclose(f, fit.at_age().query("year == 2017").f)
