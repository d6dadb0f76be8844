"""What every kind of model gives: where its search begins and ends, and what follows from the result."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.parameters import Parameter
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.dynamics import Cohorts
from yearclass.runtime.arrays import Array

Progress = Callable[[int, float], None]
"""A function that a search calls with the number of evaluations so far and the latest objective."""
MaybeNone: TypeAlias = Any
"""Marks a field that is None for one kind of model. Code that is written for the other need not test it."""

ModeT = TypeVar("ModeT")
ParametersT = TypeVar("ParametersT")
PredictionT = TypeVar("PredictionT")


class Start(NamedTuple):
    """Where a search begins. `hessian`, which covers all parameters, and `sites` come from a similar fit."""

    theta: np.ndarray
    states: np.ndarray | MaybeNone = None
    hessian: np.ndarray | None = None
    sites: np.ndarray | None = None
    soft_hessian: np.ndarray | None = None
    """The Hessian with softer catch bounds, if the bounds of the similar fit were sharp."""
    direct: bool = False
    """Whether to search from here alone. An easier route, or a retry, would forget where it began."""
    batch: int = 1
    """How many such searches are run together. For many, it pays to compile."""


class Estimate(NamedTuple, Generic[ModeT]):
    """Where a search ended. `objective` and `gradient` include any priors, but `mode` does not."""

    theta: np.ndarray
    objective: float
    gradient: np.ndarray
    free: np.ndarray
    """False for a parameter that is fixed, or that ended on a bound."""
    hessian: np.ndarray
    """It covers only the free parameters."""
    evaluations: int
    mode: ModeT | MaybeNone = None
    """A `Laplace` of NumPy arrays. Only the state-space model has `mode`, `sites` and `settled`."""
    sites: np.ndarray | MaybeNone = None
    """By year, the mean and SD of the normal observation that stood in for the catch bounds, or NaN."""
    settled: bool = True
    """Whether the sites reached their fixed point."""
    start_objectives: np.ndarray | None = None
    start_converged: np.ndarray | None = None
    """After a search from several starts, these two hold each start's objective and whether it converged."""

    @property
    def max_gradient(self) -> float:
        return float(np.abs(self.gradient[self.free]).max(initial=0.0))


IsSound = Callable[[Estimate], bool]
"""Tells a search whether an estimate has converged, so that it can try another route if not."""


class Fault(NamedTuple):
    """Why a fit did not converge."""

    cause: str
    remedy: str
    culprits: tuple[Parameter, ...] = ()
    """The parameters at fault, if any are. The first is the most so."""


class Fallback(NamedTuple):
    """A change of options to try after a fault."""

    changes: Mapping[str, object]
    words: str
    """What the next model does."""
    is_indicated: bool
    """Whether the fault points to this change."""


class Description(NamedTuple, Generic[ParametersT, PredictionT]):
    """The population and the predictions that follow from an estimate. The arrays run over years.

    `potential` and `logs` ignore closures of the fishery, so that F always has a pattern and a finite log.
    """

    parameters: ParametersT
    """The parameters on their natural scales."""
    cohorts: Cohorts
    potential: Float[Array, "year fleet age"]
    """F at age if the fishery is open."""
    predicted: PredictionT
    logs: Float[Array, "year series"]
    """The log of each of `SERIES`, and then of any series by group. `Engine.columns` names them."""
    by_parameter: Float[Array, "year series parameter"] | MaybeNone
    by_state: Float[Array, "year series state"] | MaybeNone = None
    """These two are the derivatives of `logs` in the parameters, and in the states of the same year."""


class Simulated(NamedTuple):
    """A stock with simulated observations, and the truth behind them."""

    stock: Stock
    states: np.ndarray | MaybeNone
    truth: Description
