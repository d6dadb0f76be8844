"""Metrics of one fleet, in one area and summed over areas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from sources import SIZE, constant, life_history, simulated, source_named, usual_catch

import yearclass as yc

BY_RATE = {
    "estimator": {
        "kind": "index_mean",
        "survey": "trawl",
        "as_biomass": {"fleet": "hook", "years": "2011-2020"},
    },
    "rule": {"kind": "hockey_stick", "rate": 0.1, "lower": 0, "upper": 1},
}
BELOW_RATE = {"kind": "probability_below", "reference": "rule_rate", "fleet": "hook"}


@pytest.mark.parametrize("name", ["life_history", "penalised", "every_part"])
def test_the_fleets_add_up_to_the_whole(name, request):
    om = yc.condition(source_named(name, request), implementation={"more": {"kind": "overage", "cv": 0.1}})
    metrics = {
        f"{quantity} {fleet}": {"kind": "mean", "quantity": quantity} | ({"fleet": fleet} if fleet else {})
        for quantity in ("fbar", "removals", "catch_over_ssb")
        for fleet in (None, *om.fleets)
    }
    data = simulated(om, {"usual": constant(usual_catch(om))}, metrics).isel(procedure=0)
    scores = data.value.to_numpy().reshape(3, -1)
    assert len(om.fleets) > 1 and (scores > 0).all()
    assert_allclose(scores[:, 1:].sum(axis=1), scores[:, 0], rtol=1e-9)
    assert_allclose(data.fleet_catch.sum("fleet"), data.removals, rtol=1e-9)
    assert_allclose(data.fleet_exposed.sel(fleet=om.main_fleet), data.exposed)


def test_a_fleet_takes_its_share_and_the_definition_names_it():
    data = simulated(
        yc.condition(life_history()), {"ten": constant(10)}, {"c": {"kind": "mean", "fleet": "trap"}}
    )
    assert data.value.item() == approx(3)
    assert data.definition.item() == "Mean catch of fleet trap, 2021-2026"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fleet": "hoook"}, "no fleet 'hoook'.*hook"),
        ({"fleet": "hook", "quantity": "ssb"}, "not kept by fleet"),
    ],
)
def test_a_fleet_that_cannot_be_scored_is_refused(options, words):
    with pytest.raises(yc.InputError, match=f"metrics.c.*{words}"):
        simulated(yc.condition(life_history()), {"ten": constant(10)}, {"c": {"kind": "mean", **options}})


def test_areas_hold_their_summed_rate_to_the_rules_rates_weighted_by_b0():
    areas = {}
    for area, (unfished, rate) in {"big": (3000, 0.05), "small": (1000, 0.13)}.items():
        on_biomass = BY_RATE | {"rule": BY_RATE["rule"] | {"rate": rate}}
        procedures = {
            "biomass": on_biomass,
            "index": on_biomass | {"estimator": {"kind": "index_mean", "survey": "trawl"}},
        }
        om = yc.condition(life_history(ssb_unfished=unfished))
        areas[area] = yc.evaluate(
            om, procedures | {"ten": constant(10)}, {"p": BELOW_RATE}, area=area, **SIZE
        )
    total = yc.sum_areas(areas, {"p": BELOW_RATE | {"times": 0.7}}).data.value.squeeze().to_series()
    hooks = [
        area.data.sel(fleet="hook", procedure="biomass").isel(year=slice(1, None)) for area in areas.values()
    ]
    rates = sum(hook.fleet_catch for hook in hooks) / sum(hook.fleet_exposed for hook in hooks)
    assert 0 < total.biomass < 1
    assert total.biomass == approx((rates < 0.7 * 0.07).mean().item())
    assert np.isnan(total[["index", "ten"]]).all()


def test_a_fleets_metric_can_be_tuned_by_gradients():
    mean_rate = {"kind": "mean", "quantity": "harvest_rate", "fleet": "trap", "at_most": 0.04}
    result = yc.tune(
        yc.condition(life_history()),
        {"rate": BY_RATE},
        {"catch": {"kind": "mean", "fleet": "hook"}},
        parameters={"rate": {"rule.rate": [0.01, 0.4], "rule.upper": [1, 300]}},
        targets={"gentle": mean_rate},
        maximise="catch",
        **SIZE | {"replicates": 100},
    )
    assert result.data.value.sel(metric="gentle").item() == approx(0.04, rel=0.1)
