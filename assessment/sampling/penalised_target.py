"""The posterior density of a penalised model, as NUTS sees it: exp(-objective), within the bounds.

The sampler's coordinates are the parameters whitened with their covariance at the mode, and bent to stay
within their bounds. `ogives` adds a change for steep selectivity. Jacobians keep the posterior as it is.
"""

from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import objective, series, starting_values
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.objective import Data, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.assessment.sampling import coordinates, ogives
from yearclass.assessment.sampling.coordinates import Limits, Point, Root
from yearclass.assessment.sampling.ogives import Ogives
from yearclass.assessment.sampling.problem import Draw, Problem, posterior_mode
from yearclass.om.references.reference_points import Basis, Weights
from yearclass.runtime.arrays import Scalar

DEFAULT_SD = 3.0
"""The SD of the prior, about its starting value, on a leading parameter with no prior and not two bounds."""
_PINNED_SD = 0.05


class Target(NamedTuple):
    """The posterior of a penalised model. `theta` is its mode, in the coordinates of `ogives`."""

    theta: Theta
    root: Root
    limits: Limits
    data: Data
    controls: Controls
    ogives: Ogives

    @property
    def size(self) -> int:
        return self.root.shape[1]

    def position(self, point: Point) -> tuple[Theta, Scalar]:
        """The parameters at a point, and the log Jacobian up to a constant."""
        change, stretch = ogives.reshaped(self.ogives, self.root @ point)
        moved, bend = coordinates.bent(self.root, self.limits, self.theta + change)
        theta, turn = ogives.from_pivots(self.ogives, moved)
        return theta, stretch + bend + turn

    def potential(self, structure: Structure, point: Point) -> Scalar:
        theta, log_jacobian = self.position(point)
        return objective.total(structure, theta, self.data, self.controls) - log_jacobian

    def draw(self, structure: Structure, basis: Basis, weights: Weights, point: Point) -> Draw:
        theta, _ = self.position(point)
        described = series.solve(structure, theta, self.data)
        return Draw.of(theta, None, described.cohorts, basis, series.conditions(basis, described, weights))


def with_priors(fit: Fit, default_priors: bool) -> Design:
    """The fit's design, with any default priors added.

    The F of a fitted zero catch is fixed at its estimate, as it is too small to act on anything else.
    """
    design, controls = fit.design, fit.design.controls
    trace, leading = np.array(
        [(parameter.role == "trace", parameter.leading) for parameter in design.parameters]
    ).T
    needs_prior = default_priors & leading & ~controls.has_prior & np.isinf(controls.upper - controls.lower)
    needs_prior &= np.isnan(controls.fixed)
    controls = controls._replace(
        fixed=np.where(trace, fit.estimate.theta, controls.fixed),
        prior_mean=np.where(
            needs_prior,
            starting_values.starting_values(design, starting_values.LEVELS[0]),
            controls.prior_mean,
        ),
        prior_sd=np.where(needs_prior, DEFAULT_SD, controls.prior_sd),
    )
    return design._replace(controls=controls)


def problem(fit: Fit, default_priors: bool) -> Problem:
    design = with_priors(fit, default_priors)
    guide, vcov = posterior_mode(design, fit.as_start, _PINNED_SD)
    curves, mode, covariance = ogives.set_up(design, guide.estimate.theta, vcov)
    root, limits = coordinates.root_and_limits(covariance, (design.controls.lower, design.controls.upper))
    target = Target(mode, root, limits, design.data, design.controls, curves)
    return Problem.of(fit, design, target, series.describe)
