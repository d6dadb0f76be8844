"""Where independent jobs run: in this process's threads, or on the workers of a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Annotated, Any, Generic, Self, TypeVar

import cloudpickle
from pydantic import Field, model_validator

from yearclass import runtime
from yearclass.runtime import parallel
from yearclass.runtime.errors import InputError
from yearclass.runtime.parallel import Item, Progress, Result
from yearclass.runtime.settings import Count, Settings

Shared = TypeVar("Shared")
Pack = Callable[[object], bytes]
"""Pickles something for a worker."""


class Workers(Settings):
    """The cluster to use, if any. It does not change the results."""

    workers: Annotated[Count, Field(le=256)] | None = None
    """The number of processes to start on this machine."""
    scheduler: object = None
    """A Dask scheduler's address, a cluster, or a client."""

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.workers and self.scheduler is not None:
            raise ValueError("workers starts a cluster, and scheduler joins one; keep one of the two")
        return self

    @classmethod
    def taken_from(cls, options: dict[str, Any], source: str) -> Self:
        """Take this class's keys out of the `options`, and check them."""
        return cls.parse({key: options.pop(key) for key in cls.model_fields if key in options}, source)

    @property
    def uses_cluster(self) -> bool:
        return bool(self.workers) or self.scheduler is not None

    def connected(self, shared: bytes) -> "AbstractContextManager[runtime.cluster.Connection]":
        """Start or join the cluster, and send it what all jobs share."""
        try:
            connect = runtime.cluster.connected  # This loads the module, and with it dask.distributed.
        except ImportError:
            raise InputError(
                'workers need dask.distributed; in a clone of yearclass, run pip install ".[cluster]"'
            ) from None
        return connect(self.workers, self.scheduler, shared)


class Team(Generic[Shared]):
    """Runs jobs that have one thing in common, which a worker receives only once."""

    def __init__(
        self,
        shared: Shared,
        connection: "runtime.cluster.Connection | None" = None,
        pack: Pack = cloudpickle.dumps,
    ) -> None:
        self.shared, self._connection, self._pack = shared, connection, pack

    def each(
        self,
        function: Callable[[Shared, Item], Result],
        items: Sequence[Item],
        progress: Progress = None,
        are_fits: bool = False,
    ) -> list[Result]:
        """Call `function` with what is shared and each of the `items`, and give the results in order."""
        if self._connection is None:
            run = parallel.searches if are_fits else parallel.each
            return run(partial(function, self.shared), items, progress)
        return self._connection.each([self._pack((function, item)) for item in items], progress)


@contextmanager
def team(shared: Shared, where: Workers | None, pack: Pack = cloudpickle.dumps) -> Iterator[Team[Shared]]:
    if where is None or not where.uses_cluster:
        yield Team(shared)
        return
    with where.connected(pack(shared)) as connection:
        yield Team(shared, connection, pack)
