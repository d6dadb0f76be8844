"""Fitting a model again as each year of data arrives, inside a compiled program: what all models share.

A model's arrays have room for all the years to come, so every refit has one shape. Its `refit` takes one
replicate's memory, which holds its data, its last estimates and their curvature.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from yearclass.assessment.estimation.estimates import Estimate
from yearclass.assessment.estimation.quasi_newton import Search
from yearclass.assessment.estimation.starts import SAME_OPTIMUM
from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts, Scalar
from yearclass.om.population.observation import ByColumn

OUTCOMES = ("none", "converged", "converged on a restart", "failed")
"""What the codes of a refit mean."""
SSB_YEARS = 10
"""How many of the last years' SSB an assessment reports."""
_DISCREDITING_GAIN = 1.0
"""A refit has failed if a search that did not converge went this far below the minimum of one that did."""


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


def twice(
    attempt: Callable[[Search], Search],
    warm: Search,
    restart: Search,
    in_doubt: Callable[[Search], Array | bool] = lambda _: False,
) -> tuple[Search, Array, Array]:
    """Search from `warm`, and from `restart` too if that search fails or its end is `in_doubt`.

    This returns the lower of the minima, the code of the outcome, and whether the second search ended
    somewhere else than the minimum that was kept. After a failure the search is back at `restart`.
    """

    def choose(condition: Array, if_true: Search, if_false: Search) -> Search:
        return jax.tree.map(partial(jnp.where, condition), if_true, if_false)

    def search_again(state: tuple[Search, Search, Array]) -> tuple[Search, Search, Array]:
        first, latest, tries = state
        latest = attempt(choose(tries == 0, warm, restart)._replace(evaluations=latest.evaluations))
        return choose(tries == 0, latest, first), latest, tries + 1

    def unfinished(state: tuple[Search, Search, Array]) -> Array:
        first, _, tries = state
        return (tries == 0) | ((tries == 1) & (~first.converged | in_doubt(first)))

    # Both searches are turns of one loop, so that the objective is compiled once.
    first, latest, tries = jax.lax.while_loop(unfinished, search_again, (warm, warm, jnp.array(0)))
    gain = first.value - latest.value
    restarted = latest.converged & (~first.converged | (gain > SAME_OPTIMUM))
    converged = restarted | (first.converged & ~(gain > _DISCREDITING_GAIN))
    kept = choose(converged, choose(restarted, latest, first), restart)
    has_rival = (tries == 2) & ~restarted & ~(jnp.abs(gain) < SAME_OPTIMUM)
    outcome = jnp.where(converged, 1 + restarted, 3)
    return kept._replace(converged=converged, evaluations=latest.evaluations), outcome, has_rival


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
