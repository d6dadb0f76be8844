"""The fit's reference points, as each replicate of a state-space model would have them.

Such a replicate holds only the last years, while the points depend on the whole past. A posterior has
recorded each draw's points. Otherwise they are drawn from the fit's normal approximation, given the
replicate's own last numbers, F, M and stock-recruit curve.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from yearclass.assessment.estimation.point_errors import PointErrors, last_state
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling import draw_selection
from yearclass.assessment.sampling.draws import AXES
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Scenario
from yearclass.om.population.projection import Replicate
from yearclass.runtime import random_draws

Start = Callable[[int | None, np.ndarray], Replicate]
_Points = Callable[[int, np.ndarray, Replicate], Mapping[str, np.ndarray]]
"""It gives the points of the replicates with some numbers, given a seed."""
_RIDGE = 1e-4
"""It is added to the diagonal of the last state's correlations, since ages that share a state repeat it."""


def _from_posterior(
    draws: Mapping[str, np.ndarray], cells: list[np.ndarray], seed: int, numbers: np.ndarray, _: Replicate
) -> dict[str, np.ndarray]:
    chosen = draw_selection.chosen(cells, seed, numbers)
    return {name: values[chosen] for name, values in draws.items()}


def _from_normal(
    errors: PointErrors, options: Scenario, seed: int, numbers: np.ndarray, replicates: Replicate
) -> dict[str, np.ndarray]:
    """Regress the log points on the last state, and add a draw of what that leaves unexplained."""
    final, m, count = replicates.population.cohorts, options.natural_mortality, len(errors.estimates)
    fitted_m = final.biology.natural_mortality / (m.multiplier if m.in_last_year else 1.0)
    final = final._replace(biology=final.biology._replace(natural_mortality=fitted_m))
    curve = replicates.recruitment.shape[:, : len(errors.last_state) - 3 * fitted_m.shape[1]]
    state = last_state(final, curve if options.recruitment.curve == "fitted" else curve[:, :0])
    sd = np.sqrt(np.diag(errors.covariance))
    varying = np.flatnonzero(sd > 1e-6)
    points = varying[varying < len(errors.names)]
    first = count + (options.recruitment.last_year == "replaced")  # Such recruits are not the fit's.
    known = varying[(varying >= first) & (varying < count + state.shape[1])]
    across = errors.covariance[np.ix_(known, points)]
    slopes = np.linalg.solve(
        errors.covariance[np.ix_(known, known)] + np.diag(_RIDGE * sd[known] ** 2), across
    )
    variances, axes = np.linalg.eigh(errors.covariance[np.ix_(points, points)] - across.T @ slopes)
    root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
    z = random_draws.normals(seed, numbers, [0], {"points": len(sd[:count])})["points"][:, 0, points]
    changes = (state[:, known - count] - errors.last_state[known - count]) @ slopes + z @ root
    names = [errors.names[at] for at in points]
    return {name: errors.estimates[name] * np.exp(log) for name, log in zip(names, changes.T, strict=True)}


def _start(
    start: Start, points: _Points, options: Scenario, seed: int | None, numbers: np.ndarray
) -> Replicate:
    replicates = start(seed, numbers)
    if seed is None:
        return replicates
    drawn = {
        name: row for name, row in points(seed, numbers, replicates).items() if name not in options.points
    }
    return replicates._replace(past=replicates.past._replace(references=replicates.past.references | drawn))


def with_drawn_points(om: OperatingModel, source: Fit | Posterior) -> OperatingModel:
    """The same operating model, in which each replicate has the points of its own draw."""
    options = om.future
    if isinstance(source, Posterior):
        variables = source.groups["posterior"].items()
        draws = {str(name): values.to_numpy().ravel() for name, values in variables if values.dims == AXES}
        points = partial(
            _from_posterior, draws, draw_selection.cells(source, options.stratify, options.strata)
        )
    else:
        source.require_convergence("draw reference points for each replicate")
        points = partial(_from_normal, source.point_errors, options)
    return replace(
        om,
        start=partial(_start, om.start, points, options),
        reference_source="each replicate's own, from its past",
    )
