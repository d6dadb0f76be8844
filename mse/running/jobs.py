"""The unit of work: every procedure on some replicates of one operating model."""

from typing import NamedTuple

import numpy as np

from yearclass.mse.performance import failures, status_counts
from yearclass.mse.running.scenarios import Chunk, Scenarios
from yearclass.runtime import parallel

Piece = dict[str, np.ndarray]
"""The results of a job.

The keys "COLUMN/NAME" belong to the procedure at that position: its records, a "tally NUMBER" for each
metric, any "count NAME", and any "first_failure". The keys "/NAME" hold what is the same for all procedures.
Everything but the counts and the failure is by replicate.
"""


class Job(NamedTuple):
    """`size` replicates from `start` on, of the operating model at the position `row`.

    The jobs of a run have one size, so that they share a program. The last may overshoot.
    """

    row: int
    start: int
    size: int


def simulate(scenarios: Scenarios, job: Job, threads: bool = True) -> Piece:
    """Simulate and tally every procedure. With `threads`, the procedures run side by side."""
    om, plan = scenarios.om, scenarios.plan
    chunk, wanted = Chunk(scenarios, job.start + np.arange(job.size)), plan.replicates - job.start

    def of_procedure(column: int) -> Piece:
        name = list(plan.procedures)[column]
        whole, seen = chunk.run_with_failures(plan.procedures[name], scenarios.management[name])
        run = {key: values[:wanted] if np.ndim(values) else values for key, values in whole.items()}
        kept = {f"tally {at}": metric.tally(run, om) for at, metric in enumerate(plan.metrics.values())}
        if plan.keep == "all":
            kept |= {key: values for key, values in run.items() if np.ndim(values) and key not in chunk.known}
        else:
            above = status_counts.above(run[om.status_measure], run["reference limit"])
            counts = status_counts.counted(run) | {"above_limit": above}
            kept |= {f"count {key}": values for key, values in counts.items()}
        if failure := failures.first_as_text(run, seen, job.start, om.last_year):
            kept["first_failure"] = np.array(failure)
        shared = {key: run[key] for key in chunk.known if plan.keep == "all" or run[key].ndim == 1}
        shared |= {"last_ssb": run[om.status_measure][:, 0]}
        piece = {f"{column}/{key}": values for key, values in kept.items()}
        return piece | {f"/{key}": values for key, values in shared.items()}

    columns = range(len(plan.procedures))
    parts = parallel.each(of_procedure, columns) if threads else map(of_procedure, columns)
    return {key: values for part in parts for key, values in part.items()}
