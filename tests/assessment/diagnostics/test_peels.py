"""The two ways to peel: by calendar year, and by each series' own last years."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cut_stock import cut

import yearclass as yc
from yearclass.assessment.diagnostics import refits, retrospective


def assert_same_fit(peel, alone):
    assert peel.converged and alone.converged
    np.testing.assert_allclose(
        peel.timeseries().query(f"year <= {alone.stock.years[-1]}").estimate,
        alone.timeseries().estimate,
        rtol=2e-3,
    )


def test_peels_by_series_give_the_published_rho_of_north_sea_cod(shared):
    published = shared("stocks/NScod/published")
    fit = yc.fit(*yc.read_assessment(published, published.parent))
    recruitment, ssb, fbar = np.loadtxt(published / "Mohn.txt", skiprows=1)
    by_series, by_year = yc.diagnostics.retro(fit, 7, "series"), yc.diagnostics.retro(fit, 7)
    rho = by_series.mohn.set_index("quantity").rho
    assert (rho.ssb, rho.recruitment) == pytest.approx((ssb, recruitment), abs=1e-5)
    # The published rho for F is that of values rounded to three decimals.
    full = fit.timeseries().query("quantity == 'fbar'").set_index("year").estimate
    ends = (
        by_series.retrospective.query("quantity == 'fbar' and year == last_year").set_index("year").estimate
    )
    assert (ends.round(3) / full.round(3) - 1).mean() == pytest.approx(fbar, abs=1e-7)
    assert rho.fbar == pytest.approx((ends / full - 1).mean())
    assert by_year.mohn.rho[1] == pytest.approx(-0.041, abs=5e-4)
    assert "Mohn's rho, peeled by calendar year:" in repr(by_year)
    assert "the catch in 2016, IBTS_Q1_gam in 2017" in by_year.notes[-1]
    assert "--peel-by series" in by_year.notes[-1] and "--peel-by year" in by_series.notes[-1]


@pytest.mark.parametrize("name", ["example_fit", "penalised_fit"])
def test_the_two_ways_agree_when_all_series_end_together(name, request):
    fit = request.getfixturevalue(name)
    by_year, by_series = (yc.diagnostics.retro(fit, 2, by) for by in ("year", "series"))
    pd.testing.assert_frame_equal(by_year.retrospective, by_series.retrospective)
    assert "another rho" not in repr(by_year) + repr(by_series)


@pytest.mark.parametrize(
    ("name", "catch_lag", "survey_lag"),
    [("example_fit", 1, 0), ("example_fit", 0, 2), ("penalised_fit", 0, 3)],
)
def test_a_peel_by_series_is_the_fit_to_those_data(name, catch_lag, survey_lag, request):
    whole = request.getfixturevalue(name)
    last = int(whole.stock.years[-1])
    fit = whole.update(cut(whole.stock, last - catch_lag, last - survey_lag))
    peel = retrospective.peel(fit, 2, by="series")[last - 2]
    shorter = cut(fit.stock, last - catch_lag - 2, last - survey_lag - 2)
    if name == "penalised_fit":
        shorter = shorter.update(last_year=last - 2)
    alone = whole.update(shorter)
    assert peel.objective == pytest.approx(alone.objective, abs=1e-4)
    assert_same_fit(peel, alone)


def test_a_penalised_peel_keeps_the_survey_a_year_ahead_of_the_catches(penalised_fit):
    ends = retrospective.last_years(cut(penalised_fit.stock, 2019, 2020), "series")
    peel = refits.without(penalised_fit, ends.earlier(1))
    alone = penalised_fit.update(cut(penalised_fit.stock, 2018, 2019).update(last_year=2019))
    assert_same_fit(peel, alone)
    assert peel.objective == pytest.approx(alone.objective, abs=1e-4)


def test_the_command_says_which_way_it_peeled_and_the_hindcast_stays_by_year(example_fit, run):
    fit = example_fit.update(cut(example_fit.stock, 2023, 2024))
    fit.save("fit", report=False)
    status, printed, _ = run("diagnose fit --only retro,hindcast --peels 2 --peel-by series")
    assert status == 0
    for text in (printed, Path("fit/diagnostics.html").read_text(encoding="utf-8")):
        assert "own last years" in text and "would give another rho" in text
        assert "the hindcast peels by calendar year" in text
    assert list(pd.read_csv("fit/mohn.csv")) == ["quantity", "rho", "peels_used"]
    by_year = yc.diagnose(fit, only="retro,hindcast", peels=2)
    np.testing.assert_allclose(
        pd.read_csv("fit/hindcast.csv").predicted, by_year.hindcast.predicted, rtol=1e-5
    )
    assert abs(pd.read_csv("fit/mohn.csv").rho[1] - by_year.mohn.rho[1]) > 0.01
    status, _, error = run("diagnose fit --peel-by fleet")
    assert status == 2 and "'year' or 'series'" in error
