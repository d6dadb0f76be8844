"""Summarising past schedules at age as the means, variation and trend of the future's."""

from typing import Literal, TypeVar

import jax
import numpy as np
import pandas as pd

from yearclass.om.building.options import FutureBiology, WeightTrend
from yearclass.om.population.dynamics import Biology
from yearclass.om.population.future_biology import PURPOSES, Environment, Variation
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

Tables = TypeVar("Tables")


def recent_mean(history: Tables, years: int | Literal["all"], option: str) -> Tables:
    """The mean over the last `years`, or "all", of every array in a tree of arrays by year."""
    available = len(jax.tree.leaves(history)[0])
    years = available if years == "all" else years
    if years > available:
        raise InputError(f"{option}: {years} is more than the {available} years of data; give at most that")
    return jax.tree.map(lambda table: np.asarray(table)[-years:].mean(axis=0), history)


def _variation(table: np.ndarray, years: int) -> Variation:
    """The covariance over ages of a schedule's last `years`, and the range of all its years.

    The symmetric square root is used, because it exists and is unique even when the covariance is singular.
    """
    recent = table[-years:] - table[-years:].mean(axis=0)
    values, vectors = np.linalg.eigh(np.einsum("y...a,y...b->...ab", recent, recent) / (len(recent) - 1))
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return Variation(root, table.min(axis=0), table.max(axis=0))


def _trend(options: WeightTrend, years: pd.Index, weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The `Environment.trend` that takes the `mean` weights at age onto a line in log10(weight)."""
    place, weighed = "biology.weight_trend", mean > 0
    if options.years:
        chosen = years.isin(options.years)
        if chosen.sum() < max(len(options.years), 3) or not (weights[chosen][:, weighed] > 0).all():
            raise InputError(
                f"{place}.years: {format_ranges(options.years)} is not allowed; choose three or more of "
                f"{format_ranges(years)}, with no weight of 0"
            )
        slope, intercept = np.polyfit(years[chosen], np.log10(np.where(weighed, weights[chosen], 1.0)), 1)
    else:
        slope, intercept = np.array(options.slope), np.array(options.intercept)
        if not len(slope) == len(intercept) == len(mean):
            raise InputError(
                f"{place}: {len(intercept)} intercepts and {len(slope)} slopes for {len(mean)} ages; give "
                "one of each for every age"
            )
    first = (intercept + slope * (years[-1] + 1) - np.log10(np.where(weighed, mean, 1.0))) * weighed
    if abs(first[age := np.abs(first).argmax()]) > 0.7:
        raise InputError(
            f"{place}: in {years[-1] + 1} it gives 10^{first[age]:.1f} times the recent weight, "
            f"{mean[age]:.3g}; give log10 of the weight in the stock's own unit, against the calendar year"
        )
    return np.log(10) * np.array([first, slope])


def environment(history: Biology, options: FutureBiology, years: pd.Index | None = None) -> Environment:
    """Summarise past schedules, given as a `Biology` whose arrays run over `years`."""
    mean, variation = recent_mean(history, options.recent_years, "biology.recent_years"), {}
    if options.variation_years:
        recent_mean(history, options.variation_years, "biology.variation_years")
        tables = {name: np.asarray(getattr(history, name)) for name in PURPOSES}
        variation = {name: _variation(table, options.variation_years) for name, table in tables.items()}
    if options.weight_trend is None:
        return Environment(mean, variation)
    trend = _trend(options.weight_trend, years, np.asarray(history.weight), np.asarray(mean.weight))
    return Environment(mean, variation, trend)
