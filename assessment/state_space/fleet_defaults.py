"""Checking the options of one fleet against its data, and choosing those that were left open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.state_space import catch_data
from yearclass.assessment.state_space.age_groups import (
    ages_of,
    check_within,
    checked_correlation,
    checked_groups,
    last_two_shared,
)
from yearclass.assessment.state_space.options import ErrorModel, FleetModel, StateSpace
from yearclass.assessment.stock.fleet import mean_shares
from yearclass.assessment.stock.observation_errors import SIZES
from yearclass.assessment.stock.stock import Fleet, Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

Chosen = dict[str, Any]
"""Options by name, which their class validates when it is updated with them."""

_NEEDS = {
    "selectivity_plateau": ("fishing", "separable"),
    "selectivity_blocks": ("fishing", "separable"),
    "f_states": ("fishing", "by_age"),
    "f_sd": ("fishing", "by_age"),
    "f_correlation": ("fishing", "by_age"),
    "catch_sd": ("catch", "at_age"),
    "composition_sd": ("catch", "total"),
}
"""For each option that suits only one way of modelling fishing or the catch, the way that it needs."""


def checked_errors(
    place: str, given: ErrorModel, source: Fleet | Survey, years: pd.Index, ages: Sequence[int]
) -> Chosen:
    """Check the options of a series' errors, and choose what to make of any SDs in its data.

    A survey's `sd` by year is used only on request, since the data may have been meant for a penalised model.
    """
    if given.variance_link:
        checked_groups(f"{place}.variance_link", given.variance_link, ages, every=False)
    for entry in given.extra_sd:
        check_within(f"{place}.extra_sd.years", entry.years, years, "the data")
        check_within(f"{place}.extra_sd.ages", entry.ages, ages, "the observed ages")
    if all(table is None for table in (source.sd, source.cv, source.variance)):
        if given.given_sd in ("exact", "relative"):
            raise InputError(
                f"model.{place}.given_sd: the data have no sd, cv or variance; add one, or remove it"
            )
        return {}
    return {"given_sd": given.given_sd or ("ignored" if np.ndim(source.sd) == 1 else "exact")}


def _kinds(place: str, given: FleetModel, fleet: Fleet, is_summed: bool) -> Chosen:
    """Choose how to model the catch and fishing: as the other options imply, or else as suits the data."""
    kinds: Chosen = {"catch": given.catch, "fishing": given.fishing}
    needs = {option: need for option, need in _NEEDS.items() if getattr(given, option) is not None}
    needs |= {"f_process": ("fishing", "by_age")} if given.f_process == "separable_ar1" else {}
    if given.catch_errors and given.catch_errors.variance_link:
        needs["catch_errors.variance_link"] = ("catch", "at_age")
    for option, (key, kind) in needs.items():
        kinds[key] = kinds[key] or kind
        if kinds[key] != kind:
            raise InputError(
                f'model.{place}{option}: this needs {key} = "{kind}", not "{kinds[key]}"; remove it'
            )
    at_age_only = [key for key in (*SIZES, "correlations") if getattr(fleet, key) is not None]
    at_age_only += ["combined_catch"] * is_summed
    if at_age_only and kinds["catch"] == "total":
        raise InputError(
            f"model.{place}catch: the data's {at_age_only[0]} is for a catch that is fitted at age; set "
            "catch = "
            '"at_age", or leave that out'
        )
    has_total = any((np.asarray(series) > 0).any() for series in (fleet.lower, fleet.upper, fleet.total))
    kinds["catch"] = kinds["catch"] or ("total" if has_total and not at_age_only else "at_age")
    kinds["fishing"] = kinds["fishing"] or ("separable" if kinds["catch"] == "total" else "by_age")
    return kinds


def _by_age(place: str, given: FleetModel, fleet: Fleet, ages: Sequence[int]) -> Chosen:
    """Check and fill in the options for an F that varies by age."""
    caught = [age for age in ages if (fleet.numbers[age] > 0).any()] or list(ages)
    states = checked_groups(f"{place}f_states", given.f_states or last_two_shared(caught), ages, every=False)
    if given.f_process == "separable_ar1":
        if len(states) < 2 or given.f_sd or given.f_correlation or given.f_heavy_tails:
            raise InputError(
                f'model.{place}f_process: "separable_ar1" takes two or more f_states, and no f_sd, '
                "f_correlation or f_heavy_tails; change those, or remove it"
            )
        return {"f_states": states}
    sd = checked_groups(f"{place}f_sd", given.f_sd or {"all": ages_of(states)}, ages_of(states))
    for members in states.values():
        if not any(set(members) <= set(group) for group in sd.values()):
            raise InputError(
                f"model.{place}f_sd: ages {format_ranges(members)} share an F; put them in one group"
            )
    if len(states) == 1 and given.f_correlation not in (None, "none"):
        raise InputError(f'model.{place}f_correlation: there is only one F; set it to "none"')
    correlation = given.f_correlation or ("ar1" if len(states) > 1 else "none")
    return {"f_states": states, "f_sd": sd, "f_correlation": correlation}


def _separable(place: str, given: FleetModel, fleet: Fleet, stock: Stock) -> Chosen:
    """Check and fill in the options for one F times a selectivity."""
    check_within(f"{place}selectivity_plateau", given.selectivity_plateau, stock.ages, "the stock's ages")
    check_within(
        f"{place}selectivity_blocks", given.selectivity_blocks, stock.years[1:], "the years after the first"
    )
    if given.selectivity_plateau is not None:
        return {}
    shares = mean_shares(fleet.numbers)
    commonest = min(int(shares.argmax()) + 1, len(stock.ages) - 1) if np.isfinite(shares).all() else 0
    return {"selectivity_plateau": int(stock.ages[commonest])}


def resolve_fleet(model: StateSpace, stock: Stock, name: str) -> Chosen:
    """Check the options that hold for a fleet, and return them with none left open."""
    given, fleet, ages = model.of_fleet(name), stock.fleets[name], [int(age) for age in stock.ages]
    place = f"fleets.{name}." * (len(stock.fleets) > 1 or name in model.fleets)
    chosen = _kinds(place, given, fleet, stock.combined_catch is not None)
    by_age = chosen["fishing"] == "by_age"
    chosen |= _by_age(place, given, fleet, ages) if by_age else _separable(place, given, fleet, stock)
    fished = ages_of(chosen.get("f_states")) or ages
    if chosen["catch"] == "at_age":
        observed, option, usual = fished, "catch_sd", {"all": fished}
    else:
        observed, option, usual = (
            fished[:-1],
            "composition_sd",
            {"youngest": fished[:1], "older": fished[1:-1]},
        )
        if not ("zero_count" in model.model_fields_set or model.fleets.get(name, FleetModel()).zero_count):
            chosen["zero_count"] = catch_data.suitable_zero_count(fleet.numbers[fished], model.zero_count)
    groups = getattr(given, option) or {label: members for label, members in usual.items() if members}
    chosen[option] = checked_groups(place + option, groups, observed)
    chosen["catch_correlation"] = checked_correlation(
        f"{place}catch_correlation", given.catch_correlation, observed
    )
    errors = given.catch_errors or ErrorModel()
    if changes := checked_errors(f"{place}catch_errors", errors, fleet, stock.years, observed):
        chosen["catch_errors"] = errors.update(**changes)
    for scaling in given.catch_scaling or ():
        check_within(f"{place}catch_scaling.years", scaling.years, stock.years, "the data")
        check_within(f"{place}catch_scaling.ages", scaling.ages, ages, "the stock's ages")
    return {key: value for key, value in given if value is not None} | chosen
