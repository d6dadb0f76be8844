"""The biology of future years: recent means, with variation like that of the past."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from yearclass.om.chance import Noise
from yearclass.om.dynamics import Biology
from yearclass.om.errors import InputError
from yearclass.om.options import FutureBiology, WeightTrend
from yearclass.om.settings import format_ranges

_PURPOSES = {
    "weight": "weight",
    "weight_january": "weight",
    "catch_weight": "weight",
    "maturity": "maturity",
    "female_share": "sex ratio",
}
"""The schedules that can vary. The weights share their draws, so a lean year is lean in all of them."""


class Variation(NamedTuple):
    """A square root of a schedule's covariance over ages, and its limits."""

    root: Float[Array, "... age age"]
    low: Float[Array, "... age"]
    high: Float[Array, "... age"]


class Environment(NamedTuple):
    """What all replicates share: the mean schedules, and how some of them vary."""

    mean: Biology
    variation: dict[str, Variation]
    trend: Any = None
    """By age: the log factor on all weights in the first projected year, and its yearly change."""

    @property
    def purposes(self) -> dict[str, int]:
        return {_PURPOSES[name]: own.root.shape[-1] for name, own in self.variation.items()}


def recent_mean(history: Any, years: Any, option: str) -> Any:
    """The mean over the last `years`, or "all", of every array in a tree of arrays by year."""
    available = len(jax.tree.leaves(history)[0])
    years = available if years == "all" else years
    if years > available:
        raise InputError(f"{option}: {years} is more than the {available} years of data; give at most that")
    return jax.tree.map(lambda table: np.asarray(table)[-years:].mean(axis=0), history)


def _variation(table: np.ndarray, years: int) -> Variation:
    """The symmetric root exists, and is unique, even when the covariance is singular."""
    recent = table[-years:] - table[-years:].mean(axis=0)
    values, vectors = np.linalg.eigh(np.einsum("y...a,y...b->...ab", recent, recent) / (len(recent) - 1))
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return Variation(root, table.min(axis=0), table.max(axis=0))


def _trend(options: WeightTrend, years: Any, weights: np.ndarray, mean: np.ndarray) -> np.ndarray:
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


def environment(history: Biology, options: FutureBiology, years: Any = None) -> Environment:
    """Summarise past schedules, given as a `Biology` whose arrays run over `years`."""
    mean, variation = recent_mean(history, options.recent_years, "biology.recent_years"), {}
    if options.variation_years:
        recent_mean(history, options.variation_years, "biology.variation_years")
        tables = {name: np.asarray(getattr(history, name)) for name in _PURPOSES}
        variation = {name: _variation(table, options.variation_years) for name, table in tables.items()}
    if options.weight_trend is None:
        return Environment(mean, variation)
    return Environment(
        mean, variation, _trend(options.weight_trend, years, np.asarray(history.weight), mean.weight)
    )


def biology(shared: Environment, noise: Noise, step: Any = 0) -> Biology:
    """The schedules of a future year. `step` is 0 in the first."""
    varied = {
        name: jnp.clip(getattr(shared.mean, name) + own.root @ noise[_PURPOSES[name]], own.low, own.high)
        for name, own in shared.variation.items()
    }
    year = shared.mean._replace(**varied)
    if shared.trend is None:
        return year
    factor = jnp.exp(shared.trend[0] + step * shared.trend[1])
    weights = [name for name, purpose in _PURPOSES.items() if purpose == "weight"]
    return year._replace(**{name: getattr(year, name) * factor for name in weights})
