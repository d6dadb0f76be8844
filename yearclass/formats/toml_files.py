"""Reading TOML files, and tables that build on other tables."""

import re
import tomllib
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError, suggest

Toml = Any
"""Any value of a TOML file, before it has been checked."""
TomlTable = dict[str, Toml]

_REPLACED_WHOLE = {
    *("numbers_sd", "f_states", "f_sd", "catch_sd", "composition_sd", "catch_correlation", "catch_scaling"),
    *("catchability", "sd", "power", "correlation", "ages", "effort", "catch", "variance_link", "mean"),
}


def digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    return sha256(path.read_bytes()).hexdigest()


def read_toml(path: Path) -> TomlTable:
    text = read_text(path, legacy=False)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoting the line shows up characters that an editor hides, such as a no-break space.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        remedy = f"correct {line[:80]!r}" if line else "correct that place"
        raise InputError(f"{path}: not valid TOML: {error}; {remedy}") from None


def merged(base: Mapping[str, Toml], changes: Mapping[str, Toml], section: str = "") -> TomlTable:
    """Return `base` with `changes` laid over it, key by key.

    Lists are replaced whole. So are a table of age groups, a parameter's controls, and a table that names
    another `kind`, `file` or `sheet`. A survey is the exception: it keeps its other keys when its file
    changes, because it still measures the same thing.
    """
    identifying_keys = () if section == "surveys" else ("kind", "file", "sheet")
    result = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        if (
            isinstance(old, Mapping)
            and isinstance(new, Mapping)
            and key not in _REPLACED_WHOLE
            and section != "parameters"
            and all(new.get(name, old.get(name)) == old.get(name) for name in identifying_keys)
        ):
            new = merged(old, new, key)
        result[key] = new
    return result


def with_likenesses(tables: Toml, section: str, others: Mapping[str, Toml] | None = None) -> Toml:
    """Resolve each `like = "name"`, by which a table starts from an earlier one or one of the `others`."""
    if not isinstance(tables, Mapping):
        return tables
    result: TomlTable = {}
    problems = []
    for name, table in tables.items():
        if isinstance(table, Mapping) and "like" in table:
            changes = dict(table)
            like, known = changes.pop("like"), {**(others or {}), **result}
            if not isinstance(like, str) or not isinstance(known.get(like), Mapping):
                problems.append(
                    f"{section}.{name}.like: no table above is named {like!r}; {suggest(like, known)}"
                )
            else:
                personal = ("label", "current", "benchmark")
                shared = {key: value for key, value in known[like].items() if key not in personal}
                table = merged(shared, changes)
        result[name] = table
    if problems:
        raise InputError(*problems)
    return result


def is_study(path: Path) -> bool:
    """Say whether a TOML file, or one that it extends, has operating models or areas."""
    seen = set()
    while path.is_file() and path.suffix.lower() != ".dat" and path.resolve() not in seen:
        seen.add(path.resolve())
        if {"operating_models", "areas"} & (table := read_toml(path)).keys():
            return True
        path = path.parent / str(table.get("extends", ""))
    return False
