"""Schedules at age from a few numbers: growth in length, weight at length, and maturity."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Number, Positive, Settings


class Growth(Settings):
    """Von Bertalanffy's curve: length = linf (1 - exp(-k (age - t0)))."""

    linf: Positive
    k: Positive
    t0: Number = 0.0

    def at(self, ages: Any) -> np.ndarray:
        if self.t0 >= ages[0]:
            raise InputError(f"t0: {self.t0:g} leaves age {ages[0]} with no length; give a lower one")
        return -self.linf * np.expm1(-self.k * (np.asarray(ages) - self.t0))


class LengthWeight(Settings):
    """weight = a length^b."""

    a: Positive
    b: Positive

    def at(self, length: Any) -> Any:
        return self.a * length**self.b


class Ogive(Settings):
    """A logistic share, from the ages at which it is 50% and 95%. It is 0 up to the age `zero_to`."""

    at_50: Positive
    at_95: Positive
    zero_to: Number = -1.0

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.at_50 >= self.at_95:
            raise ValueError(f"at_50, {self.at_50:g}, is not below at_95; correct one of them")
        return self

    def at(self, ages: Any) -> np.ndarray:
        logits = np.log(19) * (np.asarray(ages) - self.at_50) / (self.at_95 - self.at_50)
        return np.exp(-np.logaddexp(0, -logits)) * (np.asarray(ages) > self.zero_to)
