"""Factorial grids: one block of a study file that stands for every combination of some factors' levels."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from yearclass.formats.toml_files import merged
from yearclass.runtime.errors import InputError, suggest, within

MAX_MEMBERS = 2000


def _name(template: Any, levels: dict[str, str], number: int) -> str:
    known = levels | {"number": str(number)}

    def fill(match: re.Match[str]) -> str:
        if match[1] not in known:
            raise InputError(f"name: there is no factor '{match[1]}'; {suggest(match[1], known)}")
        return known[match[1]]

    if not isinstance(template, str):
        raise InputError(f'name: {template!r} is not text; write one such as "OM{{number}}"')
    return re.sub(r"\{([^{}]*)\}", fill, template)


def _members(name: str, table: Mapping[str, Any]) -> list[tuple[str, dict[str, str], dict[str, Any]]]:
    base = dict(table)
    factors = base.pop("grid")
    for factor, levels in factors.items() if isinstance(factors, Mapping) and factors else [("FACTOR", None)]:
        if not (
            isinstance(levels, Mapping) and levels and all(isinstance(x, Mapping) for x in levels.values())
        ):
            raise InputError(
                f"grid.{factor}: expected a table of options for each level; write grid.{factor}.LEVEL = "
                f"{{ ... }}"
            )
    if (count := math.prod(map(len, factors.values()))) > MAX_MEMBERS:
        raise InputError(f"grid: it has {count:,} members; keep it to {MAX_MEMBERS:,}")
    template, members = base.pop("name", None), []
    for number, chosen in enumerate(product(*reversed(factors.values())), 1):
        levels, own = dict(zip(factors, reversed(chosen), strict=True)), base
        for factor, level in levels.items():
            before, change = own, factors[factor][level]
            own = merged(own, change)
            if all(isinstance(x.get("weight"), int | float) for x in (before, change)):
                own["weight"] = before["weight"] * change["weight"]
        label = "_".join([name, *levels.values()]) if template is None else _name(template, levels, number)
        members.append((label, levels, own))
    return members


def expanded(tables: Any, section: str) -> tuple[Any, dict[str, dict[str, str]]]:
    """Named tables with each grid written out, the first factor varying fastest, and each member's levels."""
    if not isinstance(tables, Mapping):
        return tables, {}
    result, levels = {}, {}
    for name, table in tables.items():
        with within(f"{section}.{name}"):
            is_grid = isinstance(table, Mapping) and "grid" in table
            for label, chosen, own in _members(name, table) if is_grid else [(name, {}, table)]:
                if label in result:
                    raise InputError(
                        f"two would be named '{label}'; put {{number}} or every factor in the name"
                    )
                result[label], levels[label] = own, chosen
    return result, levels
