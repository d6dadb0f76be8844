"""The commands that list, check or convert files, and compute nothing."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import yearclass as yc
from yearclass.cli.options import Control, Data, Input
from yearclass.runtime.errors import InputError, suggest, within


def studies(
    name: Annotated[str | None, typer.Argument(help="The study to copy.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to copy it. [default: ./NAME]")
    ] = None,
) -> None:
    """List the shipped studies and the data that each needs, or copy one out."""
    from yearclass.api import catalogue

    entries = catalogue.studies()
    if name is None and out is not None:
        raise InputError(f"--out {out}: name the study to copy; choose from {', '.join(entries)}")
    if name is None:
        for key, entry in entries.items():
            files = ", ".join(sorted(path.name for path in entry.folder.glob("*.toml")))
            print(f"{key}: {entry.title}\n  Files: {files}\n  {entry.needs}")
        return
    if name not in entries:
        raise InputError(f"there is no study '{name}'; {suggest(name, entries)}")
    from yearclass.storage import outputs

    out = out or Path(name)
    contents = {
        path.name: path.read_text(encoding="utf-8")
        for path in entries[name].folder.iterdir()
        if path.is_file()
    }
    outputs.write_new(out, contents)
    print(f"Copied {len(contents)} files to {out}\n{entries[name].needs}")


def init(
    data: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder of spreadsheets or SAM's files, or a workbook.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write. [default: FOLDER/assessment.toml]")
    ] = None,
) -> None:
    """Write a commented assessment file for the data found."""
    from yearclass.formats import starter_file

    file = out or (data.parent if data.is_file() else data)
    file = file if file.suffix.lower() == ".toml" else file / "assessment.toml"
    left, unused = starter_file.write(data, file)
    print(*[f"Note: not used: {', '.join(unused)}\n"] * bool(unused), end="")
    print(
        f"Wrote {file}; " + f"complete the {left} line{'s' * (left > 1)} marked FILL IN, and " * bool(left),
        end="",
    )
    print(f"then run: yearclass check {file}")


def check(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT", help="An assessment file, a SAM folder, an iSCAM .dat or a study file."
        ),
    ],
    data: Data = None,
    control: Control = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write data.html, with figures of the data.")
    ] = None,
) -> None:
    """Validate and describe an input, without fitting. All problems in the data are listed together."""
    from yearclass.formats.toml_files import is_study

    if is_study(file):
        if out:
            raise InputError(
                f"{file}: a study has no figures of data; check one of its assessments with --out"
            )
        print(yc.read_study(file, data))
        return
    stock, model = yc.read_assessment(file, data, control)
    from yearclass.assessment.model_kinds import design

    doubts = stock.doubts if model.kind == "state_space" else []  # a penalised model takes numbers as samples
    for doubt in doubts:
        print(f"Warning: {file}: {doubt}", file=sys.stderr)
    with within(file):
        laid_out = design(stock, model)
    notes = [note for note in laid_out.notes if note not in (*stock.notes, *stock.doubts)]
    print(stock, *(f"  Note: {note}" for note in notes), _chart(stock.coverage()), sep="\n")
    leading = [own.name for own in laid_out.parameters if own.leading]
    others = len(laid_out.names) - len(leading)
    print(f"Parameters: {', '.join(leading)}" + f", and {others} by year, age or node" * (others > 0))
    if out:
        from yearclass.reports.data_report import data_page
        from yearclass.storage import outputs

        outputs.check_folder(out)
        outputs.write(out, {"data.html": outputs.text(data_page(stock, doubts, notes))})
        print(f"Open {out / 'data.html'}")


def _chart(seen: Any) -> str:
    """A character for each year."""
    width, years = max(map(len, seen)), list(seen.index)
    scale = " " * (-years[0] % 10) + "".join(f"{year:<10}" for year in years if year % 10 == 0)
    rows = [f"  {name:<{width}}  {''.join('.#'[x] for x in own.astype(int))}" for name, own in seen.items()]
    return "\n".join([f"{'Coverage:':<{width + 4}}{scale}".rstrip(), *rows])


def convert(
    file: Input,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder without such files.")],
    data: Data = None,
    control: Control = None,
) -> None:
    """Write an assessment's data as Lowestoft files, with an assessment file that reads them."""
    stock, model = yc.read_assessment(file, data, control)
    yc.write_lowestoft(stock, out, model)
    print(f"The files are in {out}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .xlsx workbook to write.")],
) -> None:
    """Put a folder's result tables into one workbook, a sheet for each."""
    from yearclass.formats import excel_export

    excel_export.write(tables := excel_export.tables_in(folder), out)
    print(f"Wrote {len(tables)} sheet{'s' * (len(tables) > 1)} to {out}")
