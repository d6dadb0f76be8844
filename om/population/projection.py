"""Carrying one replicate forward by a year: recruit, survive, be fished, spawn."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from yearclass.om.population import dynamics, future_biology, observation
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts, Scalar
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.observation import ByColumn, CatchSampling, Errors, SurveyDesign, SurveyResponse
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.random_draws import Noise


class Frame(NamedTuple):
    """What a compiled projection depends on, apart from the shapes of its arrays."""

    ages: int
    plus_group: bool
    recruit_age: int
    fbar: tuple[int, ...]
    surveys: tuple[tuple[str, SurveyDesign], ...]
    m_draws: int = 0
    m_shocks: bool = False
    sampling: CatchSampling | None = None
    measure: str = "ssb"
    """The series that the SSB reference points apply to."""

    @property
    def purposes(self) -> dict[str, int]:
        """The draws that one year needs."""
        surveys = {f"survey {name}": design.columns for name, design in self.surveys}
        mortality = {"natural mortality": self.m_draws} if self.m_draws else {}
        mortality |= {"mortality shocks": 2} if self.m_shocks else {}
        return {"recruitment": 1, "survival": self.ages - 1} | mortality | surveys


class Recruitment(NamedTuple):
    """The terms of `FutureRecruitment`. `curve` is a position in `CURVES`, so that curves share a program."""

    curve: Array
    shape: Shape
    sd: Scalar
    autocorrelation: Scalar
    correction: Scalar
    from_current_mean: Bool[Array, ""]
    extinction_ssb: Scalar
    log_first: Scalar
    """The recruits of the first projected year, or NaN if they are drawn like the rest."""
    juvenile_m: Scalar
    """The M that the curve assumes for the year before recruitment, or NaN if that year's has no effect."""

    def log_mean(self, log_ssb: Scalar, log_last: Scalar) -> Scalar:
        means = jnp.stack([curve.log_mean(self.shape, log_ssb, log_last) for curve in CURVES.values()])
        return jnp.where(jnp.arange(len(CURVES)) == self.curve, means, 0.0).sum() - self.correction


class Shocks(NamedTuple):
    """Factors on M that last one year: lognormal noise with a mean of 1, and pulses at low SSB."""

    sd: Scalar
    pulse_z: Scalar
    """A pulse comes when a standard normal is below this."""
    pulse_times: Scalar
    pulse_below: Scalar
    """A share of the replicate's unfished SSB."""
    on_january: Bool[Array, ""]
    """Whether this year's January SSB decides, in place of last year's at spawning."""


class Mortality(NamedTuple):
    """M is the environment's times exp(x), with x = target + persistence (last x - target) + loading z.

    A finite `arrival` ties x to its target in that year of the projection, which makes a walk a bridge.
    """

    target: ByAge
    persistence: ByAge
    loading: Float[Array, "age draw"]
    arrival: Scalar
    shocks: Shocks


class Population(NamedTuple):
    """A year that has been lived through. `log_ssb` runs from its recruits' parents to its own."""

    cohorts: Cohorts
    log_ssb: Float[Array, "lag"]
    deviation: Scalar
    extinct: Bool[Array, ""]
    log_m_shift: ByAge
    step: Array
    """Years since the last assessed one."""

    def fished_at(self, f: ByFleetAge) -> "Population":
        """The same year with another F."""
        cohorts = self.cohorts._replace(f=f)
        return self._replace(cohorts=cohorts, log_ssb=self.log_ssb.at[-1].set(jnp.log(dynamics.ssb(cohorts))))


class Past(NamedTuple):
    """A replicate's assessed years, and its own reference points."""

    ssb: Float[Array, "year"]
    """In the measure of those reference points."""
    catch: Float[Array, "year fleet"]
    references: dict[str, Scalar]
    unfished: Any = None
    """A `history.Unfished`, if it has one of its own."""
    indices: Any = None
    """By survey, where the past was simulated."""
    possible: Any = True
    """Whether it could supply the known catches."""
    discarded: Any = 0
    """How many draws before it could not."""


class Replicate(NamedTuple):
    """One possible state of nature: its parameters, and its population in the last assessed year."""

    population: Population
    selectivity: ByFleetAge
    """Its largest value for each fleet is 1."""
    recruitment: Recruitment
    mortality: Mortality | None
    """None where M is the environment's."""
    sd_survival: Float[Array, "age-1"]
    surveys: tuple[SurveyResponse, ...]
    catch_errors: tuple[Errors, ...]
    """By fleet, for `Frame.sampling`."""
    past: Any = None
    reference_pattern: ByFleetAge | None = None
    """The pattern of F that defines its reference Fs, on any scale."""


Fishing = Callable[[ByAge, Biology], tuple[ByFleetAge, Any]]
"""From the year's log numbers and biology to each fleet's F at age, and anything worth keeping."""


def _shocked(replicate: Any, last: Population, coming: Cohorts, noise: Noise) -> Biology:
    shocks, z = replicate.mortality.shocks, noise["mortality shocks"]
    ssb = jnp.where(shocks.on_january, dynamics.ssb_january(coming), jnp.exp(last.log_ssb[-1]))
    pulse = (ssb < shocks.pulse_below * replicate.past.references["ssb_unfished"]) & (z[1] < shocks.pulse_z)
    factor = jnp.exp(shocks.sd * z[0] - shocks.sd**2 / 2) * jnp.where(pulse, shocks.pulse_times, 1.0)
    return coming.biology._replace(natural_mortality=coming.biology.natural_mortality * factor)


def advance(
    frame: Frame, shared: Environment, replicate: Replicate, last: Population, noise: Noise, fishing: Fishing
) -> tuple[Population, Any]:
    """The year after `last`, and what `fishing` kept."""
    biology, process = future_biology.biology(shared, noise, last.step), replicate.recruitment
    shift = last.log_m_shift
    if (own := replicate.mortality) is not None:
        kept = 1 - 1 / jnp.maximum(own.arrival - last.step, 1.0)
        shift = own.target + kept * own.persistence * (shift - own.target)
        if frame.m_draws:
            shift += jnp.sqrt(kept) * own.loading @ noise["natural mortality"]
        biology = biology._replace(natural_mortality=biology.natural_mortality * jnp.exp(shift))
    older = dynamics.log_survivors(last.cohorts, frame.plus_group) + replicate.sd_survival * noise["survival"]
    log_last, rho = last.cohorts.log_numbers[0], process.autocorrelation
    extinct = last.extinct | (jnp.exp(last.log_ssb[-1]) < process.extinction_ssb)

    def live(log_parents: Scalar) -> tuple[Cohorts, Scalar, Any]:
        mean = process.log_mean(log_parents, log_last)
        carried = jnp.where(process.from_current_mean, log_last - mean, last.deviation)
        deviation = rho * carried + jnp.sqrt(1 - rho**2) * process.sd * noise["recruitment"][0]
        survival = jnp.nan_to_num(process.juvenile_m - last.cohorts.biology.natural_mortality[0])
        given = (last.step == 0) & jnp.isfinite(process.log_first)
        log_recruits = jnp.where(given, process.log_first, mean + deviation + survival)
        log_numbers, lived = jnp.append(jnp.where(extinct, 0.0, log_recruits), older), biology
        if frame.m_shocks:
            lived = _shocked(replicate, last, Cohorts(log_numbers, last.cohorts.f, biology), noise)
        f, kept = fishing(log_numbers, lived)
        return Cohorts(log_numbers, f, lived), deviation, kept

    cohorts, deviation, kept = live(last.log_ssb[0])
    if frame.recruit_age == 0:
        # This year's SSB depends on F, which depends a little on the recruits that the SSB produces.
        for _ in range(2):
            cohorts, deviation, kept = live(jnp.log(dynamics.ssb(cohorts)))
    log_ssb = jnp.append(last.log_ssb[1:], jnp.log(dynamics.ssb(cohorts)))
    return Population(cohorts, log_ssb, deviation, extinct, shift, last.step + 1), kept


def advance_unfished(
    frame: Frame, shared: Environment, replicate: Replicate, last: Population, noise: Noise
) -> Population:
    """The year after `last`, if it has no fishing."""

    def closed(log_numbers: ByAge, biology: Biology) -> tuple[ByFleetAge, None]:
        return jnp.zeros_like(replicate.selectivity), None

    return advance(frame, shared, replicate, last, noise, closed)[0]


def observe(frame: Frame, replicate: Replicate, cohorts: Cohorts, noise: Noise) -> dict[str, ByColumn]:
    """Each survey's index for the year."""
    return {
        name: jnp.exp(observation.log_index(design, own, cohorts) + own.errors.drawn(noise[f"survey {name}"]))
        for (name, design), own in zip(frame.surveys, replicate.surveys, strict=True)
    }


def sample_catch(frame: Frame, replicate: Replicate, cohorts: Cohorts, z: Array) -> ByFleetAge:
    """Each fleet's observed catch at age. `z` holds `frame.sampling.draws` standard normals for each."""
    if frame.sampling is None:
        return jnp.zeros_like(cohorts.f)
    draws = z.reshape(len(cohorts.f), -1)
    return jnp.stack(
        [
            observation.sampled_catch(frame.sampling, errors, cohorts, fleet, draws[fleet])
            for fleet, errors in enumerate(replicate.catch_errors)
        ]
    )


def series(fbar: tuple[int, ...], cohorts: Cohorts) -> dict[str, Scalar]:
    """The quantities that describe a year, in fits and in projections. F and M are means over `fbar`."""

    def mean(by_age: ByAge) -> Scalar:
        return by_age @ jnp.array([age in fbar for age in range(len(by_age))], float) / len(fbar)

    return {
        "ssb": dynamics.ssb(cohorts),
        "ssb_january": dynamics.ssb_january(cohorts),
        "recruitment": jnp.exp(cohorts.log_numbers[0]),
        "fbar": mean(cohorts.f.sum(axis=0)),
        "catch": dynamics.catch_biomass(cohorts).sum(),
        "m": mean(cohorts.biology.natural_mortality),
    }


SERIES = ("ssb", "ssb_january", "recruitment", "fbar", "catch", "m")
