"""One year in the life of an age-structured population.

The likelihood, the reference points and the closed loop all call these functions. Numbers are those
of 1 January. Rates are instantaneous and per year. Fishing mortality `f` has a row for each fleet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import yearclass.om.compilation  # noqa: F401  (switches double precision on)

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


def mean_numbers(cohorts: Cohorts) -> ByAge:
    """Numbers averaged over the year, N (1 - exp(-Z)) / Z. Z is positive, because M is."""
    z = cohorts.z
    return jnp.exp(cohorts.log_numbers) * -jnp.expm1(-z) / z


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


def solve_f(
    log_numbers: ByAge, selectivity: ByFleetAge, biology: Biology, catch: ByFleet, max_f: Scalar
) -> ByFleet:
    """The multiple of its selectivity at which each fleet takes its catch, or `max_f` if it can't.

    Catch is concave in a fleet's own F, so Newton's method climbs from zero without overshooting.
    Only the last step is differentiated, which gives the implicit derivative of the solution.
    """

    def taken(level: ByFleet) -> tuple[ByFleet, ByFleet]:
        biomass = catch_biomass(Cohorts(log_numbers, level[:, None] * selectivity, biology))
        return biomass, biomass

    def newton(level: ByFleet) -> ByFleet:
        slope, biomass = jax.jacfwd(taken, has_aux=True)(level)
        gap = catch - biomass
        held = (gap > 0) & ((level >= max_f) | (jnp.diag(slope) <= 0))
        free = ~held & (jnp.diag(slope) > 0)
        slope = jnp.where(free[:, None] & free, slope, jnp.eye(len(level)))
        gap = jnp.where(free, gap, 0.0)
        step = gap / slope[0] if len(level) == 1 else jnp.linalg.solve(slope, gap)
        # A bare clip would halve the derivative at a catch of exactly zero.
        level = jnp.where(held | (level + step > max_f), max_f, level + step)
        return jnp.where(level < 0, 0.0, level)

    def iterate(state: tuple[ByFleet, Scalar, Array]) -> tuple[ByFleet, Scalar, Array]:
        level, _, count = state
        improved = jax.lax.stop_gradient(newton(level))
        return improved, jnp.abs(improved - level).max(), count + 1

    start = (jnp.zeros_like(catch), jnp.array(jnp.inf), jnp.array(0))
    level, _, _ = jax.lax.while_loop(lambda state: (state[1] > 1e-5) & (state[2] < 50), iterate, start)
    return newton(level)
