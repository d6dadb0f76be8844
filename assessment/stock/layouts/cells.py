"""A grid of cells as text, from the rows of a file or from a DataFrame."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

import pandas as pd

from yearclass.runtime.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
NO_DATA = {
    "nd",
    "n.d.",
    "n.d",
    "n/d",
    "n.a.",
    "n.a",
    "s.o.",
    "s/o",
    "no data",
    "missing",
    "..",
    "...",
    "\u2026",
}
"""How reports write a missing value. These earn a note."""
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "--", "\u2013", "\u2014", ".", *NO_DATA}
SUPERSCRIPTS = "\u00b9\u00b2\u00b3\u2070\u2074-\u2079\u1d43-\u1d5b\u1d9c"
FOOTNOTE_MARK = rf"(?:[*\u2020\u2021\u00a7{SUPERSCRIPTS}]{{1,4}}|\([a-z*]\)|\[[a-z\d]\])"
MAX_COLUMNS, MAX_CELLS = 2000, 2_000_000
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
"""A comment starts with #. So do a spreadsheet's errors, such as #REF!, which this does not match."""


class Stored(str):
    """The text of a cell that was stored as a number, so that its decimal mark is not in doubt."""


class Cells(NamedTuple):
    """The rows that are not blank, by line number. They are equally long, and no column is empty."""

    source: str
    rows: dict[int, list[str]]
    separator: str | None = None


def _text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\ufeff", "").split())
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(repr(float(value)).removesuffix(".0"))
    return str(value)


def from_rows(
    source: str, numbered_rows: Iterable[tuple[int, Iterable[object]]], separator: str | None = None
) -> Cells:
    """Turn numbered rows of values into text, leaving out comments and blank rows and columns."""
    rows, used_columns = dict[int, dict[int, str]](), set[int]()
    for line, values in numbered_rows:
        filled = {
            column: cell
            for column, value in enumerate(values)
            if value is not None and (cell := _text(value))
        }
        if filled and not _COMMENT.match(filled.get(0, "")):
            used_columns |= filled.keys()
            rows[line] = filled
        if len(used_columns) > MAX_COLUMNS or len(used_columns) * len(rows) > MAX_CELLS:
            raise InputError(
                f"{source}, line {line}: the table is over the limit of {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells; give just the stock's totals by year and age"
            )
    if not rows:
        raise InputError(f"{source}: it is empty; add a row of headings, and the values under it")
    columns = sorted(used_columns)
    return Cells(
        source, {line: [row.get(column, "") for column in columns] for line, row in rows.items()}, separator
    )


def frame_cells(table: pd.DataFrame, source: str) -> Cells:
    """Turn a DataFrame into text. Its headings are line 1, as they would be in a file."""
    return from_rows(source, enumerate([table.columns, *table.itertuples(index=False)], 1), ",")
