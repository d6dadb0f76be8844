"""Tables by year, age or length from a spreadsheet, tidy or wide. docs/files.md describes the layouts."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.cells import Cells, Stored
from yearclass.assessment.text import MISSING, NUMBER
from yearclass.om.errors import InputError, complain, suggest
from yearclass.om.settings import MAX_AGE, MAX_YEARS

_KEYS = {
    "year": r"(year|yr|annee|an)s?",
    "age": r"ages?( ?\(.*\))?",
    "length": r"(length|len|longueur|taille)s?\b.*|(length|longueur)_.*",
}
# An age or a length in a heading, as people, spreadsheets and R write it: 3, 10+, age_3, X3.
_LABEL = re.compile(
    r"(?:(?:age|length|len|longueur|[axl])[ _.]?)?(\d{1,9}(?:[.,]\d+)?)"
    r"(?: ?(?:ans?|yrs?|years?|cm|mm))?(\.| ?\+|[ _]?plus)?"
)
_YEAR = re.compile(r"x?(1[89]|2[01])\d\d")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


def plain(text: object) -> str:
    """Without case and accents."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def key_of(heading: object) -> str | None:
    """ "year", "age" or "length", if it names one of them."""
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, plain(heading))), None)


def label_of(label: object) -> float:
    """The number in a year, an age or a length. NaN if it is none."""
    match = _LABEL.fullmatch(plain(label))
    return float(match[1].replace(",", ".")) if match else np.nan


def plus_age(labels: Iterable[object], source: str) -> dict[str, int]:
    """The attribute of a table whose last age is marked as a plus group."""
    ages = {label_of(x): x for x in labels}
    marked = [x for x in ages.values() if plain(x).endswith(("+", "plus"))]
    if marked and label_of(marked[0]) < max(ages):
        raise InputError(
            f"{source}: the age '{marked[0]}' includes older ones, but there is an age {max(ages):g} too; "
            "use one plus group throughout"
        )
    return {"plus_age": int(max(ages))} if marked else {}


def _numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+\-\u2212]?[.,' ]*\d[\d.,' ]*([eE][+-]?\d+)?", cell))


class Sheet:
    """One table: a row of headings, perhaps under a title, and the rows below it."""

    def __init__(self, cells: Cells, decimal: str | None = None) -> None:
        self.source, self.notes, rows = cells.source, [], dict(cells.rows)
        counts = {line: sum(map(bool, row)) for line, row in rows.items()}
        keyed = [n for n, row in rows.items() if counts[n] > 1 and {"year", "age"} & set(map(key_of, row))]
        first = (
            keyed
            or [n for n, count in counts.items() if count >= max(counts.values()) - 1 and count > 1]
            or [0]
        )[0]
        if not first:
            raise InputError(
                f"{self.source}: no row has two or more cells; separate them with commas, semicolons or tabs"
            )
        for line in sorted(rows, reverse=True):
            if line <= first or counts[line] > 1 or _numeric("".join(rows[line])):
                break
            self.notes.append(f"{Path(self.source).name}, line {line}: the text under the table was not read")
            del rows[line]
        self.heading, headings = first, [plain(cell) for cell in rows[first]]
        body = {line: row for line, row in rows.items() if line > first}
        if not body:
            raise InputError(f"{self.source}: there are no rows under the headings of line {first}; add them")
        table = pd.DataFrame(list(body.values()), list(body), dtype=object)
        if _YEAR.fullmatch(headings[0]):
            raise InputError(
                f"{self.source}, line {first}: there is no row of headings above the values; add one"
            )
        if not headings[0] and "year" not in map(key_of, headings) and table[0].str.fullmatch(r"\d{4}").all():
            headings[0] = "year"  # as R writes row names
        for at, heading in enumerate(headings):
            if heading and heading in headings[:at]:
                raise InputError(
                    f"{self.source}, line {first}: two columns are headed '{heading}'; rename one"
                )
            if not heading and at and len(filled := table.index[table[at] != ""]):
                raise InputError(
                    f"{self.source}, line {filled[0]}: '{table[at][filled[0]]}' is in a column with no "
                    "heading; add one, or check the row for a decimal comma or a stray separator"
                )
        self.table = table.set_axis(headings, axis=1).drop(columns="", errors="ignore")
        self.decimal = decimal or self._decimal_mark(cells.separator)

    def _decimal_mark(self, separator: str | None) -> str | None:
        """From the first number that can be read in only one way. None if there is no such number."""
        seen = set()
        for cell in {cell for cell in self.table.to_numpy().flat if type(cell) is str and _numeric(cell)}:
            marks = re.findall("[.,]", cell)
            if marks and not re.fullmatch(_GROUPED.format(re.escape(marks[-1])), cell):
                seen.add(marks[-1])
            elif len(marks) > 1:
                seen.add("." if marks[0] == "," else ",")
            elif marks == ["."] and separator not in (";", None):
                seen.add(".")
        return "." if "." in seen else "," if seen else None

    def _number(self, cell: str, line: int, heading: str) -> float:
        if cell.casefold() in MISSING:
            return np.nan
        if isinstance(cell, Stored) and np.isfinite(float(cell)):
            return float(cell)
        place, text = f"{self.source}, line {line}, column {heading}", cell.replace("\u2212", "-")
        if self.decimal is None and _numeric(cell) and re.search("[.,]", cell):
            raise InputError(
                f"{place}: '{cell}' could have a decimal mark or a mark between thousands; say which with "
                'decimal = "," or decimal = "."'
            )
        whole, mark, rest = text.partition(self.decimal or ".")
        if re.fullmatch(_GROUPED.format("[ ',.]"), whole):
            whole = re.sub("[ ',.]", "", whole)
        text = whole + "." * bool(mark) + rest
        if not NUMBER.fullmatch(text) or "." in whole or not np.isfinite(float(text)):
            mixed = f", as this file's decimal mark is '{self.decimal}'" * (
                _numeric(cell) and bool(self.decimal)
            )
            raise InputError(
                f"{place}: '{cell[:40]}' is not a number{mixed}; correct it, or write NA if it is missing"
            )
        return float(text)

    def _column(self, name: object) -> str:
        if plain(name) not in self.table:
            raise InputError(
                f"{self.source}: there is no column '{name}'; {suggest(plain(name), self.table)}"
            )
        return plain(name)

    def _label(self, cell: str, line: int, key: str) -> float:
        if np.isnan(value := label_of(cell)) or (
            key != "length" and (value % 1 or re.search(r"[.,]\d{3}$", cell))
        ):
            kind = "number" if key == "length" else "whole number"
            raise InputError(f"{self.source}, line {line}: the {key} '{cell}' is not a {kind}; correct it")
        if value > (most := MAX_AGE if key == "age" else 9999):
            raise InputError(f"{self.source}, line {line}: the {key} '{cell}' is over {most}; correct it")
        return value if key == "length" else int(value)

    def _rows(self, where: Mapping[str, Any]) -> pd.DataFrame:
        table = self.table
        for name, wanted in where.items():
            cells = table[self._column(name)].map(plain)
            same = cells == plain(wanted)
            if not isinstance(wanted, str):
                same |= pd.to_numeric(cells.str.replace(",", "."), errors="coerce") == wanted
            if not same.any():
                raise InputError(
                    f"{self.source}: no row has {name} '{wanted}'; "
                    f"{suggest(plain(wanted), cells.unique()[:20])}"
                )
            if wanted != "" and len(blank := cells.index[cells == ""]):
                raise InputError(
                    f"{self.source}, line {blank[0]}: there is no {name}, so it is unclear if the row is "
                    "meant; fill it in on every row"
                )
            table = table[same]
        return table.drop(columns=[self._column(name) for name in where])

    def _values(self, table: pd.DataFrame, column: Any, keys: dict[str, str]) -> str:
        """The column of values: the one that is named, or else the only one of numbers."""
        if column is not None:
            if self._column(column) not in table:
                raise InputError(f"{self.source}: '{column}' is both the column and in where; remove one")
            return self._column(column)
        others = [name for name in table if name not in keys.values()]
        numeric = [name for name in others if table[name].map(_numeric).any()] or others
        if len(numeric) != 1:
            problem = "several columns hold numbers, so add column" if numeric else "no column holds values"
            raise InputError(f"{self.source}: {problem}; {suggest('', numeric)}")
        return numeric[0]

    def _keys(self, table: pd.DataFrame, column: Any, across: str) -> dict[str, str]:
        """The headings of the year and of `across`, where there are any."""
        keys: dict[str, str] = {}
        for key in ("year", across):
            found = [name for name in table if key_of(name) == key and name != plain(column)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: '{found[0]}' and '{found[1]}' both name the {key}; rename one"
                )
            keys |= dict.fromkeys([key] * len(found), *found)
        return keys

    def read(self, column: Any = None, where: Mapping[str, Any] | None = None, across: str = "age") -> Any:
        """A DataFrame of years by `across`, a Series by one of those two, or a number: whichever it holds."""
        table, notes = self._rows(where or {}), list(self.notes)
        keys = self._keys(table, column, across)
        by_year = "year" not in keys and any(map(_YEAR.fullmatch, table))
        spread = "year" if by_year else across
        wide = [] if column is not None or spread in keys else list(filter(_LABEL.fullmatch, table))
        others = [x for x in table if x not in (*wide, *keys.values())]
        if wide and (odd := [x for x in others if table[x].map(_numeric).any()]):
            for name in filter(re.compile(r"\d").search, odd):
                raise InputError(
                    f"{self.source}, line {self.heading}: the heading '{name}' is no {spread}, though it has "
                    f"a number in it; write just the {spread}, or remove the column"
                )
            notes.append(
                f"{Path(self.source).name}: the columns {', '.join(odd)} are no {spread}s, and were not read"
            )
        names = wide or [self._values(table, column, keys)]
        axes = {
            key: [self._label(x, line, key) for line, x in table[name].items()] for key, name in keys.items()
        }
        first = self._first_rows(
            table, list(zip(*axes.values(), strict=True)) or [()] * len(table), keys, names
        )
        values = np.array(
            [[self._number(x, line, name) for line, x in table[name].items()] for name in names]
        ).T
        if not keys and not wide:
            return float(values[0, 0])
        for key, labels in axes.items():
            if len(set(labels)) > MAX_YEARS:
                raise InputError(
                    f"{self.source}: it has over {MAX_YEARS} {key}s; check the column {keys[key]}"
                )
        result: Any = pd.DataFrame(values, columns=names)[first]
        if keys:
            result = result.set_index([pd.Index(labels, name=key)[first] for key, labels in axes.items()])
        if wide:
            result.columns = pd.Index([self._label(x, self.heading, spread) for x in wide], name=spread)
            result = result.iloc[0] if not keys else result.T if by_year else result
        else:
            result = result[names[0]].unstack() if len(keys) > 1 else result[names[0]]
        result = result.sort_index()
        ages = table[keys["age"]].unique() if "age" in keys else wide * (spread == "age")
        result.attrs = {"source": self.source, "notes": notes, **plus_age(ages, self.source)}
        return result

    def _first_rows(self, table: pd.DataFrame, labels: list[Any], keys: Any, names: list[str]) -> np.ndarray:
        """Which rows are the first with their labels. Any other is a problem."""
        first: dict[Any, int] = {}
        for line, label in zip(table.index, labels, strict=True):
            first.setdefault(label, line)
        repeats = [(line, own) for line, own in zip(table.index, labels, strict=True) if first[own] != line]
        for line, label in repeats[:1]:
            other = first[label]
            words = [
                x
                for x in table
                if x not in names and table[x][line] != table[x][other] and not _numeric(table[x][line])
            ]
            remedy = (
                f'choose with where = {{ {words[0]} = "{table[words[0]][other]}" }}' if words else "keep one"
            )
            if not keys:
                raise InputError(
                    f"{self.source}: it has several rows, but no column headed year or age; add that heading"
                    + f", or {remedy}" * bool(words)
                )
            place = ", ".join(f"{key} {value:g}" for key, value in zip(keys, label, strict=True))
            more = f" ({len(repeats)} rows repeat another)" * (len(repeats) > 1)
            complain(f"{self.source}, lines {other} and {line}: both are for {place}{more}; {remedy}")
        return table.index.isin(list(first.values()))
