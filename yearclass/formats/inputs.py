"""Reading an assessment from whichever kind of input the user names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from yearclass.assessment.model_options import parse_model
from yearclass.formats import other_programs, toml_writing
from yearclass.formats.assessment_file import Assessment, assemble, extended, from_iscam
from yearclass.formats.data_sources import Folder
from yearclass.formats.folders import fbar, sam
from yearclass.formats.folders.layout import Layout, settled
from yearclass.formats.folders.recognition import assessment_files, layout_of
from yearclass.formats.lowestoft import contents_code
from yearclass.formats.model_file import read_model
from yearclass.formats.text import read_text
from yearclass.formats.toml_files import Toml, digest, merged
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.runtime.settings import format_ranges

_IN_FILE = "in the assessment file that yearclass init writes"
_NAMES_A_KEY = re.compile(r"\b(where|sum|decimal|ages) = |add (column|sheet)|\b(first|last)_year|as total")
"""It matches a remedy that only an assessment file can take."""


def _remarked(assessment: Assessment, notes: list[str], doubts: list[str]) -> Assessment:
    """Add remarks on the whole input to the stock, which gathers them from its tables."""
    attrs = assessment.stock.weight.attrs
    for kind, remarks in (("notes", notes), ("doubts", doubts)):
        attrs[kind] = [*attrs.get(kind, []), *remarks]
    return assessment


def from_layout(layout: Layout, changes: Mapping[str, Toml] | None = None) -> Assessment:
    """Build the stock and the model of a folder, with `changes` laid over its tables."""
    layout, origin = replace(layout, tables=merged(layout.tables, changes or {})), layout.origin
    if layout.problems:
        raise InputError(*layout.problems)
    doubts = layout.doubts + [f"{value.doubt} {_IN_FILE}" for value in layout.assumptions]
    inputs, tables = {origin.name: digest(origin)} if origin else {}, settled(layout.tables)
    try:
        stock, model = assemble(tables, origin or layout.folder, Folder(layout.folder, chosen=True), inputs)
    except InputError as error:
        where = f"; such keys go {_IN_FILE}"
        raise InputError(*(text + where * bool(_NAMES_A_KEY.search(text)) for text in error.args)) from None
    notes = list(layout.notes)
    if unused := [name for name, reason in layout.unused.items() if not reason]:
        notes.append(f"the files were read as {layout.kind}, and {', '.join(unused)} played no part")
    is_open = layout.chooses_fbar and model.kind == "state_space" and not model.fbar_ages
    if is_open and (ages := fbar.by_catch_weight(stock)):
        model = parse_model(tables.get("model", {}) | {"fbar_ages": toml_writing.ranges(ages)}, "model")
        notes.append(f"Fbar is over age{'s' * (len(ages) > 1)} {format_ranges(ages)}, by catch weight")
    return _remarked(Assessment(stock, model), notes, doubts)


def _from_file(
    path: Path, data: Location | None, control: Location | None, changes: Mapping[str, Toml]
) -> Assessment:
    """Read an assessment file, or an iSCAM data file."""
    if path.suffix.lower() != ".toml" and path.is_file():
        other_programs.refuse_if_known(path)
        other_programs.refuse_if_one_table(path)
    if path.suffix.lower() == ".dat":
        if data is not None:
            raise InputError(f"{path}: an iSCAM data file holds its own data; leave out --data")
        read_text(path)
        return from_iscam(
            {"iscam": path.name, **changes}, path, Folder(path.parent, chosen=True), {}, control
        )
    if path.suffix.lower() == ".txt" and contents_code(path) is not None:
        raise InputError(f"{path}: this is one Lowestoft file; give its folder, or its index, as the input")
    seen = dict[Path, Path]()
    table = merged(extended(path, Path(path.name), seen, data is None), changes)
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    inputs = {name.as_posix(): digest(file) for file, name in seen.items()}
    if "iscam" in table:
        return from_iscam(table, path, folder, inputs, control)
    _refuse_control(path, control)
    return assemble(table, path, folder, inputs)


def _refuse_control(path: Path, control: Location | None) -> None:
    if control is not None:
        raise InputError(f"{path}: a control file goes with an iSCAM data file; leave out --control")


def read_and_tell(
    path: Path,
    data: Location | None = None,
    control: Location | None = None,
    changes: Mapping[str, Toml] | None = None,
    tell: Callable[[str], None] | None = None,
) -> Assessment:
    """Do as `read_assessment` does, and first `tell` the role of each file of a folder.

    With no one to tell, roles that were guessed go in a note.
    """
    files = assessment_files(path) if path.is_dir() else []
    if files and not sam.has_plain_names(Path(data or path)):
        if files[1:]:
            names = ", ".join(file.name for file in files)
            raise InputError(
                f"{path}: it has several assessment files, {names}; give one of them as the input"
            )
        note = f"the folder was read through its assessment file, {files[0].name}"
        return _remarked(_from_file(files[0], data, control, changes or {}), [note], [])
    if (layout := layout_of(path, Path(data) if data else None)) is None:
        return _from_file(path, data, control, changes or {})
    _refuse_control(path, control)
    layout.doubts += [
        f"{file.name} was not used, since a folder with SAM's own names is read as SAM would; to use that "
        "file, give it as the input"
        for file in files
    ]
    if tell:
        tell(str(layout))
    elif layout.kind != sam.KIND:
        roles = ", ".join(f"{label} ({role})" for label, role in layout.roles.items())
        layout.notes.insert(0, f"the tables were given these roles: {roles}")
    return from_layout(layout, changes)


def read_with_model(
    path: Path, data: Path | None, control: Path | None, model: Path | None, tell: Callable[[str], None]
) -> Assessment:
    """Do as `read_and_tell` does, with the model of a model file in place of the input's, if one is given."""
    chosen = model and read_model(model)
    assessment = read_and_tell(path, data, control, tell=tell)
    if not chosen:
        return assessment
    tell(f"The model is that of {model}")
    return assessment._replace(model=chosen)


def read_assessment(
    path: Location,
    data: Location | None = None,
    control: Location | None = None,
    changes: Mapping[str, Toml] | None = None,
) -> Assessment:
    """Read the stock and the model of an assessment file, a folder, a workbook, or an iSCAM data file.

    A folder may hold SAM's files, a VPA suite, ICES TAF tables or spreadsheets. Its model.cfg or its VPA
    index may stand for it.

    `data` is the folder of the data files, if they are not beside the assessment file or the model.cfg.
    `control` is iSCAM's control file, if it is not the only .ctl beside the data file. `changes` holds tables
    to lay over the assessment's own, as a file that extends it would.
    """
    return read_and_tell(Path(path), data, control, changes)
