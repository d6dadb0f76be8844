"""Groups of ages that share a parameter: how they are written, and how they are checked."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PlainValidator, TypeAdapter

from yearclass.assessment.estimation.parameters import NONE, Groups
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Ranges, format_ranges


def _named(groups: object) -> Mapping[str, object]:
    if isinstance(groups, list | tuple):
        return {str(number): ages for number, ages in enumerate(groups, 1)}
    if not isinstance(groups, Mapping):
        raise ValueError(
            f'{groups!r} is not a set of age groups; write [1, "2-5"] or {{young = 1, old = "2-5"}}'
        )
    return groups


AgeGroups = Annotated[dict[str, Ranges], BeforeValidator(_named)]
"""Ages that share a parameter: a table of named groups, or a list, whose groups are numbered from 1."""


def _correlation(value: object) -> object:
    if not isinstance(value, str):
        return TypeAdapter(AgeGroups).validate_python(value)
    if value not in ("none", "ar", "unstructured"):
        raise ValueError(
            f'{value!r} is not allowed; write "none", "ar", "unstructured" or a set of age groups'
        )
    return value


Correlation = Annotated[Any, PlainValidator(_correlation)]
"""How errors are correlated between ages: "none", "ar", "unstructured", or a set of age groups.

With groups, the ages in a group share the correlation with the next age. The type is left open so that
pydantic writes the value out as it is.
"""


def _groups_or_flag(value: object) -> object:
    return (
        value if value is None or isinstance(value, bool) else TypeAdapter(AgeGroups).validate_python(value)
    )


GroupsOrFlag = Annotated[Any, PlainValidator(_groups_or_flag)]
"""Age groups, or true for an index that has no ages."""


def ages_of(groups: Groups | None) -> list[int]:
    return sorted(age for members in (groups or {}).values() for age in members)


def membership(groups: Groups | None, ages: Iterable[int]) -> tuple[int, ...]:
    """For each of the `ages`, the position of its group, or `NONE`."""
    number = {age: i for i, members in enumerate((groups or {}).values()) for age in members}
    return tuple(number.get(age, NONE) for age in ages)


def last_two_shared(ages: Sequence[int]) -> Groups:
    """A group for each age, except that the last two share one."""
    return {format_ranges(group): group for group in [*([age] for age in ages[:-2]), list(ages[-2:])]}


def checked_groups(option: str, groups: Groups, ages: Sequence[int], every: bool = True) -> Groups:
    """Check that no age is in two groups and, with `every`, that each of `ages` is in one."""
    listed = ages_of(groups)
    if listed != (list(ages) if every else sorted(set(listed) & set(ages))) or not listed:
        raise InputError(
            f"model.{option}: the groups hold ages {', '.join(map(str, listed)) or 'none'}; "
            f"put each of ages {format_ranges(ages)} in {'exactly' if every else 'at most'} one group"
        )
    return groups


def checked_correlation(option: str, given: Correlation, ages: Sequence[int]) -> Correlation:
    """Check a correlation between these `ages`, and write "ar" as the group that it stands for."""
    if given == "none":
        return given
    if len(ages) < 2:
        raise InputError(f'model.{option}: one age has nothing to correlate with; set it to "none"')
    if given == "unstructured":
        return given
    return checked_groups(option, {"all": ages[:-1]} if given == "ar" else given, ages[:-1])


def check_within(
    option: str, values: int | Sequence[int] | None, allowed: Sequence[int] | pd.Index, what: str
) -> None:
    if values is not None and not np.isin(values, allowed).all():
        raise InputError(
            f"model.{option}: {format_ranges(np.atleast_1d(values))} is outside {what}; "
            f"choose from {format_ranges(allowed)}"
        )
