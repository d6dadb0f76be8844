"""Estimators of biomass: an assessment refitted each year, the truth, and the truth with noise.

Each gives the SSB that the coming year would have without fishing, and tells the rule the unfished SSB and
the SSB of the last years too.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from functools import cache
from typing import Annotated, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from jaxtyping import Float, PyTree
from pydantic import Field, PlainValidator, model_validator

from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import refitters
from yearclass.assessment.refitting.yearly_refit import News, Status
from yearclass.mse.procedures.assessor import Assessor, Evidence
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import Past
from yearclass.runtime import devices
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import (
    Count,
    Limits,
    NonNegative,
    Number,
    Positive,
    Settings,
    Whole,
    format_ranges,
)

_Errors = Float[Array, "replicate 2"]
"""The standardised errors in current and in unfished SSB."""
_SurveyColumns = tuple[tuple[str, int], ...]
"""The name of each assessed survey, and its number of columns."""


class AbstractBiomassEstimator(Settings):
    """The options of an estimator of biomass."""

    @abstractmethod
    def bind(self, om: OperatingModel, years: int) -> Assessor:
        """Set the estimator up for so many years of the loop."""

    @abstractmethod
    def describe(self) -> str:
        """Put the estimator into words, for tables and reports."""

    def knows_unfished(self, om: OperatingModel) -> bool:
        """Return whether it can give a rule the unfished SSB."""
        return bool(np.isfinite(om.references["ssb_unfished"]))


def _no_errors(past: Past) -> _Errors:
    return jnp.zeros((len(past.ssb), 2))


class _ShortcutTerms(NamedTuple):
    sds: Float[Array, "2"]
    autocorrelation: Scalar
    biases: Float[Array, "2"]

    def update(self, errors: _Errors, evidence: Evidence) -> tuple[_Errors, Status]:
        """Estimate = truth x bias x exp(sd e - sd^2 / 2), where e = rho x last e + sqrt(1 - rho^2) x noise.

        The error in unfished SSB stays as it was first drawn.
        """
        kept = (evidence.step > 0)[:, None] * jnp.append(self.autocorrelation, 1.0)
        errors = kept * errors + jnp.sqrt(1 - kept**2) * evidence.noise
        current, unfished = (self.biases * jnp.exp(self.sds * errors - self.sds**2 / 2)).T
        truth = evidence.truth
        return errors, truth._replace(
            biomass=truth.biomass * current,
            ssb=truth.ssb * current[:, None],
            ssb_unfished=truth.ssb_unfished * unfished,
        )


class Shortcut(AbstractBiomassEstimator):
    """The true SSB times a lognormal error, in place of an assessment. The error's mean is `bias`."""

    kind: Literal["shortcut"] = "shortcut"
    sd: NonNegative = 0.3
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    bias: Positive = 1.0
    unfished_sd: NonNegative = 0.0
    unfished_bias: Positive = 1.0

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        terms = _ShortcutTerms(
            sds=np.array([self.sd, self.unfished_sd]),
            autocorrelation=self.autocorrelation,
            biases=np.array([self.bias, self.unfished_bias]),
        )
        return Assessor(Partial(_no_errors), Partial(_ShortcutTerms.update, terms))

    def describe(self) -> str:
        error = f"error of SD {self.sd:g} and autocorrelation {self.autocorrelation:g}"
        return f"true SSB x {self.bias:g}, with {error}"


class Perfect(AbstractBiomassEstimator):
    """The true SSB, without error."""

    kind: Literal["perfect"] = "perfect"

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        return Shortcut(sd=0).bind(om, years)

    def describe(self) -> str:
        return "true SSB"


class _Reading(NamedTuple):
    """How the operating model's `Sample` of a year becomes the assessment's `News`."""

    fleets: Float[Array, "assessed_fleet fleet"]
    """1 where a fleet of the assessment takes in a fleet of the operating model."""
    reported: Flag
    """Whether the assessment is told only the reported catch."""
    bounds: Float[Array, "assessed_fleet 2"]
    """The logs of the factors that give the lower and the upper bound on the catch."""
    slides: Flag
    """Whether the bounds lie at random about the catch, with their width kept."""


def _news(surveys: _SurveyColumns, reading: _Reading, evidence: Evidence) -> News:
    sample, fleets = evidence.sample, reading.fleets
    share = jnp.where(reading.reported, sample.reported / jnp.maximum(sample.removals.sum(), 1e-300), 1.0)
    logs = reading.bounds - reading.slides * ndtr(evidence.noise[0]) * reading.bounds[:, 1:]
    caught = fleets * (sample.removals + 1e-300)
    weight = caught / caught.sum(axis=1, keepdims=True) @ sample.biology.catch_weight
    return News(
        tuple(sample.indices.get(name, jnp.full(columns, jnp.nan)) for name, columns in surveys),
        (share * fleets @ sample.removals)[:, None] * jnp.exp(logs),
        share * fleets @ sample.at_age,
        sample.biology._replace(catch_weight=weight),
    )


@cache
def _functions(
    begin: Callable[..., PyTree],
    refit: Callable[..., tuple[PyTree, Status]],
    static: Hashable,
    surveys: _SurveyColumns,
    catch_of_replicate: bool,
) -> tuple[Callable[..., PyTree], ...]:
    """Turn a model's functions of one replicate into the two functions of an `Assessor`.

    They are cached so that procedures and operating models share one program. They read the device's choices
    only as they are traced, so the same functions serve every device and worker.
    """

    def begin_all(terms: PyTree, reading: _Reading, pasts: Past) -> PyTree:
        def begin_one(past: Past) -> PyTree:
            return begin(static, terms, past.catch @ reading.fleets.T if catch_of_replicate else None)

        return jax.vmap(begin_one)(pasts)

    def update_all(
        terms: PyTree, reading: _Reading, memories: PyTree, evidence: Evidence
    ) -> tuple[PyTree, Status]:
        def refit_one(replicate: tuple[PyTree, Evidence]) -> tuple[PyTree, Status]:
            memory, latest = replicate
            return refit(static, terms, memory, latest.step, _news(surveys, reading, latest))

        # lax.map's own batches fail on arrays of no length, which a model has for the parts that it lacks.
        if devices.choices().batched_refits:
            return jax.vmap(refit_one)((memories, evidence))
        return jax.lax.map(refit_one, (memories, evidence))

    return begin_all, update_all


def _fit(given: object) -> Fit | str | None:
    if given is not None and not isinstance(given, Fit | str):
        raise ValueError(f"expected a Fit, not {type(given).__name__}; make one with yearclass.fit")
    return given


class Assessment(AbstractBiomassEstimator):
    """An assessment model that is refitted each year, to the real data and all those simulated since."""

    kind: Literal["assessment"] = "assessment"
    fit: Annotated[object, PlainValidator(_fit)] = None
    """Its `Fit` to the real data or, in a study file, that fit's name. By default, the operating model's."""
    recent_years: Count = 5
    since: Whole | None = None
    """The forecast has the mean biology and M of the recent years, or of all those since this one."""
    catch: Literal["removals", "reported"] = "removals"
    """Whether the model is told all that was caught, or only the managed catch up to the TAC."""
    bounds: Limits | None = None
    """Multiples of that catch. By default they are as wide as the last real bounds, and placed at random."""
    past_catch: Literal["real", "replicate"] = "real"
    """Whether past catches are the real data, or each replicate's own fitted catches."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.since is not None and "recent_years" in self.model_fields_set:
            raise ValueError(
                "since and recent_years both set the years of the forecast; remove one of the two"
            )
        if self.bounds and not self.bounds[0]:
            raise ValueError("the lower of the bounds is 0; give a multiple above 0")
        return self

    def _source(self, om: OperatingModel) -> Fit:
        fit = self.fit or om.fit
        if not isinstance(fit, Fit):
            raise InputError(f"fit: {fit!r} is not a Fit; make one with yearclass.fit")
        fit.require_convergence("refit it in a closed loop")
        return fit

    def knows_unfished(self, om: OperatingModel) -> bool:
        return bool(np.isfinite(self._source(om).reference_points()["ssb_unfished"]))

    def _check(self, om: OperatingModel, fit: Fit) -> None:
        stock, years = fit.stock, fit.stock.years
        assessed, simulated = (int(years[-1]), tuple(stock.ages)), (om.last_year, om.ages)
        if assessed != simulated or stock.units.model_dump() != om.units:
            raise InputError(
                f"fit: it ends in {assessed[0]}, with ages {format_ranges(assessed[1])} in "
                f"{stock.units.biomass}, but the operating model in {simulated[0]}, with "
                f"{format_ranges(simulated[1])} in {om.units['biomass']}; match them"
            )
        if self.since is not None and self.since not in years:
            raise InputError(f"since: {self.since} is outside the data; choose from {format_ranges(years)}")
        for name, survey in stock.surveys.items():
            if name in om.indices and not om.indices[name].columns.equals(survey.index.columns):
                raise InputError(f"fit: survey {name} has other ages in the operating model; match them")
        if (
            not any(name in om.indices and om.surveyed(name, 1000).any() for name in stock.surveys)
            and stock.surveys
        ):
            raise InputError(
                f"fit: none of its surveys, {', '.join(stock.surveys)}, goes on in the operating model, "
                f"which has {', '.join(om.indices) or 'none'}; give them the same names"
            )
        penalised_fit = fit.model.kind == "catch_at_age"
        if self.bounds and (penalised_fit or fit.model.catch == "at_age"):
            raise InputError('bounds: only a state-space model with catch = "total" takes them; remove them')
        if self.past_catch == "replicate" and not (penalised_fit and years.equals(om.history.index)):
            raise InputError("past_catch: this needs a penalised model of the same years; remove it")

    def _reading(self, om: OperatingModel, fit: Fit) -> _Reading:
        names = list(fit.stock.fleets)
        if len(names) > 1 and set(names) != set(om.fleets):
            raise InputError(
                f"fit: its fleets are {', '.join(names)}, but the operating model's {', '.join(om.fleets)}; "
                "give the same fleets, or just one for all of the catch"
            )
        fleets = np.array(
            [[len(names) == 1 or fleet == name for fleet in om.fleets] for name in names], float
        )
        logs = np.log([self.bounds or (1.0, 1.0)] * len(names))
        for of_fleet, (name, fleet) in zip(logs, fit.stock.fleets.items(), strict=True):
            if fit.model.kind != "state_space" or fit.model.of_fleet(name).catch != "total":
                of_fleet[:] = 0.0
            elif not self.bounds:
                last = fleet.weighed.index[fleet.weighed][-1:]
                of_fleet[1] = np.log(fleet.upper[last] / fleet.lower[last].where(fleet.lower[last] > 0)).sum()
        return _Reading(fleets, np.bool_(self.catch == "reported"), logs, np.bool_(not self.bounds))

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        fit = self._source(om)
        self._check(om, fit)
        model = refitters.refitter(fit, years, self.since, self.recent_years)
        reading = self._reading(om, fit)
        surveys = tuple((name, survey.index.shape[1]) for name, survey in fit.stock.surveys.items())
        begin, update = _functions(
            model.begin, model.refit, model.static, surveys, self.past_catch == "replicate"
        )
        return Assessor(Partial(begin, model.terms, reading), Partial(update, model.terms, reading))

    def describe(self) -> str:
        model = (
            f"{self.fit.engine.title.lower()} model"
            if isinstance(self.fit, Fit)
            else "operating model's own model"
        )
        return f"SSB forecast by the {model}, refitted each year"
