"""Putting an operating model together from a stock's past and the options for its future."""

from collections.abc import Callable, Collection, Mapping
from functools import partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from yearclass.om.building import (
    future_observations,
    future_processes,
    future_references,
    known_biology,
    newer_observations,
    recent_biology,
    restated_start,
)
from yearclass.om.building.future_processes import Ending, FromPast
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import projection
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.projection import Frame, Past, Replicate
from yearclass.om.references import named_points
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

Draw = Callable[[int | None, np.ndarray, int], Replicate]
"""It draws replicates, given a seed, their numbers, and how many attempts have failed before."""
ATTEMPTS = 50


def start_purpose(attempt: int) -> str:
    """The purpose that keys the random draws of a start, so that each attempt gets new ones."""
    return f"start {attempt}" if attempt else "start"


def check_names(fleets: Collection[str], measures: Mapping[str, str | None], options: Scenario) -> None:
    """Check the fleets and surveys that the options name. `measures` says what each survey measures."""
    first, shares = options.first_allocation, options.allocation_from
    named: dict[str, tuple[str, Collection[str]]] = {
        "allocation": ("fleet", options.allocation or ()),
        "allocation_from.fleets": ("fleet", (shares and shares.fleets) or ()),
        "age_samples.sd": ("fleet", options.age_samples.sd),
        "age_samples.observed": ("fleet", options.age_samples.observed),
        "first_allocation.fleet": ("fleet", [first.fleet] if first and first.fleet else []),
        "surveys": ("survey", options.surveys),
    }
    for option, (kind, names) in named.items():
        for name in names:
            if name not in (known := fleets if kind == "fleet" else measures):
                raise InputError(f"{option}: there is no {kind} '{name}'; {suggest(name, known)}")
    for name, survey in options.surveys.items():
        if survey.measures and measures[name] == "numbers_at_age":
            raise InputError(f"surveys.{name}.measures: this is an index at age; remove measures")


def allocation(
    fleets: Collection[str], usual: ArrayLike, options: Scenario, catch: pd.DataFrame | None = None
) -> np.ndarray:
    """Each fleet's share of the future catch: from the options, from past `catch`, or as `usual`."""
    shares = np.asarray(usual, float)
    if options.allocation is not None:
        shares = np.array([options.allocation.get(name, 0.0) for name in fleets])
    elif period := options.allocation_from:
        assert catch is not None
        shares = catch.reindex(list(period.years)).sum(skipna=False).to_numpy()
        shares = shares * catch.columns.isin(period.fleets or fleets)
        if not shares.sum() > 0:
            raise InputError(
                f"allocation_from.years: {format_ranges(period.years)} has no catch, or goes beyond the "
                f"data; choose from {format_ranges(catch.index)}"
            )
    if not abs(shares.sum() - 1) < 0.02 and (options.allocation is not None or not shares.any()):
        raise InputError(f"allocation: the fleets' shares add up to {shares.sum():g}; make that 1")
    return shares / shares.sum()


def _possible(draw: Draw, seed: int | None, numbers: np.ndarray) -> Replicate:
    """Draw replicates, and draw again any that could not have supplied the known catches."""
    kept = jax.tree.map(np.array, draw(seed, numbers, 0))
    if kept.past is None or seed is None:
        return kept
    discarded = np.zeros(len(numbers), int)
    while (again := ~kept.past.possible).any():
        discarded += again
        if discarded.max() == ATTEMPTS:
            raise InputError(
                f"{ATTEMPTS} draws in a row gave a stock too small for its known catches; check their units "
                "and the stock's size, or condition on a posterior"
            )
        redrawn = draw(seed, numbers, int(discarded.max()))
        for old, new in zip(jax.tree.leaves(kept), jax.tree.leaves(redrawn), strict=True):
            old[again] = np.asarray(new)[again]
    return kept._replace(past=kept.past._replace(discarded=discarded))


def _last_ssb(measure: str, cohorts: Cohorts) -> Float[Array, "replicate"]:
    return jax.vmap(partial(projection.series, (0,)))(cohorts)[measure]


_last_ssb_program = program(_last_ssb, "measure")


def _completed(
    draw: Draw, record: Record, options: Scenario, seed: int | None, numbers: np.ndarray
) -> Replicate:
    """The replicates, with the future observations that the options ask for.

    Replicates that have no past of their own get the record's.
    """
    replicates, measure = _possible(draw, seed, numbers), record.basis.options.measure
    replicates = restated_start.with_last_year(record, options, replicates, seed, numbers)
    shares = allocation(tuple(record.catch), record.shares, options, record.catch)
    replicates = restated_start.with_last_catch(record, options, shares, replicates, seed, numbers)
    recorded = Past(record.history[measure], record.catch, jax.tree.map(np.asarray, dict(record.references)))
    past = replicates.past or jax.tree.map(
        lambda values: np.broadcast_to(values, (len(numbers), *np.shape(values))), recorded
    )
    last_ssb = _last_ssb_program(measure, replicates.population.cohorts)
    pattern = replicates.reference_pattern
    if pattern is None:
        # A replicate's pattern differs from the record's as its last selectivity does.
        last = record.selectivity[-1] / record.selectivity[-1].max(axis=1, keepdims=True)
        pattern = replicates.selectivity * np.asarray(record.conditions.selectivity) / np.where(last, last, 1)
    return replicates._replace(
        surveys=future_observations.surveys(record, options, replicates.surveys),
        catch_errors=future_observations.catch_errors(record, options, replicates.catch_errors),
        past=past._replace(ssb=np.column_stack([past.ssb[:, :-1], last_ssb])),
        reference_pattern=pattern,
        selectivity=restated_start.selectivity(record, options, replicates.selectivity)
        if replicates.selectivities is None
        else (mean := replicates.selectivities.mean(axis=1)) / mean.max(axis=2, keepdims=True),
    )


def _without_noise(replicates: Replicate, options: Scenario) -> Replicate:
    """The replicates with no process error, and so with no lognormal corrections of recruitment or of M."""
    process, population, mortality = replicates.recruitment, replicates.population, replicates.mortality
    correction = process.correction * (options.recruitment.level == "curve")
    if mortality is not None:
        mortality = mortality._replace(shocks=mortality.shocks._replace(sd=0 * mortality.shocks.sd))
    return replicates._replace(
        recruitment=process._replace(sd=0 * process.sd, correction=process.correction - correction),
        population=population._replace(deviation=population.deviation - correction),
        mortality=mortality,
        sd_survival=0 * replicates.sd_survival,
    )


def _start(
    draw: Draw,
    record: Record,
    options: Scenario,
    environment: Environment,
    seed: int | None,
    numbers: np.ndarray,
) -> Replicate:
    replicates = _completed(draw, record, options, seed, numbers)
    if seed is None:
        replicates = _without_noise(replicates, options)
    if options.reference_points == "own":
        replicates = future_references.with_own_points(record, options, environment, replicates)
    given = {name: np.full(len(numbers), value) for name, value in options.points.items()}
    return replicates._replace(past=replicates.past._replace(references=replicates.past.references | given))


def _reference_source(record: Record, options: Scenario) -> str:
    if options.reference_points == "own":
        return "each replicate's own, from its future biology and recruitment"
    return "each replicate's own, from its past" if record.has_own_pasts else "the fit's, for all replicates"


def _frame(record: Record, options: Scenario, ending: Ending) -> Frame:
    basis, m = record.basis, options.natural_mortality
    surveys = [(name, future_observations.design(record, options, name)) for name in record.surveys]
    return Frame(
        record.cohorts.log_numbers.shape[1],
        basis.plus_group,
        record.lag,
        basis.fbar,
        tuple(surveys),
        0 if ending.mortality is None else ending.mortality.loading.shape[1],
        bool(m.sd or m.pulse or m.process == "approach"),
        tuple(design._replace(of=options.age_samples.of) for design in record.sampling),
        basis.options.measure,
        record.process_errors,
        options.resample_selectivity,
    )


def assemble(
    record: Record, options: Scenario, drawing: Callable[[Ending], Draw], origin: str
) -> OperatingModel:
    """The operating model of a `record`, whose replicates come from the function that `drawing` makes.

    `origin` says in words where the replicates start.
    """
    m, recruits, fleets = options.natural_mortality, options.recruitment, tuple(record.catch)
    check_names(fleets, {name: design.measures for name, design in record.surveys.items()}, options)
    for name, survey in options.surveys.items():
        if survey.measures and record.surveys[name].columns > 1:
            raise InputError(f"surveys.{name}.measures: this index has several columns; remove measures")
        if record.surveys[name].covers and survey.measures not in (None, record.surveys[name].measures):
            raise InputError(
                f"surveys.{name}.measures: this index counts only some ages, which may hold nothing of "
                "another measure; remove measures"
            )
    restated_start.check_last_catch(record, options)
    environment = recent_biology.environment(
        record.biology, options.biology, record.years, record.last_catch_year
    )
    mortality, future_m = future_processes.mortality(
        record, m, np.asarray(environment.mean.natural_mortality)
    )
    known = known_biology.rows(options.biology.known, record, m.multiplier)
    environment = environment._replace(
        mean=environment.mean._replace(natural_mortality=environment.mean.natural_mortality * m.multiplier),
        pool=environment.pool
        and environment.pool._replace(natural_mortality=environment.pool.natural_mortality * m.multiplier),
        known=known_biology.predicted(record, m.multiplier, known or {})
        if options.biology.predicted
        else known,
    )
    process, recruitment = future_processes.recruitment(record, recruits)
    ending = Ending(
        process,
        mortality,
        record.biology,
        m.multiplier if m.in_last_year else 1.0,
        future_processes.recruit_years(record, recruits),
        FromPast(
            sd=recruits.sd == "residuals",
            level=recruits.level == "residuals",
            first_year=recruits.first_year == "mean",
            juvenile_m=recruits.juvenile_mortality,
        ),
        future_processes.m_weights(record, m),
        recent_biology.year_weights(options.biology, record.years),
        options.needs_own_past or None,
    )
    if m.pulse and np.isnan(record.references["ssb_unfished"]):
        raise InputError("natural_mortality.pulse: this fit has no unfished SSB to set it off; remove it")
    shares = allocation(fleets, record.shares, options, record.catch)
    description = {"Start": origin, "Recruitment": recruitment, "Future M": future_m}
    description |= restated_start.description(record, options)
    if environment.trend is not None:
        low, high = np.expm1(np.quantile(environment.trend[1], [0, 1]))
        description["Future weights"] = f"changing by {low:+.1%} to {high:+.1%} a year, by age"
    if len(shares) > 1:
        description["Allocation"] = ", ".join(
            f"{name} {share:.1%}" for name, share in zip(fleets, shares, strict=True)
        )
    if first := options.first_allocation:
        description["First allocation"] = (
            f"{digits(first.catch)}, {'within' if first.within_tac else 'on top of'} the TAC"
        )
    description |= future_observations.descriptions(record, options)
    if options.points:
        description["Given points"] = named_points.describe(options.points)
    draw, references = drawing(ending), record.references
    newer = newer_observations.checked(record, options)
    if options.reference_points == "own":
        central = _completed(draw, record, options, None, np.arange(1))
        points = future_references.with_own_points(record, options, environment, central).past.references
        references = {name: float(points[name][0]) for name in references}
    cohorts, selected = record.cohorts, record.selectivity / record.selectivity.max(axis=2, keepdims=True)
    exposed = (np.exp(cohorts.log_numbers)[:, None] * selected * cohorts.biology.catch_weight).sum(axis=2)
    return OperatingModel(
        stock_name=record.name,
        units=record.units,
        frame=_frame(record, options, ending),
        environment=environment,
        future=options,
        start=partial(_start, draw, record, options, environment),
        ages=tuple(record.basis.first_age + age for age in range(cohorts.log_numbers.shape[1])),
        fleets=fleets,
        last_catch_year=record.last_catch_year,
        history=record.history,
        exposed=pd.DataFrame(exposed, record.years, list(fleets)),
        unfished=record.unfished,
        indices=newer_observations.with_last_year(record.indices, newer),
        newer=newer,
        references={**references, **options.points},
        reference_definition=record.basis.options.definition,
        reference_source=_reference_source(record, options),
        spr=record.basis.options.spr,
        allocation=shares,
        description=description,
    )
