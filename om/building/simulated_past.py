"""An operating model without a fit: each replicate is fished down from unfished to its own drawn state."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from yearclass.om import building
from yearclass.om.building import assembly, future_processes
from yearclass.om.building.future_processes import Ending
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import FutureSurvey, Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import dynamics, history, observation, projection, recruitment, selectivity
from yearclass.om.population.dynamics import Biology, ByFleetAge, ByYear, Cohorts, Quantity
from yearclass.om.population.growth import LengthWeight, Ogive
from yearclass.om.population.history import Catches, Course, Unfished
from yearclass.om.population.observation import Errors, SurveyDesign, SurveyResponse
from yearclass.om.population.projection import SERIES, Past, Population, Replicate
from yearclass.om.population.recruitment import Shape
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions, Weights
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError, within


class _Stock(NamedTuple):
    """A life history as arrays."""

    curve: Shape
    sd_recruit: Scalar
    course: Course
    """It leaves out the `catches`. Its F is that of a level of 1, the level being the highest yearly F."""
    catches: Catches
    pattern: ByFleetAge
    surveys: tuple[SurveyResponse, ...]
    surveyed: Bool[Array, "year survey"]
    observed: Float[Array, "year survey"]
    """The real indices. They are NaN where there are none."""


class _Summary(NamedTuple):
    """The past that one level of F gives."""

    cohorts: Cohorts
    series: dict[str, ByYear]
    catch: Float[Array, "year fleet"]
    references: dict[str, Quantity]
    log_indices: list[ByYear]
    conditions: Conditions


def _schedules(life: LifeHistory) -> tuple[Biology, list[np.ndarray | None]]:
    """The biology, and the selectivity of each fleet and then of each survey. A survey may have none."""
    ages, zeros = np.array(life.ages, float), np.zeros(len(life.ages))
    with within("length"):
        sizes = {"age": ages} | ({"length": life.length.at(life.ages)} if life.length else {})
    weight = life.weight.at(sizes["length"]) if isinstance(life.weight, LengthWeight) else zeros + life.weight
    maturity = life.maturity.at(ages) if isinstance(life.maturity, Ogive) else zeros + life.maturity
    if not weight @ maturity > 0:
        raise InputError("maturity: no age is both mature and has weight; correct the maturity or the weight")
    selected: list[np.ndarray | None] = []
    for place, curve in life.curves.items():
        if curve is None:
            selected.append(None)
            continue
        with within(f"{place}.selectivity"):
            largest = curve.largest or sizes[curve.by].max()
            values = np.asarray(
                selectivity.curve(curve.kind, sizes[curve.by], largest, curve.values(largest))
            )
        selected.append(values / values.max())
    biology = Biology(
        natural_mortality=zeros + life.natural_mortality,
        maturity=maturity,
        weight=weight,
        weight_january=weight,
        fecundity=zeros,
        female_share=zeros + 0.5,
        f_before_spawning=zeros,
        m_before_spawning=zeros,
        catch_weight=np.tile(weight, (len(life.fleets), 1)),
    )
    return biology, selected


def _steepness_at(basis: Basis, conditions: Conditions, f_msy: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The steepness that puts MSY at `f_msy`.

    Let y and s be the yield and the SSB per recruit. Equilibrium yield is in proportion to y (alpha - 1 / s),
    which peaks where alpha = 1 / s - y s' / (y' s^2). The slope y' and the unfished s are returned too.
    """

    def per_recruit(f: Scalar) -> tuple[Scalar, Scalar]:
        cohorts = reference_points.per_recruit(basis, conditions, f)
        return dynamics.catch_biomass(cohorts).sum(), dynamics.ssb(cohorts)

    (y, s), (dy, ds) = jax.jvp(per_recruit, (f_msy,), (jnp.ones(()),))
    unfished = per_recruit(jnp.zeros(()))[1]
    compensation = unfished * (1 / s - y * ds / (dy * s**2))
    return compensation / (4 + compensation), dy, unfished


def _lived(basis: Basis, stock: _Stock, level: Scalar) -> Cohorts:
    """Every year's cohorts, from an unfished start, at this `level` of F."""
    first = jax.tree.map(lambda table: table[0], stock.course.biology)
    start = history.origin(history.equilibrium(basis, stock.curve, first, 0 * stock.pattern))
    course = stock.course._replace(f=level * stock.course.f, catches=stock.catches)
    return history.lived(basis, stock.curve, start, course)


def _ssb_by_level(basis: Basis, stock: _Stock, levels: Float[Array, "level"]) -> Float[Array, "level year"]:
    return jax.vmap(lambda level: jax.vmap(dynamics.ssb)(_lived(basis, stock, level)))(levels)


def _log_indices(designs: tuple[SurveyDesign, ...], stock: _Stock, cohorts: Cohorts) -> list[ByYear]:
    """The log of each survey's expected index. It is NaN in the years without that survey."""
    return [
        jnp.where(seen, jax.vmap(partial(observation.log_index, design, response))(cohorts)[:, 0], jnp.nan)
        for design, response, seen in zip(designs, stock.surveys, stock.surveyed.T, strict=True)
    ]


def _summary(
    basis: Basis,
    designs: tuple[SurveyDesign, ...],
    stock: _Stock,
    weights: Weights,
    level: Scalar,
    centre: _Summary | None = None,
) -> _Summary:
    """The past at one `level` of F. It takes its equilibria from that of the `centre`, if there is one."""
    cohorts = _lived(basis, stock, level)
    pattern = jnp.broadcast_to(stock.pattern, cohorts.f.shape)
    conditions = reference_points.past_conditions(basis, cohorts, pattern, stock.curve, weights)
    final = jax.tree.map(lambda table: table[-1], cohorts)
    if centre is None:
        points = reference_points.reference_points(basis, conditions, final)
    else:
        points = reference_points.of_similar_past(
            basis, centre.references, centre.conditions, conditions, final
        )
    return _Summary(
        cohorts,
        jax.vmap(partial(projection.series, basis.fbar))(cohorts),
        jax.vmap(dynamics.catch_biomass)(cohorts),
        points,
        _log_indices(designs, stock, cohorts),
        conditions,
    )


def _replicates(
    basis: Basis,
    designs: tuple[SurveyDesign, ...],
    stock: _Stock,
    weights: Weights,
    centre: _Summary,
    ending: Ending,
    levels: Float[Array, "replicate"],
    errors: tuple[Float[Array, "replicate year"], ...],
) -> Replicate:
    """A replicate for each of the `levels` of F. `errors` holds standard normals for each survey."""

    def one(level: Scalar, z: tuple[ByYear, ...]) -> Replicate:
        cohorts, series, catch, references, log_indices, _ = _summary(
            basis, designs, stock, weights, level, centre
        )
        last, empty = jax.tree.map(lambda table: table[-1], cohorts), jnp.zeros(0)
        m = last.biology.natural_mortality
        last = last._replace(biology=last.biology._replace(natural_mortality=m * ending.last_m_times))
        indices = tuple(
            jnp.where(real > 0, real, jnp.exp(log_mean + survey.errors.sd * (draws - survey.errors.sd / 2)))
            for log_mean, survey, draws, real in zip(
                log_indices, stock.surveys, z, stock.observed.T, strict=True
            )
        )
        log_ssb = jnp.log(series["ssb"][-max(basis.first_age, 1) :])
        supplied = (catch >= stock.catches.amounts * (1 - history.SUPPLIED)).all()
        return Replicate(
            Population(last, log_ssb, jnp.zeros(()), jnp.array(False), 0 * m, jnp.array(0)),
            stock.catches.selectivity[-1],
            future_processes.own_recruitment(
                ending, stock.curve, stock.sd_recruit, cohorts, cohorts.log_numbers[:, 0]
            ),
            future_processes.own_mortality(ending, jnp.ones_like(cohorts.log_numbers)),
            0 * m[1:],
            stock.surveys,
            (Errors(empty, empty),) * len(last.f),
            Past(series["ssb"], catch, references, None, indices, supplied),
        )

    return jax.vmap(one)(levels, errors)


_steepness_program, _ssb_program = program(_steepness_at, "basis"), program(_ssb_by_level, "basis")
_summary_program = program(_summary, "basis", "designs")
_replicates_program = program(_replicates, "basis", "designs", kind="simulation")


def _set_up(life: LifeHistory, options: Scenario) -> tuple[Basis, _Stock, np.ndarray, float]:
    """The stock's fixed facts, its arrays, the fleets' shares of the catch, and the steepness."""
    biology, selected = _schedules(life)
    years, count = np.array(life.years), len(life.fleets)
    by_fleet = np.array(selected[:count])
    usual = [1.0 if fleet.share is None else fleet.share for fleet in life.fleets.values()]
    shares = assembly.allocation(life.fleets, usual, options.update(allocation=None, allocation_from=None))
    given = [fleet.effort_share for fleet in life.fleets.values()]
    efforts = shares if set(given) == {None} else np.array([share or 0.0 for share in given])
    if not np.any(efforts):
        raise InputError("fleets: every effort_share is 0; give one above 0")
    pattern = efforts[:, None] * by_fleet
    pattern /= pattern.sum(axis=0).max()
    life.reference_points.check(life.years, "")
    most_selected = int(pattern.sum(axis=0).argmax())
    basis = Basis(True, life.ages[0], (most_selected,), "beverton_holt", life.reference_points)
    conditions = Conditions(biology, pattern, np.zeros(2), 1.0)
    steepness, slope, per_recruit = map(float, _steepness_program(basis, conditions, life.f_msy or 0.1))
    if life.f_msy and not (slope > 0 and 0.2 < steepness < 1):
        raise InputError(f"f_msy: {life.f_msy:g} is beyond the peak of yield per recruit; give a lower one")
    steepness = life.steepness or steepness
    curve = recruitment.from_steepness(np.log(life.ssb_unfished / per_recruit), steepness, per_recruit)
    catch = np.array([life.catch.get(year, np.nan) for year in life.years])
    effort = np.array([life.effort.get(year, 0.0) if life.effort else 1.0 for year in life.years])
    effort = effort * np.isnan(catch)

    def yearly(value: ArrayLike) -> np.ndarray:
        return np.broadcast_to(value, (len(years), *np.shape(value)))

    amounts = np.nan_to_num(catch)[:, None] * shares
    catches = Catches(amounts, yearly(by_fleet), np.isfinite(catch), yearly(False), yearly(options.max_f))
    f = (effort / (effort.max() or 1.0))[:, None, None] * pattern
    course = Course(jax.tree.map(yearly, biology), f, yearly(0.0), yearly(True))
    surveys = tuple(
        SurveyResponse(np.zeros(1), np.zeros(0), Errors(np.array([index.sd]), np.zeros(0)), by_age)
        for index, by_age in zip(life.surveys.values(), selected[count:], strict=True)
    )
    surveyed = [np.isin(years, index.past_years(years[-1])) for index in life.surveys.values()]
    flags = np.array(surveyed, bool).reshape(-1, len(years)).T
    real = [[index.real.get(year, np.nan) for index in life.surveys.values()] for year in life.years]
    stock = _Stock(
        np.asarray(curve), life.sd_recruit, course, catches, pattern, surveys, flags, np.array(real)
    )
    return basis, stock, shares, steepness


def _with_catchabilities(life: LifeHistory, stock: _Stock, centre: _Summary) -> tuple[_Stock, pd.DataFrame]:
    """Scale each survey, whose catchability in the `centre` is 1. Also return the central past's indices.

    The errors have a mean of 1, so the log of an index is expected to lie half its variance low.
    """
    surveys, indices = [], {}
    for at, (name, index) in enumerate(life.surveys.items()):
        real, log_seen = np.asarray(stock.observed)[:, at], centre.log_indices[at]
        log_q = np.log(index.catchability or 1.0)
        if index.real and not index.catchability:
            log_q = np.nanmean(np.log(real) - log_seen) + index.sd**2 / 2
        surveys.append(stock.surveys[at]._replace(log_q=np.array([log_q])))
        indices[name] = real if index.real else np.exp(log_seen + log_q)
    return stock._replace(surveys=tuple(surveys)), pd.DataFrame(indices, pd.Index(life.years, name="year"))


def _with_surveys(life: LifeHistory, options: Scenario) -> Scenario:
    """The options, with defaults that let each survey go on as it was: as often, and unbiased in the mean."""
    recruits = options.recruitment
    given = (recruits.sd, recruits.level, *(survey.sd for survey in options.surveys.values()))
    if recruits.curve != "fitted" or recruits.years or "residuals" in given or options.stratify:
        raise InputError(
            "without a fit there are no residuals or posterior; remove stratify, recruitment.years, "
            '"residuals" and any curve but "fitted"'
        )
    surveys = {}
    for name, index in life.surveys.items():
        changes = options.surveys.get(name, FutureSurvey())
        is_mean = changes.bias_correction or "bias_correction" not in changes.model_fields_set
        surveys[name] = changes.update(every=changes.every or index.every, bias_correction=is_mean)
    return options.update(surveys=options.surveys | surveys)


def operating_model(life: LifeHistory, options: Scenario) -> OperatingModel:
    """The operating model of a stock that is known only by its life history and its state."""
    options, years = _with_surveys(life, options), pd.Index(life.years, name="year")
    basis, stock, shares, steepness = _set_up(life, options)
    designs = {name: SurveyDesign(index.measures, index.time) for name, index in life.surveys.items()}
    tried_ssb = np.asarray(_ssb_program(basis, stock, building.fishing_levels.TRIED))
    levels = building.fishing_levels.FishingLevels(life, tried_ssb)
    static, weights = (basis, tuple(designs.values())), reference_points.periods(basis.options, years)
    centre = jax.tree.map(np.asarray, _summary_program(*static, stock, weights, levels(np.zeros(1))[0]))
    stock, indices = _with_catchabilities(life, stock, centre)
    names = [name for name in reference_points.meanings(basis.options) if name in centre.references]
    unfished_numbers, unfished_ssb = centre.cohorts.log_numbers[0], np.full(len(years), life.ssb_unfished)

    def drawing(ending: Ending) -> assembly.Draw:
        def draw(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
            purpose, noisy = assembly.start_purpose(attempt), seed is not None
            purposes = {purpose: 1} | {f"survey {name}": 1 for name in designs}
            z = random_draws.normals(seed or 0, numbers, years, purposes)
            errors = tuple(noisy * z[f"survey {name}"][..., 0] for name in designs)
            drawn = levels(noisy * z[purpose][:, -1, 0])
            return _replicates_program(*static, stock, weights, centre, ending, drawn, errors)

        return draw

    record = Record(
        name=life.name,
        units=life.units.model_dump(),
        basis=basis,
        lag=life.ages[0],
        history=pd.DataFrame(centre.series, years)[list(SERIES)],
        references={name: float(centre.references[name]) for name in names},
        conditions=centre.conditions,
        cohorts=centre.cohorts,
        biology=stock.course.biology,
        selectivity=stock.catches.selectivity,
        log_expected=centre.cohorts.log_numbers[:, 0],
        recruited=np.ones(len(years), bool),
        recruit_shift=-0.5,
        unfished=lambda: Unfished(unfished_ssb, unfished_ssb, unfished_numbers),
        catch=pd.DataFrame(centre.catch, years, list(life.fleets)),
        shares=shares,
        last_catch_year=life.years[-1],
        surveys=designs,
        indices={name: indices[name].to_frame("all") for name in life.surveys},
        residual_sd=lambda name: life.surveys[name].sd,
        has_own_pasts=True,
    )
    origin = f"no fit: steepness {steepness:.3f}, {levels.description}"
    return assembly.assemble(record, options, drawing, origin)
