"""A small simulated stock for stock reduction, and its model written out in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.stats import norm

import yearclass as yc

YEARS, AGES, BINS = np.arange(2001, 2021), np.arange(1, 8), np.arange(12.0, 45, 4)
M, MATURITY = np.array([0.5, 0.4, 0.3, 0.3, 0.3, 0.3, 0.3]), np.array([0, 0.2, 0.7, 1, 1, 1, 1])
LENGTH = np.outer(np.linspace(1, 0.92, len(YEARS)), 40 * (1 - np.exp(-0.35 * (AGES + 0.5))))
WEIGHT, SD, STEEPNESS = 1e-5 * LENGTH**3, 0.5, 0.8
CATCH = np.column_stack([60 + 35 * np.sin(np.arange(20) / 3), np.r_[np.full(12, 20.0), 0, np.full(7, 30.0)]])
TRUTH = {"log_R0": np.log(1500), "log_l50_trawl": np.log(26), "log_width_trawl": np.log(2.5)}
TRUTH |= {"logit_full_net": 0.5, "log_rise_net": np.log(9), "logit_last_net": -0.5}
TRUTH |= {"log_a50_acoustic": np.log(2), "log_width_acoustic": np.log(0.6), "log_F_trawl_before": np.log(0.1)}
MODEL = {
    "catch": "exact",
    "start": "equilibrium",
    "deviation_years": "2001-2018",
    "unfished_years": "2001-2004",
    "compositions": "multinomial",
    "max_sample_size": 150,
    "composition_weight": 0.5,
    "length_weight": 0.8,
    "fbar_ages": "3-5",
    "fleets": {
        "trawl": {"selectivity": {"by": "length"}},
        "net": {"selectivity": {"kind": "dome", "by": "length", "largest": 40}},
    },
    "surveys": {"larvae": {"weight": 2}},
    "parameters": {"steepness": {"fixed": STEEPNESS}, "sd_recruit": {"fixed": SD}},
    "reference_points": {"basis": "msy"},
}


def alive(z):
    numbers = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    return np.r_[numbers[:-1], numbers[-1] / (1 - np.exp(-z[-1]))]


def curve(p):
    per_recruit, r0, h = (
        np.mean([alive(M) @ (w * MATURITY) for w in WEIGHT[:4]]),
        np.exp(p["log_R0"]),
        STEEPNESS,
    )
    return lambda ssb: 4 * h * r0 * ssb / ((1 - h) * r0 * per_recruit + (5 * h - 1) * ssb)


def steady(p, z):
    per_recruit = alive(z) @ (WEIGHT[0] * MATURITY)
    return alive(z) * fsolve(lambda r: curve(p)(r * per_recruit) - r, 3000, xtol=1e-13)[0]


def older(numbers, z):
    left = numbers * np.exp(-z)
    return np.r_[left[:-2], left[-2:].sum()]


def past(p, multiples=None):
    """From parameters by name. Recruits are `log_recruitment_YEAR`, or else `multiples` of the curve."""
    full, rise, last = (
        0.99 * 40 / (1 + np.exp(-p["logit_full_net"])),
        np.exp(p["log_rise_net"]),
        1 / (1 + np.exp(-p["logit_last_net"])),
    )
    dome = np.where(
        full > LENGTH, 0.05 ** ((LENGTH - full) / rise) ** 2, last ** ((LENGTH - full) / (40 - full)) ** 2
    )
    trawl = 1 / (1 + np.exp((np.exp(p["log_l50_trawl"]) - LENGTH) / np.exp(p["log_width_trawl"])))
    seen = 1 / (1 + np.exp((np.exp(p["log_a50_acoustic"]) - AGES) / np.exp(p["log_width_acoustic"])))
    before = np.exp(p["log_F_trawl_before"]) * trawl[0]
    numbers, rows = steady(p, M + before), []
    ssb, rest = numbers @ (WEIGHT[0] * MATURITY), numbers[1:]
    for at, year in enumerate(YEARS):
        expected, selected = curve(p)(ssb), np.array([trawl[at], dome[at]])
        recruits = (
            np.exp(p.get(f"log_recruitment_{year}", np.log(expected)))
            if multiples is None
            else expected * multiples[at]
        )
        numbers = np.r_[recruits, rest]

        def caught(f, numbers=numbers, selected=selected):
            z = M + f @ selected
            return f[:, None] * selected * numbers * (1 - np.exp(-z)) / z

        f = fsolve(lambda f, at=at, caught=caught: caught(f) @ WEIGHT[at] - CATCH[at], [0.1, 0.1], xtol=1e-11)
        ssb, z = numbers @ (WEIGHT[at] * MATURITY), M + f @ selected
        surveyed = seen * numbers * np.exp(-0.4 * z)
        rows.append(
            (
                numbers,
                ssb,
                recruits / expected,
                caught(f),
                surveyed,
                surveyed @ WEIGHT[at],
                numbers @ MATURITY,
            )
        )
        rest = older(numbers, z)
    history = dict(
        zip(
            ["numbers", "ssb", "multiple", "caught", "surveyed", "acoustic", "larvae"],
            map(np.array, zip(*rows, strict=True)),
            strict=True,
        )
    )
    edges = np.r_[-np.inf, BINS[:-1] + 2, np.inf]
    key = np.diff(norm.cdf(edges, LENGTH[..., None], 0.1 * LENGTH[..., None]))
    history["lengths"] = np.einsum("ya,yab->yb", history["caught"][:, 1], key)
    first = history["numbers"][0] * WEIGHT[0] * before / (M + before) * (1 - np.exp(-M - before))
    return history | {"before": first.sum()}


def stock(seed=3):
    source = np.random.default_rng(seed)
    truth = past(TRUTH, np.r_[np.exp(SD * source.normal(size=18) - SD**2 / 2), 1, 1])

    def sample(amounts, size, columns=AGES):
        rows = [source.multinomial(size, row / row.sum()) if row.sum() > 1e-6 else 0 * row for row in amounts]
        return pd.DataFrame(rows, YEARS, columns).clip(lower=0)

    def index(name, q):
        return pd.Series(q * truth[name] * np.exp(0.1 * source.normal(size=20)), YEARS)

    totals = [pd.Series(catch, YEARS) for catch in CATCH.T]
    made = yc.Stock(
        name="Simulated",
        fleets={
            "trawl": yc.Fleet(
                sample(truth["caught"][:, 0], 300), total=totals[0], equilibrium_catch=truth["before"]
            ),
            "net": yc.Fleet(total=totals[1], lengths=sample(truth["lengths"], 400, BINS)),
        },
        surveys={
            "acoustic": yc.Survey(
                index("acoustic", 2), 0.4, "biomass", sd=0.1, numbers=sample(truth["surveyed"], 100)[5:]
            ),
            "larvae": yc.Survey(index("larvae", 0.1)[::2], measures="spawners", sd=0.1),
        },
        natural_mortality=M,
        maturity=MATURITY,
        weight=WEIGHT,
        length=LENGTH,
    )
    return made, truth
