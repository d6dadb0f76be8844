"""Finding a table among a spreadsheet's cells: its headings, its units, and what stands under it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts.cells import FOOTNOTE_MARK, MISSING, Cells
from yearclass.assessment.stock.layouts.headings import (
    YEAR,
    is_corner,
    is_year,
    key_of,
    label_of,
    plain,
    spread_over,
)
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import MAX_AGE, format_ranges

_FOOTER = re.compile(r"(sources?|notes?|totals?|totaux|sum|somme|mean|average|moyenne)\b")
_FOOTNOTE = re.compile(rf"(?:{FOOTNOTE_MARK}|\(\d\)|[a-z\d][).:]?(?= ))[ :=]*[^\W\d]{{2}}")
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|%|[kmc]?[gtm]|(?:x ?)?(?:['\u2019]?000|1[ ,]?000|10\^\d)['\u2019]?s?(?: t)?|yyyy"
    r"|(?:year|yr|an|annee|tonne|ton|gram|thousand|millier|million|number|nombre|unit|unite|proportion)s?"
    r"|[a-z.]+ ?(?:/| per ) ?[a-z]+\d?"
)


class Outline(NamedTuple):
    table: pd.DataFrame
    """Its text, indexed by line number and with `plain` headings."""
    heading_line: int
    notes: list[str]
    """They say what was not read, and each begins with its line."""


def _names_an_axis(heading: str) -> bool:
    return key_of(heading) in ("year", "age") or is_corner(heading)


def _is_units(row: list[str], headings: list[str]) -> bool:
    """Say whether the row under the headings gives their units.

    It does if it has no year or age, and its cells are all known units. Under a year or an age, any words
    will do.
    """
    labels = [cell for cell, heading in zip(row, headings, strict=True) if _names_an_axis(heading)]
    filled = [cell for cell in map(plain, row) if cell not in MISSING]
    if not (filled or labels) or not np.isnan(list(map(label_of, labels))).all():
        return False
    if not labels:
        return all(_UNIT.fullmatch(cell) and not is_numeric(cell) for cell in filled)
    unknown = [cell for cell in filled if not _UNIT.fullmatch(cell)]
    return not any(re.match(r"[-+<>~.,]* ?\d", cell) for cell in unknown) and (
        not unknown or not any(map(is_numeric, filled))
    )


def _heading_line(rows: dict[int, list[str]]) -> int | None:
    """Find the line of the headings.

    It is the last row above the values that names the year or the age. If none does, it is the first full
    row.
    """
    counts, keyed = {line: sum(map(bool, row)) for line, row in rows.items()}, None
    for line, row in rows.items():
        if counts[line] > 1 and any(map(_names_an_axis, row)):
            pairs = zip(rows[keyed] if keyed else [""] * len(row), map(plain, row), strict=True)
            if not all(
                above and (below in MISSING or _UNIT.fullmatch(below)) for above, below in pairs if below
            ):
                keyed = line  # otherwise this is a row of units, such as "years, kg"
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
        is_sentence = re.fullmatch(r"\S+(?: [^\W\d]\S*){3}.*", filled[0])
        return not is_numeric(filled[0]) and bool(is_sentence or not YEAR.match(filled[0]))
    if not keys:
        return False
    if not any(map(is_numeric, filled[1:])) and np.isnan(label_of(row[keys[0]])):  # commas split a remark
        return bool(_FOOTNOTE.match(" ".join(filled)) or " " in filled[0] or _FOOTER.match(plain(filled[0])))
    return bool(_FOOTER.match(plain(row[keys[0]])))


def starts_a_table(cells: Cells) -> bool:
    """Say whether a heading of years or ages stands over some, or a row of ages over a column of years."""
    if (first := _heading_line(cells.rows)) is None:
        return False
    headings = list(map(plain, cells.rows[first]))
    if any(all(map(is_numeric, filter(None, row))) for line, row in cells.rows.items() if line < first):
        return False
    body = [row for line, row in cells.rows.items() if line > first and any(map(is_numeric, row))][:4]
    for at, heading in enumerate(headings):
        labels = [label_of(row[at]) for number, row in enumerate(body) if number or row[at]]
        are_years = all(is_year(f"{label:g}") for label in labels)
        are_ages = all(label <= MAX_AGE for label in labels)
        key = "year" if not at and not heading and spread_over(headings, "age") else key_of(heading)
        holds = {"year": are_years, "age": are_ages}.get(
            key or "", is_corner(heading) and (are_years or are_ages)
        )
        if labels and holds:
            return True
    return False


def table_in(cells: Cells) -> Outline:
    """Find the table among the cells."""
    if (first := _heading_line(cells.rows)) is None:
        raise InputError(
            f"{cells.source}: no row has two or more cells; separate them with commas, semicolons or tabs"
        )
    headings, footer = list(map(plain, cells.rows[first])), []
    body = {line: row for line, row in cells.rows.items() if line > first}
    if body and (joined := _with_second_row(headings, body[min(body)])):
        headings, _ = joined, body.pop(min(body))
    notes = []
    if len(body) > 1 and _is_units(body[line := min(body)], headings):
        units = ", ".join(dict.fromkeys(filter(None, body.pop(line))))
        notes.append(f"line {line}: it is taken for a row of units ({units[:60]}); nothing is converted")
    keys = [at for at, heading in enumerate(headings) if key_of(heading) or is_corner(heading)]
    for line in sorted(body, reverse=True):
        if not _is_footer(body[line], keys * (len(body) > 1)):
            break
        footer.append(line)
        del body[line]
    if footer:
        notes.append(f"line {format_ranges(footer)}: what is under the table was not read")
    if not body:
        raise InputError(f"{cells.source}: there are no rows under the headings of line {first}; add them")
    table = pd.DataFrame(list(body.values()), list(body), dtype=object)
    used = [at for at, heading in enumerate(headings) if heading or any(table[at])]
    headings, table = [headings[at] for at in used], table[used].set_axis(range(len(used)), axis=1)
    if YEAR.fullmatch(headings[0]):
        raise InputError(
            f"{cells.source}, line {first}: there is no row of headings above the values; add one"
        )
    if is_corner(headings[0]) or (
        not headings[0] and not any(map(key_of, headings))
    ):  # as R writes row names
        labelled = len(table) > 1 and table[0].map(label_of).notna().all()
        down = "age" if spread_over(headings, "year") else "year"
        dated = (table[0].str.fullmatch(r"\d{4}") | table[0].map(is_year)).all()
        headings[0] = down if labelled and (down == "age" or dated) else headings[0]
    for at, heading in enumerate(headings):
        if heading and heading in headings[:at]:
            raise InputError(f"{cells.source}, line {first}: two columns are headed '{heading}'; rename one")
        if not heading and at:
            line = table.index[table[at] != ""][0]
            raise InputError(
                f"{cells.source}, line {line}: '{table[at][line]}' is in a column with no heading; add one, "
                "or check the row for a decimal comma or a stray separator"
            )
    return Outline(table.set_axis(headings, axis=1).drop(columns="", errors="ignore"), first, notes)
