"""Where each replicate starts: a draw of a penalised model's parameters, and the past that it implies."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from yearclass.assessment import bounds, endings
from yearclass.assessment.endings import Ending
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import series
from yearclass.assessment.penalised.objective import Data, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.om import chance, dynamics, projection, reference_points
from yearclass.om.compilation import program
from yearclass.om.observation import CatchSampling, Errors, SurveyResponse
from yearclass.om.projection import Past, Population, Replicate
from yearclass.om.reference_points import Basis


def _replicate(
    structure: Structure, basis: Basis, data: Data, ending: Ending, weights: Any, theta: Theta
) -> Replicate:
    own = series.solve(structure, theta, data)
    parameters, predicted, cohorts, none = own.parameters, own.predicted, own.cohorts, jnp.zeros(0)
    last, m = jax.tree.map(lambda x: x[-1], cohorts), cohorts.biology.natural_mortality
    points = reference_points.reference_points(basis, series.conditions(basis, own, weights), last)
    past = jax.vmap(partial(projection.series, structure.fbar))(cohorts)
    biology = jax.tree.map(lambda x: x[-1], ending.biology)._replace(
        natural_mortality=m[-1] * ending.last_m_times
    )
    last, parents = last._replace(biology=biology), structure.parents(len(m))
    log_ssb = jnp.log(past["ssb"].at[-1].set(dynamics.ssb(last)))
    process = endings.own_recruitment(
        ending, parameters.curve, parameters.sd_recruit, cohorts, predicted.log_recruits[parents]
    )
    deviation = last.log_numbers[0] - process.log_mean(log_ssb[parents[-1]], last.log_numbers[0])
    factors = m / data.biology.natural_mortality
    return Replicate(
        Population(
            last, log_ssb[-structure.lag :], deviation, jnp.array(False), jnp.log(factors[-1]), jnp.array(0)
        ),
        parameters.selectivity / parameters.selectivity.max(axis=1, keepdims=True),
        process,
        endings.own_mortality(ending, factors),
        jnp.zeros(structure.ages - 1),
        tuple(
            SurveyResponse(log_q, none, Errors(jnp.full(len(log_q), sd[-1]), none))
            for log_q, sd in zip(predicted.log_q, parameters.index_sd, strict=True)
        ),
        tuple(
            Errors(jnp.full(structure.ages, jnp.sqrt(variance)), none)
            for variance in predicted.sample_variance
        ),
        Past(past[basis.options.measure], predicted.catch, points),
    )


def _replicates(
    structure: Structure, basis: Basis, data: Data, ending: Ending, weights: Any, theta: Any
) -> Replicate:
    return jax.vmap(partial(_replicate, structure, basis, data, ending, weights))(theta)


_replicates_program = program(_replicates, "structure", "basis")


def sampling(fit: Fit) -> CatchSampling:
    return CatchSampling(tuple(range(len(fit.stock.ages))))


def from_draws(centre: Fit, ending: Ending) -> Callable[..., Replicate]:
    """A function from draws of `theta` to their replicates."""
    weights = reference_points.periods(centre.basis.options, centre.stock.years)
    return partial(
        _replicates_program, centre.design.structure, centre.basis, centre.design.data, ending, weights
    )


class NormalStart:
    """Draws replicates from the normal approximation to the parameters, within their bounds."""

    def __init__(self, fit: Fit, ending: Ending, respect_bounds: bool) -> None:
        # The F of a fitted zero has a huge standard error, all of it on the side of less.
        varies = np.array([own.role != "trace" for own in fit.design.parameters])
        self.root = chance.covariance_root(fit.vcov().to_numpy() * np.outer(varies, varies))
        self.fit, self.build = fit, from_draws(fit, ending)

    def __call__(self, seed: int | None, replicates: np.ndarray) -> Replicate:
        theta, year = self.fit.estimate.theta, int(self.fit.stock.years[-1])
        z = chance.normals(seed or 0, replicates, [year], {"start": len(theta)})["start"][:, 0]
        drawn = bounds.inside(theta + z @ self.root.T, self.fit.design.controls)
        return self.build(np.where(self.root.any(axis=1) & (seed is not None), drawn, theta))
