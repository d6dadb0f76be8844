"""Projections without feedback: at a given F or catch, or without fishing."""

from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleet, ByFleetAge, ByYear, Cohorts
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.projection import Frame, Population, Replicate
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.random_draws import Noise

HORIZON = 50
SETTLING_REPLICATES = 200
ByReplicateYear = Float[Array, "replicate year"]
OF_THE_CATCH = ("shortfall", "landings", "discards", "f_landings")
"""The catch that `max_f` prevented, the two parts of the catch, and the part of mean F that is landed."""
Projection = dict[str, Any]
"""An array for each of `projection.SERIES` and of `OF_THE_CATCH`, and a dict of tables under "at_age"."""


class Harvest(NamedTuple):
    """How to fish in each year, starting with the last assessed one.

    In each year one field is a number, and the rest are NaN. In the last assessed year all may be NaN, which
    leaves that year as it was fitted.
    """

    f: ByYear
    """A mean F, split among the fleets so that their catches follow the allocation."""
    f_multiplier: ByYear
    """A multiple of each replicate's F, by fleet and age, in the last assessed year.

    If the future has a selectivity of its own, that F is first spread over the ages by it.
    """
    catch: ByYear | None
    """It may be None if no year has one, which spares the work of solving for its F."""
    reference_f: ByYear
    """A mean F, with the pattern that defines the reference points."""


class _World(NamedTuple):
    """What all replicates share."""

    environment: Environment
    allocation: ByFleet
    max_f: Scalar
    is_reselected: Flag
    """Whether the future's selectivity is that of chosen years, in place of each replicate's last."""


def _reselected(frame: Frame, last: Cohorts, selectivity: ByFleetAge) -> ByFleetAge:
    """The `last` F with another selectivity. It keeps its mean, and each fleet its part."""

    def mean(f: ByFleetAge) -> Scalar:
        return projection.series(frame.fbar, last._replace(f=f))["fbar"]

    pattern = selectivity * last.f.sum(axis=1, keepdims=True) / selectivity.sum(axis=1, keepdims=True)
    return pattern * jnp.where(mean(pattern) > 0, mean(last.f) / mean(pattern), 0.0)


def _project(
    frame: Frame, at_age: bool, world: _World, harvest: Harvest, replicate: Replicate, noise: Noise
) -> Projection:
    (environment, allocation, max_f, is_reselected), start = (
        world,
        replicate.population._replace(log_fished=None),
    )
    last_f = jnp.where(
        is_reselected, _reselected(frame, start.cohorts, replicate.selectivity), start.cohorts.f
    )

    def fishing(year: Harvest, log_numbers: ByAge, biology: Biology) -> tuple[ByFleetAge, Scalar]:
        def scaled(fbar: ByYear, pattern: ByFleetAge) -> ByFleetAge:
            unscaled = projection.series(frame.fbar, Cohorts(log_numbers, pattern, biology))["fbar"]
            return pattern * fbar / unscaled

        selectivity, catch, solved = replicate.selectivity, 0 * allocation, 0 * allocation
        if year.catch is not None:
            catch = jnp.nan_to_num(year.catch) * allocation
            solved = dynamics.solve_f(log_numbers, selectivity, biology, catch, max_f)
        assert replicate.reference_pattern is not None
        choices = (
            dynamics.split_f(log_numbers, selectivity, biology, allocation, partial(scaled, year.f)),
            year.f_multiplier * last_f,
            solved[:, None] * selectivity,
            scaled(year.reference_f, replicate.reference_pattern),
        )
        f = jnp.select([value is not None and ~jnp.isnan(value) for value in year], choices, start.cohorts.f)
        return f, jnp.where((solved >= max_f).any(), catch.sum(), 0.0)

    def record(cohorts: Cohorts, capped: Scalar) -> Projection:
        """`capped` is the catch that was wanted, if F stopped at its cap. Otherwise it is 0."""
        fraction = cohorts.biology.landed_fraction
        landed = cohorts.f if fraction is None else cohorts.f * fraction
        tables = {
            "numbers": jnp.exp(cohorts.log_numbers),
            "f": cohorts.f.sum(axis=0),
            "m": cohorts.biology.natural_mortality,
            "catch": dynamics.catch_numbers(cohorts).sum(axis=0),
        }
        if fraction is not None:
            tables["landings"] = (landed * dynamics.mean_numbers(cohorts)).sum(axis=0)
        series, landings = projection.series(frame.fbar, cohorts), dynamics.landings(cohorts).sum()
        return series | {
            "landings": landings,
            "discards": series["catch"] - landings,
            "f_landings": projection.series(frame.fbar, cohorts._replace(f=landed))["fbar"],
            "shortfall": jnp.maximum(capped - series["catch"], 0.0),
            "at_age": tables if at_age else {},
        }

    def step(last: Population, coming: tuple[Harvest, Noise]) -> tuple[Population, Projection]:
        target, draws = coming
        year, capped = projection.advance(
            frame, environment, replicate, last, draws, partial(fishing, target)
        )
        return year, record(year.cohorts, capped)

    this_year, coming = (jax.tree.map(itemgetter(rows), harvest) for rows in (0, slice(1, None)))
    f, capped = fishing(this_year, start.cohorts.log_numbers, start.cohorts.biology)
    first = start.fished_at(f)
    later = jax.lax.scan(step, first, (coming, noise))[1]
    return jax.tree.map(
        lambda now, rest: jnp.concatenate([now[None], rest]), record(first.cohorts, capped), later
    )


def _batch(
    frame: Frame,
    at_age: bool,
    only: str | None,
    world: _World,
    harvest: Harvest,
    replicates: Replicate,
    noise: Noise,
) -> Projection:
    projected = jax.vmap(partial(_project, frame, at_age, world, harvest))(replicates, noise)
    return {only: projected[only]} if only else projected


_batch_program = program(_batch, "frame", "at_age", "only")


def project(
    om: OperatingModel,
    harvest: Harvest,
    replicates: Replicate,
    noise: Noise,
    at_age: bool = False,
    only: str | None = None,
) -> Projection:
    """Project under a `harvest`, by replicate and year. The tables at age are kept only with `at_age`.

    With `only`, just that series is worked out. That is faster, but is another program to compile.
    """
    world = _World(om.environment, om.allocation, om.future.max_f, om.future.selectivity_years is not None)
    if only and harvest.catch is not None and np.isnan(harvest.catch).all():
        harvest = harvest._replace(catch=None)
    return jax.tree.map(np.asarray, _batch_program(om.frame, at_age, only, world, harvest, replicates, noise))


def _unfished(frame: Frame, environment: Environment, replicates: Replicate, noise: Noise) -> ByReplicateYear:
    def one(replicate: Replicate, draws: Noise) -> ByYear:
        def ssb(year: Population) -> Scalar:
            return projection.series(frame.fbar, year.cohorts)[frame.measure]

        def step(last: Population, year_noise: Noise) -> tuple[Population, Scalar]:
            year = projection.advance_unfished(frame, environment, replicate, last, year_noise)
            return year, ssb(year)

        return jnp.append(ssb(replicate.population), jax.lax.scan(step, replicate.population, draws)[1])

    return jax.vmap(one)(replicates, noise)


_unfished_program = program(_unfished, "frame")


def unfished_ssb(om: OperatingModel, replicates: Replicate, noise: Noise) -> np.ndarray:
    """By replicate, SSB in the last assessed year and in the years of the `noise`, which have no fishing."""
    # Leaving out what only a fishery or a survey needs lets more operating models share the program.
    frame = om.frame._replace(surveys=(), sampling=())
    unfished = {"ssb_unfished": replicates.past.references["ssb_unfished"]}
    past = jax.tree.map(lambda _: None, replicates.past)._replace(
        references=unfished, unfished=None, indices=None
    )
    bare = replicates._replace(surveys=(), catch_errors=(), past=past, reference_pattern=None)
    draws = {purpose: noise[purpose] for purpose in frame.purposes | om.environment.purposes}
    return np.asarray(_unfished_program(frame, om.environment, bare, draws))


def dynamic_unfished(om: OperatingModel, replicates: Replicate, noise: Noise) -> np.ndarray:
    """By replicate, the SSB of all past and future years if the stock had never been fished."""
    count, last = len(noise["recruitment"]), replicates.population
    past = replicates.past.unfished or jax.tree.map(lambda row: np.tile(row, (count, 1)), om.unfished())
    twin = last._replace(
        cohorts=last.cohorts._replace(log_numbers=past.log_numbers, f=0 * last.cohorts.f),
        log_ssb=np.log(past.ssb[:, -last.log_ssb.shape[1] :]),
    )
    later = unfished_ssb(om, replicates._replace(population=twin), noise)
    return np.hstack([getattr(past, om.status_measure)[:, :-1], later])


def chance_of_rebuilding(om: OperatingModel, seed: int, replicates: int, years: int = HORIZON) -> pd.Series:
    """P(SSB > limit) without fishing, from the last assessed year to so many `years` after it."""
    numbers = np.arange(replicates)
    start = om.start(seed, numbers)
    above = unfished_ssb(om, start, om.noise(seed, numbers, years)) > start.past.references["limit"][:, None]
    return pd.Series(above.mean(axis=0), pd.RangeIndex(om.last_year, om.last_year + years + 1, name="year"))


def settling_years(om: OperatingModel) -> int:
    """How long an unfished stock is given to settle: two lifetimes, and no less than 55 years."""
    return max(55, 2 * len(om.ages))


def unfished_ratio(om: OperatingModel, seed: int, batch: int) -> float:
    """Where SSB settles without fishing, over the unfished SSB behind the reference points.

    It is the median over the replicates and the last ten of the `settling_years`. Replicates are drawn
    `batch` at a time, which does not change the result, but lets a run's compiled program serve here.
    """
    numbers, years = np.arange(SETTLING_REPLICATES), settling_years(om)
    batches = [om.start(seed, first + np.arange(batch)) for first in numbers[::batch]]
    start = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(numbers)], *batches)
    ssb = unfished_ssb(om, start, om.noise(seed, numbers, years))[:, -10:]
    points = start.past.references
    has_curve = np.isfinite(om.references["ssb_unfished"])
    ratios = ssb / (points["ssb_unfished"] if has_curve else points["ssb_spr"] / om.spr)[:, None]
    return float(np.median(finite)) if len(finite := ratios[np.isfinite(ratios)]) else np.nan


def years_to_reach(chances: np.ndarray, probability: float) -> float:
    """The first position in `chances` with at least `probability`, or NaN if there is none."""
    reached = np.flatnonzero(chances >= probability)
    return float(reached[0]) if len(reached) else np.nan
