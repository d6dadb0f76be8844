"""The commands that act on a study file."""

from pathlib import Path
from typing import Annotated, Any

import typer

import yearclass as yc
from yearclass.cli.options import Data, NoReport, Out, Replicates, Seed, finish, given
from yearclass.runtime.errors import ConvergenceError, InputError

File = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")]
Models = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this operating model. Repeatable.")
]
Procedures = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this procedure. Repeatable.")
]


def _study(file: Path, data: Path | None) -> Any:
    from yearclass.formats.toml_files import read_toml

    read_toml(file)  # a slip here need not wait for JAX to load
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
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Start so many worker processes.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")] = None,
    chunk: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most replicates at a time.")
    ] = None,
    keep: Annotated[
        str | None, typer.Option(metavar="all|metrics", help="With metrics, drop the trajectories.")
    ] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="double|single", help="Of the closed loop.")
    ] = None,
) -> None:
    """Test management procedures on operating models, in closed loop. Run it again to resume."""
    from yearclass.storage import outputs

    outputs.check_folder(out, "mse")
    options = given(replicates=replicates, seed=seed, keep=keep, precision=precision, chunk=chunk)
    options |= given(workers=workers, scheduler=scheduler, checkpoints=out / "chunks.partial")
    with outputs.claimed(out):
        finish(_study(file, data).run(om, procedure, True, **options), out, no_report)
        from yearclass.mse.running import checkpoints

        checkpoints.remove(options["checkpoints"])


def tune(
    file: File,
    out: Out,
    data: Data = None,
    replicates: Replicates = None,
    om: Models = None,
    procedure: Procedures = None,
    seed: Seed = None,
    no_report: NoReport = False,
) -> None:
    """Find the parameters at which procedures meet their targets, and confirm them on fresh replicates."""
    from yearclass.storage import outputs

    outputs.check_folder(out, "mse")
    with outputs.claimed(out):
        result = _study(file, data).tune(om, procedure, True, **given(replicates=replicates, seed=seed))
        finish(result, out, no_report)
    if not result.converged:
        raise ConvergenceError(f"{file}: some targets were not met, and have no value in tuning.csv")


def _pairs(texts: list[str] | None, option: str, example: str) -> list[tuple[str, float]]:
    from yearclass.assessment.stock.layouts.cells import NUMBER

    pairs = [text.rpartition("=")[::2] for text in texts or ()]
    for text, (key, value) in zip(texts or (), pairs, strict=True):
        if not key or not NUMBER.fullmatch(value.strip()):
            raise InputError(f"{option}: {text!r} is not allowed; write it as in {example}")
        if [own for own, _ in pairs].count(key) > 1:
            raise InputError(f"{option}: {key} is given twice; keep one")
    return [(key.strip(), float(value)) for key, value in pairs]


def _index(file: Path | None, values: list[str] | None) -> dict[str | None, dict[Any, float]]:
    """By survey. Those that name none are under None."""
    from yearclass.assessment.stock.layouts.sheets import Sheet
    from yearclass.formats.spreadsheets import read_cells

    index: dict[str | None, dict[Any, float]] = {}
    if file:
        sheet = Sheet(read_cells(file))
        for name in sheet.table["survey"].unique() if "survey" in sheet.table else [None]:
            own = sheet.read("index" if "index" in sheet.table else None, {"survey": name} if name else {})
            if [axis.name for axis in getattr(own, "axes", ())] != ["year"]:
                raise InputError(f"{file}: expected the columns year and index, and perhaps survey; add them")
            index[name] = own.to_dict()
    for key, value in _pairs(values, "--value", "2024=28.5 or acoustic:2024=28.5"):
        survey, _, year = key.rpartition(":")
        index.setdefault(survey or None, {})[int(year) if year.isdecimal() else year] = value
    return index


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
    from dataclasses import replace

    from yearclass.formats.toml_files import digest

    values, changed = _index(index, value), dict(_pairs(changes, "--set", "rule.rate=0.03"))
    if None in values and len(values) > 1:
        raise InputError("--value: only some of the values name their survey; name it in all")
    options = given(year=year, last_tac=last_tac)
    result = _study(file, data).advise(procedure, values.get(None, values), changed, True, **options)
    print(result)
    if out:
        replace(result, inputs={**result.inputs, **({index.name: digest(index)} if index else {})}).save(out)
        print(f"Results are in {out}")
