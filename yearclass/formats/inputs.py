"""Reading an assessment from whichever kind of input the user names."""

from collections.abc import Mapping
from pathlib import Path

from yearclass.formats import sam_folder
from yearclass.formats.assessment_file import Assessment, assemble, extended, from_iscam
from yearclass.formats.data_sources import Folder
from yearclass.formats.text import read_text
from yearclass.formats.toml_files import Toml, digest, merged
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location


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
    if path.suffix.lower() == ".dat" and not path.is_dir():
        if data is not None:
            raise InputError(f"{path}: an iSCAM data file holds its own data; leave out --data")
        read_text(path)
        return from_iscam(
            {"iscam": path.name, **changes}, path, Folder(path.parent, chosen=True), {}, control
        )
    table = {} if path.is_dir() else merged(extended(path, Path(path.name), seen, data is None), changes)
    if control is not None and "iscam" not in table:
        raise InputError(f"{path}: a control file goes with an iSCAM data file; leave out --control")
    if path.is_dir():
        folder, cfg = Folder(Path(data or path), chosen=True), sam_folder.configuration(path)
        inputs = {cfg.name: digest(cfg)} if cfg else {}
        assessment = assemble(
            merged(sam_folder.translate(folder.path, cfg), changes), cfg or path, folder, inputs
        )
        assessment.stock.weight.attrs["notes"] += sam_folder.notes(path, cfg, assessment.stock.inputs)
        return assessment
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    inputs = {name.as_posix(): digest(file) for file, name in seen.items()}
    if "iscam" in table:
        return from_iscam(table, path, folder, inputs, control)
    return assemble(table, path, folder, inputs)
