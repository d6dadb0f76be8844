"""A grid of cells as text, from the rows of a file or from a DataFrame."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from yearclass.runtime.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "--", "\u2013", "\u2014", "."}
MAX_COLUMNS, MAX_CELLS = 2000, 2_000_000
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
"""A spreadsheet's errors, such as #REF!, are not comments."""


class Stored(str):
    """A cell that was stored as a number, so that no decimal mark is in doubt."""


class Cells(NamedTuple):
    """The rows that hold anything, by line, all equally long. No column is empty."""

    source: str
    rows: dict[int, list[str]]
    separator: str | None = None


def _text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\ufeff", "").split())
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(repr(float(value)).removesuffix(".0"))
    return str(value)


def from_rows(source: str, given: Iterable[tuple[int, Iterable[Any]]], separator: str | None = None) -> Cells:
    rows, used = dict[int, dict[int, str]](), set[int]()
    for line, values in given:
        filled = {at: cell for at, x in enumerate(values) if x is not None and (cell := _text(x))}
        if filled and not _COMMENT.match(filled.get(0, "")):
            used |= filled.keys()
            rows[line] = filled
        if len(used) > MAX_COLUMNS or len(used) * len(rows) > MAX_CELLS:
            raise InputError(
                f"{source}, line {line}: the table is over the limit of {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells; give just the stock's totals by year and age"
            )
    if not rows:
        raise InputError(f"{source}: it is empty; add a row of headings, and the values under it")
    columns = sorted(used)
    return Cells(source, {n: [row.get(at, "") for at in columns] for n, row in rows.items()}, separator)


def frame_cells(table: pd.DataFrame, source: str) -> Cells:
    """Its headings are line 1, as they would be in a file."""
    return from_rows(source, enumerate([table.columns, *table.itertuples(index=False)], 1), ",")
