"""A stock without a fit, and a procedure and metrics to try on it."""

import yearclass as yc

STOCK = {
    "ages": "1-12",
    "years": "1991-2020",
    "length": {"linf": 50, "k": 0.25},
    "weight": {"a": 1e-5, "b": 3},
    "maturity": {"at_50": 4, "at_95": 6},
    "natural_mortality": 0.2,
    "ssb_unfished": 1000,
    "f_msy": 0.2,
    "sd_recruit": 0.4,
    "depletion": {"median": 0.4, "sd": 0.2},
    "fleets": {
        "hook": {"selectivity": {"at_50": 4, "at_95": 6}, "share": 1},
        "trap": {"selectivity": {"at_50": 2, "at_95": 3}, "share": 0},
    },
    "surveys": {
        "odd": {"selectivity": "hook", "sd": 0.2, "first_year": 2001, "every": 2},
        "even": {"selectivity": "hook", "sd": 0.3, "first_year": 2002, "every": 2},
    },
}
SIZE = {"years": 20, "replicates": 200, "progress": False}
MEAN = {
    "kind": "index_mean",
    "mean": "arithmetic",
    "years": 3,
    "surveys": {"odd": {"cv": 0.1}, "even": {"cv": 0.23}},
}
STICK = yc.Procedure(estimator=MEAN, rule={"kind": "hockey_stick", "rate": 0.15, "lower": 100, "upper": 400})
ABOVE = {"kind": "probability_above", "reference": "ssb_msy", "years": 20}
METRICS = {
    "safe": ABOVE | {"times": 0.5, "at_least": 0.9},
    "catch": {"kind": "mean"},
    "middle": {"kind": "median", "of": "means"},
}
RANGES = {"rule.rate": (0.05, 0.5), "rule.upper": (200, 900)}


def om_of(options=None, **changes):
    return yc.condition(yc.LifeHistory(**STOCK | changes), **options or {})


RULE = {"kind": "hockey_stick", "rate": 0.15, "lower": {"unfished": 0.1}, "upper": {"unfished": 0.4}}


def procedure(kind, rule=RULE, **options):
    return {"estimator": {"kind": kind, **options}, "rule": rule}
