"""Minimising a smooth objective: optax's L-BFGS, finished by Newton steps.

The search runs on the host and calls one compiled objective. Compiled into the search, the objective
would be inlined once for each place that calls it.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import optax

from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

GRADIENT_TOLERANCE = 1e-6
_DIFFERENCE = 1e-5
_LARGEST_STEP = 1.0
_NOISE = 1e-9
"""The relative error of an objective whose own inner search stops at a tolerance."""

DetailT = TypeVar("DetailT")


class Point(NamedTuple, Generic[DetailT]):
    """One evaluation. `objective` is infinite if it failed. `detail` helps to evaluate a point nearby."""

    theta: np.ndarray
    objective: float
    gradient: np.ndarray
    detail: DetailT

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0.0))


Objective = Callable[[np.ndarray, Point[DetailT]], Point[DetailT]]
"""A function that evaluates the objective at new parameters, given a point nearby."""

_fresh_memory = program(optax.scale_by_lbfgs(memory_size=50).init)


def _direction(
    gradient: Array, memory: optax.OptState, theta: Array, rescale: bool
) -> tuple[Array, optax.OptState]:
    return optax.scale_by_lbfgs(memory_size=50, scale_init_precond=rescale).update(gradient, memory, theta)


_precondition = program(_direction, "rescale")


def _padded(vector: np.ndarray) -> np.ndarray:
    """Add zeros up to a multiple of 64 entries, so that searches of different sizes share their programs."""
    return np.append(vector, np.zeros(-len(vector) % 64))


def _whitening(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make a Hessian positive definite, and return the R for which R R' is its inverse, with R^-1."""
    values, vectors = np.linalg.eigh(curvature)
    roots = np.sqrt(np.maximum(np.abs(values), 1e-4))
    return vectors / roots, (vectors * roots).T


def variances(curvature: np.ndarray) -> np.ndarray:
    """The diagonal of the inverse of a Hessian that was made positive definite, or 0 if it is not finite."""
    if not np.isfinite(curvature).all():
        return np.zeros(len(curvature))
    return (_whitening(curvature)[0] ** 2).sum(axis=1)


def _line_search(
    objective: Objective[DetailT], point: Point[DetailT], direction: np.ndarray
) -> Point[DetailT] | None:
    """Find a step that meets the weak Wolfe conditions or at least goes downhill, or else return None."""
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
    objective: Objective[DetailT],
    point: Point[DetailT],
    tolerance: float,
    max_iterations: int,
    guide: np.ndarray | None = None,
) -> Point[DetailT]:
    """Run L-BFGS until the gradient is within `tolerance` or it stalls. `guide` is a Hessian from nearby."""
    memory, fresh = _fresh_memory(_padded(point.theta)), True
    guide = guide if guide is not None and np.isfinite(guide).all() else None
    root, inverse = _whitening(np.eye(len(point.theta)) if guide is None else guide)
    recent_objectives = [np.inf] * 10
    for _ in range(max_iterations):
        recent_objectives.append(point.objective)
        if recent_objectives.pop(0) - point.objective < _NOISE * max(1.0, abs(point.objective)):
            break
        if point.max_gradient < tolerance or not np.isfinite(point.objective):
            break
        scaled, memory = _precondition(
            _padded(point.gradient @ root), memory, _padded(inverse @ point.theta), guide is None
        )
        direction = -root @ np.asarray(scaled)[: len(root)]
        reached = _line_search(objective, point, direction) if point.gradient @ direction < 0 else None
        if reached is not None:
            point, fresh = reached, False
        elif fresh:
            break
        else:
            memory, fresh = _fresh_memory(_padded(point.theta)), True
    return point


def hessian(objective: Objective[DetailT], point: Point[DetailT], central: bool = True) -> np.ndarray:
    """The Hessian from differences of the exact gradient. Forward differences cost half of `central` ones."""
    rows = [
        objective(point.theta + shift, point).gradient
        - (objective(point.theta - shift, point) if central else point).gradient
        for shift in _DIFFERENCE * np.eye(len(point.theta))
    ]
    matrix = np.reshape(rows, (len(rows), len(rows))) / ((1 + central) * _DIFFERENCE)
    return (matrix + matrix.T) / 2


def finish(
    objective: Objective[DetailT],
    point: Point[DetailT],
    hessian_at: Callable[[Point[DetailT]], np.ndarray],
    rounds: int = 6,
) -> tuple[Point[DetailT], np.ndarray]:
    """Take Newton steps to the minimum, and return it with its Hessian."""
    curvature = hessian_at(point)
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
        curvature = hessian_at(point)
    return point, curvature
