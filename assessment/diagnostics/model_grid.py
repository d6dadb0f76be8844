"""A grid of model options, and the model in each of its cells."""

import json
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from yearclass.assessment.model_options import Model, parse_model
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Settings

Path = tuple[str, ...]
"""The keys that lead to an option, such as ("surveys", "IBTS", "sd")."""


class Variant(NamedTuple):
    """One cell of the grid. `choices` has the value of each varied option, as text."""

    model: Model
    choices: dict[str, str]

    def __str__(self) -> str:
        return _listed(self.choices)


def _listed(choices: Mapping[str, str]) -> str:
    return ", ".join(f"{option} = {value}" for option, value in choices.items())


def _as_text(value: object) -> str:
    def plain(part: object) -> object:
        if isinstance(part, Settings):
            return part.model_dump(exclude_unset=True)
        return np.asarray(part).tolist() if isinstance(part, range | np.ndarray | np.generic) else str(part)

    return value if isinstance(value, str) else json.dumps(value, default=plain, ensure_ascii=False)


def _axes(grid: Mapping[str, object], above: Path = ()) -> Iterator[tuple[Path, list[object]]]:
    """Find each list of values. A key at the top may hold dots, and those of nested tables are names."""
    for key, values in grid.items():
        path = (*above, str(key)) if above else tuple(str(key).split("."))
        if isinstance(values, Mapping) and values:
            yield from _axes(values, path)
        elif not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"grid: {'.'.join(path)} is {values!r}; give a list of the values to try")
        elif len(set(map(_as_text, values))) < len(values):
            raise InputError(f"grid: {'.'.join(path)} repeats a value in {values!r}; list each once")
        else:
            yield path, list(values)


def _with_value(node: object, path: Path, value: object) -> object:
    """The options that were given in `node`, as a table, with `value` put at `path`."""
    if not path:
        return value
    if isinstance(node, Settings):
        node = {name: getattr(node, name) for name in node.model_fields_set | ({"kind"} & set(dict(node)))}
    children = dict(node) if isinstance(node, Mapping) else {}
    return children | {path[0]: _with_value(children.get(path[0]), path[1:], value)}


def variants(base: Model, grid: Mapping[str, object]) -> list[Variant]:
    """The `base` with every combination of the grid's values. The last option changes fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f'grid: {grid!r} is not allowed; write it as {{"recruitment": ["ricker", "ar1"]}}')
    paths, lists = zip(*_axes(grid), strict=True)
    for number, path in enumerate(paths):
        if any(path[: len(other)] == other[: len(path)] for other in paths[:number]):
            raise InputError(f"grid: {'.'.join(path)} is varied twice; keep one list of its values")
    cells = []
    for values in product(*lists):
        table: object = base
        for path, value in zip(paths, values, strict=True):
            table = _with_value(table, path, value)
        choices = {".".join(path): _as_text(value) for path, value in zip(paths, values, strict=True)}
        cells.append(Variant(parse_model(table, f"grid, with {_listed(choices)}"), choices))
    return cells
