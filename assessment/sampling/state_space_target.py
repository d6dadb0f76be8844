"""The posterior density of a state-space model, as NUTS sees it."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import coordinates, draws, priors
from yearclass.assessment.sampling.coordinates import CatchMap, Whitening
from yearclass.assessment.state_space import estimation, likelihood, series
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.compilation import program

_VARIANCE_ROLES = ("sd", "sd_m", "correlation", "rho_m", "step")
_PINNED_SD = 0.3
"""The scale given to a parameter that the Laplace fit left on a bound."""


class Target(NamedTuple):
    """A prior with an infinite SD is flat."""

    data: Any
    prior_mean: Any
    prior_sd: Any
    first_mean: Any
    first_sd: Any
    whitening: Whitening
    catch: CatchMap | None

    @property
    def size(self) -> int:
        return self.whitening.root.shape[1] + self.whitening.states.size


def position(structure: Structure, target: Target, point: Any) -> tuple[Any, Any, Any]:
    def log_catch(theta: Any, states: Any) -> Any:
        predict = partial(likelihood.predict, structure, likelihood.unpack(structure, theta))
        return jax.vmap(predict)(states, target.data).log_catch

    return coordinates.position(target.whitening, target.catch, log_catch, point)


def negative_log_density(structure: Structure, target: Target, theta: Any, states: Any) -> Any:
    """The likelihood's own joint density, with the true catch bounds, times the priors."""
    terms = jax.vmap(partial(likelihood.term, structure, theta))(
        states, likelihood.following(structure, states), target.data
    )
    scores = (
        (theta - target.prior_mean) / target.prior_sd,
        (states[0] - target.first_mean) / target.first_sd,
    )
    return terms.sum() + 0.5 * sum(own @ own for own in scores)


@cache
def _potential(structure: Structure) -> Any:
    """The same function each time, so that its program is reused."""

    def function(target: Target, point: Any) -> Any:
        theta, states, log_jacobian = position(structure, target, point)
        return negative_log_density(structure, target, theta, states) - log_jacobian

    return function


def potential(structure: Structure, target: Target) -> Partial:
    return Partial(_potential(structure), target)


def _catch_map(guide: Fit) -> CatchMap | None:
    total, described, column = guide.design.data.total, guide.described, SERIES.index("catch")
    if not (total.censored | total.known).any():
        return None
    parameters, slopes = (
        described.parameters,
        (described.by_state[:, column], described.by_parameter[:, column].copy()),
    )
    structure, mode, vcov = guide.design.structure, guide.estimate.mode, guide.vcov().to_numpy()
    cut = guide.engine.catch_within_bounds(guide.estimate, described, vcov)
    # The series is the true catch, and the map is for the reported one.
    scaled = guide.design.data.scaling[:, 0]
    np.subtract.at(slopes[1].T, structure.find(structure.catch.log_scale), scaled.T)
    through = slopes[1] + np.einsum("ys,ysp->yp", slopes[0], mode.sensitivity)
    variance = np.einsum("ys,yst,yt->y", slopes[0], mode.covariance, slopes[0])
    variance += np.einsum("yp,pq,yq->y", through, vcov, through)
    ease = [np.full(len(sd), 1 / (sd**-2.0).sum()) for sd in (parameters.sd_numbers, parameters.sd_f)]
    moving = np.concatenate([*ease, np.zeros(len(parameters.sd_m))])
    return coordinates.catch_map(total, described.predicted.log_catch, slopes, np.sqrt(variance), cut, moving)


def target_of(fit: Fit, default_priors: bool) -> tuple[Target, Design]:
    """The target, and the design with its priors. The coordinates come from a Laplace fit with them."""
    design, first = (
        priors.with_defaults(fit.design) if default_priors else (fit.design, fit.estimate.mode.states[0])
    )
    smooth = design._replace(model=design.model.update(censoring="moments"))
    guide = Fit.of_design(smooth, fit.as_start._replace(soft_hessian=None) if fit.converged else None)
    guide.require_convergence("sample, as the search for the posterior's mode failed")
    controls, structure, found = design.controls, design.structure, guide.estimate

    def evaluate(theta: np.ndarray) -> Any:
        return jax.tree.map(
            np.asarray,
            estimation.marginal(structure, theta, found.mode.states, guide.engine.effective_data(found)),
        )

    vcov = guide.vcov().to_numpy() + np.diag(_PINNED_SD**2 * (~found.free & np.isnan(controls.fixed)))
    variances = np.array([own.role in _VARIANCE_ROLES for own in design.parameters])
    whitening = coordinates.whitening(
        evaluate, found.theta, vcov, (controls.lower, controls.upper), variances
    )
    flat = np.arange(len(first)) < len(first) - len(structure.mortality.log_sd)
    first_sd = np.where(flat & default_priors, priors.FIRST_SD, np.inf)
    terms = (np.nan_to_num(controls.prior_mean), controls.prior_sd, first, first_sd)
    return Target(design.data, *terms, whitening, _catch_map(guide)), design


def _derived(structure: Structure, basis: Basis, target: Target, weights: Any, points: Any) -> dict[str, Any]:
    def one(point: Any) -> dict[str, Any]:
        theta, states, _ = position(structure, target, point)
        parameters = likelihood.unpack(structure, theta)
        cohorts = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, target.data)
        pattern = jax.vmap(partial(likelihood.potential_f, structure, parameters))(states, target.data)
        conditions = reference_points.past_conditions(
            basis, cohorts, pattern[:, None], parameters.curve, weights
        )
        return {"theta": theta, "states": states} | draws.derived(basis, cohorts, conditions)

    return jax.vmap(one)(points)


_derived_program = program(_derived, "structure", "basis")


def problem(fit: Fit, default_priors: bool) -> draws.Problem:
    own, design = target_of(fit, default_priors)
    weights = reference_points.periods(fit.basis.options, fit.stock.years)
    derive = partial(_derived_program, design.structure, fit.basis, own, weights)
    return draws.Problem(
        design, potential(design.structure, own), own.size, derive, partial(series.describe, design)
    )
