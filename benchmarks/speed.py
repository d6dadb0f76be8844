"""Time yearclass beside TMB: python benchmarks/speed.py [SHARED]

SHARED is the folder of real data, by default ../shared. TMB needs R with the package TMB (Debian:
r-cran-tmb). Peak memory is read with os.wait4, so this runs on Linux and macOS.
"""

import inspect
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import yearclass as yc
from yearclass.assessment.state_space.estimation import marginal
from yearclass.om import parallel
from yearclass.om.compilation import program

HERE = Path(__file__).parent
STUDY = HERE.parent / "data" / "studies" / "mackerel"
REPEATS = 3


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def process(*command: object, cache: Path | None = None) -> Process:
    environment = os.environ | ({"YEARCLASS_CACHE": str(cache)} if cache else {})
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        child = subprocess.Popen([str(word) for word in command], stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(f"{command[0]} failed:\n{output}")
    return Process(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output)


def once_compiled(work: Callable[[], object]) -> float:
    work()
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def ways_to_refit(fit: yc.Fit) -> dict[str, Callable[[], object]]:
    """Eight evaluations of the objective at different parameters."""
    structure, states, data = fit.design.structure, fit.estimate.mode.states, jax.device_put(fit.design.data)
    thetas = fit.estimate.theta + 0.01 * np.random.default_rng(1).normal(size=(8, len(fit.estimate.theta)))
    batched = program(jax.vmap(lambda theta: inspect.unwrap(marginal)(structure, theta, states, data)))

    def one(theta: np.ndarray) -> object:
        return jax.block_until_ready(marginal(structure, theta, states, data))

    return {
        "one by one": lambda: [one(theta) for theta in thetas],
        "on threads": lambda: parallel.each(one, thetas),
        "batched": lambda: jax.block_until_ready(batched(thetas)),
    }


def main(shared: Path, scratch: Path) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, {jax.default_backend()}, JAX {jax.__version__}")
    baseline = ("Rscript", HERE / "baseline" / "fit.R", shared / "mackerel", scratch / "tmb")
    build, *runs = (process(*baseline) for _ in range(REPEATS + 1))
    t = statistics.median(float(run.output.split()[-1]) for run in runs)
    p = statistics.median(run.seconds for run in runs)
    print(f"TMB: {runs[0].output.split(' seconds')[0]}; first run, with the C++ build, {build.seconds:.1f} s")
    print(f"T = {t:.2f} s (fit and standard errors), P = {p:.2f} s (whole process)\n")

    def row(work: str, seconds: float, unit: str, note: str = "") -> None:
        ratio = seconds / (t if unit == "T" else p)
        print(f"| {work} | {seconds:.2f} s | {ratio:.2f} {unit} | {note} |", flush=True)

    print("| Work | Time | Against TMB | |\n|---|---|---|---|")
    data = shared / "mackerel" / "data-2018"
    stock, model = yc.read_assessment(STUDY / "base.toml", data)
    seconds = once_compiled(lambda: yc.fit(stock, model).timeseries())
    row("Mackerel fit with standard errors, once compiled", seconds, "T")
    fit = yc.fit(stock, model)
    row("Seven mackerel peels, once compiled", once_compiled(lambda: yc.diagnostics.retro(fit, 7)), "T")
    for verb, file, label in (
        ("fit", "base.toml", "`yearclass fit`"),
        ("mse", "mse.toml", "The 88 scenarios"),
    ):
        command = (sys.executable, "-m", "yearclass", verb, STUDY / file, "--data", data, "--no-report")
        for state in ("empty", "warm"):
            run = process(*command, "--out", scratch / verb, cache=scratch / f"{verb}-cache")
            row(f"{label}, whole command, {state} cache", run.seconds, "P", f"{run.gigabytes:.2f} GB")
    for way, work in ways_to_refit(fit).items():
        print(f"Eight evaluations, {way}: {1000 * once_compiled(work):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]) if sys.argv[1:] else HERE.parents[1] / "shared", Path(folder))
