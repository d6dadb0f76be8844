"""Estimators of biomass: an assessment refitted each year, the truth, and the truth with noise.

Each gives the SSB that the coming year would have without fishing, and tells the rule the unfished SSB and
the SSB of the last years too.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from jaxtyping import Array, Float
from pydantic import Field, PlainValidator, model_validator

from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import penalised, state_space
from yearclass.assessment.refitting.yearly_refit import News, Status
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import Biology, ByFleet, ByFleetAge, Scalar
from yearclass.om.population.projection import Past
from yearclass.runtime import devices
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

DRAWS = 2
"""Standard normal draws that an estimator gets in a year."""
_KINDS: dict[str, Any] = {"state_space": state_space, "catch_at_age": penalised}


class Sample(NamedTuple):
    """What was measured in one year, in the terms of the operating model."""

    indices: dict[str, Array]
    removals: ByFleet
    reported: Scalar
    at_age: ByFleetAge
    biology: Biology


class Evidence(NamedTuple):
    """What an estimator has for one replicate and year. At `step` 0 the `sample` is a placeholder."""

    step: Array
    sample: Sample
    truth: Status
    noise: Float[Array, "2"]


class Assessor(NamedTuple):
    """An estimator with a memory, set up for the loop. Both functions take a batch of replicates."""

    begin: Partial
    """From their `Past`s to their memories."""
    update: Partial
    """From their memories and `Evidence` to new memories and a `Status`."""


def _no_error(past: Past) -> Array:
    return jnp.zeros((len(past.ssb), 2))


def _with_error(terms: Any, errors: Array, evidence: Evidence) -> tuple[Array, Status]:
    """`errors` are standardised. That of unfished SSB stays as first drawn."""
    sds, rho, biases = terms
    kept = (evidence.step > 0)[:, None] * jnp.append(rho, 1.0)
    errors = kept * errors + jnp.sqrt(1 - kept**2) * evidence.noise
    (now, unfished), truth = (biases * jnp.exp(sds * errors - sds**2 / 2)).T, evidence.truth
    changes = {"biomass": truth.biomass * now, "ssb": truth.ssb * now[:, None]}
    return errors, truth._replace(**changes, ssb_unfished=truth.ssb_unfished * unfished)


class Shortcut(Settings):
    """The truth times a lognormal error, in place of an assessment. The error's mean is `bias`."""

    kind: Literal["shortcut"] = "shortcut"
    sd: NonNegative = 0.3
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    bias: Positive = 1.0
    unfished_sd: NonNegative = 0.0
    unfished_bias: Positive = 1.0

    def knows_unfished(self, om: OperatingModel) -> bool:
        return bool(np.isfinite(om.references["ssb_unfished"]))

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        terms = (
            np.array([self.sd, self.unfished_sd]),
            self.autocorrelation,
            np.array([self.bias, self.unfished_bias]),
        )
        return Assessor(Partial(_no_error), Partial(_with_error, terms))

    def describe(self) -> str:
        error = f"error of SD {self.sd:g} and autocorrelation {self.autocorrelation:g}"
        return f"true SSB x {self.bias:g}, with {error}"


class Perfect(Settings):
    """The truth."""

    kind: Literal["perfect"] = "perfect"

    def knows_unfished(self, om: OperatingModel) -> bool:
        return Shortcut().knows_unfished(om)

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        return Shortcut(sd=0).bind(om, years)

    def describe(self) -> str:
        return "true SSB"


class _Reading(NamedTuple):
    """How a `Sample` becomes `News`."""

    fleets: Any
    """The assessment's by the operating model's."""
    reported: Any
    bounds: Any
    """Log factors on the catch."""
    slides: Any
    """Whether the bounds lie anywhere about the catch, with their width kept."""


def _news(surveys: Any, reading: _Reading, evidence: Evidence) -> News:
    sample, fleets = evidence.sample, reading.fleets
    share = jnp.where(reading.reported, sample.reported / jnp.maximum(sample.removals.sum(), 1e-300), 1.0)
    logs = reading.bounds - reading.slides * ndtr(evidence.noise[0]) * reading.bounds[1]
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
    begin: Any, refit: Any, static: Any, surveys: Any, own_catch: bool
) -> tuple[Callable[..., Any], ...]:
    """They are cached so that procedures and operating models share one program.

    They read the device's choices only as they are traced, so the same ones serve every device and worker.
    """

    def begin_all(terms: Any, reading: _Reading, past: Past) -> Any:
        return jax.vmap(
            lambda own: begin(static, terms, own.catch @ reading.fleets.T if own_catch else None)
        )(past)

    def one(terms: Any, reading: _Reading, item: tuple[Any, Evidence]) -> Any:
        memory, evidence = item
        return refit(static, terms, memory, evidence.step, _news(surveys, reading, evidence))

    def update_all(terms: Any, reading: _Reading, memories: Any, evidence: Evidence) -> Any:
        refit_one, items = partial(one, terms, reading), (memories, evidence)
        # lax.map's own batches fail on arrays of no length, which a model has for the parts that it lacks.
        if devices.choices().batched_refits:
            return jax.vmap(refit_one)(items)
        return jax.lax.map(refit_one, items)

    return begin_all, update_all


def _fit(given: Any) -> Any:
    if given is not None and not isinstance(given, Fit | str):
        raise ValueError(f"expected a Fit, not {type(given).__name__}; make one with yearclass.fit")
    return given


class Assessment(Settings):
    """A model fitted again each year, to the real data and all that have been simulated since."""

    kind: Literal["assessment"] = "assessment"
    fit: Annotated[Any, PlainValidator(_fit)] = None
    """Its fit to the real data, or in a study file that fit's name. By default the operating model's."""
    recent_years: Count = 5
    since: Whole | None = None
    """The forecast has the mean biology and M of the recent years, or of all those since this one."""
    catch: Literal["removals", "reported"] = "removals"
    """What it is told: all that was caught, or only the managed catch up to the TAC."""
    bounds: Limits | None = None
    """Multiples of that catch. By default they are as wide as the last real ones, anywhere about it."""
    past_catch: Literal["real", "replicate"] = "real"
    """The data, or each replicate's own fitted catches."""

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
        ours, theirs = (int(years[-1]), tuple(stock.ages)), (om.last_year, om.ages)
        if ours != theirs or stock.units.model_dump() != om.units:
            raise InputError(
                f"fit: it ends in {ours[0]}, with ages {format_ranges(ours[1])} in {stock.units.biomass}, "
                f"but the operating model in {theirs[0]}, with {format_ranges(theirs[1])} in "
                f"{om.units['biomass']}; match them"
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
        fleets = np.array([[len(names) == 1 or own == name for own in om.fleets] for name in names], float)
        logs = np.log(self.bounds or (1.0, 1.0))
        if not self.bounds and len(names) == 1:
            (fleet,) = fit.stock.fleets.values()
            last = fleet.weighed.index[fleet.weighed][-1:]
            width = np.log(fleet.upper[last] / fleet.lower[last].where(fleet.lower[last] > 0)).dropna()
            logs[1] = width.sum() * (getattr(fit.model, "catch", "") == "total")
        return _Reading(fleets, np.bool_(self.catch == "reported"), logs, np.bool_(not self.bounds))

    def bind(self, om: OperatingModel, years: int) -> Assessor:
        fit = self._source(om)
        self._check(om, fit)
        own, reading = (
            _KINDS[fit.model.kind].refitter(fit, years, self.since, self.recent_years),
            self._reading(om, fit),
        )
        surveys = tuple((name, survey.index.shape[1]) for name, survey in fit.stock.surveys.items())
        functions = _functions(own.begin, own.refit, own.static, surveys, self.past_catch == "replicate")
        return Assessor(*(Partial(function, own.terms, reading) for function in functions))

    def describe(self) -> str:
        model = (
            f"{self.fit.engine.title.lower()} model"
            if isinstance(self.fit, Fit)
            else "operating model's own model"
        )
        return f"SSB forecast by the {model}, refitted each year"
