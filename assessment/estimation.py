"""Finding the parameters that maximise the marginal likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from yearclass.assessment import likelihood, optimise, series, start
from yearclass.assessment.design import Design
from yearclass.assessment.laplace import Laplace, States, Theta, laplace
from yearclass.assessment.optimise import Point
from yearclass.assessment.structure import Structure
from yearclass.om.compilation import program

MAX_ITERATIONS = 300
_WALL = 1e3
"""The curvature of the penalty that holds the search near a bound, until the parameter is pinned to it."""

Progress = Callable[[int, float], None]
"""Told the number of evaluations so far, and the latest objective."""


class Estimate(NamedTuple):
    """Where the search ended. `objective` and `gradient` include any priors; `mode` does not."""

    theta: np.ndarray
    objective: float
    gradient: np.ndarray
    free: np.ndarray
    """False for a parameter that is fixed, or that ended on a bound."""
    hessian: np.ndarray
    """In the free parameters."""
    mode: Any
    """A `Laplace` of NumPy arrays."""
    evaluations: int

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient[self.free]).max(initial=0.0))


def _marginal(structure: Structure, theta: Theta, states: States, data: Any) -> Laplace:
    return laplace(partial(likelihood.term, structure), structure.lag, theta, states, data)


marginal = program(_marginal, "structure")


class _Search:
    """The objective as a function of the free parameters. A point's `detail` is all of them and its mode."""

    def __init__(self, design: Design, progress: Progress | None) -> None:
        self.design, self.progress = design, progress
        self.free = np.isnan(design.controls.fixed)
        self.evaluations = 0
        self.data: Any = None

    def at(self, theta: np.ndarray, states: np.ndarray) -> Point:
        controls = self.design.controls
        mode = jax.tree.map(np.asarray, marginal(self.design.structure, theta, states, self.data))
        penalty, slope = controls.penalty(theta)
        beyond = theta - np.clip(theta, controls.lower, controls.upper)
        objective = float(mode.objective) + penalty + 0.5 * _WALL * beyond @ beyond
        gradient = mode.gradient + slope + _WALL * beyond
        if not (mode.solved and np.isfinite(objective) and np.isfinite(gradient).all()):
            objective, gradient = np.inf, gradient * np.nan
        self.evaluations += 1
        if self.progress:
            self.progress(self.evaluations, objective)
        return Point(theta[self.free], objective, gradient[self.free], (theta, mode))

    def __call__(self, free: np.ndarray, near: Point) -> Point:
        before, mode = near.detail
        theta = before.copy()
        theta[self.free] = free
        return self.at(theta, mode.states + np.clip(mode.sensitivity @ (theta - before), -1, 1))

    def descend(self, data: Any, theta: np.ndarray, states: np.ndarray, tolerance: float) -> Point:
        self.data = jax.device_put(data)
        return optimise.descend(self, self.at(theta, states), tolerance, MAX_ITERATIONS)

    def run(self, stages: list[Any], theta: np.ndarray, states: np.ndarray) -> Estimate:
        """Minimise on each easier version of the data in `stages`, and then on the data themselves."""
        controls = self.design.controls
        self.free = np.isnan(controls.fixed)
        theta = np.where(self.free, np.clip(theta, controls.lower, controls.upper), controls.fixed)
        for data in stages:
            point = self.descend(data, theta, states, 1e-2)
            if np.isfinite(point.objective):
                theta, states = point.detail[0], point.detail[1].states
        while True:
            point = self.descend(self.design.data, theta, states, 1e-5)
            curvature = np.full((len(point.theta),) * 2, np.nan)
            if np.isfinite(point.objective):
                point, curvature = optimise.finish(self, point)
            reached, mode = point.detail
            theta, states = np.clip(reached, controls.lower, controls.upper), mode.states
            if np.array_equal(theta, reached, equal_nan=True):
                break
            self.free = self.free & (theta == reached)
        gradient = mode.gradient + controls.penalty(theta)[1]
        return Estimate(theta, point.objective, gradient, self.free, curvature, mode, self.evaluations)


def _midpoints(data: Any) -> Any:
    """The data with each catch that has two bounds taken as known, halfway between them on the log scale."""
    both = data.censored & (np.abs(data.log_bounds) < likelihood.OPEN_BOUND).all(axis=1)
    middle = data.log_bounds.mean(axis=1, keepdims=True)
    return data._replace(
        log_bounds=np.where(both[:, None], middle + np.array([0.0, 1.0]), data.log_bounds),
        censored=data.censored & ~both,
        exact=data.exact | both,
    )


def _softened(data: Any) -> Any:
    return data._replace(bound_sd=np.maximum(data.bound_sd, 0.1))


def estimate(
    design: Design,
    sound: Callable[[Estimate], bool],
    initial: tuple[np.ndarray, np.ndarray] | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """Search from the `initial` parameters and states, or from a cohort analysis, until a result is `sound`.

    Sharp catch bounds give the Laplace approximation several close optima, so the route decides which
    is found. The first goes by way of the bounds' midpoints, as the method's authors do; the second by
    way of softer bounds. If neither ends soundly, the lower objective is returned.
    """
    data, search = design.data, _Search(design, progress)
    if initial is None:
        theta, states = start.starting_values(design)
        theta = start.with_catchability(
            design, theta, series.describe(design, theta, states).predicted.log_indices
        )
        theta = np.where(np.isnan(design.controls.start), theta, design.controls.start)
        routes = [[_midpoints(data)] if data.censored.any() else [], [_softened(data)]]
    else:
        theta, states = initial
        routes = [[], [_softened(data)]]
    results = []
    for stages in routes:
        results.append(search.run(stages, theta, states))
        if sound(results[-1]):
            return results[-1]
    return min(results, key=lambda result: result.objective)._replace(evaluations=search.evaluations)
