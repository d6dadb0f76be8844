"""The biology of future years: recent means, with variation like that of the past."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population.dynamics import Biology
from yearclass.runtime.random_draws import Noise

PURPOSES = {
    "weight": "weight",
    "weight_january": "weight",
    "catch_weight": "weight",
    "maturity": "maturity",
    "female_share": "sex ratio",
}
"""The schedules that can vary. The weights share their draws, so a lean year is lean in all of them."""


class Variation(NamedTuple):
    """A square root of a schedule's covariance over ages, and its limits."""

    root: Float[Array, "... age age"]
    low: Float[Array, "... age"]
    high: Float[Array, "... age"]


class Environment(NamedTuple):
    """What all replicates share: the mean schedules, and how some of them vary."""

    mean: Biology
    variation: dict[str, Variation]
    trend: Any = None
    """By age: the log factor on all weights in the first projected year, and its yearly change."""

    @property
    def purposes(self) -> dict[str, int]:
        return {PURPOSES[name]: own.root.shape[-1] for name, own in self.variation.items()}


def biology(shared: Environment, noise: Noise, step: Any = 0) -> Biology:
    """The schedules of a future year. `step` is 0 in the first."""
    varied = {
        name: jnp.clip(getattr(shared.mean, name) + own.root @ noise[PURPOSES[name]], own.low, own.high)
        for name, own in shared.variation.items()
    }
    year = shared.mean._replace(**varied)
    if shared.trend is None:
        return year
    factor = jnp.exp(shared.trend[0] + step * shared.trend[1])
    weights = [name for name, purpose in PURPOSES.items() if purpose == "weight"]
    return year._replace(**{name: getattr(year, name) * factor for name in weights})
