"""Running every procedure on every operating model, a chunk of replicates at a time."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Lock

import xarray as xr

from yearclass.mse.procedures.user_functions import Traced
from yearclass.mse.running import chunking, cluster
from yearclass.mse.running.checkpoints import Checkpoints
from yearclass.mse.running.chunking import Done, Span
from yearclass.mse.running.collection import Collection
from yearclass.mse.running.jobs import Piece
from yearclass.mse.running.plan import Plan
from yearclass.mse.running.scenarios import Scenarios
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import devices, parallel
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import Count
from yearclass.runtime.workers import Workers

RESERVED = ("weighted", "worst")
MAX_VALUES = 2e9
"""How many numbers a run may keep: 16 GB."""


class Execution(Workers):
    """How a run is carried out. None of this changes its results."""

    chunk: Count | None = None
    """The most replicates at a time."""
    checkpoints: Path | None = None
    """A folder for finished chunks."""


def check_models(oms: Mapping[str, OperatingModel]) -> None:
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


def _check_size(oms: Mapping[str, OperatingModel], plan: Plan) -> None:
    width = (plan.years + 1) * max(chunking.records(om, plan) for om in oms.values()) * (plan.keep == "all")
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
    check_models(oms)
    _check_size(oms, plan)
    plan = plan.calibrated(oms).with_terms(oms).dated()
    traced: Traced = {}
    all_scenarios = {}
    for name, om in oms.items():
        with within(f"with operating model {name}"):
            all_scenarios[name] = Scenarios(om, plan, traced)
    return all_scenarios


def _run_here(by_row: list[Scenarios], spans: list[Span], measured: bool, done: Done) -> None:
    # On a CPU, a few chunks would leave cores idle unless their procedures ran side by side.
    threads = devices.choices().threads is None and len(spans) < 2 * parallel.cores()
    parallel.each(
        lambda span: done(span, chunking.simulate(by_row[span.row], span, threads, measured)), spans
    )


def run(
    all_scenarios: dict[str, Scenarios], how: Execution, progress: parallel.Progress = None
) -> xr.Dataset:
    """Return every scenario's trajectories and scores. `progress` is told the chunks done, and the total."""
    by_row, results = list(all_scenarios.values()), Collection(all_scenarios)
    replicates, lock, finished = by_row[0].plan.replicates, Lock(), list[Span]()
    saved = Checkpoints(how.checkpoints, by_row) if how.checkpoints else None
    for span, piece in saved.read() if saved else ():
        results.put(span.job, piece)
        finished.append(span)
    # A run that had to shrink its chunks need not find that out again.
    size = min([chunking.first_size(by_row, how.chunk), *(span.size for span in finished)])

    def done(total: int, span: Span, piece: Piece) -> None:
        if saved:
            saved.write(span, piece)
        with lock:
            results.put(span.job, piece)
            finished.append(span)
            if progress:
                progress(len(finished), total)

    with ExitStack() as stack:
        left = chunking.spans_left(len(by_row), replicates, finished, size)
        carry_out: chunking.CarryOut = partial(_run_here, by_row)
        if left and how.uses_cluster:
            carry_out = stack.enter_context(cluster.joined(by_row, how))
        while left:
            try:
                carry_out(left, how.chunk is None, partial(done, len(finished) + len(left)))
            except devices.TooLarge as error:
                size = chunking.smaller_size(size, error.share, replicates)
            left = chunking.spans_left(len(by_row), replicates, finished, size)
    return results.dataset(size)
