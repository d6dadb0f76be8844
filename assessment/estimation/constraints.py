"""Fixed values, bounds and priors, by parameter name. They are data, so changing one compiles nothing."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.assessment.estimation.parameters import Parameter, by_name
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Count, Number, Positive, Settings

StartCount = Annotated[Count, Field(le=10_000)]
_NATURAL_ROLES = ("steepness", "variance")
_FADES = {"step": np.log(12), "selectivity": 8.0}
"""Where a correlation is as good as 0, and a selectivity as good as 1."""


class Prior(Settings):
    """Normal on the scale of estimation: `sd` is on that scale, and `median` on that of the name.

    A parameter that is estimated on its natural scale may have `beta = [a, b]`, stretched between its
    bounds, or `gamma = [shape, rate]`.
    """

    median: Number | None = None
    sd: Positive | None = None
    beta: tuple[Positive, Positive] | None = None
    gamma: tuple[Positive, Positive] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name, value in self if value is not None}
        if given not in ({"median", "sd"}, {"beta"}, {"gamma"}):
            raise ValueError(
                f"it has {', '.join(sorted(given)) or 'no key'}; give median and sd, or beta, or gamma"
            )
        return self


class Control(Settings):
    """What to do with one parameter. Under the name `log_sd_F` the values are logs; under `sd_F`, not."""

    fixed: Number | None = None
    start: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    prior: Prior | None = None
    same_as: str | None = None
    """The name of another parameter, which takes this one's place."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name, value in self if value is not None]
        for alone in ("fixed", "same_as"):
            if alone in given and len(given) > 1:
                other = next(name for name in given if name != alone)
                raise ValueError(f"{alone} can't go with {other}; remove one of the two")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(
                f"lower, {self.lower:g}, is not below upper, {self.upper:g}; swap them or use fixed"
            )
        return self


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
    beta: np.ndarray
    gamma: np.ndarray
    """The two numbers of such a prior."""
    prior_constant: np.ndarray
    """What makes a beta or gamma density integrate to 1."""

    @property
    def has_prior(self) -> np.ndarray:
        return np.isfinite(self.prior_sd) | np.isfinite(self.beta[:, 0]) | np.isfinite(self.gamma[:, 0])

    def distribution(self, position: int) -> Any:
        """A parameter's prior, as a SciPy distribution. None if it is flat."""
        from scipy import stats

        own: Any = Controls(*(values[position] for values in self))
        if np.isfinite(own.beta[0]):
            return stats.beta(*own.beta, own.lower, own.upper - own.lower)
        if np.isfinite(own.gamma[0]):
            return stats.gamma(own.gamma[0], scale=1 / own.gamma[1])
        return stats.norm(own.prior_mean, own.prior_sd) if np.isfinite(own.prior_sd) else None

    def density(self, theta: Any) -> Any:
        """The priors' negative log density, for use in a compiled objective."""
        import jax.numpy as jnp

        normal, beta, gamma = (jnp.isfinite(x) for x in (self.prior_sd, self.beta[:, 0], self.gamma[:, 0]))
        sd = jnp.where(normal, self.prior_sd, 1.0)
        z = (theta - jnp.where(normal, self.prior_mean, 0.0)) / sd
        share = (theta - jnp.where(beta, self.lower, 0.0)) / jnp.where(beta, self.upper - self.lower, 1.0)
        below = jnp.where(beta, self.beta[:, 0], jnp.where(gamma, self.gamma[:, 0], 1.0)) - 1
        above = jnp.where(beta, self.beta[:, 1], 1.0) - 1
        terms = normal * (0.5 * z**2 + jnp.log(sd * math.sqrt(2 * math.pi))) + self.prior_constant
        terms -= below * jnp.log(jnp.where(below != 0, share, 1.0))
        terms -= above * jnp.log(jnp.where(above != 0, 1 - share, 1.0))
        return (terms + jnp.where(gamma, self.gamma[:, 1], 0.0) * theta).sum()

    def saturated(self, theta: np.ndarray) -> np.ndarray:
        return (theta < self.fades_below) | (theta > self.fades_above)

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The normal priors' part of `density`, and its gradient, without compiling."""
        has = np.isfinite(self.prior_sd)
        z = np.where(has, theta - self.prior_mean, 0.0) / self.prior_sd
        constant = np.log(self.prior_sd[has] * np.sqrt(2 * np.pi)).sum()
        return float(0.5 * z @ z + constant), z / self.prior_sd


def _shaped(result: Controls, position: int, parameter: Parameter, prior: Prior) -> None:
    place, (a, b) = f"model.parameters.{parameter.natural_name}.prior", prior.beta or prior.gamma or (1, 1)
    if parameter.name != parameter.natural_name or parameter.role not in _NATURAL_ROLES:
        raise InputError(f"{place}: {parameter.name} takes no beta or gamma prior; give median and sd")
    if prior.beta and not np.isfinite(result.upper[position] - result.lower[position]):
        raise InputError(f"{place}: a beta prior lies between two bounds; add lower and upper")
    if prior.beta:
        result.beta[position] = a, b
        result.prior_constant[position] = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    else:
        result.gamma[position] = a, b
        result.prior_constant[position] = math.lgamma(a) - a * math.log(b)


def controls(given: Mapping[str, Control], parameters: Sequence[Parameter]) -> Controls:
    """Match the options to the parameters, under either of each one's names."""
    positions = by_name(parameters)
    unset = (np.nan, np.nan, -np.inf, np.inf, np.nan, np.inf, -np.inf, np.inf)
    arrays: Any = (
        *(np.full(len(parameters), value) for value in unset),
        *np.full((2, len(parameters), 2), np.nan),
        np.zeros(len(parameters)),
    )
    result = Controls(*arrays)
    result.lower[:], result.upper[:] = np.reshape([own.limits for own in parameters], (-1, 2)).T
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
        if control.prior and control.prior.sd:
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
            low, high = parameter.limits
            if key != "prior_mean" and not low <= scaled <= high:
                ends = (end if name == parameter.name else parameter.natural(end) for end in (low, high))
                allowed = " to ".join(f"{end:g}" for end in ends)
                raise InputError(
                    f"model.parameters.{name}: {value:g} is out of range; give one from {allowed}"
                )
            getattr(result, key)[position] = scaled
        if control.prior and not control.prior.sd:
            _shaped(result, position, parameter, control.prior)
    return result
