"""Minimising a smooth objective: optax's L-BFGS, finished by Newton steps.

The search runs on the host and calls one compiled objective. Compiled into the search, the objective
would be inlined once for each place that calls it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax

from yearclass.runtime.compilation import program

GRADIENT_TOLERANCE = 1e-6
_DIFFERENCE = 1e-5
_LARGEST_STEP = 1.0
_NOISE = 1e-9
"""The relative error of an objective whose own inner search stops at a tolerance."""


class Point(NamedTuple):
    """An evaluation. `objective` is infinite where it failed, and `detail` can warm-start its neighbours."""

    theta: np.ndarray
    objective: float
    gradient: np.ndarray
    detail: Any

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0.0))


Objective = Callable[[np.ndarray, Point], Point]
"""Evaluates at new parameters, given a nearby point."""

_fresh_memory = program(optax.scale_by_lbfgs(memory_size=50).init)


def _direction(gradient: Any, memory: Any, theta: Any, rescale: bool) -> Any:
    return optax.scale_by_lbfgs(memory_size=50, scale_init_precond=rescale).update(gradient, memory, theta)


_precondition = program(_direction, "rescale")


def _whitening(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R with R R' the inverse of a Hessian that has been made positive definite, and R's inverse."""
    values, vectors = np.linalg.eigh(curvature)
    roots = np.sqrt(np.maximum(np.abs(values), 1e-4))
    return vectors / roots, (vectors * roots).T


def _line_search(objective: Objective, point: Point, direction: np.ndarray) -> Point | None:
    """A step that meets the weak Wolfe conditions, or at least goes downhill; None if there is none."""
    slope = point.gradient @ direction
    longest = _LARGEST_STEP / np.abs(direction).max()
    low, high, length = 0.0, np.inf, min(1.0, longest)
    best = None
    rounding = _NOISE * max(1.0, abs(point.objective))
    for _ in range(25):
        trial = objective(point.theta + length * direction, best or point)
        if not trial.objective <= point.objective + 1e-4 * length * slope + rounding:
            high = length
        elif trial.gradient @ direction >= 0.9 * slope or length >= longest:
            return trial
        else:
            best, low = trial, length
        length = min(3 * length, longest) if np.isinf(high) else low + 0.35 * (high - low)
    return best


def descend(
    objective: Objective, point: Point, tolerance: float, max_iterations: int, guide: np.ndarray | None = None
) -> Point:
    """L-BFGS, until the gradient is within `tolerance` or it stalls. `guide` is a Hessian from nearby."""
    memory, fresh = _fresh_memory(point.theta), True
    guide = guide if guide is not None and np.isfinite(guide).all() else None
    root, inverse = _whitening(np.eye(len(point.theta)) if guide is None else guide)
    past = [np.inf] * 10
    for _ in range(max_iterations):
        past.append(point.objective)
        if past.pop(0) - point.objective < _NOISE * max(1.0, abs(point.objective)):
            break
        if point.max_gradient < tolerance or not np.isfinite(point.objective):
            break
        scaled, memory = _precondition(point.gradient @ root, memory, inverse @ point.theta, guide is None)
        direction = -root @ np.asarray(scaled)
        reached = _line_search(objective, point, direction) if point.gradient @ direction < 0 else None
        if reached is not None:
            point, fresh = reached, False
        elif fresh:
            break
        else:
            memory, fresh = _fresh_memory(point.theta), True
    return point


def hessian(objective: Objective, point: Point, central: bool = True) -> np.ndarray:
    """Differences of the exact gradient: central ones, or else forward ones at half the cost."""
    rows = [
        objective(point.theta + shift, point).gradient
        - (objective(point.theta - shift, point) if central else point).gradient
        for shift in _DIFFERENCE * np.eye(len(point.theta))
    ]
    matrix = np.reshape(rows, (len(rows), len(rows))) / ((1 + central) * _DIFFERENCE)
    return (matrix + matrix.T) / 2


def finish(
    objective: Objective, point: Point, second: Callable[[Point], np.ndarray], rounds: int = 6
) -> tuple[Point, np.ndarray]:
    """Newton steps to the minimum. Returns it with its Hessian, which `second` gives."""
    curvature = second(point)
    for _ in range(rounds):
        if not np.isfinite(curvature).all():
            break
        root = _whitening(curvature)[0]
        start = point
        for _ in range(5):
            if point.max_gradient < 1e-2 * GRADIENT_TOLERANCE:
                break
            reached = _line_search(objective, point, -root @ (point.gradient @ root))
            if reached is None or (point.max_gradient < min(GRADIENT_TOLERANCE, reached.max_gradient)):
                break
            point = reached
        if np.abs(point.theta - start.theta).max(initial=0.0) < _DIFFERENCE:
            break
        curvature = second(point)
    return point, curvature
