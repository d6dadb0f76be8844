"""Finding the files of a SAM folder, whose names may share a prefix or a suffix, and its model.cfg."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from yearclass.assessment.stock.landings import SPLIT
from yearclass.assessment.stock.tables import check, tidy
from yearclass.formats.folders.layout import Layout, files_in
from yearclass.formats.lowestoft import SURVEYS, IgnoredCodeWarning, contents_code, read_lowestoft
from yearclass.formats.sam import script_files, translation
from yearclass.formats.sam.files import FLEET_FILE, SPLIT_FILES, SamFiles
from yearclass.formats.sam.settings import SamSettings
from yearclass.formats.text import in_any_case
from yearclass.runtime.errors import InputError

KIND = "a SAM folder"
_NEEDED = {
    "cn": "catch at age",
    "cw": "catch weight",
    "sw": "stock weight",
    "mo": "maturity",
    "nm": "natural mortality",
    "survey": "surveys",
}
_OPTIONAL = {"pf": "share of F before spawning", "pm": "share of M before spawning"}
_SPLITS = {"lf": "landed fraction", "lw": "landing weight", "dw": "discard weight"}
_CODES = {"cn": 2, "cw": 3, "sw": 4, "nm": 5, "mo": 6}
_MORE_CATCH = (22, 25)
"""The codes of discards and of the whole catch, which a VPA suite may have beside names like SAM's."""
_PART_OF_FLEET = {"cn": "catch at age", "cw": "catch weight", "pf": _OPTIONAL["pf"], **_SPLITS}
_EXTRAS = {"tag.dat": "tags", "cn_sum.dat": "catch at age of all fleets together", **script_files.ROLES}


class IncompleteError(InputError):
    """Some of SAM's files are lacking, so the folder may yet be of another layout."""


class Naming(NamedTuple):
    """What the names of one stock's files have before and after SAM's own, in lower case."""

    prefix: str = ""
    suffix: str = ".dat"


def _namings(folder: Path) -> dict[Naming, dict[str, Path]]:
    """Return each naming that three or more of the needed files follow, with its files by SAM's names."""
    namings: dict[Naming, dict[str, Path]] = {}
    for path in files_in(folder):
        name = path.name.lower()
        for key in (*_NEEDED, *_OPTIONAL, *_SPLITS) if name.endswith((".dat", ".txt")) else ():
            for match in re.finditer(key, name):
                files = namings.setdefault(Naming(name[: match.start()], name[match.end() :]), {})
                if key not in files or path.name == name:
                    files[key] = path
    return {
        naming: files
        for naming, files in namings.items()
        if len(files.keys() & _NEEDED) >= 3 or (naming == Naming() and "cn" in files)
    }


def _by_fleet(folder: Path, prefix: str) -> dict[str, Path]:
    """Return the files of single fleets by SAM's names, such as cn_A.dat, if any holds a catch."""
    names = {
        path.name[len(prefix) :]: path for path in files_in(folder) if path.name.lower().startswith(prefix)
    }
    matches = [match for name in names if (match := FLEET_FILE.fullmatch(name))]
    labels = {match[2].lower(): match[2] for match in matches if match[1].lower() == "cn"}
    return {
        f"{match[1].lower()}_{labels[match[2].lower()]}.dat": names[match[0]]
        for match in matches
        if match[2].lower() in labels
    }


def _fleet_files(layout: Layout, naming: Naming, has_one_catch: bool) -> dict[str, Path]:
    """Return the files of single fleets that are to be read.

    Beside a cn.dat, they may be just spare copies.
    """
    files = _by_fleet(layout.folder, naming.prefix) if naming.suffix == ".dat" else {}
    catches = [name for name in files if name.startswith("cn")]
    if not (catches and has_one_catch):
        return files
    if layout.origin:
        with suppress(InputError):  # the translation lists every problem of the settings
            if len(SamSettings(layout.origin).words("corFlag")) != 1:
                return files
            return _passed_over(layout, files, f"{layout.origin.name} has one catch fleet")
    if len(catches) > 1 and (
        layout.origin or all(re.fullmatch(r"cn_([A-Za-z]|\d{5})\.dat", name) for name in catches)
    ):
        return files
    return _passed_over(layout, files, "there is no model.cfg whose $corFlag has a value for each fleet")


def _passed_over(layout: Layout, files: dict[str, Path], reason: str) -> dict[str, Path]:
    names = [path.name for path in files.values()]
    layout.unused |= dict.fromkeys(names, "see the warning")
    layout.doubts.append(f"{', '.join(names)} may hold single fleets, but cn.dat alone was read, as {reason}")
    return {}


def has_plain_names(folder: Path) -> bool:
    """Say whether the folder has every file that SAM needs, under SAM's own names."""
    by_fleet = {name[:2] for name in _by_fleet(folder, "")}
    return all(key in by_fleet or in_any_case(folder / f"{key}.dat").is_file() for key in _NEEDED)


def _stock_files(folder: Path, cfg: Path | None) -> tuple[Naming, dict[str, Path]] | None:
    """Return the naming and the files of the folder's one stock, or of the one that `cfg` is named for."""
    namings = _namings(folder)
    if has_plain_names(folder):
        return Naming(), namings[Naming()]
    stocks = {naming: files for naming, files in namings.items() if "cn" in files} or namings
    name = cfg.name.lower() if cfg else ""
    named = [naming for naming in stocks if naming.prefix and name.startswith(naming.prefix)]
    if len(stocks) > 1 and len(named) != 1:
        examples = ", ".join(files.get("cn", min(files.values())).name for files in stocks.values())
        raise InputError(
            f"{folder}: it holds SAM's files for {len(stocks)} stocks, named like {examples}; give each "
            "stock a folder of its own"
        )
    return next(((naming, stocks[naming]) for naming in named or stocks), None)


def configuration(folder: Path, naming: Naming | None = None) -> Path | None:
    """Return the folder's model.cfg, which may be named as the data are, or lie in SAM's usual conf/.

    Any other file that may have been meant as the model.cfg is an error.
    """
    prefix, suffix = naming or Naming()
    named = f"{prefix}model{suffix[: -len('.dat')]}.cfg"
    beside = ["../conf/model.cfg"] if folder.resolve().name.lower() == "data" else []
    for name in (named, "model.cfg", "conf/model.cfg", *beside):
        if (cfg := in_any_case(folder / name)).exists():
            return cfg
    others = [path for path in files_in(folder) if re.search(r"\.cfg$|^model\.cfg", path.name.lower())]
    for other in (*others, *folder.glob("../conf/model.cfg")):
        raise InputError(
            f"{folder}: there is {other}, but no model.cfg here; copy it to that name, or give it as the "
            "input, with --data for this folder"
        )
    return None


def _complete(layout: Layout, naming: Naming, files: dict[str, Path], by_fleet: set[str]) -> dict[str, Path]:
    """Add the files that do not follow the naming, and refuse a folder that still lacks any.

    `by_fleet` holds the kinds of file that single fleets have.
    """
    folder, files = layout.folder, dict(files)
    for key in (*_NEEDED, *_OPTIONAL):
        if key not in files and (plain := in_any_case(folder / f"{key}.dat")).is_file():
            files[key] = plain
    if "survey" not in files:
        tuning = [path for path in files_in(folder) if contents_code(path) == SURVEYS]
        if len(tuning) == 1:
            files["survey"] = tuning[0]
            layout.notes.append(
                f"{tuning[0].name} is taken for the surveys, as the only file in their format"
            )
    start = min(files.values()).name[: len(naming.prefix)]
    prefix = start if start.lower() == naming.prefix else naming.prefix
    problems = [
        f"{folder / f'{prefix}{key}{naming.suffix}'}: no such file, and a SAM folder needs it for the "
        f"{role}; "
        + (
            "catches alone can't tell the size of the stock, so add a survey or another index of abundance"
            if key == "survey"
            else "add it, or name an assessment file"
        )
        for key, role in _NEEDED.items()
        if key not in {*files, *by_fleet}
    ]
    if problems:
        raise (InputError if layout.origin else IncompleteError)(*problems)
    return files


def _extras(naming: Naming, folders: list[Path]) -> dict[str, Path]:
    """Return the other files that change SAM's fit, by their plain names.

    Tags under another name are refused.
    """
    extras: dict[str, Path] = {}
    for path in (path for folder in folders for path in files_in(folder)):
        if (name := path.name.lower().removeprefix(naming.prefix)) in _EXTRAS:
            if extras.setdefault(name, path) != path:
                raise InputError(f"{path}: there is also {extras[name]}; keep one of the two")
        elif re.fullmatch(r"(tag|recap).*\.dat", name):
            raise InputError(
                f"{path}: this may hold tags; to fit them name it tag.dat, and otherwise move it"
            )
    return extras


def _note_scripts(layout: Layout, folders: list[Path]) -> None:
    """Say what a script beside the data may hold. In SAM's usual layout, scripts are in src/ beside data/."""
    above = [layout.folder / "..", layout.folder / ".." / "src"] * (
        layout.folder.resolve().name.lower() == "data"
    )
    paths = [path for folder in (*folders, *above) if folder.is_dir() for path in files_in(folder)]
    if scripts := [path.name for path in paths if path.suffix.lower() in (".r", ".rmd", ".qmd")]:
        layout.notes.append(
            f"{', '.join(scripts[:3])} may set weights, correlations or fixed parameters, which yearclass "
            "can't see "
            "in an R script; the function in the manual's Coming from R (docs/from-r.md) writes them out as "
            "files"
        )


def _without_unsound_splits(layout: Layout, files: dict[str, Path], catch_file: Path) -> dict[str, Path]:
    """Set aside the files of landings and discards if one can't be used, since a fit can do without them."""
    splits = {key: files[key] for key in _SPLITS if key in files}
    others = {key: path for key, path in files.items() if key not in splits}
    if "lf" not in splits:
        layout.unused |= dict.fromkeys((path.name for path in splits.values()), "there is no lf.dat")
        return others
    try:
        for key, path in splits.items():
            with warnings.catch_warnings(action="ignore", category=IgnoredCodeWarning):
                table, catch = (tidy(read_lowestoft(file), file.name) for file in (path, catch_file))
            check(table, _SPLITS[key], SPLIT[SPLIT_FILES[key]])
            if catch.columns[-1] not in table.columns or not table.index.isin(catch.index).any():
                raise InputError(f"{path.name} does not have the years and ages of the catch")
    except InputError as error:
        layout.unused |= dict.fromkeys((path.name for path in splits.values()), "see the warning")
        layout.doubts.append(f"the catch is not split into landings and discards, because {error.args[0]}")
        return others
    return files


def _swapped(files: dict[str, Path]) -> list[str]:
    """Doubt each pair of files whose headers say that each holds what the other is named for."""
    codes = {key: key in files and contents_code(files[key]) for key in _CODES}
    return [
        f"{files[one].name} and {files[other].name}, line 2: by its code, each holds what the other is named "
        f"for; they were read by name, as {_NEEDED[one]} and {_NEEDED[other]}, so check that they "
        "are not swapped"
        for one in _CODES
        for other in _CODES
        if one < other and (codes[one], codes[other]) == (_CODES[other], _CODES[one])
    ]


def read(folder: Path, cfg: Path | None = None, own_cfg: bool = True) -> Layout | None:
    """Read a SAM folder with the settings in `cfg`, or else, with `own_cfg`, in the folder's model.cfg.

    Without settings, SAM's defaults apply to a folder with SAM's own names, and any other gets no model.
    """
    if (stock := _stock_files(folder, cfg)) is None:
        return None
    naming, plain = stock[0], has_plain_names(folder)
    cfg = cfg or (configuration(folder, naming) if own_cfg else None)
    others = [] if plain or cfg else [path for path in files_in(folder) if path not in stock[1].values()]
    if any(contents_code(path) in _MORE_CATCH for path in others):
        return None
    layout = Layout(KIND, folder, origin=cfg, chooses_fbar=not plain and not cfg)
    by_fleet = _fleet_files(layout, naming, "cn" in stock[1])
    files = _complete(layout, *stock, {name[:2] for name in by_fleet})
    files = _without_unsound_splits(layout, files, files.get("cn") or min(by_fleet.values()))
    folders = list(
        dict.fromkeys([folder, cfg.parent if cfg and cfg.parent.resolve() != folder.resolve() else folder])
    )
    extras = _extras(naming, folders)
    if "cn_sum.dat" in extras and not by_fleet:
        layout.unused[extras.pop("cn_sum.dat").name] = "there are no files of single fleets"
    paths = {f"{key}.dat": path for key, path in files.items()} | by_fleet | extras
    names = {name: Path(os.path.relpath(path, folder)).as_posix() for name, path in paths.items()}
    roles = {f"{key}.dat": role for key, role in (_NEEDED | _OPTIONAL | _SPLITS).items()} | _EXTRAS
    roles |= {name: f"{_PART_OF_FLEET[name[:2]]} of fleet {name[3:-4]}" for name in by_fleet}
    data = SamFiles(folder, names)
    if by_fleet and "cn.dat" in names:
        roles["cn.dat"] = "catch at age of all fleets together, for the years that they lack"
        if data.sum_file != "cn.dat" or not data.of_kind("sum"):
            layout.unused[names["cn.dat"]] = "the fleets' own files cover it"
            del roles["cn.dat"]
    layout.roles = {names[name]: role for name, role in roles.items() if name in names}
    layout.tables, plain = data.tables(), plain or bool(extras.keys() & script_files.ROLES.keys())
    if cfg or plain:
        layout.tables, keys = translation.translate(data, cfg)
        layout.notes += keys.settings.notes
        layout.doubts += keys.settings.doubts
    _note_scripts(layout, folders)
    if cfg:
        layout.roles[cfg.name if cfg.parent == folder else str(cfg)] = "the model"
    elif plain:
        layout.notes.append("there is no model.cfg, so SAM's default settings apply")
    else:
        layout.notes.append("there is no model.cfg, so the model is chosen from the data")
    for other in sorted(folder.glob("*/model.cfg")) if not cfg else ():
        layout.notes.append(f"{other.parent.name}/model.cfg was not used; to use it, give it as the input")
    layout.notes += [f"there is no {key}.dat, so that share is 0" for key in _OPTIONAL if key not in files]
    layout.doubts += _swapped(files)
    layout.leave_out_the_rest({*paths.values(), cfg or folder})
    return layout
