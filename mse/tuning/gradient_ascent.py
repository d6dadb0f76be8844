"""Several parameters at once: the most of one metric, with others held to their objectives.

One pass through the loop gives every replicate's measures and their derivatives. Those make a smooth model of
the scores near that point, exact at the point itself, and optax finds the model's best step within limits.
A parameter's limit is halved when its steps turn back, so the search settles.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from yearclass.mse.performance.evaluation import TIE
from yearclass.mse.performance.metrics import Mean
from yearclass.mse.tuning.trials import Bench, Trial
from yearclass.runtime.compilation import program

MAX_PASSES = 25
_FIRST_LIMIT, _SMALLEST_GAIN = 0.2, 2e-3
_STEPS, _STIFFNESS = 1200, 10.0


class _Model(NamedTuple):
    """One metric near a point, by operating model. A probability has `margins`, in units of its kernel."""

    base: Any
    slopes: Any
    margins: Any = None
    each_year: Any = False


def _model(bench: Bench, trial: Trial, at: int) -> _Model:
    metric, measures, slopes = bench.metrics[at], np.array(trial.measures[at]), np.array(trial.slopes[at])
    base, narrowing = trial.values[at] - np.nan_to_num(trial.objectives[at]), measures.shape[1] ** -0.2
    if metric.is_probability:
        # The kernel reaches the nearest replicates, even where all are on one side.
        spread = 0.5 * narrowing * measures.std(axis=1, keepdims=True)
        width = np.maximum(np.maximum(spread, np.abs(measures).min(axis=1, keepdims=True) / 3), 1e-3)
        return _Model(base, slopes / width[..., None], measures / width, getattr(metric, "each_year", False))
    ranks = measures.reshape(len(measures), -1).argsort().argsort().reshape(measures.shape) + 0.5
    weights = np.exp(
        -0.5 * ((ranks / measures[0].size - 0.5) / (0.4 * narrowing)) ** 2 * (not isinstance(metric, Mean))
    )
    return _Model(base, np.einsum("ork,orkp->op", weights / weights.sum(axis=(1, 2), keepdims=True), slopes))


def _margins(models: Sequence[_Model], signs: Any, weights: Any, worst: Any, step: Any) -> Any:
    """How far each metric would be on the good side of its objective, after a step."""

    def smooth(own: _Model, sign: Any, step: Any) -> Any:
        if own.margins is None:
            return sign * own.slopes @ step
        chances = sign * jax.nn.sigmoid(own.margins + own.slopes @ step).mean(axis=1)
        return jnp.where(own.each_year, chances.min(axis=1), chances.mean(axis=1))

    each = jnp.stack(
        [
            s * own.base + smooth(own, s, step) - smooth(own, s, 0 * step)
            for own, s in zip(models, signs, strict=True)
        ]
    )
    return jnp.where(worst, each.min(axis=1), each @ weights)


def _best_step(terms: Any, spare: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """By Adam on an augmented Lagrangian. The first metric is the one to gain. Also gives that gain."""
    reach = jnp.maximum(high, -low)

    def margins(x: Any) -> Any:
        return _margins(*terms, x * reach) - spare  # type: ignore[call-arg]

    start = jnp.zeros_like(low)
    sizes = jnp.linalg.norm(jax.jacfwd(margins)(start), axis=1)
    sizes = jnp.maximum(sizes, 1e-3 * jnp.abs(margins(start)) + 1e-100)
    adam = optax.adam(optax.cosine_decay_schedule(0.05, _STEPS, 1e-3))

    def loss(x: Any, prices: Any) -> tuple[Any, Any]:
        own = margins(x) / sizes
        pressed = jnp.maximum(prices - _STIFFNESS * own[1:], 0.0)
        return (pressed**2).sum() / (2 * _STIFFNESS) - own[0], pressed

    def move(_: int, state: Any) -> Any:
        x, prices, memory = state
        gradient, pressed = jax.grad(loss, has_aux=True)(x, prices)
        change, memory = adam.update(gradient, memory)
        x = optax.projections.projection_box(x + change, low / reach, high / reach)
        return x, jnp.minimum(prices + 0.02 * (pressed - prices), 1e3), memory

    x = jax.lax.fori_loop(0, _STEPS, move, (start, jnp.zeros(len(spare) - 1), adam.init(start)))[0]
    return x * reach, margins(x)[0] - margins(start)[0]


_best_step_program = program(_best_step)


def climb(
    bench: Bench, attempt: Callable[[np.ndarray], Trial], start: np.ndarray, places: list[int]
) -> tuple[np.ndarray, bool]:
    """Parameters are shares of their ranges. `places` has the metric to gain, and then those to hold.

    Gives the best point tried that met every objective, or else the last, and whether the search settled.
    """
    point, limits, last = start, np.full(len(start), _FIRST_LIMIT), np.zeros(len(start))
    best, misses = (-np.inf, start), 0
    for _ in range(MAX_PASSES):
        trial = attempt(point)
        values, margins = (x[places] for x in bench.together(trial))
        if not np.isfinite(margins).all():
            point, limits, last = point - last / 2, limits / 2, last / 2
            continue
        met, merit = (margins[1:] >= -TIE).all(), bench.signs[places[0]] * values[0]
        best = (merit, point) if met and merit > best[0] else best
        # A probability moves in jumps, so the model aims a little inside, and further after each near miss.
        jumps = np.array(
            [
                1 / bench.count if bench.metrics[at].is_probability else 1e-3 * abs(x)
                for at, x in zip(places, values, strict=True)
            ]
        )
        terms = (
            [_model(bench, trial, at) for at in places],
            bench.signs[places],
            bench.weights,
            bench.over == "worst",
        )
        found = _best_step_program(
            terms, jumps * (0.5 + misses), np.maximum(-limits, -point), np.minimum(limits, 1 - point)
        )
        step, gain = map(np.asarray, found)
        small = _SMALLEST_GAIN * abs(merit)
        if merit + gain < best[0] + small and (met or np.abs(step).max() < 0.02):
            return best[1], True
        misses += not met and abs(gain) < 2 * small
        turned, pressed = step * last < 0, np.abs(step) > 0.9 * limits
        limits = np.clip(limits * np.where(turned, 0.5, np.where(pressed, 1.25, 1.0)), 1e-3, 0.4)
        point, last = np.clip(point + step, 0, 1), step
    return (best[1] if np.isfinite(best[0]) else point - last), False
