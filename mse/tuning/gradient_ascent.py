"""Tuning several parameters at once, to make the best of one metric while others meet their objectives.

One pass through the loop gives every replicate's measures and their derivatives. Those make a smooth model of
the scores near that point, exact at the point itself, and optax finds the model's best step within limits.
A parameter's limit is halved when its steps turn back, so the search settles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from yearclass.mse.performance.metrics import Mean
from yearclass.mse.performance.scorecards import TIE
from yearclass.mse.tuning.trials import Bench, Trial
from yearclass.runtime.arrays import Array, Flag
from yearclass.runtime.compilation import program

MAX_PASSES = 25
_FIRST_LIMIT, _SMALLEST_GAIN = 0.2, 2e-3
_STEPS, _STIFFNESS = 1200, 10.0
_ByParameter = Float[Array, "parameter"]
_ByMetric = Float[Array, "metric"]


class _Model(NamedTuple):
    """A smooth model of one metric near a point, by operating model."""

    base: Float[Array, "om"]
    """The score at the point, less its objective."""
    slopes: Float[Array, "om ... parameter"]
    margins: Float[Array, "om replicate year"] | None = None
    """For a probability, how far each replicate is from the event, in units of the smoothing kernel."""
    each_year: Flag = False

    def smoothed(self, sign: Array, step: _ByParameter) -> Float[Array, "om"]:
        """Return the smoothed score after a step, up to a constant. The `sign` makes higher better."""
        if self.margins is None:
            return sign * self.slopes @ step
        chances = sign * jax.nn.sigmoid(self.margins + self.slopes @ step).mean(axis=1)
        return jnp.where(self.each_year, chances.min(axis=1), chances.mean(axis=1))


class _Surrogate(NamedTuple):
    """The models of all the metrics, and how the operating models are combined."""

    models: Sequence[_Model]
    signs: Array
    weights: Float[Array, "om"]
    over_worst: Flag

    def margins(self, step: _ByParameter) -> _ByMetric:
        """Return how far each metric would be on the good side of its objective, after a step."""
        by_om = jnp.stack(
            [
                sign * model.base + model.smoothed(sign, step) - model.smoothed(sign, 0 * step)
                for model, sign in zip(self.models, self.signs, strict=True)
            ]
        )
        return jnp.where(self.over_worst, by_om.min(axis=1), by_om @ self.weights)


def _model(bench: Bench, trial: Trial, at: int) -> _Model:
    metric, measures, slopes = bench.metrics[at], np.array(trial.measures[at]), np.array(trial.slopes[at])
    base, narrowing = trial.values[at] - np.nan_to_num(trial.objectives[at]), measures.shape[1] ** -0.2
    if metric.is_probability:
        # The kernel reaches the nearest replicates, even where all are on one side.
        spread = 0.5 * narrowing * measures.std(axis=1, keepdims=True)
        width = np.maximum(np.maximum(spread, np.abs(measures).min(axis=1, keepdims=True) / 3), 1e-3)
        return _Model(base, slopes / width[..., None], measures / width, metric.scores_worst_year)
    ranks = measures.reshape(len(measures), -1).argsort().argsort().reshape(measures.shape) + 0.5
    weights = np.exp(
        -0.5 * ((ranks / measures[0].size - 0.5) / (0.4 * narrowing)) ** 2 * (not isinstance(metric, Mean))
    )
    return _Model(base, np.einsum("ork,orkp->op", weights / weights.sum(axis=(1, 2), keepdims=True), slopes))


def _best_step(
    surrogate: _Surrogate, spare: _ByMetric, low: _ByParameter, high: _ByParameter
) -> tuple[_ByParameter, Array]:
    """Return the step between `low` and `high` that gains most in the first metric, and that gain.

    The other metrics must meet their objectives with something to `spare`. The method is Adam, on an
    augmented Lagrangian whose multipliers are the `prices`.
    """
    reach = jnp.maximum(high, -low)

    def margins(scaled_step: _ByParameter) -> _ByMetric:
        return surrogate.margins(scaled_step * reach) - spare

    start = jnp.zeros_like(low)
    sizes = jnp.linalg.norm(jax.jacfwd(margins)(start), axis=1)
    sizes = jnp.maximum(sizes, 1e-3 * jnp.abs(margins(start)) + 1e-100)
    adam = optax.adam(optax.cosine_decay_schedule(0.05, _STEPS, 1e-3))

    def loss(scaled_step: _ByParameter, prices: Array) -> tuple[Array, Array]:
        scaled_margins = margins(scaled_step) / sizes
        pressed = jnp.maximum(prices - _STIFFNESS * scaled_margins[1:], 0.0)
        return (pressed**2).sum() / (2 * _STIFFNESS) - scaled_margins[0], pressed

    def move(
        _: int | Array, state: tuple[Array, Array, optax.OptState]
    ) -> tuple[Array, Array, optax.OptState]:
        scaled_step, prices, memory = state
        gradient, pressed = jax.grad(loss, has_aux=True)(scaled_step, prices)
        change, memory = adam.update(gradient, memory)
        scaled_step = optax.projections.projection_box(scaled_step + change, low / reach, high / reach)
        return scaled_step, jnp.minimum(prices + 0.02 * (pressed - prices), 1e3), memory

    best = jax.lax.fori_loop(0, _STEPS, move, (start, jnp.zeros(len(spare) - 1), adam.init(start)))[0]
    return best * reach, margins(best)[0] - margins(start)[0]


_best_step_program = program(_best_step)


def climb(
    bench: Bench, attempt: Callable[[np.ndarray], Trial], start: np.ndarray, places: list[int]
) -> tuple[np.ndarray, bool]:
    """Search from `start`. Return the best point that met every objective, or else the last point, and
    whether the search settled.

    A point gives each parameter as a share of its range. `places` has the position on the bench of the metric
    to gain in, and then those of the metrics to hold to their objectives.
    """
    point, limits, last = start, np.full(len(start), _FIRST_LIMIT), np.zeros(len(start))
    best, misses = (-np.inf, start), 0
    for _ in range(MAX_PASSES):
        trial = attempt(point)
        values, margins = (by_metric[places] for by_metric in bench.together(trial))
        if not np.isfinite(margins).all():
            point, limits, last = point - last / 2, limits / 2, last / 2
            continue
        met, merit = (margins[1:] >= -TIE).all(), bench.signs[places[0]] * values[0]
        best = (merit, point) if met and merit > best[0] else best
        # A probability moves in jumps, so the model aims a little inside, and further after each near miss.
        jumps = np.array(
            [
                1 / bench.count if bench.metrics[at].is_probability else 1e-3 * abs(value)
                for at, value in zip(places, values, strict=True)
            ]
        )
        surrogate = _Surrogate(
            [_model(bench, trial, at) for at in places],
            bench.signs[places],
            bench.weights,
            bench.over == "worst",
        )
        low, high = np.maximum(-limits, -point), np.minimum(limits, 1 - point)
        step, gain = map(np.asarray, _best_step_program(surrogate, jumps * (0.5 + misses), low, high))
        small = _SMALLEST_GAIN * abs(merit)
        if merit + gain < best[0] + small and (met or np.abs(step).max() < 0.02):
            return best[1], True
        misses += not met and abs(gain) < 2 * small
        turned, pressed = step * last < 0, np.abs(step) > 0.9 * limits
        limits = np.clip(limits * np.where(turned, 0.5, np.where(pressed, 1.25, 1.0)), 1e-3, 0.4)
        point, last = np.clip(point + step, 0, 1), step
    return (best[1] if np.isfinite(best[0]) else point - last), False
