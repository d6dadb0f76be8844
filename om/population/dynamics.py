"""One year in the life of an age-structured population.

The likelihoods, the reference points and the closed loop all call these functions. Numbers at age, N, are
those of 1 January. Natural mortality M, fishing mortality F and their sum Z are instantaneous rates per year,
and are constant through the year. Biomass is in the unit of numbers times the unit of weight.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

import yearclass.runtime.compilation  # noqa: F401  (switches double precision on)
from yearclass.runtime.arrays import Array, Integer, Scalar

ByAge = Float[Array, "age"]
ByOlderAge = Float[Array, "older_age"]
"""By age, from the second age on."""
ByFleet = Float[Array, "fleet"]
ByFleetAge = Float[Array, "fleet age"]
ByYear = Float[Array, "year"]
Quantity = Float[Array, ""]
"""A computed number. Unlike a `Scalar`, it is never a Python float."""
_Iteration = tuple[ByFleet, Scalar, Integer]
"""The fleets' levels of F, their largest change in the last step, and the number of steps taken."""


class Biology(NamedTuple):
    """One year's schedules at age."""

    natural_mortality: ByAge
    maturity: ByAge
    weight: ByAge
    """The weight of a fish at spawning."""
    weight_january: ByAge
    fecundity: ByAge
    """Eggs per spawning female."""
    female_share: ByAge
    f_before_spawning: ByAge
    """The share of the year's F that acts before spawning."""
    m_before_spawning: ByAge
    """The share of the year's M that acts before spawning."""
    catch_weight: ByFleetAge
    landed_fraction: ByFleetAge | None = None
    """The share of the fish caught that is landed. It is None if the catch is not split."""
    landing_weight: ByFleetAge | None = None


class Cohorts(NamedTuple):
    """The population on 1 January, with the fishing mortality and the biology of the year that follows."""

    log_numbers: ByAge
    f: ByFleetAge
    biology: Biology

    @property
    def z(self) -> ByAge:
        """Total mortality: Z = M + the sum of the fleets' F."""
        return self.biology.natural_mortality + self.f.sum(axis=0)


def log_survivors(cohorts: Cohorts, plus_group: bool) -> ByOlderAge:
    """Log numbers on the next 1 January, from the second age on: ln N[a+1] = ln N[a] - Z[a].

    A plus group also keeps its own survivors.
    """
    log_alive = cohorts.log_numbers - cohorts.z
    if not plus_group:
        return log_alive[:-1]
    return jnp.concatenate([log_alive[:-2], jnp.logaddexp(log_alive[-2:-1], log_alive[-1:])])


def log_survivorship(z: ByAge, plus_group: bool) -> ByAge:
    """Log numbers per recruit on 1 January, in equilibrium: ln l[a] = -(the sum of Z over younger ages).

    The numbers in a plus group are further divided by 1 - exp(-Z).
    """
    oldest = jnp.arange(len(z)) == len(z) - 1
    return z - jnp.cumsum(z) - plus_group * oldest * jnp.log(-jnp.expm1(-z[-1]))


def unfished(biology: Biology, plus_group: bool) -> Cohorts:
    """The equilibrium population that one recruit a year gives when there is no fishing."""
    log_numbers = log_survivorship(biology.natural_mortality, plus_group)
    return Cohorts(log_numbers, jnp.zeros_like(biology.catch_weight), biology)


def mean_numbers(cohorts: Cohorts) -> ByAge:
    """Numbers averaged over the year: N (1 - exp(-Z)) / Z. Z is positive, because M is."""
    z = cohorts.z
    return jnp.exp(cohorts.log_numbers) * (1 - jnp.exp(-z)) / z  # expm1 is five times slower


def catch_numbers(cohorts: Cohorts) -> ByFleetAge:
    """The year's catch in numbers, by the Baranov equation: C = N F (1 - exp(-Z)) / Z."""
    return cohorts.f * mean_numbers(cohorts)


def catch_biomass(cohorts: Cohorts) -> ByFleet:
    """Each fleet's catch in weight: the sum over ages of C x its catch weight."""
    return (catch_numbers(cohorts) * cohorts.biology.catch_weight).sum(axis=1)


def landings(cohorts: Cohorts) -> ByFleet:
    """Each fleet's landings in weight: the sum over ages of C x landed fraction x landing weight.

    If the catch is not split, all of it is landed.
    """
    biology = cohorts.biology
    if biology.landed_fraction is None or biology.landing_weight is None:
        return catch_biomass(cohorts)
    return (catch_numbers(cohorts) * biology.landed_fraction * biology.landing_weight).sum(axis=1)


def spawners(cohorts: Cohorts) -> ByAge:
    """The mature fish that are alive at spawning: N exp(-pf F - pm M) x maturity.

    Here pf and pm are the shares of F and of M that act before spawning.
    """
    biology = cohorts.biology
    loss = biology.f_before_spawning * cohorts.f.sum(axis=0)
    loss += biology.m_before_spawning * biology.natural_mortality
    return jnp.exp(cohorts.log_numbers - loss) * biology.maturity


def ssb(cohorts: Cohorts) -> Quantity:
    """Spawning stock biomass at spawning time: the sum over ages of spawners x weight."""
    return (spawners(cohorts) * cohorts.biology.weight).sum()


def ssb_january(cohorts: Cohorts) -> Quantity:
    """Mature biomass on 1 January: the sum over ages of N x maturity x January weight."""
    return (jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity * cohorts.biology.weight_january).sum()


def eggs(cohorts: Cohorts) -> Quantity:
    """Total egg production: the sum over ages of spawners x female share x eggs per female."""
    return (spawners(cohorts) * cohorts.biology.female_share * cohorts.biology.fecundity).sum()


class _CatchEquations(NamedTuple):
    """The known terms of the fleets' Baranov equations, which are to be solved for their levels of F."""

    biomass: ByFleetAge
    """The biomass that each fleet selects on 1 January."""
    selectivity: ByFleetAge
    m: ByAge
    catch: ByFleet
    max_f: Scalar

    def first_guess(self) -> ByFleet:
        """Each fleet's F if it fished alone, at mid-year, and all ages had its mean selectivity."""
        exposed = self.biomass * jnp.exp(-self.m / 2)
        total = exposed.sum(axis=1)
        mean = (exposed * self.selectivity).sum(axis=1) / total
        level = jnp.where(self.catch > 0, -jnp.log1p(-jnp.fmin(mean * self.catch / total, 0.95)) / mean, 0.0)
        return jnp.fmin(level, self.max_f)

    def newton_step(self, level: ByFleet) -> ByFleet:
        """Improve the levels of F. A fleet that can't take its catch is held at `max_f`."""
        biomass, selectivity, m, catch, max_f = self
        identity = jnp.eye(len(catch))
        z = m + (level[:, None] * selectivity).sum(axis=0)
        survival = jnp.exp(-z)
        mean_alive = (1 - survival) / z  # expm1 would double the cost
        catch_per_f = (biomass * mean_alive).sum(axis=1)
        thinning = (biomass[:, None] * (selectivity * (survival - mean_alive) / z)).sum(axis=2)
        slope, gap = identity * catch_per_f + level[:, None] * thinning, catch - level * catch_per_f
        diagonal = (identity * slope).sum(axis=1)
        held = (gap > 0) & ((level >= max_f) | (diagonal <= 0))
        free = ~held & (diagonal > 0)
        slope, gap = jnp.where(free[:, None] & free, slope, identity), jnp.where(free, gap, 0.0)
        step = gap / slope[0] if len(level) == 1 else _solve_small(slope, gap)
        # A closed fleet gets exactly zero, and keeps its derivative, which a bare clip would halve.
        level = level + step - jax.lax.stop_gradient(jnp.where(catch == 0, level + step, 0.0))
        level = jnp.where(held | (level > max_f), max_f, level)
        return jnp.where(level < 0, 0.0, level)


def _solve_small(matrix: Float[Array, "fleet fleet"], vector: ByFleet) -> ByFleet:
    """Solve a linear system by Gauss-Jordan elimination.

    For a few fleets, a library call would cost more than the rest of the year's equations. No pivoting is
    needed, because a fleet's own F raises its catch, and the F of the others lowers it.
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
    """The level of F at which each fleet takes its `catch` in weight, or `max_f` if it can't.

    A fleet's F at age is its level times its selectivity. Catch is concave in a fleet's own F, so after one
    step Newton's method climbs without overshooting. Only the last step is differentiated, which gives the
    implicit derivative of the solution. With `curvature` the last two are, which makes second derivatives
    exact too.
    """
    biomass = jnp.exp(log_numbers) * selectivity * biology.catch_weight
    equations = _CatchEquations(biomass, selectivity, biology.natural_mortality, catch, max_f)
    constant = jax.lax.stop_gradient(equations)

    def iterate(state: _Iteration) -> _Iteration:
        level, _, count = state
        improved = constant.newton_step(level)
        return improved, jnp.abs(improved - level).max(), count + 1

    start: _Iteration = (constant.first_guess(), jnp.array(jnp.inf), jnp.array(0))
    level, _, _ = jax.lax.while_loop(lambda state: (state[1] > 1e-5) & (state[2] < 50), iterate, start)
    if curvature:
        return jax.lax.fori_loop(0, 2, lambda _, level: equations.newton_step(level), level)
    return equations.newton_step(level)


def split_f(
    log_numbers: ByAge,
    selectivity: ByFleetAge,
    biology: Biology,
    catch_shares: ByFleet,
    scaled: Callable[[ByFleetAge], ByFleetAge],
) -> ByFleetAge:
    """The F at age that gives each fleet its share of the catch in weight.

    `scaled` takes a pattern of F and rescales it to the wanted total. A fleet's catch is its F times the mean
    biomass that it selects, so its F is in proportion to its share over that biomass. The biomass depends a
    little on the F of all fleets, so the two are updated in turn until they settle.
    """

    def improve(state: _Iteration) -> _Iteration:
        levels, _, count = state
        alive = mean_numbers(Cohorts(log_numbers, scaled(levels[:, None] * selectivity), biology))
        biomass = (alive * selectivity * biology.catch_weight).sum(axis=1)
        better = jnp.where(catch_shares > 0, catch_shares / biomass, 0.0)
        better /= better.sum()
        return better, jnp.abs(better - levels).max(), count + 1

    levels = catch_shares
    if len(levels) > 1:
        start: _Iteration = (levels, jnp.array(jnp.inf), jnp.array(0))
        levels = jax.lax.while_loop(lambda state: (state[1] > 1e-13) & (state[2] < 500), improve, start)[0]
    return scaled(levels[:, None] * selectivity)
