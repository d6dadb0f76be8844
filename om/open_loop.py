"""Projections without feedback: at a given F or catch, or without fishing."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from yearclass.om import dynamics, projection
from yearclass.om.chance import Noise
from yearclass.om.compilation import program
from yearclass.om.dynamics import Biology, ByAge, ByFleet, Cohorts
from yearclass.om.futures import Environment
from yearclass.om.operating_model import OperatingModel
from yearclass.om.projection import Frame, Population, Replicate

HORIZON = 50


class Harvest(NamedTuple):
    """How to fish, by year from the last assessed one. One of the three is a number, and the rest are NaN.

    In the last assessed year all may be NaN, which leaves it as it was fitted.
    """

    f: Any
    f_multiplier: Any
    """Of each replicate's own F in the last assessed year."""
    catch: Any


def _project(
    frame: Frame, at_age: bool, world: Any, harvest: Harvest, replicate: Replicate, noise: Noise
) -> dict[str, Any]:
    shared: Environment = world[0]
    allocation, max_f, start = world[1], world[2], replicate.population

    def fbar(cohorts: Cohorts) -> Any:
        return projection.series(frame.fbar, cohorts)["fbar"]

    def fishing(own: Harvest, log_numbers: ByAge, biology: Biology) -> tuple[ByFleet, Any]:
        wanted = jnp.where(jnp.isnan(own.f), own.f_multiplier * fbar(start.cohorts), own.f)
        unit = fbar(Cohorts(log_numbers, allocation[:, None] * replicate.selectivity, biology))
        catch = jnp.nan_to_num(own.catch) * allocation
        solved = dynamics.solve_f(log_numbers, replicate.selectivity, biology, catch, max_f)
        level = jnp.where(jnp.isnan(own.catch), allocation * wanted / unit, solved)
        return level, jnp.where((solved >= max_f).any(), catch.sum(), 0.0)

    def record(cohorts: Cohorts, capped: Any) -> dict[str, Any]:
        """`capped` is the catch that was wanted, if F stopped at its cap, and else 0."""
        tables = {
            "numbers": jnp.exp(cohorts.log_numbers),
            "f": cohorts.f.sum(axis=0),
            "m": cohorts.biology.natural_mortality,
            "catch": dynamics.catch_numbers(cohorts).sum(axis=0),
        }
        series = projection.series(frame.fbar, cohorts)
        return series | {
            "shortfall": jnp.maximum(capped - series["catch"], 0.0),
            "at_age": tables if at_age else {},
        }

    def step(last: Population, item: tuple[Harvest, Noise]) -> tuple[Population, Any]:
        year, capped = projection.advance(frame, shared, replicate, last, item[1], partial(fishing, item[0]))
        return year, record(year.cohorts, capped)

    level, capped = fishing(
        Harvest(*(x[0] for x in harvest)), start.cohorts.log_numbers, start.cohorts.biology
    )
    first = start.fished_at(
        jnp.where(jnp.isnan(level[:, None]), start.cohorts.f, level[:, None] * replicate.selectivity)
    )
    later = jax.lax.scan(step, first, (Harvest(*(x[1:] for x in harvest)), noise))[1]
    return jax.tree.map(
        lambda x, rest: jnp.concatenate([x[None], rest]), record(first.cohorts, capped), later
    )


def _batch(
    frame: Frame, at_age: bool, world: Any, harvest: Harvest, replicates: Replicate, noise: Noise
) -> Any:
    return jax.vmap(partial(_project, frame, at_age, world, harvest))(replicates, noise)


_batch_program = program(_batch, "frame", "at_age")


def project(
    om: OperatingModel, harvest: Harvest, replicates: Replicate, noise: Any, at_age: bool = False
) -> dict[str, Any]:
    """`projection.SERIES`, `shortfall` and perhaps the tables `at_age`, by replicate and year."""
    world = (om.environment, om.allocation, om.future.max_f)
    return jax.tree.map(np.asarray, _batch_program(om.frame, at_age, world, harvest, replicates, noise))


def _closed(years: int) -> Harvest:
    unset = np.full(years + 1, np.nan)
    return Harvest(np.append(np.nan, np.zeros(years)), unset, unset)


def dynamic_unfished(om: OperatingModel, replicates: Replicate, noise: Any) -> np.ndarray:
    """By replicate, the SSB of all past and future years if the stock had never been fished."""
    (count, years), last = noise["recruitment"].shape[:2], replicates.population
    past: Any = replicates.past.unfished or jax.tree.map(lambda x: np.tile(x, (count, 1)), om.unfished())
    twin = last._replace(
        cohorts=last.cohorts._replace(log_numbers=past.log_numbers, f=0 * last.cohorts.f),
        log_ssb=np.log(past.ssb[:, -last.log_ssb.shape[1] :]),
    )
    later = project(om, _closed(years), replicates._replace(population=twin), noise)[om.status_measure]
    return np.hstack([getattr(past, om.status_measure)[:, :-1], later])


def chance_of_rebuilding(om: OperatingModel, seed: int, replicates: int) -> pd.Series:
    """P(SSB > limit) without fishing, from the last assessed year to `HORIZON` years after it."""
    numbers = np.arange(replicates)
    start = om.start(seed, numbers)
    run = project(om, _closed(HORIZON), start, om.noise(seed, numbers, HORIZON))
    above = run[om.status_measure] > start.past.references["limit"][:, None]
    return pd.Series(above.mean(axis=0), pd.RangeIndex(om.last_year, om.last_year + HORIZON + 1, name="year"))


def years_to_reach(chances: np.ndarray, probability: float) -> float:
    """The first position in `chances` with at least `probability`, or NaN if there is none."""
    reached = np.flatnonzero(chances >= probability)
    return float(reached[0]) if len(reached) else np.nan
