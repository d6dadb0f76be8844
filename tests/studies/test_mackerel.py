"""The published mackerel study, against its authors' results."""

import json
import shutil
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from cut_stock import cut
from paths import ROOT

import yearclass as yc
from yearclass import cli
from yearclass.assessment.diagnostics import refits
from yearclass.assessment.estimation.engine import LastYears

pytestmark = pytest.mark.optimised
STUDY = ROOT / "data" / "studies" / "mackerel"
FITS = ["base", "core2", "core4", "stress2", "base_with_F_before_spawning"]
SERIES = {"ssb": "ssb_spawning"} | {name: name for name in ("ssb_january", "fbar", "recruitment", "catch")}


@cache
def fitted(name, data):
    return yc.fit(*yc.read_assessment(STUDY / f"{name}.toml", data))


@pytest.fixture
def data(shared):
    return shared("mackerel/data-2018")


@pytest.mark.parametrize("name", FITS)
def test_fit_matches_the_authors_program(name, data, shared):
    fit, reference = fitted(name, data), json.loads(shared("mackerel/reference.json").read_text())[name]
    assert fit.converged
    assert fit.objective == pytest.approx(reference["objective"], abs=1e-3)
    assert fit.aic() == pytest.approx(reference["aic"], abs=2e-3)
    parameters, expected = fit.summary().set_index("parameter"), pd.DataFrame(reference["parameters"]).T
    assert set(parameters.index) == set(expected.index)
    np.testing.assert_allclose(parameters.estimate[expected.index], expected.estimate, atol=1e-3)
    np.testing.assert_allclose(parameters.se[expected.index], expected.se, rtol=0.02)
    table = fit.timeseries()
    for ours, theirs in SERIES.items():
        series = table[table.quantity == ours]
        np.testing.assert_allclose(series.estimate, reference[theirs]["estimate"], rtol=1e-3)
        np.testing.assert_allclose(series.se_log, reference[theirs]["se_log"], rtol=0.02)


# Van Beveren et al. (2020): AIC, F40%, SSB at F40% and the limit (kt), then F, SSB (kt) and status in 2018.
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("base", "1529 0.70 108.55 43.42 1.24 34.91 0.80"),
        ("core2", "1543 0.28 135.06 54.02 1.29 30.16 0.56"),
        ("core4", "1534 0.66 115.35 46.14 1.19 38.98 0.84"),
        ("stress2", "1523 0.72 94.10 37.64 1.27 29.92 0.79"),
    ],
)
def test_reference_points_match_to_their_printed_digits(name, published, data):
    fit = fitted(name, data)
    points, last = (
        fit.reference_points(),
        fit.timeseries().query("year == 2018").set_index("quantity").estimate,
    )
    row = [points.f_spr, points.ssb_spr / 1e3, points.limit / 1e3, last.fbar, last.ssb_january / 1e3]
    assert " ".join([f"{fit.aic():.0f}", *(f"{x:.2f}" for x in [*row, points.ssb_over_limit])]) == published


def test_catch_intervals_stay_within_the_bounds(data):
    fit = fitted("base", data)
    fleet, catch = (
        fit.stock.fleets["fishery"],
        fit.timeseries().query("quantity == 'catch'").set_index("year"),
    )
    assert (catch.low >= np.minimum(fleet.lower, catch.estimate) * (1 - 1e-9)).all()
    assert (catch.high <= np.maximum(fleet.upper, catch.estimate) * (1 + 1e-9)).all()
    assert catch.high[1968] / catch.low[1968] > 1.5


def test_the_same_file_fits_data_that_end_earlier(data, shared, tmp_path):
    shutil.copytree(data, tmp_path / "data")
    for path in (tmp_path / "data").iterdir():
        path.chmod(0o600)
        lines = path.read_text().rstrip().splitlines()
        if "2018" in (header := "\n".join(lines[:5])):
            path.write_text("\n".join([header.replace("2018", "2016"), *lines[5:-2]]))
    with pytest.raises(SystemExit) as stop:
        cli.main(
            [
                "fit",
                str(STUDY / "base.toml"),
                "--data",
                str(tmp_path / "data"),
                "--out",
                str(tmp_path),
                "--no-report",
            ]
        )
    assert stop.value.code == 0
    assert pd.read_csv(tmp_path / "timeseries.csv").year.max() == 2016
    # The authors' peel keeps the maturity that was smoothed on all years.
    short = yc.load(tmp_path)
    fit = short.update(short.stock.update(maturity=fitted("base", data).stock.maturity))
    peel = pd.read_csv(shared("mackerel/retrospective.csv"), index_col="last_year").loc[2016]
    assert fit.objective == pytest.approx(peel.objective, abs=1e-3)


def test_mse_matches_the_published_scores(data, shared):
    result = yc.read_study(STUDY / "mse.toml", data).run()
    published = pd.read_csv(shared("mackerel/published/performance.csv"))
    both = result.performance().merge(
        published, on=["om", "procedure", "metric"], suffixes=("", "_published")
    )
    gap, catch = (both.value - both.value_published).abs(), both.metric.str.contains("catch")
    assert len(both) == 792
    assert gap[~catch].max(skipna=False) < 0.08
    assert gap[~catch].mean() < 0.03
    jumpy = (both.om == "stress1") & (both.metric == "median_catch_10y")
    assert gap[catch & ~jumpy].max(skipna=False) < 1200
    assert gap[jumpy].max(skipna=False) < 2500


def test_m_can_vary_along_with_censored_catch(data):
    fit, constant = fitted("varying_m", data), fitted("base_moments", data)
    m = fit.timeseries().query("quantity == 'm'").estimate
    assert fit.converged
    assert fit.objective < constant.objective
    assert m.max() / m.min() > 1.2
    assert "M is barely identified: log_sd_M" in str(fit.verdict)
    still = {"parameters": {"sd_M": {"fixed": 1e-6}}}
    for back, original in (
        (fit.update(**still), constant),
        (fit.update(censoring="laplace", **still), fitted("base", data)),
    ):
        assert back.objective == pytest.approx(original.objective, abs=1e-4)
        np.testing.assert_allclose(back.timeseries().estimate, original.timeseries().estimate, rtol=1e-4)


def test_the_sensitivity_to_m_compiles_nothing_more(data, new_programs, caplog):
    base = fitted("base", data)
    base.timeseries()
    choices = {f"{m:.2f}": m for m in (0.15, 0.2, 0.25, 0.3)}
    choices |= {path.stem: yc.read_lowestoft(path) for path in data.glob("nm_*.dat")}
    new_programs.clear()
    with jax.log_compiles():
        fits = {name: base.update(base.stock.update(natural_mortality=m)) for name, m in choices.items()}
        table = yc.compare(fits).summary()
    assert not [record for record in caplog.records if "Compiling" in record.message]
    assert new_programs == []
    assert len(table) == 9
    assert table.converged.all()
    assert fits["0.15"].objective == pytest.approx(fitted("core2", data).objective)


def test_the_peels_match_the_authors(data, shared):
    result = yc.diagnostics.retro(fitted("base", data), peels=7)
    reference = pd.read_csv(shared("mackerel/retrospective.csv")).rename(columns={"ssb_spawning": "ssb"})
    ends = result.retrospective.query("year == last_year")
    np.testing.assert_allclose(result.peels.objective, reference.objective, atol=0.01)
    for quantity in ("ssb", "fbar", "recruitment"):
        np.testing.assert_allclose(ends[ends.quantity == quantity].estimate, reference[quantity], rtol=0.005)
    assert result.mohn.iloc[0].tolist() == ["ssb", pytest.approx(-0.117, abs=5e-4), 7]


def test_the_jitter_finds_no_better_optimum_than_the_published_one(data):
    table = yc.diagnostics.jitter(fitted("base", data), jitters=6, seed=2).jitter
    assert table.converged.all()
    assert table.difference.min() > -1e-5
    assert 0 < table.same_optimum.sum() < len(table)  # the starts really differ


def test_the_jitter_finds_better_optima_for_the_data_to_2015_and_its_advice_reaches_them(data, shared):
    base = fitted("base", data)
    fit = base.update(cut(base.stock, 2015, 2015))
    reference = pd.read_csv(shared("mackerel/retrospective.csv"), index_col="last_year").objective[2015]
    assert fit.objective == pytest.approx(reference, abs=1e-3)
    assert "from one start, and better optima may exist" in repr(fit)
    assert "one start" not in repr(fitted("base_moments", data))
    result = yc.diagnostics.jitter(fit, jitters=7)
    assert result.checks.status.tolist() == ["fail", "fail"]
    assert (result.jitter.objective - 672.150).abs().min() < 1e-3
    assert "starts = 8 and seed = 1" in result.notes[-1]
    best = fit.update(starts=8, seed=1)
    assert best.converged
    assert best.objective == pytest.approx(result.jitter.objective.min(), abs=1e-6)
    assert f"{(result.jitter.objective < best.objective + 0.01).sum()} of 8 starts reached" in repr(best)
    assert "better optima may exist" not in repr(best)


def test_peels_have_the_fits_starts(data):
    fit = fitted("base", data).update(starts=3)
    assert fit.objective == fitted("base", data).objective
    peel = refits.without(fit, LastYears.all_in(fit.stock, 2015))
    assert peel.converged
    assert peel.objective < 672.151  # from one start it is the authors' 673.061
