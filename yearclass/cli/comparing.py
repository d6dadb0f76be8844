"""The command that fits a grid of models to one stock."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

import yearclass as yc
from yearclass import formats, storage
from yearclass.cli.options import (
    Control,
    Data,
    Input,
    Language,
    LanguageCode,
    ModelFile,
    NoReport,
    Out,
    finish,
    given,
)
from yearclass.runtime.errors import ConvergenceError, InputError, within


def _values(text: str) -> list[object]:
    """Read values with commas between them: TOML's, or else bare words and numbers."""

    def as_toml(part: str) -> list[object] | None:
        try:
            return tomllib.loads(f"values = [{part}]")["values"]
        except tomllib.TOMLDecodeError:
            return None

    return as_toml(text) or [(as_toml(word) or [word.strip()])[0] for word in text.split(",")]


def _grid(file: Path | None, texts: list[str]) -> dict[str, object]:
    tables = formats.toml_files.read_toml(file) if file else {"grid": {}}
    if list(tables) != ["grid"] or not isinstance(tables["grid"], dict):
        raise InputError(f"{file}: it holds {', '.join(tables) or 'nothing'}; give it one table, [grid]")
    grid = tables["grid"]
    for text in texts:
        option, _, values = (part.strip() for part in text.partition("="))
        if not option or not values:
            raise InputError(f"--vary: {text!r} is not allowed; write it as in recruitment=ricker,constant")
        if option in grid:
            raise InputError(f"--vary: {option} is varied twice; keep one list of its values")
        grid[option] = _values(values)
    if not grid:
        raise InputError("compare: nothing varies; give --vary recruitment=ricker,constant, or --grid FILE")
    return grid


def compare(
    file: Input,
    out: Out,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION=A,B", help="An option of the model, and values to try. Repeatable."),
    ] = None,
    grid: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file whose [grid] lists values by option.")
    ] = None,
    peels: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The peels for Mohn's rho. [default: 5]")
    ] = None,
    peel_by: Annotated[
        str | None, typer.Option(metavar="year|series", help="As for diagnose. [default: year]")
    ] = None,
    data: Data = None,
    control: Control = None,
    model: ModelFile = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
) -> None:
    """Fit every combination of some options of the model, and compare the fits."""
    storage.outputs.check_folder(out, "comparison")
    options = _grid(grid, vary or [])
    assessment = formats.inputs.read_with_model(file, data, control, model, tell=print)
    with storage.outputs.claimed(out):
        with within(grid or file):
            result = yc.compare(
                assessment, grid=options, peels=peels, progress=True, **given(peel_by=peel_by)
            )
        finish(result, out, no_report, language=language)
    if not any(fit.converged for fit in result.fits.values()):
        raise ConvergenceError(f"{file}: no model of the grid converged; see the notes for the causes")
