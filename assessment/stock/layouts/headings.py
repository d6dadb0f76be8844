"""What a table's headings mean, and where in a spreadsheet they stand."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts.cells import Cells
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.runtime.errors import InputError

_KEYS = {
    "year": r"(year|yr|annee|an)s?",
    "age": r"ages?( ?\(.*\))?",
    "length": r"(length|len|longueur|taille)s?\b.*|(length|longueur)_.*",
}
# As people, spreadsheets and R write an age or a length: 3, 10+, age_3, 3 ans et +, X3.
_LABEL = re.compile(
    r"(?:(?:age|length|len|longueur|[axl])[ _.]?)?(\d{1,9}(?:[.,]\d+)?)"
    r"(?: ?(?:ans?|yrs?|years?|cm|mm))?(\.|(?: et)? ?\+|(?: et)?[ _]?plus)?"
)
YEAR = re.compile(r"x?(1[89]|2[01])\d\d")
_FOOTER = re.compile(r"(sources?|notes?|totals?|totaux|sum|somme|mean|average|moyenne)\b")


def plain(text: object) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def key_of(heading: object) -> str | None:
    """Return "year", "age" or "length" if the heading names one of them, and otherwise None."""
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, plain(heading))), None)


def label_of(label: object) -> float:
    """Return the number in the label of a year, an age or a length, or NaN if it is no such label."""
    match = _LABEL.fullmatch(plain(label))
    return float(match[1].replace(",", ".")) if match else np.nan


def spread_over(headings: Iterable[str], key: str) -> list[str]:
    """Return the headings that are themselves years, ages or lengths (as `key` says), as in a wide table."""
    labels = [heading for heading in headings if _LABEL.fullmatch(heading)]
    if key == "length":
        return labels
    return [
        label
        for label in labels
        if not label.startswith("l") and bool(YEAR.fullmatch(label)) == (key == "year")
    ]


def plus_age(labels: Iterable[object], source: str) -> dict[str, int]:
    """Return the `attrs` entry that records a last age marked as a plus group, or nothing if none is marked.

    A final full stop counts as a mark, because R turns the heading `10+` into `X10.`.
    """
    labels = list(labels)
    marked = [label for label in labels if re.search(r"\+$|plus$|^x\d+\.$", plain(label))]
    last = max(map(label_of, labels), default=0)
    if early := [label for label in marked if label_of(label) < last]:
        raise InputError(
            f"{source}: the age '{early[0]}' includes older ones, but there is an age {last:g} too; "
            "use one plus group throughout"
        )
    return {"plus_age": int(last)} if marked else {}


def _is_corner(heading: str) -> bool:
    """Say whether a heading names both axes, as "Year/Age" does in the corner of a wide table."""
    return set(map(key_of, re.split(r"[/\\|]", heading))) == {"year", "age"}


def _heading_line(rows: dict[int, list[str]]) -> int | None:
    """Find the line of the headings.

    It is the last row above the values that names the year or the age. If none does, it is the first full
    row.
    """
    counts, keyed = {line: sum(map(bool, row)) for line, row in rows.items()}, None
    for line, row in rows.items():
        if counts[line] > 1 and any(key_of(cell) in ("year", "age") or _is_corner(cell) for cell in row):
            keyed = line
        elif keyed and any(map(is_numeric, row)):
            break
    most = max(counts.values())
    return keyed or next((line for line, count in counts.items() if count >= max(most - 1, 2)), None)


def _with_second_row(headings: list[str], second_row: list[str]) -> list[str] | None:
    """Join two rows of headings, if the first has "Age" above a row of ages or "Year" above years."""
    pairs = list(zip(headings, map(plain, second_row), strict=True))
    under = [(above, below) for above, below in pairs if below]
    beside = any(key_of(above) and not below for above, below in pairs)
    if beside and len(under) > 1 and key_of(under[0][0]) and not any(above for above, _ in under[1:]):
        return [below or above for above, below in pairs]
    return None


def _is_footer(row: list[str], keys: list[int]) -> bool:
    """Say whether a row is a remark, or a row of sums that has no year or age."""
    filled = list(filter(None, row))
    if len(filled) == 1:
        return not is_numeric(filled[0]) and not YEAR.match(filled[0])
    return bool(keys and _FOOTER.match(plain(row[keys[0]])))


def table_in(cells: Cells) -> tuple[pd.DataFrame, int, list[int]]:
    """Find the table among the cells.

    Returns its text, indexed by line number and with `plain` headings; the line of the headings; and the
    lines under the table that hold no data.
    """
    if (first := _heading_line(cells.rows)) is None:
        raise InputError(
            f"{cells.source}: no row has two or more cells; separate them with commas, semicolons or tabs"
        )
    headings, footer = list(map(plain, cells.rows[first])), []
    body = {line: row for line, row in cells.rows.items() if line > first}
    if body and (joined := _with_second_row(headings, body[min(body)])):
        headings, _ = joined, body.pop(min(body))
    keys = [at for at, heading in enumerate(headings) if key_of(heading) or _is_corner(heading)]
    for line in sorted(body, reverse=True):
        if not _is_footer(body[line], keys * (len(body) > 1)):
            break
        footer.append(line)
        del body[line]
    if not body:
        raise InputError(f"{cells.source}: there are no rows under the headings of line {first}; add them")
    table = pd.DataFrame(list(body.values()), list(body), dtype=object)
    used = [at for at, heading in enumerate(headings) if heading or any(table[at])]
    headings, table = [headings[at] for at in used], table[used].set_axis(range(len(used)), axis=1)
    if YEAR.fullmatch(headings[0]):
        raise InputError(
            f"{cells.source}, line {first}: there is no row of headings above the values; add one"
        )
    if _is_corner(headings[0]) or (
        not headings[0] and not any(map(key_of, headings))
    ):  # as R writes row names
        labelled = len(table) > 1 and table[0].map(label_of).notna().all()
        down = "age" if spread_over(headings, "year") else "year"
        headings[0] = (
            down if labelled and (down == "age" or table[0].str.fullmatch(r"\d{4}").all()) else headings[0]
        )
    for at, heading in enumerate(headings):
        if heading and heading in headings[:at]:
            raise InputError(f"{cells.source}, line {first}: two columns are headed '{heading}'; rename one")
        if not heading and at:
            line = table.index[table[at] != ""][0]
            raise InputError(
                f"{cells.source}, line {line}: '{table[at][line]}' is in a column with no heading; add one, "
                "or check the row for a decimal comma or a stray separator"
            )
    return table.set_axis(headings, axis=1).drop(columns="", errors="ignore"), first, footer
