"""Each process of M is m' = rho m + a standard normal, in units of the SD of its innovations."""

import jax.numpy as jnp

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.natural_parameters import ByGroup, Parameters
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.terms.view import View
from yearclass.runtime.arrays import Scalar


def first_sd(structure: Structure, parameters: Parameters) -> ByGroup:
    """The SD of each process in the first year.

    A random walk starts one step from its level, so it is 1. An AR(1) starts in its stationary distribution,
    so it is 1 / sqrt(1 - rho^2).
    """
    rho = parameters.rho_m
    return 1 / jnp.sqrt(1 - rho**2) if structure.mortality.atanh_rho else jnp.ones_like(rho)


def term(view: View) -> dict[str, Scalar]:
    if not view.structure.mortality.log_sd:
        return {}
    steps = densities.normal(view.next.m - view.parameters.rho_m * view.now.m, jnp.ones(()))
    start = densities.normal(view.now.m, first_sd(view.structure, view.parameters))
    return {"mortality": (view.year.has_next * steps + view.year.first * start).sum()}
