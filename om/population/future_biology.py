"""The biology of future years: recent means, with variation like that of the past."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from yearclass.om.population.dynamics import Biology
from yearclass.runtime.arrays import Array, Integer
from yearclass.runtime.random_draws import Noise

PURPOSES = {
    "weight": "weight",
    "weight_january": "weight",
    "catch_weight": "weight",
    "maturity": "maturity",
    "female_share": "sex ratio",
}
"""The schedules that can vary, and the purposes of their random draws.

The weights share their draws, so a lean year is lean in all of them.
"""


class Variation(NamedTuple):
    """How a schedule varies: a square root of its covariance over ages, and the limits that it stays in."""

    root: Float[Array, "... age age"]
    low: Float[Array, "... age"]
    high: Float[Array, "... age"]


class Environment(NamedTuple):
    """What all replicates share: the mean schedules, and how some of them vary."""

    mean: Biology
    variation: dict[str, Variation]
    trend: Float[Array, "2 age"] | None = None
    """The log of a factor on all weights in the first projected year, and the yearly change in that log."""

    @property
    def purposes(self) -> dict[str, int]:
        """How many standard normal draws one year needs for each purpose."""
        return {PURPOSES[name]: variation.root.shape[-1] for name, variation in self.variation.items()}


def biology(environment: Environment, noise: Noise, step: Integer = 0) -> Biology:
    """The schedules of a future year, where `step` is 0 in the first projected year.

    A schedule that varies is mean + root z, kept within its limits. Any trend then multiplies the weights.
    """
    varied = {
        name: jnp.clip(getattr(environment.mean, name) + root @ noise[PURPOSES[name]], low, high)
        for name, (root, low, high) in environment.variation.items()
    }
    year = environment.mean._replace(**varied)
    if environment.trend is None:
        return year
    factor = jnp.exp(environment.trend[0] + step * environment.trend[1])
    weights = [name for name, purpose in PURPOSES.items() if purpose == "weight"]
    return year._replace(**{name: getattr(year, name) * factor for name in weights})
