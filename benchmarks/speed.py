"""Time yearclass against TMB and NumPy, and write the figures into docs/speed.md.

It runs on whatever devices JAX finds. The TMB baseline needs R with the package TMB (Debian: r-cran-tmb).
Its C++ build takes minutes, so the environment variable TMB_BUILD may name a folder in which to keep it.
"""

import os
import platform
import shutil
import statistics
import tempfile
from functools import cache, partial
from pathlib import Path

import batches
import cod_mse
import jax
import model_changes
import numpy as np
import numpy_loop
import pages
import refits
import sam_stocks
import simulated_points
from pages import STUDIES, one_area, table
from timing import REPEATS, Process, once_compiled, process, yearclass

import yearclass as yc
from yearclass.api.study import Study
from yearclass.assessment.state_space.marginal import marginal
from yearclass.formats.assessment_file import Assessment
from yearclass.mse.running import runner, scenarios
from yearclass.runtime import parallel

MACKEREL, DATA = STUDIES / "mackerel", Path("mackerel", "data-2018")
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)


@cache
def _study(shared: Path) -> Study:
    return one_area(MACKEREL / "mse.toml", shared / DATA)


def _command(verb: str, file: Path, *words: object, cache: str = "", repeats: int = 1) -> Process:
    """Time a yearclass command.

    `cache` names a cache of compiled programs, which starts empty. Without it, the user's cache is used.
    """
    options = ("--no-report", "--out", SCRATCH / verb)
    return yearclass(verb, file, *words, *options, cache=SCRATCH / cache if cache else None, repeats=repeats)


def _fit_with_errors(assessment: Assessment) -> None:
    yc.fit(*assessment).timeseries()


def targets(shared: Path) -> None:
    """Time the fits and commands that have speed targets, in units of TMB's times.

    TMB runs both before and after yearclass, because the speed of a shared machine drifts.
    """
    build = Path(os.environ.get("TMB_BUILD", SCRATCH / "tmb"))
    baseline = ("Rscript", Path(__file__).parent / "baseline" / "fit.R", shared / "mackerel", build)
    runs = [process(*baseline) for _ in range(REPEATS + 1)][1:]
    mackerel = yc.read_assessment(MACKEREL / "base.toml", shared / DATA)
    fit, data, spoiled = yc.fit(*mackerel), ("--data", shared / DATA), SCRATCH / "spoiled"
    shutil.copytree(yc.example().parent, spoiled)
    (spoiled / "mo.dat").write_text("Percent, where a share is needed\n1 1\n1985 2024\n1 8\n3\n50\n")
    calls = {
        "Mackerel fit with standard errors, once compiled": (lambda: _fit_with_errors(mackerel), 0.2),
        "Seven peels, once compiled": (lambda: yc.diagnostics.retro(fit, 7), 0.4),
    }
    seconds = {name: (once_compiled(work, 5), target) for name, (work, target) in calls.items()}
    cod = shared / "sam" / "nscod"
    seconds |= {name: (time, 0.3) for name, time in model_changes.seconds(cod).items()}
    (grid := SCRATCH / "grid.toml").write_text(model_changes.GRID)
    reporting = partial(yearclass, "fit", cod, "--out", SCRATCH / "report", cache=SCRATCH / "reports")
    fitting, simulating = ("fit", MACKEREL / "base.toml", *data), ("mse", MACKEREL / "mse.toml", *data)
    commands = {
        "`yearclass --help`": (yearclass("--help", repeats=REPEATS), 0.2),
        "An error in a data file": (
            yearclass(
                "fit", spoiled / "assessment.toml", "--out", spoiled / "out", status=2, repeats=REPEATS
            ),
            0.2,
        ),
        "`yearclass fit`, mackerel, empty cache": (_command(*fitting, cache="fits"), 1.5),
        "`yearclass fit`, mackerel, run before": (_command(*fitting, cache="fits", repeats=REPEATS), 0.5),
        "`yearclass fit`, `nscod`, empty cache": (_command("fit", cod, cache="cod"), 1.5),
        "`yearclass fit`, `nscod`, run before": (_command("fit", cod, cache="cod", repeats=REPEATS), 0.5),
        "With its report, empty cache": (reporting(), None),
        "With its report, run before": (reporting(repeats=REPEATS), None),
        "Twenty variants of `nscod` with five peels each, empty cache": (
            _command("compare", cod, "--grid", grid, cache="grid"),
            8,
        ),
        "The 88 mackerel scenarios and four fits, empty cache": (_command(*simulating, cache="loops"), None),
        "The same, run before": (_command(*simulating, cache="loops", repeats=REPEATS), 3),
    }
    runs += [process(*baseline) for _ in range(REPEATS)]
    tmb_fit = statistics.median(float(run.output.split()[-1]) for run in runs)
    tmb_process = statistics.median(run.seconds for run in runs)
    print(
        f"On {parallel.cores()} {platform.machine()} cores, with JAX {jax.__version__} on the "
        f"{jax.default_backend().upper()}, T = {tmb_fit:.2f} s and P = {tmb_process:.2f} s.\n"
    )
    rows = [
        [name, f"{time:.2f} s", f"{time / tmb_fit:.2f} T", f"{target:g} T", ""]
        for name, (time, target) in seconds.items()
    ]
    rows += [
        [
            name,
            f"{run.seconds:.2f} s",
            f"{run.seconds / tmb_process:.2f} P",
            f"{target:g} P" if target else "",
            f"{run.gigabytes:.2f} GB",
        ]
        for name, (run, target) in commands.items()
    ]
    table("Work | Time | Against TMB | Target | Peak memory", rows)


def loop(shared: Path) -> None:
    """Time the closed loop against the NumPy baseline, after checking that both give the same numbers."""
    oms, plan = _study(shared)._set_up("base", "HCR4", False, {})
    base, procedure = runner.prepare(oms, plan)["base"], plan.procedures["HCR4"]
    chunk, management = scenarios.Chunk(base, np.arange(plan.replicates)), base.management["HCR4"]
    drawn = jax.tree.map(np.asarray, (chunk.replicates, chunk.noise))
    lower, upper, _, tac, *_ = management.rule.args[0]
    ways = {
        "NumPy": lambda _: numpy_loop.run(base.om, (lower, upper, tac), *drawn),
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
    scale, numpy_seconds = 1e6 / (20 * plan.replicates * plan.years), next(iter(times.values()))
    table(
        "Loop | Microseconds a replicate-year | Times NumPy's speed",
        [
            [name, f"{scale * seconds:.2f}", f"{numpy_seconds / seconds:.1f}"]
            for name, seconds in times.items()
        ],
    )


def scaling(shared: Path) -> None:
    """Measure how time and memory grow with ten times the years or the replicates."""
    study = _study(shared)
    oms, rows = study.operating_models("base"), []

    def simulate(years: int, replicates: int) -> float:
        return once_compiled(
            lambda: yc.evaluate(
                oms, study.procedures, years=years, replicates=replicates, keep="metrics", progress=False
            )
        )

    def evaluate(copies: int) -> float:
        fit = oms["base"].fit
        tiled = jax.tree.map(
            lambda by_year: np.concatenate([by_year] * copies), (fit.estimate.mode.states, fit.design.data)
        )
        at = partial(marginal(fit.design.structure, tiled[1]), fit.estimate.theta)
        states = at(tiled[0]).states
        return once_compiled(lambda: at(states), 21)

    usual = simulate(11, 4000)
    for name, short, long in (
        ("An MSE of 110 years, for 11", usual, simulate(110, 4000)),
        ("An MSE of 40,000 replicates, for 4,000", usual, simulate(11, 40_000)),
        ("The likelihood and its gradient on 510 years, for 51", evaluate(1), evaluate(10)),
    ):
        rows.append([name, f"{long:.3g} s, for {short:.3g} s", f"{long / short:.1f}"])
    table("Work | Time | Ratio", rows)
    words = ("--data", shared / DATA, "--om", "base", "--procedure", "HCR4", "--keep", "metrics")
    peaks = [
        _command("mse", MACKEREL / "mse.toml", *words, "--replicates", count).gigabytes
        for count in (20_000, 20_000, 200_000)
    ]
    print(
        f"Keeping only the metrics, one scenario peaks at {peaks[1]:.2f} GB with 20,000 replicates, and "
        f"{peaks[2]:.2f} GB with 200,000."
    )


def single(shared: Path) -> None:
    """Measure how much the scores change when the closed loop runs in single precision."""
    rows = []
    for name, study in (
        ("Mackerel", _study(shared)),
        ("Yelloweye, north", yc.read_study(STUDIES / "yelloweye/north.toml")),
    ):
        double, narrow = (
            study.run(precision=precision, keep="metrics", progress=False).performance()
            for precision in ("double", "single")
        )
        gaps, chance = (narrow.value - double.value).abs(), double.metric.str.startswith("p_")
        relative = (gaps / double.value.abs())[~chance & (double.value.abs() > 1e-6)]
        rows.append([name, f"{len(gaps):,}", f"{gaps[chance].max():.1g}", f"{relative.max():.1g}"])
    table("Study | Scores | Largest change in a probability | Largest relative change in the rest", rows)


def sam(shared: Path) -> None:
    """Time the fits of SAM's example stocks."""
    rows = []
    for name in ("nscod", "nsher", "nsher-options", "codIN3Ben"):
        assessment = yc.read_assessment(folder := shared / "sam" / name)
        commands = [_command("fit", folder, cache=name).seconds for _ in range(2)]
        compiled = once_compiled(partial(_fit_with_errors, assessment), 1)
        rows.append([f"`{name}`", *(f"{seconds:.1f} s" for seconds in (*commands, compiled))])
    table("Stock | Command, empty cache | Command, run before | Once compiled", rows)


def studies(shared: Path) -> None:
    """Time two whole studies from the command line."""
    fundy = STUDIES / "fundy-herring/mse.toml"
    runs = {
        "Tuning the northern yelloweye procedures": _command(
            "tune", STUDIES / "yelloweye/north.toml", cache="studies"
        ),
        "Fundy herring: 12 fits, and 24 x 16 scenarios": _command(
            "mse", fundy, "--data", shared / "fundy-herring", cache="studies"
        ),
    }
    rows = [[name, f"{run.seconds:.0f} s", f"{run.gigabytes:.1f} GB"] for name, run in runs.items()]
    table("Whole command, empty cache | Time | Peak memory", rows)


PARTS: dict[str, pages.Part] = {
    part.__name__: part
    for part in (
        refits.refits,
        cod_mse.cod_cell,
        batches.batches,
        targets,
        loop,
        scaling,
        single,
        sam,
        sam_stocks.assessments,
        simulated_points.points,
        studies,
    )
}

if __name__ == "__main__":
    pages.run("speed.md", PARTS, __doc__)
