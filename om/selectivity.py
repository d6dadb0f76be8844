"""Selectivity curves, by age or by mean length at age. None of them is rescaled."""

from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from pydantic import model_validator

from yearclass.om.errors import InputError
from yearclass.om.settings import Number, Positive, Settings, Share

FLOOR = 1e-10
"""Added to every selectivity, so that an age that is never caught has a finite log."""
REACH = 0.99
"""Full selection lies below this share of the largest age or length."""
_KEYS = {"logistic": ("at_50", "at_95"), "half_normal": ("at_5", "full"), "dome": ("at_5", "full", "last")}


def logistic(x: Any, half: Any, width: Any) -> Array:
    """1 / (1 + exp(-(x - half) / width))."""
    return jax.nn.sigmoid((x - half) / width) + FLOOR


def curve(kind: str, x: Any, largest: float, values: Any) -> Array:
    """Selectivity at ages or lengths `x`, from `values` on the scales of estimation.

    A logistic has ln(half) and ln(width). The others have logit(full / (0.99 largest)) and ln(rise), and
    below `full` are 0.05^(((x - full) / rise)^2). Above it a dome is last^(((x - full) / (largest -
    full))^2), and has logit(last) as well.
    """
    if kind == "logistic":
        return logistic(x, *jnp.exp(values))
    full = REACH * largest * jax.nn.sigmoid(values[0])
    falling = jax.nn.log_sigmoid(values[2]) / (largest - full) ** 2 if kind == "dome" else 0.0
    return (
        jnp.exp(jnp.where(x < full, np.log(0.05) / jnp.exp(2 * values[1]), falling) * (x - full) ** 2) + FLOOR
    )


class Selectivity(Settings):
    """A curve. Its points are the ages or lengths at which 5%, 50%, 95% or all are selected."""

    kind: Literal["logistic", "half_normal", "dome"] = "logistic"
    by: Literal["age", "length"] = "age"
    at_5: Number | None = None
    at_50: Positive | None = None
    at_95: Positive | None = None
    full: Positive | None = None
    last: Share | None = None
    """A dome's selectivity at `largest`."""
    largest: Positive | None = None
    """By default the oldest age, or the greatest mean length."""

    @property
    def points(self) -> list[Any]:
        return [getattr(self, key) for key in _KEYS[self.kind]]

    @property
    def known(self) -> bool:
        return None not in self.points

    @model_validator(mode="after")
    def _complete(self) -> Self:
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
        """The points that were given, as `curve` takes them."""
        low, high, *last = self.points
        if self.kind == "logistic":
            return np.log([low, (high - low) / np.log(19)])
        if high >= REACH * largest:
            raise InputError(f"full: {high:g} is too near the largest {self.by}, {largest:g}; raise largest")
        shares = np.clip([high / (REACH * largest), *last], 1e-12, 1 - 1e-12)
        return np.insert(np.log(shares / (1 - shares)), 1, np.log(high - low))
