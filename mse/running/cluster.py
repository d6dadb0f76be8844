"""Running jobs on the workers of a dask.distributed cluster. They need no shared disk.

`distributed` is optional and slow to import, so this module is reached only as `running.cluster`.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Lock

from distributed import Client, Future, KilledWorker, LocalCluster

from yearclass.mse.running import chunking, pickling
from yearclass.mse.running.chunking import Done, Span
from yearclass.mse.running.jobs import Piece
from yearclass.mse.running.scenarios import Scenarios
from yearclass.runtime import devices, parallel, program_cache
from yearclass.runtime.errors import InputError

_LOOPBACK = "127.0.0.1"
_PATIENCE = 30
"""Seconds to wait for a scheduler."""
_UNPACKING = Lock()
_unpacked = lru_cache(maxsize=1)(pickle.loads)


def _work(digest: str, study: bytes, span: Span, measured: bool) -> Piece | devices.TooLarge:
    """Simulate a span. `TooLarge` is returned, since the worker would log it as a failure if raised."""
    if digest != program_cache.code_digest():
        raise InputError("a worker has another version of yearclass; install the same one on all machines")
    with _UNPACKING:
        all_scenarios = _unpacked(study)
    try:
        return chunking.simulate(all_scenarios[span.row], span, threads=False, measured=measured)
    except devices.TooLarge as error:
        return devices.TooLarge(error.share)


@contextmanager
def _local(count: int) -> Iterator[tuple[LocalCluster, Callable[[], None]]]:
    """Start a cluster on this machine, and yield it with a check that it still has workers.

    The workers are started as commands. Dask's own would each run the user's script again.
    """
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        dashboard = f"{_LOOPBACK}:0"
        cluster = LocalCluster(
            n_workers=0,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False},
            host=_LOOPBACK,
            dashboard_address=dashboard,
        )
        stack.enter_context(cluster)
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--memory-limit=0", f"--death-timeout={_PATIENCE}"]
        command += [f"--host={_LOOPBACK}", f"--dashboard-address={dashboard}"]
        command += [f"--nthreads={max(parallel.threads() // count, 1)}", f"--local-directory={scratch}"]
        environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ}
        log = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace"))
        workers = []
        for _ in range(count):
            workers.append(subprocess.Popen(command, stdout=log, stderr=log, env=environment))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)

        def check() -> None:
            if all(worker.poll() is not None for worker in workers):
                log.seek(0)
                last = "".join(log.read().strip().splitlines()[-1:])
                raise InputError(f"all workers have stopped ({last}); if memory ran out, use fewer")

        yield cluster, check


def _client(scheduler: object) -> Client:
    try:
        return Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"scheduler: there is no answer from {scheduler!r}; give the address that dask scheduler prints, "
            "such as tcp://HOST:8786"
        ) from None


@contextmanager
def joined(
    all_scenarios: list[Scenarios], workers: int | None, scheduler: object
) -> Iterator[chunking.CarryOut]:
    """Start so many `workers`, or join a `scheduler`, and yield the function that runs spans there.

    The jobs of a worker that dies go to the others. Only a few are out at a time, which bounds memory.
    """
    procedures = all_scenarios[0].plan.procedures.values()
    functions = [function for procedure in procedures for function in procedure.functions]
    study = pickling.packed(all_scenarios, functions)
    with ExitStack() as stack:
        scheduler, check = stack.enter_context(_local(workers)) if workers else (scheduler, lambda: None)
        client = scheduler if isinstance(scheduler, Client) else stack.enter_context(_client(scheduler))
        # As a task, and not as scattered data, it can be made again if its worker dies.
        shared, digest = client.submit(bytes, study), program_cache.code_digest()
        out, finished = dict[Future, Span](), SimpleQueue[Future]()
        stack.callback(lambda: client.cancel(list(out)))

        def carry_out(spans: list[Span], measured: bool, done: Done) -> None:
            """Once a chunk is too large, those still out are awaited: they hold memory, and may fit."""
            waiting, shares = iter(spans), list[float]()
            while True:
                room = 0 if shares else max(2 * sum(client.nthreads().values()) - len(out), not out)
                for span in islice(waiting, room):
                    out[future := client.submit(_work, digest, shared, span, measured, pure=False)] = span
                    future.add_done_callback(finished.put)
                if not out:
                    break
                try:
                    future = finished.get(timeout=1)
                except Empty:
                    check()
                    continue
                span, outcome = out.pop(future), _result(future)
                if isinstance(outcome, devices.TooLarge):
                    shares.append(outcome.share)
                else:
                    done(span, outcome)
            if shares:
                raise devices.TooLarge(min(shares))

        yield carry_out


def _result(future: Future) -> Piece | devices.TooLarge:
    try:
        return future.result()
    except KilledWorker:
        raise InputError(
            "one chunk has stopped several workers; give them more memory, or a smaller chunk"
        ) from None
