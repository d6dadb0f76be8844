"""Fixed values, bounds and priors, by parameter name.

They reach a compiled program as data, so changing one compiles nothing. Reading options imports this module,
which therefore loads JAX and SciPy only on first use.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.assessment import estimation
from yearclass.assessment.estimation.parameters import Parameter, by_name
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Count, Number, Positive, Settings

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

    from yearclass.runtime.arrays import Array

StartCount = Annotated[Count, Field(le=10_000)]
_NATURAL_ROLES = ("steepness", "variance")
_FADES = {"step": np.log(12), "selectivity": 8.0, "exactness": 8.0}
"""By role, the value above which a correlation is as good as 0, or a selectivity as good as 1."""


class Prior(Settings):
    """A normal prior on the scale of estimation. `sd` is on that scale, and `median` on that of the name.

    A parameter that is estimated on its natural scale may instead have `beta = [a, b]`, which is stretched
    between its bounds, or `gamma = [shape, rate]`.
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
    """How to treat one parameter. Values are logs under the name `log_sd_F`, and natural under `sd_F`."""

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
    """The controls as arrays by parameter, on the scale of estimation. One not set is NaN or infinite."""

    fixed: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    fades_below: np.ndarray
    fades_above: np.ndarray
    """Beyond these two a parameter has no further effect. A search that ends there counts as on a bound."""
    beta: np.ndarray
    gamma: np.ndarray
    """`beta` and `gamma` have two columns, for the two numbers of such a prior."""
    prior_constant: np.ndarray
    """The negative log of the factor that makes a beta or gamma density integrate to 1."""

    @property
    def has_prior(self) -> np.ndarray:
        return np.isfinite(self.prior_sd) | np.isfinite(self.beta[:, 0]) | np.isfinite(self.gamma[:, 0])

    def distribution(self, position: int) -> "rv_frozen | None":
        """A parameter's prior as a SciPy distribution, or None if it is flat."""
        return estimation.prior_distributions.distribution(self, position)

    def density(self, theta: "Array") -> "Array":
        """The negative log density of the priors, for use in a compiled objective."""
        return estimation.densities.priors(self, theta)

    def saturated(self, theta: np.ndarray) -> np.ndarray:
        """Which parameters have gone so far that they have no further effect."""
        return (theta < self.fades_below) | (theta > self.fades_above)

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The normal priors' part of `density`, with its gradient. It uses NumPy, so nothing compiles."""
        is_normal = np.isfinite(self.prior_sd)
        z = np.where(is_normal, theta - self.prior_mean, 0.0) / self.prior_sd
        constant = np.log(self.prior_sd[is_normal] * np.sqrt(2 * np.pi)).sum()
        return float(0.5 * z @ z + constant), z / self.prior_sd


def _set_beta_or_gamma(table: Controls, position: int, parameter: Parameter, prior: Prior) -> None:
    place, (a, b) = f"model.parameters.{parameter.natural_name}.prior", prior.beta or prior.gamma or (1, 1)
    if parameter.name != parameter.natural_name or parameter.role not in _NATURAL_ROLES:
        raise InputError(f"{place}: {parameter.name} takes no beta or gamma prior; give median and sd")
    if prior.beta and not np.isfinite(table.upper[position] - table.lower[position]):
        raise InputError(f"{place}: a beta prior lies between two bounds; add lower and upper")
    if prior.beta:
        table.beta[position] = a, b
        table.prior_constant[position] = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    else:
        table.gamma[position] = a, b
        table.prior_constant[position] = math.lgamma(a) - a * math.log(b)


def _defaults(parameters: Sequence[Parameter]) -> Controls:
    """The controls before any option applies. Each parameter is held only by its natural limits."""
    count = len(parameters)
    return Controls(
        fixed=np.full(count, np.nan),
        start=np.full(count, np.nan),
        lower=np.array([parameter.limits[0] for parameter in parameters], float),
        upper=np.array([parameter.limits[1] for parameter in parameters], float),
        prior_mean=np.full(count, np.nan),
        prior_sd=np.full(count, np.inf),
        fades_below=np.full(count, -np.inf),
        fades_above=np.array([_FADES.get(parameter.role, np.inf) for parameter in parameters], float),
        beta=np.full((count, 2), np.nan),
        gamma=np.full((count, 2), np.nan),
        prior_constant=np.zeros(count),
    )


def controls(given: Mapping[str, Control], parameters: Sequence[Parameter]) -> Controls:
    """Match the user's options to the parameters, each of which may go by either of its names."""
    positions = by_name(parameters)
    table = _defaults(parameters)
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
            values["prior_mean"], table.prior_sd[position] = control.prior.median, control.prior.sd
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
            getattr(table, key)[position] = scaled
        if control.prior and not control.prior.sd:
            _set_beta_or_gamma(table, position, parameter, control.prior)
    return table
