"""The commands that act on a saved result."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

import yearclass as yc
from yearclass import api, cli, formats, storage
from yearclass.cli.options import (
    Language,
    LanguageCode,
    NoReport,
    SavedFit,
    Scheduler,
    Seed,
    Workers,
    finish,
    given,
)
from yearclass.runtime.errors import ConvergenceError, InputError, suggest, within
from yearclass.runtime.formatting import digits

Beside = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write. [default: the fit's folder]")
]
FromPosterior = Annotated[bool, typer.Option("--posterior", help="Use the draws in DIR/posterior.nc.")]


def _saved(folder: Path) -> "yc.Fit | yc.Posterior":
    result = yc.load(folder)
    if isinstance(result, yc.Evaluation):
        raise InputError(f"{folder}: this holds no fit; name the --out folder of yearclass fit")
    return result


def _beside(folder: Path, name: str) -> Path:
    """Give the path of `name` among the saved results. `folder` may also be one of their files."""
    return (folder if folder.is_dir() else folder.parent) / name


def _catch_option(text: str) -> OptionInfo:
    return typer.Option(metavar="VALUE", help=f"An option: {text}. Repeatable.")


def forecast(
    folder: SavedFit,
    f: Annotated[list[str] | None, _catch_option("this F, or a named one such as f_msy")] = None,
    f_multiplier: Annotated[list[str] | None, _catch_option("this multiple of the last F")] = None,
    catch: Annotated[list[str] | None, _catch_option("this catch")] = None,
    ssb: Annotated[
        list[str] | None, _catch_option("the F that leaves this SSB, or limit or upper, a year on")
    ] = None,
    interim: Annotated[
        str | None,
        typer.Option(
            metavar="RULE",
            help="The year before the advice: f=, f_multiplier=, catch= or none. [default: f_multiplier=1]",
        ),
    ] = None,
    limit: Annotated[float | None, typer.Option(metavar="SSB", help="In place of the fit's limit.")] = None,
    years: Annotated[int | None, typer.Option(metavar="N", help="Years of advice. [default: 1]")] = None,
    recruitment_years: Annotated[
        str | None, typer.Option(metavar="RANGE", help="Draw recruits like those of these years: 2005-2014.")
    ] = None,
    posterior: FromPosterior = False,
    no_noise: Annotated[bool, typer.Option("--no-noise", help="Project the estimates alone.")] = False,
    replicates: Annotated[int | None, typer.Option(metavar="N", help="[default: 2000]")] = None,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: DIR/forecast]")] = None,
    no_report: NoReport = False,
    file: Annotated[
        Path | None,
        typer.Option("--options", metavar="FILE", help="A TOML file of options. Flags replace its keys."),
    ] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="ices|dfo", help="Add this rule of advice, with its usual rows.")
    ] = None,
    points: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Results of reference-points. [default: with the ICES rule, DIR/reference-points]",
        ),
    ] = None,
    last_tac: Annotated[float | None, typer.Option(metavar="X", help="The TAC of the year before.")] = None,
    language: Language = LanguageCode.en,
) -> None:
    """Project a saved fit under some catch options, for advice."""
    options = given(f=f, f_multiplier=f_multiplier, catch=catch, ssb=ssb, replicates=replicates, seed=seed)
    options |= given(limit=limit, years=years, options=file, rule=rule, points=points, last_tac=last_tac)
    options |= {"noise": False} if no_noise else {}
    if interim is not None:
        kind, equals, value = interim.replace("-multiplier", "_multiplier").partition("=")
        if not equals and kind != "none":
            raise InputError(
                f"--interim: {interim!r} is not allowed; write f=0.3, f_multiplier=1, catch=5000 or none"
            )
        options["interim"] = {kind: value} if equals else None
    if recruitment_years:
        options["recruitment"] = {"curve": "mean", "years": recruitment_years}
    asked, saved_points = (
        formats.toml_files.read_toml(file) if file else {},
        _beside(folder, "reference-points"),
    )
    if recruitment_years and isinstance(in_file := asked.get("recruitment"), dict):
        options["recruitment"] |= in_file | {"years": recruitment_years}
    if (asked | options).get("rule") == "ices" and "points" not in asked | options and saved_points.is_dir():
        print(f"The reference points are those in {saved_points}")
        options["points"] = saved_points
    finish(
        yc.forecast(_saved(_beside(folder, "posterior.nc") if posterior else folder), **options),
        out or _beside(folder, "forecast"),
        no_report,
        language=language,
    )


def _number(text: str) -> OptionInfo:
    return typer.Option(metavar="N", help=text)


def _fit_and_folder(folder: Path, out: Path | None) -> tuple["yc.Fit", Path]:
    """Load a saved fit, and check that the folder for the new results holds no other fit."""
    saved, out = _saved(folder), out or _beside(folder, "")
    fit = saved if isinstance(saved, yc.Fit) else saved.fit
    storage.fit_folder.check(out, fit)
    return fit, out


def diagnose(
    folder: SavedFit,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="Some of retro,hindcast,residuals,leave_out,jitter,self_test,profile."
        ),
    ] = None,
    peels: Annotated[int | None, _number("Retrospective peels. [default: 5]")] = None,
    peel_by: Annotated[
        str | None,
        typer.Option(
            metavar="WAY", help="year, or series for each series' own last years, as in SAM. [default: year]"
        ),
    ] = None,
    jitters: Annotated[int | None, _number("Jittered refits. [default: 20]")] = None,
    simulations: Annotated[int | None, _number("Refits in the self-test. [default: 30]")] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A parameter to profile. Repeatable.")
    ] = None,
    seed: Seed = None,
    out: Beside = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the diagnostics of a saved fit. A check that fails does not change the exit status."""
    fit, out = _fit_and_folder(folder, out)
    options = given(
        only=only, peels=peels, jitters=jitters, simulations=simulations, parameters=profile, seed=seed
    )
    options |= given(peel_by=peel_by, workers=workers, scheduler=scheduler)
    finish(yc.diagnose(fit, progress=True, **options), out, no_report, "diagnostics.html", language=language)


def sample(
    folder: SavedFit,
    chains: Annotated[int | None, _number("[default: 4]")] = None,
    warmup: Annotated[int | None, _number("For each chain. [default: 500]")] = None,
    draws: Annotated[int | None, _number("For each chain. [default: 1000, and up to 4000 if needed]")] = None,
    target_accept: Annotated[float | None, typer.Option(metavar="P", help="[default: 0.85]")] = None,
    flat_priors: Annotated[
        bool, typer.Option("--flat-priors", help="Use only the model's own priors.")
    ] = False,
    seed: Seed = None,
    out: Beside = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
) -> None:
    """Sample the posterior of a saved fit's model, with NUTS."""
    fit, out = _fit_and_folder(folder, out)
    options = given(chains=chains, warmup=warmup, draws=draws, target_accept=target_accept, seed=seed)
    result = yc.sample(fit, progress=True, default_priors=not flat_priors, **options)
    finish(result, out, no_report, "posterior.html", language=language)
    if not result.converged:
        raise ConvergenceError(f"{folder}: {result.verdict}")


def _option(metavar: str, text: str) -> OptionInfo:
    return typer.Option(metavar=metavar, help=text)


def reference_points(
    folder: SavedFit,
    curves: Annotated[
        str | None, _option("A,B", "Some of segmented,ricker,beverton_holt. [default: all]")
    ] = None,
    pair_years: Annotated[
        str | None, _option("RANGE", "The years of spawning to fit curves to. [default: all]")
    ] = None,
    biology_years: Annotated[str | None, _option("RANGE", "[default: the last five with catch]")] = None,
    selectivity_years: Annotated[str | None, _option("RANGE", "[default: the last five with catch]")] = None,
    b_lim: Annotated[
        str | None,
        _option(
            "N", "An SSB, year=1996, breakpoint, lowest, large_year_class or none. [default: breakpoint]"
        ),
    ] = None,
    b_pa: Annotated[float | None, _option("N", "[default: from Blim and the SE of the last SSB]")] = None,
    msy_btrigger: Annotated[str | None, _option("N", "An SSB, b_pa or percentile. [default: b_pa]")] = None,
    lag_shift: Annotated[
        int | None, _option("N", "Years from spawning to recruits, beyond the first age.")
    ] = None,
    options: Annotated[
        Path | None, _option("FILE", "A TOML file of any options. The flags override it.")
    ] = None,
    posterior: FromPosterior = False,
    replicates: Annotated[int | None, _option("N", "[default: 1000]")] = None,
    seed: Seed = None,
    out: Annotated[Path | None, _option("DIR", "[default: DIR/reference-points]")] = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
) -> None:
    """Find a saved fit's ICES reference points by simulation."""
    out = out or _beside(folder, "reference-points")
    request = dict(formats.toml_files.read_toml(options)) if options else {}
    request |= given(curves=curves, pair_years=pair_years, biology_years=biology_years, seed=seed)
    request |= given(selectivity_years=selectivity_years, lag_shift=lag_shift, replicates=replicates)
    request |= given(b_lim=b_lim, b_pa=b_pa, msy_btrigger=msy_btrigger)
    if b_lim and b_lim.startswith("year="):
        request["b_lim"] = {"year": b_lim.removeprefix("year=")}
    source = _saved(_beside(folder, "posterior.nc") if posterior else folder)
    storage.outputs.check_folder(out, "reference-points")
    with within(options) if options else nullcontext():
        result = yc.reference_points(source, **request | {"progress": True})
    finish(result, out, no_report, language=language)


def productivity(
    folder: SavedFit,
    years: Annotated[
        str | None,
        typer.Option(metavar="RANGE", help="The productive period: 1990-1999. [default: the model's]"),
    ] = None,
    times: Annotated[
        float | None, typer.Option(metavar="X", help="The share of its mean SSB to take.")
    ] = None,
    posterior: FromPosterior = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: DIR/productivity]")] = None,
    no_report: NoReport = False,
    language: Language = LanguageCode.en,
) -> None:
    """Find a saved fit's productive periods, and the options for an upper stock reference."""
    source = _saved(_beside(folder, "posterior.nc") if posterior else folder)
    finish(
        yc.productivity(source, **given(years=years, times=times)),
        out or _beside(folder, "productivity"),
        no_report,
        language=language,
    )


def check_survey(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of yearclass mse.")],
    value: Annotated[list[str], typer.Option(metavar="YEAR=INDEX", help="A new survey value. Repeatable.")],
    survey: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: the only one simulated]")
    ] = None,
    procedure: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one in force. [default: all]")
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="The width of the range.")] = 0.95,
) -> None:
    """Check for exceptional circumstances: is a new survey value outside the range that an MSE simulated?"""
    if not isinstance(result := yc.load(folder), yc.Evaluation):
        raise InputError(f"{folder}: this holds no MSE; name the --out folder of yearclass mse")
    table = result.check_survey(cli.option_values.index_by_year(value), survey, level)
    if procedure is not None and procedure not in set(table.procedure):
        raise InputError(
            f"--procedure: there is no '{procedure}'; {suggest(procedure, table.procedure.unique())}"
        )
    table = table if procedure is None else table[table.procedure == procedure]
    print(table.to_string(index=False, float_format=digits))
    print(f"Outside the central {100 * level:g}% in {table.exceptional.sum()} of {len(table)} cases")


class Image(StrEnum):
    svg = "svg"
    png = "png"


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of yearclass fit, mse or tune.")],
    language: Language = LanguageCode.en,
    figures: Annotated[Image | None, typer.Option(help="Also write each figure as such a file.")] = None,
    tables: Annotated[
        bool, typer.Option("--tables", help="Also write each table, as shown, as CSV.")
    ] = False,
    beside: Annotated[
        list[Path] | None, _option("DIR", "Other results to show beside these. Repeatable.")
    ] = None,
    out: Annotated[Path | None, _option("DIR", "Where to write. [default: DIR]")] = None,
) -> None:
    """Draw the reports of saved results again, without computing them again."""
    pages = api.redrawing.redraw(folder, out, language, figures and figures.value, tables, beside or [])
    print(*(f"Open {page}" for page in pages), sep="\n")
    if figures or tables:
        print(f"The files for documents are in {pages[0].parent / f'for-documents-{language}'}")
