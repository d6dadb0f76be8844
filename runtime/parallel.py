"""Independent jobs on all cores. Threads are enough, because a compiled program runs without the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from yearclass.runtime import devices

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
    pool, results = ThreadPoolExecutor(threads(4 if together else 1)), []
    function = devices.as_in_this_thread(function)
    try:
        jobs = [pool.submit(function, item) for item in items]
        for job in jobs:
            results.append(job.result())
            if progress:
                progress(len(results), len(jobs))
    except BaseException:
        if on_failure:
            on_failure()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    return results
