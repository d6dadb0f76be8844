"""Fixed values, bounds and priors, by parameter name. They act outside the compiled likelihood."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from yearclass.assessment.parameters import Parameter, by_name
from yearclass.assessment.state_space.model import Control
from yearclass.om.errors import InputError, suggest

_FADES = {"step": np.log(12), "selectivity": 8.0}
"""Where a correlation is as good as 0, and a selectivity as good as 1."""


class Controls(NamedTuple):
    """A value for each parameter, on the scale of estimation. NaN or infinity where none is set."""

    fixed: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    fades_below: np.ndarray
    fades_above: np.ndarray
    """Beyond these a parameter has no more effect. Ending there is an answer, like ending on a bound."""

    def saturated(self, theta: np.ndarray) -> np.ndarray:
        return (theta < self.fades_below) | (theta > self.fades_above)

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The priors' negative log density, and its gradient."""
        has = np.isfinite(self.prior_sd)
        z = np.where(has, theta - self.prior_mean, 0.0) / self.prior_sd
        constant = np.log(self.prior_sd[has] * np.sqrt(2 * np.pi)).sum()
        return float(0.5 * z @ z + constant), z / self.prior_sd


def controls(given: Mapping[str, Control], parameters: Sequence[Parameter]) -> Controls:
    """Match the options to the parameters, under either of each one's names."""
    positions = by_name(parameters)
    unset = (np.nan, np.nan, -np.inf, np.inf, np.nan, np.inf, -np.inf, np.inf)
    result = Controls(*(np.full(len(parameters), value) for value in unset))
    result.fades_above[:] = [_FADES.get(own.role, np.inf) for own in parameters]
    taken: dict[int, str] = {}
    for name, control in given.items():
        if control.same_as:
            continue
        if name not in positions:
            raise InputError(
                f"model.parameters: the model has no parameter '{name}'; {suggest(name, positions)}"
            )
        position = positions[name]
        parameter = parameters[position]
        if taken.setdefault(position, name) != name:
            raise InputError(f"model.parameters: {taken[position]} and {name} are one parameter; keep one")
        values = {key: getattr(control, key) for key in ("fixed", "start", "lower", "upper")}
        if control.prior:
            values["prior_mean"], result.prior_sd[position] = control.prior.median, control.prior.sd
        for key, value in values.items():
            if value is None:
                continue
            scaled = value if name == parameter.name else parameter.from_natural(value)
            if not np.isfinite(scaled) and scaled != {"lower": -np.inf, "upper": np.inf}.get(key):
                raise InputError(
                    f"model.parameters.{name}: {value:g} is out of range; "
                    f"give a value {parameter.scale.range}"
                )
            getattr(result, key)[position] = scaled
    return result
