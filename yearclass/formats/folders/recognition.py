"""Telling which layout an input has. docs/folders.md describes the layouts, and their order."""

from collections.abc import Iterator
from pathlib import Path

from yearclass.formats import spreadsheets
from yearclass.formats.folders import sam, sheets, vpa
from yearclass.formats.folders.casting import cast
from yearclass.formats.folders.layout import Layout, files_in
from yearclass.formats.folders.roles import CATCH, LANDINGS, Candidate, Role, part_of, role_of
from yearclass.formats.other_programs import refuse_if_known
from yearclass.formats.text import in_any_case
from yearclass.formats.toml_files import is_study, read_toml
from yearclass.runtime.errors import InputError

_DATA_FOLDERS = (
    "data",
    "input",
    "boot/data",
    "bootstrap/data",
    "boot/initial/data",
    "bootstrap/initial/data",
)


def _is_assessment(path: Path) -> bool:
    if path.suffix.lower() != ".toml":
        return False
    try:
        return bool(read_toml(path).keys() & {"stock", "fleets", "iscam", "extends"}) and not is_study(path)
    except InputError:  # passing over a file with a slip in it would lose the user's choices
        return True


def assessment_files(folder: Path) -> list[Path]:
    return list(filter(_is_assessment, files_in(folder)))


def _places(folder: Path) -> Iterator[Path]:
    """Yield a folder, and those inside it in which data are usually kept."""
    yield folder
    for name in _DATA_FOLDERS:
        place = folder
        for part in name.split("/"):
            place = in_any_case(place / part)
        if place.is_dir():
            yield place


def _with_settings(cfg: Path, data: Path | None) -> Layout:
    """Read SAM's settings with the files in `data`, or else with those beside the settings or above them."""
    above = cfg.parent.parent if cfg.parent.name not in ("", "..") else cfg.parent / ".."
    for folder in _places(data) if data else [*_places(cfg.parent), *_places(above)]:
        if layout := sam.read(folder, cfg):
            return layout
    raise InputError(
        f"{data or cfg.parent}: it has none of SAM's data files, such as cn.dat, to go with {cfg.name}; say "
        "where they are with --data (in Python, data=)"
    )


def _finished(layout: Layout, offered: list[Candidate], name: str, fits_totals: bool) -> Layout:
    cast(layout, offered, name, fits_totals)
    used = {layout.folder / candidate.entry["file"] for candidate in offered}
    used |= {layout.folder / label.split(", ")[0] for label in layout.unused}
    for path in layout.leave_out_the_rest(used | {layout.origin or layout.folder}):
        role = role_of(path.stem) if path.suffix.lower() in (".dat", ".txt") else None
        if role and not any(vpa.is_like(candidate.role, role) for candidate in offered):
            cause = f"{layout.origin.name} does not list it" if layout.origin else "its format is not known"
            layout.doubts.append(f"{path.name} is named like the {role}, but was not used: {cause}")
    return layout


def _stock_name(folder: Path) -> str:
    """Name a stock after its folder, or after the one above that if it is only the place of the data."""
    generic = {part for name in _DATA_FOLDERS for part in name.split("/")}
    return next((part for part in reversed(folder.resolve().parts) if part.lower() not in generic), "Stock")


def _suite(index: Path, data: Path | None = None) -> Layout:
    layout = Layout("a VPA suite", data or index.parent, origin=index, roles={index.name: "the index"})
    return _finished(layout, vpa.listed(index, layout), _stock_name(layout.folder), fits_totals=False)


def _has_catch(offered: list[Candidate]) -> bool:
    return any(candidate.role in (CATCH.numbers, LANDINGS.numbers) for candidate in offered)


def _loose_tables(folder: Path, workbook: Path | None = None) -> Layout | None:
    """Read a workbook, or a folder's spreadsheets and Lowestoft files.

    The kind of file that has the catch at age comes first, and the other gives only what that lacks.
    """
    layout, files = Layout("spreadsheets", folder), [workbook] if workbook else files_in(folder)
    offered = sheets.candidates(files, layout)
    is_taf = any(candidate.rank == 0 for candidate in offered)
    has_surveys = _has_catch(offered) and any(candidate.role == Role.SURVEY for candidate in offered)
    others = vpa.unlisted(files, layout, with_surveys=not has_surveys)
    if is_suite := _has_catch(others) and not _has_catch(offered):
        offered, others = others, offered
    taken = {candidate.role for candidate in offered}
    for other in others:
        if other.role in taken or (part_of(other.role) and _has_catch(offered)):
            layout.unused[other.label] = "a file of the catch's own format comes first"
        else:
            offered.append(other)
    if not offered:
        return None
    layout.kind = "a VPA suite" if is_suite else "ICES TAF tables" if is_taf else "spreadsheets"
    name, fits_totals = workbook.stem if workbook else _stock_name(folder), not (is_suite or is_taf)
    return (
        cast(layout, offered, name, fits_totals)
        if workbook
        else _finished(layout, offered, name, fits_totals)
    )


def _in_folder(folder: Path, own_cfg: bool) -> Layout | None:
    files = files_in(folder)
    has_cfg = own_cfg and any(path.name.lower().endswith("model.cfg") for path in files)
    indexes = [] if sam.has_plain_names(folder) else list(filter(vpa.is_index, files))
    if has_cfg and (layout := sam.read(folder)):
        return layout
    if indexes[1:]:
        names = ", ".join(path.name for path in indexes)
        raise InputError(f"{folder}: it has several VPA index files, {names}; give one of them as the input")
    if indexes:
        return _suite(indexes[0])
    try:
        return sam.read(folder, own_cfg=own_cfg) or _loose_tables(folder)
    except sam.IncompleteError:
        if (layout := _loose_tables(folder)) and not layout.left_open:
            return layout
        raise


def _unknown(folder: Path) -> InputError:
    """Say why nothing can be made of a folder."""
    files = files_in(folder)
    for path in files:
        refuse_if_known(path)
    inside = sorted(path.name for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    names = ", ".join([path.name for path in files[:12]] + ["..."] * bool(files[12:]))
    problem = (
        f"none of {names} has a name or a header that says what it holds" if files else "it has no files"
    )
    return InputError(
        f"{folder}: {problem}; use names such as catch.csv, weight.csv, maturity.csv, natmort.csv and "
        "survey.csv, or SAM's, such as cn.dat, in .csv, .xlsx or Lowestoft files"
        + f", or give one of the folders inside it, such as {inside[0] if inside else ''}"
        * bool(inside)
    )


def _of_folder(path: Path, data: Path | None) -> Layout:
    if data and data.resolve() != path.resolve() and (cfg := sam.configuration(path)):
        return _with_settings(cfg, data)
    cfgs = [cfg for name in ("model.cfg", "conf/model.cfg") if (cfg := in_any_case(path / name)).is_file()]
    own_cfg, partial = not data or data.resolve() == path.resolve(), []
    for place in _places(data or path):
        layout = (sam.read(place, cfgs[0]) if cfgs and place != path else None) or _in_folder(place, own_cfg)
        if layout and cfgs and layout.kind != sam.KIND:
            layout.doubts.append(
                f"{cfgs[0].name} was not used: it goes only with SAM's data files, such as cn.dat"
            )
        if layout and not layout.left_open:
            return layout
        partial += [layout] if layout else []
    if cfg := None if partial else sam.configuration(path):
        return _with_settings(cfg, data)
    if any(file.suffix.lower() == ".ctl" for file in files_in(path)):
        raise InputError(f"{path}: it has a control file, as iSCAM does; give its .dat file as the input")
    if not partial:
        raise _unknown(data or path)
    return min(partial, key=lambda layout: len(layout.left_open))


def layout_of(path: Path, data: Path | None = None) -> Layout | None:
    """Read a folder, or a file that stands for one: a workbook, a VPA index or SAM's settings.

    Any other file gives None. `data` is the folder of the data files, if they lie elsewhere.
    """
    suffix = path.suffix.lower()
    if not path.is_dir() and (suffix == ".toml" or not path.is_file()):
        return None
    if data and not data.is_dir():
        raise InputError(f"{data}: no such folder; give the one that holds the data files")
    if path.is_dir():
        return _of_folder(path, data)
    if suffix == ".cfg":
        return _with_settings(path, data)
    if suffix in spreadsheets.WORKBOOKS:
        if data:
            raise InputError(f"{path}: a workbook holds its own data; leave out --data")
        if layout := _loose_tables(path.parent, path):
            return layout
        raise InputError(
            f"{path}: no sheet has a name that says what it holds; use names such as catch, weight, "
            "maturity, natural mortality and survey"
        )
    return _suite(path, data) if vpa.is_index(path) else None
