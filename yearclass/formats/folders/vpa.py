"""The Lowestoft files of a VPA suite, which say by a code what they hold, and the index that lists them."""

import re
import warnings
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from yearclass.formats.folders import roles
from yearclass.formats.folders.layout import Layout, files_in
from yearclass.formats.folders.roles import Candidate, Role
from yearclass.formats.lowestoft import (
    SURVEYS,
    IgnoredCodeWarning,
    contents_code,
    read_lowestoft,
    read_surveys,
)
from yearclass.formats.text import in_any_case, read_text
from yearclass.runtime.errors import InputError

_BY_CODE = {
    **dict(zip((2, 3, 1), roles.LANDINGS, strict=True)),
    **dict(zip((22, 23, 21), roles.DISCARDS, strict=True)),
    **dict(zip((25, 26, 24), roles.CATCH, strict=True)),
    **{4: Role.WEIGHT, 5: Role.MORTALITY, 6: Role.MATURITY, 7: Role.F_BEFORE, 8: Role.M_BEFORE},
}
_NOT_DATA = (12, 13, 27, 28)
_USUAL_ORDER = (1, 2, 3, 4, 5, 6, 7, 8, 12, 13, SURVEYS)
"""The codes of the files as an index usually lists them."""
_MAY_REPEAT = (4, 8)
"""One file may serve for the catch and the stock weights, or for both shares before spawning."""
_NO_TEXT = (".xlsx", ".xlsm", ".toml", ".cfg", ".r", ".md", ".html", ".json")


class _Listed(NamedTuple):
    line: int
    name: str
    usual_code: int | None


def _listing(path: Path) -> list[_Listed]:
    """Return the files that an index lists, or none if the file is no index."""
    try:
        text = read_text(path).split("\n")
    except InputError:
        return []
    stripped = (line.split("#")[0].strip(' \t,;"') for line in text)
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    start = next((at for at, (_, line) in enumerate(lines[:4]) if re.match(r"\d(\s|$)", line)), len(lines))
    body = lines[start + 1 :]
    names = [
        line for _, line in body if re.search(r"[^\W\d][\w-]*\.[a-zA-Z]\w{0,3}\b|\d\.[a-zA-Z]{3}\b", line)
    ]
    if len(body) > 40 or any(re.fullmatch(r"[-+\d.,;\s]+", line) for _, line in body[:8]):
        return []
    if len(names) < 4 and sum(_located(path, line) is not None for _, line in body) < 4:
        return []
    return [
        _Listed(number, line, _USUAL_ORDER[at] if at < len(_USUAL_ORDER) else None)
        for at, (number, line) in enumerate(body)
        if not line.startswith("*")
    ]


def _located(index: Path, line: str) -> Path | None:
    """Find a listed file: the line may go on with a remark, and its folder may be that of another machine."""
    for name in (line[:200], line[:200].split()[0].strip('"')):
        given = PureWindowsPath(name)
        for parts in ([] if given.anchor else given.parts, [given.name]):
            path = index.parent
            for part in parts:
                path = in_any_case(path / part)
            if path.is_file():
                return path
    return None


def is_index(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() not in _NO_TEXT and bool(_listing(path))


def is_like(one: Role, other: Role) -> bool:
    """Say whether two roles agree. Suites keep the whole catch under the codes of the landings."""
    return one == other or {one, other} in map(set, zip(roles.CATCH, roles.LANDINGS, strict=True))


def _named_role(path: Path, is_total: bool) -> Role | None:
    role = roles.role_of(path.stem)
    return None if role in (None, Role.SURVEY) else roles.by_year_alone(role) if is_total else role


def _surveys(path: Path, label: str) -> list[Candidate]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IgnoredCodeWarning)  # the file is read again for the stock
        names = read_surveys(path)
    return [Candidate(label, Role.SURVEY, {"file": label, "name": name}, name=name) for name in names]


def _table(
    path: Path, label: str, code: int, is_shared: bool, usual_code: int | None, layout: Layout
) -> Candidate | None:
    """Give a table the role of its code. If that is unknown or shared, go by its name or place."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IgnoredCodeWarning)
            values = read_lowestoft(path)
    except InputError:  # reading the assessment will say why
        values = None
    is_total = values is not None and values.attrs["format_code"] == 5
    coded, named, placed = _BY_CODE.get(code), _named_role(path, is_total), _BY_CODE.get(usual_code or 0)
    reason = roles.reason_to_leave(path.stem) if not coded or is_shared else None
    if reason or code in _NOT_DATA or (usual_code in _NOT_DATA and not named and (is_shared or not coded)):
        layout.unused[label] = reason or "values for or from a VPA, not data"
        return None
    role, doubts = (coded if coded and not is_shared else named or placed or coded), list[str]()
    if role is None:
        layout.unused[label] = ""
        if layout.origin:
            layout.doubts.append(
                f"{label}, line 2: its code, {code}, does not say what it holds, so it was not used"
            )
        return None
    if not (coded and is_like(role, coded)):
        ground = "name" if named else "place in the index"
        problem = "is another file's too" if coded else "stands for nothing"
        remark = (
            f"{label}, line 2: its code, {code}, {problem}, so it is taken for the {role} by its {ground}"
        )
        is_confirmed = named and (not placed or is_like(named, placed))
        (layout.notes if is_confirmed else doubts).append(remark)
    elif named and not is_like(role, named):
        doubts.append(
            f"{label}, line 2: its code, {code}, makes it the {role}, though its name suggests the {named}; "
            "correct the code if the name is right"
        )
    return Candidate(label, role, {"file": label}, values, doubts=tuple(doubts))


def _tables(files: dict[Path, int | None], layout: Layout) -> list[Candidate]:
    """Return the candidates among Lowestoft files, each given with the code that its place suggests."""
    codes, offered = {path: contents_code(path) or 0 for path in files}, []
    for path, code in codes.items():
        label = path.relative_to(layout.folder).as_posix()
        if code == SURVEYS or (files[path] == SURVEYS and contents_code(path) is None):
            offered += _surveys(path, label)
        elif table := _table(path, label, code, list(codes.values()).count(code) > 1, files[path], layout):
            offered.append(table)
    return offered


def _tuning_file(files: list[Path], layout: Layout) -> list[Path]:
    """Return the tuning file that no index lists. Among several, only the index's own name can decide."""
    tuning = [path for path in files if contents_code(path) == SURVEYS]
    if tuning[1:] and layout.origin:
        stock = re.split(r"[_ -]?(ind|idx)", layout.origin.stem.lower())[0]
        tuning = [path for path in tuning if path.name.lower().startswith(stock)] or tuning
    if tuning[1:]:
        raise InputError(
            f"{layout.folder}: {' and '.join(path.name for path in tuning)} could each be the tuning file; "
            + (
                f"list those to use at the end of {layout.origin.name}"
                if layout.origin
                else "keep one, or join them"
            )
        )
    return tuning


def unlisted(files: list[Path], layout: Layout, with_surveys: bool = True) -> list[Candidate]:
    """Return the candidates among those of the `files` that are in a Lowestoft format."""
    files = [path for path in files if path.suffix.lower() not in _NO_TEXT]
    tables = [path for path in files if contents_code(path) not in (None, SURVEYS)]
    return _tables(dict.fromkeys(tables + (_tuning_file(files, layout) if with_surveys else [])), layout)


def listed(index: Path, layout: Layout) -> list[Candidate]:
    """Return the candidates among the files of an index, and the tuning file beside it if it lists none."""
    files, again, problems = dict[Path, int | None](), [], []
    for line, name, usual_code in _listing(index):
        path, place = _located(layout.folder / index.name, name), f"{index.name}, line {line}"
        named = roles.role_of(PureWindowsPath(name).stem)
        if path and path in files and usual_code in _MAY_REPEAT:
            label, role = path.relative_to(layout.folder).as_posix(), _BY_CODE[usual_code]
            again.append(Candidate(label, role, {"file": label}, rank=2))
            layout.notes.append(f"{place}: {label} is listed again, in the place of the {role}")
        elif path:
            files.setdefault(path, usual_code)
        elif usual_code in (1, *_NOT_DATA) and (named is None or (usual_code == 1 and "ton" in name.lower())):
            layout.notes.append(f"{place}: there is no {name[:80]}, but the fit needs no file in that place")
        else:
            problems.append(
                f"{index}, line {line}: there is no file {name[:80]}; correct it, or write **** for none"
            )
    if problems:
        raise InputError(*problems)
    offered = _tables(files, layout) + again
    if not any(candidate.role == Role.SURVEY for candidate in offered):
        for path in _tuning_file([path for path in files_in(layout.folder) if path not in files], layout):
            offered += _surveys(path, path.name)
            layout.notes.append(f"{index.name} lists no tuning file, so {path.name} is taken for it")
    return offered
