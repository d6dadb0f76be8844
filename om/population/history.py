"""A population's past, lived year by year: as it was fished, or as it would have been without fishing."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts
from yearclass.om.population.recruitment import CURVES, Shape

ByYear = Float[Array, "year"]
SUPPLIED = 1e-6
"""A catch that falls short by less than this share was taken."""


class Life(Protocol):
    @property
    def plus_group(self) -> bool: ...
    @property
    def first_age(self) -> int: ...
    @property
    def recruitment(self) -> str: ...


class Origin(NamedTuple):
    """The first year's older fish, and the SSB of the years before it."""

    log_older: Float[Array, "age-1"]
    log_ssb: Any = None


class Catches(NamedTuple):
    """By year: what each fleet takes where it is `known`. A `carried` year has the F of the year before."""

    amounts: Any
    selectivity: Any
    known: Any
    carried: Any
    max_f: Any


class Course(NamedTuple):
    """What acts on a population, by year. A part that is None costs nothing."""

    biology: Biology
    f: Float[Array, "year fleet age"]
    log_recruits: ByYear
    on_curve: Any = None
    """Years in which `log_recruits` is the log of a multiple of the curve's recruits."""
    catches: Catches | None = None
    log_survival: Any = None
    """Deviations in the survivors that each year leaves."""


def equilibrium(life: Life, curve: Shape, biology: Biology, f: ByFleetAge) -> Cohorts:
    """The population that a constant F leaves. One that can't replace itself keeps a trace."""
    log_alive = dynamics.log_survivorship(biology.natural_mortality + f.sum(axis=0), life.plus_group)
    balance = CURVES[life.recruitment].equilibrium
    recruits = balance(curve, dynamics.ssb(Cohorts(log_alive, f, biology))) if balance else jnp.nan
    return Cohorts(log_alive + jnp.log(jnp.maximum(recruits, 1e-100)), f, biology)


def origin(steady: Cohorts) -> Origin:
    return Origin(steady.log_numbers[1:], jnp.log(dynamics.ssb(steady)))


def _fished(year: Course, log_numbers: ByAge, last: ByFleetAge) -> ByFleetAge:
    if (own := year.catches) is None:
        return year.f

    def solved() -> ByFleetAge:
        level = dynamics.solve_f(log_numbers, own.selectivity, year.biology, own.amounts, own.max_f, True)
        return level[:, None] * own.selectivity

    f = solved() if own.known is None else jax.lax.cond(own.known, solved, lambda: year.f)
    return jnp.where(own.carried, last, f)


def lived(life: Life, curve: Shape, start: Origin, course: Course) -> Cohorts:
    """Every year's cohorts."""
    solving, breeding = course.catches is not None, course.on_curve is not None

    def step(carried: Any, year: Course) -> tuple[Any, Any]:
        older, parents, last_f = carried

        def live(log_parents: Any) -> Cohorts:
            log_recruits = year.log_recruits
            if breeding:
                log_mean = CURVES[life.recruitment].log_mean(curve, log_parents, log_parents)
                log_recruits += jnp.where(year.on_curve, log_mean, 0.0)
            log_numbers = jnp.append(log_recruits, older)
            return Cohorts(log_numbers, _fished(year, log_numbers, last_f), year.biology)

        cohorts = live(parents[0] if breeding else None)
        if breeding and life.first_age == 0:
            # This year's SSB depends on F, which depends a little on the recruits that the SSB produces.
            cohorts = jax.lax.fori_loop(0, 2, lambda _, own: live(jnp.log(dynamics.ssb(own))), cohorts)
        older = dynamics.log_survivors(cohorts, life.plus_group)
        older = older if year.log_survival is None else older + year.log_survival
        parents = jnp.append(parents[1:], jnp.log(dynamics.ssb(cohorts))) if breeding else None
        f = cohorts.f if solving else None
        return (older, parents, f), (cohorts.log_numbers, f)

    parents = jnp.full(max(life.first_age, 1), start.log_ssb, float) if breeding else None
    first = (start.log_older, parents, jnp.zeros_like(course.f[0]) if solving else None)
    by_year = course if solving else course._replace(f=course.f.sum(axis=1, keepdims=True))
    log_numbers, f = jax.lax.scan(step, first, by_year)[1]
    return Cohorts(log_numbers, f if solving else course.f, course.biology)


def log_expected(life: Life, curve: Shape, cohorts: Cohorts, log_ssb_before: Any = None) -> ByYear:
    """Each year's recruits on the curve. By default the first SSB stands in for that of earlier years."""
    log_ssb, log_recruits = jnp.log(jax.vmap(dynamics.ssb)(cohorts)), cohorts.log_numbers[:, 0]
    before = jnp.full(life.first_age, log_ssb[0] if log_ssb_before is None else log_ssb_before)
    parents, last = (
        jnp.append(before, log_ssb)[: len(log_ssb)],
        jnp.append(log_recruits[0], log_recruits[:-1]),
    )
    return CURVES[life.recruitment].log_mean(curve, parents, last) + jnp.zeros_like(log_ssb)


class Unfished(NamedTuple):
    """The past without fishing: SSB by year, and what the last year hands on."""

    ssb: ByYear
    ssb_january: ByYear
    log_numbers: ByAge


def unfished(life: Life, curve: Shape, cohorts: Cohorts, log_multipliers: ByYear) -> Unfished:
    """The same years with F = 0, from the first one's unfished equilibrium.

    The biology, the deviations in survival and the recruits' multiples of the curve stay as they were.
    """
    survivors = jax.vmap(lambda own: dynamics.log_survivors(own, life.plus_group))(cohorts)
    none, first = jnp.zeros_like(cohorts.f), jax.tree.map(lambda x: x[0], cohorts.biology)
    deviations = jnp.roll(cohorts.log_numbers[:, 1:], -1, axis=0) - survivors
    course = Course(cohorts.biology, none, log_multipliers, jnp.ones(len(none), bool), None, deviations)
    twin = lived(life, curve, origin(equilibrium(life, curve, first, none[0])), course)
    return Unfished(jax.vmap(dynamics.ssb)(twin), jax.vmap(dynamics.ssb_january)(twin), twin.log_numbers[-1])
