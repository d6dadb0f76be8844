"""Factorial grids: one block of a study file that stands for every combination of some factors' levels."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from yearclass.formats.toml_files import Toml, TomlTable, merged
from yearclass.runtime.errors import InputError, suggest, within

MAX_MEMBERS = 2000


class _Member(NamedTuple):
    """One combination of a grid, with the level that it takes of each factor."""

    name: str
    levels: dict[str, str]
    table: TomlTable


def _name(template: object, levels: dict[str, str], number: int) -> str:
    """Fill in a member's name, where `{number}` is its place in the grid and `{factor}` a factor's level."""
    known = levels | {"number": str(number)}

    def fill(match: re.Match[str]) -> str:
        if match[1] not in known:
            raise InputError(f"name: there is no factor '{match[1]}'; {suggest(match[1], known)}")
        return known[match[1]]

    if not isinstance(template, str):
        raise InputError(f'name: {template!r} is not text; write one such as "OM{{number}}"')
    return re.sub(r"\{([^{}]*)\}", fill, template)


def _members(name: str, table: Mapping[str, Toml]) -> list[_Member]:
    """List the combinations of a grid. The weights of a member's levels multiply; other options replace."""
    base = dict(table)
    factors = base.pop("grid")
    for factor, levels in factors.items() if isinstance(factors, Mapping) and factors else [("FACTOR", None)]:
        if not (
            isinstance(levels, Mapping)
            and levels
            and all(isinstance(entry, Mapping) for entry in levels.values())
        ):
            raise InputError(
                f"grid.{factor}: expected a table of options for each level; write grid.{factor}.LEVEL = "
                f"{{ ... }}"
            )
    if (count := math.prod(map(len, factors.values()))) > MAX_MEMBERS:
        raise InputError(f"grid: it has {count:,} members; keep it to {MAX_MEMBERS:,}")
    template, members = base.pop("name", None), []
    for number, chosen in enumerate(product(*reversed(factors.values())), 1):
        levels, options = dict(zip(factors, reversed(chosen), strict=True)), base
        for factor, level in levels.items():
            before, change = options, factors[factor][level]
            options = merged(options, change)
            if all(isinstance(entry.get("weight"), int | float) for entry in (before, change)):
                options["weight"] = before["weight"] * change["weight"]
        label = "_".join([name, *levels.values()]) if template is None else _name(template, levels, number)
        members.append(_Member(label, levels, options))
    return members


def expanded(tables: Toml, section: str) -> tuple[Toml, dict[str, dict[str, str]]]:
    """Replace each grid among some named tables with its members, the first factor varying fastest.

    Returns the tables, and the levels of each.
    """
    if not isinstance(tables, Mapping):
        return tables, {}
    result, levels = {}, {}
    for name, table in tables.items():
        with within(f"{section}.{name}"):
            is_grid = isinstance(table, Mapping) and "grid" in table
            for label, chosen, options in _members(name, table) if is_grid else [_Member(name, {}, table)]:
                if label in result:
                    raise InputError(
                        f"two would be named '{label}'; put {{number}} or every factor in the name"
                    )
                result[label], levels[label] = options, chosen
    return result, levels
