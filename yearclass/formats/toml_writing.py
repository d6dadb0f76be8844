"""Writing an assessment's tables as TOML, with comments."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple


class Open(NamedTuple):
    """A key that the user must fill in. It is written as a comment, for each of some `examples`."""

    examples: list[Any]


def _key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else value(name)


def value(given: Any) -> str:
    if isinstance(given, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {value(x)}" for key, x in given.items() if x is not None) + " }"
        )
    if isinstance(given, list | tuple) and any(isinstance(own, Mapping) for own in given):
        return "[\n" + "".join(f"    {value(own)},\n" for own in given) + "]"
    return json.dumps(given, ensure_ascii=False).replace("\x7f", "\\u007f")


def lines(table: Mapping[str, Any], comments: Mapping[str, str], path: tuple[str, ...] = ()) -> list[str]:
    """Fleets and surveys get headings of their own. Other tables fit on a line. None is left out."""
    named = path[-1:] in ((), ("fleets",), ("surveys",)) and len(path) < 3
    nested = [key for key in table if named or (path == ("model",) and key in ("surveys", "parameters"))]
    found = []
    for key, own in table.items():
        if key not in nested and own is not None:
            found += [f"# {comments[key]}"] if key in comments and "parameters" not in path else []
            if not isinstance(own, Open):
                found.append(f"{_key(key)} = {value(own)}")
                continue
            for at, example in enumerate(own.examples):
                found.append(f"# {'or' if at else 'FILL IN'}: {_key(key)} = {value(example)}")
    found = ["", f"[{'.'.join(map(_key, path))}]", *found] if found else []
    return found + [line for key in nested for line in lines(table[key], comments, (*path, key))]
