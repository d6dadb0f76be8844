"""Cutting a run into chunks of replicates that fit in memory.

The first size comes from counting a replicate's data. What the loop needs beside them, which with refits is
far more, is known only once it is compiled. A chunk that then proves too large is not run, and the work that
is left is cut again. A run that fits therefore compiles nothing in order to be measured.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from yearclass.mse.loop import OF_FLEETS, QUANTITIES
from yearclass.mse.running import jobs
from yearclass.mse.running.jobs import Job, Piece
from yearclass.mse.running.plan import Plan
from yearclass.mse.running.scenarios import Scenarios
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import devices, parallel
from yearclass.runtime.errors import InputError

_MARGIN = 0.9
"""Part of a program's memory does not shrink with its chunk."""


class Span(NamedTuple):
    """The replicates from `start` up to `stop`, of one operating model.

    They are simulated in a chunk of `size`, which may overshoot, so that all spans share one program.
    """

    row: int
    start: int
    stop: int
    size: int

    @property
    def job(self) -> Job:
        """The same replicates, without the overshoot."""
        return Job(self.row, self.start, self.stop - self.start)


Done = Callable[[Span, Piece], None]
CarryOut = Callable[[list[Span], bool, Done], None]
"""Calls `simulate` on each span, with the given `measured`, and hands over the pieces as they are done."""


def records(om: OperatingModel, plan: Plan) -> int:
    """Count the numbers that a replicate records in a year."""
    split = 2 * (om.environment.mean.landed_fraction is not None)
    by_fleet = plan.refits * len(om.ages) + plan.scores_fleets * len(OF_FLEETS)
    return len(QUANTITIES) + split + len(om.indices) + by_fleet * len(om.fleets)


def allowance() -> float:
    """Return the bytes that a chunk may take on each device. Together, chunks leave at least half free."""
    return min(map(devices.memory, devices.in_use())) / max(20, 2 * parallel.threads())


def _evened(replicates: int, most: int) -> int:
    """Return a size, up to `most`, that makes the last chunk about as long as the rest."""
    return -(-replicates // -(-replicates // most))


def first_size(all_scenarios: Sequence[Scenarios], most: int | None = None) -> int:
    """Choose the size of chunks: up to `most`, or else what suits the devices and fits in the allowance."""
    plan, choices, count = all_scenarios[0].plan, devices.choices(), len(devices.in_use())

    def data_bytes(scenarios: Scenarios) -> int:
        om, kept = scenarios.om, len(plan.procedures) if plan.keep == "all" else 2
        draws = om.frame.purposes | om.environment.purposes | scenarios.purposes
        given = plan.years * sum(draws.values()) + len(om.history) * len(om.ages)
        return 8 * (4 * given + (plan.years + 1) * kept * records(om, plan))

    if most is None:
        fitting = min(allowance(), choices.chunk_bytes) / max(map(data_bytes, all_scenarios))
        most = max(int(count * min(fitting, choices.refit_chunk if plan.refits else choices.chunk)), 1)
    return _evened(plan.replicates, most)


def smaller_size(size: int, share: float, replicates: int) -> int:
    """Choose a new size, when chunks of `size` were too large and this `share` of one should fit."""
    if size == 1:
        raise InputError(
            "memory ran out with a single replicate at a time; close other programs, use fewer years, "
            "procedures or workers, or use a device with more memory (JAX_PLATFORMS=cpu picks the CPU)"
        )
    return _evened(replicates, max(int(size * share), 1))


def spans_left(rows: int, replicates: int, finished: Iterable[Span], size: int) -> list[Span]:
    """Return spans that cover, once each, the replicates that are not `finished`."""
    spans, reached = [], [0] * rows
    ends = [Span(row, replicates, replicates, size) for row in range(rows)]
    for row, gap_end, stop, _ in sorted([*finished, *ends]):
        starts = range(reached[row], gap_end, size)
        spans += [Span(row, start, min(start + size, gap_end), size) for start in starts]
        reached[row] = stop
    # Operating models that follow each other with the same replicates share their random draws.
    return sorted(spans, key=lambda span: (span.start, span.row))


def simulate(scenarios: Scenarios, span: Span, threads: bool, measured: bool) -> Piece:
    """Simulate a span.

    This raises `TooLarge` if memory runs out or, when it is `measured`, if the loop is over the allowance.
    """
    ending = copy(scenarios)
    ending.plan = scenarios.plan.model_copy(update={"replicates": span.stop})
    can_shrink = measured and span.size > len(devices.in_use())
    try:
        with devices.allowing(allowance() if can_shrink else np.inf):
            return jobs.simulate(ending, Job(span.row, span.start, span.size), threads)
    except devices.TooLarge as error:
        share = _MARGIN * error.share
    except Exception as error:
        if not devices.ran_out_of_memory(error):
            raise
        share = 0.5
    # Raised out here, it does not hold on to the chunk's arrays through the first error's traceback.
    raise devices.TooLarge(share)
