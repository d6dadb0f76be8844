"""Schedules at age from a few numbers: growth in length, weight at length, and maturity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import model_validator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Number, Positive, Settings


class Growth(Settings):
    """The von Bertalanffy growth curve: length = linf (1 - exp(-k (age - t0)))."""

    linf: Positive
    k: Positive
    t0: Number = 0.0

    def at(self, ages: Sequence[int] | np.ndarray) -> np.ndarray:
        """The mean length at each of the `ages`, which are in rising order."""
        if self.t0 >= ages[0]:
            raise InputError(f"t0: {self.t0:g} leaves age {ages[0]} with no length; give a lower one")
        return -self.linf * np.expm1(-self.k * (np.asarray(ages) - self.t0))


class LengthWeight(Settings):
    """The weight of a fish of a given length: weight = a length^b."""

    a: Positive
    b: Positive

    def at(self, length: Any) -> Any:
        """The weights, in the form that `length` has: a number, an array or a pandas table."""
        return self.a * length**self.b


class Ogive(Settings):
    """A logistic ogive, given by the ages at which it is 50% and 95%. It is 0 up to the age `zero_to`."""

    at_50: Positive
    at_95: Positive
    zero_to: Number = -1.0

    @model_validator(mode="after")
    def _rising(self) -> "Ogive":
        if self.at_50 >= self.at_95:
            raise ValueError(f"at_50, {self.at_50:g}, is not below at_95; correct one of them")
        return self

    def at(self, ages: Sequence[int] | np.ndarray) -> np.ndarray:
        logits = np.log(19) * (np.asarray(ages) - self.at_50) / (self.at_95 - self.at_50)
        return np.exp(-np.logaddexp(0, -logits)) * (np.asarray(ages) > self.zero_to)
