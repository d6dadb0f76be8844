"""Carrying one replicate forward by a year, in which fish recruit, survive, are caught and spawn."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from yearclass.om.population import dynamics, future_biology, observation
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, ByOlderAge, ByYear, Cohorts, Quantity
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.heavy_tails import stretched
from yearclass.om.population.history import Unfished
from yearclass.om.population.observation import ByColumn, CatchSampling, Errors, SurveyDesign, SurveyResponse
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.arrays import Array, Flag, Integer, Scalar
from yearclass.runtime.random_draws import Noise


class ProcessErrors(NamedTuple):
    """How the errors in log recruits and log survivors differ from normals with a mean of 0."""

    survival_shift: float = 0.0
    """The mean of the survivors' errors, as a multiple of their variance."""
    heavy_tails: tuple[float, ...] = ()
    """The share of Student's t at each age, if any age has some."""

    def standard(self, noise: Noise) -> tuple[Scalar, ByOlderAge]:
        """A year's errors for recruits and for survivors, in units of their SDs."""
        recruits, survivors = noise["recruitment"][0], noise["survival"]
        if not self.heavy_tails:
            return recruits, survivors
        errors = stretched(jnp.append(recruits, survivors), jnp.array(self.heavy_tails, survivors.dtype))
        return errors[0], errors[1:]


class Frame(NamedTuple):
    """What a compiled projection depends on, apart from the shapes of its arrays."""

    ages: int
    plus_group: bool
    recruit_age: int
    fbar: tuple[int, ...]
    """The positions of the ages over which F is averaged."""
    surveys: tuple[tuple[str, SurveyDesign], ...]
    m_draws: int = 0
    """How many random draws the process of natural mortality takes in a year."""
    m_shocks: bool = False
    sampling: tuple[CatchSampling, ...] = ()
    """There is one for each fleet, or none if no catch is sampled."""
    measure: str = "ssb"
    """The series that the SSB reference points apply to."""
    process_errors: ProcessErrors = ProcessErrors()
    resamples_selectivity: bool = False

    @property
    def purposes(self) -> dict[str, int]:
        """How many standard normal draws one year needs for each purpose."""
        surveys = {f"survey {name}": design.columns for name, design in self.surveys}
        mortality = {"natural mortality": self.m_draws} if self.m_draws else {}
        mortality |= {"mortality shocks": 2} if self.m_shocks else {}
        fishery = {"selectivity year": 1} if self.resamples_selectivity else {}
        return {"recruitment": 1, "survival": self.ages - 1} | mortality | surveys | fishery


class Recruitment(NamedTuple):
    """The process of future recruitment, with the options of `FutureRecruitment` as arrays.

    ln R = ln(curve) - correction + e, where e = rho e' + sqrt(1 - rho^2) sd z. Here e' is last year's
    deviation, rho is the autocorrelation and z is a standard normal. Recruits enter on 1 January.
    """

    curve: Integer
    """A position in `CURVES`. It is data, so that all curves share one compiled program."""
    shape: Shape
    sd: Scalar
    autocorrelation: Scalar
    correction: Scalar
    from_current_mean: Flag
    """Whether last year's deviation is measured from this year's mean, in place of last year's."""
    extinction_ssb: Scalar
    log_first: Scalar
    """The log recruits of the first projected year, or NaN if they are drawn like the rest."""
    juvenile_m: Scalar
    """The M that the curve assumes for the year before recruitment, or NaN if that year's M has no effect."""
    pool: Float[Array, "pooled"] | None = None
    """Past deviations in units of `sd`, in rising order. If there are any, z is one of them, at random."""
    bandwidth: Scalar | None = None
    """The SD of a normal that is added to that one, in the same unit."""

    def innovation(self, z: Scalar, rho: Scalar) -> Scalar:
        """The new part of a deviation, sqrt(1 - rho^2) sd z, from a standard normal draw."""
        if self.pool is not None:
            drawn = 0 * z + future_biology.at_random(self.pool, z)  # NaN stays
            if self.bandwidth is not None:
                # Where z falls within its slice of the pool is uniform, and independent of which slice it is.
                drawn += self.bandwidth * ndtri(jnp.clip(ndtr(z) * len(self.pool) % 1, 1e-6, 1 - 1e-6))
            z = drawn
        return jnp.sqrt(1 - rho**2) * self.sd * z

    def log_mean(self, log_ssb: Scalar, log_last: Scalar) -> Quantity:
        """The mean of log recruitment, given the parents' log SSB and last year's log recruitment."""
        means = jnp.stack([curve.log_mean(self.shape, log_ssb, log_last) for curve in CURVES.values()])
        return jnp.where(jnp.arange(len(CURVES)) == self.curve, means, 0.0).sum() - self.correction


class Shocks(NamedTuple):
    """Factors on M that last one year: lognormal noise with a mean of 1, and pulses at low SSB."""

    sd: Scalar
    pulse_z: Scalar
    """A pulse comes when a standard normal draw is below this value."""
    pulse_times: Scalar
    pulse_below: Scalar
    """Pulses come only while SSB is below this share of the replicate's unfished SSB."""
    on_january: Flag
    """Whether that SSB is this year's on 1 January, in place of last year's at spawning."""


class Mortality(NamedTuple):
    """The process of future natural mortality, which is the environment's M times exp(x).

    Each year x = target + persistence (last year's x - target) + loading z, where z holds standard normals.
    A finite `arrival` ties x to its target in that year of the projection, which turns a random walk into a
    Brownian bridge.
    """

    target: ByAge
    persistence: ByAge
    loading: Float[Array, "age draw"]
    arrival: Scalar
    shocks: Shocks


class Population(NamedTuple):
    """A replicate's state in one year, once that year's fishing is known."""

    cohorts: Cohorts
    log_ssb: Float[Array, "lag"]
    """Log SSB of the latest years, from the parents of next year's recruits up to this year."""
    deviation: Scalar
    """The deviation of this year's log recruitment from its mean."""
    extinct: Flag
    log_m_shift: ByAge
    """The x of `Mortality`."""
    step: Integer
    """The number of years since the last assessed year."""
    log_fished: ByAge | None = None
    """The log numbers before the year's process error, if the catch is taken from those."""

    @property
    def fished(self) -> Cohorts:
        """The cohorts that the year's catch comes from."""
        return self.cohorts if self.log_fished is None else self.cohorts._replace(log_numbers=self.log_fished)

    def fished_at(self, f: ByFleetAge) -> "Population":
        """The same year with another F."""
        cohorts = self.cohorts._replace(f=f)
        log_ssb = jnp.asarray(self.log_ssb).at[-1].set(jnp.log(dynamics.ssb(cohorts)))
        return self._replace(cohorts=cohorts, log_ssb=log_ssb)


class Past(NamedTuple):
    """A replicate's assessed years, and its own reference points."""

    ssb: ByYear
    """It is measured at the same time of year as those reference points."""
    catch: Float[Array, "year fleet"]
    references: dict[str, Quantity]
    unfished: Unfished | None = None
    """The same years without fishing, or None if it shares those of the operating model."""
    indices: tuple[ByYear, ...] | None = None
    """Each survey's index, if the past was simulated."""
    possible: Flag = True
    """Whether the stock was large enough to supply the known catches."""
    discarded: Integer = 0
    """How many draws were discarded before this one, because they were not possible."""


class Replicate(NamedTuple):
    """One possible state of nature: its parameters, and its population in the last assessed year."""

    population: Population
    selectivity: ByFleetAge
    """Its largest value for each fleet is 1."""
    recruitment: Recruitment
    mortality: Mortality | None
    """It is None if M is just the environment's."""
    sd_survival: ByOlderAge
    """The SD of the process error in log survivors."""
    surveys: tuple[SurveyResponse, ...]
    catch_errors: tuple[Errors, ...]
    """Each fleet's errors in the samples that `Frame.sampling` describes."""
    past: Past | Any = None
    """It may be None while an operating model is assembled, but never in what `start` gives."""
    reference_pattern: ByFleetAge | None = None
    """The pattern of F that defines its reference Fs, on any scale."""
    selectivities: Float[Array, "pooled fleet age"] | None = None
    """If there are any, each year of a closed loop has one of these at random. `selectivity` is the mean."""
    lived: Cohorts | None = None
    """Its own past by year. It is there only while an operating model that needs it is assembled."""

    def in_year(self, noise: Noise) -> "Replicate":
        """The replicate with the selectivity of the year that has this `noise`."""
        if self.selectivities is None:
            return self
        drawn = future_biology.resampled(self.selectivities, noise["selectivity year"][0])
        return self._replace(selectivity=drawn)


Outcome = TypeVar("Outcome")
Fishing = Callable[[ByAge, Biology], tuple[ByFleetAge, Outcome]]
"""From a year's log numbers and biology, it gives each fleet's F at age and anything else worth recording."""


def _shocked(shocks: Shocks, past: Past, last: Population, coming: Cohorts, noise: Noise) -> Biology:
    """The biology of the `coming` year, with the year's noise and any pulse in its M."""
    z = noise["mortality shocks"]
    ssb = jnp.where(shocks.on_january, dynamics.ssb_january(coming), jnp.exp(last.log_ssb[-1]))
    pulse = (ssb < shocks.pulse_below * past.references["ssb_unfished"]) & (z[1] < shocks.pulse_z)
    factor = jnp.exp(shocks.sd * z[0] - shocks.sd**2 / 2) * jnp.where(pulse, shocks.pulse_times, 1.0)
    return coming.biology._replace(natural_mortality=coming.biology.natural_mortality * factor)


def advance(
    frame: Frame,
    environment: Environment,
    replicate: Replicate,
    last: Population,
    noise: Noise,
    fishing: Fishing[Outcome],
) -> tuple[Population, Outcome]:
    """The year after `last`, and what `fishing` recorded of it.

    The year's biology and M are drawn first. Last year's survivors, with their process error, and the new
    recruits make up the numbers on 1 January. Then `fishing` sets F, and the SSB at spawning follows.
    """
    biology, process = future_biology.biology(environment, noise, last.step), replicate.recruitment
    shift = last.log_m_shift
    if (mortality := replicate.mortality) is not None:
        remaining = 1 - 1 / jnp.maximum(mortality.arrival - last.step, 1.0)
        shift = mortality.target + remaining * mortality.persistence * (shift - mortality.target)
        if frame.m_draws:
            shift += jnp.sqrt(remaining) * mortality.loading @ noise["natural mortality"]
        biology = biology._replace(natural_mortality=biology.natural_mortality * jnp.exp(shift))
    z_recruits, z_survivors = frame.process_errors.standard(noise)
    if frame.process_errors.survival_shift:
        z_survivors += frame.process_errors.survival_shift * replicate.sd_survival
    survivors = dynamics.log_survivors(last.cohorts, frame.plus_group)
    older = survivors + replicate.sd_survival * z_survivors

    def fished(log_numbers: ByAge) -> ByAge:
        return log_numbers if last.log_fished is None else jnp.append(log_numbers[0], survivors)

    log_last, rho = last.cohorts.log_numbers[0], process.autocorrelation
    extinct = last.extinct | (jnp.exp(last.log_ssb[-1]) < process.extinction_ssb)

    def live(log_parents: Scalar) -> tuple[Cohorts, Scalar, Outcome]:
        mean = process.log_mean(log_parents, log_last)
        carried = jnp.where(process.from_current_mean, log_last - mean, last.deviation)
        deviation = rho * carried + process.innovation(z_recruits, rho)
        survival = jnp.nan_to_num(process.juvenile_m - last.cohorts.biology.natural_mortality[0])
        is_given = (last.step == 0) & jnp.isfinite(process.log_first)
        log_recruits = jnp.where(is_given, process.log_first, mean + deviation + survival)
        log_numbers, lived = jnp.append(jnp.where(extinct, 0.0, log_recruits), older), biology
        if frame.m_shocks:
            assert mortality is not None
            coming = Cohorts(log_numbers, last.cohorts.f, biology)
            lived = _shocked(mortality.shocks, replicate.past, last, coming, noise)
        f, outcome = fishing(fished(log_numbers), lived)
        return Cohorts(log_numbers, f, lived), deviation, outcome

    cohorts, deviation, outcome = live(last.log_ssb[0])
    if frame.recruit_age == 0:
        # This year's SSB depends on F, which depends a little on the recruits that the SSB produces.
        for _ in range(2):
            cohorts, deviation, outcome = live(jnp.log(dynamics.ssb(cohorts)))
    log_ssb = jnp.append(last.log_ssb[1:], jnp.log(dynamics.ssb(cohorts)))
    log_fished = None if last.log_fished is None else fished(cohorts.log_numbers)
    return Population(cohorts, log_ssb, deviation, extinct, shift, last.step + 1, log_fished), outcome


def advance_unfished(
    frame: Frame, environment: Environment, replicate: Replicate, last: Population, noise: Noise
) -> Population:
    """The year after `last`, if it has no fishing."""

    def closed(log_numbers: ByAge, biology: Biology) -> tuple[ByFleetAge, None]:
        return jnp.zeros_like(replicate.selectivity), None

    return advance(frame, environment, replicate, last, noise, closed)[0]


def observe(frame: Frame, replicate: Replicate, cohorts: Cohorts, noise: Noise) -> dict[str, ByColumn]:
    """Each survey's index for the year, with its lognormal observation error."""
    indices: dict[str, ByColumn] = {}
    for (name, design), response in zip(frame.surveys, replicate.surveys, strict=True):
        mean = observation.log_index(design, response, cohorts)
        indices[name] = jnp.exp(mean + response.errors.about(mean).drawn(noise[f"survey {name}"]))
    return indices


def sample_catch(frame: Frame, replicate: Replicate, cohorts: Cohorts, z: Float[Array, "draw"]) -> ByFleetAge:
    """Each fleet's observed catch at age. `z` holds the standard normals of each fleet's sample in turn."""
    if not frame.sampling:
        return jnp.zeros_like(cohorts.f)
    draws = jnp.split(z, list(accumulate(design.draws for design in frame.sampling))[:-1])
    return jnp.stack(
        [
            observation.sampled_catch(design, replicate.catch_errors[fleet], cohorts, fleet, draws[fleet])
            for fleet, design in enumerate(frame.sampling)
        ]
    )


def series(fbar: tuple[int, ...], cohorts: Cohorts) -> dict[str, Quantity]:
    """The `SERIES` of one year, in fits and in projections. F and M are means over the ages at `fbar`."""

    def mean(by_age: ByAge) -> Quantity:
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
