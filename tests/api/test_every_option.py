"""Every option of an operating model, a procedure, a metric or a forecast changes the results, or is refused.

Each is changed from a base in which all parts are already in use, so most changes meet a compiled program.
A last test fails when an option is added that is not tried here.
"""

import copy
from functools import cache
from typing import get_args

import numpy as np
import pytest
from sources import SIZE, constant, life_history, simulated

import yearclass as yc
from yearclass.assessment.advice.forecast_request import Request
from yearclass.mse.conditioning import Conditioning
from yearclass.runtime.settings import Settings

pytestmark = [
    pytest.mark.filterwarnings("ignore:Survey .* was run", "ignore:.*stale values"),
    pytest.mark.usefixtures("brief_settling"),
]

FUTURE = {
    "natural_mortality": {
        "process": "approach",
        "years": 4,
        "sd": 0.1,
        "multiplier": 1.1,
        "pulse": {"probability": 0.5, "times": 1.3, "below": 0.8},
    },
    "biology": {"variation_years": 8, "weight_trend": {"years": "2005-2020"}},
    "recruitment": {"autocorrelation": "residuals", "sd": "residuals"},
    "first_allocation": {"catch": 1, "max_f": 1},
    "max_f": 0.25,
    "implementation": {
        "overage": {"kind": "overage", "cv": 0.1},
        "unreported": {"kind": "unreported", "mean": 0.5},
        "outside": {"kind": "outside", "fleet": "gear2", "times": 0.1},
        "foreign": {
            "kind": "foreign",
            "history": dict(zip(range(2015, 2021), [1, 3, 2, 5, 2, 3], strict=True)),
            "share": [0.3, 0.9],
        },
    },
}
OF_THE_FUTURE = {
    "max_f": 0.3,
    "fishing_before_spawning": False,
    "allocation": {"gear1": 0.2, "gear2": 0.8},
    "allocation_from.years": "2000-2004",
    "reference_points": "own",
    "natural_mortality.mean": 0.3,
    "natural_mortality.recent_years": 3,
    "natural_mortality.years": 2,
    "natural_mortality.walk_sd": 0.1,
    "natural_mortality.sd": 0.2,
    "natural_mortality.multiplier": 1.2,
    "natural_mortality.in_last_year": True,
    "natural_mortality.pulse.probability": 0.9,
    "natural_mortality.pulse.times": 1.5,
    "natural_mortality.pulse.below": 0.05,
    "natural_mortality.pulse.ssb": "january",
    "recruitment.curve": "mean",
    "recruitment.years": "2000-2010",
    "recruitment.level": "residuals",
    "recruitment.sd": "fitted",
    "recruitment.autocorrelation": "recruitment",
    "recruitment.bias_correction": False,
    "recruitment.first_year": "mean",
    "recruitment.juvenile_mortality": True,
    "recruitment.deviation_from": "current_mean",
    "recruitment.extinction_ssb": 1e6,
    "first_allocation.catch": 2,
    "first_allocation.fleet": "gear2",
    "first_allocation.max_f": 0.001,
    "first_allocation.within_tac": True,
    "surveys.gear3.continues": False,
    "surveys.gear3.every": 2,
    "surveys.gear3.first_year": 2023,
    "surveys.gear3.measures": "numbers",
    "surveys.gear3.sd": "residuals",
    "surveys.gear3.sd_times": 2,
    "surveys.gear3.bias_correction": True,
    "implementation.overage.mean": 1.2,
    "implementation.overage.cv": 0.3,
    "implementation.unreported.mean": [2, 1],
    "implementation.unreported.cv": 0.3,
    "implementation.outside.fleet": "gear1",
    "implementation.outside.times": 0.3,
    "implementation.foreign.history": dict.fromkeys(range(2015, 2021), 1),
    "implementation.foreign.share": [0.1, 0.2],
    "implementation.foreign.share_sd": 0.2,
    "implementation.foreign.biomass_share": [0, 0.001],
    "implementation.foreign.max_growth": 1.01,
    "implementation.foreign.max_catch": 1,
    "implementation.foreign.follows_tac": True,
    "implementation.foreign.shortfall_share": 0.1,
    "implementation.foreign.max_cut": 0.01,
}
"""Changes to `FUTURE`, on the penalised fit with two fleets."""
WITH_OTHERS = {
    "allocation_from.fleets": ("gear1", {"allocation_from.years": "2000-2004"}),
    "surveys.gear3.catchability": ("fitted", {"surveys.gear3.measures": "numbers"}),
}
"""These act only beside another option."""
LEVEL_WEIGHTS = {"intercept": [-0.45] * 8, "slope": [0] * 8}
OF_THE_EXAMPLE = {
    "respect_catch_bounds": (False, {}),
    "biology.recent_years": (2, {}),
    "biology.variation_years": (10, {"biology.variation_years": 20}),
    "biology.weight_trend.years": ("2010-2024", {"biology.weight_trend.years": "1990-2024"}),
    "natural_mortality.process": (
        "revert",
        {"natural_mortality": {"process": "approach", "years": 3, "mean": 0.4}},
    ),
    "biology.weight_trend.intercept": ([-0.5] * 8, {"biology.weight_trend": LEVEL_WEIGHTS}),
    "biology.weight_trend.slope": ([1e-5] * 8, {"biology.weight_trend": LEVEL_WEIGHTS}),
    "natural_mortality.half_life": (1, {"natural_mortality": {"process": "revert", "mean": 0.4}}),
}
"""These need weights that vary, or bounds on the catch."""
REFUSED = {
    "stratify": "ssb_unfished",
    "natural_mortality.half_life": 2,
    "surveys.gear3.catchability": "fitted",
}

MEAN = {"kind": "index_mean", "survey": "trawl"}
TWO = {"kind": "index_mean", "surveys": {"trawl": {"cv": 0.1}, "dive": {"cv": 0.2}}}
PROCEDURES = {
    "ramp": {
        "estimator": MEAN,
        "rule": {
            "kind": "ramp",
            "lower": 500,
            "upper": {"index_years": "2001-2003"},
            "tac_lower": 20,
            "tac_upper": 150,
        },
    },
    "trend": {
        "estimator": {"kind": "index_ratio", "survey": "trawl"},
        "rule": {"kind": "trend", "cutoff": 0.8, "tac_below": 10},
    },
    "stick": {
        "estimator": {"kind": "shortcut"},
        "rule": {"kind": "hockey_stick", "rate": 0.2, "lower": {"unfished": 0.3}, "upper": 600},
    },
    "escapement": {
        "estimator": {"kind": "shortcut"},
        "rule": {"kind": "escapement", "rate": 0.2, "cutoff": 300},
    },
    "lines": {"estimator": TWO, "rule": {"kind": "piecewise", "at": [0, 900], "tac": [0, 100]}},
    "rates": {
        "estimator": TWO | {"as_biomass": {"years": "2005-2020"}},
        "rule": {"kind": "piecewise", "at": [0, 900], "rate": [0, 0.2]},
    },
    "constant": constant(50),
}
OF_PROCEDURES = {
    "ramp": {
        "smoothing": 0.5,
        "max_increase": 0.01,
        "max_decrease": 0.01,
        "min_tac": 100,
        "max_tac": 10,
        "interval": 2,
        "first_decision": 2023,
        "set_tacs": {2022: 1},
        "data_lag": 2,
        "estimator.survey": "dive",
        "estimator.values": 1,
        "estimator.years": 1,
        "estimator.mean": "arithmetic",
        "rule.lower": 400,
        "rule.upper.index_years": "2001-2005",
        "rule.upper.times": 0.9,
        "rule.tac_lower": 10,
        "rule.tac_upper": 100,
        "rule.tac_below": 5,
        "rule.power_below": 2,
    },
    "trend": {
        "estimator.survey": "dive",
        "estimator.latest": 2,
        "estimator.before": 1,
        "estimator.of_logs": True,
        "rule.limits": [0.95, 1.05],
        "rule.cutoff": 0.9,
        "rule.tac_below": 20,
    },
    "stick": {
        "estimator.sd": 0.1,
        "estimator.autocorrelation": 0.5,
        "estimator.bias": 1.1,
        "estimator.unfished_sd": 0.2,
        "estimator.unfished_bias": 0.9,
        "rule.rate": 0.1,
        "rule.lower.unfished": 0.2,
        "rule.upper": 500,
        "rule.slow_up": 4,
    },
    "escapement": {"rule.rate": 0.1, "rule.cutoff": 400, "rule.slow_up": 4},
    "lines": {
        "estimator.surveys.dive.cv": 0.05,
        "estimator.surveys.dive.times": 2,
        "rule.at": [0, 800],
        "rule.tac": [0, 90],
    },
    "rates": {
        "estimator.as_biomass.years": "2001-2003",
        "estimator.as_biomass.fleet": "trap",
        "rule.rate": [0, 0.1],
    },
    "constant": {"rule.tac": 40},
}
METRICS = {
    "above": {"kind": "probability_above", "reference": "ssb_msy"},
    "past": {"kind": "probability_below", "reference_years": "2015-2020"},
    "number": {"kind": "probability_above", "reference": 80},
    "decline": {"kind": "probability_of_decline", "years": "3-6"},
    "amount": {"kind": "probability_of_change", "amount": 5},
    "share": {"kind": "probability_of_change", "share": 0.1},
    "median": {"kind": "median"},
    "variation": {"kind": "variation"},
}
OF_METRICS = {
    "above": {"reference": "ssb_unfished", "times": 1.5, "years": "1-2", "each_year": True, "at_least": 0.5},
    "past": {"reference_years": "2001-2003", "at_most": 0.5, "better": "higher"},
    "number": {"quantity": "catch"},
    "decline": {"quantity": "recruitment", "since": 0, "tolerance": [0.05, 0.5]},
    "amount": {"amount": 20, "quantity": "ssb"},
    "share": {"share": 0.3, "any_year": True},
    "median": {"quantity": "ssb", "relative_to": "msy", "of": "means"},
    "variation": {"quantity": "ssb", "percent": True},
}
FORECAST = {
    "f": 0.2,
    "f_multiplier": 1,
    "catch": 40,
    "ssb": 400,
    "years": 4,
    "replicates": SIZE["replicates"],
}
OF_FORECASTS = {
    "f": 0.3,
    "f_multiplier": 2,
    "catch": 50,
    "ssb": 380,
    "interim.f": 0.1,
    "interim.f_multiplier": 0.5,
    "interim.catch": 10,
    "limit": 400,
    "years": 5,
    "replicates": 9,
    "seed": 2,
    "noise": False,
    "rule": "dfo",
    "last_tac": 30,
    "last_advice": 30,
    "status_quo_years": "last 8",
    "scaling": "one_factor",
    "changes": "percent",
}
OF_RULES = ("upper", "f_ref", "tac_change")
"""These are held to exact answers in test_catch_options.py."""
ELSEWHERE = {
    "weight": "test_ensembles.py",
    "robustness": "test_ensembles.py",
    "allow_unconverged": "test_stock_reduction.py",
    "no_removals": "test_identities.py",
    "points": "test_named_points.py",
    "predicted": "test_biology_processes.py",
    **dict.fromkeys(("label", "current"), "test_labels.py"),
    "benchmark": "test_evaluation.py",
    "fleet": "test_fleet_metrics.py",
    **dict.fromkeys(("tmin", "generations"), "test_rebuilding_terms.py"),
    "strata": "test_scenarios.py",
    **dict.fromkeys(("resampled", "residuals", "observed", "process_error"), "test_resampled_futures.py"),
    **dict.fromkeys(("last_year_catch", "last_year_numbers"), "test_resampled_futures.py"),
    "last_year_biology": "test_cod_mse.py",
    **dict.fromkeys(("resample_selectivity", "interim", "caps", "first", "suspended"), "test_f_rules.py"),
    **dict.fromkeys(("f", "trigger", "below_limit", "limit", "share", "type"), "test_f_rules.py"),
    **dict.fromkeys(("selectivity_years", "catch_weight_years", "last_year"), "test_chosen_years.py"),
    **dict.fromkeys(("landed_fraction_years", "landed_fraction", "landing_weight"), "test_chosen_years.py"),
    **dict.fromkeys(("maturity", "weight_january"), "test_chosen_years.py"),
}
"""These don't change one model's trajectories, or are held to exact answers in the file named."""


def changed(options, changes):
    options = copy.deepcopy(options)
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = options
        for name in tables:
            table = table.setdefault(name, {})
        table[key] = copy.deepcopy(value)
    return options


def differ(first, second):
    return any(
        np.shape(first[name]) != np.shape(second[name])
        or not np.allclose(first[name], second[name], rtol=1e-6, equal_nan=True)
        for name in first
    )


def outcome(source, tac, **options):
    data = simulated(yc.condition(source, **options), {"constant": constant(tac)})
    return {name: data[name].values for name in ("ssb", "catch", "removals", "index", "replicate_references")}


@pytest.fixture(scope="module")
def future(penalised_fit):
    tac = 1.5 * penalised_fit.timeseries().query("quantity == 'catch' and group == ''").estimate.iloc[-1]
    return lambda changes: outcome(penalised_fit, tac, **changed(FUTURE, changes))


def test_every_option_of_the_future_changes_it(future):
    base = future({})
    assert not differ(base, future({}))
    assert [path for path, value in OF_THE_FUTURE.items() if not differ(base, future({path: value}))] == []
    for path, (value, others) in WITH_OTHERS.items():
        assert differ(future(others), future(others | {path: value})), path


@pytest.mark.parametrize("path", OF_THE_EXAMPLE)
def test_the_options_that_need_the_example_change_its_future(example_fit, path):
    value, others = OF_THE_EXAMPLE[path]
    base = changed({}, others)
    other = changed(base, {path: value})
    if path == "natural_mortality.process":
        del other["natural_mortality"]["years"]
    assert differ(outcome(example_fit, 8000, **base), outcome(example_fit, 8000, **other))


@pytest.mark.parametrize("path", REFUSED)
def test_an_option_that_would_have_no_effect_is_refused(penalised_fit, path):
    with pytest.raises(yc.InputError, match=path.rpartition(".")[2]):
        yc.condition(penalised_fit, **changed(FUTURE, {path: REFUSED[path]}))


def test_strata_without_stratify_get_a_warning(penalised_fit):
    with pytest.warns(UserWarning, match="strata has no effect"):
        yc.condition(penalised_fit, strata=3)


@cache
def unfitted():
    return yc.condition(life_history())


@pytest.mark.parametrize("name", PROCEDURES)
def test_every_option_of_a_procedure_changes_its_tacs(name):
    variants = {path: changed(PROCEDURES[name], {path: value}) for path, value in OF_PROCEDURES[name].items()}
    tacs = simulated(unfitted(), {"base": PROCEDURES[name]} | variants).tac
    assert [
        path for path in variants if np.allclose(tacs.sel(procedure=path), tacs.sel(procedure="base"))
    ] == []


def test_every_option_of_a_metric_changes_its_score_or_its_objective():
    variants = {
        f"{name} {key}": METRICS[name] | {key: value}
        for name, changes in OF_METRICS.items()
        for key, value in changes.items()
    }
    data = simulated(unfitted(), {"ramp": PROCEDURES["ramp"]}, METRICS | variants).isel(procedure=0)
    table = data[["value", "objective", "better"]].to_dataframe().astype(str)
    assert [key for key in variants if table.loc[key].equals(table.loc[key.split()[0]])] == []


def test_every_option_of_a_forecast_changes_its_advice():
    def advice(changes):
        table = yc.forecast(unfitted(), **changed(FORECAST, changes)).advice()
        return {"numbers": table.select_dtypes("number").to_numpy()}

    base = advice({})
    assert [path for path, value in OF_FORECASTS.items() if not differ(base, advice({path: value}))] == []


def option_names(annotation):
    """The last key of every path to an option."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        for key, field in annotation.model_fields.items():
            inner = list(option_names(field.annotation))
            yield from inner or [(annotation.__name__, key)]
    else:
        for part in get_args(annotation):
            yield from option_names(part)


def test_no_option_is_left_out():
    """Those of an assessment in the loop, and of the ages sampled for it, are in test_refitting.py."""
    groups = {
        Conditioning: [OF_THE_FUTURE, WITH_OTHERS, OF_THE_EXAMPLE, REFUSED, ELSEWHERE],
        yc.Procedure: [*OF_PROCEDURES.values(), ELSEWHERE],
        yc.metrics.Metric: [*OF_METRICS.values(), ELSEWHERE],
        Request: [OF_FORECASTS, OF_RULES],
    }
    for options, tables in groups.items():
        tried = {"kind"} | {key for table in tables for path in table for key in path.split(".")}
        names = {pair for pair in option_names(options) if pair[0] not in ("Assessment", "FutureSamples")}
        assert len(names) > 10
        assert sorted(pair for pair in names if pair[1] not in tried) == []
