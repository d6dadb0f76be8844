"""A schedule of biology, from whatever form it is given in to a full table of the stock's years and ages."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.stock import marks, tables
from yearclass.assessment.stock.age_range import age_index, age_words, means_within
from yearclass.assessment.stock.tables import (
    UNREAD,
    Allowed,
    GivenTable,
    remarked,
    short_source,
    source,
    years_with_data,
)
from yearclass.om.population.growth import Growth, LengthWeight, Ogive
from yearclass.runtime.errors import InputError, complain, within
from yearclass.runtime.settings import format_ranges

_FORMULAS = {"length": Growth, "weight": LengthWeight, "weight_january": LengthWeight, "maturity": Ogive}


class Extent(NamedTuple):
    """The years and ages that a stock's schedules must cover."""

    years: pd.Index
    ages: pd.Index
    catch_ages: pd.Index
    """The ages of the catch as it was given. A list of values may follow these instead of `ages`."""
    spare_year: bool
    """Whether the last year has a survey but no catch. A table that lacks it then repeats its last row."""


def first_age(given: GivenTable, what: str, catch_ages: pd.Index) -> int:
    """Return the youngest age for which a schedule has a value. A list ends at the last age caught."""
    if isinstance(given := tables.indexed(given, what), pd.Series):
        given = tables.in_every_year(given, pd.Index([0]))
    if isinstance(given, pd.DataFrame):
        table = tables.tidy(given, what)
        return int(table.columns[0 if "weight" in what else table.notna().any().argmax()])
    if isinstance(given, list | tuple | np.ndarray) and (shape := np.array(given, dtype=object).shape):
        return int(catch_ages[-1] + 1 - shape[-1])
    return int(np.floor(given.t0)) + 1 if isinstance(given, Growth) else 0


def from_formula(given: GivenTable, name: str, ages: pd.Index, length: GivenTable) -> GivenTable:
    """Work out the schedule `name` at these `ages`, if it is a formula. Anything else is returned as it is.

    A weight needs `length`, which is the stock's as it was given.
    """
    if not isinstance(given, Growth | LengthWeight | Ogive):
        return given
    with within(name):
        if type(given) is not _FORMULAS.get(name):
            raise InputError(f"it has no formula in {', '.join(dict(given))}; give numbers, or a file")
        if not isinstance(given, LengthWeight):
            return pd.Series(given.at(ages), ages)
        if length is None:
            raise InputError("a and b need the length at age; add length to the stock")
    return length if length is UNREAD else given.at(length)


def labelled(given: GivenTable, what: str, extent: Extent) -> pd.DataFrame:
    """Make a table by year and age from a table, one value for each age, or one value."""
    years, ages = extent.years, extent.ages
    if isinstance(given := tables.indexed(given, what), pd.Series):
        given = tables.in_every_year(given, years)
    elif isinstance(given, Real | Sequence | np.ndarray) and not isinstance(given, str):
        given = np.array(given, dtype=object)
        if any(isinstance(value, bool | np.bool_) or not isinstance(value, Real) for value in given.flat):
            raise InputError(f"{what}: {given.tolist()!r:.40} is not a number or a row of them; give numbers")
        if given.shape[-1:] == (len(extent.catch_ages),) and not ages.equals(extent.catch_ages):
            if len(ages) == len(extent.catch_ages):
                raise InputError(
                    f"{what}: its {len(ages)} values could be for ages {format_ranges(ages)} or for the "
                    f"catch's, {format_ranges(extent.catch_ages)}; give a table that names its ages"
                )
            ages = extent.catch_ages
        if given.shape not in ((), (len(ages),), (len(years), len(ages))):
            raise InputError(
                f"{what}: {given.size} values for {len(ages)} ages; give one value, or one for each age"
            )
        given = pd.DataFrame(np.broadcast_to(given.astype(float), (len(years), len(ages))), years, ages)
    return tables.tidy(given, what)


class Unused(NamedTuple):
    """The years and ages in which a weight plays no part, and why."""

    cells: pd.DataFrame
    reason: str
    weighed_ages: Sequence[int] = ()
    """A survey weighs the fish of these ages, so another year's weight will do for them, but 0 will not."""


def _with_gaps_filled(table: pd.DataFrame, where_unused: Unused, what: str) -> pd.DataFrame:
    """Fill in the weights that are missing or negative in the cells marked as `unused`.

    Each takes its age's last weight before that year, or else its first after, or else 0. An age that the
    table lacks is added, with weights of 0, if it is younger than the table's and is never used.
    """
    unused, reason, weighed_ages = where_unused
    is_whole = table.columns.equals(unused.columns) and unused.index.isin(table.index).all()
    if is_whole and (table.to_numpy() >= 0).all():
        return table
    unweighed = ~(table > 0).any().reindex(unused.columns, fill_value=False)
    unused = unused & ~(unweighed & unused.columns.isin(weighed_ages)).to_numpy()
    spare_ages = unused.columns[unused.all() & (unused.columns < table.columns[0])]
    spare_years = unused.index[unused.all(axis=1)]
    whole = table.reindex(index=table.index.union(spare_years), columns=table.columns.union(spare_ages))
    gaps = ~(whole >= 0) & unused.reindex(index=whole.index, columns=whole.columns, fill_value=False)
    others = whole.where(whole > 0).ffill().bfill()
    notes = []
    for cells, outcome in (
        (gaps & others.notna(), "are those of that age's year before, or else after"),
        (gaps & others.isna(), "are taken as 0"),
    ):
        if years := years_with_data(cells):
            notes.append(
                f"{short_source(table, what)}: weights missing at {age_words(cells.columns[cells.any()])} in "
                f"{format_ranges(years)}, where {reason}, {outcome}"
            )
    return remarked(whole.mask(gaps, others.fillna(0.0)), table, *notes)


def _interpolated(table: pd.DataFrame, years: pd.Index, what: str) -> pd.DataFrame:
    """Fill each age's gaps by straight lines through the years, and level beyond its first and last value."""
    whole = table.reindex(table.index.union(years))
    if not (gaps := years_with_data(whole.isna().loc[years])):
        return table
    note = (
        f"{short_source(table, what)}: gaps in {format_ranges(gaps)} were filled from the years around them"
    )
    return remarked(whole.interpolate(limit_direction="both"), table, note)


def schedule(
    given: GivenTable,
    what: str,
    allowed: Allowed,
    extent: Extent,
    plus_catch: pd.DataFrame | None,
    unused: Unused | None = None,
    fill_gaps: bool = False,
) -> pd.DataFrame:
    """Make a complete and checked table for the stock's years and ages.

    `plus_catch` is the catch at each age that was added into the plus group, if any was. `unused` is given
    for a weight, which may be missing in those cells. With `fill_gaps`, any value may be missing.
    """
    years, ages = extent.years, extent.ages
    if given is UNREAD:
        return pd.DataFrame(np.nan, years, ages)
    table = labelled(given, what, extent)
    where, given_ages = source(table, what), table.columns
    if ages[-1] in given_ages and len(given_ages.difference(ages)):
        if plus_catch is not None:
            older = table.columns[table.columns >= ages[-1]]
            if unused:  # a weight of 0 stands for none, and would drag the mean down
                table[older] = table[older].where(table[older] > 0)
            averaged = table.loc[table.index.intersection(years), older[1:].intersection(plus_catch.columns)]
            tables.check(averaged, what, allowed)
        table = means_within(table, ages, plus_catch, what)
    stated = table >= 0
    if fill_gaps:
        table = _interpolated(table, years, what)
    if extent.spare_year and table.index[-1] == years[-1] - 1:
        table.loc[years[-1]] = table.iloc[-1]
        note = f"{what}: {years[-1]} has a survey but no values of its own, so it uses those of {years[-2]}"
        table = remarked(table, table, note)
    if unused:
        table = _with_gaps_filled(table, unused, what)
    if not table.columns.equals(ages):
        complain(
            f"{where}: the ages are {format_ranges(given_ages)}, but the stock has {format_ranges(ages)}; "
            "give values for all of those, or set the stock's ages"
        )
    absent = years.difference(table.index)
    if len(absent):
        complain(
            f"{where}: no values for {format_ranges(absent)}, but the observations run "
            f"{format_ranges(years)}; add them, or set first_year or last_year"
        )
    table = table.loc[years.intersection(table.index)]
    if table.isna().any(axis=None):
        (row, column), *others = np.argwhere(table.isna().to_numpy())
        gaps = format_ranges(years_with_data(table.isna()))
        more = f", as are {len(others)} more, in {gaps}" if others else ""
        complain(
            f"{where}: the value for {table.index[row]}, age {table.columns[column]} is missing{more}; fill "
            "it in"
        )
    tables.check(table, what, allowed)
    return marks.mark_gaps(table.reindex(index=years, columns=age_index(ages[0], ages[-1])), stated)
