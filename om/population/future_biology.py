"""The biology of future years: recent means, with variation like that of the past."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Float

from yearclass.om.population.dynamics import Biology
from yearclass.runtime.arrays import Array, Integer, Scalar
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
    known: Mapping[str, Float[Array, "..."]] | None = None
    """Schedules by projected year, with NaN where they are not known. The last row then lasts."""
    pool: Biology | None = None
    """The schedules of some past years. If there are any, each future year has those of one, at random."""

    @property
    def purposes(self) -> dict[str, int]:
        """How many standard normal draws one year needs for each purpose."""
        varying = {PURPOSES[name]: variation.root.shape[-1] for name, variation in self.variation.items()}
        return varying | ({} if self.pool is None else {"biology year": 1})


def at_random(rows: Float[Array, "row ..."], z: Scalar) -> Array:
    """One of the `rows`, all equally likely, as the standard normal draw `z` chooses."""
    return jnp.asarray(rows)[jnp.fmin(ndtr(z) * len(rows), len(rows) - 1).astype(int)]


def resampled(rows: Float[Array, "row ..."], z: Scalar) -> Array:
    """One of the `rows` at random. A projection without noise, whose draws are exactly 0, gets their mean."""
    return jnp.where(z == 0, rows.mean(axis=0), at_random(rows, z))


def biology(environment: Environment, noise: Noise, step: Integer = 0) -> Biology:
    """The schedules of a future year, where `step` is 0 in the first projected year.

    A schedule that varies is mean + root z, kept within its limits. Any trend then multiplies the weights,
    and values that are known take the place of the result. The landing weight keeps its mean ratio to the
    catch weight, unless it is known too.
    """
    mean = environment.mean
    if environment.pool is not None:
        mean = jax.tree.map(lambda rows: resampled(rows, noise["biology year"][0]), environment.pool)
    varied = {
        name: jnp.clip(getattr(mean, name) + root @ noise[PURPOSES[name]], low, high)
        for name, (root, low, high) in environment.variation.items()
    }
    year = mean._replace(**varied)
    if environment.trend is not None:
        factor = jnp.exp(environment.trend[0] + step * environment.trend[1])
        weights = [name for name, purpose in PURPOSES.items() if purpose == "weight"]
        year = year._replace(**{name: getattr(year, name) * factor for name in weights})
    known = {
        name: jnp.asarray(table)[jnp.minimum(step, len(table) - 1)]
        for name, table in (environment.known or {}).items()
    }

    def where_known(usual: Biology) -> Biology:
        rows = {name: jnp.where(jnp.isnan(row), getattr(usual, name), row) for name, row in known.items()}
        return usual._replace(**rows)

    year = where_known(year)
    if mean.landing_weight is None or year.catch_weight is mean.catch_weight:
        return year
    weighed = mean.catch_weight > 0
    change = jnp.where(weighed, year.catch_weight / jnp.where(weighed, mean.catch_weight, 1.0), 1.0)
    return where_known(year._replace(landing_weight=mean.landing_weight * change))


def expected(environment: Environment, step: Integer) -> Biology:
    """The schedules of a future year without their random variation."""
    return biology(environment._replace(variation={}, pool=None), {}, step)
