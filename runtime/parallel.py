"""Independent jobs on all cores. Threads are enough, because a compiled program runs without the GIL."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from yearclass.runtime import batching, devices

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object] | None
"""A function that is called with the number of jobs done and the total number."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads(per_core: int = 1) -> int:
    """How many jobs run at a time."""
    return devices.choices().threads or cores() * per_core


def each(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    progress: Progress = None,
    on_failure: Callable[[], object] | None = None,
    together: bool = False,
) -> list[Result]:
    """Call `function` on each of the `items` in a pool of threads, and give the results in order.

    An error or an interruption drops the jobs that have not begun. `on_failure` can tell the others to stop.
    With `together`, up to four jobs share each core, so that none stands idle at the end of a few long ones.
    """
    return _in_threads(function, items, threads(4 if together else 1), progress, on_failure)


def collected(results: Iterable[Result], total: int, progress: Progress) -> list[Result]:
    """List the `results` as they come, and report each one."""
    done: list[Result] = []
    for result in results:
        done.append(result)
        if progress:
            progress(len(done), total)
    return done


def _in_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    count: int,
    progress: Progress = None,
    on_failure: Callable[[], object] | None = None,
) -> list[Result]:
    pool = ThreadPoolExecutor(count)
    function = devices.as_in_this_thread(function)
    try:
        with batching.absent():
            jobs = [pool.submit(function, item) for item in items]
            return collected((job.result() for job in jobs), len(jobs), progress)
    except BaseException:
        if on_failure:
            on_failure()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def searches(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    progress: Progress = None,
    together: bool = False,
) -> list[Result]:
    """Do as `each` does, for fits of one shape. On an accelerator they run in batches of about equal size."""
    if not devices.choices().batched_refits or len(items) < 2:
        return each(function, items, progress, together=together)
    size, results = math.ceil(len(items) / math.ceil(len(items) / batching.MOST)), list[Result]()

    def as_member(job: tuple[batching.Member, Item]) -> Result:
        with batching.joined(job[0]):
            return function(job[1])

    for first in range(0, len(items), size):
        batch, some = batching.Batch(size), items[first : first + size]
        batch.count_in(len(some) - size)
        jobs = [(batching.Member(batch, row), item) for row, item in enumerate(some)]
        results += _in_threads(as_member, jobs, len(jobs))
        if progress:
            progress(len(results), len(items))
    return results
