"""The `yearclass` command. Exit status: 0 done, 2 bad input, 3 not converged."""

import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import yearclass as yc
from yearclass import cli_follow_ups, cli_studies
from yearclass.cli_options import Control, Data, NoReport, Out, Replicates, Seed, finish, given
from yearclass.om.errors import ConvergenceError, InputError, suggest, within

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"yearclass {yc.__version__}")
        raise typer.Exit


@app.callback()
def _yearclass(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Fit age-structured models to catches and surveys, and test harvest rules on them.

    Exit status: 0 done, 2 bad input, 3 not converged.
    """


@app.command()
def demo(
    out: Out = Path("yearclass-demo"),
    replicates: Replicates = None,
    seed: Seed = None,
    no_report: NoReport = False,
) -> None:
    """Fit a simulated stock, and run an MSE on it."""
    fit(yc.example("assessment.toml"), out / "fit", None, None, seed, no_report)
    print()
    cli_studies.mse(yc.example("mse.toml"), out / "mse", None, replicates, None, None, seed, no_report)


@app.command()
def studies(
    name: Annotated[str | None, typer.Argument(help="The study to copy.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to copy it. [default: ./NAME]")
    ] = None,
) -> None:
    """List the shipped studies and the data that each needs, or copy one out."""
    from yearclass import catalogue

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
    from yearclass import outputs

    out = out or Path(name)
    contents = {
        path.name: path.read_text(encoding="utf-8")
        for path in entries[name].folder.iterdir()
        if path.is_file()
    }
    outputs.check_folder(out)
    for file in contents:
        if (out / file).exists():
            raise InputError(
                f"{out / file}: this file exists, and would be lost; choose another folder with --out"
            )
    outputs.write(out, {file: outputs.text(content) for file, content in contents.items()})
    print(f"Copied {len(contents)} files to {out}\n{entries[name].needs}")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="A folder of Lowestoft files, with or without a model.cfg.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write. [default: FOLDER/assessment.toml]")
    ] = None,
) -> None:
    """Write a commented assessment file for the data in a folder."""
    from yearclass import starter_file

    file = (
        out / "assessment.toml"
        if out and out.suffix.lower() != ".toml"
        else out or folder / "assessment.toml"
    )
    starter_file.write(folder, file)
    print(f"Wrote {file}; next: yearclass fit {file} --out DIR")


@app.command()
def check(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT", help="An assessment file, a SAM folder, an iSCAM .dat or a study file."
        ),
    ],
    data: Data = None,
    control: Control = None,
) -> None:
    """Validate and describe an input, without fitting."""
    from yearclass.toml_files import is_study

    if is_study(file):
        print(yc.read_study(file, data))
        return
    stock, model = yc.read_assessment(file, data, control)
    from yearclass.assessment.engines import design

    with within(file):
        laid_out = design(stock, model)
    print(stock)
    print(*(f"  Note: {note}\n" for note in laid_out.notes if note not in stock.notes), sep="", end="")
    leading = [own.name for own in laid_out.parameters if own.leading]
    others = len(laid_out.names) - len(leading)
    print(f"Parameters: {', '.join(leading)}" + f", and {others} by year, age or node" * (others > 0))


@app.command()
def fit(
    file: Annotated[
        Path, typer.Argument(metavar="INPUT", help="An assessment file, a SAM folder or an iSCAM .dat.")
    ],
    out: Out,
    data: Data = None,
    control: Control = None,
    seed: Seed = None,
    no_report: NoReport = False,
) -> None:
    """Fit a model to a stock."""
    from yearclass import outputs

    outputs.check_folder(out, "fit")
    stock, model = yc.read_assessment(file, data, control)
    with outputs.claimed(out):
        with within(file):
            result = yc.fit(stock, model, progress=True)
        finish(result, out, no_report, **given(seed=seed))
    if not result.converged:
        raise ConvergenceError(f"{file}: {result.verdict}")


@app.command()
def devices() -> None:
    """List the devices that simulations will run on."""
    import jax

    from yearclass.om import parallel, program_cache
    from yearclass.om.devices import memory

    for device in jax.local_devices():
        size = memory(device)
        print(
            f"{device.platform} {device.id}: {device.device_kind}"
            + (f", {size / 1e9:.1f} GB" if size else "")
        )
    print(f"{parallel.cores()} cores, JAX {jax.__version__}")
    print(f"Compiled programs are kept in: {program_cache.folder() or 'memory only'}")


for command in (
    cli_follow_ups.diagnose,
    cli_follow_ups.sample,
    cli_follow_ups.forecast,
    cli_follow_ups.productivity,
    cli_studies.mse,
    cli_studies.tune,
    cli_studies.advise,
    cli_follow_ups.check_survey,
):
    app.command()(command)


def run() -> None:
    """The command, as a process of its own."""
    # Importing and tracing make millions of objects that stay, and each collection would go over them all.
    gc.set_threshold(200_000, 20, 100)
    if not any(word.startswith(("--workers", "--scheduler")) for word in sys.argv):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]  # xarray would load it, to no purpose
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A user's mistake is one line on standard error."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a console that can't show a name must not stop the run
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*R code after #'")  # it is printed among the notes
        warnings.showwarning = lambda message, *_, **__: print("Warning:", message, file=sys.stderr)
        try:
            app(arguments, prog_name="yearclass")
        except (InputError, ConvergenceError) as error:
            print("Error:", *str(error).splitlines(), file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 3)
        except OSError as error:
            if error.filename is None:
                raise
            print(
                f"Error: {error.filename}: {error.strerror}; check its name and permissions", file=sys.stderr
            )
            sys.exit(2)
