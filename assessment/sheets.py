"""Tables by year, age or length from a spreadsheet, tidy or wide. docs/files.md describes the layouts."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.cells import Cells
from yearclass.assessment.text import NUMBER
from yearclass.om.errors import InputError, suggest

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "--", "\u2013", "\u2014", "."}
_KEYS = {
    "year": r"(year|yr|annee|an)s?",
    "age": r"ages?( ?\(.*\))?",
    "length": r"(length|len|longueur|taille)s?\b.*|(length|longueur)_.*",
}
_LABEL = re.compile(r"(?:(?:age|length|len|longueur|[axl])[ _.]?)?(\d+(?:[.,]\d+)?)(?:\+|\.| ?\+| ?plus)?")
"""An age or a length in a heading, as people, spreadsheets and R write it: 3, 10+, age_3, X3."""
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"


def plain(text: object) -> str:
    """Without case and accents."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def _key(heading: str) -> str | None:
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, heading)), None)


def _numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+\-\u2212]?[\d.,' ]*\d[\d.,' ]*([eE][+-]?\d+)?", cell))


class Sheet:
    """One table: a row of headings, perhaps under a title, and the rows below it."""

    def __init__(self, cells: Cells, decimal: str | None = None) -> None:
        self.source, self.notes, rows = cells.source, [], dict(cells.rows)
        counts = {line: sum(map(bool, row)) for line, row in rows.items()}
        keyed = [
            n for n, row in rows.items() if counts[n] > 1 and {"year", "age"} & {_key(plain(x)) for x in row}
        ]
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
        headings = [plain(cell) for cell in rows[first]]
        body = {line: row for line, row in rows.items() if line > first}
        if not body:
            raise InputError(f"{self.source}: there are no rows under the headings of line {first}; add them")
        table = pd.DataFrame(list(body.values()), list(body), dtype=object)
        if re.fullmatch(r"(1[89]|2[01])\d\d", headings[0]):
            raise InputError(
                f"{self.source}, line {first}: there is no row of headings above the values; add one"
            )
        if not headings[0] and "year" not in map(_key, headings) and table[0].str.fullmatch(r"\d{4}").all():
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

    def _decimal_mark(self, separator: str) -> str | None:
        """From the first number that can be read in only one way. None if there is no such number."""
        seen = set()
        for cell in {cell for cell in self.table.to_numpy().flat if _numeric(cell)}:
            marks = re.findall("[.,]", cell)
            if marks and not re.fullmatch(_GROUPED.format(re.escape(marks[-1])), cell):
                seen.add(marks[-1])
            elif len(marks) > 1:
                seen.add("." if marks[0] == "," else ",")
            elif marks == ["."] and separator != ";":
                seen.add(".")
        return "." if "." in seen else "," if seen else None

    def _number(self, cell: str, line: int, heading: str) -> float:
        if cell.casefold() in _MISSING:
            return np.nan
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
            mixed = f", as this file's decimal mark is '{self.decimal}'" * _numeric(cell)
            raise InputError(
                f"{place}: '{cell}' is not a number{mixed}; correct it, or write NA if it is missing"
            )
        return float(text)

    def _column(self, name: object) -> str:
        if plain(name) not in self.table:
            raise InputError(
                f"{self.source}: there is no column '{name}'; {suggest(plain(name), self.table)}"
            )
        return plain(name)

    def _label(self, cell: str, line: int, key: str) -> float:
        match = _LABEL.fullmatch(plain(cell))
        value = float(match[1].replace(",", ".")) if match else np.nan
        if not match or (key != "length" and (value % 1 or re.search(r"[.,]\d{3}$", cell))):
            kind = "number" if key == "length" else "whole number"
            raise InputError(f"{self.source}, line {line}: the {key} '{cell}' is not a {kind}; correct it")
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

    def read(self, column: Any = None, where: Mapping[str, Any] | None = None, across: str = "age") -> Any:
        """A DataFrame of years by `across`, a Series by one of those two, or a number: whichever it holds."""
        table, keys = self._rows(where or {}), dict[str, str]()
        for heading in table:
            key = _key(heading)
            if (
                key in ("year", across)
                and heading != plain(column)
                and keys.setdefault(key, heading) != heading
            ):
                raise InputError(
                    f"{self.source}: '{keys[key]}' and '{heading}' both name the {key}; rename one"
                )
        keys = {key: keys[key] for key in ("year", across) if key in keys}
        wide = (
            [name for name in table if _LABEL.fullmatch(name)]
            if column is None and across not in keys
            else []
        )
        if wide and (
            odd := [x for x in table if x not in (*wide, *keys.values()) and table[x].map(_numeric).any()]
        ):
            self.notes.append(
                f"{Path(self.source).name}: the columns {', '.join(odd)} are no {across}s, and were not read"
            )
        names = wide or [self._values(table, column, keys)]
        labels = [
            tuple(self._label(row[x], line, key) for key, x in keys.items()) for line, row in table.iterrows()
        ]
        self._unique(table, labels, keys, names)
        values = [[self._number(cell, line, name) for line, cell in table[name].items()] for name in names]
        if not keys and not wide:
            return values[0][0]
        index = pd.MultiIndex.from_tuples(labels, names=list(keys)) if len(keys) > 1 else None
        result: Any = pd.Series(values[0], index).unstack() if index is not None else None
        if result is None:
            index = pd.Index([own[0] for own in labels], name=next(iter(keys))) if keys else None
            result = pd.DataFrame(np.transpose(values), index, names)
            if wide:
                result.columns = pd.Index(
                    [self._label(x, table.index[0] - 1, across) for x in wide], name=across
                )
            result = result[names[0]] if not wide else result if keys else result.iloc[0]
        result = result.sort_index()
        result.attrs = {"source": self.source, "notes": list(dict.fromkeys(self.notes))}
        return result

    def _unique(self, table: pd.DataFrame, labels: list[Any], keys: Any, names: list[str]) -> None:
        first: dict[Any, int] = {}
        for line, label in zip(table.index, labels, strict=True):
            if (other := first.setdefault(label, line)) == line:
                continue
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
            raise InputError(f"{self.source}, lines {other} and {line}: both are for {place}; {remedy}")
