"""The commands that act on a study file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import yearclass as yc
from yearclass import api, cli, formats, storage
from yearclass.cli.options import (
    Data,
    Language,
    LanguageCode,
    NoReport,
    Out,
    Replicates,
    Scheduler,
    Seed,
    Workers,
    finish,
    given,
)
from yearclass.runtime.errors import ConvergenceError, InputError

File = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")]
Models = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this operating model. Repeatable.")
]
Procedures = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this procedure. Repeatable.")
]


def _study(file: Path, data: Path | None) -> "api.study.Study | api.study.AreaStudy":
    formats.toml_files.read_toml(file)  # This reports a slip in the TOML without waiting for JAX to load.
    return yc.read_study(file, data)


def mse(
    file: File,
    out: Out,
    data: Data = None,
    replicates: Replicates = None,
    om: Models = None,
    procedure: Procedures = None,
    seed: Seed = None,
    no_report: NoReport = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most replicates at a time.")
    ] = None,
    keep: Annotated[
        str | None, typer.Option(metavar="all|metrics", help="With metrics, drop the trajectories.")
    ] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="double|single", help="Of the closed loop.")
    ] = None,
    language: Language = LanguageCode.en,
) -> None:
    """Test management procedures on operating models, in closed loop. Run it again to resume."""
    storage.outputs.check_folder(out, "mse")
    options = given(replicates=replicates, seed=seed, keep=keep, precision=precision, chunk=chunk)
    options |= given(workers=workers, scheduler=scheduler, om=om, procedure=procedure)
    with storage.outputs.claimed(out):
        study = _study(file, data)
        cli.resumable_run.run(study, out, no_report, language, **options)


def tune(
    file: File,
    out: Out,
    data: Data = None,
    replicates: Replicates = None,
    om: Models = None,
    procedure: Procedures = None,
    seed: Seed = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the parameters at which procedures meet their targets, and confirm them on fresh replicates."""
    storage.outputs.check_folder(out, "mse")
    with storage.outputs.claimed(out):
        options = given(replicates=replicates, seed=seed, workers=workers, scheduler=scheduler)
        result = _study(file, data).tune(om, procedure, True, **options)
        finish(result, out, no_report, language=language)
    if not result.converged:
        raise ConvergenceError(f"{file}: some targets were not met, and have no value in tuning.csv")


def search(
    file: File,
    out: Out,
    data: Data = None,
    replicates: Replicates = None,
    refit_replicates: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Another number for the cells that are refitted.")
    ] = None,
    most_refitted: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The most cells to refit. 0 runs only the shortcut."),
    ] = None,
    om: Models = None,
    seed: Seed = None,
    no_report: NoReport = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    language: Language = LanguageCode.en,
) -> None:
    """Score a grid of rules by shortcut, and confirm the best with refits. Run it again to resume."""
    storage.outputs.check_folder(out, "mse")
    options = given(replicates=replicates, refit_replicates=refit_replicates, most_refitted=most_refitted)
    options |= given(om=om, seed=seed, workers=workers, scheduler=scheduler)
    with storage.outputs.claimed(out):
        has_chosen = cli.resumable_run.search(_study(file, data), out, no_report, language, **options)
    if not has_chosen:
        raise ConvergenceError(f"{file}: no cell meets the limits; grid.csv has the scores of each")


def advise(
    file: File,
    procedure: Annotated[str, typer.Option(metavar="NAME", help="The one in force.")],
    data: Data = None,
    index: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of year, index and perhaps survey.")
    ] = None,
    value: Annotated[
        list[str] | None, typer.Option(metavar="[SURVEY:]YEAR=INDEX", help="A new survey value. Repeatable.")
    ] = None,
    year: Annotated[
        int | None, typer.Option(metavar="N", help="[default: the first whose data are in]")
    ] = None,
    last_tac: Annotated[float | None, typer.Option(metavar="X", help="The TAC of the year before.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="OPTION=X", help="Such as a tuned rule.rate=0.03. Repeatable."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write advice.json.")] = None,
) -> None:
    """Give one year's TAC, from a study's procedure and the latest real index."""
    values = cli.option_values.index_by_survey(index, value)
    changed = dict(cli.option_values.named_numbers(changes, "--set", "rule.rate=0.03"))
    if None in values and len(values) > 1:
        raise InputError("--value: only some of the values name their survey; name it in all")
    options = given(year=year, last_tac=last_tac)
    new_index = values.get(None, values)
    result = _study(file, data).advise(procedure, new_index, changed, True, **options)
    print(result)
    if out:
        hashes = {index.name: formats.toml_files.digest(index)} if index else {}
        replace(result, inputs={**result.inputs, **hashes}).save(out)
        print(f"Results are in {out}")
