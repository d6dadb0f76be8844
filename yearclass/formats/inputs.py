"""Reading an assessment from whichever kind of input the user names."""

from collections.abc import Mapping
from pathlib import Path

from yearclass.assessment.model_options import parse_model
from yearclass.formats import sam_folder
from yearclass.formats.assessment_file import Assessment, assemble, extended, from_iscam
from yearclass.formats.data_sources import Folder
from yearclass.formats.folders import fbar
from yearclass.formats.folders.layout import Layout, left_open
from yearclass.formats.folders.recognition import layout_of
from yearclass.formats.text import read_text
from yearclass.formats.toml_files import Toml, digest, merged
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.runtime.settings import format_ranges


def from_layout(layout: Layout, changes: Mapping[str, Toml] | None = None) -> Assessment:
    """Build the stock and the model of a folder, with `changes` laid over its tables."""
    tables, origin = merged(layout.tables, changes or {}), layout.origin
    if problems := [f"{layout.folder}: {value.problem}" for value in left_open(tables)]:
        raise InputError(*problems)
    inputs = {origin.name: digest(origin)} if origin else {}
    stock, model = assemble(tables, origin or layout.folder, Folder(layout.folder, chosen=True), inputs)
    notes = list(layout.notes)
    if unused := [name for name, reason in layout.unused.items() if not reason]:
        notes.append(f"the files were read as {layout.kind}, and {', '.join(unused)} played no part")
    is_open = layout.chooses_fbar and model.kind == "state_space" and not model.fbar_ages
    if is_open and (ages := fbar.by_catch_weight(stock)):
        model = parse_model(tables.get("model", {}) | {"fbar_ages": sam_folder.ranges(ages)}, "model")
        notes.append(
            f"Fbar is over ages {format_ranges(ages)}, which make up the middle of the catch in weight"
        )
    for kind, remarks in (("notes", notes), ("doubts", layout.doubts)):
        stock.weight.attrs[kind] = [*stock.weight.attrs.get(kind, []), *remarks]
    return Assessment(stock, model)


def read_assessment(
    path: Location,
    data: Location | None = None,
    control: Location | None = None,
    changes: Mapping[str, Toml] | None = None,
) -> Assessment:
    """Read the stock and the model of an assessment file, a SAM folder, or an iSCAM data file.

    `data` is the folder of the data files, if they are not beside the assessment file or the model.cfg.
    `control` is iSCAM's control file, if it is not the only .ctl beside the data file. `changes` holds tables
    to lay over the assessment's own, as a file that extends it would.
    """
    path, seen, changes = Path(path), dict[Path, Path](), changes or {}
    if layout := layout_of(path, Path(data) if data else None):
        if control is not None:
            raise InputError(f"{path}: a control file goes with an iSCAM data file; leave out --control")
        return from_layout(layout, changes)
    if path.suffix.lower() == ".dat":
        if data is not None:
            raise InputError(f"{path}: an iSCAM data file holds its own data; leave out --data")
        read_text(path)
        return from_iscam(
            {"iscam": path.name, **changes}, path, Folder(path.parent, chosen=True), {}, control
        )
    table = merged(extended(path, Path(path.name), seen, data is None), changes)
    if control is not None and "iscam" not in table:
        raise InputError(f"{path}: a control file goes with an iSCAM data file; leave out --control")
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    inputs = {name.as_posix(): digest(file) for file, name in seen.items()}
    if "iscam" in table:
        return from_iscam(table, path, folder, inputs, control)
    return assemble(table, path, folder, inputs)
