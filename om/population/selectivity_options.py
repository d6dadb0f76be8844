"""A selectivity curve, as a user describes it."""

from typing import Literal

import numpy as np
from pydantic import model_validator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Number, Positive, Settings, Share

REACH = 0.99
"""Full selection lies below this share of the largest age or length."""
_KEYS = {"logistic": ("at_50", "at_95"), "half_normal": ("at_5", "full"), "dome": ("at_5", "full", "last")}


class Selectivity(Settings):
    """A selectivity curve, given by the ages or lengths at which 5%, 50%, 95% or all fish are selected."""

    kind: Literal["logistic", "half_normal", "dome"] = "logistic"
    by: Literal["age", "length"] = "age"
    at_5: Number | None = None
    at_50: Positive | None = None
    at_95: Positive | None = None
    full: Positive | None = None
    last: Share | None = None
    """A dome's selectivity at `largest`."""
    largest: Positive | None = None
    """By default it is the oldest age, or the greatest mean length."""

    @property
    def points(self) -> list[float]:
        """The points that were given: all that this kind of curve takes, or none if they are estimated."""
        return [point for key in _KEYS[self.kind] if (point := getattr(self, key)) is not None]

    @property
    def known(self) -> bool:
        return bool(self.points)

    @model_validator(mode="after")
    def _complete(self) -> "Selectivity":
        given = {key for keys in _KEYS.values() for key in keys if getattr(self, key) is not None}
        if given and given != set(keys := _KEYS[self.kind]):
            raise ValueError(
                f"a {self.kind} curve takes {', '.join(keys)}, but it has {', '.join(sorted(given))}; give "
                "those, or none to estimate them"
            )
        if given and self.points[0] >= self.points[1]:
            raise ValueError(f"{keys[0]}, {self.points[0]:g}, is not below {keys[1]}; correct one of them")
        return self

    def values(self, largest: float) -> np.ndarray:
        """The given points on the scale of estimation, as `selectivity.curve` takes them."""
        low, high, *last = self.points
        if self.kind == "logistic":
            return np.log([low, (high - low) / np.log(19)])
        if high >= REACH * largest:
            raise InputError(f"full: {high:g} is too near the largest {self.by}, {largest:g}; raise largest")
        shares = np.clip([high / (REACH * largest), *last], 1e-12, 1 - 1e-12)
        return np.insert(np.log(shares / (1 - shares)), 1, np.log(high - low))
