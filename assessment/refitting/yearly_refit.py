"""Fitting a model again as each year of data arrives, inside a compiled program: what all models share.

A model's arrays have room for all the years to come, so every refit has one shape. Its `refit` takes one
replicate's memory, which holds its data, its last estimates and their curvature.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from yearclass.assessment.estimation.estimates import Estimate
from yearclass.assessment.estimation.quasi_newton import Search
from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts, Scalar
from yearclass.om.population.observation import ByColumn

OUTCOMES = ("none", "converged", "converged on a restart", "failed")
"""What the codes of a refit mean."""
SSB_YEARS = 10
"""How many of the last years' SSB an assessment reports."""


class News(NamedTuple):
    """One year's data, in the terms of the assessed stock."""

    indices: tuple[ByColumn, ...]
    """NaN where there is none."""
    catch: Float[Array, "fleet 2"]
    """A lower and an upper bound. They are equal for a catch that is known."""
    at_age: ByFleetAge
    biology: Biology
    """Its M and its timing of spawning are not used."""


class Status(NamedTuple):
    """What an estimator of biomass says. Both are NaN after a failed refit."""

    biomass: Scalar
    """SSB in the coming year, if there were no fishing."""
    ssb_unfished: Scalar
    ssb: Float[Array, "year"]
    """The last `SSB_YEARS`."""
    outcome: Array
    evaluations: Array


class Refitter(NamedTuple):
    """A model set up to be refitted. `static` is its part of what the compiled program depends on."""

    static: Any
    terms: Any
    begin: Callable[..., Any]
    """(static, terms, the past catch by year and fleet, or None) to a memory."""
    refit: Callable[..., tuple[Any, Status]]
    """(static, terms, memory, the number of years added so far, the last one's `News`)."""


def window(first_year: int, count: int, steps: int, since: int | None, recent_years: int) -> np.ndarray:
    """For each refit, the weights by year of the biology in its forecast."""
    position, ends = np.arange(count + steps - 1), count + np.arange(steps)[:, None]
    starts = ends - recent_years if since is None else since - first_year
    chosen = (position >= starts) & (position < ends)
    return chosen / chosen.sum(axis=1, keepdims=True)


def inverse_hessian(found: Estimate) -> np.ndarray:
    """Zero for a parameter that is not free."""
    inverse = np.zeros((len(found.theta),) * 2)
    inverse[np.ix_(found.free, found.free)] = np.linalg.inv(found.hessian)
    return inverse


def with_row(table: Any, row: Array, values: Any, wanted: Array) -> Any:
    """A tree of arrays by year, with `values` in that row if they are `wanted`."""
    return jax.tree.map(
        lambda x, new: x.at[row].set(jnp.where(wanted, new, x[row]).astype(x.dtype)), table, values
    )


def known_biology(table: Biology, row: Array, seen: Biology) -> Biology:
    """The year's biology as the assessment has it: what was `seen`, but for what it can only assume."""
    assumed = ("natural_mortality", "f_before_spawning", "m_before_spawning")
    return seen._replace(**{name: getattr(table, name)[row] for name in assumed})


def twice(attempt: Callable[[Search], Search], warm: Search, restart: Search) -> tuple[Search, Array]:
    """Search from `warm` and, if that fails, from `restart`. Gives the outcome's code too."""

    def again(state: tuple[Search, Array]) -> tuple[Search, Array]:
        last, tries = state
        start = jax.tree.map(lambda first, second: jnp.where(tries == 0, first, second), warm, restart)
        return attempt(start._replace(evaluations=last.evaluations)), tries + 1

    found, tries = jax.lax.while_loop(
        lambda own: ~own[0].converged & (own[1] < 2), again, (warm, jnp.array(0))
    )
    kept = jax.tree.map(lambda own, first: jnp.where(found.converged, own, first), found[:3], restart[:3])
    return Search(*kept, *found[3:]), jnp.where(found.converged, tries, 3)  # type: ignore[call-arg]


def coming_year(
    cohorts: Cohorts, last: Array, log_recruits: Scalar, weights: Array, plus_group: bool
) -> Cohorts:
    """The year after `last`, without fishing, and with the mean biology of the years that `weights` picks."""
    final = jax.tree.map(lambda x: x[last], cohorts)
    log_numbers: ByAge = jnp.append(log_recruits, dynamics.log_survivors(final, plus_group))
    return Cohorts(
        log_numbers, 0 * final.f, jax.tree.map(lambda x: jnp.tensordot(weights, x, 1), cohorts.biology)
    )


def status(
    measure: str, cohorts: Cohorts, last: Array, coming: Cohorts, unfished: Scalar, *search: Array
) -> Status:
    """`search` is the outcome and the count of evaluations."""

    def ssb(own: Cohorts) -> Scalar:
        return projection.series((0,), own)[measure]

    past = jnp.pad(jax.vmap(ssb)(cohorts), (SSB_YEARS, 0), constant_values=jnp.nan)
    values = (ssb(coming), unfished, jax.lax.dynamic_slice(past, (last + 1,), (SSB_YEARS,)))
    return Status(*(jnp.where(search[0] < 3, x, jnp.nan) for x in values), *search)
