"""The catch at age of all fleets together, in the years for which it is not known by fleet."""

from collections.abc import Mapping

import pandas as pd

from yearclass.assessment.stock import tables
from yearclass.assessment.stock.fleet import Fleet, numbers_at
from yearclass.assessment.stock.tables import GivenTable, remarked, short_source, source, years_with_data
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

NAME = "all fleets"
"""Its name as a series of observations."""


def checked(
    given: GivenTable, fleets: Mapping[str, Fleet], ages: pd.Index, plus_group: bool
) -> pd.DataFrame | None:
    """Fit the table to the stock's `ages`, and blank the years in which any of the `fleets` has a catch."""
    if given is None:
        return None
    table = numbers_at(NAME, tables.tidy(given, "combined catch at age"), ages, plus_group)
    place = source(table, "combined catch at age")
    if len(fleets) < 2:
        raise InputError(
            f"{place}: the stock has only one fleet; give these years among that fleet's numbers"
        )
    by_fleet = {year for fleet in fleets.values() for year in years_with_data(fleet.numbers > 0)}
    covered = table.index.intersection(years_with_data(table > 0)).intersection(list(by_fleet))
    if covered.empty:
        return table
    note = (
        f"{short_source(table, 'combined catch')}: in {format_ranges(covered)} the fleets' own catches are "
        "used"
    )
    kept = remarked(table.drop(covered), table, note)
    if not (kept > 0).any(axis=None):
        raise InputError(f"{place}: the fleets have their own catch in all of its years; leave it out")
    return kept


def within_years(table: pd.DataFrame | None, years: pd.Index) -> pd.DataFrame | None:
    """Give a checked table exactly these `years`. One that has no catch in them becomes None."""
    kept = None if table is None else table.reindex(years)
    return kept if kept is not None and (kept > 0).any(axis=None) else None
