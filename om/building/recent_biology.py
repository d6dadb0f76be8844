"""Summarising past schedules at age as the means, variation and trend of the future's."""

from typing import Literal, TypeVar

import jax
import numpy as np
import pandas as pd

from yearclass.om.building import chosen_years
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


def year_weights(options: FutureBiology, years: pd.Index) -> np.ndarray:
    """The weight of each year in the future's mean biology."""
    if options.years is None:
        return recent_mean(np.eye(len(years)), options.recent_years, "biology.recent_years")
    chosen = chosen_years.flags(options.years, years, "biology.years")
    return chosen / chosen.sum()


def fishery_years(options: FutureBiology, years: pd.Index, last_catch_year: int) -> dict[str, np.ndarray]:
    """Flags for the years behind each schedule of the catch that has years of its own."""
    if options.catch_weight_years is None and options.landed_fraction_years is None:
        return {}
    weights, fraction = (
        chosen and chosen_years.flags(chosen, years, f"biology.{option}", last_catch_year)
        for option in ("catch_weight_years", "landed_fraction_years")
        for chosen in [getattr(options, option)]
    )
    flags = {"landed_fraction": weights if fraction is None else fraction}
    return flags if weights is None else flags | {"catch_weight": weights, "landing_weight": weights}


def _means(history: Biology, options: FutureBiology, years: pd.Index, last_catch_year: int) -> Biology:
    """Each schedule's mean over the years that the options choose for it."""
    if options.landed_fraction_years and history.landed_fraction is None:
        raise InputError(
            "biology.landed_fraction_years: the catch is not split into landings and discards; remove it, or "
            "give the fleet a landed_fraction"
        )
    usual, apart = year_weights(options, years) > 0, fishery_years(options, years, last_catch_year)
    tables = {name: np.asarray(table) for name, table in history._asdict().items() if table is not None}
    return Biology(**{name: table[apart.get(name, usual)].mean(axis=0) for name, table in tables.items()})


def description(
    options: FutureBiology, years: pd.Index, last_catch_year: int, is_split: bool
) -> dict[str, str]:
    """The years behind the means, in words, if the options name any."""
    apart = fishery_years(options, years, last_catch_year)
    usual = year_weights(options, years) > 0
    if options.resampled:
        return {"Weights, maturity and M": f"those of one of {format_ranges(years[usual])}, drawn each year"}
    if not (apart or options.years):
        return {}
    topics = {"Stock weights, maturity and M": usual, "Catch weights": apart.get("catch_weight", usual)}
    topics |= {"Landed fraction": apart.get("landed_fraction", usual)} if is_split else {}
    return {topic: chosen_years.described(years[chosen]) for topic, chosen in topics.items()}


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


def environment(
    history: Biology,
    options: FutureBiology,
    years: pd.Index | None = None,
    last_catch_year: int | None = None,
) -> Environment:
    """Summarise past schedules, given as a `Biology` whose arrays run over `years`."""
    years = pd.RangeIndex(len(history.weight)) if years is None else years
    mean, variation = _means(history, options, years, last_catch_year or years[-1]), {}
    if options.variation_years:
        recent_mean(history, options.variation_years, "biology.variation_years")
        tables = {name: np.asarray(getattr(history, name)) for name in PURPOSES}
        variation = {name: _variation(table, options.variation_years) for name, table in tables.items()}
    chosen = year_weights(options, years) > 0
    pool = jax.tree.map(lambda table: np.asarray(table)[chosen], history) if options.resampled else None
    if options.weight_trend is None:
        return Environment(mean, variation, pool=pool)
    trend = _trend(options.weight_trend, years, np.asarray(history.weight), np.asarray(mean.weight))
    return Environment(mean, variation, trend, pool=pool)
