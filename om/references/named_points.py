"""Reference points that are given to an operating model as numbers, such as an agreed Blim.

They join its `references`, where forecasts, rules and metrics find them by name. One that shares its name
with an equilibrium point, as `f_msy` and `msy` do, takes the place of that point.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Annotated, Literal, get_args

from pydantic import PlainValidator

from yearclass.runtime.errors import InputError, suggest

SsbName = Literal["b_lim", "b_pa", "msy_btrigger"]
FName = Literal["f_msy", "f_msy_lower", "f_msy_upper", "f_p05", "f_pa", "f_lim"]
SSB_NAMES: tuple[str, ...] = get_args(SsbName)
F_NAMES: tuple[str, ...] = get_args(FName)
NAMES = (*SSB_NAMES, "msy", *F_NAMES)
_RISING = (("b_lim", "b_pa"), ("b_lim", "msy_btrigger"), ("f_msy_lower", "f_msy", "f_msy_upper"))
_HIGHEST_F = 10.0


def check_order(points: Mapping[str, float | None]) -> None:
    """Raise a ValueError if a point is above one that it can't exceed. Missing points are passed over."""
    for names in _RISING:
        known = [(name, value) for name in names if (value := points.get(name)) is not None and value >= 0]
        for (low_name, low), (high_name, high) in pairwise(known):
            if low > high:
                raise ValueError(
                    f"{low_name}, {low:,.10g}, is above {high_name}, {high:,.10g}; correct one of them"
                )


def checked(given: object) -> dict[str, float]:
    """The points of a mapping, a Series, or a result that has `points`. NaN marks one that does not exist."""
    given = getattr(given, "points", given)
    if not hasattr(given, "items"):
        raise ValueError(f"{given!r} is not allowed; give numbers by name, as in {{ b_lim = 107000 }}")
    points = {}
    for name, value in given.items():
        if name not in NAMES:
            raise ValueError(f"there is no point '{name}' to give; {suggest(name, NAMES)}")
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= _nan_to_zero(value) < math.inf:
            raise ValueError(f"{name}: {value!r} is not allowed; give a number, 0 or more")
        if name in F_NAMES and float(value) > _HIGHEST_F:
            raise ValueError(f"{name}: {value!r} is too high for an F; give a rate per year, such as 0.3")
        points[name] = float(value)
    check_order(points)
    return {name: points[name] for name in NAMES if name in points}


def _nan_to_zero(value: Real) -> float:
    return 0.0 if math.isnan(value) else float(value)


NamedPoints = Annotated[dict[str, float], PlainValidator(checked)]


def value(references: Mapping[str, float], name: str) -> float:
    """The point of this `name` among an operating model's `references`. It must be there, and exist."""
    if name not in references:
        raise InputError(
            f"{name} has not been given; add it to points, or give points the results of reference-points"
        )
    if math.isnan(references[name]):
        raise InputError(f"this stock has no {name}; choose another reference point, or give a number")
    return references[name]


def describe(points: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name} {number:,.{3 if name in F_NAMES else 7}g}" for name, number in points.items() if number >= 0
    )
