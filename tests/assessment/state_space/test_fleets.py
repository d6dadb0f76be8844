"""Several fleets in the state-space model."""

import jax
import numpy as np
import pandas as pd
import pytest
import rich_stocks
from numpy.testing import assert_allclose
from pytest import approx
from simulated_years import with_simulated_years

import yearclass as yc
from yearclass.assessment.sampling import state_space_target
from yearclass.assessment.state_space.design import design


def series(fit, quantity, group=""):
    return fit.timeseries().query("quantity == @quantity and group == @group").set_index("year")


def test_bounded_catches_and_a_varying_m_are_recovered():
    """The SD of M is given.

    Left free, it goes to zero in a third of such short series, as a note then says.
    """
    covered, errors = [], []
    for seed in range(12):
        stock, model, truth = rich_stocks.bounded(seed)
        fit = yc.fit(stock, model.update(parameters={"sd_M": {"fixed": 0.08}}))
        assert fit.converged, seed
        true = {("ssb", ""): truth.ssb, ("m", ""): truth.m[:, 0]}
        true |= {("catch", name): catch @ rich_stocks.WEIGHT for name, catch in truth.catch.items()}
        true |= {("fbar", name): f[:, 2] for name, f in truth.f.items()}
        rows = [series(fit, *key) for key in true]
        covered.append(
            [np.mean((row.low < x) & (x < row.high)) for row, x in zip(rows, true.values(), strict=True)]
        )
        errors.append([np.log(row.estimate / x).mean() for row, x in zip(rows, true.values(), strict=True)])
    assert np.mean(covered, axis=0).min() > 0.85 and np.mean(covered) < 0.99
    assert np.abs(np.mean(errors, axis=0)).max() < 0.06


def test_each_fleets_catch_keeps_to_its_own_bounds_and_the_fleets_add_up(two_fleet_fit):
    fit = two_fleet_fit
    for name, fleet in fit.stock.fleets.items():
        catch = series(fit, "catch", name)
        assert (catch.low >= fleet.lower * 0.999).all() and (catch.high <= fleet.upper * 1.001).all()
    for quantity in ("catch", "fbar"):
        parts = sum(series(fit, quantity, name).estimate for name in fit.stock.fleets)
        assert_allclose(parts, series(fit, quantity).estimate)
    last = yc.condition(fit).start(1, np.arange(200)).population.cohorts
    z = last.biology.natural_mortality + last.f.sum(axis=1)
    drawn = (last.f * (np.exp(last.log_numbers) * -np.expm1(-z) / z)[:, None]) @ rich_stocks.WEIGHT
    for catch, fleet in zip(drawn.T, fit.stock.fleets.values(), strict=True):
        lower, upper = fleet.lower.iloc[-1], fleet.upper.iloc[-1]
        assert lower * 0.999 < catch.min() < lower * 1.05 and upper * 0.95 < catch.max() < upper * 1.001


def test_a_fleet_that_takes_next_to_nothing_changes_nothing(example_fit):
    """Its F is left free to jump, or its catch would act as an index of the stock."""
    stock, model = example_fit.stock, example_fit.design.given
    total = pd.Series(1e-6 * np.exp(0.2 * np.random.default_rng(1).normal(size=40).cumsum()), stock.years)
    both = stock.update(fleets={**stock.fleets, "anglers": yc.Fleet(total=total, total_sd=0.05)})
    fleet = {key: value for key, value in model.of_fleet("fishery") if value}
    shared = model.model_dump(include=model.model_fields_set - {*fleet, "parameters"}, exclude_unset=True)
    fit = yc.fit(
        both,
        yc.StateSpace(
            **shared, parameters=model.parameters | {"sd_F_anglers": {"fixed": 30}}, fleets={"fishery": fleet}
        ),
    )
    for quantity in ("ssb", "m"):
        ours, alone = (series(either, quantity)[["estimate", "se_log"]] for either in (fit, example_fit))
        assert_allclose(ours, alone, rtol=2e-3)
    assert fit.reference_points().f_msy == approx(example_fit.reference_points().f_msy, 2e-3)


def test_a_forecast_splits_the_catch_by_fleet(two_fleet_fit):
    recent = np.array(
        [series(two_fleet_fit, "catch", name).estimate[-5:].sum() for name in ("trawl", "seine")]
    )
    assert_allclose(yc.condition(two_fleet_fit).allocation, recent / recent.sum())
    om = yc.condition(two_fleet_fit, allocation={"trawl": 0.25, "seine": 0.75})
    year = yc.forecast(om, catch=120, interim=None, noise=False).at_age().query("year == 2021")
    selected = om.start(None, np.arange(1)).selectivity[0]
    f_by_fleet = np.linalg.lstsq(selected.T, year.f)[0][:, None] * selected
    assert_allclose(
        f_by_fleet / year.f.to_numpy() * year.catch.to_numpy() @ rich_stocks.WEIGHT, [30, 90], 1e-6
    )


def test_the_samplers_map_has_the_jacobian_that_it_states(two_fleet_fit):
    short = two_fleet_fit.update(
        two_fleet_fit.stock.update(first_year=2013),
        natural_mortality={},
        parameters={"sd_survival": {"fixed": 0.1}},
    )
    target, laid_out = state_space_target.target_of(short, True)
    free = np.isnan(laid_out.controls.fixed)

    def position(point):
        theta, states, log_jacobian = state_space_target.position(laid_out.structure, target, point)
        return jax.numpy.append(theta[free], states), log_jacobian

    slopes = jax.jit(jax.jacfwd(position, has_aux=True))
    at_points = map(slopes, np.random.default_rng(1).normal(size=(3, target.size)))
    gaps = [np.linalg.slogdet(matrix)[1] - float(stated) for matrix, stated in at_points]
    assert gaps == approx([gaps[0]] * 3, abs=1e-4)


def test_a_refit_in_the_loop_is_the_fit_to_those_data():
    stock, model, truth = rich_stocks.bounded(3, 20)
    index = truth.table(rich_stocks.noisy(np.random.default_rng(1), truth.ssb, 0.1))
    fixed = {"sd_M": {"fixed": 0.05}, "sd_survival": {"fixed": 0.08}, "q": {"fixed": 1}}
    fit = yc.fit(stock.update(surveys={"eggs": yc.Survey(index)}), model.update(surveys={}, parameters=fixed))
    estimator, om = {"kind": "assessment", "bounds": (0.8, 1.2)}, yc.condition(fit)
    procedure = {"estimator": estimator, "rule": {"kind": "escapement", "rate": 0.2, "cutoff": 0}}
    run = yc.evaluate(om, {"refitted": procedure}, years=4, replicates=2).data.isel(
        om=0, procedure=0, replicate=1
    )
    alone = fit.update(with_simulated_years(om, run, estimator["bounds"]))
    assert run.last_ssb_estimate[-1] == approx(alone.last_ssb.estimate, 2e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({}, {"fleets": {"trawls": {}}}, "did you mean 'trawl'"),
        (
            {},
            {"fleets": {"seine": {"catch": "total"}}},
            "fleets.seine.catch: the data's combined_catch is for",
        ),
        ({}, {"fleets": {"seine": {"f_states": [1], "f_sd": [2]}}}, r"model\.fleets\.seine\.f_sd"),
        ({}, {"biology": {"catch_weight": {}}}, "each of the fleets has its own weights"),
        ({}, {"recruitment": "ricker"}, 'recruitment_blocks: this needs recruitment = "constant"'),
        ({"units": {"numbers": "crates"}}, {}, "set model.fish_per_unit"),
    ],
)
def test_options_that_do_not_suit_the_fleets_are_refused(data, options, message):
    stock, model, _ = rich_stocks.everything()
    with pytest.raises(yc.InputError, match=message):
        design(stock.update(**data), model.update(**options))


def test_the_penalised_model_refuses_what_it_would_ignore():
    with pytest.raises(
        yc.InputError, match=r"tags, combined_catch, fleets\.trawl\.likelihood_weights.*acoustic\.cv"
    ):
        yc.fit(rich_stocks.everything()[0], yc.CatchAtAge())
