"""Guessing from their names, in English or French, what part some spreadsheets play in an assessment."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from yearclass import formats
from yearclass.assessment.stock.layouts.headings import key_of, plain, spread_over
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats import spreadsheets
from yearclass.formats.toml_files import TomlTable
from yearclass.formats.toml_writing import Open
from yearclass.runtime.errors import InputError

_CATCH, _WEIGHT = "catch|capture|prise|landing|debarquement", "weight|poids|masse|waa"
_ROLES = {
    "": rf"(^|[^a-z])(cv|sd|se)($|[^a-z])|length|longueur|taille|fishing|peche|(survey|releve).*({_WEIGHT})",
    "catch weight": rf"({_CATCH}).*({_WEIGHT})|({_WEIGHT}).*({_CATCH})|^(cw|weca)$",
    "weight": rf"{_WEIGHT}|^(sw|west)$",
    "maturity": r"matur|^(mo|mat|matprop)$",
    "natural_mortality": r"mortalit|^(m|nm|natmor)$",
    "fecundity": r"fec[uo]ndit",
    "survey": r"survey|releve|index|indice|cpue",
    "catch": rf"{_CATCH}|total|^(cn|caa|canum|caton)$",
}
"""A table takes the first role whose pattern is in its name. The empty role is for tables to leave out."""
_BOUNDS = {"lower": "lower|low|min|minimum|inferieure?", "upper": "upper|high|max|maximum|superieure?"}


class _Part(NamedTuple):
    """A place in the assessment file that a table may fill, and the entry that would name the table there."""

    section: str
    key: str
    entry: TomlTable


def files_in(folder: Path) -> list[Path]:
    """List a folder's spreadsheets, except hidden ones and those that Excel makes while one is open."""
    files = (path for path in folder.iterdir() if path.suffix.lower() in spreadsheets.SUFFIXES)
    return sorted(path for path in files if not path.name.startswith(("~$", ".")))


def _sources(files: list[Path]) -> Iterator[tuple[str, Path, TomlTable]]:
    """Yield the name of each table, its file, and the keys with which an assessment file would name it."""
    for path in files:
        names = formats.workbooks.sheet_names(path) if path.suffix.lower() in spreadsheets.WORKBOOKS else []
        if len(names) < 2:
            yield path.stem, path, {"file": path.name}
        else:
            yield from ((name, path, {"file": path.name, "sheet": name}) for name in names)


def _has(sheet: Sheet, key: str, rows: pd.Series | slice = slice(None)) -> bool:
    """Say whether these `rows` are by year or by age (the `key`), in either the wide or the tidy layout."""
    table = sheet.table[rows]
    return bool(spread_over(table, key)) or any(
        key_of(heading) == key and any(table[heading]) for heading in table
    )


def _surveys(name: str, source: TomlTable, sheet: Sheet) -> Iterator[_Part]:
    """Yield a survey for each name in a column headed "survey", or one survey if there is no such column."""
    column = next((heading for heading in sheet.table if re.fullmatch("surveys?|releves?", heading)), None)
    column = None if column is None or sheet.table[column].map(is_numeric).any() else column
    for survey in sheet.table[column].unique() if column else [name]:
        by_age = _has(sheet, "age", sheet.table[column] == survey if column else slice(None))
        unknown = {"measures": None if by_age else Open(["biomass"]), "time": Open([0.5])}
        yield _Part("surveys", survey, source | {"where": {column: survey} if column else None} | unknown)


def _parts(name: str, path: Path, source: TomlTable) -> list[_Part]:
    """List the parts that a table may play in the assessment."""
    role = next((role for role, words in _ROLES.items() if re.search(words, plain(name))), None)
    if role not in ("survey", "catch", "catch weight"):
        return [_Part("stock", role, source)] if role else []
    try:
        sheet = Sheet(spreadsheets.read_cells(path, source.get("sheet")))
    except InputError:  # `yearclass check` will say why it can't be read
        unread = {
            "survey": _Part("surveys", name, source | {"time": Open([0.5])}),
            "catch": _Part("fleet", "numbers", source),
        }
        return [unread.get(role, _Part("fleet", "weight", source))]
    if role == "survey":
        return list(_surveys(name, source, sheet)) if _has(sheet, "year") else []
    if _has(sheet, "age"):
        return [_Part("fleet", "numbers" if role == "catch" else "weight", source)]
    sides = [
        (key, heading)
        for key, words in _BOUNDS.items()
        for heading in sheet.table
        if re.fullmatch(words, heading)
    ]
    return [_Part("fleet", key, source | {"column": heading}) for key, heading in sides] or [
        _Part("fleet", "total", source)
    ]


def guessed(files: list[Path]) -> tuple[TomlTable, list[str]]:
    """Return the tables of an assessment file, and the names of the spreadsheets that have no place in it.

    Where several spreadsheets could play one part, the choice is left open.
    """
    candidates, unused = dict[tuple[str, str], list[TomlTable]](), []
    for name, path, source in _sources(files):
        if not (parts := _parts(name, path, source)):
            unused.append(name)
        for section, key, entry in parts:
            clash = section == "surveys" and (section, key) in candidates
            candidates.setdefault((section, f"{key}, {name}" if clash else key), []).append(entry)
    if not candidates:
        raise InputError(
            f"{files[0].parent}: none of {', '.join(unused)} has a name that says what it holds; use names "
            "such as catch, weight, maturity and survey"
        )
    needed = {"natural_mortality": 0.2, "maturity": "maturity.csv", "weight": "weight.csv"}
    stock: TomlTable = {"name": files[0].resolve().parent.name if files[1:] else files[0].stem}
    stock |= {key: Open([example]) for key, example in needed.items()}
    stock |= {"f_before_spawning": 0, "m_before_spawning": 0, "plus_group": True}
    stock["units"] = {"biomass": "t", "numbers": "thousands", "weight": "kg"}
    tables: TomlTable = {"stock": stock, "fleet": {"numbers": Open(["catch.csv"])}, "surveys": {}}
    for (section, key), entries in candidates.items():
        tables[section][key] = Open(entries) if entries[1:] else entries[0]
    fleets, model = {"fishery": tables["fleet"]}, {"recruitment": "beverton_holt"}
    return {"stock": stock, "fleets": fleets, "surveys": tables["surveys"], "model": model}, unused
