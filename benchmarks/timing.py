"""Time function calls and commands. Peak memory is read with os.wait4, so this needs Linux or macOS."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

REPEATS = 3


class Process(NamedTuple):
    """A finished command's elapsed time, peak memory and standard output."""

    seconds: float
    gigabytes: float
    output: str


def process(*command: object, cache: Path | None = None, status: int = 0) -> Process:
    """Run and measure a command, which must exit with `status`.

    Python is allowed to keep its bytecode, as it does in an installed package.
    """
    environment = (
        os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | ({"YEARCLASS_CACHE": str(cache)} if cache else {})
    )
    # A child's peak memory starts at its parent's, so this small script launches the command.
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, __file__, figures := Path(folder, "figures"), *command]
        done = subprocess.run(list(map(str, words)), env=environment, capture_output=True, text=True)
        if done.returncode != status:
            sys.exit(f"{command} failed:\n{done.stderr}")
        seconds, gigabytes = map(float, figures.read_text().split())
    return Process(seconds, gigabytes, done.stdout)


def yearclass(*words: object, cache: Path | None = None, status: int = 0, repeats: int = 1) -> Process:
    """Run a yearclass command `repeats` times, and return the run with the median time."""
    runs = [
        process(sys.executable, "-m", "yearclass", *words, cache=cache, status=status) for _ in range(repeats)
    ]
    return sorted(runs)[repeats // 2]


def once_compiled(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The median time of `work` in seconds, after a first call that compiles it."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


if __name__ == "__main__":
    began = time.perf_counter()
    _, code, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    Path(sys.argv[1]).write_text(f"{time.perf_counter() - began} {peak}")
    sys.exit(os.waitstatus_to_exitcode(code))
