"""Stock-recruit curves that are fitted to an assessment's pairs, and averaged by resampling those pairs.

The model is ln R = ln curve(S) + Normal(0, sigma^2), so the most likely curve has the least squares in ln R.
Each is found globally, and for all resamples at once: a resample is the number of times it holds each pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from yearclass.om.references import stochastic
from yearclass.om.references.stochastic import FITTED_CURVES

Counts = Float[np.ndarray, "sample pair"]
BySample = Float[np.ndarray, "sample"]
_Solution = tuple[BySample, BySample, BySample]
"""A curve's two parameters, as `CURVES` takes them, and its mean squared residual."""
_TIE = 1e-9
"""Mean squared residuals that are this close are equal."""
_MOST_CORRELATED = 0.99
_LOG_BETAS = np.linspace(-12.0, 12.0, 97)
"""Where the search for a Beverton-Holt ln(beta S) begins, with S at its geometric mean."""


class Pairs(NamedTuple):
    """Each year's SSB, and the recruits that it produced."""

    years: Int[np.ndarray, "pair"]
    ssb: Float[np.ndarray, "pair"]
    recruits: Float[np.ndarray, "pair"]

    @property
    def successive(self) -> np.ndarray:
        """The position of each pair that the next follows without a gap."""
        return np.flatnonzero(np.diff(self.years) == 1)


class Curves(NamedTuple):
    """A fitted curve for each sample."""

    curve: Int[np.ndarray, "sample"]
    """A position in `FITTED_CURVES`."""
    shape: Float[np.ndarray, "sample 2"]
    sigma: BySample

    @property
    def is_straight(self) -> np.ndarray:
        """Whether each is a line through the origin, on which a stock can grow without bound."""
        return np.isneginf(self.shape[:, 1])

    @property
    def a_and_b(self) -> tuple[BySample, BySample]:
        """The parameters of a min(S, b), a S exp(-b S) or a S / (1 + b S)."""
        first, b = np.exp(self.shape.T)
        return first / np.where(self.curve == FITTED_CURVES.index("segmented"), b, 1.0), b

    def log_recruits(self, ssb: np.ndarray) -> Float[np.ndarray, "sample point"]:
        return np.asarray(stochastic.log_means(self.curve, self.shape, np.log(ssb)))


def _mean_and_variance(weights: Counts, values: np.ndarray) -> tuple[BySample, BySample]:
    mean = (weights * values).sum(axis=1)
    return mean, (weights * (values - mean[:, None]) ** 2).sum(axis=1)


def _ricker(pairs: Pairs, weights: Counts) -> _Solution:
    """ln(R / S) is a straight line in S, whose slope may not be positive."""
    rates = np.log(pairs.recruits / pairs.ssb)
    mean, variance = _mean_and_variance(weights, pairs.ssb)
    covariance = (weights * (pairs.ssb - mean[:, None]) * rates).sum(axis=1)
    beta = np.maximum(-covariance / np.where(variance > (1e-9 * mean) ** 2, variance, np.inf), 0.0)
    log_alpha, squares = _mean_and_variance(weights, rates + beta[:, None] * pairs.ssb)
    with np.errstate(divide="ignore"):
        return log_alpha, np.log(beta), squares


def _beverton_holt(pairs: Pairs, weights: Counts) -> _Solution:
    """Profile beta on a grid, and bisect the slope around the best point. Then compare that with beta = 0."""
    rates, log_ssb = np.log(pairs.recruits / pairs.ssb), np.log(pairs.ssb)
    grid = _LOG_BETAS - log_ssb.mean()
    levels = rates + np.logaddexp(0.0, grid[:, None] + log_ssb)
    best = (weights @ (levels**2).T - (weights @ levels.T) ** 2).argmin(axis=1)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    for _ in range(30):
        log_beta = (low + high) / 2
        levels = rates + np.logaddexp(0.0, log_beta[:, None] + log_ssb)
        log_alpha, squares = _mean_and_variance(weights, levels)
        rising = (weights * (levels - log_alpha[:, None]) * expit(log_beta[:, None] + log_ssb)).sum(
            axis=1
        ) > 0
        low, high = np.where(rising, low, log_beta), np.where(rising, log_beta, high)
    log_slope, squares_of_line = _mean_and_variance(weights, rates)
    is_line = squares_of_line <= squares
    return (
        np.where(is_line, log_slope, log_alpha),
        np.where(is_line, -np.inf, log_beta),
        np.minimum(squares_of_line, squares),
    )


def _broken_at(pairs: Pairs, weights: Counts, log_break: BySample) -> _Solution:
    short_of_break = np.minimum(np.log(pairs.ssb) - log_break[:, None], 0.0)
    log_plateau, squares = _mean_and_variance(weights, np.log(pairs.recruits) - short_of_break)
    return log_plateau, log_break, squares


def _segmented(pairs: Pairs, weights: Counts) -> _Solution:
    """Take the best break between each SSB and the next, and then the best of those.

    Between two SSBs the squares are quadratic in the log of the break. They are least where the mean slope
    of the pairs below meets the mean recruitment of those above. Beyond a sample's lowest and highest SSB
    they are constant, so its break stays between those.
    """
    order = np.argsort(pairs.ssb)
    log_ssb, log_recruits, shares = np.log(pairs.ssb[order]), np.log(pairs.recruits[order]), weights[:, order]

    def up_to(values: np.ndarray | float) -> np.ndarray:
        return np.cumsum(shares * values, axis=1)[:, :-1]

    def beyond(values: np.ndarray | float) -> np.ndarray:
        return np.cumsum((shares * values)[:, ::-1], axis=1)[:, -2::-1]

    rates, below, above = log_recruits - log_ssb, up_to(1.0), beyond(1.0)
    log_slope, log_plateau = (
        up_to(rates) / np.maximum(below, 1e-300),
        beyond(log_recruits) / np.maximum(above, 1e-300),
    )
    breaks = np.clip(log_plateau - log_slope, log_ssb[:-1], log_ssb[1:])
    squares = up_to(rates**2) - below * log_slope**2 + beyond(log_recruits**2) - above * log_plateau**2
    squares += below * above * (log_plateau - log_slope - breaks) ** 2
    best = breaks[np.arange(len(breaks)), squares.argmin(axis=1)]
    held = np.where(shares > 0, log_ssb, np.nan)
    return _broken_at(pairs, weights, np.clip(best, np.nanmin(held, axis=1), np.nanmax(held, axis=1)))


def fitted(
    pairs: Pairs, names: Sequence[str], counts: Counts | None = None, break_at: float | None = None
) -> Curves:
    """For each sample, the most likely of the curves with these `names`. By default the sample is the pairs.

    `break_at` fixes the SSB at which a segmented curve levels off.
    """
    weights = np.ones((1, len(pairs.ssb))) if counts is None else counts
    weights = weights / weights.sum(axis=1, keepdims=True)

    def solved(name: str) -> _Solution:
        if name == "segmented" and break_at is not None:
            return _broken_at(pairs, weights, np.full(len(weights), np.log(break_at)))
        return {"segmented": _segmented, "ricker": _ricker, "beverton_holt": _beverton_holt}[name](
            pairs, weights
        )

    positions = np.array([at for at, name in enumerate(FITTED_CURVES) if name in names])
    solutions = np.array([solved(FITTED_CURVES[at]) for at in positions])
    best = (solutions[:, 2] <= solutions[:, 2].min(axis=0) + _TIE).argmax(axis=0)
    chosen = solutions[best, :, np.arange(len(weights))]
    return Curves(positions[best], chosen[:, :2], np.sqrt(chosen[:, 2]))


def resamples(uniform: Float[np.ndarray, "sample pair"]) -> Counts:
    """How often each pair is drawn, with replacement, by each row of `uniform` draws."""
    samples, pairs = uniform.shape
    drawn = np.minimum((uniform * pairs).astype(int), pairs - 1) + pairs * np.arange(samples)[:, None]
    return np.bincount(drawn.ravel(), minlength=uniform.size).reshape(uniform.shape).astype(float)


def autocorrelations(pairs: Pairs, curves: Curves) -> BySample:
    """For each curve, the Pearson correlation of the residuals of successive years of the `pairs`."""
    if len(at := pairs.successive) < 3:
        return np.full(len(curves.sigma), np.nan)
    residuals = np.log(pairs.recruits) - curves.log_recruits(pairs.ssb)
    now, later = (
        part - part.mean(axis=1, keepdims=True) for part in (residuals[:, at], residuals[:, at + 1])
    )
    scale = np.sqrt((now**2).sum(axis=1) * (later**2).sum(axis=1))
    return np.clip((now * later).sum(axis=1) / np.maximum(scale, 1e-20), -_MOST_CORRELATED, _MOST_CORRELATED)
