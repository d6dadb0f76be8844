"""The posterior density of a state-space model, as NUTS sees it."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import coordinates, priors
from yearclass.assessment.sampling.coordinates import CatchMap, Point, Whitening
from yearclass.assessment.sampling.problem import Draw, Problem, posterior_mode
from yearclass.assessment.state_space import likelihood, prediction, series
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.marginal import marginal
from yearclass.assessment.state_space.natural_parameters import unpack
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Weights
from yearclass.runtime.arrays import Array, Scalar

_VARIANCE_ROLES = (
    "sd",
    "sd_m",
    "correlation",
    "rho_m",
    "step",
    "sd_field",
    "smoothness",
    "exactness",
    "sd_factor",
    "link",
)
_PINNED_SD = 0.3


class Target(NamedTuple):
    """The posterior of a state-space model.

    The parameters and the first year's states have normal priors. One with an infinite SD is flat.
    """

    data: Year
    prior_mean: Theta
    prior_sd: Theta
    first_mean: Float[Array, "state"]
    first_sd: Float[Array, "state"]
    whitening: Whitening
    catch: CatchMap | None

    @property
    def size(self) -> int:
        return self.whitening.root.shape[1] + self.whitening.states.size

    def potential(self, structure: Structure, point: Point) -> Scalar:
        theta, states, log_jacobian = position(structure, self, point)
        return negative_log_density(structure, self, theta, states) - log_jacobian

    def draw(self, structure: Structure, basis: Basis, weights: Weights, point: Point) -> Draw:
        theta, states, _ = position(structure, self, point)
        parameters = unpack(structure, theta)
        cohorts = jax.vmap(partial(prediction.cohorts_of, structure, parameters))(states, self.data)
        pattern = jax.vmap(partial(prediction.fishing_pattern, structure, parameters))(states, self.data)
        conditions = reference_points.past_conditions(basis, cohorts, pattern, parameters.curve, weights)
        return Draw.of(theta, states, cohorts, basis, conditions)


def position(structure: Structure, target: Target, point: Point) -> tuple[Theta, States, Scalar]:
    """The parameters and states at a point, and the log Jacobian up to a constant."""

    def log_catch(theta: Theta, states: States) -> Float[Array, "year fleet"]:
        predict = partial(prediction.predict, structure, unpack(structure, theta))
        return jax.vmap(predict)(states, target.data).log_catch

    return coordinates.position(target.whitening, target.catch, log_catch, point)


def negative_log_density(structure: Structure, target: Target, theta: Theta, states: States) -> Scalar:
    """The model's joint density, with the true catch bounds, times the priors: its negative log."""
    terms = likelihood.totals(structure, theta, states, target.data).values()
    scores = (
        (theta - target.prior_mean) / target.prior_sd,
        (states[0] - target.first_mean) / target.first_sd,
    )
    return sum(terms) + 0.5 * sum(score @ score for score in scores)


def _catch_map(guide: Fit) -> CatchMap | None:
    """The map that keeps the catches near their bounds or totals. It is None if no year has either."""
    total, described, structure = guide.design.data.total, guide.described, guide.design.structure
    if not (total.censored | total.known).any():
        return None
    parameters, columns = described.parameters, structure.catch_columns
    by_state, by_parameter = described.by_state[:, columns], np.array(described.by_parameter[:, columns])
    mode, vcov = guide.estimate.mode, guide.vcov().to_numpy()
    cut = StateSpaceEngine(guide.design).catch_within_bounds(guide.estimate, described, vcov)
    # The series is the true catch, and the map is for the reported one.
    for number, (fleet, scaling) in enumerate(zip(structure.fleets, guide.design.data.scaling, strict=True)):
        np.subtract.at(by_parameter[:, number].T, structure.find(fleet.log_scale), scaling[:, 0].T)
    total_slopes = by_parameter + by_state @ mode.sensitivity
    variance = np.einsum("yfs,yst,yft->yf", by_state, mode.covariance, by_state)
    variance += np.einsum("yfp,pq,yfq->yf", total_slopes, vcov, total_slopes)
    sds = (parameters.sd_numbers, *(fleet.sd_f for fleet in parameters.fleets))
    ease = np.concatenate([np.full(len(sd), 1 / (sd**-2.0).sum()) for sd in sds])
    slopes, ease = (by_state, by_parameter), np.pad(ease, (0, structure.width - len(ease)))
    return coordinates.catch_map(total, described.predicted.log_catch, slopes, np.sqrt(variance), cut, ease)


def target_of(fit: Fit, default_priors: bool) -> tuple[Target, Design]:
    """The target, and the design with its priors. The coordinates come from a Laplace fit with them."""
    design, first_mean = (
        priors.with_defaults(fit.design) if default_priors else (fit.design, fit.estimate.mode.states[0])
    )
    smooth = design._replace(model=design.model.update(censoring="moments"))
    begin = fit.as_start._replace(soft_hessian=None) if fit.converged else None
    guide, vcov = posterior_mode(smooth, begin, _PINNED_SD)
    controls, structure, estimate = design.controls, design.structure, guide.estimate

    def evaluate(theta: np.ndarray) -> Laplace:
        data = StateSpaceEngine(guide.design).effective_data(estimate)
        return marginal(structure, data)(theta, estimate.mode.states)

    variances = np.array([parameter.role in _VARIANCE_ROLES for parameter in design.parameters])
    whitening = coordinates.whitening(
        evaluate, estimate.theta, vcov, (controls.lower, controls.upper), variances
    )
    flat = np.arange(structure.width) < structure.moving
    structure.split(flat).m[:] = False
    first_sd = np.where(flat & default_priors, priors.FIRST_SD, np.inf)
    prior_mean, catch = np.nan_to_num(controls.prior_mean), _catch_map(guide)
    return Target(design.data, prior_mean, controls.prior_sd, first_mean, first_sd, whitening, catch), design


def problem(fit: Fit, default_priors: bool) -> Problem:
    target, design = target_of(fit, default_priors)
    return Problem.of(fit, design, target, series.describe)
