"""An operating model without a fit: each replicate is fished down from unfished to its own drawn state."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from yearclass.om.building import assembly, future_processes
from yearclass.om.building.future_processes import Ending
from yearclass.om.building.life_history import LifeHistory, Uncertain
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import FutureSurvey, Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import dynamics, history, observation, projection, selectivity
from yearclass.om.population import recruitment as curves
from yearclass.om.population.dynamics import Biology, Cohorts, Scalar
from yearclass.om.population.growth import LengthWeight, Ogive
from yearclass.om.population.history import Catches, Course, Unfished
from yearclass.om.population.observation import Errors, SurveyDesign, SurveyResponse
from yearclass.om.population.projection import SERIES, Past, Population, Replicate
from yearclass.om.references import reference_points as points
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError, within

_LEVELS = np.append(0.0, np.geomspace(1e-4, 10, 127))
"""The highest yearly F of the pasts that are tried. Each replicate's own is interpolated between them."""


class _Stock(NamedTuple):
    """Its `course` has the F of a level of 1."""

    curve: Any
    sd_recruit: Any
    course: Course
    pattern: Any
    surveys: tuple[SurveyResponse, ...]
    surveyed: Any
    """By year and survey."""


def _schedules(own: LifeHistory) -> tuple[Any, list[Any]]:
    """The biology, and the selectivity of each fleet and then of each survey."""
    ages = np.array(own.ages, float)
    with within("length"):
        length = own.length.at(own.ages) if own.length else None
    weight = own.weight.at(length) if isinstance(own.weight, LengthWeight) else own.weight + 0 * ages
    maturity = own.maturity.at(ages) if isinstance(own.maturity, Ogive) else own.maturity + 0 * ages
    if not weight @ maturity > 0:
        raise InputError("maturity: no age is both mature and has weight; correct the maturity or the weight")
    selected = []
    for place, curve in own.curves.items():
        x: Any = length if curve and curve.by == "length" else ages
        with within(f"{place}.selectivity"):
            largest = (curve and curve.largest) or x.max()
            values = curve and np.asarray(selectivity.curve(curve.kind, x, largest, curve.values(largest)))
        selected.append(curve and values / values.max())
    none, by_fleet = 0 * ages, np.tile(weight, (len(own.fleets), 1))
    fields: Any = (
        own.natural_mortality + none,
        maturity,
        weight,
        weight,
        none,
        none + 0.5,
        none,
        none,
        by_fleet,
    )
    return Biology(*fields), selected


def _steepness_at(basis: Basis, conditions: Conditions, f_msy: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The steepness that puts MSY at `f_msy`, the slope of yield per recruit there, and unfished SSB per
    recruit.

    With y and s the yield and SSB per recruit, y (alpha - 1 / s) peaks where alpha = 1 / s - y s' / (y' s^2).
    """

    def per_recruit(f: Scalar) -> tuple[Scalar, Scalar]:
        cohorts = points.per_recruit(basis, conditions, f)
        return dynamics.catch_biomass(cohorts).sum(), dynamics.ssb(cohorts)

    (y, s), (dy, ds) = jax.jvp(per_recruit, (f_msy,), (jnp.ones(()),))
    unfished = per_recruit(jnp.zeros(()))[1]
    compensation = unfished * (1 / s - y * ds / (dy * s**2))
    return compensation / (4 + compensation), dy, unfished


def _lived(basis: Basis, stock: _Stock, level: Scalar) -> Cohorts:
    first = jax.tree.map(lambda x: x[0], stock.course.biology)
    start = history.origin(history.equilibrium(basis, stock.curve, first, 0 * stock.pattern))
    return history.lived(basis, stock.curve, start, stock.course._replace(f=level * stock.course.f))


def _states(basis: Basis, stock: _Stock, levels: Any) -> Any:
    return jax.vmap(lambda level: jax.vmap(dynamics.ssb)(_lived(basis, stock, level)))(levels)


def _log_indices(designs: tuple[SurveyDesign, ...], stock: _Stock, cohorts: Cohorts) -> list[Any]:
    return [
        jnp.where(seen, jax.vmap(partial(observation.log_index, design, own))(cohorts)[:, 0], jnp.nan)
        for design, own, seen in zip(designs, stock.surveys, stock.surveyed.T, strict=True)
    ]


def _conditions(basis: Basis, stock: _Stock, cohorts: Cohorts, weights: points.Weights) -> Conditions:
    pattern = jnp.broadcast_to(stock.pattern, cohorts.f.shape)
    return points.past_conditions(basis, cohorts, pattern, stock.curve, weights)


def _centre(basis: Basis, designs: Any, stock: _Stock, weights: Any, level: Scalar) -> Any:
    cohorts = _lived(basis, stock, level)
    conditions = _conditions(basis, stock, cohorts, weights)
    return (
        cohorts,
        jax.vmap(partial(projection.series, basis.fbar))(cohorts),
        jax.vmap(dynamics.catch_biomass)(cohorts),
        points.reference_points(basis, conditions, jax.tree.map(lambda x: x[-1], cohorts)),
        _log_indices(designs, stock, cohorts),
        conditions,
    )


def _replicates(
    basis: Basis,
    designs: Any,
    stock: _Stock,
    weights: points.Weights,
    ending: Ending,
    levels: Any,
    errors: Any,
) -> Replicate:
    def one(level: Scalar, z: Any) -> Replicate:
        cohorts, catches = _lived(basis, stock, level), stock.course.catches
        assert catches is not None
        ssb, catch = jax.vmap(dynamics.ssb)(cohorts), jax.vmap(dynamics.catch_biomass)(cohorts)
        last, none = jax.tree.map(lambda x: x[-1], cohorts), jnp.zeros(0)
        references = points.reference_points(basis, _conditions(basis, stock, cohorts, weights), last)
        m = last.biology.natural_mortality
        last = last._replace(biology=last.biology._replace(natural_mortality=m * ending.last_m_times))
        logs = zip(_log_indices(designs, stock, cohorts), stock.surveys, z, strict=True)
        indices = tuple(
            jnp.exp(log_mean + survey.errors.sd * (draws - survey.errors.sd / 2))
            for log_mean, survey, draws in logs
        )
        log_ssb = jnp.log(ssb[-max(basis.first_age, 1) :])
        return Replicate(
            Population(last, log_ssb, jnp.zeros(()), jnp.array(False), 0 * m, jnp.array(0)),
            catches.selectivity[-1],
            future_processes.own_recruitment(
                ending, stock.curve, stock.sd_recruit, cohorts, cohorts.log_numbers[:, 0]
            ),
            future_processes.own_mortality(ending, jnp.ones_like(cohorts.log_numbers)),
            0 * m[1:],
            stock.surveys,
            (Errors(none, none),) * len(last.f),
            Past(
                ssb,
                catch,
                references,
                None,
                indices,
                (catch >= catches.amounts * (1 - history.SUPPLIED)).all(),
            ),
        )

    return jax.vmap(one)(levels, errors)


_steepness_program, _states_program = program(_steepness_at, "basis"), program(_states, "basis")
_centre_program = program(_centre, "basis", "designs")
_replicates_program = program(_replicates, "basis", "designs", kind="simulation")


def _set_up(own: LifeHistory, options: Scenario) -> tuple[Basis, _Stock, Any, float]:
    """Also gives the fleets' shares, and the steepness."""
    biology, selected = _schedules(own)
    years, count = np.array(own.years), len(own.fleets)
    usual = [1.0 if fleet.share is None else fleet.share for fleet in own.fleets.values()]
    shares = assembly.allocation(own.fleets, usual, options.update(allocation=None, allocation_from=None))
    efforts: Any = [fleet.effort_share for fleet in own.fleets.values()]
    efforts = shares if set(efforts) == {None} else np.array([x or 0.0 for x in efforts])
    if not np.any(efforts):
        raise InputError("fleets: every effort_share is 0; give one above 0")
    pattern = np.array(efforts)[:, None] * selected[:count]
    pattern /= pattern.sum(axis=0).max()
    own.reference_points.check(pd.Index(years), "")
    basis = Basis(
        True, own.ages[0], (int(pattern.sum(axis=0).argmax()),), "beverton_holt", own.reference_points
    )
    found = _steepness_program(basis, Conditions(biology, pattern, np.zeros(2), 1.0), own.f_msy or 0.1)  # type: ignore[arg-type]
    steepness, slope, per_recruit = map(float, found)
    if own.f_msy and not (slope > 0 and 0.2 < steepness < 1):
        raise InputError(f"f_msy: {own.f_msy:g} is beyond the peak of yield per recruit; give a lower one")
    steepness = own.steepness or steepness
    curve = curves.from_steepness(np.log(own.ssb_unfished / per_recruit), steepness, per_recruit)  # type: ignore[arg-type]
    catch = np.array([own.catch.get(year, np.nan) for year in own.years])
    effort = np.array([own.effort.get(year, 0.0) if own.effort else 1.0 for year in own.years]) * np.isnan(
        catch
    )

    def yearly(x: Any) -> Any:
        return np.broadcast_to(x, (len(years), *np.shape(x)))

    catches = Catches(
        np.nan_to_num(catch)[:, None] * shares,
        yearly(np.array(selected[:count])),
        np.isfinite(catch),
        yearly(False),
        yearly(options.max_f),
    )
    f = (effort / (effort.max() or 1.0))[:, None, None] * pattern
    course = Course(jax.tree.map(yearly, biology), f, yearly(0.0), yearly(True), catches)
    responses: Any = [
        (np.zeros(1), np.zeros(0), Errors(np.array([index.sd]), np.zeros(0)), curve)  # type: ignore[arg-type]
        for index, curve in zip(own.surveys.values(), selected[count:], strict=True)
    ]
    surveyed = [
        years[:, None] == np.arange(x.first_year, years[-1] + 1, x.every) for x in own.surveys.values()
    ]
    flags = np.array([x.any(axis=1) for x in surveyed], bool).reshape(-1, len(years)).T
    surveys = tuple(SurveyResponse(*x) for x in responses)
    return (
        basis,
        _Stock(np.asarray(curve), own.sd_recruit, course, pattern, surveys, flags),
        shares,
        steepness,
    )


class _Levels:
    """From standard normals to the levels of F that leave the stock in the states that they stand for."""

    def __init__(self, own: LifeHistory, basis: Basis, stock: _Stock) -> None:
        from scipy.interpolate import PchipInterpolator

        name, unit = ("depletion", own.ssb_unfished) if own.ssb is None else ("ssb", 1.0)
        given, year = getattr(own, name), own.status_year or own.years[-1]
        self.median: float
        self.median, self.sd = (given.median, given.log_sd) if isinstance(given, Uncertain) else (given, 0.0)
        ssb = np.asarray(_states_program(basis, stock, _LEVELS))[:, year - own.years[0]]
        falling = np.append(True, np.cumprod(np.diff(ssb) < 0) > 0) & (ssb > 0)
        self.low, self.high = ssb[falling][-1], min(ssb[0], own.max_depletion * own.ssb_unfished)
        if not self.low * (1 - 1e-9) <= self.median * unit <= self.high * (1 + 1e-9):
            raise InputError(
                f"{name}: {self.median:g} can't be reached in {year} with this effort and catch; give a "
                f"value from {self.low / unit:.3g} to {self.high / unit:.3g}"
            )
        self.median *= unit
        self.at = PchipInterpolator(-np.log(ssb[falling]), _LEVELS[falling]) if falling[1] else np.zeros_like
        self.words = f"SSB in {year} of {self.median:.4g}" + f", lognormal with SD {self.sd:.2f}" * (
            self.sd > 0
        )

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.at(-np.log(np.clip(self.median * np.exp(self.sd * z), self.low, self.high))).clip(0)


def _with_surveys(own: LifeHistory, options: Scenario) -> Scenario:
    """Each survey keeps its rhythm, and its mean is what it sees, unless the options say otherwise."""
    recruits = options.recruitment
    given = (recruits.sd, recruits.level, *(survey.sd for survey in options.surveys.values()))
    if recruits.curve == "mean" or recruits.years or "residuals" in given or options.stratify:
        raise InputError(
            "without a fit there are no residuals or posterior; remove stratify, recruitment.years, "
            '"residuals" and curve = "mean"'
        )
    surveys = {}
    for name, index in own.surveys.items():
        changes = options.surveys.get(name, FutureSurvey())
        is_mean = changes.bias_correction or "bias_correction" not in changes.model_fields_set
        surveys[name] = changes.update(every=changes.every or index.every, bias_correction=is_mean)
    return options.update(surveys=options.surveys | surveys)


def operating_model(own: LifeHistory, options: Scenario) -> OperatingModel:
    options, years = _with_surveys(own, options), pd.Index(own.years, name="year")
    basis, stock, shares, steepness = _set_up(own, options)
    designs = {name: SurveyDesign(index.measures, index.time) for name, index in own.surveys.items()}
    static, levels = (basis, tuple(designs.values())), _Levels(own, basis, stock)
    weights = points.periods(basis.options, years)
    found = jax.tree.map(np.asarray, _centre_program(*static, stock, weights, levels(np.zeros(1))[0]))
    cohorts, series, catch, found_points, logs, conditions = found
    references = {
        name: float(found_points[name]) for name in points.meanings(basis.options) if name in found_points
    }
    log_r0, first = cohorts.log_numbers[0], np.full(len(years), own.ssb_unfished)

    def drawing(ending: Ending) -> assembly.Draw:
        def draw(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
            purpose, noisy = assembly.start_purpose(attempt), seed is not None
            z = random_draws.normals(
                seed or 0, numbers, years, {purpose: 1} | {f"survey {x}": 1 for x in designs}
            )
            errors = tuple(noisy * z[f"survey {name}"][..., 0] for name in designs)
            drawn = levels(noisy * z[purpose][:, -1, 0])
            return _replicates_program(*static, stock, weights, ending, drawn, errors)

        return draw

    record = Record(
        name=own.name,
        units=own.units.model_dump(),
        basis=basis,
        lag=own.ages[0],
        history=pd.DataFrame(series, years)[list(SERIES)],
        references=references,
        conditions=conditions,
        cohorts=cohorts,
        biology=stock.course.biology,
        selectivity=stock.course.catches.selectivity,  # type: ignore[union-attr]
        log_expected=cohorts.log_numbers[:, 0],
        recruited=np.ones(len(years), bool),
        curve_is_mean=True,
        unfished=lambda: Unfished(first, first, log_r0),  # type: ignore[arg-type]
        catch=pd.DataFrame(catch, years, list(own.fleets)),
        shares=shares,
        last_catch_year=own.years[-1],
        surveys=designs,
        indices={
            name: pd.DataFrame({"all": np.exp(x)}, years) for name, x in zip(own.surveys, logs, strict=True)
        },
        residual_sd=lambda name: own.surveys[name].sd,
        has_own_pasts=True,
    )
    return assembly.assemble(record, options, drawing, f"no fit: steepness {steepness:.3f}, {levels.words}")
