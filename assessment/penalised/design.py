"""From a stock and a penalised model to the arrays that its objective takes."""

from typing import Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

from yearclass.assessment import estimation
from yearclass.assessment.estimation.constraints import Control, Controls, Prior, controls
from yearclass.assessment.estimation.parameters import Parameter
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.objective import Data, Index, Lengths, Span, Terms
from yearclass.assessment.penalised.options import CatchAtAge, FleetModel, Lognormal, SurveyModel
from yearclass.assessment.penalised.structure import Structure, lay_out
from yearclass.assessment.stock.arrays import stock_biology
from yearclass.assessment.stock.fleet import Fleet, limits, middle_ages, weights
from yearclass.assessment.stock.observation_errors import SIZES
from yearclass.assessment.stock.stock import Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import source
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import OF_FISHING, format_ranges

RECENT_YEARS = 5
_DEFAULTS = {
    "steepness": (
        Control(prior=Prior(beta=(5, 2.5))),
        "steepness has a beta prior with mean 0.73 and SD 0.13",
    ),
    "sd_recruit": (Control(fixed=0.6), "sd_recruit is fixed at 0.6"),
}
"""Default controls, with their notes, for parameters that a penalised likelihood can seldom estimate."""


class Design(NamedTuple):
    """A penalised model set up on a stock."""

    stock: Stock
    given: CatchAtAge
    """The options as the user gave them; in `model` the open ones are filled in."""
    model: CatchAtAge
    structure: Structure
    parameters: tuple[Parameter, ...]
    controls: Controls
    data: Data
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


def span(model: CatchAtAge, first: int, count: int, length: int) -> Span:
    """The `Span` of a fit to `count` years from the `first`, in arrays of `length` years."""
    active, options = np.arange(length) < count, model.natural_mortality
    changes = np.zeros((length, 0))
    if options.kind == "spline":
        # Evenly spaced nodes give the change in ln M in each year after the first. The ends have no slope.
        knots, positions = np.linspace(0, 1, options.nodes), np.arange(count - 1) / (count - 1)
        changes = estimation.splines.basis(knots, positions, "clamped")
        changes = np.pad(changes, ((1, length - count), (0, 0)))
    recent = active & (np.arange(length) >= count - RECENT_YEARS)
    chosen = active & np.isin(first + np.arange(length), model.unfished_years or ())
    chosen = chosen if chosen.any() else active
    weight = chosen + recent / recent.sum() * (model.unfished_weight == "with_next_year")
    return Span(active, changes, active / count, chosen / chosen.sum(), weight / weight.sum())


def _catch(name: str, fleet: Fleet, last: int, notes: list[str]) -> pd.Series:
    """A fleet's catch in weight by year, with 0 where it has none. `last` is the last year of any catch."""
    lower, upper = limits(fleet)
    years, place = fleet.numbers.index, source(fleet.total, f"fleets.{name}")
    if (bounded := fleet.weighed.to_numpy() & ~np.isclose(lower, upper, atol=0) & (upper != 0)).any():
        raise InputError(
            f"fleets.{name}: the catch of {format_ranges(years[bounded])} has bounds, which only the "
            'state-space model takes; give totals, or set model.kind = "state_space"'
        )
    catch = pd.Series(upper, years)
    if catch.isna().all():
        catch = (fleet.numbers.clip(lower=0) * weights(fleet)).sum(axis=1, min_count=1)
        notes.append(f"{name} has no totals, so its catch is the sum of numbers times weights")
    known = catch.dropna().index
    if known.empty:
        raise InputError(f"{place}: there is no catch in any year; add it, or leave the fleet out")
    if len(gaps := years[catch.isna() & (years > known[0]) & (years < known[-1])]):
        raise InputError(f"{place}: no catch is given for {format_ranges(gaps)}; give it, as 0 if none")
    if len(outside := years[catch.isna() & (years <= last)]):
        notes.append(f"{name} has no catch for {format_ranges(outside)}, so it is taken not to have fished")
    return catch.fillna(0.0)


def _samples(what: str, table: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """A table of samples as an array, in which a year with an incomplete sample is all 0."""
    complete = (table >= 0).all(axis=1)
    if len(partial := table.index[~complete & (table > 0).any(axis=1)]):
        notes.append(f"{what} is incomplete, and so left out, in {format_ranges(partial)}")
    return table.where(complete, 0.0, axis=0).to_numpy()


def _lengths(model: CatchAtAge, stock: Stock, notes: list[str]) -> tuple[Lengths, ...]:
    samples = []
    for name, fleet_or_survey in stock.sources:
        if fleet_or_survey.lengths is None:
            continue
        where, middles = (
            source(fleet_or_survey.lengths, f"lengths of {name}"),
            fleet_or_survey.lengths.columns.to_numpy(),
        )
        if stock.length is None:
            raise InputError(f"{where}: they need the mean length at age; give the stock's length")
        means = stock.length.to_numpy()
        if middles[0] > means.max() or middles[-1] < means.min():
            raise InputError(
                f"{where}: the bins run from {middles[0]:g} to {middles[-1]:g}, but the mean lengths from "
                f"{means.min():.3g} to {means.max():.3g}; give both in one unit"
            )
        amounts = _samples(f"the sample of lengths of {name}", fleet_or_survey.lengths, notes)
        counts = compositions.counts(amounts, model.max_sample_size, model.length_weight)
        samples.append(Lengths(counts, compositions.length_key(means, model.length_cv, middles)))
    return tuple(samples)


def _padded(by_year: np.ndarray, ahead: int, mode: Literal["constant", "edge"] = "constant") -> np.ndarray:
    """Add rows for `ahead` more years. They are 0 or, with the mode "edge", repeat the last year."""
    return np.pad(by_year, [(0, ahead)] + [(0, 0)] * (by_year.ndim - 1), mode)


def _penalty(lognormal: Lognormal | None) -> np.ndarray:
    """An `objective.Penalty` on the log of a quantity."""
    return np.array((np.log(lognormal.median), lognormal.sd, 1.0) if lognormal else (0.0, 1.0, 0.0))


def _index(survey: Survey, options: SurveyModel, ahead: int) -> Index:
    logs = np.log(survey.index.where(survey.index > 0).to_numpy())
    sd = np.ones(len(logs)) if survey.sd is None else survey.sd.ffill().bfill().to_numpy()
    return Index(
        value=_padded(np.nan_to_num(logs), ahead),
        seen=_padded(np.isfinite(logs), ahead),
        sd=_padded(sd, ahead, "edge"),
        q_prior=_penalty(options.q_prior),
        weight=np.float64(options.weight),
    )


def _terms(model: CatchAtAge) -> Terms:
    terms = Terms(
        catch_offset=model.catch_offset,
        composition_weight=model.composition_weight,
        deviation_sd=model.deviation_sd,
        zero_mean_weight=model.zero_mean_weight,
        mean_f=_penalty(model.mean_f),
        m_change_sd=model.natural_mortality.change_sd,
        m_node_sd=model.natural_mortality.node_sd,
        constant=model.objective_constant,
        max_f=model.max_f,
        equilibrium_sd=model.equilibrium_sd,
    )
    return jax.tree.map(lambda value: np.asarray(value, float), terms)


def _resolved(model: CatchAtAge, stock: Stock, samples: np.ndarray, notes: list[str]) -> CatchAtAge:
    """Check the options against the stock, and fill in those that were left open."""
    for option, known in (("fleets", stock.fleets), ("surveys", stock.surveys)):
        for name in getattr(model, option):
            if name not in known:
                raise InputError(
                    f"model.{option}: there is no {option[:-1]} '{name}'; {suggest(name, known)}"
                )
    if model.natural_mortality.fewest_years > len(stock.years):
        raise InputError(
            f"model.natural_mortality.nodes: {model.natural_mortality.nodes} is too many for "
            f"{len(stock.years)} years; give fewer"
        )
    if not set(model.fbar_ages or ()) <= set(stock.ages):
        raise InputError(
            f"model.fbar_ages: {format_ranges(model.fbar_ages or ())} is outside the stock's ages; "
            f"choose from {format_ranges(stock.ages)}"
        )
    for option in ("deviation_years", "unfished_years"):
        if not set(years := getattr(model, option) or ()) <= set(stock.years):
            raise InputError(
                f"model.{option}: {format_ranges(years)} is outside the data; choose from "
                f"{format_ranges(stock.years)}"
            )
    for name, fleet in stock.fleets.items():
        if fleet.equilibrium_catch and model.start == "free":
            notes.append(f'the equilibrium catch of {name} plays no part unless start = "equilibrium"')
    model.reference_points.check(stock.years)
    fbar = model.fbar_ages or middle_ages(
        pd.DataFrame(samples[:, : len(stock.fleets)].reshape(-1, len(stock.ages)), None, stock.ages)
    )
    if not model.fbar_ages and not samples[:, : len(stock.fleets)].any():
        fbar = list(stock.ages[stock.maturity.mean() >= 0.5]) or fbar
        notes.append(f"fbar_ages are {format_ranges(fbar)}, the mature ages")
    elif not model.fbar_ages:
        notes.append(f"fbar_ages are {format_ranges(fbar)}, the middle half of the catch")
    parameters = dict(model.parameters)
    for name, (control, note) in _DEFAULTS.items():
        wanted = name == "steepness" or model.variances == "separate"
        if wanted and not {name, f"log_{name}"} & set(parameters):
            parameters[name] = control
            notes.append(f"{note}; change that under model.parameters")
    return model.update(fbar_ages=fbar, parameters=parameters)


def thresholds(model: CatchAtAge, stock: Stock) -> np.ndarray:
    """The `pool_below` of each fleet, and then of each survey with ages, as a column."""
    given = [model.fleets.get(name, FleetModel()).pool_below for name in stock.fleets]
    given += [None for survey in stock.surveys.values() if survey.numbers is not None]
    return np.array([[model.pool_below if value is None else value] for value in given])


def _fitted_zeros(model: CatchAtAge, stock: Stock, catch: np.ndarray) -> np.ndarray:
    """By year and fleet, whether there is a catch of 0 that is fitted with an F of its own."""
    listed = [
        stock.years.isin(model.fleets.get(name, FleetModel()).fitted_zeros or ()) for name in stock.fleets
    ]
    return np.transpose(listed) & (catch == 0)


def last_catch_year(stock: Stock) -> int:
    return max(year for fleet in stock.fleets.values() for year in fleet.years)


def _refuse_state_space_data(stock: Stock) -> None:
    places = [key for key in ("tags", "combined_catch") if getattr(stock, key) is not None]
    for name, series in stock.sources:
        is_survey = isinstance(series, Survey)
        keys = [key for key in (*SIZES, "correlations") if getattr(series, key) is not None]
        keys = [key for key in keys if not (is_survey and key == "sd" and series.sd.ndim == 1)]
        keys += ["measures"] * (getattr(series, "measures", "") in (*OF_FISHING, "component_ssb"))
        places += [f"{'surveys' if is_survey else 'fleets'}.{name}.{key}" for key in keys]
    if places:
        raise InputError(
            f'{", ".join(places)}: only the state-space model can use this; set model.kind = "state_space", '
            "or leave it out. The penalised model takes a survey's sd by year"
        )


def design(stock: Stock, model: CatchAtAge, ahead: int = 0) -> Design:
    """Check that `model` suits `stock`, and set it up, with room for `ahead` more years of data."""
    _refuse_state_space_data(stock)
    notes, given, fleets, last = list(stock.notes), model, stock.fleets.items(), last_catch_year(stock)
    catch = np.column_stack([_catch(name, fleet, last, notes) for name, fleet in fleets])
    if not catch.any():
        raise InputError("fleets: no year has a catch above 0, so nothing sets the size of the stock; add it")
    if last < stock.years[-1] - 1:
        raise InputError(
            f"fleets: the catches end in {last}, but a survey runs to {stock.years[-1]}; add catches, or "
            f"set last_year = {last + 1}"
        )
    if last < stock.years[-1]:
        notes.append(f"there is no catch yet for {last + 1}, so F there is that of {last}")
    aged = {f"catch at age of {name}": fleet.numbers for name, fleet in fleets}
    aged |= {
        f"the sample of ages of {name}": survey.numbers
        for name, survey in stock.surveys.items()
        if survey.numbers is not None
    }
    samples = np.stack([_samples(what, table, notes) for what, table in aged.items()], axis=1)
    model = _resolved(model, stock, samples, notes)
    sd = np.column_stack([fleet.total_sd.where(fleet.total_sd > 0, model.catch_sd) for _, fleet in fleets])
    if model.catch != "exact" and any((fleet.total_sd == 0).any() for _, fleet in fleets):
        notes.append(f"a catch with an SD of 0 is fitted with catch_sd, {model.catch_sd:g}")
    trace, length = _fitted_zeros(model, stock, catch), len(stock.years) + ahead
    fished, years = (catch > 0) | trace, range(stock.years[0], stock.years[0] + length)
    # Every fleet gets an F in the years ahead, as it may fish in any of them.
    has_f = np.pad(fished, ((0, ahead), (0, 0)), constant_values=True)
    structure, parameters, implied = lay_out(model, stock, years, has_f, _padded(trace, ahead))
    samples = _padded(samples, ahead)
    data = Data(
        biology=jax.tree.map(lambda schedule: _padded(schedule, ahead, "edge"), stock_biology(stock)),
        catch=_padded(catch, ahead),
        catch_sd=_padded(sd, ahead, "edge"),
        fished=_padded(fished, ahead),
        carried=_padded(np.asarray(stock.years > last), ahead),
        samples=compositions.counts(samples, model.max_sample_size, model.composition_weight)
        if structure.multinomial
        else compositions.pooled(samples, thresholds(model, stock)),
        indices=tuple(
            _index(survey, model.surveys.get(name, SurveyModel()), ahead)
            for name, survey in stock.surveys.items()
        ),
        span=span(model, years[0], len(stock.years), length),
        terms=_terms(model),
        recruited=np.arange(length) >= stock.ages[0]
        if structure.levels
        else np.array(structure.deviations) >= 0,
        catch_before=np.array([fleet.equilibrium_catch for _, fleet in fleets]),
        length=None if stock.length is None else _padded(stock.length.to_numpy(), ahead, "edge"),
        lengths=_lengths(model, stock, notes),
    )
    all_controls = controls(model.parameters | implied, parameters)
    return Design(stock, given, model, structure, parameters, all_controls, data, tuple(notes))
