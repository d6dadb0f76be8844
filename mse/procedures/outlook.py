"""The short forecast of a procedure: from the last year that it knows to the year of the TAC.

A forecast is a set of draws of the stock, and a deterministic one has a single draw. As in SAM's forecast,
one factor scales the F of all draws, and each result is their median.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Biology, ByFleetAge, Cohorts
from yearclass.runtime.arrays import Array, Flag, Integer, Scalar

Numbers = Float[Array, "draw age"]
Fishing = Float[Array, "draw fleet age"]
_HIGHEST_F = 5.0
"""A forecast takes no catch that needs a higher mean F."""
_NEWTON_STEPS = 8


class Life(NamedTuple):
    """What a compiled forecast depends on."""

    fbar: tuple[int, ...]
    plus_group: bool
    measure: str


class Start(NamedTuple):
    """The last year whose numbers are known, and what is assumed of the years after it."""

    log_numbers: Numbers
    f: Fishing
    biology: Biology
    selectivity: ByFleetAge
    """The pattern of F in later years, on any scale."""
    later_biology: Biology
    log_recruits: Float[Array, "later_year draw"]
    """They go on to the year after that of the TAC."""
    survival_errors: Float[Array, "later_year draw older_age"]


def median(values: Float[Array, "draw"]) -> Scalar:
    return values[0] if len(values) == 1 else jnp.median(values)


class Outlook(NamedTuple):
    """The stock in the year of the TAC. Its methods take that year's median of mean F."""

    log_numbers: Numbers
    unit_f: Fishing
    """F at age when that median is 1."""
    biology: Biology
    log_recruits: Float[Array, "draw"]
    """The recruits of the year after."""
    plus_group: Flag
    on_january: Flag
    """Whether SSB is measured on 1 January, in place of at spawning."""

    def _median(self, quantity: Callable[[Cohorts], Scalar], log_numbers: Numbers, f: Scalar) -> Scalar:
        cohorts = Cohorts(log_numbers, f * self.unit_f, self.biology)
        return median(jnp.asarray(jax.vmap(quantity, (Cohorts(0, 0, None),))(cohorts)))  # type: ignore[arg-type]

    def _ssb(self, cohorts: Cohorts) -> Scalar:
        return jnp.where(self.on_january, dynamics.ssb_january(cohorts), dynamics.ssb(cohorts))

    def ssb(self, f: Scalar) -> Scalar:
        return self._median(self._ssb, self.log_numbers, f)

    def catch(self, f: Scalar) -> Scalar:
        return self._median(lambda year: dynamics.catch_biomass(year).sum(), self.log_numbers, f)

    def next_ssb(self, f: Scalar) -> Scalar:
        """The SSB of the year after, if that has the same F."""

        def older(log_numbers: Array, unit_f: Array) -> Array:
            year = Cohorts(log_numbers, f * unit_f, self.biology)
            gathered, dying = (dynamics.log_survivors(year, plus) for plus in (True, False))
            return jnp.where(self.plus_group, gathered, dying)

        later = jnp.column_stack([self.log_recruits, jax.vmap(older)(self.log_numbers, self.unit_f)])
        return self._median(self._ssb, later, f)

    def f_taking(self, catch: Scalar) -> Scalar:
        """The F of this median catch. Catch is concave in F, so Newton's method climbs to it from 0."""

        def step(_: int, f: Array) -> Array:
            caught, slope = jax.jvp(self.catch, (f,), (jnp.ones_like(f),))
            return jnp.clip(f + (catch - caught) / slope, 0.0, _HIGHEST_F)

        return jax.lax.fori_loop(0, _NEWTON_STEPS, step, jnp.zeros_like(catch))


def _mean_f(life: Life, f: Array) -> Array:
    return f.sum(axis=-2)[..., jnp.array(life.fbar)].mean(axis=-1)


def carried(
    life: Life, start: Start, years: Integer, catches: Float[Array, "later_year"] | None
) -> tuple[Outlook, Float[Array, "later_year"]]:
    """Carry the `start` forward by so many `years`, up to one less than it has later years.

    Each draw keeps its mean F, unless a year has one of the `catches`, which begin with the start's year and
    are NaN where there is none. Also return the SSB of each year that was left behind, or else NaN.
    """
    levels = _mean_f(life, start.f)
    level = median(levels)
    spread = jnp.where(level > 0, levels / jnp.where(level > 0, level, 1.0), 1.0)
    unit_f = spread[:, None, None] * start.selectivity / _mean_f(life, start.selectivity)
    first_f = jnp.where(level > 0, start.f / jnp.where(level > 0, level, 1.0), unit_f)
    on_january, passed = life.measure == "ssb_january", []
    now = Outlook(
        start.log_numbers, first_f, start.biology, start.log_recruits[0], life.plus_group, on_january
    )
    for year in range(len(start.log_recruits) - 1):
        if catches is not None:
            level = jnp.where(jnp.isnan(catches[year]), level, now.f_taking(jnp.nan_to_num(catches[year])))
        cohorts = Cohorts(now.log_numbers, level * now.unit_f, now.biology)
        older = jax.vmap(dynamics.log_survivors, (Cohorts(0, 0, None), None))(cohorts, life.plus_group)  # type: ignore[arg-type]
        later = now._replace(
            log_numbers=jnp.column_stack([now.log_recruits, older + start.survival_errors[year]]),
            unit_f=unit_f,
            biology=start.later_biology,
            log_recruits=start.log_recruits[year + 1],
        )
        passed.append(jnp.where(year < years, now.ssb(level), jnp.nan))
        now = jax.tree.map(lambda new, old, year=year: jnp.where(year < years, new, old), later, now)
    return now._replace(unit_f=unit_f), jnp.array(passed)


def of_one_year(life: Life, cohorts: Cohorts) -> Outlook:
    """The outlook of a year that is known exactly, with the pattern of its F."""
    log_numbers, errors = cohorts.log_numbers[None], jnp.zeros((1, 1, len(cohorts.log_numbers) - 1))
    start = Start(
        log_numbers, cohorts.f[None], cohorts.biology, cohorts.f, cohorts.biology, log_numbers[:, :1], errors
    )
    return carried(life, start, 0, None)[0]


def life_of(frame: projection.Frame) -> Life:
    return Life(frame.fbar, frame.plus_group, frame.measure)
