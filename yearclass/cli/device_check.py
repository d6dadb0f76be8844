"""Checking that each device gives the CPU's answers, on the simulated example stock."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np

from yearclass.api import evaluation, fitting
from yearclass.api.arguments import Table
from yearclass.api.catalogue import example
from yearclass.assessment.fit import Fit
from yearclass.formats.inputs import read_assessment
from yearclass.runtime import devices
from yearclass.runtime.errors import ConvergenceError, InputError

_RULE = {"kind": "escapement", "rate": 0.1, "cutoff": 0}
_INDEX_RULE: Table = {
    "estimator": {"kind": "index_ratio", "latest": 2, "before": 3},
    "rule": {"kind": "trend"},
}
_REFITTED: Table = {"estimator": {"kind": "assessment", "bounds": [0.8, 1.3]}, "rule": _RULE}
LOOP_SIZE = {"years": 15, "replicates": 2000}
REFIT_SIZE = {"years": 4, "replicates": 4}


class Place(NamedTuple):
    """The device on which the tasks run, and the kind of code that they run.

    A `device` of None means all the devices, as in an ordinary run.
    """

    name: str
    device: jax.Device | None
    code: devices.Choices


class Task(NamedTuple):
    name: str
    work: Callable[[Fit], np.ndarray]
    """It is given the CPU's fit, so that a fault in one task does not show in the others."""
    tolerance: float


class Outcome(NamedTuple):
    place: Place
    task: Task
    difference: float
    """The largest relative difference from the CPU's answers."""
    first_seconds: float
    second_seconds: float
    error: str = ""

    @property
    def agrees(self) -> bool:
        return self.difference <= self.task.tolerance


def _fit(like: Fit) -> np.ndarray:
    fit = fitting.fit(like.stock, like.model, progress=False)
    fit.require_convergence("check a device")
    ssb = fit.timeseries().query("quantity == 'ssb'")[["estimate", "low", "high"]]
    return np.append(ssb.to_numpy(), fit.objective)


def _simulated(fit: Fit, procedure: Table, size: dict[str, int]) -> np.ndarray:
    data = evaluation.evaluate(
        evaluation.condition(fit), {"checked": procedure}, None, progress=False, **size
    ).data
    return data[["ssb", "tac", "catch", "estimate"]].to_dataarray().to_numpy()


# An optimiser may stop anywhere within its tolerance, which is looser for the refits in the loop.
# Without an optimiser, devices differ only by rounding.
TASKS = (
    Task("fit", _fit, 1e-5),
    Task("loop", lambda fit: _simulated(fit, _INDEX_RULE, LOOP_SIZE), devices.ROUNDING["double"]),
    Task("loop with refits", lambda fit: _simulated(fit, _REFITTED, REFIT_SIZE), 2e-3),
)


def places() -> list[Place]:
    """List where to run the tasks. The first place, the CPU with its own code, is the reference.

    Every device then runs the code for accelerators, even if it is a CPU.
    """
    try:
        cpu, present = jax.local_devices(backend="cpu")[0], jax.local_devices()
    except RuntimeError:
        raise InputError(
            "JAX_PLATFORMS leaves out the CPU, which devices are compared with; add cpu to it, or remove it"
        ) from None

    def alone(device: jax.Device, code: devices.Choices) -> Place:
        return Place(f"{device.platform} {device.id}", None if present == [device] else device, code)

    together = [Place(f"all {len(present)}", None, devices.ACCELERATOR)] if len(present) > 1 else []
    return [alone(cpu, devices.CPU), *(alone(device, devices.ACCELERATOR) for device in present), *together]


def largest_difference(values: np.ndarray, expected: np.ndarray) -> float:
    """Give the largest relative difference. It is infinite if only one value of a pair is missing."""
    same = (values == expected) | (np.isnan(values) & np.isnan(expected))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(same, 0.0, np.abs(values / expected - 1))
    return float(np.where(np.isnan(shares), np.inf, shares).max())


def _timed(place: Place, task: Task, fit: Fit) -> tuple[np.ndarray, float]:
    with jax.default_device(place.device), devices.code_for(place.code):
        start = perf_counter()
        return task.work(fit), perf_counter() - start


def outcomes() -> Iterator[Outcome]:
    """Run each task twice in each place, because the first run may have to compile it."""
    reference, *others = places()
    start = perf_counter()
    with jax.default_device(reference.device), devices.code_for(reference.code):
        fit = fitting.fit(*read_assessment(example("assessment.toml")), progress=False)
    fitting_seconds = perf_counter() - start
    for task in TASKS:
        (expected, first), (again, second) = (_timed(reference, task, fit) for _ in range(2))
        first = fitting_seconds if task.work is _fit else first
        yield Outcome(reference, task, largest_difference(again, expected), first, second)
        for place in others:
            try:
                runs = [_timed(place, task, fit) for _ in range(2)]
            except (jax.errors.JaxRuntimeError, ConvergenceError, InputError) as error:
                yield Outcome(place, task, np.inf, np.nan, np.nan, " ".join(str(error).splitlines()[:1]))
            else:
                difference = max(largest_difference(values, expected) for values, _ in runs)
                yield Outcome(place, task, difference, runs[0][1], runs[1][1])
