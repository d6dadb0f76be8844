"""Writing a commented assessment file for a SAM folder or some spreadsheets, for the user to edit."""

import os
from pathlib import Path

from yearclass.assessment.model_kinds import design
from yearclass.formats import sam_folder, sheet_roles, spreadsheets, toml_writing
from yearclass.formats.assessment_file import moved
from yearclass.formats.folders.recognition import layout_of
from yearclass.formats.inputs import read_assessment
from yearclass.formats.text import in_any_case
from yearclass.formats.toml_files import TomlTable
from yearclass.runtime.errors import InputError, within
from yearclass.storage import outputs

_COMMENTS = {
    "plus_group": "the oldest age includes all older fish",
    "f_before_spawning": "share of the year's F before spawning",
    "natural_mortality": "M: a number, a list by age, or a table",
    "units": "labels only: numbers x weight must be in the unit of biomass, as must any total catch",
    "time": "when it takes place, as a fraction of the year",
    "total": "catch in weight; of the catch at age, only the proportions then count",
    "fill_weight": "a missing weight is that of the year before",
    "first_age": "a survey starts younger than the catch",
    "measures": "ssb, eggs, biomass or numbers",
    "recruitment": "random_walk, constant, ricker or beverton_holt",
    "numbers_sd": "ages that share the SD of process error in numbers",
    "fbar_ages": "ages behind the mean F",
    "fishing": "F is a random walk at each age; or separable",
    "f_states": "ages that share an F; an age in no group is not fished",
    "f_sd": "ages that share the SD of that walk",
    "f_correlation": "none, equal or ar1",
    "catch": "lognormal at age; or total, with compositions",
    "catch_sd": "ages that share an observation SD",
    "catch_scaling": "true catch = reported catch x an estimated factor",
    "catchability": "ages that share a q",
    "power": "ages whose index is q N^power",
    "correlation": "errors are AR between ages; a group shares the step from each of its ages to the next",
}
_IDEAS = """
# To let M vary in time:
# [model.natural_mortality]
# kind = "random_walk"

# To fix or bound a parameter, or give it a prior (yearclass check lists the names):
# [model.parameters.sd_survival]
# prior = { median = 0.1, sd = 0.5 }
"""


def _of_sam(folder: Path) -> tuple[TomlTable, str, list[str]]:
    """Return the tables that describe a SAM folder, a title, and the names of the files that are not used."""
    stock, model = read_assessment(folder)
    with within(folder):
        chosen = design(stock, model).model
    layout = layout_of(folder)
    assert layout
    cfg, tables = layout.origin, layout.tables
    tables.setdefault("model", {}).setdefault("fbar_ages", sam_folder.ranges(chosen.fbar_ages or ()))
    title = f"An assessment with {'the settings of model.cfg' if cfg else 'the default settings of SAM'}."
    return tables, title, sorted(path.name for path in folder.glob("*.dat") if path.name not in stock.inputs)


def write(data: Path, file: Path) -> tuple[int, list[str]]:
    """Write the assessment `file` for a folder or a workbook.

    Returns the number of keys that the user must fill in, and the names of the tables that were left out.
    """
    if not data.is_dir() and not (data.is_file() and data.suffix.lower() in spreadsheets.WORKBOOKS):
        raise InputError(f"{data}: no such folder or .xlsx workbook; give the one that holds the data")
    if file.exists():
        raise InputError(f"{file}: this exists, and would be lost; name a new file with --out")
    folder, sheets = (data, sheet_roles.files_in(data)) if data.is_dir() else (data.parent, [data])
    if not sheets or (data.is_dir() and in_any_case(data / "cn.dat").exists()):
        tables, title, unused = _of_sam(folder)
    else:
        tables, unused = sheet_roles.guessed(sheets)
        title = "Each table's part was guessed from its name. Check them all, and the units."
    if file.parent.resolve() != folder.resolve():
        same_drive = folder.resolve().drive == file.resolve().drive
        way = os.path.relpath(folder.resolve(), file.resolve().parent) if same_drive else folder.resolve()
        tables = moved(tables, Path(way))
    lines = [f"# {title}"] + [f"# Not used: {toml_writing.value(unused)[1:-1]}."] * bool(unused)
    lines += toml_writing.lines(tables, _COMMENTS)
    outputs.write(file.parent, {file.name: outputs.text("\n".join([*lines, _IDEAS]))})
    return sum(line.startswith("# FILL IN") for line in lines), unused
