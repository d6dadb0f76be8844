"""Guessing from their names, in English or French, what part some spreadsheets play in an assessment."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from yearclass.assessment.stock.layouts.headings import key_of, plain, spread_over
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.assessment.stock.layouts.sheets import Sheet
from yearclass.formats import spreadsheets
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
_BOUNDS = {"lower": "lower|low|min|minimum|inferieure?", "upper": "upper|high|max|maximum|superieure?"}


def files_in(folder: Path) -> list[Path]:
    """Without the hidden ones, and those that Excel makes while a workbook is open."""
    found = (path for path in folder.iterdir() if path.suffix.lower() in spreadsheets.SUFFIXES)
    return sorted(path for path in found if not path.name.startswith(("~$", ".")))


def _sources(files: list[Path]) -> Iterator[tuple[str, Path, dict[str, Any]]]:
    for path in files:
        names = spreadsheets.sheet_names(path) if path.suffix.lower() in spreadsheets.WORKBOOKS else []
        if len(names) < 2:
            yield path.stem, path, {"file": path.name}
        else:
            yield from ((name, path, {"file": path.name, "sheet": name}) for name in names)


def _has(sheet: Sheet, key: str, rows: Any = slice(None)) -> bool:
    table = sheet.table[rows]
    return bool(spread_over(table, key)) or any(key_of(x) == key and any(table[x]) for x in table)


def _surveys(name: str, source: dict[str, Any], sheet: Sheet) -> Iterator[tuple[Any, ...]]:
    """One for each name in a column that is headed as surveys' names are."""
    column = next((x for x in sheet.table if re.fullmatch("surveys?|releves?", x)), None)
    column = None if column is None or sheet.table[column].map(is_numeric).any() else column
    for own in sheet.table[column].unique() if column else [name]:
        by_age = _has(sheet, "age", sheet.table[column] == own if column else slice(None))
        unknown = {"measures": None if by_age else Open(["biomass"]), "time": Open([0.5])}
        yield "surveys", own, source | {"where": {column: own} if column else None} | unknown


def _parts(name: str, path: Path, source: dict[str, Any]) -> list[tuple[Any, ...]]:
    """The section, key and value of each thing that a table may be."""
    role = next((role for role, words in _ROLES.items() if re.search(words, plain(name))), None)
    if role not in ("survey", "catch", "catch weight"):
        return [("stock", role, source)] if role else []
    try:
        sheet = Sheet(spreadsheets.read_cells(path, source.get("sheet")))
    except InputError:  # check will say why
        unread = {
            "survey": ("surveys", name, source | {"time": Open([0.5])}),
            "catch": ("fleet", "numbers", source),
        }
        return [unread.get(role, ("fleet", "weight", source))]
    if role == "survey":
        return list(_surveys(name, source, sheet)) if _has(sheet, "year") else []
    if _has(sheet, "age"):
        return [("fleet", "numbers" if role == "catch" else "weight", source)]
    sides = [(key, x) for key, words in _BOUNDS.items() for x in sheet.table if re.fullmatch(words, x)]
    return [("fleet", key, source | {"column": x}) for key, x in sides] or [("fleet", "total", source)]


def guessed(files: list[Path]) -> tuple[dict[str, Any], list[str]]:
    """The tables of an assessment file, and the names of the spreadsheets that have no place in it.

    Where several could play one part, the choice is left open.
    """
    found, unused = dict[tuple[str, str], list[Any]](), []
    for name, path, source in _sources(files):
        if not (parts := _parts(name, path, source)):
            unused.append(name)
        for section, key, value in parts:
            clash = section == "surveys" and (section, key) in found
            found.setdefault((section, f"{key}, {name}" if clash else key), []).append(value)
    if not found:
        raise InputError(
            f"{files[0].parent}: none of {', '.join(unused)} has a name that says what it holds; use names "
            "such as catch, weight, maturity and survey"
        )
    needed = {"natural_mortality": 0.2, "maturity": "maturity.csv", "weight": "weight.csv"}
    stock: dict[str, Any] = {"name": files[0].resolve().parent.name if files[1:] else files[0].stem}
    stock |= {key: Open([example]) for key, example in needed.items()}
    stock |= {"f_before_spawning": 0, "m_before_spawning": 0, "plus_group": True}
    stock["units"] = {"biomass": "t", "numbers": "thousands", "weight": "kg"}
    tables: dict[str, Any] = {"stock": stock, "fleet": {"numbers": Open(["catch.csv"])}, "surveys": {}}
    for (section, key), values in found.items():
        tables[section][key] = Open(values) if values[1:] else values[0]
    fleets, model = {"fishery": tables["fleet"]}, {"recruitment": "beverton_holt"}
    return {"stock": stock, "fleets": fleets, "surveys": tables["surveys"], "model": model}, unused
