"""The long run of a stock under one target F, with noise in recruitment, biology, selectivity and advice.

The method is that of ICES's eqsim (https://github.com/ices-tools-prod/msy). With S the SSB:

    F[t] = target min(1, S[t] exp(v[t]) / trigger) exp(u[t])
    R[t] = curve(S[t - lag]) exp(e[t])

S[t] takes the mortality before spawning from year t - 1, so that F does not depend on itself.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology, ByAge, ByYear, Cohorts, Quantity
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.arrays import Array, Integer, Scalar
from yearclass.runtime.compilation import program

FITTED_CURVES = ("ricker", "beverton_holt", "segmented")
"""The curves that can be averaged. Of two that fit equally well, the earlier is taken.

So a straight line is taken before a segmented curve that breaks at the highest SSB, whose plateau the pairs
say nothing about.
"""
_LOG_REACH = 100.0
"""Log recruitment stays this close to its start, so that nothing overflows as a stock grows or dies out."""


class Frame(NamedTuple):
    """What the compiled projection depends on, apart from the shapes of its arrays."""

    plus_group: bool
    lag: int
    """The years from a spawning to its recruits."""
    measure: str
    """Whether S is "ssb", at spawning, or "ssb_january"."""
    kept_years: int


class Schedules(NamedTuple):
    """The past years from which each future year is drawn."""

    biology: Biology
    """Its arrays run over the biology years. Its landed fraction is not used."""
    selectivity: Float[Array, "fishery_year fleet age"]
    """F at age when the mean F is 1."""
    landed_fraction: Float[Array, "fishery_year fleet age"] | None
    mean_recruitment: Scalar


class Future(NamedTuple):
    """One replicate's curve and draws, which serve every F. A batch has an axis of replicates in front."""

    curve: Int[Array, "*replicate"]
    """A position in `FITTED_CURVES`."""
    shape: Float[Array, "*replicate shape"]
    recruitment_error: Float[Array, "*replicate year"]
    advice_error: Float[Array, "*replicate year"]
    ssb_error: Float[Array, "*replicate year"]
    biology_year: Int[Array, "*replicate year"]
    fishery_year: Int[Array, "*replicate year"]


class _Carried(NamedTuple):
    log_older: Float[Array, "older_age"]
    log_ssb: Float[Array, "lag"]
    f: Float[Array, "fleet age"]
    m: ByAge


def log_mean(curve: Integer, shape: Shape, log_ssb: Scalar) -> Quantity:
    """Mean log recruitment on the one of `FITTED_CURVES` at the position `curve`."""
    means = [jnp.asarray(CURVES[name].log_mean(shape, log_ssb, log_ssb)) for name in FITTED_CURVES]
    return jnp.select([curve == at for at in range(len(means))], means)


def _project(
    frame: Frame, schedules: Schedules, target: Scalar, trigger: Scalar, future: Future
) -> dict[str, Float[Array, "kept_year"]]:
    ssb_of = dynamics.ssb_january if frame.measure == "ssb_january" else dynamics.ssb
    log_start = jnp.log(schedules.mean_recruitment)

    def step(last: _Carried, draws: tuple[Array, ...]) -> tuple[_Carried, tuple[Cohorts, Quantity]]:
        recruitment_error, advice_error, ssb_error, biology_year, fishery_year = draws
        biology = jax.tree.map(lambda table: table[biology_year], schedules.biology)
        if schedules.landed_fraction is not None:
            biology = biology._replace(landed_fraction=schedules.landed_fraction[fishery_year])

        def with_recruits(log_recruits: Scalar) -> tuple[ByAge, Quantity]:
            log_numbers = jnp.append(log_recruits, last.log_older)
            return log_numbers, ssb_of(
                Cohorts(log_numbers, last.f, biology._replace(natural_mortality=last.m))
            )

        log_parents = last.log_ssb[0] if frame.lag else jnp.log(with_recruits(-jnp.inf)[1])
        log_recruits = log_mean(future.curve, future.shape, log_parents) + recruitment_error
        log_numbers, ssb = with_recruits(
            jnp.clip(log_recruits, log_start - _LOG_REACH, log_start + _LOG_REACH)
        )
        seen = ssb * jnp.exp(ssb_error)
        fbar = target * jnp.where(seen < trigger, seen / trigger, 1.0) * jnp.exp(advice_error)
        cohorts = Cohorts(log_numbers, fbar * schedules.selectivity[fishery_year], biology)
        log_ssb = jnp.append(last.log_ssb[1:], jnp.log(ssb))
        log_older = dynamics.log_survivors(cohorts, frame.plus_group)
        return _Carried(log_older, log_ssb, cohorts.f, biology.natural_mortality), (cohorts, ssb)

    def recorded(last: _Carried, draws: tuple[Array, ...]) -> tuple[_Carried, dict[str, Quantity]]:
        carried, (cohorts, ssb) = step(last, draws)
        caught = {
            "catch": dynamics.catch_biomass(cohorts).sum(),
            "landings": dynamics.landings(cohorts).sum(),
        }
        return carried, caught | {"ssb": ssb}

    mean, pattern = jax.tree.map(lambda table: table.mean(axis=0), (schedules.biology, schedules.selectivity))
    steady = Cohorts(jnp.zeros_like(mean.natural_mortality), target * pattern, mean)
    steady = steady._replace(log_numbers=log_start + dynamics.log_survivorship(steady.z, frame.plus_group))
    log_ssb = jnp.full(max(frame.lag, 1), jnp.log(ssb_of(steady)))
    start = _Carried(steady.log_numbers[1:], log_ssb, steady.f, mean.natural_mortality)
    by_year: tuple[ByYear, ...] = future[2:]
    settling = tuple(draws[: -frame.kept_years] for draws in by_year)
    settled = jax.lax.scan(lambda last, draws: (step(last, draws)[0], None), start, settling)[0]
    return jax.lax.scan(recorded, settled, tuple(draws[-frame.kept_years :] for draws in by_year))[1]


def _batch(
    frame: Frame, schedules: Schedules, target: Scalar, trigger: Scalar, futures: Future
) -> dict[str, Float[Array, "replicate kept_year"]]:
    """The "ssb", "catch" and "landings" of the last years. A `trigger` of 0 means no rule."""
    return jax.vmap(partial(_project, frame, schedules, target, trigger))(futures)


def _log_means(
    curves: Int[Array, "replicate"], shapes: Float[Array, "replicate shape"], log_ssb: Float[Array, "point"]
) -> Float[Array, "replicate point"]:
    return jax.vmap(jax.vmap(log_mean, (None, None, 0)), (0, 0, None))(curves, shapes, log_ssb)


project, log_means = program(_batch, "frame", kind="simulation"), program(_log_means)
