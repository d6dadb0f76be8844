"""Running the chunks of a study on the workers of a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from yearclass.mse.running import chunking, pickling
from yearclass.mse.running.chunking import Done, Span
from yearclass.mse.running.jobs import Piece
from yearclass.mse.running.scenarios import Scenarios
from yearclass.runtime import devices
from yearclass.runtime.workers import Pack, Workers


def packer(scenarios: Scenarios) -> Pack:
    """The function that pickles a study's work, with the code of the user's own rules."""
    procedures = scenarios.plan.procedures.values()
    functions = [function for procedure in procedures for function in procedure.functions]
    return partial(pickling.packed, functions=functions)


def _simulate(all_scenarios: list[Scenarios], job: tuple[Span, bool]) -> Piece | devices.TooLarge:
    """Simulate a span. `TooLarge` is returned, since the worker would log it as a failure if raised."""
    span, measured = job
    try:
        return chunking.simulate(all_scenarios[span.row], span, threads=False, measured=measured)
    except devices.TooLarge as error:
        return devices.TooLarge(error.share)


@contextmanager
def joined(all_scenarios: list[Scenarios], where: Workers) -> Iterator[chunking.CarryOut]:
    """Start or join the cluster, and yield the function that runs spans there."""
    with where.connected(packer(all_scenarios[0])(all_scenarios)) as connection:

        def carry_out(spans: list[Span], measured: bool, done: Done) -> None:
            """Once a chunk is too large, those still out are awaited: they hold memory, and may fit."""
            shares: list[float] = []
            jobs = (pickling.packed((_simulate, (span, measured)), ()) for span in spans if not shares)
            for number, outcome in connection.as_finished(jobs):
                if isinstance(outcome, devices.TooLarge):
                    shares.append(outcome.share)
                else:
                    done(spans[number], outcome)
            if shares:
                raise devices.TooLarge(min(shares))

        yield carry_out
