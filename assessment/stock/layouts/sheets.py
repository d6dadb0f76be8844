"""Tables by year, age or length from a spreadsheet, tidy or wide. docs/files.md describes the layouts."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts import headings, numerals, rows, subtotals
from yearclass.assessment.stock.layouts.cells import Cells
from yearclass.assessment.stock.layouts.headings import key_of, label_of, plain, plus_age, spread_over
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.assessment.stock.layouts.outline import table_in
from yearclass.assessment.stock.layouts.remarks import Remarks, remark_on_cells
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

    def __init__(self, cells: Cells, decimal: str | None = None, in_python: bool = False) -> None:
        """`in_python` says that the cells are a DataFrame's, which can't take the options of a file."""
        self.in_python = in_python
        self.source, self.separator, self.decimal = cells.source, cells.separator, decimal
        self.table, self.heading, self._outline_notes = table_in(cells)

    def _decimal_mark(self, names: Sequence[str]) -> str | None:
        column_cells, all_cells = list(self.table[list(names)].to_numpy().flat), self.table.to_numpy().flat
        return self.decimal or numerals.decimal_mark(column_cells, all_cells, self.separator)

    def _numbers(self, table: pd.DataFrame) -> np.ndarray:
        """Read the cells as numbers. A bad one is reported and takes the median, so that checks go on."""
        decimal = self._decimal_mark(list(table))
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

    def _without_subtotals(
        self,
        table: pd.DataFrame,
        keys: dict[str, str],
        names: list[str],
        ages: dict[str, str],
        said: Remarks,
    ) -> pd.DataFrame:
        """Drop the rows or columns that add up several ages, and doubt those that don't agree with them.

        `names` are the columns of values. If they are ages, `ages` gives the age in each.
        """
        dropped: list[str] = []
        wrong: list[int] = []

        def disagree(cells: pd.DataFrame) -> np.ndarray:
            """Compare the first column with the others."""
            values = np.full(cells.shape, np.nan)
            for place, cell in np.ndenumerate(cells.to_numpy()):
                with suppress(ValueError):
                    values[place] = numerals.number(cell, decimal)
            return subtotals.disagree(values[:, 0], values[:, 1:])

        decimal = self._decimal_mark(names)
        if ages:
            for name, parts in subtotals.among([*ages, *table.columns.difference([*ages])], ages).items():
                if name in ages or re.search(r"\d", name):  # a plain total is like any other spare column
                    dropped.append(name)
                    wrong += list(table.index[disagree(table[[name, *parts]])])
            table = table.drop(columns=dropped)
        elif "age" in keys and not table[keys["age"]].str.isdecimal().all():
            groups = table.groupby(keys["year"]) if "year" in keys else [(None, table)]
            for _, group in groups:
                labels = group[keys["age"]]
                for label, parts in subtotals.among(labels).items():
                    lines = [*group.index[labels == label], *group.index[labels.isin(parts)]]
                    if labels.is_unique and disagree(group.loc[lines, names].T).any():
                        wrong.append(lines[0])
                    dropped.append(label)
                    table = table.drop(index=group.index[labels == label])
        if listed := ", ".join(dict.fromkeys(dropped)):
            said.note(f"the subtotal {listed} repeats other ages, and was not read")
        if wrong:
            said.doubt(
                f"line {format_ranges(set(wrong))}: the subtotal {listed} is not the sum of its ages; check "
                "those values for a slip, and that no age is left out of the table"
            )
        return table

    def _wide(
        self, table: pd.DataFrame, column: str | int | None, spread: str, said: Remarks
    ) -> dict[str, str]:
        """Return the headings that are years, ages or lengths, with the label in each.

        Among several sets of headings, such as NAge1, NAge2 and WAge1, WAge2, `column` names one by its stem.
        """
        sets = headings.named_ages(table) if spread == "age" else {}
        if column is not None:
            ages = {} if plain(column) in table else sets.get(plain(column).rstrip("_. "), {})
        else:
            wide = spread_over(table, spread)
            if not wide or not np.isnan(label_of(wide[0])):
                return {name: name for name in wide}
            if len(sets) > 1:
                raise InputError(
                    f"{self.source}: it has several sets of ages, so add column; {suggest('', sets)}"
                )
            (ages,) = sets.values()
        if ages:
            said.note(f"headings such as {next(iter(ages))} are read as ages")
        return ages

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
            matching = [name for name in matching if headings.usual_key_of(name)] or [
                name  # under a less usual heading, the cells must bear it out
                for name in matching
                if table[name].map(headings.is_year).any() or table[name].map(label_of).nunique() > 1
            ]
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
        where: rows.Where | None = None,
        across: str = "age",
        sum_over: Sequence[str] | None = None,
    ) -> Values:
        """Read a DataFrame of years by `across`, a Series by one of the two, or a number, whichever is there.

        `column` names the column of values, `where` picks rows by their cells, and `across` is "age" or
        "length". Rows that differ only in the columns `sum_over` are added up. It is None for values that
        can't be added, such as mean weights.
        """
        where = {self._column(name): wanted for name, wanted in (where or {}).items()}
        table, said = rows.picked(self.table, where, self.source), Remarks(self.source)
        said.note(*self._outline_notes)
        said.doubt(*rows.near_misses(self.table, where))
        parts = table[[]]
        for name in map(self._column, dict.fromkeys(map(plain, sum_over or ()))):
            if name not in table or name == plain(column) or key_of(name) in ("year", across):
                raise InputError(
                    f"{self.source}: sum can't name '{name}'; name the column that tells apart the rows of "
                    "one year, and is not in where"
                )
            parts, table = parts.join(table[name]), table.drop(columns=name)
        keys = self._keys(table, column, across)
        for key, name in list(keys.items()):
            # The column is no key if it is blank, or if its heading only labels the others: Age, 1, 2, 3.
            if not any(table[name]) or (len(table) == 1 and spread_over(table, key)):
                table = table.drop(columns=keys.pop(key))
        by_year = "year" not in keys and bool(spread_over(table, "year"))
        spread = "year" if by_year else across
        wide = {} if spread in keys else self._wide(table, column, spread, said)
        names = list(wide) or [self._value_column(table, column, keys)]
        table = self._without_subtotals(table, keys, names, wide if spread == "age" else {}, said)
        wide = {name: label for name, label in wide.items() if name in table}
        names, parts = [name for name in names if name in table], parts.loc[table.index]
        others = [name for name in table if name not in (*names, *keys.values())]
        if wide and column is None:
            self._check_spare_columns(table[others], spread, said)
        axes = {
            key: [self._label(cell, line, key) for line, cell in table[name].items()]
            for key, name in keys.items()
        }
        labels = list(zip(*axes.values(), strict=True)) or [()] * len(table)
        first = self._first_rows(table[others], parts, labels, keys, can_add=sum_over is not None)
        values = self._numbers(table[names])
        remark_on_cells(table[names], said, decimal_given=bool(self.decimal))
        said.note(*headings.notes_on_years(table[keys["year"]] if "year" in keys else wide))
        if sum_over:
            values = rows.added(values, labels, parts, said)
        if not keys and not wide:
            return float(values[0, 0])
        for key, axis in axes.items():
            if len(set(axis)) > MAX_YEARS:
                raise InputError(
                    f"{self.source}: it has over {MAX_YEARS} {key}s; check the column {keys[key]}"
                )
        result = pd.DataFrame(values, columns=names)[first]
        if keys:
            result = result.set_index([pd.Index(axis, name=key)[first] for key, axis in axes.items()])
        if wide:
            across_labels = [self._label(label, self.heading, spread) for label in wide.values()]
            result.columns = pd.Index(across_labels, name=spread)
            result = result.iloc[0] if not keys else result.T if by_year else result
        else:
            result = result[names[0]].unstack() if len(keys) > 1 else result[names[0]]
        result = result.sort_index() if result.ndim == 1 else result.sort_index().sort_index(axis=1)
        ages = table[keys["age"]].unique() if "age" in keys else [*wide.values()] * (spread == "age")
        result.attrs = {"source": self.source, "notes": said.notes, **plus_age(ages, self.source)}
        if said.doubts:
            result.attrs["doubts"] = said.doubts
        return result

    def _check_spare_columns(self, spare: pd.DataFrame, spread: str, said: Remarks) -> None:
        """Note the columns of numbers that a wide table has besides its own, or refuse a garbled heading."""
        odd = [name for name in spare if spare[name].map(is_numeric).any()]
        for name in filter(re.compile(r"\d|plus|\+").search, odd):
            raise InputError(
                f"{self.source}, line {self.heading}: the heading '{name}' is no {spread}, though it looks "
                f"like one; write just the {spread}, or remove the column"
            )
        if odd:
            said.note(f"the columns {', '.join(odd)} are no {spread}s, and were not read")

    def _first_rows(
        self,
        spare: pd.DataFrame,
        parts: pd.DataFrame,
        labels: list[tuple[float, ...]],
        keys: dict[str, str],
        can_add: bool,
    ) -> np.ndarray:
        """Mark the first row for each year and age, and complain of rows that repeat one.

        Rows that differ in `parts` are to be added, so they are no repeats. `spare` holds the unused columns.
        """
        full = [(*label, *parts.loc[line]) for line, label in zip(spare.index, labels, strict=True)]
        repeated = pd.Series(full, spare.index, dtype=object).duplicated()
        for line in spare.index[repeated][:1]:
            at = spare.index.get_loc(line)
            other = spare.index[full.index(full[at])]
            names = rows.telling_apart(spare, full)
            remedy = "keep one"
            if any(spare[name][line] != spare[name][other] for name in names):
                remedy = rows.remedy_for_repeats(parts.join(spare).loc[other], [*parts, *names], can_add)
                if self.in_python:
                    remedy = (
                        remedy.partition(", so ")[0] + ", so keep the rows of one, or add them up by year"
                    )
            if not keys:
                raise InputError(
                    f"{self.source}: it has several rows, but no column headed year or age; add that heading"
                    + f". Or else, {remedy}" * (remedy != "keep one")
                )
            place = ", ".join(f"{key} {value:g}" for key, value in zip(keys, labels[at], strict=True))
            more = f" ({repeated.sum()} rows repeat another)" * int(repeated.sum() > 1)
            complain(f"{self.source}, lines {other} and {line}: both are for {place}{more}; {remedy}")
        return ~pd.Series(labels, dtype=object).duplicated().to_numpy()
