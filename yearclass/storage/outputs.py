"""Writing a folder of results, so that a failure leaves the old ones whole."""

import json
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from yearclass.runtime.errors import InputError

Writer = Callable[[Path], object]
"""A function that writes one file at the path that it is given."""
RESULT_FILES = {"fit": "fit.nc", "mse": "mse.nc"}
_LOCK = ".yearclass.lock"
"""The lock file is emptied and removed, so its name is one that no file of the user's will have."""


def text(content: str) -> Writer:
    return lambda path: path.write_text(content, encoding="utf-8", newline="\n")


def _plain(value: object) -> object:
    """Convert to the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: Mapping[str, object]) -> Writer:
    """Return a writer of strict JSON, in which a number that is not finite is null."""
    return text(json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def not_a_formula(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a bare return goes unquoted, and splits the row
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\n")) else cell


def as_csv(table: pd.DataFrame) -> Writer:
    """Return a writer of CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    words = table.select_dtypes(exclude=["number", "bool", "boolean"])
    safe = table.assign(**{column: words[column].map(not_a_formula) for column in words})
    return text(safe.to_csv(index=False, lineterminator="\n", float_format="%.10g"))


def check_folder(folder: Path, kind: str | None = None) -> None:
    """Refuse a folder that can't take results of this `kind`. Call it before the work, to fail early."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file, not a folder; choose another place for the results")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: this folder can't be written to; choose another place for the results")
    for other, name in RESULT_FILES.items():
        if kind not in (None, other) and (folder / name).exists():
            raise InputError(
                f"{folder}: it holds {name}, whose summary and report would be lost; choose another folder"
            )


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other processes from writing to the folder. The system lifts the claim if this one is killed."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / _LOCK, is_singleton=True)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder}: another run is writing here; wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release
            if lock.lock_counter == 1:
                (folder / _LOCK).unlink()
        lock.release()
        with suppress(OSError):  # this removes only the folders that are still empty
            for path in made:
                path.rmdir()


def _swap(folder: Path, new: Path, old: Path, names: Iterable[str]) -> None:
    """Move the named files out to `old`, and those of `new` in. If one move fails, the rest are undone."""
    moves = [(folder / name, old / name) for name in names if (folder / name).exists()]
    moves += [(path, folder / path.name) for path in sorted(new.iterdir())]
    done = []
    try:
        for origin, target in moves:
            origin.replace(target)
            done.append((origin, target))
    except BaseException:
        for origin, target in reversed(done):
            target.replace(origin)
        raise


def write(folder: Path, files: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
    """Write all of the files to a temporary folder, and only then move them in and remove `outdated` ones.

    If the folder has no earlier results to replace, a file with an outdated name is the user's, and stays.
    """
    names = dict.fromkeys([*files, *outdated])
    try:
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name}: this is a folder, where a file has to go; move it")
        with claimed(folder), tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as aside:
            new, old = Path(aside, "new"), Path(aside, "old")
            new.mkdir()
            old.mkdir()
            for name, writer in files.items():
                writer(new / name)
            replacing = any((folder / name).exists() for name in files)
            _swap(folder, new, old, names if replacing else files)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"{folder}: the results can't be written ({cause}); close any of its files that are open, "
            "free some space, or choose another folder"
        ) from None


def write_new(folder: Path, contents: Mapping[str, str]) -> None:
    """Write text files that a user may go on to edit. They never replace files that exist."""
    check_folder(folder)
    for name in contents:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: this file exists, and would be lost; choose another place")
    write(folder, {name: text(content) for name, content in contents.items()})


def save(
    folder: Path,
    kind: str,
    files: Mapping[str, Writer],
    page: Callable[[], str] | None,
    optional: Iterable[str] = (),
) -> Path:
    """Write a result of this `kind`, with the report that `page` makes, or with none if `page` is None.

    `optional` names the files that only some results of this kind have. Earlier copies of them are removed.
    """
    check_folder(folder, kind)
    write(
        folder,
        {**files, **({"report.html": text(page())} if page else {})},
        outdated=["report.html", *optional],
    )
    return folder
