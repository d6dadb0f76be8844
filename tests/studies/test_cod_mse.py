"""The North Sea cod MSE, in small. docs/validation.md has the whole cells and the search with refits."""

import numpy as np
import pandas as pd
import pytest
from paths import ROOT
from pytest import approx

import yearclass as yc

STUDY = ROOT / "data/studies/north-sea-cod/mse.toml"
CELL = "A_0.31_150000"


@pytest.fixture(scope="module")
def study(shared):
    return yc.read_study(STUDY, shared("advice/cod2018"))


@pytest.fixture(scope="module")
def published(shared):
    return pd.read_csv(shared("advice/cod2018_mse.csv")).query("TACconstr == 0 and BB == 0")


def test_the_unfished_stock_is_as_published(study, published):
    result, theirs = study.run(procedure="F0"), published.query("HCR == 'F0'").iloc[0]
    scores = result.scores().value.sel(om="baseline", procedure="F0").to_series()
    assert scores.risk3_short == approx(theirs.risk3_short, abs=0.025)
    periods = ["ssb_median_short", "ssb_median_medium", "ssb_median_long"]
    assert scores[periods].tolist() == approx(theirs[periods].tolist(), rel=0.02)
    assert result.data.catch.sel(year=2018).values == approx(53058)


def test_refits_give_the_published_advice_and_then_equal_a_fit_to_the_newer_data(study, shared):
    """The newer data are invented. As they are the same in every replicate, so is the second refit."""
    fit, later = study.operating_models()["baseline"].fit, {}
    catch = fit.stock.fleets["catch"]
    for (name, survey), year in zip(fit.stock.surveys.items(), (2019, 2018), strict=True):
        later[name] = {year: survey.index.loc[2013:2017].mean().tolist()}
    ages = catch.numbers.loc[2013:2017].mean().tolist()
    options = dict(study._contents.file.operating_models["baseline"])
    om = yc.condition(
        fit,
        **{key: options[key] for key in ("points", "biology", "last_year_catch")},
        surveys={name: {"observed": rows} for name, rows in later.items()},
        age_samples={"observed": {"catch": {2018: ages}}},
    )
    result = yc.evaluate(om, {CELL: study.procedures[CELL]}, years=6, replicates=2)
    run = result.data.isel(om=0, procedure=0)
    advice = pd.read_csv(shared("advice/cod2018_advice.csv")).iloc[0]
    assert run.tac.sel(year=2019).values == approx(advice.catch, rel=0.025)
    assert not result.status().refits_failed.any()

    def with_rows(table, rows):
        return pd.DataFrame.from_dict(rows, "index", columns=table.columns).combine_first(table)

    mean, stock = om.environment.mean, fit.stock
    schedules = {
        name: with_rows(
            table, {2019: getattr(mean, name) if name in ("weight", "maturity") else table.iloc[-1]}
        )
        for name in ("weight", "maturity", "natural_mortality", "f_before_spawning", "m_before_spawning")
        for table in [getattr(stock, name)]
    }
    fleet = yc.Fleet(numbers=with_rows(catch.numbers.dropna(), {2018: ages}), weight=catch.weight)
    surveys = {
        name: survey.update(index=with_rows(survey.index, later[name]))
        for name, survey in stock.surveys.items()
    }
    held = {name[4:]: {"fixed": np.exp(value)} for name, value in fit.coef().filter(like="log_scale").items()}
    alone = fit.update(stock.update(fleets={"catch": fleet}, surveys=surveys, **schedules), parameters=held)
    assert alone.converged
    assert run.last_ssb_estimate.sel(year=2020).values == approx(alone.last_ssb.estimate, rel=1e-3)


def test_a_small_search_by_shortcut_is_saved_with_its_heat_map(study, published, tmp_path):
    grid = {
        "rule.f": {"first": 0.2, "last": 0.5, "step": 0.15},
        "rule.trigger": {"first": 110000, "last": 170000, "step": 60000},
    }
    result = study.search(grid=grid, most_refitted=0)
    cells = result.grid().merge(
        published.query("HCR == 'A'"), left_on=list(grid), right_on=["Ftrgt", "Btrigger"]
    )
    assert len(cells) == 6 and result.chosen == "A_0.35_170000"
    assert cells.catch_median_long_x.tolist() == approx(cells.catch_median_long_y.tolist(), rel=0.05)
    assert "The shortcut alone" in repr(result)
    loaded = yc.load(result.save(tmp_path, report=False))
    pd.testing.assert_frame_equal(loaded.grid(), result.grid())
    assert loaded.plot().axes[0].get_xlabel() == "Target F"
