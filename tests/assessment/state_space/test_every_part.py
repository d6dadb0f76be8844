"""Tags, a combined catch, components, weights and links at once, through all that follows a fit."""

import numpy as np
import pandas as pd
import pytest
import rich_stocks
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import yearclass as yc
from yearclass.assessment.diagnostics import retrospective
from yearclass.assessment.state_space.design import design
from yearclass.assessment.state_space.marginal import marginal
from yearclass.om.population import heavy_tails
from yearclass.om.population.observation import Errors


def objective_at(fit, stock, model):
    """The objective of another statement of the fit's data and model, at its estimates."""
    laid_out = design(stock, model)
    assert laid_out.names == fit.design.names
    return marginal(laid_out.structure, laid_out.data)(fit.estimate.theta, fit.estimate.mode.states).objective


def test_the_truth_is_recovered(rich_fit):
    table, truth = rich_fit.summary().set_index("parameter"), rich_stocks.everything()[2]
    true = {"log_q_autumn": 0.3, "log_q_young_1": 2, "log_q_acoustic": 1, "log_q_north": 1, "log_q_effort": 1}
    true |= {"log_period_north_2": 0.7 / 0.3, "log_sd_index_autumn": 0.2}
    scaled = {name: np.log(value) for name, value in true.items()} | {"logit_tag_survival_2": 0.0}
    assert rich_fit.converged
    for name, value in scaled.items():
        assert abs(table.estimate[name] - value) < 3 * table.se[name] < 0.5, name
    assert_allclose(rich_fit.timeseries().query("quantity == 'ssb'").estimate, truth.ssb, rtol=0.15)


def test_the_gradient_is_that_of_the_objective(rich_fit):
    evaluate, states = (
        marginal(rich_fit.design.structure, rich_fit.design.data),
        rich_fit.estimate.mode.states,
    )
    theta = rich_fit.estimate.theta + np.random.default_rng(1).normal(0, 0.05, len(rich_fit.estimate.theta))
    differences = [
        (evaluate(theta + step, states).objective - evaluate(theta - step, states).objective) / 2e-5
        for step in 1e-5 * np.eye(len(theta))
    ]
    assert_allclose(evaluate(theta, states).gradient, differences, atol=2e-4)


def test_tags_and_known_cvs_have_their_densities(rich_fit):
    parts, tags, value = (
        rich_fit.engine.components(rich_fit.estimate),
        rich_fit.stock.tags,
        rich_fit.summary(),
    )
    value, numbers = value.set_index("parameter").value, rich_fit.at_age().set_index(["year", "age"]).numbers
    at_release = numbers[
        list(zip(tags.release_year, (tags.release_year - tags.year_class).clip(upper=5), strict=True))
    ]
    survival, phi = (
        value[f"logit_tag_{name}_" + tags.type.astype(str)].to_numpy() for name in ("survival", "phi")
    )
    mean = survival * tags.released * tags.scanned / (1000 * at_release.to_numpy())
    assert parts["tags"] == approx(-stats.nbinom.logpmf(tags.recaptured, mean * phi / (1 - phi), phi).sum())
    rows, cv = (
        rich_fit.residuals().query("series == 'acoustic'"),
        rich_fit.stock.surveys["acoustic"].cv["all"],
    )
    density = stats.norm.logpdf(rows.observed, rows.predicted, np.sqrt(np.log1p(cv**2))).sum()
    assert parts["survey acoustic"] == approx(-density) and sum(parts.values()) == approx(rich_fit.objective)


def test_it_is_saved_and_written_out_whole(rich_fit, tmp_path):
    loaded = yc.load(rich_fit.save(tmp_path / "fit", report=False))
    pd.testing.assert_frame_equal(loaded.residuals(), rich_fit.residuals())
    written = yc.write_lowestoft(loaded.stock, tmp_path / "files", loaded.design.given)
    for assessment in (
        (loaded.stock, yc.read_model(tmp_path / "fit" / "fitted-model.toml")),
        yc.read_assessment(written / "assessment.toml"),
    ):
        assert objective_at(rich_fit, *assessment) == approx(rich_fit.objective, abs=1e-9)


def test_a_peel_is_the_fit_to_the_data_that_there_were(rich_fit):
    peel, alone = (
        retrospective.peel(rich_fit, 3)[2017],
        rich_fit.update(rich_fit.stock.update(last_year=2017)),
    )
    assert len(alone.stock.tags) < len(rich_fit.stock.tags)
    assert peel.objective == approx(alone.objective, abs=1e-5)


def test_every_survey_but_a_component_can_be_left_out(rich_fit):
    result = yc.diagnose(rich_fit, only="leave_out")
    assert result.leave_out.converged.all() and set(rich_fit.stock.surveys) - set(
        result.leave_out.without
    ) == {"north", "south"}
    assert str(result.checks.to_dict()).count("Nothing else sees") == 2


def test_simulated_data_have_the_errors_that_the_likelihood_assumes(rich_fit):
    fitted, scores = rich_fit.residuals(), []
    for stock in rich_fit.simulate(30):
        table = yc.Fit(design(stock, rich_fit.model), rich_fit.estimate, rich_fit.verdict).residuals()
        assert table[["series", "year", "age"]].equals(fitted[["series", "year", "age"]])
        scores.append(table)
    by_series = pd.concat(scores).groupby("series").residual
    assert len(by_series) == 10
    assert (by_series.mean().abs() * np.sqrt(by_series.size()) < 4.5).all()
    assert_allclose(by_series.std(), 1, atol=0.1)


def test_one_step_and_process_residuals_of_new_data_are_standard_normal(rich_fit):
    fits = [rich_fit.update(stock) for stock in rich_fit.simulate(3, process=True)]
    results = [yc.diagnose(fit, only="residuals") for fit in fits if fit.converged]
    for table in (
        pd.concat([result.one_step.query("not start_up") for result in results]),
        pd.concat([result.process_residuals for result in results]),
    ):
        assert abs(table.residual.mean()) < 0.15 and table.residual.std() == approx(1, abs=0.08)


def test_the_future_has_errors_like_the_recent_ones(rich_fit):
    om, value = yc.condition(rich_fit), rich_fit.summary().set_index("parameter").value
    start, cv = om.start(None, np.arange(1)), rich_fit.stock.surveys["acoustic"].cv["all"]
    surveys = dict(zip(rich_fit.stock.surveys, start.surveys, strict=True))
    assert surveys["acoustic"].errors.sd.item() == approx(np.sqrt(np.log1p(cv[-5:].median() ** 2)))
    assert surveys["autumn"].errors.correlation[0, 0, 1] == approx(0.3)
    weight = rich_fit.stock.fleets["trawl"].likelihood_weights[1][2018]
    assert_allclose(start.catch_errors[0].sd, value["log_sd_catch_trawl"] / np.sqrt(weight))
    last = rich_fit.residuals().query("year == 2020")
    assert_allclose(surveys["young"].errors.sd[0], last.query("series == 'young'").sd)
    indices = np.exp(surveys["north"].log_q[0]) * rich_fit.last_ssb.estimate
    assert_allclose(np.log(indices), last.query("series == 'north'").predicted)


@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
def test_heavy_tailed_draws_have_the_mixtures_quantiles(share):
    z = np.linspace(-6, 6, 25)
    errors = np.asarray(heavy_tails.stretched(z, share))
    assert_allclose(
        (1 - share) * stats.norm.cdf(errors) + share * stats.t.cdf(errors, 3), stats.norm.cdf(z), 1e-6
    )
    assert_allclose(Errors(np.full(25, 2.0), np.zeros(0), heavy_tails=share).drawn(z), 2 * errors)


def test_the_centre_and_the_tails_of_process_error_reach_the_future(example_fit):
    changed = {"survival_centre": "mean", "recruitment_centre": "mean", "numbers_heavy_tails": 0.2}
    fit = example_fit.update(**changed, natural_mortality={}, parameters={"sd_survival": {"fixed": 0.3}})
    om = yc.condition(fit, recruitment={"autocorrelation": 0})
    assert om.start(1, np.arange(8)).recruitment.correction == approx(
        om.start(1, np.arange(8)).recruitment.sd ** 2 / 2
    )
    (run,) = yc.forecast(om, f=0, interim=None, years=2, replicates=4000).runs.values()
    numbers, m = np.log(run["at_age"]["numbers"]), run["at_age"]["m"]
    errors = (numbers[:, -1, 1:-1] - (numbers - m)[:, -2, :-2]) / 0.3 + 0.15
    assert stats.kstest(errors.ravel(), "norm").pvalue < 0.01
    assert "need normal errors" in str(yc.diagnose(fit, only="residuals").checks)
