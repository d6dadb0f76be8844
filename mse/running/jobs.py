"""The unit of work: every procedure on some replicates of one operating model."""

from typing import Any, NamedTuple

import numpy as np

from yearclass.mse.performance import failures, status_counts
from yearclass.mse.running.scenarios import Chunk, Scenarios
from yearclass.runtime import parallel

Piece = dict[str, np.ndarray]
"""Under "COLUMN/NAME", a procedure's records, its "tally NUMBER" for each metric and any "count NAME". Under
"/NAME", what is the same for all. Only the counts and any "first_failure" are not by replicate."""


class Job(NamedTuple):
    """Every job of a run has one `size`, so that they share a program. The last may overshoot."""

    row: int
    start: int
    size: int


def simulate(scenarios: Scenarios, job: Job, threads: bool = True) -> Piece:
    """With `threads`, the procedures run side by side."""
    om, plan = scenarios.om, scenarios.plan
    chunk, wanted = Chunk(scenarios, job.start + np.arange(job.size)), plan.replicates - job.start

    def one(column: int) -> Piece:
        name = list(plan.procedures)[column]
        whole = chunk.run(plan.procedures[name], scenarios.management[name])
        seen: Any = whole.pop("seen")
        run = {key: x[:wanted] if np.ndim(x) else x for key, x in whole.items()}
        own = {f"tally {at}": metric.tally(run, om) for at, metric in enumerate(plan.metrics.values())}
        if plan.keep == "all":
            own |= {key: x for key, x in run.items() if np.ndim(x) and key not in chunk.known}
        else:
            above = status_counts.above(run[om.status_measure], run["reference limit"])
            own |= {
                f"count {key}": x for key, x in (status_counts.counted(run) | {"above_limit": above}).items()
            }
        if failure := failures.first_as_text(run, seen, job.start, om.last_year):
            own["first_failure"] = np.array(failure)
        shared = {key: run[key] for key in chunk.known if plan.keep == "all" or run[key].ndim == 1}
        shared |= {"last_ssb": run[om.status_measure][:, 0]}
        return {f"{column}/{key}": x for key, x in own.items()} | {f"/{key}": x for key, x in shared.items()}

    columns = range(len(plan.procedures))
    parts = parallel.each(one, columns) if threads else map(one, columns)
    return {key: x for part in parts for key, x in part.items()}
