"""Reading and changing the options of a procedure by their paths, such as "rule.rate"."""

from collections.abc import Mapping
from typing import TypeVar

from yearclass.mse.procedures.procedure import Procedure
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Settings

Options = TypeVar("Options", bound=Settings)


def _children(node: object) -> dict[str, object]:
    """Return the options within a node by their keys. The items of a list are counted from 1."""
    if isinstance(node, tuple):
        return {str(at): child for at, child in enumerate(node, 1)}
    return dict(node) if isinstance(node, Settings | Mapping) else {}


def _child(node: object, key: str, path: str) -> object:
    children = _children(node)
    if key not in children:
        raise InputError(f"{path}: there is no option '{key}' here; {suggest(key, children)}")
    return children[key]


def value_of(procedure: Procedure, path: str) -> object:
    """Return an option such as "rule.rate". The items of a list are counted from 1, as in "rule.tac.2"."""
    node: object = procedure
    for key in path.split("."):
        node = _child(node, key, path)
    return node


def number_at(procedure: Procedure, path: str) -> float:
    """Return an option that is to be tuned, which must take any number."""
    value = value_of(procedure, path)
    if not isinstance(value, float):
        remedy = (
            "give it a value in the procedure" if value is None else "name an option that takes any number"
        )
        raise InputError(f"{path}: this can't be tuned; {remedy}")
    return value


def _changed_children(node: object, values: Mapping[str, object]) -> dict[str, object]:
    groups: dict[str, dict[str, object]] = {}
    for path, value in values.items():
        key, _, rest = path.partition(".")
        groups.setdefault(key, {})[rest] = value
    return {key: _changed_node(_child(node, key, key), group) for key, group in groups.items()}


def _changed_node(node: object, values: Mapping[str, object]) -> object:
    if "" in values:
        return values[""]
    if isinstance(node, Settings):
        return changed(node, values)
    children = _children(node) | _changed_children(node, values)
    return tuple(children.values()) if isinstance(node, tuple) else children


def changed(options: Options, values: Mapping[str, object]) -> Options:
    """Copy a procedure, or a part of one, with new `values` by path. They are checked together."""
    return options.update(**_changed_children(options, values))
