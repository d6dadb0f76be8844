"""Checking a table by year, and keeping track of where it came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from pathlib import PurePath
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts import headings, sheets, subtotals
from yearclass.assessment.stock.layouts.cells import MISSING, frame_cells
from yearclass.runtime.errors import InputError, complain, suggest
from yearclass.runtime.settings import MAX_AGE, MAX_YEARS, format_ranges

GivenTable = Any
"""A table in any form that a user may give: a DataFrame, a Series, a dict, a list, a number or None.

It has no narrower type because a `Stock` replaces it, in the same field, with a checked pandas table.
"""


class Allowed(NamedTuple):
    """The values that a quantity may take."""

    test: Callable[[np.ndarray], np.ndarray]
    remedy: str


UNREAD = float("nan")
"""It stands in for a schedule that could not be read, so that the others are still checked."""
POSITIVE = Allowed(lambda values: values > 0, "it must be above 0")
NON_NEGATIVE = Allowed(lambda values: values >= 0, "it can't be negative")
SHARE = Allowed(lambda values: (values >= 0) & (values <= 1), "it must lie between 0 and 1")


@dataclass(frozen=True, eq=False, repr=False)
class Updatable:
    """The base of the immutable classes of data, which are changed by making a copy."""

    def update(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, and checked again."""
        known = [field.name for field in fields(self) if field.init]
        for name in changes:
            if name not in known:
                raise InputError(f"{type(self).__name__}: unknown field '{name}'; {suggest(name, known)}")
        return replace(self, **changes)


def flag(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what}: {value!r} is not allowed; give True or False")
    return bool(value)


def years_with_data(seen: pd.DataFrame) -> list[int]:
    return list(seen.index[seen.any(axis=1)])


def source(table: object, what: str) -> str:
    """Name a table for an error message: by its file and its role (`what`), or by its role alone."""
    file = getattr(table, "attrs", {}).get("source")
    return f"{file} ({what})" if file else what


def short_source(table: object, what: str) -> str:
    """Name a table for a note: by its file without the folder, or else by its role (`what`)."""
    files = getattr(table, "attrs", {}).get("source")
    return " + ".join(PurePath(file).name for file in files.split(" + ")) if files else what


def remarked(table: GivenTable, original: GivenTable, *notes: str) -> GivenTable:
    """Return a copy of `table` that has the source and remarks of the `original`, and these further notes."""
    table = table.copy()
    table.attrs = original.attrs | {"notes": [*original.attrs.get("notes", []), *notes]}
    return table


def in_every_year(by_age: pd.Series, years: pd.Index) -> pd.DataFrame:
    return remarked(pd.DataFrame([by_age.to_numpy()] * len(years), years, by_age.index), by_age)


def indexed(table: GivenTable, what: str, across: str = "age") -> GivenTable:
    """Index a pandas table that has its years or ages in columns, just as a spreadsheet would be read.

    Anything else is returned as it is.
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        return table
    if table.index.nlevels == 2 and table.ndim == 1:
        names = [name or usual for name, usual in zip(table.index.names, ("year", across), strict=True)]
        table = table.rename_axis(names).reset_index(name="value")
    words = [
        heading
        for heading in getattr(table, "columns", ())
        if isinstance(heading, str) and heading not in ("all", "lower", "upper")
    ]
    texts = list(map(headings.plain, words))
    # Only a spreadsheet's reader makes sense of headings such as NAge1, or of a subtotal.
    as_in_report = bool(words) and (
        subtotals.among(map(headings.plain, table.columns))
        or (headings.named_ages(texts) and np.isnan(list(map(headings.label_of, texts))).any())
    )
    column_keys = {"year", across} & set(map(headings.key_of, words))
    if as_in_report and not column_keys and table.index.names == [None]:
        table = table.rename_axis("year")
    index_keys = set(map(headings.key_of, table.index.names)) - {None}
    if table.ndim == 1 or not (
        column_keys
        or across in index_keys
        or (index_keys and (as_in_report or np.isnan(list(map(headings.label_of, words))).any()))
    ):
        return table
    try:
        reshaped: pd.DataFrame | pd.Series = sheets.Sheet(
            frame_cells(table.reset_index() if index_keys - column_keys else table, source(table, what)),
            in_python=True,
        ).read(across=across)
    except InputError as error:
        raise InputError(
            *(problem.replace("so add column", "so keep just one") for problem in error.args)
        ) from None
    reshaped.attrs["source"] = table.attrs.get("source")
    return reshaped


def _whole(labels: pd.Index, kind: str, where: str) -> list[int]:
    """Read labels as whole numbers, refusing any repeat. `kind` is "year" or "age"."""
    numbers = np.array(
        [label if isinstance(label, Real) else headings.label_of(label) for label in labels], float
    )
    if len(labels) > MAX_YEARS or (np.abs(numbers) > (MAX_AGE if kind == "age" else 9999)).any():
        raise InputError(
            f"{where}: there are {len(labels):,} {kind}s, up to {np.nanmax(numbers):g}; give at most "
            f"{MAX_YEARS} years as rows, and ages up to {MAX_AGE} as columns"
        )
    bad = ~np.isfinite(numbers) | (np.nan_to_num(numbers) % 1 != 0)
    if bad.any():
        raise InputError(f"{where}: the {kind} '{labels[bad][0]}' is not a whole number; relabel it")
    repeated = pd.Index(numbers).duplicated()
    if repeated.any():
        raise InputError(f"{where}: {kind} {labels[repeated][0]} appears twice; keep one")
    return [int(number) for number in numbers]


def tidy(table: GivenTable, what: str, by_age: bool = True) -> pd.DataFrame:
    """Copy a pandas table, or a dict by year, as a DataFrame of floats sorted by year and age.

    Years and ages must be whole numbers. Without `by_age` there must be one column, which is named "all".
    """
    if isinstance(table, Mapping) and table and not by_age:
        table = pd.Series(table)
    table, where = indexed(table, what), source(table, what)
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        raise InputError(f"{where}: expected a pandas table with a row for each year, not {table!r:.40}")
    if headings.key_of(table.index.name) == "age":
        raise InputError(f"{where}: its values are by age alone; give them by year too")
    frame = pd.DataFrame(table)
    if by_age and list(frame.columns) == ["lower", "upper"]:
        raise InputError(f"{where}: the file holds bounds (format code 6); give values at age")
    if not by_age and frame.shape[1] != 1:
        raise InputError(f"{where}: there are {frame.shape[1]} columns; give one value for each year")
    years = pd.Index(_whole(frame.index, "year", where), name="year")
    columns = pd.Index(_whole(frame.columns, "age", where), name="age") if by_age else pd.Index(["all"])
    numeric = all(pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes)
    values = (frame if numeric else frame.apply(pd.to_numeric, errors="coerce")).to_numpy(float, copy=True)
    bad = ~np.isfinite(values) & frame.notna().to_numpy()
    if not numeric:
        bad &= ~frame.map(headings.plain).isin(MISSING).to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        place = f"{years[row]}, age {columns[column]}" if by_age else years[row]
        raise InputError(f"{where}: '{frame.iat[row, column]}' in {place} is not a number; correct it")
    result = pd.DataFrame(values, index=years, columns=columns).sort_index().sort_index(axis=1)
    result.attrs = table.attrs | headings.plus_age(
        frame.columns if by_age and frame.columns.dtype.kind not in "iu" else (), where
    )
    if frame.index.dtype.kind not in "iuf" and (notes := headings.notes_on_years(frame.index)):
        return remarked(result, result, *(f"{short_source(table, what)}: {note}" for note in notes))
    return result


def by_length(table: GivenTable, what: str) -> pd.DataFrame:
    """Do as `tidy` does, for counts whose columns are the middles of length bins."""
    table = indexed(table, what, "length")
    if not isinstance(table, pd.DataFrame) or table.shape[1] < 2:
        raise InputError(f"{source(table, what)}: expected a table of years by two or more length bins")
    bins = pd.Index(pd.to_numeric(pd.Series(list(table.columns), dtype=object), errors="coerce"), dtype=float)
    if len(bad := table.columns[~np.isfinite(bins) | ~(bins > 0) | bins.duplicated()]):
        raise InputError(
            f"{source(table, what)}: the length '{bad[0]}' is repeated, or not a number above 0; relabel it"
        )
    if len(bins) > MAX_AGE:
        raise InputError(
            f"{source(table, what)}: there are {len(bins)} length bins; pool them into {MAX_AGE}"
        )
    result = tidy(table.set_axis(range(1, len(bins) + 1), axis=1), what)
    result = result.set_axis(bins.rename("length"), axis=1).sort_index(axis=1)
    check(result, what, NON_NEGATIVE)
    return result


def check(table: pd.DataFrame, what: str, allowed: Allowed) -> None:
    """Complain of values that are present and not allowed."""
    values = table.to_numpy()
    bad = ~np.isnan(values) & ~allowed.test(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        label = table.columns[column]
        age = "" if label == "all" else f", {table.columns.name or 'age'} {label}"
        more = f", and {bad.sum() - 1} more are wrong, in {format_ranges(table.index[bad.any(axis=1)])}"
        complain(
            f"{source(table, what)}: the value for {table.index[row]}{age} is {values[row, column]:g}"
            f"{more if bad.sum() > 1 else ''}; {allowed.remedy}"
        )
