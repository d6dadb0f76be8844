"""Finding the minimum of the penalised objective."""

import jax
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import bounds, optimise
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.estimates import Estimate, IsSound, Progress, Start
from yearclass.assessment.estimation.optimise import Point
from yearclass.assessment.estimation.search import Search
from yearclass.assessment.penalised import objective, starting_values
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.objective import Data
from yearclass.assessment.penalised.structure import Structure
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.compilation import program

ROUNDS, STEPS = 40, 15
"""A descent has at most `ROUNDS` rounds of `STEPS` steps. Each round renews the Hessian that guides it."""
_HELD_AT_FIRST = ("steepness", "variance", "sd", "m", "node")


def searched(structure: Structure, x: Float[Array, "parameter"], data: Data, controls: Controls) -> Scalar:
    """The objective at the point `x` of the search, which `bounds.folded` turns into parameters."""
    return objective.total(structure, bounds.folded(x, controls), data, controls)


evaluate = program(jax.value_and_grad(searched, 1), "structure").with_batches()
curvature = program(jax.hessian(searched, 1), "structure")


class _Search(Search[Design, np.ndarray]):
    """A point's `detail` is the whole point of the search, with the parameters that are not free."""

    def __init__(self, design: Design, progress: Progress | None) -> None:
        super().__init__(design, progress)
        self.arguments = jax.device_put((design.data, design.controls))

    def at(self, x: np.ndarray) -> Point[np.ndarray]:
        value, gradient = map(np.asarray, evaluate(self.design.structure, x, *self.arguments))
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        self.count_evaluation(float(value))
        return Point(x[self.free], float(value) if finite else np.inf, gradient[self.free], x)

    def __call__(self, free_values: np.ndarray, near: Point[np.ndarray]) -> Point[np.ndarray]:
        x = near.detail.copy()
        x[self.free] = free_values
        return self.at(x)

    def hessian(self, point: Point[np.ndarray]) -> np.ndarray:
        matrix = np.asarray(curvature(self.design.structure, point.detail, *self.arguments))
        return matrix[np.ix_(self.free, self.free)]

    def descend(self, x: np.ndarray, held: np.ndarray, tolerance: float) -> Point[np.ndarray]:
        self.free = np.isnan(self.design.controls.fixed) & ~held
        point = self.at(x)
        for _ in range(ROUNDS):
            if point.max_gradient < tolerance or not np.isfinite(point.objective):
                break
            before, point = point, optimise.descend(self, point, tolerance, STEPS, self.hessian(point))
            if before.objective - point.objective < 1e-7:
                break
        return point

    def run(self, theta: np.ndarray, staged: bool) -> Estimate:
        """Search from `theta`. With `staged`, M, steepness and the variances are held in a first stage."""
        controls, none_held = self.design.controls, np.zeros(len(theta), bool)
        x = bounds.inside(theta, controls)
        if staged:
            held = np.array([parameter.role in _HELD_AT_FIRST for parameter in self.design.parameters])
            x = self.descend(x, held, 1.0).detail
        point, hessian = self.finish(self.descend(x, none_held, 1e-4), self.hessian)
        slopes, gradient = bounds.slopes(point.detail, controls), np.zeros(len(theta))
        free = self.free & (np.abs(slopes) > 1e-3)
        gradient[free] = point.gradient[free[self.free]] / slopes[free]
        hessian = hessian[np.ix_(free[self.free], free[self.free])] / np.outer(slopes[free], slopes[free])
        theta = bounds.folded(point.detail, controls)
        return Estimate(theta, point.objective, gradient, free, hessian, self.evaluations)


def estimate(design: Design, sound: IsSound, begin: Start | None, progress: Progress | None) -> Estimate:
    """Return the best `sound` minimum, or else the lowest point that was reached.

    The objective can have local minima, which differ in how hard the stock was fished. So without `begin`, or
    if the search from there fails, it starts from each of several levels of fishing. A `direct` start has no
    such second chance.
    """
    search = _Search(design, progress)
    if begin and begin.direct:
        return search.run(begin.theta, False)
    estimates = [search.run(begin.theta, False)] if begin else []
    if not (estimates and sound(estimates[0])):
        estimates += [
            search.run(starting_values.starting_values(design, level), True)
            for level in starting_values.LEVELS
        ]
    best = min(estimates, key=lambda candidate: (not sound(candidate), round(candidate.objective, 6)))
    return best._replace(evaluations=search.evaluations)
