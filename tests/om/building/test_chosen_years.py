"""A future whose selectivity, biology and recruits come from chosen years."""

import numpy as np
import pandas as pd
import pytest
from sources import life_history

import yearclass as yc
from yearclass.om.population import future_biology

NUMBERS = np.arange(8)


def test_each_schedule_is_the_mean_of_its_own_years(split_fit):
    years = {"years": "2019-2024", "catch_weight_years": "last 3", "landed_fraction_years": 2020}
    om = yc.condition(split_fit, biology=years)
    stock, fleet, mean = split_fit.stock, split_fit.stock.fleets["fishery"], om.environment.mean
    np.testing.assert_allclose(mean.weight, stock.weight.loc[2019:2024].mean())
    last = om.start(None, np.arange(1)).population.cohorts.biology
    np.testing.assert_allclose(last.weight[0], stock.weight.loc[2024])
    for future in (mean, last):  # 2024 has no catch, and no rows of its own for the catch
        np.testing.assert_allclose(future.catch_weight.ravel(), fleet.weight.loc[2021:2023].mean())
        np.testing.assert_allclose(future.landing_weight.ravel(), fleet.landing_weight.loc[2021:2023].mean())
        np.testing.assert_allclose(future.landed_fraction.ravel(), fleet.landed_fraction.loc[2020])
    assert om.description["Catch weights"] == "the mean of 2021-2023"


def test_known_rows_take_the_place_of_the_means_in_their_years(split_fit):
    weight = pd.DataFrame(np.outer([9, 1, 2], np.ones(8)), [2024, 2025, 2027], split_fit.stock.ages)
    known = {
        "weight": weight,
        "natural_mortality": {2026: {2: 0.5}},
        "fleets": {"fishery": {"weight": weight}},
    }
    options = {"biology": {"known": known}, "natural_mortality": {"multiplier": 2}}
    environment = yc.condition(split_fit, **options).environment
    mean, years = environment.mean, [future_biology.biology(environment, {}, step) for step in range(5)]
    np.testing.assert_allclose(
        [year.weight[0] for year in years], [1, mean.weight[0], 2, *mean.weight[[0, 0]]]
    )
    np.testing.assert_allclose(years[1].natural_mortality, [0.6, 1.0, *[0.6] * 6])
    np.testing.assert_allclose(years[2].landing_weight, 2 * mean.landing_weight / mean.catch_weight)


def test_every_schedule_can_be_known(split_fit):
    of_catch = {"landed_fraction": 0.25, "landing_weight": 3.0}
    of_stock = {"maturity": 0.5, "weight_january": 4.0}
    rows = [{name: {2025: [value] * 8} for name, value in part.items()} for part in (of_stock, of_catch)]
    om = yc.condition(split_fit, biology={"known": rows[0] | {"fleets": {"fishery": rows[1]}}})
    year = future_biology.biology(om.environment, {}, 0)
    for name, value in (of_catch | of_stock).items():
        np.testing.assert_allclose(getattr(year, name), value)


def test_the_landing_weight_follows_the_catch_weight(split_fit):
    options = {"variation_years": 20, "weight_trend": {"years": "2005-2024"}}
    environment = yc.condition(split_fit, biology=options).environment
    year = future_biology.biology(environment, dict.fromkeys(environment.purposes, np.ones(8)), 10)
    mean = environment.mean
    assert np.abs(year.catch_weight / mean.catch_weight - 1).max() > 0.02
    np.testing.assert_allclose(
        year.landing_weight / year.catch_weight, mean.landing_weight / mean.catch_weight
    )


def test_selectivity_is_the_mean_f_at_age_of_the_chosen_years(split_fit):
    f = split_fit.at_age().pivot(index="year", columns="age", values="f").loc[2021:2023].mean()
    start = yc.condition(split_fit, selectivity_years="last 3").start(1, NUMBERS)
    np.testing.assert_allclose(start.selectivity[:, 0], np.tile(f / f.max(), (8, 1)))


def test_recruits_are_resampled_evenly_or_are_the_geometric_mean(split_fit):
    past = split_fit.at_age().query("age == 1 and 2010 <= year <= 2014").numbers.to_numpy()

    def recruits(curve, noise=True, **more):
        options = {"recruitment": {"curve": curve, "years": "2010-2014", **more}, "noise": noise}
        return yc.forecast(split_fit, f=0, **options).runs["F = 0"]["recruitment"]

    drawn = recruits("resampled", last_year="replaced")
    shares = np.isclose(drawn[..., None], past, rtol=1e-10).mean(axis=0)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares, 0.2, atol=0.035)
    assert np.abs(np.corrcoef(drawn.T) - np.eye(3)).max() < 0.08
    np.testing.assert_allclose(recruits("geometric_mean")[:, 1:], past.prod() ** 0.2)
    np.testing.assert_allclose(recruits("resampled", False, last_year="replaced"), past.prod() ** 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selectivity_years": "2020-2030"}, "selectivity_years: 2020-2030 goes beyond the data"),
        ({"selectivity_years": "last three"}, 'write "last 3"'),
        ({"biology": {"years": 2020, "recent_years": 2}}, "remove one of them"),
        ({"biology": {"landed_fraction_years": 2020}}, "not split"),
        ({"biology": {"known": {"maturity": {2021: [2] * 8}}}}, "maturity, 2021: 2 is not allowed"),
        ({"biology": {"known": {"weight": {2021: [2]}}}}, "1 values for 8 ages"),
        ({"biology": {"known": {"weight": {2020: [2] * 8}}}}, "no year after 2020"),
        ({"biology": {"known": {"fleets": {"hok": {"weight": {2021: [2] * 8}}}}}}, "no fleet 'hok'"),
        ({"recruitment": {"curve": "resampled", "sd": 0.3}}, "sd has no effect"),
        ({"recruitment": {"last_year": "replaced"}}, "set curve"),
        ({"recruitment": {"curve": "resampled"}}, "without a fit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(yc.InputError, match=message):
        yc.condition(life_history(), **options)


def test_several_fleets_keep_their_mean_f_and_only_one_discards(penalised_fit):
    stock = penalised_fit.stock
    fleets = dict(stock.fleets) | {"gear1": stock.fleets["gear1"].update(landed_fraction=0.75)}
    fit = penalised_fit.update(stock.update(fleets=fleets))
    options = {"f_multiplier": 1, "catch": 5, "allocation": {"gear1": 0.4, "gear2": 0.6}, "noise": False}
    rows = yc.forecast(fit, selectivity_years="last 3", **options).advice()
    last_f = fit.timeseries().query("quantity == 'fbar' and group == ''").estimate.iloc[-1]
    assert rows.f[0] == pytest.approx(last_f)
    assert (rows.landings[1], rows.discards[1]) == pytest.approx((4.5, 0.5))
