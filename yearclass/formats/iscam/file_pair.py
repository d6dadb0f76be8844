"""A pair of iSCAM files, as a stock and the table of its model."""

from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd

from yearclass.assessment.stock.stock import Fleet
from yearclass.assessment.stock.survey import Survey
from yearclass.formats.iscam import control_file, data_file
from yearclass.formats.toml_files import TomlTable, digest
from yearclass.runtime.errors import InputError

UNITS = {"biomass": "kt", "numbers": "millions", "weight": "kg"}
"""iSCAM's files state no units. These are the usual ones, and they serve only as labels."""


def only(folder: Path, pattern: str, remedy: str) -> Path:
    """Return the one file that matches `pattern`, in any case. Hidden files and iscam.dat don't count.

    iscam.dat is iSCAM's launcher, and holds no data.
    """
    if (exact := folder / pattern).is_file():
        return exact
    files = sorted(exact.parent.iterdir()) if exact.parent.is_dir() else []
    matching = [
        path
        for path in files
        if path.is_file()
        and fnmatch(path.name.lower(), exact.name.lower())
        and not path.name.lower().startswith((".", "iscam.dat"))
    ]
    if len(matching) != 1:
        names = (
            f"{len(matching)} files, {', '.join(path.name for path in matching)}, match"
            if matching
            else "no file matches"
        )
        raise InputError(f"{exact.parent}: {names} {exact.name}; {remedy}")
    return matching[0]


def translate(dat: Path, ctl: Path | None, gears: Sequence[str] = ()) -> tuple[TomlTable, TomlTable]:
    """Return the arguments of `Stock`, and the model's table. `ctl` defaults to the only control file."""
    data = data_file.read(dat)
    ctl = ctl or only(dat.parent, "*.ctl", "name the control file with --control (in Python, control=)")
    count = len(data.allocations)
    if gears and len(set(gears)) != count:
        raise InputError(f"iscam.gears: {dat.name} has {count} gears; give that many different names")
    names = dict(enumerate(gears or [f"gear{number + 1}" for number in range(count)], 1))
    for gear in data.samples.keys() - data.catches.keys():
        raise InputError(
            f"{dat}: gear {gear} has ages but no catch, which is not implemented; remove that table"
        )
    model, starting_m = control_file.read(ctl, data, names)
    years, blank = list(data.years), pd.DataFrame(index=[], columns=list(data.ages), dtype=float)
    shared = any(data.allocations[gear - 1] for gear in data.catches)
    fleets = {
        names[gear]: Fleet(
            data.samples.get(gear, blank).reindex(years),
            data.weights,
            total=table.catch.reindex(years, fill_value=0.0),
            share=data.allocations[gear - 1] if shared else None,
        )
        for gear, table in sorted(data.catches.items())
    }
    stock = {
        "fleets": fleets,
        "surveys": {
            names[gear]: Survey(table["index"], time=1.0, sd=1 / table.weight)
            for gear, table in data.surveys.items()
        },
        "natural_mortality": starting_m,
        "maturity": data.maturity,
        "weight": data.weights,
        "f_before_spawning": 1.0,
        "m_before_spawning": 1.0,
        "name": dat.stem,
        "units": UNITS,
        "inputs": {path.name: digest(path) for path in (dat, ctl)},
    }
    return stock, model
