"""Every kind of source of an operating model, and seeded combinations of options for its future.

The combinations differ only in their numbers, so that those of one source share their compiled programs.
"""

import numpy as np
from paths import ROOT

import yearclass as yc

HOOK, TRAP = {"at_50": 4, "at_95": 6}, {"at_50": 2, "at_95": 3}
LIFE_HISTORY = {
    "ages": "1-8",
    "years": "2001-2020",
    "length": {"linf": 50, "k": 0.3},
    "weight": {"a": 1e-5, "b": 3},
    "maturity": {"at_50": 3, "at_95": 5},
    "natural_mortality": 0.3,
    "ssb_unfished": 1000,
    "steepness": 0.7,
    "sd_recruit": 0.4,
    "depletion": {"median": 0.4, "sd": 0.3},
    "fleets": {
        "hook": {"selectivity": HOOK, "share": 0.7, "effort_share": 0.5},
        "trap": {"selectivity": TRAP, "share": 0.3, "effort_share": 0.5},
    },
    "surveys": {
        "trawl": {"selectivity": "trap", "sd": 0.2, "first_year": 2001},
        "dive": {"measures": "ssb", "sd": 0.3, "first_year": 2002, "every": 2},
    },
}
NAMES = (
    "state_space",
    "every_part",
    "state_space_posterior",
    "penalised",
    "penalised_posterior",
    "life_history",
)
SIZE = {"years": 6, "replicates": 8, "seed": 3, "progress": False}


def life_history(**changes):
    return yc.LifeHistory(**LIFE_HISTORY | changes)


class ShortPosterior(yc.Posterior):
    """An identity holds draw by draw, so its chains need not have mixed."""

    def require_convergence(self, purpose):
        pass


def source_named(name, request):
    if name == "life_history":
        return life_history()
    if name == "state_space_posterior":
        saved = yc.load(ROOT / "tests" / "saved" / "1" / "posterior.nc")
        return ShortPosterior(saved.fit, saved.options, saved.groups)
    fixtures = {"state_space": "example_fit", "every_part": "rich_fit", "penalised": "penalised_fit"}
    return request.getfixturevalue(fixtures.get(name, name))


def random_future(source, seed, **changes):
    """Options of `condition`. Every combination has a process for M, with shocks."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    mortality = {
        "process": "approach",
        "years": one_of(1, 3, 10),
        "mean": one_of("historical", "input", 0.33),
        "walk_sd": one_of(0, 0.05),
        "sd": one_of(0.05, 0.2),
        "multiplier": one_of(0.8, 1, 1.15),
        "in_last_year": one_of(False, True),
    }
    levels = [{}, {"bias_correction": True}, {"bias_correction": False}, {"sd": 0.3}]
    if not isinstance(source, yc.LifeHistory):
        levels += [{"level": "residuals", "years": "2005-2015"}, {"sd": "residuals"}]
    recruitment = one_of(*levels) | {
        "autocorrelation": one_of("residuals", 0, 0.5),
        "first_year": one_of("drawn", "mean"),
        "juvenile_mortality": one_of(False, True),
    }
    future = {
        "natural_mortality": mortality,
        "recruitment": recruitment,
        "biology": {"recent_years": one_of(1, 5, "all")},
        "fishing_before_spawning": None if isinstance(source, yc.LifeHistory) else one_of(None, False),
        "max_f": one_of(3, 5),
    }
    return future | changes


def simulated(om, procedures, metrics=None, **options):
    """The results of one operating model, by procedure, replicate and year."""
    return yc.evaluate(om, procedures, metrics, **SIZE | options).data.isel(om=0)


def constant(tac, **options):
    return {"rule": {"kind": "constant", "tac": tac}, **options}


def usual_catch(om):
    return float(om.history.catch.iloc[-5:].mean())
