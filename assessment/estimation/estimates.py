"""What every kind of model gives: where its search begins and ends, and what follows from the result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from yearclass.assessment.stock.stock import Stock

Progress = Callable[[int, float], None]
"""Told the number of evaluations so far, and the latest objective."""


class Start(NamedTuple):
    """Where a search begins. A `hessian` in all of the parameters, and `sites`, come from a similar fit."""

    theta: np.ndarray
    states: Any = None
    hessian: np.ndarray | None = None
    sites: np.ndarray | None = None
    soft_hessian: np.ndarray | None = None
    """With softer catch bounds, if the similar fit's own were sharp."""
    direct: bool = False
    """Search from here alone. An easier route, or a fresh start after a failure, would forget this one."""


class Estimate(NamedTuple):
    """Where the search ended. `objective` and `gradient` include any priors; `mode` does not."""

    theta: np.ndarray
    objective: float
    gradient: np.ndarray
    free: np.ndarray
    """False for a parameter that is fixed, or that ended on a bound."""
    hessian: np.ndarray
    """In the free parameters."""
    evaluations: int
    mode: Any = None
    """A `Laplace` of NumPy arrays. It and what follows belong to the state-space model."""
    sites: Any = None
    """By year, the mean and SD of the normal observation that stood in for the catch bounds, or NaN."""
    settled: bool = True
    """Whether the sites reached their fixed point."""
    start_objectives: np.ndarray | None = None
    start_converged: np.ndarray | None = None
    """For a search from several starts, of either model: where each ended, and whether soundly."""

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient[self.free]).max(initial=0.0))


class Description(NamedTuple):
    """Arrays by year. `potential` and `logs` ignore closures, so that F keeps a pattern and a finite log."""

    parameters: Any
    cohorts: Any
    potential: Any
    predicted: Any
    logs: Any
    """By year: each of `SERIES`, then any series by group, which `Engine.columns` names."""
    by_parameter: Any
    by_state: Any = None


class Simulated(NamedTuple):
    """A stock with simulated observations, and the truth behind them."""

    stock: Stock
    states: Any
    truth: Description
