"""What a rule's harvest rate is a share of: the true value of the quantity that its estimator estimates.

The rate that was realised is measured against the same quantity, so that the two can be compared.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from yearclass.mse.procedures.estimators import CalibratedIndexMean, IndexMean
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import ByFleet
from yearclass.om.population.observation import ByColumn
from yearclass.runtime.arrays import Array, Scalar


class Truth(NamedTuple):
    """One replicate in one year, without observation error."""

    exposed: ByFleet
    """The biomass that each fleet selects on 1 January."""
    log_indices: dict[str, ByColumn]
    index_sds: dict[str, ByColumn]


RateBase = Callable[[Truth], Scalar]


def _exposed(flags: ByFleet, truth: Truth) -> Scalar:
    return flags @ truth.exposed


def _index(
    factors: dict[str, float], weights: Float[Array, "survey"], geometric: Scalar, truth: Truth
) -> Scalar:
    """A geometric mean estimates the median of an index, and an arithmetic one its mean."""
    levels = jnp.stack(
        [
            factor * jnp.exp(truth.log_indices[name] + (1 - geometric) * truth.index_sds[name] ** 2 / 2).sum()
            for name, factor in sorted(factors.items())
        ]
    )
    return jnp.where(geometric, jnp.exp(weights @ jnp.log(levels)), weights @ levels)


def is_biomass(estimator: object) -> bool:
    """Whether that quantity is a biomass, and not an index in units of its own."""
    return isinstance(estimator, CalibratedIndexMean) or not isinstance(estimator, IndexMean)


def rate_base(estimator: object, om: OperatingModel) -> RateBase:
    """Return the function that gives that quantity, for any estimator but one of biomass.

    What a user's function estimates is not known. It is taken to be the biomass that the main fleet selects.
    """
    if isinstance(estimator, IndexMean) and not is_biomass(estimator):
        members = estimator.members(om)
        weights = np.array([member.weight for member in members.values()])
        factors = {name: member.times for name, member in members.items()}
        return Partial(_index, factors, weights / weights.sum(), float(estimator.mean == "geometric"))
    fleet = estimator.fleet if isinstance(estimator, CalibratedIndexMean) else None
    return Partial(_exposed, 1.0 * (np.array(om.fleets) == (fleet or om.main_fleet)))
