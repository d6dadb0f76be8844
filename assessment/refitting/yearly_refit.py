"""What both models share when they are fitted again each year, inside a compiled closed loop.

A model's arrays have room for all the years to come, so every refit has the same shape. Each replicate has a
memory, which holds its data, its last estimates and their curvature.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from yearclass.assessment.estimation.estimates import Estimate
from yearclass.assessment.estimation.quasi_newton import DetailT, Search
from yearclass.assessment.estimation.starts import SAME_OPTIMUM
from yearclass.assessment.fit import Fit
from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Biology, ByFleetAge, Cohorts
from yearclass.om.population.observation import ByColumn
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.arrays import Array, Flag, Scalar

OUTCOMES = ("none", "converged", "converged on a restart", "failed")
"""The code of a refit's outcome is its position here."""
SSB_YEARS = 10
"""How many of the last years' SSB an assessment reports."""
_FAILED = OUTCOMES.index("failed")
_DISCREDITING_GAIN = 1.0
"""A refit has failed if a search that did not converge went this far below the minimum of one that did."""

Position = Int[jax.Array, ""]
"""The number of a refit, or the row of a year."""
PastCatch = Float[Array, "real_year fleet"]
Tree = TypeVar("Tree")
StaticT = TypeVar("StaticT", bound=Hashable, contravariant=True)
TermsT = TypeVar("TermsT", contravariant=True)
MemoryT = TypeVar("MemoryT")
FirstMemoryT = TypeVar("FirstMemoryT", covariant=True)


class News(NamedTuple):
    """One year's data, by the fleets and surveys of the assessed stock."""

    indices: tuple[ByColumn, ...]
    """An index is NaN in a year without its survey."""
    catch: Float[Array, "fleet 2"]
    """A lower and an upper bound. They are equal for a catch that is known."""
    at_age: ByFleetAge
    biology: Biology
    """Its M and its timing of spawning are not used."""


class Status(NamedTuple):
    """What an estimator of biomass reports. The estimates are NaN after a failed refit."""

    biomass: Scalar
    """SSB in the coming year, if there were no fishing."""
    ssb_unfished: Scalar
    ssb: Float[Array, "year"]
    """SSB in each of the last `SSB_YEARS`."""
    outcome: Array
    """A position in `OUTCOMES`."""
    evaluations: Array


class Begin(Hashable, Protocol[StaticT, TermsT, FirstMemoryT]):
    def __call__(self, static: StaticT, terms: TermsT, catch: PastCatch | None, /) -> FirstMemoryT:
        """A replicate's first memory. If `catch` is given, it takes the place of the real catches."""


class Refit(Hashable, Protocol[StaticT, TermsT, MemoryT]):
    def __call__(
        self, static: StaticT, terms: TermsT, memory: MemoryT, step: Position, news: News, /
    ) -> tuple[MemoryT, Status]:
        """Add `news` as simulated year number `step`, and refit. Step 0 has only the real data."""


class Refitter(NamedTuple, Generic[StaticT, TermsT, MemoryT]):
    """A model of either kind, set up to be refitted."""

    static: StaticT
    """What the compiled program depends on."""
    terms: TermsT
    """The arrays that all replicates share."""
    begin: Begin[StaticT, TermsT, MemoryT]
    refit: Refit[StaticT, TermsT, MemoryT]


class Windows(NamedTuple):
    """For each refit, the weight of each year in the mean biology."""

    forecast: Float[Array, "refit year"]
    reference_points: Float[Array, "refit year"]


class Ending(NamedTuple, Generic[DetailT]):
    """How the searches of one refit ended."""

    search: Search[DetailT]
    """The lowest minimum. After a failure it is the start of the second search."""
    outcome: Int[jax.Array, ""]
    has_rival: Bool[jax.Array, ""]
    """Whether a second search ended somewhere else than the minimum that was kept."""


def windows(fit: Fit, steps: int, since: int | None, recent_years: int) -> Windows:
    """The forecasts use the years from `since` or, if that is None, the last `recent_years`."""
    years = fit.stock.years
    rows, ends = np.arange(len(years) + steps - 1), len(years) + np.arange(steps)[:, None]

    def equal_weights(starts: np.ndarray | int) -> np.ndarray:
        chosen = (rows >= starts) & (rows < ends)
        return chosen / chosen.sum(axis=1, keepdims=True)

    return Windows(
        equal_weights(ends - recent_years if since is None else since - int(years[0])),
        equal_weights(ends - (fit.basis.options.recent_years or 1)),
    )


def inverse_hessian(estimate: Estimate, fixed: np.ndarray) -> np.ndarray:
    """The curvature that the first refit starts with. `fixed` is NaN for each parameter that may move.

    A parameter that ended on a bound gets a small variance, so that a refit can move it off the bound.
    """
    inverse = np.diag(1e-3 * (np.isnan(fixed) & ~estimate.free))
    inverse[np.ix_(estimate.free, estimate.free)] = np.linalg.inv(estimate.hessian)
    return inverse


def in_row(tables: Tree, row: Position) -> Tree:
    """One row of each array in a tree."""
    return jax.tree.map(lambda table: table[row], tables)


def with_row(tables: Tree, row: Position, values: object, wanted: Flag) -> Tree:
    """A tree of arrays by year, with the tree of `values` in that `row` if they are `wanted`."""
    return jax.tree.map(
        lambda table, new: table.at[row].set(jnp.where(wanted, new, table[row]).astype(table.dtype)),
        tables,
        values,
    )


def known_biology(assumed: Biology, row: Position, measured: Biology) -> Biology:
    """A year's biology as the assessment has it. M and the timing of spawning can't be measured."""
    unmeasured = ("natural_mortality", "f_before_spawning", "m_before_spawning")
    unused = ("landed_fraction", "landing_weight")
    return measured._replace(**{name: in_row(getattr(assumed, name), row) for name in unmeasured + unused})


def mean_biology(cohorts: Cohorts, weights: Float[Array, "year"]) -> Biology:
    return jax.tree.map(lambda table: jnp.tensordot(weights, table, 1), cohorts.biology)


def twice(
    attempt: Callable[[Search[DetailT]], Search[DetailT]],
    warm: Search[DetailT],
    restart: Search[DetailT],
    in_doubt: Callable[[Search[DetailT]], Flag] = lambda _: False,
) -> Ending[DetailT]:
    """Search from `warm`, and from `restart` too if that search fails or its end is `in_doubt`."""

    def choose(condition: jax.Array, if_true: Search, if_false: Search) -> Search:
        return jax.tree.map(partial(jnp.where, condition), if_true, if_false)

    def search_again(state: tuple[Search, Search, jax.Array]) -> tuple[Search, Search, jax.Array]:
        first, latest, tries = state
        latest = attempt(choose(tries == 0, warm, restart)._replace(evaluations=latest.evaluations))
        return choose(tries == 0, latest, first), latest, tries + 1

    def unfinished(state: tuple[Search, Search, jax.Array]) -> jax.Array:
        first, _, tries = state
        return (tries == 0) | ((tries == 1) & (~first.converged | in_doubt(first)))

    # Both searches are turns of one loop, so that the objective is compiled once.
    first, latest, tries = jax.lax.while_loop(unfinished, search_again, (warm, warm, jnp.array(0)))
    gain = first.value - latest.value
    restarted = latest.converged & (~first.converged | (gain > SAME_OPTIMUM))
    converged = restarted | (first.converged & ~(gain > _DISCREDITING_GAIN))
    kept = choose(converged, choose(restarted, latest, first), restart)
    return Ending(
        kept._replace(converged=converged, evaluations=latest.evaluations),
        jnp.where(converged, 1 + restarted, _FAILED),
        (tries == 2) & ~restarted & ~(jnp.abs(gain) < SAME_OPTIMUM),
    )


def status(
    basis: Basis,
    ending: Ending,
    cohorts: Cohorts,
    last_row: Position,
    log_recruits: Scalar,
    biology: Biology,
    ssb_unfished: Scalar,
) -> Status:
    """Report on the fitted `cohorts`, and forecast the year after `last_row` without fishing.

    That year has the survivors of the last one, these `log_recruits` and this `biology`.
    """

    def ssb(year: Cohorts) -> Scalar:
        return projection.series((0,), year)[basis.options.measure]

    last = in_row(cohorts, last_row)
    log_numbers = jnp.append(log_recruits, dynamics.log_survivors(last, basis.plus_group))
    forecast = ssb(Cohorts(log_numbers, 0 * last.f, biology))
    past = jnp.pad(jax.vmap(ssb)(cohorts), (SSB_YEARS, 0), constant_values=jnp.nan)
    recent = jax.lax.dynamic_slice(past, (last_row + 1,), (SSB_YEARS,))
    estimates = [jnp.where(ending.outcome < _FAILED, x, jnp.nan) for x in (forecast, ssb_unfished, recent)]
    return Status._make([*estimates, ending.outcome, ending.search.evaluations])
