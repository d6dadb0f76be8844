"""Inputs that are known to break assessment software. Those that another file tests are listed here."""

import re

import numpy as np
import pytest
from paths import ROOT
from scipy import stats

import yearclass as yc
from yearclass.assessment.diagnostics import retrospective
from yearclass.assessment.estimation import optimise
from yearclass.assessment.model_kinds import design
from yearclass.assessment.state_space.engine import _components_program
from yearclass.assessment.state_space.series import describe

ELSEWHERE = {
    "closure": "a_closure_and_gaps_give_finite_results closures "
    "a_closure_goes_on_into_a_survey_year_and_its_weights_are_not_averaged",
    "impossible catch": "a_tac_beyond_the_stock_is_capped_and_reported what_cannot_be_reached_is_said",
    "zeros as missing": "zeros_in_an_index_are_counted_and_kept",
    "gaps and spans": "a_closure_and_gaps_give_finite_results a_survey_may_run_one_year_past_the_catches",
    "young plus group": "power_plus_group_biomass_index_and_shared_keys_are_recovered",
    "settings by year in a peel": "settings_for_years_that_were_peeled_drop_out",
    "failed peel": "mohns_rho_leaves_out_a_peel_that_failed",
    "vanishing variance": "a_variance_that_goes_to_zero_is_held_there_and_named",
    "options that survive": "options_and_names_come_back options_survive_saving_peeling_and_simulating",
    "untidy text": "the_way_of_saving_changes_nothing",
    "blanks in a workbook": "blank_cells_and_rows_in_a_workbook_are_missing",
    "same draws": "order_subset_and_chunks_change_nothing a_scheduler_and_workers_that_share_no_folder",
    "own rule on workers": "a_scripts_rule_runs_on_workers_of_which_one_dies",
    "interruption": "a_killed_command_goes_on_where_it_stopped",
    "forecast at age": "without_noise_it_matches_a_projection_by_hand",
}
LIMIT = 25.0


def test_none_of_the_others_has_gone():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert set(" ".join(ELSEWHERE.values()).split()) <= set(re.findall(r"def test_(\w+)", source))


def with_index(stock, change):
    return stock.update(surveys={"eggs": (eggs := stock.surveys["eggs"]).update(index=change(eggs.index))})


@pytest.fixture(scope="module")
def censored(example_fit):
    stock = with_index(example_fit.stock, lambda index: index.mask(index < LIMIT, 0))
    return example_fit.update(stock, detection_limits={"eggs": LIMIT})


def test_zeros_under_a_limit_have_the_normal_probability(censored, example_fit):
    index, estimate = censored.stock.surveys["eggs"].index["all"], censored.estimate
    normal = stats.norm(
        censored.described.predicted.log_indices[0][:, 0], np.exp(censored.coef().log_sd_index)
    )
    by_hand = -np.nansum(
        np.where(index == 0, normal.logcdf(np.log(LIMIT)), normal.logpdf(np.log(index + (index == 0))))
    )
    assert censored.converged and censored.engine.components(estimate)["survey eggs"] == pytest.approx(
        by_hand
    )
    notes = [note for note in censored.notes if "zero" in note]
    assert len(notes) == 1 and f"{(index == 0).sum()} zeros taken as under 25" in notes[0]
    # Dropping the low values overstates a stock that has fallen.
    full, kept, dropped = (
        fit.last_ssb.estimate for fit in (example_fit, censored, example_fit.update(censored.stock))
    )
    assert full < kept < dropped


def test_the_limit_survives_a_peel_a_simulation_and_saving(censored, tmp_path):
    short = censored.update(censored.stock.update(last_year=2022))
    assert retrospective.peel(censored, 2)[2022].objective == pytest.approx(short.objective, abs=1e-5)
    index = censored.simulate()[0].surveys["eggs"].index["all"].dropna()
    assert len(index) == 34 and (index == 0).any() and index[index > 0].min() >= LIMIT
    assert yc.load(censored.save(tmp_path, report=False)).update().objective == pytest.approx(
        censored.objective
    )


def test_zeros_in_the_catch_at_age_can_be_censored_too(example_fit):
    fleet = yc.Fleet((numbers := example_fit.stock.fleets["fishery"].numbers).mask(numbers < 200, 0))
    stock, model = example_fit.stock.update(fleets={"net": fleet}), yc.StateSpace(fishing="separable")
    plain, cut = design(stock, model), design(stock, model.update(detection_limits={"net": 200}))
    theta, states = np.full(len(cut.names), 0.1), example_fit.estimate.mode.states
    terms = [
        _components_program(laid_out.structure, theta, states, laid_out.data)["source 0"]
        for laid_out in (plain, cut)
    ]
    chances = stats.norm(describe(cut, theta, states).predicted.at_age[0], np.exp(0.1)).logcdf(np.log(200))
    assert (numbers < 200).any(axis=None) and terms[0] - terms[1] == pytest.approx(
        chances[numbers < 200].sum()
    )
    with pytest.raises(yc.InputError, match="300 is above a value that was seen"):
        design(stock, model.update(detection_limits={"net": 300}))


def test_compositions_with_zeros_with_a_gap_and_absent(example_fit):
    fleet = example_fit.stock.fleets["fishery"]
    numbers = fleet.numbers.copy()
    numbers.loc[1990, [1, 8]], numbers.loc[1995], numbers.loc[2000] = 0, np.nan, 0
    fit = example_fit.update(example_fit.stock.update(fleets={"fishery": fleet.update(numbers=numbers)}))
    years = set(fit.residuals().query("scale == 'catch logit'").year)
    assert fit.converged and set(fit.stock.years) - years == {1995, 2000}
    fixed = {"sd_survival": {"fixed": 0.1}, "sd_recruit": {"fixed": 0.5}}
    unaged = fit.stock.update(fleets={"fishery": fleet.update(numbers=None)})
    none = yc.fit(unaged, yc.StateSpace(recruitment="constant", parameters=fixed))
    assert none.converged and "catch logit" not in set(none.residuals().scale)


def test_a_survey_that_ended_long_ago_is_whole_in_every_peel(example_fit):
    fit = example_fit.update(with_index(example_fit.stock, lambda index: index.loc[:2018]))
    for peel in retrospective.peel(fit, 3).values():
        assert list(peel.residuals().query("series == 'eggs'").year) == list(
            fit.stock.surveys["eggs"].index.dropna().index
        )


def test_keys_may_skip_numbers(example, tmp_path):
    folder, models = yc.write_lowestoft(example.stock, tmp_path), []
    for keys in ("0 1 2 3 3 3 3 3", "0 1 3 7 7 7 7 7"):
        (folder / "model.cfg").write_text(f"$keyLogFsta\n{keys}\n{'-1 ' * 8}\n")
        models.append(yc.read_assessment(folder).model)
    assert models[0] == models[1] and len(models[0].f_states) == 4


def test_a_parameter_without_data_is_named(example_fit):
    numbers = example_fit.at_age().pivot(index="year", columns="age", values="numbers").loc[:, :4]
    index = numbers * np.exp(np.random.default_rng(1).normal(0, 0.3, numbers.shape)) * [1, np.nan, 1, 1]
    fit = example_fit.update(example_fit.stock.update(surveys={"trawl": yc.Survey(index)}))
    assert not fit.converged and "log_q_2" in str(fit.verdict) and fit.summary().se.isna().all()


def test_a_search_that_stops_early_says_so(example, monkeypatch):
    monkeypatch.setattr(optimise, "_line_search", lambda *_: None)
    fit = yc.fit(*example)
    assert not fit.converged and fit.timeseries().low.isna().all()
    assert any(name in str(fit.verdict) for name in fit.design.names)
