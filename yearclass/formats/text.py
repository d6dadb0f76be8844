"""Reading a text file however it was saved."""

import codecs
from pathlib import Path

from yearclass.runtime.errors import InputError

MAX_BYTES = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def in_any_case(path: Path) -> Path:
    """Return the path or, if it does not exist, the only one that differs from it just in case.

    File names then work everywhere as they do on Windows.
    """
    if path.exists() or not path.parent.is_dir():
        return path
    others = [sibling for sibling in path.parent.iterdir() if sibling.name.casefold() == path.name.casefold()]
    return others[0] if len(others) == 1 else path


def read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file")
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check its name and folder") from None
    except OSError as error:
        raise InputError(
            f"{path}: can't be read ({error.strerror}); close it in other programs, and check its permissions"
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path}: it is over the limit of {MAX_BYTES / 1e6:g} MB; give a file with just the stock's "
            "tables"
        )
    return raw


def read_text(path: Path, legacy: bool = True) -> str:
    """Return the file's text, with every line ending turned into a newline.

    A byte-order mark decides the encoding. Without one it is UTF-8 or, if that fails and `legacy` allows,
    Windows-1252. A wrong guess between those two can affect names and titles, but never numbers.
    """
    raw = read_bytes(path)
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    try:
        text = raw.decode(marked[0] if marked else "utf-8")
    except UnicodeDecodeError as error:
        if marked or not legacy:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: the byte {error.object[error.start]:#x} is not valid "
                f"{error.encoding.upper()}; save the file as plain text in UTF-8"
            ) from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file in a known encoding; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
