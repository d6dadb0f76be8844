"""Reading a file that has a row for each record under named columns, such as tags or correlations."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from yearclass.assessment.stock.layouts.cells import NUMBER, Cells, from_rows
from yearclass.formats import spreadsheets
from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError, suggest


def _cells(path: Path, sheet: str | None) -> Cells:
    """A file that is not named as a spreadsheet has its cells between white space, as R writes them."""
    if sheet or path.suffix.lower() in spreadsheets.SUFFIXES:
        return spreadsheets.read_cells(path, sheet)
    lines = enumerate(read_text(path).split("\n"), 1)
    return from_rows(str(path), ((at, [word.strip('"') for word in line.split()]) for at, line in lines), " ")


def _is_same(cell: str, wanted: str | float) -> bool:
    return (
        cell == wanted if isinstance(wanted, str) else bool(NUMBER.fullmatch(cell)) and float(cell) == wanted
    )


def read(
    path: Path,
    sheet: str | None,
    where: Mapping[str, str | float],
    decimal: str | None,
    headings: Collection[str],
    fewest: int | None = None,
) -> pd.DataFrame:
    """Read the columns with these `headings` as text, indexed by line. `where` picks rows by their cells.

    The table starts at the first row that has all of the headings, or the `fewest` that will do. A heading
    may have capitals, and spaces in place of underscores.
    """
    cells, wanted = _cells(path, sheet), (*headings, *where)

    def named(row: list[str]) -> list[str]:
        return [cell if cell in wanted else cell.lower().replace(" ", "_") for cell in row]

    enough = (
        line
        for line, row in cells.rows.items()
        if len(set(named(row)) & set(headings)) >= (fewest or len(headings))
    )
    if (start := next(enough, None)) is None:
        raise InputError(
            f"{cells.source}: no row has the headings {', '.join(headings)}; add them above the values"
        )
    names, rows = named(cells.rows[start]), {line: row for line, row in cells.rows.items() if line > start}
    if cells.separator == " ":
        numbered = not names[-1] and all(row[-1] for row in rows.values())  # R's row names have no heading
        names = ["", *names[:-1]] if numbered else names
        for line in (
            line
            for line, row in rows.items()
            if not numbered and list(map(bool, row)) != list(map(bool, names))
        ):
            raise InputError(
                f"{cells.source}, line {line}: it does not have one value for each heading; correct it"
            )
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), names, dtype=object)
    if decimal == "," or (decimal is None and cells.separator == ";"):
        table = table.map(lambda cell: re.sub(r"^([+-]?\d*),(\d+([eE][+-]?\d+)?)$", r"\1.\2", cell))
    for column, value in where.items():
        if names.count(column) != 1:
            raise InputError(f"{cells.source}: where needs one column '{column}'; {suggest(column, names)}")
        table = table[[_is_same(cell, value) for cell in table[column]]]
    if table.empty:
        raise InputError(
            f"{cells.source}: there are no rows"
            + " that match where" * bool(where)
            + "; add some, or leave it out"
        )
    table = table.loc[:, table.columns.isin(headings)]
    table.attrs = {"source": cells.source, "notes": []}
    return table
