"""A stock with no model: what is changed until it converges, and what never is."""

import numpy as np
import pytest
from first_fits import STOCKS, published_ssb, with_published_outliers, with_published_settings
from varied_stocks import simulated_stock

import yearclass as yc


@pytest.mark.parametrize("name", STOCKS)
def test_a_real_stock_converges_with_no_model_and_matches_sam_with_its_own(name, shared):
    folder = shared(f"stocks/{name}")
    fit = yc.fit(yc.read_assessment(folder).stock)
    assert fit.converged and not any("units" in note for note in fit.notes)
    fit = with_published_settings(folder)
    if name == "USAtlHerring":  # its heavy tails give several optima, and SAM's is not the lowest
        lower, fit = fit, with_published_outliers(fit)
        assert lower.objective < fit.objective - 1 and any("outliers" in note for note in lower.notes)
    ours = fit.timeseries().query("quantity == 'ssb'").estimate
    np.testing.assert_allclose(ours, published_ssb(folder), rtol=0.002)


@pytest.mark.parametrize("number", range(4))
def test_a_simulated_stock_converges(number):
    assert yc.fit(simulated_stock(number).stock).converged


@pytest.fixture(scope="module")
def flat(example_fit):
    """A simulated stock whose recruits show no curve."""
    fit = example_fit.update(recruitment="constant", natural_mortality={}, parameters={})
    stocks = fit.simulate(6, process=True)
    return next(
        stock for stock in stocks if not yc.fit(stock, yc.StateSpace(recruitment="beverton_holt")).converged
    )


def test_only_an_open_curve_is_given_up(flat):
    fit = yc.fit(flat)
    assert fit.converged and fit.model.recruitment in ("constant", "random_walk")
    assert "no stock-recruit curve" in fit.fallbacks[0] and fit.fallbacks[0] in fit.notes
    for chosen in ({"recruitment": "beverton_holt"}, {"parameters": {"alpha": {"start": 5}}}):
        kept = yc.fit(flat, yc.StateSpace(**chosen))
        assert kept.model.recruitment == "beverton_holt" and "no stock-recruit curve" in str(kept.verdict)


def test_the_model_that_was_fitted_can_be_edited_and_given_back(flat, run, tmp_path):
    yc.write_lowestoft(flat, tmp_path / "flat")
    assert run(f"fit {tmp_path}/flat/assessment.toml --out first --no-report")[0] == 0
    first, file = yc.load("first"), tmp_path / "stock" / "first" / "fitted-model.toml"
    assert "no stock-recruit curve" in " ".join(file.read_text().replace("#", "").split())
    assert yc.fit(flat, yc.read_model(file)).objective == pytest.approx(first.objective, abs=1e-6)
    file.write_text(edited := file.read_text() + "\n[model.parameters]\nsd_F.fixed = 0.2\n")
    assert run(f"fit {tmp_path}/flat/assessment.toml --model {file} --out first --no-report")[0] == 0
    assert yc.load("first").coef()["log_sd_F"] == np.log(0.2)
    assert file.with_name("edited-model-1.toml").read_text() == edited
    status, _, error = run(f"check {file}")
    assert status == 2 and "--model" in error


def test_ages_that_no_data_see_start_near_an_equilibrium(example_fit):
    numbers = example_fit.stock.fleets["fishery"].numbers.copy()
    numbers.loc[1985, [7, 8]] = 0
    stock = example_fit.stock.update(fleets={"fishery": yc.Fleet(numbers)})
    fit = yc.fit(stock, yc.StateSpace(recruitment="constant"))
    assert fit.converged and fit.model.equilibrium_ages == (7, 8)
    assert "ages 7-8 in 1985, which no data see" in fit.fallbacks[0]
    assert fit.update(equilibrium_ages="6-8").model.equilibrium_ages == (6, 7, 8)


def test_a_stock_without_a_survey_is_told_so(example_fit):
    fit = yc.fit(
        example_fit.stock.update(
            surveys={}, fleets={"all": yc.Fleet(example_fit.stock.fleets["fishery"].numbers)}
        )
    )
    assert "the stock has no survey" in " ".join([str(fit.verdict), *fit.notes]) and not fit.fallbacks


def test_the_default_zero_count_suits_a_catch_in_large_units(example_fit):
    fleet = example_fit.stock.fleets["fishery"]
    numbers = fleet.numbers / 1e6
    numbers.loc[1990, 8] = 0
    fit = example_fit.update(example_fit.stock.update(fleets={"fishery": fleet.update(numbers=numbers)}))
    assert fit.converged and fit.model.zero_count == pytest.approx(
        numbers[numbers > 0].min(axis=None) / 2, 0.05
    )
