"""Stocks with several fleets and every kind of data, simulated with NumPy alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import yearclass as yc

AGES = np.arange(1, 6)
WEIGHT, MATURITY = np.array([0.2, 0.5, 0.9, 1.3, 1.8]), np.array([0.1, 0.4, 0.8, 0.95, 0.99])
SELECTIVITY = {"trawl": np.array([0.1, 0.5, 1, 1, 1]), "seine": np.array([0.6, 1, 1, 1, 1])}


class Truth(NamedTuple):
    """Arrays by year and age. Those in `f` and `catch` are by fleet."""

    years: np.ndarray
    numbers: np.ndarray
    f: dict
    m: np.ndarray

    @property
    def z(self):
        return self.m + sum(self.f.values())

    @property
    def catch(self):
        return {name: f * self.numbers * -np.expm1(-self.z) / self.z for name, f in self.f.items()}

    @property
    def ssb(self):
        return self.numbers @ (WEIGHT * MATURITY)

    def table(self, values):
        return pd.Series(values, self.years) if values.ndim == 1 else pd.DataFrame(values, self.years, AGES)


def population(rng, count, sd_m=0.0, sd_age=0.0, seine_is_open=True):
    """Recruits vary about 1000, each fleet's F is a random walk, and so may M be."""
    years = np.arange(2021 - count, 2021)

    def walk(sd, *shape):
        return np.exp(rng.normal(0, sd, (count, *shape)).cumsum(axis=0))

    f = {name: 0.2 * walk(0.12, 1) * walk(sd_age, 5) * selected for name, selected in SELECTIVITY.items()}
    f["seine"] *= seine_is_open
    truth = Truth(
        years, np.tile(1000 * 0.55 ** np.arange(5), (count, 1)), f, 0.25 * walk(sd_m, 1) * np.ones(5)
    )
    for year in range(1, count):
        left = truth.numbers[year - 1] * np.exp(-truth.z[year - 1])
        truth.numbers[year] = [1000, *left[:3], left[3:].sum()] * np.exp(rng.normal(0, [0.6] + [0.08] * 4))
    return truth


def noisy(rng, values, sd):
    return values * np.exp(rng.normal(0, sd, np.shape(values)))


def bounded(seed, count=30):
    """Two fleets whose catches are known only between bounds of their own, while M is a random walk."""
    rng = np.random.default_rng(seed)
    truth, fleets = population(rng, count, sd_m=0.08), {}
    for (name, catch), width in zip(truth.catch.items(), (1.2, 1.6), strict=True):
        lower = truth.table(catch @ WEIGHT / width ** rng.random(count))
        fleets[name] = yc.Fleet(truth.table(noisy(rng, catch, 0.1)), lower=lower, upper=lower * width)
    seen = truth.numbers * np.exp(-0.5 * truth.z)
    stock = yc.Stock(
        name="Simulated with two fleets",
        fleets=fleets,
        surveys={"autumn": yc.Survey(truth.table(noisy(rng, 0.3 * seen, 0.15)), 0.5)},
        natural_mortality=0.25,
        maturity=MATURITY,
        weight=WEIGHT,
    )
    model = yc.StateSpace(
        recruitment="constant",
        fbar_ages="3-4",
        natural_mortality={"kind": "random_walk"},
        fleets={"trawl": {"selectivity_plateau": 3}, "seine": {"selectivity_plateau": 2}},
        surveys={"autumn": {"catchability": ["1-5"]}},
    )
    return stock, model, truth


def _tags(rng, truth):
    rows = [
        (year, year + later, year - age, 400, 20_000, 1 + (year > 2008), truth.numbers[at, min(age, 5) - 1])
        for at, year in enumerate(truth.years[:-2])
        for age, later in ((2, 1), (3, 1), (3, 2), (6, 1))
    ]
    columns = ["release_year", "recapture_year", "year_class", "released", "scanned", "type", "numbers"]
    tags = pd.DataFrame(rows, columns=columns)
    mean = 0.5 * tags.released * tags.scanned / (1000 * tags.pop("numbers"))
    return tags.assign(recaptured=rng.negative_binomial(mean * 0.6 / 0.4, 0.6))


def everything(seed=1, count=24):
    """The first four years have only the sum of the fleets.

    The seine is closed in 2012, and never takes age 5.
    """
    rng = np.random.default_rng(seed)
    is_open = np.outer(np.arange(2021 - count, 2021) != 2012, AGES < 5)
    truth = population(rng, count, sd_age=0.03, seine_is_open=is_open)
    table, later, seen = truth.table, slice(4, None), truth.numbers * np.exp(-0.5 * truth.z)
    catch = {name: table(noisy(rng, numbers, 0.2)) for name, numbers in truth.catch.items()}
    cv, young = rng.uniform(0.1, 0.4, count), table(noisy(rng, 2 * seen, 0.25))[[1, 2, 3]]
    young.loc[2010, 2] = np.nan
    north = expit(rng.normal(0, 0.2, count).cumsum())
    pairs = pd.DataFrame({"year": truth.years[-6:], "age1": 1, "age2": 2, "correlation": 0.3})
    stock = yc.Stock(
        name="Simulated with every kind of data",
        fleets={
            "trawl": yc.Fleet(
                catch["trawl"][later],
                likelihood_weights=table(np.linspace(0.5, 2, count)),
                landed_fraction=0.8,
            ),
            "seine": yc.Fleet(catch["seine"][later], 0.9 * WEIGHT, total=pd.Series({2012: 0.0})),
        },
        combined_catch=sum(catch.values())[:4],
        surveys={
            "acoustic": yc.Survey(table(noisy(rng, seen @ WEIGHT, cv)), 0.5, "biomass", cv=table(cv)),
            "autumn": yc.Survey(table(noisy(rng, 0.3 * seen, 0.2)), 0.5, correlations=pairs),
            "young": yc.Survey(young, 0.5),
            "effort": yc.Survey(
                table(noisy(rng, sum(truth.f.values())[:, 2:4].mean(axis=1), 0.15)), measures="fbar"
            ),
            "north": yc.Survey(
                table(noisy(rng, np.outer(north * truth.ssb, [0.3, 0.7, 0, 0, 0]), 0.2))[[1, 2]],
                measures="component_ssb",
            ),
            "south": yc.Survey(table(noisy(rng, (1 - north) * truth.ssb, 0.2)), measures="component_ssb"),
        },
        tags=_tags(rng, truth),
        natural_mortality=0.25,
        maturity=MATURITY,
        weight=WEIGHT,
    )
    model = yc.StateSpace(
        recruitment="constant",
        recruitment_blocks=2009,
        recruitment_centre="mean",
        survival_centre="mode",
        fbar_ages="3-4",
        latent_missing=True,
        fleets={
            "trawl": {"f_correlation": "equal"},
            "seine": {"f_states": [1, "2-4"], "f_correlation": "none"},
        },
        surveys={
            "autumn": {"catchability": ["1-5"], "extra_sd": {"years": "2000-2005", "ages": "1-2"}},
            "young": {"correlation": "unstructured", "variance_link": ["1-3"]},
        },
        parameters={"q_south": {"same_as": "q_north"}, "sd_survival": {"fixed": 0.08}},
    )
    return stock, model, truth
