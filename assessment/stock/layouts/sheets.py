"""Tables by year, age or length from a spreadsheet, tidy or wide. docs/files.md describes the layouts."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts import numerals
from yearclass.assessment.stock.layouts.cells import Cells
from yearclass.assessment.stock.layouts.headings import (
    key_of,
    label_of,
    plain,
    plus_age,
    spread_over,
    table_in,
)
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.runtime.errors import InputError, complain, suggest
from yearclass.runtime.settings import MAX_AGE, MAX_YEARS, format_ranges

_UNCERTAINTY = re.compile(r"(^|[\W_])(cv|se|sd|var|variance|ecart|erreur|error)($|[\W_])")
"""It matches the heading of a measure of uncertainty."""
_LISTED = 5
"""The most bad cells of one table that are reported one by one."""

Values: TypeAlias = pd.DataFrame | pd.Series | float
"""What a sheet can hold: a table with two axes, a series with one, or a single number."""


class Sheet:
    """One table: a row of headings, perhaps under a title, and the rows below it."""

    def __init__(self, cells: Cells, decimal: str | None = None) -> None:
        self.source, self.separator, self.decimal = cells.source, cells.separator, decimal
        self.table, self.heading, footer = table_in(cells)
        self.notes = [
            f"{Path(self.source).name}, line {format_ranges(footer)}: what is under the table was not read"
        ] * bool(footer)

    def _numbers(self, table: pd.DataFrame) -> np.ndarray:
        """Read the cells as numbers. A bad one is reported and takes the median, so that checks go on."""
        column_cells, all_cells = list(self.table[table.columns].to_numpy().flat), self.table.to_numpy().flat
        decimal = self.decimal or numerals.decimal_mark(column_cells, all_cells, self.separator)
        values, bad, problems = np.full(table.shape, np.nan), np.zeros(table.shape, bool), []
        for (row, column), cell in np.ndenumerate(table.to_numpy()):
            try:
                values[row, column] = numerals.number(cell, decimal)
            except ValueError as error:
                bad[row, column] = True
                problems.append(
                    f"{self.source}, line {table.index[row]}, column {table.columns[column]}: {error}"
                )
        if problems:
            many = len(problems) > _LISTED
            complain(*[f"{problems[0]} (and {len(problems) - 1:,} more cells)"] if many else problems)
            values[bad] = np.nanmedian(values) if np.isfinite(values).any() else 1.0
        return values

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

    def _rows(self, where: Mapping[str, str | float]) -> pd.DataFrame:
        """Return the rows that `where` picks, without the columns that it picks them by."""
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

    def _value_column(self, table: pd.DataFrame, column: str | int | None, keys: dict[str, str]) -> str:
        """Return the heading of the values: the `column` named, or else the only column of numbers."""
        if column is not None:
            if self._column(column) not in table:
                raise InputError(f"{self.source}: '{column}' is both the column and in where; remove one")
            return self._column(column)
        others = [name for name in table if name not in keys.values()]
        numeric = [
            name for name in others if table[name].str.match(r"[-+\u2212<>~.,]* ?\d|#").any()
        ] or others
        if len(numeric) == 1 and _UNCERTAINTY.search(numeric[0]):  # the values themselves may all be missing
            numeric = others
        if len(numeric) != 1:
            problem = "several columns hold numbers, so add column" if numeric else "no column holds values"
            raise InputError(f"{self.source}: {problem}; {suggest('', numeric)}")
        return numeric[0]

    def _keys(self, table: pd.DataFrame, column: str | int | None, across: str) -> dict[str, str]:
        """Return the headings of the columns that hold the year and `across`, where there are any."""
        keys: dict[str, str] = {}
        for key in ("year", across):
            matching = [name for name in table if key_of(name) == key and name != plain(column)]
            if len(matching) > 1:
                raise InputError(
                    f"{self.source}: '{matching[0]}' and '{matching[1]}' both name the {key}; rename one"
                )
            if matching:
                keys[key] = matching[0]
        return keys

    def read(
        self,
        column: str | int | None = None,
        where: Mapping[str, str | float] | None = None,
        across: str = "age",
    ) -> Values:
        """Read a DataFrame of years by `across`, a Series by one of the two, or a number, whichever is there.

        `column` names the column of values, `where` picks rows by their cells, and `across` is "age" or
        "length".
        """
        table, notes = self._rows(where or {}), list(self.notes)
        keys = self._keys(table, column, across)
        for key, name in list(keys.items()):
            # The column is no key if it is blank, or if its heading only labels the others: Age, 1, 2, 3.
            if not any(table[name]) or (len(table) == 1 and spread_over(table, key)):
                table = table.drop(columns=keys.pop(key))
        by_year = "year" not in keys and bool(spread_over(table, "year"))
        spread = "year" if by_year else across
        wide = [] if column is not None or spread in keys else spread_over(table, spread)
        others = [name for name in table if name not in (*wide, *keys.values())]
        if wide and (odd := [name for name in others if table[name].map(is_numeric).any()]):
            for name in filter(re.compile(r"\d|plus|\+").search, odd):
                raise InputError(
                    f"{self.source}, line {self.heading}: the heading '{name}' is no {spread}, though it "
                    f"looks like one; write just the {spread}, or remove the column"
                )
            notes.append(
                f"{Path(self.source).name}: the columns {', '.join(odd)} are no {spread}s, and were not read"
            )
        names = wide or [self._value_column(table, column, keys)]
        axes = {
            key: [self._label(cell, line, key) for line, cell in table[name].items()]
            for key, name in keys.items()
        }
        first = self._first_rows(
            table, list(zip(*axes.values(), strict=True)) or [()] * len(table), keys, names
        )
        values = self._numbers(table[names])
        if not keys and not wide:
            return float(values[0, 0])
        for key, labels in axes.items():
            if len(set(labels)) > MAX_YEARS:
                raise InputError(
                    f"{self.source}: it has over {MAX_YEARS} {key}s; check the column {keys[key]}"
                )
        result = pd.DataFrame(values, columns=names)[first]
        if keys:
            result = result.set_index([pd.Index(labels, name=key)[first] for key, labels in axes.items()])
        if wide:
            result.columns = pd.Index([self._label(name, self.heading, spread) for name in wide], name=spread)
            result = result.iloc[0] if not keys else result.T if by_year else result
        else:
            result = result[names[0]].unstack() if len(keys) > 1 else result[names[0]]
        result = result.sort_index()
        ages = table[keys["age"]].unique() if "age" in keys else wide * (spread == "age")
        result.attrs = {"source": self.source, "notes": notes, **plus_age(ages, self.source)}
        return result

    def _first_rows(
        self, table: pd.DataFrame, labels: list[tuple[float, ...]], keys: dict[str, str], names: list[str]
    ) -> np.ndarray:
        """Mark the first row for each year and age, and complain of rows that repeat one."""
        first: dict[tuple[float, ...], int] = {}
        for line, label in zip(table.index, labels, strict=True):
            first.setdefault(label, line)
        repeats = [
            (line, label) for line, label in zip(table.index, labels, strict=True) if first[label] != line
        ]
        for line, label in repeats[:1]:
            other = first[label]
            differing = [
                name
                for name in table
                if name not in names
                and table[name][line] != table[name][other]
                and not is_numeric(table[name][line])
            ]
            remedy = (
                f'choose with where = {{ {differing[0]} = "{table[differing[0]][other]}" }}'
                if differing
                else "keep one"
            )
            if not keys:
                raise InputError(
                    f"{self.source}: it has several rows, but no column headed year or age; add that heading"
                    + f", or {remedy}" * bool(differing)
                )
            place = ", ".join(f"{key} {value:g}" for key, value in zip(keys, label, strict=True))
            more = f" ({len(repeats)} rows repeat another)" * (len(repeats) > 1)
            complain(f"{self.source}, lines {other} and {line}: both are for {place}{more}; {remedy}")
        return table.index.isin(list(first.values()))
