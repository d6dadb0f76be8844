"""The yelloweye studies against DFO (2023), Sci.

Resp. 2023/037, and Haggarty et al. (2021), Res. Doc. 2021/008.
"""

import pandas as pd
import pytest
from paths import ROOT
from pytest import approx

import yearclass as yc
from yearclass.cli import main

pytestmark = pytest.mark.optimised
STUDY = ROOT / "data" / "studies" / "yelloweye"
PUBLISHED = {
    "north": ([0.044, 0.034, 0.027], [217, 173, 140]),
    "south": ([0.047, 0.036, 0.028], [176, 135, 108]),
}


@pytest.mark.parametrize("area", PUBLISHED)
def test_tuned_rates_and_catches_are_near_the_published_ones(area, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "tune",
                str(STUDY / f"{area}.toml"),
                "--out",
                str(tmp_path),
                "--procedure",
                "HBLL3",
                "--no-report",
            ]
        )
    rates, catches = PUBLISHED[area]
    assert pd.read_csv(tmp_path / "tuning.csv").value.tolist() == approx(rates, rel=0.15)
    scores = pd.read_csv(tmp_path / "performance.csv").query("om == 'weighted' and metric == 'median_tac_t'")
    assert scores.value.tolist() == approx(catches, rel=0.2)


def test_the_coastwide_study_runs_and_a_subset_keeps_its_procedures():
    study = yc.read_study(STUDY / "coastwide.toml")
    result = study.run(om="om3", procedure="HBLL3")
    whole = study.areas["north"].run(procedure="HBLL3")
    assert result.performance().area.unique().tolist() == ["north", "south", "coastwide"]
    assert result.areas["north"].data.tac.equals(whole.data.tac.sel(om=["om3"]))


def test_the_windows_give_the_published_ratios_of_tacs_on_the_real_index(shared):
    real = pd.read_csv(shared("yelloweye/outside_hbll_index.csv"), index_col="year")
    index = {"hbll_5a3cd": real[real.survey == "hbll_south_grid"]["index"].loc[:2020] / 1e4}
    study = yc.read_study(STUDY / "south.toml")
    three, five = (study.advise(name, index, year=2023).estimate for name in ("HBLL3", "HBLL5"))
    assert five / three == approx(0.925, abs=0.002)


def test_the_inside_stock_has_about_its_published_reference_points(shared):
    fit = yc.fit(*yc.read_assessment(STUDY / "inside.toml", shared("yelloweye")))
    assert fit.converged
    # The published values are means over draws of M and steepness, with CVs of 0.27 or more.
    assert fit.reference_points()[["msy", "f_msy", "ssb_msy"]].tolist() == approx(
        [63.92, 0.04, 1362.08], rel=0.15
    )


@pytest.mark.parametrize("area", PUBLISHED)
def test_the_weighted_status_is_near_the_published_one(area, shared):
    table = pd.read_csv(shared("yelloweye/outside_operating_models.csv")).set_index(["area", "om"])
    published = table.loc[area, "weighted"]
    data = yc.read_study(STUDY / f"{area}.toml").run(procedure="HBLL3").data
    in_2018 = yc.Evaluation(data.assign(last_ssb=data.replicate_past_ssb.sel(past_year=2018, drop=True)))
    status = in_2018.status_intervals(pooled=False).set_index(["om", "quantity"]).loc["weighted"]
    assert status.loc["ssb", ["median", "low", "high"]].tolist() == approx(
        1000 * published[["b2018_kt", "b2018_lo", "b2018_hi"]].to_numpy(), rel=0.1
    )
    assert status.p_above[["ssb_over_limit", "ssb_over_upper"]].tolist() == approx(
        published[["p_above_lrp", "p_above_usr"]].tolist(), abs=0.05
    )
