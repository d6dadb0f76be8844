"""The files for what SAM's users keep in their R scripts: weights, correlations and fixed parameters."""

import math

import pandas as pd

from yearclass.assessment.stock.records import Records
from yearclass.formats.data_sources import Folder, Source
from yearclass.formats.sam.files import SamFiles
from yearclass.formats.sam.keys import Keys
from yearclass.formats.toml_files import TomlTable
from yearclass.runtime.errors import suggest
from yearclass.runtime.settings import format_ranges

ROLES: dict[str, str] = {
    "weights.csv": "weights of the observations",
    "correlations.csv": "given correlations of the observations",
    "fixed.csv": "parameters that are held fixed",
    "components.csv": "the surveys of spawning components",
}


def _observations(files: SamFiles, name: str, ages: tuple[str, ...], value: str) -> Records:
    """Read a file with a row for each observation, or for each pair, and check that each row matches one."""
    rows = files.records(name, ("fleet", "year", *ages, value), ("fleet", "year", *ages))
    table, kinds = rows.table, ("catch", "survey", "component")
    numbers = [number for number, series in enumerate(files.series, 1) if series.kind in kinds]
    remedy = f"choose from {format_ranges(numbers)}, which count the catch fleets and then the surveys"
    rows.refuse(~table.fleet.isin(numbers), "fleet", remedy)
    for number in numbers:
        series, is_its = files.series[number - 1], table.fleet == number
        for column, allowed in {"year": list(series.table.index), **dict.fromkeys(ages, series.ages)}.items():
            remedy = (
                f"fleet {number}, {series.name}, has {format_ranges(allowed)}, so correct the row or remove "
                "it"
            )
            rows.refuse(is_its & ~table[column].isin(allowed), column, remedy)
    rows.refuse(table.duplicated(["fleet", "year", *ages]), ages[-1], "an earlier row is the same; keep one")
    return rows


def weights(keys: Keys) -> dict[int, TomlTable]:
    """Return the key that names the weights in the table of each fleet that has any, by its number from 1."""
    files, meanings = keys.files, {0: "likelihood_weights", 1: "variance"}
    if "weights.csv" not in files.names:
        return {}
    rows = _observations(files, "weights.csv", ("age",), "weight")
    rows.refuse(
        rows.table.weight <= 0, "weight", "it must be above 0; to leave an observation out, make that NA"
    )
    meaning = keys.settings.choices("fixVarToWeight", meanings, 0, len(files.series))
    return {
        number: {
            meaning[number - 1]: {
                "file": files.names["weights.csv"],
                "column": "weight",
                "where": {"fleet": number} | ({"age": -1} if files.series[number - 1].is_total else {}),
            }
        }
        for number in map(int, rows.table.fleet.unique())
    }


def correlations(files: SamFiles) -> dict[int, TomlTable]:
    """Do as `weights` does, for correlations."""
    if "correlations.csv" not in files.names:
        return {}
    numbers = _observations(files, "correlations.csv", ("age1", "age2"), "correlation").table.fleet.unique()
    return {
        number: {"correlations": {"file": files.names["correlations.csv"], "where": {"fleet": number}}}
        for number in map(int, numbers)
    }


def fixed(keys: Keys) -> dict[str, TomlTable]:
    """Return the controls that hold parameters at their values. All of the settings must have been read."""
    if (file := keys.files.names.get("fixed.csv")) is None:
        return {}
    given = Folder(keys.files.folder, True).records(Source(file=file), ("parameter", "index", "value"))
    rows = Records(given, "fixed parameters", ("index", "value"), ("index",))
    rows.table["parameter"] = table_names = given.parameter
    vectors, controls = dict.fromkeys(vector for vector, _ in keys.counterparts), {}
    rows.refuse(
        rows.table.duplicated(["parameter", "index"]), "index", "an earlier row is the same; keep one"
    )
    for line, index, value in zip(given.index, rows.table["index"], rows.table.value, strict=True):
        vector, is_this = table_names[line], pd.Series(given.index == line)
        rows.refuse(
            is_this & (vector not in vectors), "parameter", f"this model has none; {suggest(vector, vectors)}"
        )
        indices = format_ranges(other for name, other in keys.counterparts if name == vector)
        rows.refuse(is_this & ((vector, index) not in keys.counterparts), "index", f"{vector} has {indices}")
        name, converted = keys.counterparts[vector, index]
        rows.refuse(is_this & (not math.isfinite(converted(value))), "value", "it must lie between -1 and 1")
        controls[name] = {"fixed": converted(value)}
    return controls
