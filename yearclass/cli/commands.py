"""The `yearclass` command. Exit status: 0 done, 2 bad input, 3 not converged."""

import gc
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import yearclass as yc
from yearclass import formats, runtime, storage
from yearclass.cli import comparing, devices, files, saved_results, studies
from yearclass.cli.options import (
    Control,
    Data,
    Input,
    Language,
    LanguageCode,
    ModelFile,
    NoReport,
    Out,
    Replicates,
    Seed,
    finish,
    given,
)
from yearclass.runtime.errors import ConvergenceError, InputError, within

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


def demo(
    out: Out = Path("yearclass-demo"),
    replicates: Replicates = None,
    seed: Seed = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
) -> None:
    """Fit a simulated stock, and run an MSE on it."""
    fit(yc.example("assessment.toml"), out / "fit", None, None, seed, no_report, language=language)
    print()
    studies.mse(
        yc.example("mse.toml"), out / "mse", None, replicates, None, None, seed, no_report, language=language
    )


def fit(
    file: Input,
    out: Out,
    data: Data = None,
    control: Control = None,
    seed: Seed = None,
    no_report: NoReport = False,
    starts: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Search from N starts, and keep the best. [default: the model's, or 1]"
        ),
    ] = None,
    model: ModelFile = None,
    language: Language = LanguageCode.en,
) -> None:
    """Fit a model to a stock."""
    storage.outputs.check_folder(out, "fit")
    assessment = formats.inputs.read_with_model(file, data, control, model, tell=print)
    with storage.outputs.claimed(out):
        with within(model or file):
            result = yc.fit(*assessment, starts=starts, seed=seed, progress=True)
        with runtime.compilation.for_one_use():
            finish(result, out, no_report, language=language, **given(seed=seed))
    if not result.converged:
        raise ConvergenceError(f"{file}: {result.verdict}")


for command in (
    demo,
    files.studies,
    files.init,
    files.check,
    fit,
    comparing.compare,
    saved_results.diagnose,
    saved_results.sample,
    saved_results.reference_points,
    saved_results.forecast,
    saved_results.productivity,
    studies.mse,
    studies.tune,
    studies.search,
    studies.advise,
    saved_results.check_survey,
    saved_results.report,
    files.export,
    files.convert,
    devices.devices,
):
    app.command()(command)


def run() -> None:
    """Run the command as a process of its own."""
    # Importing and tracing make millions of lasting objects, and every garbage collection would visit them.
    gc.set_threshold(200_000, 20, 100)
    if sys.argv[1:2] in (["fit"], ["compare"]):
        # These use no cluster, but xarray would spend half a second importing Dask wherever it finds it.
        sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Each mistake in the user's input is reported as one line on standard error."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # A console that can't show a name must not stop the run.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*R code after #'")  # It is printed among the notes.
        warnings.showwarning = lambda message, *_, **__: print("Warning:", message, file=sys.stderr)
        try:
            app(arguments, prog_name="yearclass")
        except (InputError, ConvergenceError) as error:
            for problem in error.args:
                print("Error:", *problem.splitlines(), file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 3)
        except OSError as error:
            if error.filename is None:
                raise
            print(
                f"Error: {error.filename}: {error.strerror}; check its name and permissions", file=sys.stderr
            )
            sys.exit(2)
