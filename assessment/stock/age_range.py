"""Fitting a table of numbers or of means to a range of ages, whose last may be a plus group."""

import numpy as np
import pandas as pd

from yearclass.assessment.stock import pooling
from yearclass.assessment.stock.tables import remarked, short_source, years_with_data
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import MAX_AGE, expand_ranges, format_ranges


def age_index(first: int, last: int) -> pd.Index:
    return pd.Index(list(range(first, last + 1)), name="age")


def is_open_ended(ages: object) -> bool:
    return isinstance(ages, str) and ages.rstrip().endswith("+")


def chosen_ages(given: object, place: str) -> pd.Index:
    """Read the option `ages`, which is a range such as "1-6" or "1-6+", or its members."""
    try:
        ages = expand_ranges(str(given).rstrip("+ ") if is_open_ended(given) else given)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if ages[-1] - ages[0] + 1 != len(ages) or ages[-1] > MAX_AGE:
        raise InputError(
            f"{place}: {format_ranges(ages)} is not allowed; give consecutive ages, up to {MAX_AGE}"
        )
    return age_index(ages[0], ages[-1])


def age_words(ages: pd.Index) -> str:
    return f"age{'s' * (len(ages) > 1)} {format_ranges(ages)}"


def cut(table: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    """Return the columns from age `first` to `last`. The mark of a plus group goes if its age does."""
    kept = remarked(table.loc[:, first:last], table)
    if kept.attrs.get("plus_age", last) > last:
        del kept.attrs["plus_age"]
    return kept


def numbers_within(numbers: pd.DataFrame, first: int, last: int, plus_group: bool, what: str) -> pd.DataFrame:
    """Drop the ages below `first`. Add those above `last` into it if it is a plus group, or else drop them.

    A sum is missing in a year that lacks more than a negligible part of it. Notes say what was done.
    """
    if first <= numbers.columns[0] and numbers.columns[-1] <= last:
        return numbers
    kept, place, notes = cut(numbers, first, last), short_source(numbers, what), []
    dropped = numbers.columns.difference(kept.columns)
    if plus_group and numbers.columns[-1] > last:
        group, dropped = numbers.loc[:, last:], dropped[dropped < first]
        parts = group.to_numpy()
        sums, unknown = pooling.known_sum(parts), pooling.lacks_much(parts)
        kept[last] = np.where(unknown, np.nan, sums)
        notes.append(f"{place}: {age_words(group.columns)} were added up as the plus group, {last}+")
        partial = np.isfinite(sums) & ~(parts >= 0).all(axis=1)
        for years, outcome in (
            (numbers.index[partial & unknown], "so their sum is missing too"),
            (numbers.index[partial & ~unknown], "and count as none, as they are rare in other years"),
        ):
            if len(years):
                notes.append(f"{place}: some of those ages are missing in {format_ranges(years)}, {outcome}")
    if len(dropped):
        notes.append(f"{place}: what it has at {age_words(dropped)} is outside the stock, and was left out")
    return remarked(kept, kept, *notes)


def means_within(
    values: pd.DataFrame, ages: pd.Index, caught: pd.DataFrame | None, what: str
) -> pd.DataFrame:
    """Keep a schedule's values at these `ages`.

    `caught` is the catch at each age that was added into the plus group, if any was. The plus group's value
    is then the mean by that catch, in which the schedule's last age stands for any older ones.
    """
    kept, place, notes = cut(values, ages[0], ages[-1]), short_source(values, what), []
    unused = values.columns.difference(ages)
    if caught is not None and values.columns[-1] > ages[-1]:
        group = values.reindex(columns=np.minimum(caught.columns, values.columns[-1]))
        numbers = caught.reindex(values.index.union(caught.index))
        means = pooling.mean_by_number(group.reindex(numbers.index).to_numpy(), numbers.to_numpy())
        kept[ages[-1]], unused = pd.Series(means, numbers.index), unused.difference(group.columns)
        averaged = age_words(group.columns.unique())
        notes.append(f"{place}: the value at {ages[-1]}+ is the mean of {averaged}, by the numbers caught")
        if gaps := years_with_data((numbers.loc[values.index] > 0) & group.isna().to_numpy()):
            notes.append(f"{place}: in {format_ranges(gaps)} that mean leaves out ages that have no value")
    if len(unused):
        notes.append(
            f"{place}: the stock's ages are {format_ranges(ages)}, so what it has at {age_words(unused)} is "
            "not used"
        )
    return remarked(kept, kept, *notes)
