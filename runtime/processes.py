"""Independent jobs in other processes, for work that holds Python's lock and so gains nothing from threads.

loky starts them without running the user's script again, which therefore needs no `__main__` guard.
"""

from collections.abc import Callable, Sequence

import loky

from yearclass.runtime.parallel import Item, Progress, Result, collected, cores

_MOST = 8
"""Each process takes about 0.4 GB."""
_IDLE_SECONDS = 10
_ON_ONE_CORE = {"JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def each(
    function: Callable[[Item], Result], items: Sequence[Item], progress: Progress = None
) -> list[Result]:
    """Do as `parallel.each` does. The processes wait a little for more work, and then end."""
    pool = loky.get_reusable_executor(min(cores(), _MOST), timeout=_IDLE_SECONDS, env=_ON_ONE_CORE)
    try:
        return collected(pool.map(function, items), len(items), progress)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
