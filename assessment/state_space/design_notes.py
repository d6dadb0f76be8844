"""Telling the user which data a model leaves out or replaces, and which options were chosen from the data."""

from collections.abc import Mapping

import numpy as np

from yearclass.assessment.state_space import catch_data
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.state_space.year_data import Year
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime.settings import format_ranges


def _on_zeros(stock: Stock, data: Year, limits: Mapping[str, float]) -> list[str]:
    notes = list(stock.notes_with(censored=limits))
    for name, observed in zip([*stock.fleets, *stock.surveys], data.sources, strict=False):
        if observed.below is not None and (count := observed.below.sum()):
            years = format_ranges(stock.years[observed.below.any(axis=1)])
            notes.append(
                f"{name}: {count} zero{'s' * int(count > 1)} taken as under {limits[name]:g}, in {years}"
            )
    return notes


def _on_unused_data(stock: Stock, model: StateSpace) -> list[str]:
    notes = [
        f"the state-space model estimates the SD of survey {name}, so the SDs given for it play no part; to "
        f'use them, set given_sd = "exact" or "relative" under model.surveys.{name}'
        for name, survey in model.surveys.items()
        if survey.given_sd == "ignored"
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
    return notes


def _on_fleet(stock: Stock, given: StateSpace, model: StateSpace, data: Year, number: int) -> list[str]:
    name, fleet = list(stock.fleets.items())[number]
    options, observed = model.of_fleet(name), data.at_age[number]
    values = np.where(observed.seen, observed.value, np.nan)
    notes = catch_data.notes(fleet, options, values, observed.below is not None)
    if given.of_fleet(name).selectivity_plateau is None and options.selectivity_plateau is not None:
        notes.append(
            f"selectivity_plateau is age {options.selectivity_plateau}, one past the commonest caught"
            if (fleet.numbers > 0).any(axis=None)
            else "all ages are taken to be fully selected"
        )
    firsts = [ages[0] for ages in (options.f_states or {}).values()]
    if options.f_correlation == "ar1" and firsts != sorted(firsts):
        notes.append("f_states are not in order of age, and their order decides which Fs are neighbours")
    if len(stock.fleets) == 1:
        return notes
    unknown = ~stock.years.isin(fleet.years) & data.fished[:, number] & (stock.years <= stock.last_catch_year)
    for combined in data.combined:
        unknown &= ~combined.seen.any(axis=1)
    if unknown.any():
        notes.append(
            f"it has no catch data for {format_ranges(stock.years[unknown])}, so its F there is estimated; "
            "if it did not fish, give it a total of 0"
        )
    return [f"fleet {name}: {note}" for note in notes]


def notes(stock: Stock, given: StateSpace, model: StateSpace, data: Year) -> list[str]:
    """`given` is the model as the user gave it, and `model` has no option left open."""
    notes = _on_zeros(stock, data, model.detection_limits)
    notes += [note for at in range(len(stock.fleets)) for note in _on_fleet(stock, given, model, data, at)]
    notes += _on_unused_data(stock, model)
    if model.fish_per_unit and not given.fish_per_unit:
        notes.append(f"for the tags, the stock's numbers are taken to be in {stock.units.numbers}")
    if given.fbar_ages is None:
        notes.append(f"fbar_ages are {format_ranges(model.fbar_ages or ())}, the middle half of the catch")
    return notes
