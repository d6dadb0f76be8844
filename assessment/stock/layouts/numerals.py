"""Numbers as spreadsheets write them, with either decimal mark and with thousands set apart."""

import math
import re
from collections.abc import Iterable

from yearclass.assessment.stock.layouts.cells import FOOTNOTE_MARK, MISSING, NUMBER, Stored

_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"

_MARKED = re.compile(rf"(?<=[\d%+]) ?{FOOTNOTE_MARK}$")


def unmarked(cell: str) -> str:
    """Return a cell without the mark of a footnote that follows its number, as in 12.5*."""
    return cell[: mark.start()] if (mark := _MARKED.search(cell)) else cell


def is_numeric(cell: str) -> bool:
    """Say whether a cell looks like a number, whichever marks it uses."""
    return bool(re.fullmatch(r"[+\-\u2212]?[.,' ]*\d[\d.,' ]*([eE][+-]?\d+)?%?", unmarked(cell)))


def _marks(cells: Iterable[str], separator: str | None) -> set[str]:
    """Return the decimal marks of those numbers that can be read in only one way."""
    seen = set()
    for cell in {unmarked(cell).rstrip(" %") for cell in cells if type(cell) is str and is_numeric(cell)}:
        marks = re.findall("[.,]", cell)
        if marks and not re.fullmatch(_GROUPED.format(re.escape(marks[-1])), cell):
            seen |= {marks[-1]} if marks.count(marks[-1]) == 1 else set()
        elif len(marks) > 1:
            seen.add("." if marks[0] == "," else ",")
        elif marks == ["."] and separator not in (";", None):
            seen.add(".")
    return seen


def decimal_mark(values: list[str], others: Iterable[str], separator: str | None) -> str | None:
    """Return the decimal mark of the `values`, or None if it is in doubt.

    The `others` are all the cells of the table, which may include dates or codes. So they can confirm that a
    mark is the decimal mark, but not that it separates thousands.
    """
    if certain := _marks(values, separator):
        return "." if "." in certain else ","
    used = {
        mark for cell in values if type(cell) is str and is_numeric(cell) for mark in re.findall("[.,]", cell)
    }
    return used.pop() if len(used) == 1 and used == _marks(others, separator) else None


def may_be_thousands(cells: Iterable[str]) -> str | None:
    """Return a number such as 1.560, if all with a point are like it and others are whole hundreds."""
    numbers = [cell for cell in cells if type(cell) is str and is_numeric(cell)]
    pointed = [cell for cell in numbers if "." in cell]
    if not all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed):
        return None
    digits = [len(cell) for cell in numbers if cell.isdecimal()]
    return pointed[0] if pointed and max(digits, default=0) == 3 and digits.count(3) > 1 else None


def number(cell: str, decimal: str | None) -> float:
    """Read a cell as a number, which is NaN if it is missing. A ValueError says what is wrong with it."""
    if (cell := unmarked(cell)).casefold() in MISSING:
        return math.nan
    if isinstance(cell, Stored) and math.isfinite(float(cell)):
        return float(cell)
    if decimal is None and is_numeric(cell) and re.search("[.,]", cell):
        raise ValueError(
            f"'{cell[:40]}' could have a decimal mark or a mark between thousands; say which with "
            'decimal = "," or decimal = "."'
        )
    whole, mark, rest = cell.replace("\u2212", "-").removesuffix("%").strip().partition(decimal or ".")
    if re.fullmatch(_GROUPED.format("[ ',.]"), whole):
        whole = re.sub("[ ',.]", "", whole)
    text = whole + "." * bool(mark) + rest
    if not NUMBER.fullmatch(text) or "." in whole or not math.isfinite(float(text)):
        mixed = f", as the decimal mark here is '{decimal}'" * bool(is_numeric(cell) and decimal)
        raise ValueError(f"'{cell[:40]}' is not a number{mixed}; correct it, or write NA if it is missing")
    return float(text) / (100 if cell.endswith("%") else 1)
