"""Reading TOML files, and tables that build on other tables."""

import tomllib
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

from yearclass.assessment.text import read_text
from yearclass.om.errors import InputError, suggest


def digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that place") from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, key by key.

    Lists are replaced whole. So is a table that names another `kind` or another `file`, and a table of age groups.
    """
    result = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        both = isinstance(old, Mapping) and isinstance(new, Mapping) and key not in _WHOLE
        if both and all(new.get(name, old.get(name)) == old.get(name) for name in ("kind", "file")):  # type: ignore[union-attr]
            new = merged(old, new)  # type: ignore[arg-type]
        result[key] = new
    return result


_WHOLE = ("composition_sd", "catchability", "sd")


def with_likenesses(tables: Any, section: str) -> Any:
    """Named tables, where one with `like = "name"` starts from an earlier one."""
    if not isinstance(tables, Mapping):
        return tables
    result: dict[str, Any] = {}
    for name, table in tables.items():
        if isinstance(table, Mapping) and "like" in table:
            own = dict(table)
            like = own.pop("like")
            if not isinstance(like, str) or not isinstance(result.get(like), Mapping):
                raise InputError(
                    f"{section}.{name}.like: no table above is named {like!r}; {suggest(like, result)}"
                )
            table = merged(result[like], own)
        result[name] = table
    return result
