"""A population's past, year by year: as it was fished, or as it would have been without fishing."""

from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, ByOlderAge, ByYear, Cohorts
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.arrays import Array, Scalar

SUPPLIED = 1e-6
"""A catch counts as taken if it falls short by less than this share."""
_Carried = tuple[ByOlderAge, Float[Array, "lag"] | None, ByFleetAge | None]
"""What a year hands to the next: its log survivors and, where they are needed, recent log SSB and its F."""


@runtime_checkable
class Life(Protocol):
    """The fixed facts of a life cycle. `recruitment` is the name of a curve in `CURVES`."""

    @property
    def plus_group(self) -> bool: ...
    @property
    def first_age(self) -> int: ...
    @property
    def recruitment(self) -> str: ...


class Origin(NamedTuple):
    """The log numbers of the first year's older fish, and the log SSB of the years before it."""

    log_older: ByOlderAge
    log_ssb: Scalar


class Catches(NamedTuple):
    """Catches in weight, from which F is solved."""

    amounts: Float[Array, "year fleet"]
    selectivity: Float[Array, "year fleet age"]
    known: Bool[Array, "year"] | None
    """The years whose catch is known, or None if all are. The others keep the F of the `Course`."""
    carried: Bool[Array, "year"]
    """The years that repeat the F of the year before."""
    max_f: ByYear


class Course(NamedTuple):
    """All that acts on a population, by year. A part that is None is left out of the compiled program."""

    biology: Biology
    f: Float[Array, "year fleet age"]
    log_recruits: ByYear
    on_curve: Bool[Array, "year"] | None = None
    """The years in which `log_recruits` is a deviation from the stock-recruit curve."""
    catches: Catches | None = None
    log_survival: Float[Array, "year older_age"] | None = None
    """Deviations that are added to the log survivors of each year."""


def equilibrium(life: Life, curve: Shape, biology: Biology, f: ByFleetAge) -> Cohorts:
    """The equilibrium under a constant F. A population that can't replace itself keeps 1e-100 recruits."""
    log_alive = dynamics.log_survivorship(biology.natural_mortality + f.sum(axis=0), life.plus_group)
    balance = CURVES[life.recruitment].equilibrium
    recruits = balance(curve, dynamics.ssb(Cohorts(log_alive, f, biology))) if balance else jnp.nan
    return Cohorts(log_alive + jnp.log(jnp.maximum(recruits, 1e-100)), f, biology)


def origin(steady: Cohorts) -> Origin:
    """The start of a past that begins in the equilibrium `steady`."""
    return Origin(steady.log_numbers[1:], jnp.log(dynamics.ssb(steady)))


def _fishing_mortality(year: Course, log_numbers: ByAge, last_f: ByFleetAge | None) -> ByFleetAge:
    """One year's F: as it is given, as its catch requires, or as it was in the year before."""
    if (catches := year.catches) is None or last_f is None:
        return year.f

    def solved() -> ByFleetAge:
        level = dynamics.solve_f(
            log_numbers, catches.selectivity, year.biology, catches.amounts, catches.max_f, curvature=True
        )
        return level[:, None] * catches.selectivity

    f = solved() if catches.known is None else jax.lax.cond(catches.known, solved, lambda: year.f)
    return jnp.where(catches.carried, last_f, f)


def lived(life: Life, curve: Shape, start: Origin, course: Course) -> Cohorts:
    """Carry a population from its `start` through the years of a `course`, and give each year's cohorts.

    Recruits enter on 1 January. They come from the spawning of `life.first_age` years before.
    """
    solves_f, uses_curve = course.catches is not None, course.on_curve is not None

    def step(carried: _Carried, year: Course) -> tuple[_Carried, tuple[ByAge, ByFleetAge | None]]:
        log_older, log_ssb, last_f = carried

        def live(log_parents: Scalar | None) -> Cohorts:
            log_recruits = year.log_recruits
            if log_parents is not None and year.on_curve is not None:
                log_mean = CURVES[life.recruitment].log_mean(curve, log_parents, log_parents)
                log_recruits += jnp.where(year.on_curve, log_mean, 0.0)
            log_numbers = jnp.append(log_recruits, log_older)
            return Cohorts(log_numbers, _fishing_mortality(year, log_numbers, last_f), year.biology)

        cohorts = live(None if log_ssb is None else log_ssb[0])
        if uses_curve and life.first_age == 0:
            # This year's SSB depends on F, which depends a little on the recruits that the SSB produces.
            cohorts = jax.lax.fori_loop(0, 2, lambda _, guess: live(jnp.log(dynamics.ssb(guess))), cohorts)
        log_alive = dynamics.log_survivors(cohorts, life.plus_group)
        log_alive = log_alive if year.log_survival is None else log_alive + year.log_survival
        log_ssb = None if log_ssb is None else jnp.append(log_ssb[1:], jnp.log(dynamics.ssb(cohorts)))
        f = cohorts.f if solves_f else None
        return (log_alive, log_ssb, f), (cohorts.log_numbers, f)

    log_ssb = jnp.full(max(life.first_age, 1), start.log_ssb, float) if uses_curve else None
    first: _Carried = (start.log_older, log_ssb, jnp.zeros_like(course.f[0]) if solves_f else None)
    by_year = course if solves_f else course._replace(f=course.f.sum(axis=1, keepdims=True))
    log_numbers, f = jax.lax.scan(step, first, by_year)[1]
    return Cohorts(log_numbers, course.f if f is None else f, course.biology)


def log_expected(life: Life, curve: Shape, cohorts: Cohorts, log_ssb_before: Scalar | None = None) -> ByYear:
    """The log recruitment that the curve predicts for each year of `cohorts`.

    `log_ssb_before` is the log SSB of the years before the first. By default it is that of the first year.
    """
    log_ssb, log_recruits = jnp.log(jax.vmap(dynamics.ssb)(cohorts)), cohorts.log_numbers[:, 0]
    before = jnp.full(life.first_age, log_ssb[0] if log_ssb_before is None else log_ssb_before)
    log_parents = jnp.append(before, log_ssb)[: len(log_ssb)]
    log_last = jnp.append(log_recruits[0], log_recruits[:-1])
    return CURVES[life.recruitment].log_mean(curve, log_parents, log_last) + jnp.zeros_like(log_ssb)


class Unfished(NamedTuple):
    """The past without fishing: SSB by year, and the log numbers at age of the last year."""

    ssb: ByYear
    ssb_january: ByYear
    log_numbers: ByAge


def unfished(life: Life, curve: Shape, cohorts: Cohorts, log_multipliers: ByYear) -> Unfished:
    """Replay the years of `cohorts` with F = 0, from the unfished equilibrium of the first year.

    The biology and the deviations in survival stay as they were. So do the deviations of log recruitment from
    the curve, which are `log_multipliers`. If the curve does not use SSB, those are the log recruits.
    """
    survivors = jax.vmap(lambda year: dynamics.log_survivors(year, life.plus_group))(cohorts)
    no_f, first = jnp.zeros_like(cohorts.f), jax.tree.map(lambda table: table[0], cohorts.biology)
    deviations = jnp.roll(cohorts.log_numbers[:, 1:], -1, axis=0) - survivors
    on_curve = jnp.full(len(no_f), CURVES[life.recruitment].uses_ssb)
    course = Course(cohorts.biology, no_f, log_multipliers, on_curve, None, deviations)
    twin = lived(life, curve, origin(equilibrium(life, curve, first, no_f[0])), course)
    return Unfished(jax.vmap(dynamics.ssb)(twin), jax.vmap(dynamics.ssb_january)(twin), twin.log_numbers[-1])
