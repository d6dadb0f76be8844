"""Each fleet's ln F is a random walk whose steps may be correlated between ages, or a separable AR(1).

The fleets are independent, and the first year's F has a flat prior.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.natural_parameters import FleetParameters
from yearclass.assessment.state_space.structure import FishingSlots
from yearclass.assessment.state_space.terms.view import View
from yearclass.runtime.arrays import Array, Scalar

LogF = Float[Array, "f"]
Square = Float[Array, "f f"]


def _to_shape_and_level(count: int) -> np.ndarray:
    """The matrix that gives each ln F but the last less their mean, and then that mean."""
    return np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])


def _persistence(fleet: FleetParameters) -> LogF:
    return jnp.append(jnp.full(len(fleet.sd_f) - 1, fleet.persistence[0]), fleet.persistence[1])


def correlation(count: int, kind: str, rho: Scalar) -> Square:
    """The matrix of a correlation that is "none", "equal" or "ar1"."""
    apart = np.abs(np.subtract.outer(range(count), range(count)))
    powers = apart if kind == "ar1" else np.minimum(apart, 1)
    return sum(((powers == power) * rho**power for power in range(1, count)), jnp.eye(count))


def transition(slots: FishingSlots, fleet: FleetParameters) -> tuple[LogF, Square, Square]:
    """Next year's ln F as constant + matrix x this year's + root x standard errors. Return those three."""
    count = len(slots.log_sd)
    if not slots.drift:
        root = fleet.sd_f[:, None] * jnp.linalg.cholesky(correlation(count, slots.correlation, fleet.rho_f))
        return jnp.zeros(count), jnp.eye(count), root
    forth = _to_shape_and_level(count)
    back = np.linalg.inv(forth)
    return back @ fleet.drift, (back * _persistence(fleet)) @ forth, back * fleet.sd_f


def _of_fleet(slots: FishingSlots, fleet: FleetParameters, now: LogF, following: LogF) -> Scalar:
    if slots.drift:
        forth = _to_shape_and_level(len(now))
        return densities.normal(
            forth @ following - fleet.drift - _persistence(fleet) * (forth @ now), fleet.sd_f
        ).sum()
    if not slots.heavy_tails:
        return densities.correlated(following - now, fleet.sd_f, slots.correlation, fleet.rho_f)
    matrix = correlation(len(now), slots.correlation, fleet.rho_f)
    steps, variances = densities.in_turn((following - now) / fleet.sd_f, matrix)
    return (densities.independent(steps, jnp.sqrt(variances), slots.heavy_tails) + jnp.log(fleet.sd_f)).sum()


def term(view: View) -> dict[str, Scalar]:
    """A separable AR(1) adds the log of its number of states in each year, which is its Jacobian."""
    slots = [fleet.fishing for fleet in view.structure.fleets]
    changes = map(_of_fleet, slots, view.parameters.fleets, view.now.log_f, view.next.log_f)
    jacobian = sum(float(np.log(len(fishing.drift))) for fishing in slots if fishing.drift)
    return {"fishing": view.year.has_next * sum(changes) + jacobian}
