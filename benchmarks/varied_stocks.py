"""Simulated stocks that vary widely in ages, years, gaps, zeros, units and noise.

They are made with NumPy alone, from a population that is not quite the default model's. Each is numbered, and
depends only on its number and the seed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import yearclass as yc

_BURN_IN = 30


class Layout(NamedTuple):
    years: np.ndarray
    ages: np.ndarray
    catch: str
    """What is given beside the catch at age: "nothing", a "total" or "bounds"."""
    surveys: list[np.ndarray | str]
    """For each survey, its ages or what its total index measures."""


class Population(NamedTuple):
    """The truth, by year and age."""

    numbers: np.ndarray
    f: np.ndarray
    m: float
    weight: np.ndarray
    maturity: np.ndarray


class SimulatedStock(NamedTuple):
    stock: yc.Stock
    ssb: np.ndarray
    """The true SSB, in the stock's units."""


def _layout(rng: np.random.Generator) -> Layout:
    ages = rng.choice([0, 1, 1, 1, 2, 3]) + np.arange(rng.integers(4, 15))

    def survey() -> np.ndarray | str:
        if rng.random() < 0.25:
            return str(rng.choice(["biomass", "ssb"]))
        first = rng.integers(0, 2)
        return ages[first : rng.integers(first + 1, len(ages) + 1)] if rng.random() < 0.6 else ages

    catch = str(rng.choice(["nothing", "total", "bounds"], p=[0.65, 0.25, 0.1]))
    years = np.arange(2025 - rng.integers(12, 56), 2025)
    return Layout(years, ages, catch, [survey() for _ in range(rng.integers(1, 4))])


def _autoregressive(rng: np.random.Generator, count: int, sd: float, rho: float) -> np.ndarray:
    values = rng.normal(0, sd, count)
    for year in range(1, count):
        values[year] = rho * values[year - 1] + np.sqrt(1 - rho**2) * values[year]
    return values


def _fishing(rng: np.random.Generator, years: int, ages: int, m: float) -> np.ndarray:
    """F rises, falls, does both or stays level. Selectivity may be domed, and may drift."""
    course = [[0.3, 0.6, 1], [1, 0.7, 0.3], [0.3, 1, 0.3], [0.6, 0.6, 0.6]][rng.integers(4)]
    level = np.interp(np.linspace(0, 2, years), [0, 1, 2], course) * min(m * rng.uniform(1, 4), 1.2)
    level = np.pad(
        level * np.exp(_autoregressive(rng, years, rng.uniform(0.05, 0.3), 0.6)), (_BURN_IN, 0), "edge"
    )
    place, drift = np.arange(ages), _autoregressive(rng, len(level), rng.choice([0, 0.2, 0.5]), 0.9)
    rising = expit((place - rng.uniform(0.15, 0.45) * ages - drift[:, None]) * rng.uniform(1, 2.5))
    falling = 1 - rng.choice([0, 0, 0.5]) * (place / ages) ** 2
    return level[:, None] * rising * falling


def _population(rng: np.random.Generator, layout: Layout) -> Population:
    """Run a Beverton-Holt stock, with a steepness from 0.5 to 1, through a burn-in and the years of data."""
    ages, place = layout.ages, np.arange(len(layout.ages))
    m = float(np.clip(rng.uniform(1.5, 3) / len(ages), 0.08, 0.6))
    f = _fishing(rng, len(layout.years), len(ages), m)
    weight = (1 - np.exp(-1.4 * m * (ages + 1))) ** 3 * np.exp(rng.normal(0, 0.05, f.shape))
    maturity = expit(1.5 * (place - rng.uniform(0.2, 0.4) * len(ages)))
    unfished = np.exp(-m * place) / np.where(place == place[-1], -np.expm1(-m), 1)
    unfished_ssb, steepness = (unfished * maturity * weight.mean(axis=0)).sum(), rng.uniform(0.5, 1)
    deviations = _autoregressive(rng, len(f), rng.uniform(0.2, 1), rng.choice([0, 0.4, 0.8]))
    numbers, sd_survival = np.tile(unfished, (len(f), 1)), rng.choice([0, 0, 0.05, 0.1, 0.2])
    for year in range(1, len(f)):
        survivors = numbers[year - 1] * np.exp(-m - f[year - 1] + rng.normal(0, sd_survival, len(ages)))
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
        parents = max(year - ages[0], 0)
        depletion = (numbers[parents] * maturity * weight[parents]).sum() / unfished_ssb
        expected = 4 * steepness * depletion / (1 - steepness + depletion * (5 * steepness - 1))
        numbers[year, 0] = expected * np.exp(deviations[year])
    return Population(numbers[_BURN_IN:], f[_BURN_IN:], m, weight[_BURN_IN:], maturity)


def _sampled(rng: np.random.Generator, true: np.ndarray, sd: float, gaps: float) -> np.ndarray:
    """Add lognormal noise, leave out a share `gaps` of the years, and turn up to 15% of the least into 0."""
    values = true * np.exp(rng.normal(0, sd, true.shape))
    if true.ndim > 1:
        values[values < np.quantile(values, rng.choice([0, 0, 0.05, 0.15]))] = 0
    values[rng.random(len(values)) < gaps] = np.nan
    return values


def _survey(rng: np.random.Generator, layout: Layout, truth: Population, kind: np.ndarray | str) -> yc.Survey:
    time, place = rng.uniform(0, 0.9), np.arange(len(layout.ages))
    seen = truth.numbers * np.exp(-time * (truth.f + truth.m)) * 10 ** rng.uniform(-4, 4)
    if isinstance(kind, str):
        true = (truth.numbers * truth.maturity if kind == "ssb" else seen) * truth.weight
        true = true.sum(axis=1)
    else:
        true = (seen * expit(1.5 * (place - rng.uniform(-1, 2))))[:, kind - layout.ages[0]]
    values = _sampled(rng, true, rng.uniform(0.15, 0.8), rng.choice([0, 0, 0.1, 0.4]))
    values[: min(int(rng.choice([0, 0, 0.3, 0.6]) * len(values)), len(values) - 10)] = np.nan
    if not isinstance(kind, str):
        return yc.Survey(pd.DataFrame(values, layout.years, kind), time=time)
    index = pd.Series(values, layout.years)
    return yc.Survey(index, measures="ssb") if kind == "ssb" else yc.Survey(index, time, "biomass")


def simulated_stock(number: int, seed: int = 1) -> SimulatedStock:
    layout = _layout(np.random.default_rng([seed, 0, number]))
    rng = np.random.default_rng([seed, 1, number])
    truth = _population(rng, layout)
    truth = truth._replace(
        numbers=truth.numbers * 10 ** rng.uniform(1, 10), weight=truth.weight * 10 ** rng.uniform(-3, 4)
    )
    z = truth.f + truth.m
    catch, years = truth.numbers * truth.f * -np.expm1(-z) / z, layout.years
    total = pd.Series(_sampled(rng, (catch * truth.weight).sum(axis=1), rng.uniform(0.02, 0.1), 0), years)
    lower = total / 1.5 ** rng.random(len(years))
    beside = {"nothing": {}, "total": {"total": total}, "bounds": {"lower": lower, "upper": 1.5 * lower}}
    numbers = _sampled(rng, catch, rng.uniform(0.1, 0.6), rng.choice([0, 0, 0.05, 0.2]))
    weight = pd.DataFrame(truth.weight, years, layout.ages)
    stock = yc.Stock(
        name=f"Simulated stock {number}",
        fleets={
            "fishery": yc.Fleet(pd.DataFrame(numbers, years, layout.ages), weight, **beside[layout.catch])
        },
        surveys={f"s{at}": _survey(rng, layout, truth, kind) for at, kind in enumerate(layout.surveys, 1)},
        natural_mortality=truth.m,
        maturity=truth.maturity,
        weight=weight,
    )
    return SimulatedStock(stock, (truth.numbers * truth.maturity * truth.weight).sum(axis=1))
