"""Running every procedure on every operating model, a chunk of replicates at a time."""

from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import Annotated, Any, Self

import jax
import xarray as xr
from pydantic import Field, model_validator

from yearclass.mse import cluster, pieces
from yearclass.mse.checkpoints import Checkpoints
from yearclass.mse.collection import Collection
from yearclass.mse.loop import QUANTITIES
from yearclass.mse.pieces import Job, Piece
from yearclass.mse.scenarios import Plan, Scenarios
from yearclass.om import devices, parallel
from yearclass.om.errors import InputError, within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Count, Settings

RESERVED = ("weighted", "worst")
CPU_CHUNK = 2000
REFIT_CHUNK = 5
"""A CPU refits replicates one by one, so small chunks cost nothing, and keep every core busy."""
MAX_VALUES = 2e9
"""How many numbers a run may keep: 16 GB."""


class Execution(Settings):
    """How a run is carried out. None of this changes its results."""

    workers: Annotated[Count, Field(le=256)] | None = None
    """So many processes on this machine."""
    scheduler: Any = None
    """A Dask scheduler's address, a cluster, or a client."""
    chunk: Count | None = None
    """The most replicates at a time."""
    checkpoints: Path | None = None
    """A folder for finished chunks."""

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.workers and self.scheduler is not None:
            raise ValueError("workers starts a cluster, and scheduler joins one; keep one of the two")
        return self

    @classmethod
    def taken_from(cls, options: dict[str, Any], source: str) -> Self:
        """Its own keys leave the `options`."""
        return cls.parse({key: options.pop(key) for key in cls.model_fields if key in options}, source)


def _records(om: OperatingModel, plan: Plan) -> int:
    """The numbers that a replicate records in a year."""
    return len(QUANTITIES) + len(om.indices) + plan.refits * len(om.fleets) * len(om.ages)


def _check(oms: Mapping[str, OperatingModel], plan: Plan) -> None:
    if (
        not isinstance(oms, Mapping)
        or not oms
        or not all(isinstance(om, OperatingModel) for om in oms.values())
    ):
        raise InputError(
            "operating_models: expected an operating model, or a dict of names and operating models"
        )
    first = next(iter(oms))
    for name, om in oms.items():
        if not isinstance(name, str) or name in RESERVED:
            raise InputError(f"operating_models: the name {name!r} is reserved, or not text; choose another")
        if (om.last_year, om.units) != (oms[first].last_year, oms[first].units):
            raise InputError(
                f"operating_models: {name} ends in {om.last_year}, in {om.units['biomass']}, but {first} in "
                f"{oms[first].last_year}, in {oms[first].units['biomass']}; use the same last year and units"
            )
    width = (plan.years + 1) * max(_records(om, plan) for om in oms.values()) * (plan.keep == "all")
    width += sum(metric.tally_width(plan.years) for metric in plan.metrics.values())
    values = plan.replicates * sum(len(plan.procedures) * width + len(om.references) for om in oms.values())
    if values > MAX_VALUES:
        remedy = 'set keep = "metrics"' if plan.keep == "all" else "run fewer procedures at a time"
        raise InputError(
            f"replicates: {plan.replicates:,} would need {values * 8e-9:,.0f} GB of results; use "
            f"fewer, or {remedy}"
        )


def prepare(oms: Mapping[str, OperatingModel], plan: Plan) -> dict[str, Scenarios]:
    """Set everything up, so that any mistake shows before the first simulation."""
    _check(oms, plan)
    plan = plan.calibrated(oms)
    wrapped: dict[Any, Any] = {}
    all_scenarios = {}
    for name, om in oms.items():
        with within(f"with operating model {name}"):
            all_scenarios[name] = Scenarios(om, plan, wrapped)
    return all_scenarios


def chunk_size(each: list[Scenarios], most: int | None = None) -> int:
    """As many replicates as fit in memory, evened out so that the last chunk is about as long as the rest."""
    plan = each[0].plan

    def numbers(own: Scenarios) -> int:
        draws = own.om.frame.purposes | own.om.environment.purposes | own.purposes
        kept = len(plan.procedures) if plan.keep == "all" else 2
        past = len(own.om.history) * len(own.om.ages)
        return 4 * (plan.years * sum(draws.values()) + past) + (plan.years + 1) * kept * _records(
            own.om, plan
        )

    if most is None:
        most = max(int(devices.working_memory() / 8 / max(map(numbers, each))), 1)
        if jax.default_backend() == "cpu":
            most = min(most, (REFIT_CHUNK if plan.refits else CPU_CHUNK) * jax.local_device_count())
    return -(-plan.replicates // -(-plan.replicates // most))


def run(
    all_scenarios: dict[str, Scenarios], how: Execution, progress: parallel.Progress = None
) -> xr.Dataset:
    """Every scenario's trajectories and scores. `progress` is told the chunks done, and their total."""
    each, results = list(all_scenarios.values()), Collection(all_scenarios)
    lock, finished = Lock(), set[Job]()
    saved = Checkpoints(how.checkpoints, each) if how.checkpoints else None
    size = saved.size if saved else None
    if size is None or (how.chunk and size > how.chunk):
        size = chunk_size(each, how.chunk)
    jobs = [Job(row, x, size) for x in range(0, each[0].plan.replicates, size) for row in range(len(each))]

    def collect(job: Job, piece: Piece) -> None:
        with lock:
            results.put(job, piece)
            finished.add(job)
            if progress:
                progress(len(finished), len(jobs))

    def done(job: Job, piece: Piece) -> None:
        if saved:
            saved.write(job, piece)
        collect(job, piece)

    for job in jobs:
        if saved and (piece := saved.read(job)):
            collect(job, piece)
    left = [job for job in jobs if job not in finished]
    if left and (how.workers or how.scheduler is not None):
        cluster.run(each, left, done, how.workers, how.scheduler)
    else:
        few = len(left) < 2 * parallel.cores()
        parallel.each(lambda job: done(job, pieces.simulate(each[job.row], job, few)), left)
    return results.dataset()
