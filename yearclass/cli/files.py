"""The commands that list, check or convert files, and compute nothing."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import yearclass as yc
from yearclass import api, cli, formats, storage
from yearclass.cli.options import Control, Data, Input, Language, LanguageCode, ModelFile
from yearclass.runtime.errors import InputError, suggest


def studies(
    name: Annotated[str | None, typer.Argument(help="The study to copy.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to copy it. [default: ./NAME]")
    ] = None,
) -> None:
    """List the shipped studies and the data that each needs, or copy one out."""
    entries = api.catalogue.studies()
    if name is None and out is not None:
        raise InputError(f"--out {out}: name the study to copy; choose from {', '.join(entries)}")
    if name is None:
        for key, entry in entries.items():
            files = ", ".join(sorted(path.name for path in entry.folder.glob("*.toml")))
            print(f"{key}: {entry.title}\n  Files: {files}\n  {entry.needs}")
        return
    if name not in entries:
        raise InputError(f"there is no study '{name}'; {suggest(name, entries)}")
    out = out or Path(name)
    contents = {
        path.name: path.read_text(encoding="utf-8")
        for path in entries[name].folder.iterdir()
        if path.is_file()
    }
    storage.outputs.write_new(out, contents)
    print(f"Copied {len(contents)} files to {out}\n{entries[name].needs}")


def init(
    data: Annotated[
        Path,
        typer.Argument(metavar="FOLDER", help="A folder of data, a workbook, a VPA index or a model.cfg."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write. [default: FOLDER/assessment.toml]")
    ] = None,
) -> None:
    """Write a commented assessment file for the data found."""
    file = out or (data.parent if data.is_file() else data)
    file = file if file.suffix.lower() == ".toml" else file / "assessment.toml"
    layout = formats.starter_file.write(data, file)
    print(layout, *(f"  Note: {note}" for note in layout.notes), sep="\n")
    for doubt in layout.doubts + [f"{value.doubt} in {file.name}" for value in layout.assumptions]:
        print(f"Warning: {doubt}", file=sys.stderr)
    left = len(layout.left_open)
    to_do = f"complete the {left} line{'s' * (left > 1)} marked FILL IN, and " if left else ""
    print(f"Wrote {file}; {to_do}then run: yearclass check {file}")


def check(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT",
            help="An assessment file, a folder of data, a workbook, an iSCAM .dat or a study file.",
        ),
    ],
    data: Data = None,
    control: Control = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write data.html, with figures of the data.")
    ] = None,
    model: ModelFile = None,
    language: Language = LanguageCode.en,
) -> None:
    """Validate and describe an input, without fitting. All problems in the data are listed together."""
    if formats.toml_files.is_study(file):
        if out:
            raise InputError(
                f"{file}: a study has no figures of data; check one of its assessments with --out"
            )
        if model:
            raise InputError(
                f"{file}: a study names its own models; check one of its assessments with --model"
            )
        print(yc.read_study(file, data))
        return
    assessment = formats.inputs.read_with_model(file, data, control, model, tell=print)
    cli.assessment_summary.describe(file, *assessment, out, model or file, language)


def convert(
    file: Input,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder without such files.")],
    data: Data = None,
    control: Control = None,
) -> None:
    """Write an assessment's data as Lowestoft files, with an assessment file that reads them."""
    stock, model = formats.inputs.read_and_tell(file, data, control, tell=print)
    yc.write_lowestoft(stock, out, model)
    print(f"The files are in {out}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .xlsx workbook to write.")],
) -> None:
    """Put a folder's result tables into one workbook, a sheet for each."""
    tables = formats.excel_export.tables_in(folder)
    formats.excel_export.write(tables, out)
    print(f"Wrote {len(tables)} sheet{'s' * (len(tables) > 1)} to {out}")
