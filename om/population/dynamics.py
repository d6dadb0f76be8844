"""One year in the life of an age-structured population.

The likelihood, the reference points and the closed loop all call these functions. Numbers are those
of 1 January. Rates are instantaneous and per year. Fishing mortality `f` has a row for each fleet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import yearclass.runtime.compilation  # noqa: F401  (switches double precision on)

ByAge = Float[Array, "age"]
ByFleet = Float[Array, "fleet"]
ByFleetAge = Float[Array, "fleet age"]
Scalar = Float[Array, ""]


class Biology(NamedTuple):
    """One year's schedules at age."""

    natural_mortality: ByAge
    maturity: ByAge
    weight: ByAge
    weight_january: ByAge
    fecundity: ByAge
    female_share: ByAge
    f_before_spawning: ByAge
    m_before_spawning: ByAge
    catch_weight: ByFleetAge


class Cohorts(NamedTuple):
    """The population in one year, and what acts on it."""

    log_numbers: ByAge
    f: ByFleetAge
    biology: Biology

    @property
    def z(self) -> ByAge:
        """Total mortality, Z = M + the fleets' F."""
        return self.biology.natural_mortality + self.f.sum(axis=0)


def log_survivors(cohorts: Cohorts, plus_group: bool) -> Float[Array, "age-1"]:
    """Next year's numbers from the second age on: ln N[a+1] = ln N[a] - Z[a].

    A plus group also keeps its own survivors.
    """
    left = cohorts.log_numbers - cohorts.z
    if not plus_group:
        return left[:-1]
    return jnp.concatenate([left[:-2], jnp.logaddexp(left[-2:-1], left[-1:])])


def log_survivorship(z: ByAge, plus_group: bool) -> ByAge:
    """The equilibrium numbers that one recruit a year gives."""
    oldest = jnp.arange(len(z)) == len(z) - 1
    return z - jnp.cumsum(z) - plus_group * oldest * jnp.log(-jnp.expm1(-z[-1]))


def unfished(biology: Biology, plus_group: bool) -> Cohorts:
    """The equilibrium population of one recruit a year, without fishing."""
    log_numbers = log_survivorship(biology.natural_mortality, plus_group)
    return Cohorts(log_numbers, jnp.zeros_like(biology.catch_weight), biology)


def mean_numbers(cohorts: Cohorts) -> ByAge:
    """Numbers averaged over the year, N (1 - exp(-Z)) / Z. Z is positive, because M is."""
    z = cohorts.z
    return jnp.exp(cohorts.log_numbers) * (1 - jnp.exp(-z)) / z  # expm1 is five times slower


def catch_numbers(cohorts: Cohorts) -> ByFleetAge:
    """The Baranov equation, C = N F (1 - exp(-Z)) / Z."""
    return cohorts.f * mean_numbers(cohorts)


def catch_biomass(cohorts: Cohorts) -> ByFleet:
    """Each fleet's catch in weight."""
    return (catch_numbers(cohorts) * cohorts.biology.catch_weight).sum(axis=1)


def spawners(cohorts: Cohorts) -> ByAge:
    """Mature fish alive at spawning, N exp(-pf F - pm M) x maturity."""
    biology = cohorts.biology
    loss = biology.f_before_spawning * cohorts.f.sum(axis=0)
    loss += biology.m_before_spawning * biology.natural_mortality
    return jnp.exp(cohorts.log_numbers - loss) * biology.maturity


def ssb(cohorts: Cohorts) -> Scalar:
    """Spawning stock biomass at spawning time."""
    return (spawners(cohorts) * cohorts.biology.weight).sum()


def ssb_january(cohorts: Cohorts) -> Scalar:
    """Mature biomass on 1 January."""
    return (jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity * cohorts.biology.weight_january).sum()


def eggs(cohorts: Cohorts) -> Scalar:
    """Total egg production: spawning females x eggs per female."""
    return (spawners(cohorts) * cohorts.biology.female_share * cohorts.biology.fecundity).sum()


def _rough_f(biomass: ByFleetAge, selectivity: ByFleetAge, m: ByAge, catch: ByFleet) -> ByFleet:
    """The F of a fleet that fished alone, at mid-year, on ages that all had its mean selectivity."""
    exposed = biomass * jnp.exp(-m / 2)
    total = exposed.sum(axis=1)
    mean = (exposed * selectivity).sum(axis=1) / total
    return jnp.where(catch > 0, -jnp.log1p(-jnp.fmin(mean * catch / total, 0.95)) / mean, 0.0)


def _solve_small(matrix: Array, vector: ByFleet) -> ByFleet:
    """Gauss-Jordan, written out. For a few fleets a library call would cost more than the rest of a year.

    It needs no pivoting: a fleet's own F raises its catch, and that of the others lowers it.
    """
    rows = jnp.column_stack([matrix, vector])
    for at in range(len(vector)):
        pivot = rows[at] / rows[at, at]
        rows = jnp.where(jnp.arange(len(vector))[:, None] == at, pivot, rows - rows[:, at, None] * pivot)
    return rows[:, -1]


def solve_f(
    log_numbers: ByAge,
    selectivity: ByFleetAge,
    biology: Biology,
    catch: ByFleet,
    max_f: Scalar,
    curvature: bool = False,
) -> ByFleet:
    """The multiple of its selectivity at which each fleet takes its catch, or `max_f` if it can't.

    Catch is concave in a fleet's own F, so after one step Newton's method climbs without overshooting.
    Only the last step is differentiated, which gives the implicit derivative of the solution. With
    `curvature` the last two are, which makes second derivatives exact too.
    """
    biomass, identity = jnp.exp(log_numbers) * selectivity * biology.catch_weight, jnp.eye(len(catch))
    given = (biomass, selectivity, biology.natural_mortality, catch, max_f)
    constant = jax.lax.stop_gradient(given)

    def newton(given: Any, level: ByFleet) -> ByFleet:
        biomass, selectivity, m, catch, max_f = given
        z = m + (level[:, None] * selectivity).sum(axis=0)
        left = jnp.exp(-z)
        alive = (1 - left) / z  # on average over the year; expm1 would double the cost
        per_f = (biomass * alive).sum(axis=1)
        thinning = (biomass[:, None] * (selectivity * (left - alive) / z)).sum(axis=2)
        slope, gap = identity * per_f + level[:, None] * thinning, catch - level * per_f
        own = (identity * slope).sum(axis=1)
        held = (gap > 0) & ((level >= max_f) | (own <= 0))
        free = ~held & (own > 0)
        slope, gap = jnp.where(free[:, None] & free, slope, identity), jnp.where(free, gap, 0.0)
        step = gap / slope[0] if len(level) == 1 else _solve_small(slope, gap)
        # A closed fleet gets exactly zero, and keeps its derivative, which a bare clip would halve.
        level = level + step - jax.lax.stop_gradient(jnp.where(catch == 0, level + step, 0.0))
        level = jnp.where(held | (level > max_f), max_f, level)
        return jnp.where(level < 0, 0.0, level)

    def iterate(state: tuple[ByFleet, Scalar, Array]) -> tuple[ByFleet, Scalar, Array]:
        level, _, count = state
        improved = newton(constant, level)
        return improved, jnp.abs(improved - level).max(), count + 1

    rough = jnp.fmin(_rough_f(*constant[:4]), constant[4])
    start = (rough, jnp.array(jnp.inf), jnp.array(0))
    level, _, _ = jax.lax.while_loop(lambda state: (state[1] > 1e-5) & (state[2] < 50), iterate, start)
    return (
        jax.lax.fori_loop(0, 2, lambda _, own: newton(given, own), level)
        if curvature
        else newton(given, level)
    )


def split_f(
    log_numbers: ByAge,
    selectivity: ByFleetAge,
    biology: Biology,
    catch_shares: ByFleet,
    scaled: Callable[[ByFleetAge], ByFleetAge],
) -> ByFleetAge:
    """The F at age that gives each fleet its share of the catch, at the total that `scaled` imposes.

    A fleet's catch is its F times the mean biomass that it selects, so its F is in proportion to its share
    over that biomass. The biomass depends a little on all the Fs, and the two are updated in turn.
    """

    def improve(state: tuple[ByFleet, Scalar, Array]) -> tuple[ByFleet, Scalar, Array]:
        levels, _, count = state
        alive = mean_numbers(Cohorts(log_numbers, scaled(levels[:, None] * selectivity), biology))
        biomass = (alive * selectivity * biology.catch_weight).sum(axis=1)
        better = jnp.where(catch_shares > 0, catch_shares / biomass, 0.0)
        better /= better.sum()
        return better, jnp.abs(better - levels).max(), count + 1

    levels = catch_shares
    if len(levels) > 1:
        start = (levels, jnp.array(jnp.inf), jnp.array(0))
        levels = jax.lax.while_loop(lambda state: (state[1] > 1e-13) & (state[2] < 500), improve, start)[0]
    return scaled(levels[:, None] * selectivity)
