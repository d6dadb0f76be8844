"""What the commands share: their common options, and how they end."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from yearclass.runtime import progress

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the data files are. [default: beside the TOML file]")
]
Control = Annotated[
    Path | None, typer.Option(metavar="FILE", help="iSCAM's control file. [default: the folder's only .ctl]")
]
ModelFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A model to use in place of the input's own, such as a fitted-model.toml."
    ),
]
Input = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT", help="An assessment file, a folder of data, a workbook or an iSCAM .dat."
    ),
]
SavedFit = Annotated[Path, typer.Argument(metavar="DIR", help="The results of yearclass fit.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the HTML report.")]


class LanguageCode(StrEnum):
    en = "en"
    fr = "fr"


Language = Annotated[LanguageCode, typer.Option(help="The language of the report and its figures.")]
Seed = Annotated[
    int | None, typer.Option(min=0, max=2**63 - 1, metavar="N", help="The seed of all random draws.")
]
Replicates = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="In place of the study's own number.")
]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Start so many worker processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")]


class Saveable(Protocol):
    @property
    def save(self) -> Callable[..., Path]: ...


def given(**options: object) -> dict[str, Any]:
    """Keep the options that the user gave, so that the others take their defaults."""
    return {name: value for name, value in options.items() if value is not None}


def finish(
    result: Saveable, out: Path, no_report: bool, page: str = "report.html", **options: object
) -> None:
    """Print a result, save it with the `options`, and say where it is. `page` is the report's file name."""
    print(result)
    with progress.bar("Writing the results", None):
        result.save(out, report=not no_report, **options)
    print(f"Results are in {out}" + ("" if no_report else f"; open {out / page}"))
