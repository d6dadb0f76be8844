"""Finding the files of a SAM folder, whose names may share a prefix or a suffix, and its model.cfg."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from yearclass.assessment.stock.landings import SPLIT
from yearclass.assessment.stock.tables import check, tidy
from yearclass.formats import sam_folder
from yearclass.formats.folders.layout import Layout, files_in
from yearclass.formats.lowestoft import SURVEYS, IgnoredCodeWarning, contents_code, read_lowestoft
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
_NOT_IMPLEMENTED = {
    r"weights\.csv": "weights of the observations",
    r"correlations\.csv": "given correlations of the observations",
    r"fixed\.csv": "parameters that are held fixed",
    r"components\.csv": "spawning components",
    r"cn_(?!(sum|all)\.)([a-z]|\d{5})\.dat": "the catch of one fleet among several",
}
"""Files that change SAM's fit, by the patterns of their names."""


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


def has_plain_names(folder: Path) -> bool:
    """Say whether the folder has every file that SAM needs, under SAM's own names."""
    return all(in_any_case(folder / f"{key}.dat").is_file() for key in _NEEDED)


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


def _complete(layout: Layout, naming: Naming, files: dict[str, Path]) -> dict[str, Path]:
    """Add the files that do not follow the naming, and refuse a folder that still lacks any."""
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
    fleets = [path.name for path in files_in(folder) if re.match(r"cn_.*\.dat$", path.name.lower())]
    if "cn" not in files and fleets[1:]:
        raise InputError(
            f"{folder}: {', '.join(fleets)} are the catches of several fleets, which SAM's model here does "
            "not take; add their sum as cn.dat, or list them as numbers in an assessment file"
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
        if key not in files
    ]
    if problems:
        raise (InputError if layout.origin else IncompleteError)(*problems)
    return files


def _check_extras(layout: Layout, naming: Naming, folders: set[Path]) -> None:
    """Refuse tagging data, and doubt each other file that would change SAM's fit but not ours."""
    for path in sorted(path for folder in folders for path in files_in(folder)):
        name = path.name.lower().removeprefix(naming.prefix)
        if re.fullmatch(r"(tag|recap).*\.dat", name):
            raise InputError(
                f"{path}: tagging data are not implemented in yearclass; move it to fit without them"
            )
        for pattern, contents in _NOT_IMPLEMENTED.items():
            if re.fullmatch(pattern, name) and path.name not in layout.roles:
                layout.unused[path.name] = "not implemented"
                layout.doubts.append(
                    f"{path.name} was not read: by its name it holds {contents}, which yearclass does not "
                    "take from a SAM folder, so the fit will differ from a SAM run that used it"
                )


def _without_unsound_splits(layout: Layout, files: dict[str, Path]) -> dict[str, Path]:
    """Set aside the files of landings and discards if one can't be used, since a fit can do without them."""
    splits = {key: files[key] for key in _SPLITS if key in files}
    others = {key: path for key, path in files.items() if key not in splits}
    if "lf" not in splits:
        layout.unused |= dict.fromkeys((path.name for path in splits.values()), "there is no lf.dat")
        return others
    try:
        for key, path in splits.items():
            with warnings.catch_warnings(action="ignore", category=IgnoredCodeWarning):
                table, catch = (tidy(read_lowestoft(file), file.name) for file in (path, files["cn"]))
            check(table, _SPLITS[key], SPLIT[sam_folder.SPLIT_FILES[key]])
            if catch.columns[-1] not in table.columns or not table.index.isin(catch.index).any():
                raise InputError(f"{path.name} does not have the years and ages of the catch")
    except InputError as error:
        layout.unused |= dict.fromkeys((path.name for path in splits.values()), "see the warning")
        layout.doubts.append(f"the catch is not split into landings and discards, because {error.args[0]}")
        return others
    return files


def _swapped(files: dict[str, Path]) -> list[str]:
    """Doubt each pair of files whose headers say that each holds what the other is named for."""
    codes = {key: contents_code(files[key]) for key in _CODES}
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
    files = _complete(layout, *stock)
    files = _without_unsound_splits(layout, files)
    roles = _NEEDED | _OPTIONAL | _SPLITS
    layout.roles = {files[key].name: role for key, role in roles.items() if key in files}
    _check_extras(layout, naming, {folder, cfg.parent if cfg else folder})
    names = {f"{key}.dat": path.name for key, path in files.items()}
    layout.tables = (
        sam_folder.translate(folder, names, cfg) if cfg or plain else sam_folder.data_tables(folder, names)
    )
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
    layout.leave_out_the_rest({*files.values(), cfg or folder})
    return layout
