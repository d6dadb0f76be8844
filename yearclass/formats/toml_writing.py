"""Writing an assessment's tables as TOML, with comments."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from yearclass.formats.toml_files import Toml
from yearclass.runtime.settings import format_ranges


class Open(NamedTuple):
    """The value of a key that the user must fill in. Each of the `examples` is written as a comment."""

    examples: list[Toml]
    problem: str = ""
    """Why the files do not settle it."""


class Assumed(NamedTuple):
    """A value that the files do not give. It is written under its `doubt`, for the user to check."""

    value: Toml
    doubt: str


def ranges(numbers: Iterable[int]) -> int | str | list[int | str]:
    """Write ages or years as an assessment file has them: 3, "3-8" or a list of both."""
    parts = [part if "-" in part else int(part) for part in format_ranges(numbers).split(", ")]
    return parts[0] if len(parts) == 1 else parts


def _key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else value(name)


def value(given: object) -> str:
    """Write one value as TOML."""
    if isinstance(given, Mapping):
        pairs = (f"{_key(key)} = {value(member)}" for key, member in given.items() if member is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(given, list | tuple) and any(isinstance(member, Mapping) for member in given):
        return "[\n" + "".join(f"    {value(member)},\n" for member in given) + "]"
    return json.dumps(given, ensure_ascii=False).replace("\x7f", "\\u007f")


def comment(text: str) -> str:
    """Write text as a comment of one line, whatever it holds."""
    return "# " + re.sub(r"[\x00-\x1f\x7f]\s*", " ", text)


def lines(table: Mapping[str, Toml], comments: Mapping[str, str], path: tuple[str, ...] = ()) -> list[str]:
    """Write the table at `path` as lines of TOML, with `comments` above the keys that they belong to.

    Sections, fleets and surveys get headings, and other tables are written inline. A key whose value is None
    is left out.
    """
    named = path[-1:] in ((), ("fleets",), ("surveys",)) and len(path) < 3
    nested = [
        key
        for key in table
        if named or (path == ("model",) and key in ("fleets", "surveys", "biology", "parameters"))
    ]
    written = []
    for key, setting in table.items():
        if key not in nested and setting is not None:
            written += [f"# {comments[key]}"] if key in comments and "parameters" not in path else []
            if isinstance(setting, Assumed):
                written += [comment(f"CHECK: {setting.doubt}"), f"{_key(key)} = {value(setting.value)}"]
                continue
            if not isinstance(setting, Open):
                written.append(f"{_key(key)} = {value(setting)}")
                continue
            for at, example in enumerate(setting.examples):
                written.append(comment(f"{'or' if at else 'FILL IN'}: {_key(key)} = {value(example)}"))
    written = ["", f"[{'.'.join(map(_key, path))}]", *written] if written else []
    return written + [line for key in nested for line in lines(table[key], comments, (*path, key))]
