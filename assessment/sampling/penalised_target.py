"""The posterior density of a penalised model, as NUTS sees it: exp(-objective), within the bounds.

The sampler's coordinates are the parameters whitened with their covariance at the mode, and bent to stay
within their bounds. `ogives` adds a change for steep selectivity. Jacobians keep the posterior as it is.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import objective, series, starting_values
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.structure import Structure
from yearclass.assessment.sampling import coordinates, draws, ogives
from yearclass.assessment.sampling.ogives import Ogives
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.compilation import program

DEFAULT_SD = 3.0
"""Of the prior, about its starting value, for a leading parameter that has neither a prior nor two bounds."""
_PINNED_SD = 0.05


class Target(NamedTuple):
    theta: Any
    root: Any
    limits: Any
    data: Any
    controls: Any
    ogives: Ogives


def position(target: Target, point: Any) -> tuple[Any, Any]:
    """The parameters at a point, and the log Jacobian up to a constant."""
    change, stretch = ogives.reshaped(target.ogives, target.root @ point)
    moved, bend = coordinates.bent(target, target.theta + change)
    theta, turn = ogives.from_pivots(target.ogives, moved)
    return theta, stretch + bend + turn


@cache
def _potential(structure: Structure) -> Any:
    """The same function each time, so that its program is reused."""

    def function(target: Target, point: Any) -> Any:
        theta, log_jacobian = position(target, point)
        return objective.total(structure, theta, target.data, target.controls) - log_jacobian

    return function


def _derived(structure: Structure, basis: Basis, target: Target, weights: Any, points: Any) -> dict[str, Any]:
    def one(point: Any) -> dict[str, Any]:
        theta = position(target, point)[0]
        own = series.solve(structure, theta, target.data)
        return {"theta": theta} | draws.derived(basis, own.cohorts, series.conditions(basis, own, weights))

    return jax.vmap(one)(points)


_derived_program = program(_derived, "structure", "basis")


def with_priors(fit: Fit, default_priors: bool) -> Design:
    """The F of a fitted zero stays at its estimate. It is too small to act on anything else."""
    design, controls = fit.design, fit.design.controls
    trace, leading = np.array([(own.role == "trace", own.leading) for own in design.parameters]).T
    bare = default_priors & leading & ~controls.has_prior & np.isinf(controls.upper - controls.lower)
    bare &= np.isnan(controls.fixed)
    controls = controls._replace(
        fixed=np.where(trace, fit.estimate.theta, controls.fixed),
        prior_mean=np.where(
            bare, starting_values.starting_values(design, starting_values.LEVELS[0]), controls.prior_mean
        ),
        prior_sd=np.where(bare, DEFAULT_SD, controls.prior_sd),
    )
    return design._replace(controls=controls)


def target_of(design: Design, theta: np.ndarray, vcov: np.ndarray) -> Target:
    own, moved, covariance = ogives.set_up(design, theta, vcov)
    root, limits = coordinates.root_and_limits(covariance, (design.controls.lower, design.controls.upper))
    return Target(moved, root, limits, design.data, design.controls, own)


def problem(fit: Fit, default_priors: bool) -> draws.Problem:
    design = with_priors(fit, default_priors)
    guide = Fit.of_design(design, fit.as_start)
    guide.require_convergence("sample, as the search for the posterior's mode failed")
    controls, found = design.controls, guide.estimate
    vcov = guide.vcov().to_numpy() + np.diag(_PINNED_SD**2 * (~found.free & np.isnan(controls.fixed)))
    own = target_of(design, found.theta, vcov)
    weights = reference_points.periods(fit.basis.options, fit.stock.years)
    derive = partial(_derived_program, design.structure, fit.basis, own, weights)
    potential = Partial(_potential(design.structure), own)
    return draws.Problem(design, potential, own.root.shape[1], derive, partial(series.describe, design))
