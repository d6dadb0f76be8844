"""The estimator that refits an assessment in the loop, to the real data and all those simulated since."""

from collections.abc import Callable, Collection, Hashable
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
from yearclass.assessment.refitting import refitters, yearly_refit
from yearclass.assessment.refitting.yearly_refit import Arrival, Fitted, News, Status
from yearclass.mse.procedures import refit_forecast
from yearclass.mse.procedures.assessor import Assessor, Evidence, Sample, Timing
from yearclass.mse.procedures.biomass_estimators import AbstractBiomassEstimator
from yearclass.mse.procedures.outlook import Life, Outlook
from yearclass.mse.procedures.refit_forecast import Forecasting, Schedule
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import Biology
from yearclass.om.population.projection import Past
from yearclass.runtime import devices
from yearclass.runtime.arrays import Array, Flag
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import (
    Count,
    Limits,
    Listed,
    Whole,
    format_ranges,
)

_SurveyColumns = tuple[tuple[str, int], ...]
"""The name of each assessed survey, and its number of columns."""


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
    biology: Biology | None = None
    """What the assessment is told in place of each year's own biology."""


def _indices(surveys: _SurveyColumns, sample: Sample, known: Collection[str]) -> tuple[Array, ...]:
    return tuple(
        sample.indices[name] if name in known else jnp.full(columns, jnp.nan) for name, columns in surveys
    )


def _news(surveys: _SurveyColumns, reading: _Reading, evidence: Evidence) -> News:
    sample, fleets = evidence.samples[0], reading.fleets
    sample = sample._replace(biology=reading.biology or sample.biology)
    share = jnp.where(reading.reported, sample.reported / jnp.maximum(sample.removals.sum(), 1e-300), 1.0)
    logs = reading.bounds - reading.slides * ndtr(evidence.noise[0]) * reading.bounds[:, 1:]
    caught = fleets * (sample.removals + 1e-300)
    weight = caught / caught.sum(axis=1, keepdims=True) @ sample.biology.catch_weight
    return News(
        _indices(surveys, sample, sample.indices),
        (share * fleets @ sample.removals)[:, None] * jnp.exp(logs),
        share * fleets @ sample.at_age,
        sample.biology._replace(catch_weight=weight),
    )


@cache
def _functions(
    begin: Callable[..., PyTree],
    refit: Callable[..., tuple[PyTree, Fitted]],
    static: Hashable,
    surveys: _SurveyColumns,
    catch_of_replicate: bool,
    ahead: tuple[str, ...],
    life: Life,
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
        terms: PyTree,
        reading: _Reading,
        schedule: Schedule,
        forecasting: Forecasting,
        memories: PyTree,
        evidence: Evidence,
    ) -> tuple[PyTree, Status, Outlook]:
        def refit_one(replicate: tuple[PyTree, Evidence]) -> tuple[PyTree, Status, Outlook]:
            memory, latest = replicate
            year = yearly_refit.in_row(schedule, jnp.asarray(latest.step))
            early = _indices(surveys, latest.samples[1], ahead) if ahead else None
            arrival = Arrival(
                jnp.asarray(year.steps), _news(surveys, reading, latest), year.is_new, year.searches, early
            )
            memory, fitted = refit(static, terms, memory, arrival)
            return memory, *refit_forecast.forecast(
                life, forecasting, year, latest.step, latest.last_tac, fitted
            )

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
    surveys_ahead: Annotated[tuple[str, ...], Listed] = ()
    """The surveys whose data go a year beyond the catches."""
    biology: Literal["measured", "mean"] = "measured"
    """Whether the model is told each year's weights and maturity, or the operating model's means."""
    hold: Annotated[tuple[str, ...], Listed] = ()
    """Parameters whose names begin with one of these keep their estimates from the real data."""
    every_year: bool | None = None
    """Whether it is refitted in years without a decision too. By default it is, except under an F rule."""
    selectivity_years: Count = 3
    """The forecast has the mean F at age of so many last years with catch."""
    recruits_since: Whole | None = None
    """The forecast's recruits are like those from this year on, or else as the model predicts."""
    draws: Annotated[Count, Field(le=10_000)] = 1
    """With more than one, the forecast is stochastic, and gives medians."""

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
        for option, year in (("since", self.since), ("recruits_since", self.recruits_since)):
            if year is not None and year not in years:
                raise InputError(f"{option}: {year} is outside the data; choose from {format_ranges(years)}")
        for name in self.surveys_ahead:
            if name not in (shared := [survey for survey in stock.surveys if survey in om.indices]):
                raise InputError(f"surveys_ahead: there is no survey '{name}'; {suggest(name, shared)}")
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
        told = om.environment.mean if self.biology == "mean" else None
        return _Reading(fleets, np.bool_(self.catch == "reported"), logs, np.bool_(not self.bounds), told)

    def _schedule(self, fit: Fit, timing: Timing) -> Schedule:
        """Whatever the lag, the assessment has all the real data."""
        years, advice_years = fit.stock.years, np.arange(len(timing.decides))
        whole, last_real = advice_years + 1 - timing.lag, fit.stock.last_catch_year - int(years[-1])
        steps = np.maximum(whole + bool(self.surveys_ahead), 0)
        is_new = (advice_years > 0) & (whole >= min(last_real + 1, 1)) & (whole >= 0)
        last_catch = np.where(is_new, whole, last_real)
        rows = np.arange(len(years) + max(len(advice_years), 2) - 1) - (len(years) - 1)

        def equal_weights(first: np.ndarray, last: np.ndarray) -> np.ndarray:
            chosen = (rows >= first[:, None]) & (rows <= last[:, None])
            return chosen / chosen.sum(axis=1, keepdims=True)

        first = steps + 1 - self.recent_years if self.since is None else 0 * steps + self.since - years[-1]
        every_year = not timing.forecasts_catch if self.every_year is None else self.every_year
        return Schedule(
            steps,
            is_new,
            timing.decides | every_year,
            last_catch == steps,
            equal_weights(first, steps),
            equal_weights(last_catch + 1 - self.selectivity_years, last_catch),
        )

    def _forecasting(self, fit: Fit, timing: Timing) -> Forecasting:
        later_years = timing.lag + 1 - bool(self.surveys_ahead)
        states = 0 if fit.estimate.mode is None else fit.estimate.mode.states.shape[1]
        return Forecasting(
            refit_forecast.draws(self.draws, later_years, len(fit.stock.ages), states),
            None if self.recruits_since is None else self.recruits_since - int(fit.stock.years[0]),
            self.interim == "tac" or None,
        )

    def bind(self, om: OperatingModel, timing: Timing) -> Assessor:
        fit = self._source(om)
        self._check(om, fit)
        model = refitters.refitter(fit, len(timing.decides), self.hold)
        reading, basis = self._reading(om, fit), fit.basis
        surveys = tuple((name, survey.index.shape[1]) for name, survey in fit.stock.surveys.items())
        life = Life(basis.fbar, basis.plus_group, basis.options.measure)
        own_catch = self.past_catch == "replicate"
        begin, update = _functions(
            model.begin, model.refit, model.static, surveys, own_catch, self.surveys_ahead, life
        )
        plans = (self._schedule(fit, timing), self._forecasting(fit, timing))
        return Assessor(
            Partial(begin, model.terms, reading),
            Partial(update, model.terms, reading, *plans),
            (None,) * timing.lag,
        )

    def describe(self) -> str:
        model = (
            f"{self.fit.engine.title.lower()} model"
            if isinstance(self.fit, Fit)
            else "operating model's own model"
        )
        return f"SSB forecast by the {model}, refitted each year"
