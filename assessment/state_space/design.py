"""From a stock and a model to the arrays that the likelihood takes."""

from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.constraints import Controls, controls
from yearclass.assessment.estimation.parameters import Parameter
from yearclass.assessment.state_space import catch_data, year_effects
from yearclass.assessment.state_space.defaults import resolve
from yearclass.assessment.state_space.likelihood import OPEN_BOUND, Observed, Year
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.state_space.structure import Structure, lay_out
from yearclass.assessment.stock.arrays import stock_biology
from yearclass.assessment.stock.stock import Fleet, Stock
from yearclass.assessment.stock.tables import source
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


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
    def fleet(self) -> Fleet:
        return next(iter(self.stock.fleets.values()))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


def _observed(values: np.ndarray, zeros: np.ndarray, limit: float | None) -> Observed:
    """Mask the `values` that are not finite. With a detection `limit`, the `zeros` count as under it."""
    seen = np.isfinite(values)
    return Observed(np.where(seen, values, np.log(limit or 1)), seen, zeros if limit else None)


def _notes_on_zeros(stock: Stock, data: Year, limits: dict[str, float]) -> list[str]:
    notes = list(stock.notes_with(censored=limits))
    for name, observed in zip([*stock.fleets, *stock.surveys], (data.at_age, *data.indices), strict=True):
        if observed.below is not None and (count := observed.below.sum()):
            years = format_ranges(stock.years[observed.below.any(axis=1)])
            notes.append(
                f"{name}: {count} zero{'s' * int(count > 1)} taken as under {limits[name]:g}, in {years}"
            )
    return notes


def parent_flags(structure: Structure, years: int) -> np.ndarray:
    """For each year and each of `parent_lags`, whether the year predicts the recruits that many years on.

    The first year stands in for parents from before the data.
    """
    year, lag = np.arange(years)[:, None], np.array(structure.parent_lags)
    return (year + lag >= 1) & (year + lag < years) & ((lag == lag.max()) | (year == 0))


def _check_catch(stock: Stock, model: StateSpace, data: Year) -> None:
    place = f"fleets.{next(iter(stock.fleets))}"
    (fleet,) = stock.fleets.values()
    for limit, what in ((fleet.upper, "upper bound"), (fleet.total, "total")):
        for year in stock.years[(limit == 0) & (fleet.numbers > 0).any(axis=1)]:
            raise InputError(
                f"{source(limit, place)}: the {what} for {year} is 0, but there is catch at age; "
                "correct one, or write NA if it is unknown"
            )
    if model.catch == "total" and not (data.total.log_bounds[:, 0] > -OPEN_BOUND).any():
        raise InputError(
            f"{place}: no year has a total or a lower catch bound above 0, so nothing sets the size of the "
            'stock; give total, or lower and upper, or set model.catch = "at_age"'
        )
    if model.catch == "at_age" and not data.at_age.seen.any():
        raise InputError(f"{place}: there is no catch at any fished age; add it, or give a total catch")
    both = data.total.censored & data.scaling.any(axis=(1, 2))
    if both.any():
        raise InputError(
            f"model.catch_scaling: the catch of {format_ranges(stock.years[both])} has bounds, which already "
            "allow for misreporting; leave those years out"
        )


def _notes_on_choices(stock: Stock, given: StateSpace, model: StateSpace) -> list[str]:
    """Tell the user which data the model leaves unused, and which options were chosen from the data."""
    notes = [
        f"the state-space model estimates the SD of survey {name}, so the SDs given for it play no part"
        for name, survey in stock.surveys.items()
        if survey.sd is not None
    ]
    unused = {"lengths": stock.sources, "numbers": stock.surveys.items()}
    notes += [
        f"the state-space model does not use the {key} of {name}"
        for key, group in unused.items()
        for name, fleet_or_survey in group
        if getattr(fleet_or_survey, key) is not None
    ]
    if any(fleet.equilibrium_catch for fleet in stock.fleets.values()):
        notes.append("the state-space model does not use an equilibrium catch")
    if not any((fleet.numbers > 0).any(axis=None) for fleet in stock.fleets.values()):
        notes.append("there is no catch at age, so the first year's ages are taken to be near equilibrium")
        if given.selectivity_plateau is None and model.selectivity_plateau is not None:
            notes.append("all ages are taken to be fully selected")
    elif given.selectivity_plateau is None and model.selectivity_plateau is not None:
        notes.append(f"selectivity_plateau is age {model.selectivity_plateau}, one past the commonest caught")
    firsts = [ages[0] for ages in (model.f_states or {}).values()]
    if model.f_correlation == "ar1" and firsts != sorted(firsts):
        notes.append("f_states are not in order of age, and their order decides which Fs are neighbours")
    if given.fbar_ages is None:
        notes.append(f"fbar_ages are {format_ranges(model.fbar_ages or ())}, the middle half of the catch")
    return notes


def design(stock: Stock, model: StateSpace) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    given, model = model, resolve(model, stock)
    (fleet,) = stock.fleets.values()
    if model.catch == "total" and "zero_count" not in given.model_fields_set:
        model = model.update(zero_count=catch_data.suitable_zero_count(fleet, model))
    at_age, total = catch_data.at_age(fleet, model), catch_data.totals(fleet, model)
    structure, parameters = lay_out(
        model, stock, bool(np.isfinite(at_age).any()), bool(total.estimated_sd.any())
    )
    year, scalings = np.arange(len(stock.years)), list(year_effects.catch_scalings(model, stock).values())
    limits = model.detection_limits
    zeros = (catch_data.fished_numbers(fleet, model).to_numpy() == 0) & ~catch_data.closed(fleet)[:, None]
    data = Year(
        biology=stock_biology(stock, model.fishing_before_spawning),
        fished=~catch_data.closed(fleet),
        total=total,
        at_age=_observed(at_age, zeros, limits.get(next(iter(stock.fleets)))),
        indices=tuple(
            _observed(
                np.log(survey.index.where(survey.index > 0).to_numpy()),
                survey.index.to_numpy() == 0,
                limits.get(name),
            )
            for name, survey in stock.surveys.items()
        ),
        block=year_effects.blocks(stock.years, model.selectivity_blocks).to_numpy(),
        scaling=np.reshape(scalings, (len(scalings), *fleet.numbers.shape)).transpose(1, 2, 0).astype(float),
        m_basis=year_effects.mortality_basis(model.natural_mortality, stock).to_numpy(float),
        first=year == 0,
        has_next=year < year[-1],
        parent_of=parent_flags(structure, len(year)),
    )
    _check_catch(stock, model, data)
    notes = (
        *_notes_on_zeros(stock, data, limits),
        *catch_data.notes(fleet, model, at_age, data.at_age.below is not None),
        *_notes_on_choices(stock, given, model),
    )
    return Design(
        stock, given, model, structure, parameters, controls(model.parameters, parameters), data, notes
    )
