"""Guessing from their names, in English or French, what part some spreadsheets play in an assessment."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from yearclass.assessment import cells
from yearclass.assessment.sheets import Sheet, key_of, label_of, plain
from yearclass.om.errors import InputError
from yearclass.toml_writing import Open

_CATCH, _WEIGHT = "catch|capture|prise|landing|debarquement", "weight|poids|waa"
_ROLES = {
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
    found = (path for path in folder.iterdir() if path.suffix.lower() in cells.SUFFIXES)
    return sorted(path for path in found if not path.name.startswith(("~$", ".")))


def _sources(files: list[Path]) -> Iterator[tuple[str, Path, dict[str, Any]]]:
    for path in files:
        names = cells.sheet_names(path) if path.suffix.lower() in cells.WORKBOOKS else []
        if len(names) < 2:
            yield path.stem, path, {"file": path.name}
        else:
            yield from ((name, path, {"file": path.name, "sheet": name}) for name in names)


def _surveys(name: str, source: dict[str, Any], sheet: Sheet) -> dict[str, Any]:
    """One for each name in a column that is headed as surveys' names are."""
    column = next((x for x in sheet.table if re.fullmatch("surveys?|releves?", x)), None)
    column = None if column is None or sheet.table[column].map(label_of).notna().any() else column
    found = {}
    for own in sheet.table[column].unique() if column else [name]:
        rows = sheet.table[sheet.table[column] == own] if column else sheet.table
        by_age = any((key_of(x) == "age" and any(rows[x])) or label_of(x) >= 0 for x in rows)
        found[own] = source | {"where": {column: own} if column else None}
        found[own] |= {"measures": None if by_age else Open("biomass"), "time": Open(0.5)}
    return found


def guessed(files: list[Path]) -> tuple[dict[str, Any], list[str]]:
    """The tables of an assessment file, and the names of the spreadsheets that have no place in it."""
    stock: dict[str, Any] = {"name": files[0].resolve().parent.name if files[1:] else files[0].stem}
    fleet, surveys, unused = dict[str, Any](), dict[str, Any](), []
    for name, path, source in _sources(files):
        role = next((role for role, words in _ROLES.items() if re.search(words, plain(name))), None)
        sheet = Sheet(cells.read_cells(path, source.get("sheet"))) if role in ("survey", "catch") else None
        place, parts = (fleet, {"weight": source}) if role == "catch weight" else (stock, {role: source})
        if sheet and role == "survey":
            place, parts = surveys, _surveys(name, source, sheet)
        elif sheet and any(key_of(x) == "age" or label_of(x) >= 0 for x in sheet.table):
            place, parts = fleet, {"numbers": source}
        elif sheet:
            sides = {key: x for key, words in _BOUNDS.items() for x in sheet.table if re.fullmatch(words, x)}
            place, parts = (
                fleet,
                {key: source | {"column": x} for key, x in sides.items()} or {"total": source},
            )
        if role is None or parts.keys() & place.keys():
            unused.append(name)
        else:
            place |= parts  # type: ignore[arg-type]
    if not fleet and not surveys and len(stock) == 1:
        raise InputError(
            f"{files[0].parent}: none of {', '.join(unused)} has a name that says what it holds; use names "
            "such as catch, weight, maturity and survey"
        )
    needed = {"natural_mortality": 0.2, "maturity": "maturity.csv", "weight": "weight.csv"}
    stock |= {key: Open(example) for key, example in needed.items() if key not in stock}
    stock |= {"f_before_spawning": 0, "m_before_spawning": 0, "plus_group": True}
    stock["units"] = {"biomass": "t", "numbers": "thousands", "weight": "kg"}
    tables = {
        "stock": stock,
        "fleets": {"fishery": {"numbers": Open("catch.csv")} | fleet},
        "surveys": surveys,
    }
    return tables | {"model": {"recruitment": "beverton_holt"}}, unused
