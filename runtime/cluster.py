"""Running jobs on the workers of a dask.distributed cluster. They need no shared disk.

`distributed` is optional and slow to import, so this module is reached only as `runtime.cluster`.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Lock
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker, LocalCluster

from yearclass.runtime import parallel, program_cache
from yearclass.runtime.errors import InputError

_LOOPBACK = "127.0.0.1"
_PATIENCE = 30
"""Seconds to wait for a scheduler."""
_UNPACKING = Lock()
_unpacked = lru_cache(maxsize=1)(pickle.loads)


def _work(digest: str, packed: bytes, job: bytes) -> object:
    """Do a job, which is a pickled function and its second argument. The first is what all jobs share."""
    if digest != program_cache.code_digest():
        raise InputError("a worker has another version of yearclass; install the same one on all machines")
    with _UNPACKING:
        shared = _unpacked(packed)
    function, item = pickle.loads(job)
    return function(shared, item)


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


class Connection(NamedTuple):
    """A cluster that holds what all jobs share. `check` raises an error if it has lost all of its workers."""

    client: Client
    shared: Future
    check: Callable[[], None]

    def as_finished(self, jobs: Iterable[bytes]) -> Iterator[tuple[int, Any]]:
        """Yield each job's position and result. The jobs of a worker that dies go to the others.

        Only a few are out at a time, which bounds memory.
        """
        waiting, digest = enumerate(jobs), program_cache.code_digest()
        out, finished = dict[Future, int](), SimpleQueue[Future]()
        try:
            while True:
                room = max(2 * sum(self.client.nthreads().values()) - len(out), not out)
                for number, job in islice(waiting, room):
                    out[future := self.client.submit(_work, digest, self.shared, job, pure=False)] = number
                    future.add_done_callback(finished.put)
                if not out:
                    return
                try:
                    future = finished.get(timeout=1)
                except Empty:
                    self.check()
                    continue
                yield out.pop(future), _result(future)
        finally:
            with suppress(Exception):  # the client may have closed already
                self.client.cancel(list(out))

    def each(self, jobs: Sequence[bytes], progress: parallel.Progress = None) -> list[Any]:
        """The results of the `jobs`, in order."""
        results = {}
        for number, result in self.as_finished(jobs):
            results[number] = result
            if progress:
                progress(len(results), len(jobs))
        return [results[number] for number in range(len(jobs))]


@contextmanager
def connected(workers: int | None, scheduler: object, shared: bytes) -> Iterator[Connection]:
    """Start so many `workers`, or join a `scheduler`."""
    with ExitStack() as stack:
        scheduler, check = stack.enter_context(_local(workers)) if workers else (scheduler, lambda: None)
        client = scheduler if isinstance(scheduler, Client) else stack.enter_context(_client(scheduler))
        # As a task, and not as scattered data, it can be made again if its worker dies.
        yield Connection(client, client.submit(bytes, shared), check)


def _result(future: Future) -> object:
    try:
        return future.result()
    except KilledWorker:
        raise InputError(
            "one chunk has stopped several workers; give them more memory, or a smaller chunk"
        ) from None
