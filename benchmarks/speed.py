"""Time yearclass beside TMB and NumPy, and write the figures into docs/speed.md.

It runs on whatever devices JAX finds. TMB needs R with the package TMB (Debian: r-cran-tmb). Its C++ build
takes minutes; TMB_BUILD may name a folder to keep it in.
"""

import os
import platform
import shutil
import statistics
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpy_loop
import pages
import refits
from pages import STUDIES, table
from timing import REPEATS, once_compiled, process, yearclass

import yearclass as yc
from yearclass.assessment.state_space.estimation import marginal
from yearclass.mse.running import runner, scenarios
from yearclass.runtime import parallel

MACKEREL, DATA = STUDIES / "mackerel", Path("mackerel", "data-2018")
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)


@cache
def _study(shared: Path) -> Any:
    return yc.read_study(MACKEREL / "mse.toml", shared / DATA)


def _command(verb: str, file: Path, *words: object, cache: str = "", repeats: int = 1) -> Any:
    """With a named `cache`, which is empty at first. Otherwise with the user's."""
    options = ("--no-report", "--out", SCRATCH / verb)
    return yearclass(verb, file, *words, *options, cache=SCRATCH / cache if cache else None, repeats=repeats)


def targets(shared: Path) -> None:
    """TMB runs before and after, as a shared machine's speed drifts."""
    build = Path(os.environ.get("TMB_BUILD", SCRATCH / "tmb"))
    baseline = ("Rscript", Path(__file__).parent / "baseline" / "fit.R", shared / "mackerel", build)
    runs = [process(*baseline) for _ in range(REPEATS + 1)][1:]
    stock, model = yc.read_assessment(MACKEREL / "base.toml", shared / DATA)
    fit, data, spoiled = yc.fit(stock, model), ("--data", shared / DATA), SCRATCH / "spoiled"
    shutil.copytree(yc.example().parent, spoiled)
    (spoiled / "mo.dat").write_text("Percent, where a share is needed\n1 1\n1985 2024\n1 8\n3\n50\n")
    calls = {
        "Mackerel fit with standard errors, once compiled": (lambda: yc.fit(stock, model).timeseries(), 0.2),
        "Seven peels, once compiled": (lambda: yc.diagnostics.retro(fit, 7), 1),
    }
    seconds = {name: (once_compiled(work, 5), target) for name, (work, target) in calls.items()}
    fitting, simulating = ("fit", MACKEREL / "base.toml", *data), ("mse", MACKEREL / "mse.toml", *data)
    commands = {
        "`yearclass --help`": (yearclass("--help", repeats=REPEATS), 0.2),
        "An error in a data file": (
            yearclass(
                "fit", spoiled / "assessment.toml", "--out", spoiled / "out", status=2, repeats=REPEATS
            ),
            0.2,
        ),
        "`yearclass fit`, empty cache": (_command(*fitting, cache="fits"), 4),
        "`yearclass fit`, run before": (_command(*fitting, cache="fits", repeats=REPEATS), 1),
        "The 88 mackerel scenarios and four fits, empty cache": (_command(*simulating, cache="loops"), None),
        "The same, run before": (_command(*simulating, cache="loops", repeats=REPEATS), 3),
    }
    runs += [process(*baseline) for _ in range(REPEATS)]
    t, p = (
        statistics.median(x)
        for x in zip(*((float(own.output.split()[-1]), own.seconds) for own in runs), strict=True)
    )
    print(
        f"On {parallel.cores()} {platform.machine()} cores, with JAX {jax.__version__} on the "
        f"{jax.default_backend().upper()}, T = {t:.2f} s and P = {p:.2f} s.\n"
    )
    rows = [[name, f"{x:.2f} s", f"{x / t:.2f} T", f"{aim:g} T", ""] for name, (x, aim) in seconds.items()]
    rows += [
        [
            name,
            f"{x.seconds:.2f} s",
            f"{x.seconds / p:.2f} P",
            f"{aim:g} P" if aim else "",
            f"{x.gigabytes:.2f} GB",
        ]
        for name, (x, aim) in commands.items()
    ]
    table("Work | Time | Against TMB | Target | Peak memory", rows)


def loop(shared: Path) -> None:
    oms, plan = _study(shared)._set_up("base", "HCR4", False, {})
    own, procedure = runner.prepare(oms, plan)["base"], plan.procedures["HCR4"]
    chunk, management = scenarios.Chunk(own, np.arange(plan.replicates)), own.management["HCR4"]
    drawn, (lower, upper, _, tac, *_) = (
        jax.tree.map(np.asarray, (chunk.replicates, chunk.noise)),
        management.rule.args[0],
    )
    ways = {
        "NumPy": lambda _: numpy_loop.run(own.om, (lower, upper, tac), *drawn),
        "yearclass": lambda _: chunk.run(procedure, management),
    }
    for name, expected in ways["NumPy"](None).items():
        np.testing.assert_allclose(ways["yearclass"](None)[name][:, 1:], expected, 1e-8, 1e-6)
    times = {
        "NumPy": once_compiled(lambda: list(map(ways["NumPy"], range(20)))),
        "yearclass, one scenario at a time": once_compiled(lambda: list(map(ways["yearclass"], range(20)))),
        "yearclass, side by side as in a study": once_compiled(
            lambda: parallel.each(ways["yearclass"], range(20))
        ),
    }
    scale, plain = 1e6 / (20 * plan.replicates * plan.years), next(iter(times.values()))
    table(
        "Loop | Microseconds a replicate-year | Times NumPy's speed",
        [[name, f"{scale * x:.2f}", f"{plain / x:.1f}"] for name, x in times.items()],
    )


def scaling(shared: Path) -> None:
    study = _study(shared)
    oms, rows = study.operating_models("base"), []

    def simulate(years: int, replicates: int) -> float:
        options: Any = {"years": years, "replicates": replicates, "keep": "metrics", "progress": False}
        return once_compiled(lambda: yc.evaluate(oms, study.procedures, **options))

    def evaluate(copies: int) -> float:
        fit = oms["base"].fit
        tiled = jax.tree.map(
            lambda x: np.concatenate([x] * copies), (fit.estimate.mode.states, fit.design.data)
        )
        arguments = fit.design.structure, fit.estimate.theta
        states, data = marginal(*arguments, *tiled).states, tiled[1]
        return once_compiled(lambda: jax.block_until_ready(marginal(*arguments, states, data)), 21)

    usual = simulate(11, 4000)
    for name, short, long in (
        ("An MSE of 110 years, for 11", usual, simulate(110, 4000)),
        ("An MSE of 40,000 replicates, for 4,000", usual, simulate(11, 40_000)),
        ("The likelihood and its gradient on 510 years, for 51", evaluate(1), evaluate(10)),
    ):
        rows.append([name, f"{long:.3g} s, for {short:.3g} s", f"{long / short:.1f}"])
    table("Work | Time | Ratio", rows)
    words = (
        "--data",
        shared / DATA,
        "--om",
        "base",
        "--procedure",
        "HCR4",
        "--keep",
        "metrics",
        "--replicates",
    )
    peaks = [
        _command("mse", MACKEREL / "mse.toml", *words, count).gigabytes for count in (20_000, 20_000, 200_000)
    ]
    print(
        f"Keeping only the metrics, one scenario peaks at {peaks[1]:.2f} GB with 20,000 replicates, and "
        f"{peaks[2]:.2f} GB with 200,000."
    )


def single(shared: Path) -> None:
    rows = []
    for name, study in (
        ("Mackerel", _study(shared)),
        ("Yelloweye, north", yc.read_study(STUDIES / "yelloweye/north.toml")),
    ):
        double, narrow = (
            study.run(precision=x, keep="metrics", progress=False).performance() for x in ("double", "single")
        )
        gaps, chance = (narrow.value - double.value).abs(), double.metric.str.startswith("p_")
        relative = (gaps / double.value.abs())[~chance & (double.value.abs() > 1e-6)]
        rows.append([name, f"{len(gaps):,}", f"{gaps[chance].max():.1g}", f"{relative.max():.1g}"])
    table("Study | Scores | Largest change in a probability | Largest relative change in the rest", rows)


def sam(shared: Path) -> None:
    rows = []
    for name in ("nscod", "nsher", "nsher-options", "codIN3Ben"):
        assessment = yc.read_assessment(folder := shared / "sam" / name)
        commands = [_command("fit", folder, cache=name).seconds for _ in range(2)]
        compiled = once_compiled(lambda own=assessment: yc.fit(*own).timeseries(), 1)  # type: ignore[misc]
        rows.append([f"`{name}`", *(f"{x:.1f} s" for x in (*commands, compiled))])
    table("Stock | Command, empty cache | Command, run before | Once compiled", rows)


def studies(shared: Path) -> None:
    rows = []
    for name, *words in (
        ("Tuning the northern yelloweye procedures", "tune", STUDIES / "yelloweye/north.toml"),
        (
            "Fundy herring: 12 fits, and 24 x 16 scenarios",
            "mse",
            STUDIES / "fundy-herring/mse.toml",
            "--data",
            shared / "fundy-herring",
        ),
    ):
        run = _command(*words, cache="studies")  # type: ignore[arg-type]
        rows.append([name, f"{run.seconds:.0f} s", f"{run.gigabytes:.1f} GB"])
    table("Whole command, empty cache | Time | Peak memory", rows)


PARTS: dict[str, pages.Part] = {
    own.__name__: own for own in (refits.refits, targets, loop, scaling, single, sam, studies)
}

if __name__ == "__main__":
    pages.run("speed.md", PARTS, __doc__)
