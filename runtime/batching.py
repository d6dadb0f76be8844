"""Running many searches as one batch, for an accelerator, which does many evaluations in the time of one.

Each search runs unchanged, in a thread of its own. When it calls a program that has a batched version, it
waits until the others have called one too. The calls are then stacked and made as one.
"""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple

import jax
import numpy as np

Arguments = tuple[object, ...]
MOST = 32
"""The most searches in a batch."""
_PATIENCE = 2.0
"""Seconds after which a call is made without those that have not come, as they may wait on its caller."""


@dataclass
class _Stack:
    """Each member's latest arguments for one program. A member that has not called has another's."""

    batched: Callable[..., object]
    static: list[int]
    rows: list[Arguments]
    _stacked: dict[int, tuple[list[object], object]] = field(default_factory=dict)

    def _argument(self, at: int) -> object:
        """One argument of all members. Data, which are the same objects at every call, stay on the device."""
        parts = [row[at] for row in self.rows]
        if at in self.static:
            return parts[0]
        before, stacked = self._stacked.get(at, ([None] * len(parts), None))
        if any(new is not old or isinstance(new, np.ndarray) for new, old in zip(parts, before, strict=True)):
            stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *parts))
            self._stacked[at] = parts, stacked
        return stacked

    def results(self) -> object:
        return jax.tree.map(np.asarray, self.batched(*map(self._argument, range(len(self.rows[0])))))


class Batch:
    """Where the calls of `size` members meet."""

    def __init__(self, size: int) -> None:
        self.size, self._present, self._lock = size, size, Lock()
        self._stacks: dict[Hashable, _Stack] = {}
        self._waiting: dict[int, tuple[Hashable, Future[object]]] = {}

    def _serve(self, regardless: bool = False) -> None:
        """Make the calls that are waiting, if no more can come. The caller holds the lock."""
        if len(self._waiting) < self._present and not regardless:
            return
        waiting, self._waiting = self._waiting, {}
        try:
            results = {key: self._stacks[key].results() for key in {key for key, _ in waiting.values()}}
        except BaseException as error:
            for _, answer in waiting.values():
                answer.set_exception(error)
            return
        for row, (key, answer) in waiting.items():
            answer.set_result(jax.tree.map(lambda leaf, row=row: leaf[row], results[key]))

    def count_in(self, change: int) -> None:
        with self._lock:
            self._present += change
            self._serve()

    def call(self, row: int, batched: Callable[..., object], static: list[int], arguments: Arguments) -> Any:
        leaves, tree = jax.tree.flatten([part for at, part in enumerate(arguments) if at not in static])
        key = (batched, tuple(arguments[at] for at in static), tree, tuple(map(np.shape, leaves)))
        answer = Future[object]()
        with self._lock:
            stack = self._stacks.setdefault(key, _Stack(batched, static, [arguments] * self.size))
            stack.rows[row], self._waiting[row] = arguments, (key, answer)
            self._serve()
        if not wait([answer], _PATIENCE).done:
            with self._lock:
                self._serve(regardless=row in self._waiting)
        return answer.result()


class Member(NamedTuple):
    batch: Batch
    row: int


MEMBER: ContextVar[Member | None] = ContextVar("member", default=None)
"""This thread's place in a batch, if it has one."""


@contextmanager
def joined(member: Member) -> Iterator[None]:
    token = MEMBER.set(member)
    try:
        yield
    finally:
        MEMBER.reset(token)
        member.batch.count_in(-1)


@contextmanager
def absent() -> Iterator[None]:
    """Let this thread's batch go on without it, while it waits for other threads."""
    if (member := MEMBER.get()) is None:
        yield
        return
    member.batch.count_in(-1)
    try:
        yield
    finally:
        member.batch.count_in(1)
