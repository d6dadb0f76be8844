"""From a stock and a model to the arrays that the likelihood takes."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.estimation.constraints import Controls, controls
from yearclass.assessment.estimation.parameters import Parameter
from yearclass.assessment.state_space import (
    catch_data,
    design_notes,
    fields,
    source_data,
    tag_data,
    year_effects,
)
from yearclass.assessment.state_space.age_groups import ages_of
from yearclass.assessment.state_space.defaults import resolve
from yearclass.assessment.state_space.layout import lay_out, parent_lags
from yearclass.assessment.state_space.options import ErrorModel, StateSpace, SurveyModel
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import LEAST_ROUNDING, OPEN_BOUND, Observed, Year
from yearclass.assessment.stock import combined_catch
from yearclass.assessment.stock.arrays import stock_biology
from yearclass.assessment.stock.stock import Stock
from yearclass.assessment.stock.tables import source
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import OF_FISHING, format_ranges


class Design(NamedTuple):
    """A model set up on a stock. `data` is a `Year` whose arrays run over years."""

    stock: Stock
    given: StateSpace
    """The options as the user gave them. In `model`, those that were left open are filled in."""
    model: StateSpace
    structure: Structure
    parameters: tuple[Parameter, ...]
    controls: Controls
    data: Year
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def source_names(self) -> list[str]:
        """The name of each of `Structure.sources`."""
        return [*self.stock.fleets, *self.stock.surveys, *[combined_catch.NAME] * len(self.data.combined)]


def parent_flags(lags: tuple[int, ...], years: int) -> np.ndarray:
    """For each year and each of the `lags`, whether the year predicts the recruits that many years on.

    The first year stands in for parents from before the data.
    """
    year, lag = np.arange(years)[:, None], np.array(lags)
    return (year + lag >= 1) & (year + lag < years) & ((lag == lag.max()) | (year == 0))


def _logs(table: pd.DataFrame, limit: float | None = None) -> Observed:
    return source_data.observed(np.log(table.where(table > 0).to_numpy()), table.to_numpy() == 0, limit)


def _wants_latent(model: StateSpace, errors: ErrorModel) -> bool:
    return model.latent_missing and bool(errors.variance_link or errors.heavy_tails)


def _catch_at_age(stock: Stock, model: StateSpace, name: str) -> Observed:
    fleet, options = stock.fleets[name], model.of_fleet(name)
    numbers, is_open = catch_data.fished_numbers(fleet, options), ~catch_data.closed(fleet)[:, None]
    zeros, errors = (numbers.to_numpy() == 0) & is_open, options.catch_errors or ErrorModel()
    observed = source_data.observed(
        catch_data.at_age(fleet, options), zeros, model.detection_limits.get(name)
    )
    ages = list(numbers.columns[: observed.value.shape[1]])
    observed = source_data.with_errors(observed, name, fleet, errors, fleet.numbers, ages)
    return source_data.with_latent(observed, numbers, is_open) if _wants_latent(model, errors) else observed


def _index(stock: Stock, model: StateSpace, name: str) -> Observed:
    survey, errors = stock.surveys[name], model.surveys.get(name, SurveyModel())
    observed = _logs(survey.index, model.detection_limits.get(name))
    observed = source_data.with_errors(
        observed, name, survey, errors, survey.index, list(survey.index.columns)
    )
    return source_data.with_latent(observed, survey.index) if _wants_latent(model, errors) else observed


def _combined(stock: Stock, model: StateSpace) -> tuple[Observed, ...]:
    if stock.combined_catch is None:
        return ()
    fished = {age for name in stock.fleets for age in ages_of(model.of_fleet(name).f_states) or stock.ages}
    numbers = stock.combined_catch[sorted(fished)]
    return (source_data.with_latent(_logs(numbers), numbers) if model.latent_missing else _logs(numbers),)


def _data(stock: Stock, model: StateSpace) -> Year:
    year, fleets = (
        np.arange(len(stock.years)),
        [(fleet, model.of_fleet(name)) for name, fleet in stock.fleets.items()],
    )
    totals = [catch_data.totals(fleet, options, model.bound_sd) for fleet, options in fleets]
    scalings = [list(year_effects.catch_scalings(options, stock).values()) for _, options in fleets]
    return Year(
        biology=stock_biology(stock, model.fishing_before_spawning),
        fished=np.column_stack([~catch_data.closed(fleet) for fleet, _ in fleets]),
        total=jax.tree.map(lambda *by_fleet: np.stack(by_fleet, axis=1), *totals),
        at_age=tuple(_catch_at_age(stock, model, name) for name in stock.fleets),
        indices=tuple(_index(stock, model, name) for name in stock.surveys),
        combined=_combined(stock, model),
        tags=None if stock.tags is None else tag_data.tags(stock, model.fish_per_unit or 1.0),
        measured=tuple(fields.measured(stock, name) for name in model.biology),
        block=tuple(
            year_effects.blocks(stock.years, options.selectivity_blocks).to_numpy() for _, options in fleets
        ),
        scaling=tuple(
            np.reshape(masks, (len(masks), *stock.weight.shape)).transpose(1, 2, 0).astype(float)
            for masks in scalings
        ),
        m_basis=year_effects.mortality_basis(model.natural_mortality, stock).to_numpy(float),
        earlier_level=year_effects.blocks(stock.years + 1, model.recruitment_blocks).to_numpy()[:, :-1],
        rounding=np.full(len(year), LEAST_ROUNDING) if model.recruitment == "segmented" else None,
        first=year == 0,
        has_next=year < year[-1],
        parent_of=parent_flags(parent_lags(model, stock), len(year)),
    )


def _check_catch(stock: Stock, model: StateSpace, data: Year, number: int) -> None:
    name, fleet = list(stock.fleets.items())[number]
    place, catch = f"fleets.{name}", model.of_fleet(name).catch
    for limit, what in ((fleet.upper, "upper bound"), (fleet.total, "total")):
        for year in stock.years[(limit == 0) & (fleet.numbers > 0).any(axis=1)]:
            raise InputError(
                f"{source(limit, place)}: the {what} for {year} is 0, but there is catch at age; "
                "correct one, or write NA if it is unknown"
            )
    if catch == "total" and not (data.total.log_bounds[:, number, 0] > -OPEN_BOUND).any():
        raise InputError(
            f"{place}: no year has a total or a lower catch bound above 0, so nothing sets the size of the "
            'stock; give total, or lower and upper, or set model.catch = "at_age"'
        )
    if catch == "at_age" and not data.at_age[number].seen.any():
        raise InputError(f"{place}: there is no catch at any fished age; add it, or give a total catch")
    both = data.total.censored[:, number] & data.scaling[number].any(axis=(1, 2))
    if both.any():
        raise InputError(
            f"model.catch_scaling: the catch of {format_ranges(stock.years[both])} has bounds, which already "
            "allow for misreporting; leave those years out"
        )


def _check_closures(stock: Stock, structure: Structure, data: Year) -> None:
    """Refuse observations of fishing in years, or at ages, in which no fleet is open."""
    for (name, survey), observed in zip(stock.surveys.items(), data.indices, strict=True):
        if survey.measures in OF_FISHING and (shut := observed.seen[:, 0] & ~data.fished.any(axis=1)).any():
            raise InputError(
                f"surveys.{name}: it measures {survey.measures} in {format_ranges(stock.years[shut])}, when "
                "there was no fishing; write NA there"
            )
    fishes = np.array([np.isin(structure.fished, fleet.fishing.fished) for fleet in structure.fleets])
    for observed in data.combined:
        if (uncaught := np.any(observed.seen & ~(data.fished @ fishes), axis=1)).any():
            raise InputError(
                f"combined_catch: in {format_ranges(stock.years[uncaught])} it has fish that only closed "
                "fleets catch; correct it, or their totals"
            )


def _unused_sds(structure: Structure, data: Year) -> list[int]:
    """The positions of the observation SDs that play no part, because each of their values has a known SD."""
    listed, used = set[int](), set[int]()
    derived = bool(structure.combined) or any(not survey.errors.log_sd for survey in structure.surveys)
    for number, (slots, observed) in enumerate(zip(structure.sources, data.sources, strict=True)):
        positions = np.array(structure.find(slots.log_sd), int)
        if observed.precision is None or not len(positions) or (derived and number < len(structure.fleets)):
            used.update(positions)
            continue
        counted = observed.seen if observed.below is None else observed.seen | observed.below
        listed.update(positions[(counted & observed.precision.known).any(axis=0)])
        used.update(positions[(counted & ~observed.precision.known).any(axis=0)])
    return sorted(listed - used)


def design(stock: Stock, model: StateSpace) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    given, model = model, resolve(model, stock)
    data = _data(stock, model)
    structure, parameters = lay_out(model, stock, data)
    for number in range(len(stock.fleets)):
        _check_catch(stock, model, data, number)
    _check_closures(stock, structure, data)
    notes, table = design_notes.notes(stock, given, model, data), controls(model.parameters, parameters)
    if unused := [at for at in _unused_sds(structure, data) if np.isnan(table.fixed[at])]:
        table.fixed[unused] = 0.0
        names = ", ".join(parameters[at].natural_name for at in unused)
        notes.append(f"{names}: every observation there has a known SD, so this plays no part")
    return Design(stock, given, model, structure, parameters, table, data, tuple(notes))
