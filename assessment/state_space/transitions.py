"""The states that follow from the year before's alone, as one linear system about the predicted numbers.

They are the first `Structure.moving` of a year's states. Simulation and the one-step residuals both use this.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Float

from yearclass.assessment.state_space.natural_parameters import Parameters
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.terms import fishing, mortality, numbers
from yearclass.runtime.arrays import Array


class Transition(NamedTuple):
    """Next year's states are constant + matrix x this year's + root x errors + the predicted log numbers."""

    constant: Float[Array, "moving"]
    matrix: Float[Array, "moving moving"]
    root: Float[Array, "moving moving"]
    first_sd: Float[Array, "moving"]
    """The SD in the first year, about 0. It is infinite for a state with a flat prior."""


def transition(structure: Structure, parameters: Parameters) -> Transition:
    ages, groups, shares = structure.ages, len(parameters.sd_m), len(parameters.sd_shares)
    correlation = fishing.correlation(shares, "equal", parameters.rho_shares)
    parts = [
        (numbers.shift(structure, parameters), jnp.zeros((ages, ages)), jnp.diag(parameters.sd_numbers)),
        *map(fishing.transition, (fleet.fishing for fleet in structure.fleets), parameters.fleets),
        (jnp.zeros(groups), jnp.diag(parameters.rho_m), jnp.eye(groups)),
        (
            jnp.zeros(shares),
            jnp.eye(shares),
            parameters.sd_shares[:, None] * jnp.linalg.cholesky(correlation),
        ),
    ]
    constants, matrices, roots = zip(*(part for part in parts if len(part[0])), strict=True)
    before = structure.moving - groups - shares
    first_sd = jnp.pad(mortality.first_sd(structure, parameters), (before, shares), constant_values=jnp.inf)
    return Transition(jnp.concatenate(constants), block_diag(*matrices), block_diag(*roots), first_sd)


def heavy_tails(structure: Structure) -> np.ndarray:
    """The share of Student's t in each of the errors."""
    shares = list(structure.process_errors.heavy_tails or [0.0] * structure.ages)
    shares += [fleet.fishing.heavy_tails for fleet in structure.fleets for _ in fleet.fishing.log_sd]
    return np.pad(shares, (0, structure.moving - len(shares)))
