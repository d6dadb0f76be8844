"""Finding the tables of an assessment among spreadsheets, by the names of files, sheets, columns and rows."""

import re
from collections.abc import Iterator
from contextvars import Context
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from yearclass import formats
from yearclass.assessment.stock.layouts.headings import key_of, spread_over
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats import spreadsheets
from yearclass.formats.folders import roles, survey_guesses
from yearclass.formats.folders.layout import Layout
from yearclass.formats.folders.roles import Candidate, Role, role_of, role_within, words
from yearclass.formats.toml_files import TomlTable
from yearclass.runtime.errors import InputError

_BOUNDS = {
    Role.LOWER: r"lower|low|lo|min|minimum|inferieure?",
    Role.UPPER: r"upper|high|hi|max|maximum|superieure?",
}
_NO_VALUES = rf"x|id|iter|unit|season|step|quarter|area|cohort|effort|{survey_guesses.TIME_HEADINGS}"
"""The headings of columns whose numbers only describe a row."""
_VALUES = r"\b(values?|valeurs?|data|numbers?|nombres?|n$|mean|estimate|biomasse?|ssb|abundance|abondance)\b"
_SURVEY_NAMES = r"(survey|releve|fleet|index|indice|series)s?( name)?|[cq]?name"


class _Table(NamedTuple):
    """A file or a sheet, or some of its rows or one of its columns."""

    name: str
    label: str
    entry: TomlTable
    role: Role | None
    rows: pd.DataFrame | None = None
    is_clear: bool = True
    """Whether a column's own heading says that it holds the values."""


def _tables(files: list[Path], layout: Layout) -> Iterator[tuple[Path, _Table]]:
    for path in files:
        suffix, names = path.suffix.lower(), []
        if suffix in spreadsheets.OTHER_WORKBOOKS:
            layout.unused[path.name] = ""
            layout.doubts.append(f"{path.name} was not read; if it holds data, save it as .xlsx or .csv")
        elif suffix in spreadsheets.WORKBOOKS:
            try:
                names = formats.workbooks.sheet_names(path)
            except InputError as error:
                if not files[1:]:
                    raise
                layout.unused[path.name] = ""
                layout.doubts.append(str(error).replace(str(path), path.name))
                continue
        if names[1:] or (names and not role_of(path.stem) and role_of(names[0])):
            for name in names:
                entry = {"file": path.name, "sheet": name}
                yield path, _Table(name, f"{path.name}, sheet {name}", entry, role_of(name))
        elif suffix in spreadsheets.SUFFIXES or (
            suffix in (".txt", ".dat") and role_of(path.stem) and spreadsheets.has_headings(path)
        ):
            yield path, _Table(path.stem, path.name, {"file": path.name}, role_of(path.stem))


def _has(rows: pd.DataFrame, key: str) -> bool:
    """Say whether these rows are by year or by age (the `key`), in either the wide or the tidy layout."""
    return bool(spread_over(rows, key)) or any(key_of(name) == key and any(rows[name]) for name in rows)


def _by_rows(table: _Table, rows: pd.DataFrame) -> list[_Table]:
    """Divide a long table by its column that names a survey, or a role, on each row."""
    for heading in rows:
        labels = [label for label in rows[heading].unique() if label]
        if key_of(heading) or not labels or any(map(is_numeric, labels)):
            continue
        given = {label: role_within(table.name, label) for label in labels}
        if table.role == Role.SURVEY:
            if not re.fullmatch(_SURVEY_NAMES, words(heading)):
                continue
            given = dict.fromkeys(labels, Role.SURVEY)
        elif len(set(given.values())) < 2 or not any(map(role_of, labels)):
            continue
        return [
            _Table(
                label if role == Role.SURVEY or not table.role else f"{table.name} {label}",
                f"{table.label}, {heading} {label}",
                table.entry | {"where": {heading: label}},
                role,
                rows[rows[heading] == label].drop(columns=heading),
            )
            for label, role in given.items()
        ]
    return [table._replace(rows=rows)]


def _by_columns(table: _Table, rows: pd.DataFrame) -> list[_Table]:
    """Divide a long table that has several columns of numbers among the roles that their headings name."""
    numeric = [name for name in rows if not key_of(name) and rows[name].map(is_numeric).any()]
    if spread_over(rows, "age") or spread_over(rows, "year") or (len(numeric) < 2 and table.role):
        return [table]
    columns = []
    for heading in (name for name in numeric if not re.fullmatch(_NO_VALUES, words(name))):
        text, role = words(heading), role_within(table.name, heading)
        bound = next((side for side, names in _BOUNDS.items() if re.search(rf"\b({names})\b", text)), None)
        if text == "ssb" and table.role == Role.SURVEY:
            role = Role.SURVEY
        elif bound:
            role = bound if roles.part_of(table.role) and not _has(rows, "age") else None
        if role:
            is_clear = bool(bound or role_of(heading) or re.search(_VALUES, text))
            entry = table.entry | {"column": heading}
            columns.append(_Table(heading, f"{table.label}, column {heading}", entry, role, rows, is_clear))
    clear = {column.role for column in columns if column.is_clear}
    columns = [column for column in columns if column.is_clear or column.role not in clear]
    if len(columns) == 1:
        return [columns[0]._replace(name=table.name, is_clear=True)]
    return [column._replace(name=f"{table.name} {column.name}") for column in columns] or [table]


def _values(sheet: Sheet, entry: TomlTable) -> pd.DataFrame | pd.Series | None:
    try:  # a context of its own keeps the problems of a table that may go unused out of those being gathered
        values = Context().run(sheet.read, entry.get("column"), entry.get("where"))
    except InputError:
        return None
    return None if isinstance(values, float) else values


def _constant(path: Path, table: _Table, values: pd.DataFrame | pd.Series | None) -> float | None:
    """Return the value of a rate or a share that is given once, or alike in every year, and not by age."""
    if table.role not in (Role.MORTALITY, Role.F_BEFORE, Role.M_BEFORE):
        return None
    if values is not None:
        is_constant = values.ndim == 1 and values.index.name == "year" and values.nunique() == 1
        return float(values.max()) if is_constant else None
    try:
        rows = spreadsheets.read_cells(path, table.entry.get("sheet")).rows.values()
    except InputError:
        return None
    numbers = [cell for row in rows for cell in row if is_numeric(cell)]
    is_single = len(numbers) == 1 and re.fullmatch(r"0|\d?[.,]\d+", numbers[0])
    return float(numbers[0].replace(",", ".")) if is_single else None


def _survey(table: _Table, values: pd.DataFrame | pd.Series | None, has_fecundity: bool) -> Candidate:
    rows, doubts = table.rows, []
    hints = " ".join([table.name, table.entry.get("sheet") or Path(table.entry["file"]).stem])
    if rows is not None:
        numeric = [name for name in rows if not key_of(name) and rows[name].map(is_numeric).any()]
        hints += f" {table.entry.get('column', numeric[0] if len(numeric) == 1 else '')}"
        if "effort" in rows and rows["effort"].nunique() > 1:
            doubts.append(
                f"{table.label}: its column effort was not read; divide the index by it, unless that is done"
            )
    if not table.is_clear:
        doubts.append(f"{table.label} is taken for a survey of its own; remove the column if it is none")
    by_age = rows is None or _has(rows, "age")
    entry = table.entry | survey_guesses.options(table.label, hints, rows, by_age, has_fecundity)
    return Candidate(table.label, Role.SURVEY, entry, values, table.name, doubts=tuple(doubts))


def _divided(table: _Table, sheet: Sheet) -> list[_Table]:
    """Return the tables in a sheet. One whose name says nothing may still have headings that do."""
    whole = table._replace(rows=sheet.table)
    if not table.role and not _has(sheet.table, "age"):
        return [whole]
    parts = [column for part in _by_rows(table, sheet.table) for column in _by_columns(part, part.rows)]
    return parts if any(part.role for part in parts) else [whole]


def candidates(files: list[Path], layout: Layout) -> list[Candidate]:
    """Return each table of these files that may play a role, and record the others as unused."""
    tables, offered = list(_tables(files, layout)), []
    has_fecundity = any(table.role == Role.FECUNDITY for _, table in tables)
    taf = any(words(table.name) in ("catage", "latage") for _, table in tables)
    for path, whole in tables:
        if reason := roles.reason_to_leave(whole.name):
            layout.unused[whole.label] = reason
            continue
        try:
            sheet = Sheet(spreadsheets.read_cells(path, whole.entry.get("sheet")))
        except InputError:  # reading the assessment will say why, if the table has a role
            sheet = None
        rank = 2 if not whole.role else 0 if taf and words(whole.name) in roles.TAF_NAMES else 1
        for table in _divided(whole, sheet) if sheet else [whole]:
            rows, values = table.rows, _values(sheet, table.entry) if sheet else None
            if not table.role:
                layout.unused[table.label] = ""
                if table.label == whole.label and isinstance(values, pd.DataFrame):
                    layout.doubts.append(
                        f"{table.label} has values by year and age, but its name does not say what they are, "
                        "so it was not used; if it is a survey, start its name with survey"
                    )
            elif table.role != Role.SURVEY:
                role = table.role if rows is None or _has(rows, "age") else roles.by_year_alone(table.role)
                constant = _constant(path, table, values)
                offered.append(
                    Candidate(table.label, role, table.entry, values, rank=rank, constant=constant)
                )
            elif rows is None or _has(rows, "year") or _has(rows, "age"):
                offered.append(_survey(table, values, has_fecundity))
            else:
                layout.unused[table.label] = "it has no years"
    return offered
