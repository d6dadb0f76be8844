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
    """Without case and accents."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def key_of(heading: object) -> str | None:
    """Which of year, age and length it names, if any."""
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, plain(heading))), None)


def label_of(label: object) -> float:
    """The number in a year, an age or a length. NaN if it is none."""
    match = _LABEL.fullmatch(plain(label))
    return float(match[1].replace(",", ".")) if match else np.nan


def spread_over(headings: Iterable[str], key: str) -> list[str]:
    """Those that are years, ages or lengths themselves."""
    found = [x for x in headings if _LABEL.fullmatch(x) and (key == "length" or not x.startswith("l"))]
    return [x for x in found if bool(YEAR.fullmatch(x)) == (key == "year") or key == "length"]


def plus_age(labels: Iterable[object], source: str) -> dict[str, int]:
    """The attribute of a table whose last age is marked as a plus group. R turns 10+ into X10."""
    labels = list(labels)
    marked, last = (
        [x for x in labels if re.search(r"\+$|plus$|^x\d+\.$", plain(x))],
        max(map(label_of, labels), default=0),
    )
    if early := [x for x in marked if label_of(x) < last]:
        raise InputError(
            f"{source}: the age '{early[0]}' includes older ones, but there is an age {last:g} too; "
            "use one plus group throughout"
        )
    return {"plus_age": int(last)} if marked else {}


def _corner(heading: str) -> bool:
    return set(map(key_of, re.split(r"[/\\|]", heading))) == {"year", "age"}


def _first_line(rows: dict[int, list[str]]) -> int | None:
    """The last row above the values that names a year or an age. Or else the first full one."""
    counts, keyed = {line: sum(map(bool, row)) for line, row in rows.items()}, None
    for line, row in rows.items():
        if counts[line] > 1 and any(key_of(x) in ("year", "age") or _corner(x) for x in row):
            keyed = line
        elif keyed and any(map(is_numeric, row)):
            break
    most = max(counts.values())
    return keyed or next((line for line, count in counts.items() if count >= max(most - 1, 2)), None)


def _with_second_row(headings: list[str], below: list[str]) -> list[str] | None:
    """Both rows as one, if the first has Age over a row of ages, or Year over years."""
    pairs = list(zip(headings, map(plain, below), strict=True))
    under = [(above, own) for above, own in pairs if own]
    beside = any(key_of(above) and not own for above, own in pairs)
    if beside and len(under) > 1 and key_of(under[0][0]) and not any(above for above, _ in under[1:]):
        return [own or above for above, own in pairs]
    return None


def _is_footer(row: list[str], keys: list[int]) -> bool:
    """A remark, or a row of sums, which has no year or age."""
    filled = list(filter(None, row))
    if len(filled) == 1:
        return not is_numeric(filled[0]) and not YEAR.match(filled[0])
    return bool(keys and _FOOTER.match(plain(row[keys[0]])))


def table_in(cells: Cells) -> tuple[pd.DataFrame, int, list[int]]:
    """Its text by line and plain heading, the line of the headings, and the last lines that are no data."""
    if (first := _first_line(cells.rows)) is None:
        raise InputError(
            f"{cells.source}: no row has two or more cells; separate them with commas, semicolons or tabs"
        )
    headings, footer = list(map(plain, cells.rows[first])), []
    body = {line: row for line, row in cells.rows.items() if line > first}
    if body and (joined := _with_second_row(headings, body[min(body)])):
        headings, _ = joined, body.pop(min(body))
    keys = [at for at, heading in enumerate(headings) if key_of(heading) or _corner(heading)]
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
    if _corner(headings[0]) or (not headings[0] and not any(map(key_of, headings))):  # as R writes row names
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
