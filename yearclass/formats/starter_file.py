"""Writing a commented assessment file for a folder or a workbook, for the user to edit."""

import os
from pathlib import Path

from yearclass.assessment.model_kinds import design
from yearclass.formats import other_programs, toml_writing
from yearclass.formats.assessment_file import assemble, moved
from yearclass.formats.data_sources import Folder
from yearclass.formats.folders import fbar, sam
from yearclass.formats.folders.casting import LACKING_SURVEYS
from yearclass.formats.folders.layout import Layout, settled
from yearclass.formats.folders.recognition import layout_of
from yearclass.formats.inputs import from_layout
from yearclass.formats.toml_files import TomlTable
from yearclass.formats.toml_writing import comment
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
_OPTIONS = """
# What is left unset is chosen from the data. What you set is never changed. For example:
# recruitment = "beverton_holt"  # or random_walk, constant or ricker
# fishing = "by_age"             # F is a random walk at each age; or separable"""
_IDEAS = """
# To let M vary in time:
# [model.natural_mortality]
# kind = "random_walk"

# To fix or bound a parameter, or give it a prior (yearclass check lists the names):
# [model.parameters.sd_survival]
# prior = { median = 0.1, sd = 0.5 }
"""


def _fbar_ages(layout: Layout) -> list[int]:
    """Choose the Fbar ages by catch weight. Spreadsheets that can't be read yet give none."""
    if layout.kind == sam.KIND:
        stock, model = from_layout(layout)
        with within(layout.folder):
            design(stock, model)
        return fbar.by_catch_weight(stock)
    tables = settled(layout.tables)
    tables["surveys"] = {} if layout.tables["surveys"] == LACKING_SURVEYS else tables["surveys"]
    try:
        return fbar.by_catch_weight(assemble(tables, layout.folder, Folder(layout.folder, True), {}).stock)
    except InputError:  # yearclass check will list the problems
        return []


def _tables(layout: Layout, file: Path) -> TomlTable:
    """Return the layout's tables with the Fbar ages, and its files as seen from the assessment `file`."""
    ages, folder = _fbar_ages(layout), layout.folder.resolve()
    model = ({"fbar_ages": toml_writing.ranges(ages)} if ages else {}) | layout.tables.get("model", {})
    tables = layout.tables | {"model": model}
    if file.parent.resolve() == folder:
        return tables
    same_drive = folder.drive == file.resolve().drive
    return moved(tables, Path(os.path.relpath(folder, file.resolve().parent) if same_drive else folder))


def write(data: Path, file: Path) -> Layout:
    """Write the assessment `file` for a folder, or for a file that stands for one, and return its layout."""
    if file.exists():
        raise InputError(f"{file}: this exists, and would be lost; name a new file with --out")
    if (layout := layout_of(data)) is None:
        other_programs.refuse_if_known(data)
        raise InputError(
            f"{data}: no such folder, .xlsx workbook, VPA index or model.cfg; give the one with the data"
        )
    tables = _tables(layout, file)
    lines = [f"# The files were read as {layout.kind}. Check the role of each, and the units."]
    lines += [comment(f"Not used: {toml_writing.value(list(layout.unused))[1:-1]}.")] * bool(layout.unused)
    lines += [comment(f"CHECK: {doubt}") for doubt in layout.doubts]
    lines += toml_writing.lines(tables, _COMMENTS)
    lines += ["", "[model]"] * (not tables["model"]) + [_OPTIONS] * ("model" not in layout.tables)
    outputs.write(file.parent, {file.name: outputs.text("\n".join([*lines, _IDEAS]))})
    return layout
