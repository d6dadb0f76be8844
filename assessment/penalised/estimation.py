"""Finding the minimum of the penalised objective."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from yearclass.assessment.estimation import bounds, optimise
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.estimates import Estimate, Progress, Start
from yearclass.assessment.estimation.optimise import Point
from yearclass.assessment.penalised import objective, starting_values
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.structure import Structure
from yearclass.runtime.compilation import program

ROUNDS, STEPS = 40, 15
"""The Hessian that guides the search is renewed after so many steps."""
_HELD_AT_FIRST = ("steepness", "variance", "sd", "m", "node")


def searched(structure: Structure, x: Any, data: Any, controls: Controls) -> Any:
    return objective.total(structure, bounds.folded(x, controls), data, controls)


evaluate = program(jax.value_and_grad(searched, 1), "structure")
curvature = program(jax.hessian(searched, 1), "structure")


class _Search:
    """The objective as a function of the free parameters. A point's `detail` is all of them."""

    def __init__(self, design: Design, progress: Progress | None) -> None:
        self.design, self.progress, self.evaluations = design, progress, 0
        self.arguments = jax.device_put((design.data, design.controls))
        self.free = np.isnan(design.controls.fixed)

    def at(self, x: np.ndarray) -> Point:
        value, gradient = map(np.asarray, evaluate(self.design.structure, x, *self.arguments))
        sound = np.isfinite(value) and np.isfinite(gradient).all()
        self.evaluations += 1
        if self.progress:
            self.progress(self.evaluations, float(value))
        return Point(x[self.free], float(value) if sound else np.inf, gradient[self.free], x)

    def __call__(self, free: np.ndarray, near: Point) -> Point:
        x = near.detail.copy()
        x[self.free] = free
        return self.at(x)

    def hessian(self, point: Point) -> np.ndarray:
        matrix = np.asarray(curvature(self.design.structure, point.detail, *self.arguments))
        return matrix[np.ix_(self.free, self.free)]

    def descend(self, x: np.ndarray, held: Any, tolerance: float) -> Point:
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
        """With `staged`, the population is fitted first, with M, steepness and the variances held."""
        controls, none = self.design.controls, np.zeros(len(theta), bool)
        x = bounds.inside(theta, controls)
        if staged:
            x = self.descend(
                x, np.array([own.role in _HELD_AT_FIRST for own in self.design.parameters]), 1.0
            ).detail
        point = self.descend(x, none, 1e-4)
        hessian = np.full((len(point.theta),) * 2, np.nan)
        if np.isfinite(point.objective):
            point, hessian = optimise.finish(self, point, self.hessian)
        slopes, gradient = bounds.slopes(point.detail, controls), np.zeros(len(theta))
        free = self.free & (np.abs(slopes) > 1e-3)
        gradient[free] = point.gradient[free[self.free]] / slopes[free]
        hessian = hessian[np.ix_(free[self.free], free[self.free])] / np.outer(slopes[free], slopes[free])
        theta = bounds.folded(point.detail, controls)
        return Estimate(theta, point.objective, gradient, free, hessian, self.evaluations)


def estimate(
    design: Design, sound: Callable[[Estimate], bool], begin: Start | None, progress: Progress | None
) -> Estimate:
    """The best `sound` minimum, or else the lowest point reached.

    The objective can have local minima, which differ in how hard the stock was fished. So without `begin`,
    or if that fails, the search starts from each of several levels of fishing. A `direct` start has no such
    second chance.
    """
    search = _Search(design, progress)
    if begin and begin.direct:
        return search.run(begin.theta, False)
    results = [search.run(begin.theta, False)] if begin else []
    if not (results and sound(results[0])):
        results += [
            search.run(starting_values.starting_values(design, level), True)
            for level in starting_values.LEVELS
        ]
    best = min(results, key=lambda result: (not sound(result), round(result.objective, 6)))
    return best._replace(evaluations=search.evaluations)
