"""The biology of future years: recent means, with variation like that of the past."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from yearclass.om.chance import Noise
from yearclass.om.dynamics import Biology
from yearclass.om.errors import InputError
from yearclass.om.options import FutureBiology

_PURPOSES = {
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

    @property
    def purposes(self) -> dict[str, int]:
        return {_PURPOSES[name]: own.root.shape[-1] for name, own in self.variation.items()}


def recent_mean(history: Any, years: Any, option: str) -> Any:
    """The mean over the last `years`, or "all", of every array in a tree of arrays by year."""
    available = len(jax.tree.leaves(history)[0])
    years = available if years == "all" else years
    if years > available:
        raise InputError(f"{option}: {years} is more than the {available} years of data; give at most that")
    return jax.tree.map(lambda table: np.asarray(table)[-years:].mean(axis=0), history)


def _variation(table: np.ndarray, years: int) -> Variation:
    """The symmetric root exists, and is unique, even when the covariance is singular."""
    recent = table[-years:] - table[-years:].mean(axis=0)
    values, vectors = np.linalg.eigh(np.einsum("y...a,y...b->...ab", recent, recent) / (len(recent) - 1))
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    return Variation(root, table.min(axis=0), table.max(axis=0))


def environment(history: Biology, options: FutureBiology) -> Environment:
    """Summarise past schedules, given as a `Biology` whose arrays run over years."""
    mean = recent_mean(history, options.recent_years, "biology.recent_years")
    if options.variation_years is None:
        return Environment(mean, {})
    recent_mean(history, options.variation_years, "biology.variation_years")
    tables = {name: np.asarray(getattr(history, name)) for name in _PURPOSES}
    return Environment(
        mean, {name: _variation(table, options.variation_years) for name, table in tables.items()}
    )


def biology(shared: Environment, noise: Noise) -> Biology:
    """One future year's schedules."""
    varied = {
        name: jnp.clip(getattr(shared.mean, name) + own.root @ noise[_PURPOSES[name]], own.low, own.high)
        for name, own in shared.variation.items()
    }
    return shared.mean._replace(**varied)
