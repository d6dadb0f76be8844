"""What both models share when they are fitted again each year, inside a compiled closed loop.

A model's arrays have room for all the years to come, so every refit has the same shape. Each replicate has a
memory, which holds its data, its last estimates and their curvature.
"""

from collections.abc import Callable, Hashable, Sequence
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
from yearclass.om.population.dynamics import Biology, ByFleetAge, Cohorts
from yearclass.om.population.observation import ByColumn
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import InputError, suggest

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


class Arrival(NamedTuple):
    """What reaches an assessment before one refit."""

    step: Position
    """How many simulated years it now has data of. It stays 0 while a lag holds the first one back."""
    news: News
    """A whole year's data: those of that year or, if there are `early` indices, of the year before."""
    is_new: Flag
    """Whether the `news` counts. It does not if it is of a year that the real data have in full."""
    searches: Flag
    """Whether a decision is due. If not, the data are only added."""
    early: tuple[ByColumn, ...] | None = None
    """The indices of a year that has no catch yet. They are NaN for a survey that does not run ahead."""

    @property
    def lead(self) -> int:
        """How many years the data go beyond the catches."""
        return int(self.early is not None)


class Fitted(NamedTuple):
    """What a refit hands to the forecast."""

    cohorts: Cohorts
    """By year, with room for all the years to come."""
    row: Position
    """The last year with any data."""
    pattern: Float[Array, "year fleet age"]
    """F at age, as it would be if the fishery were open."""
    log_recruits: Scalar
    """What the model predicts for the year after."""
    ssb_unfished: Scalar
    outcome: Array
    evaluations: Array
    last_root: Float[Array, "age+fleet*age draw"] | None = None
    """It turns standard normals into errors in the last year's log numbers and log F, if those are known."""
    sd_survival: Float[Array, "older_age"] | None = None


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
        self, static: StaticT, terms: TermsT, memory: MemoryT, arrival: Arrival, /
    ) -> tuple[MemoryT, Fitted]:
        """Add the data that have arrived, and refit."""


class Refitter(NamedTuple, Generic[StaticT, TermsT, MemoryT]):
    """A model of either kind, set up to be refitted."""

    static: StaticT
    """What the compiled program depends on."""
    terms: TermsT
    """The arrays that all replicates share."""
    begin: Begin[StaticT, TermsT, MemoryT]
    refit: Refit[StaticT, TermsT, MemoryT]


class Ending(NamedTuple, Generic[DetailT]):
    """How the searches of one refit ended."""

    search: Search[DetailT]
    """The lowest minimum. After a failure it is the start of the second search."""
    outcome: Int[jax.Array, ""]
    has_rival: Bool[jax.Array, ""]
    """Whether a second search ended somewhere else than the minimum that was kept."""


def point_weights(fit: Fit, steps: int) -> Float[np.ndarray, "refit year"]:
    """For each refit, the weight of each year in the mean biology of its reference points."""
    years = fit.stock.years
    rows, ends = np.arange(len(years) + steps - 1), len(years) + np.arange(steps)[:, None]
    chosen = (rows >= ends - (fit.basis.options.recent_years or 1)) & (rows < ends)
    return chosen / chosen.sum(axis=1, keepdims=True)


def held(fit: Fit, beginnings: Sequence[str]) -> np.ndarray:
    """Flag the parameters whose names have one of these `beginnings`."""
    names = fit.design.names
    for beginning in beginnings:
        if not any(name.startswith(beginning) for name in names):
            raise InputError(f"hold: no parameter begins with '{beginning}'; {suggest(beginning, names)}")
    return np.array([name.startswith(tuple(beginnings)) for name in names])


def inverse_hessian(estimate: Estimate, fixed: np.ndarray) -> np.ndarray:
    """The curvature that the first refit starts with. `fixed` is NaN for each parameter that may move.

    A parameter that ended on a bound gets a small variance, so that a refit can move it off the bound.
    """
    inverse = np.diag(1e-3 * (np.isnan(fixed) & ~estimate.free))
    moving = estimate.free & np.isnan(fixed)
    kept = moving[estimate.free]
    inverse[np.ix_(moving, moving)] = np.linalg.inv(estimate.hessian[np.ix_(kept, kept)])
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


def with_biology(known: Biology, row: Position, measured: Biology, arrival: Arrival) -> Biology:
    """Add a simulated year's `measured` biology. A year beyond the catches is taken to have the same."""
    rows = (row, row - 1)[: 1 + arrival.lead]
    for back, at in enumerate(rows):
        known = with_row(
            known, at, known_biology(known, at, measured), arrival.is_new & (arrival.step > back)
        )
    return known


def mean_biology(cohorts: Cohorts, weights: Float[Array, "year"]) -> Biology:
    return jax.tree.map(lambda table: jnp.tensordot(weights, table, 1), cohorts.biology)


def twice(
    attempt: Callable[[Search[DetailT], jax.Array], Search[DetailT]],
    warm: Search[DetailT],
    restart: Search[DetailT],
    wanted: Flag,
    in_doubt: Callable[[Search[DetailT]], Flag] = lambda _: False,
) -> Ending[DetailT]:
    """Search from `warm`, and from `restart` too if that search fails or its end is `in_doubt`.

    If no search is `wanted`, none is made, and `warm` is kept. In a batch, a replicate that has ended is
    taken through the others' later searches, so an `attempt` is also told whether it counts.
    """

    def choose(condition: jax.Array, if_true: Search, if_false: Search) -> Search:
        return jax.tree.map(partial(jnp.where, condition), if_true, if_false)

    def search_again(state: tuple[Search, Search, jax.Array]) -> tuple[Search, Search, jax.Array]:
        first, latest, tries = state
        start = choose(tries == 0, warm, restart)._replace(evaluations=latest.evaluations)
        latest = attempt(start, unfinished(state))
        return choose(tries == 0, latest, first), latest, tries + 1

    def unfinished(state: tuple[Search, Search, jax.Array]) -> jax.Array:
        first, _, tries = state
        return jnp.asarray(wanted) & ((tries == 0) | ((tries == 1) & (~first.converged | in_doubt(first))))

    # Both searches are turns of one loop, so that the objective is compiled once.
    first, latest, tries = jax.lax.while_loop(unfinished, search_again, (warm, warm, jnp.array(0)))
    gain = first.value - latest.value
    restarted = latest.converged & (~first.converged | (gain > SAME_OPTIMUM))
    converged = restarted | (first.converged & ~(gain > _DISCREDITING_GAIN))
    kept = choose(converged | (tries == 0), choose(restarted, latest, first), restart)
    return Ending(
        kept._replace(converged=converged, evaluations=latest.evaluations),
        jnp.where(converged, 1 + restarted, _FAILED * (tries > 0)),
        (tries == 2) & ~restarted & ~(jnp.abs(gain) < SAME_OPTIMUM),
    )
