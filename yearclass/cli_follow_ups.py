"""The commands that act on a saved fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

import yearclass as yc
from yearclass.cli_options import NoReport, SavedFit, Seed, finish, given
from yearclass.om.errors import ConvergenceError, InputError

Beside = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write. [default: the fit's folder]")
]


def _saved(folder: Path) -> Any:
    result = yc.load(folder)
    if isinstance(result, yc.Evaluation):
        raise InputError(f"{folder}: this holds no fit; name the --out folder of yearclass fit")
    return result


def _beside(folder: Path, name: str) -> Path:
    return (folder if folder.is_dir() else folder.parent) / name


def _each(text: str) -> Any:
    return typer.Option(metavar="VALUE", help=f"An option: {text}. Repeatable.")


def forecast(
    folder: SavedFit,
    f: Annotated[list[str] | None, _each("this F, or f_spr, f_0.1, f_max or f_msy")] = None,
    f_multiplier: Annotated[list[str] | None, _each("this multiple of the last F")] = None,
    catch: Annotated[list[str] | None, _each("this catch")] = None,
    ssb: Annotated[
        list[str] | None, _each("the F that leaves this SSB, or limit or upper, a year on")
    ] = None,
    interim: Annotated[
        str,
        typer.Option(metavar="RULE", help="The year before the advice: f=, f_multiplier=, catch= or none."),
    ] = "f_multiplier=1",
    limit: Annotated[float | None, typer.Option(metavar="SSB", help="In place of the fit's limit.")] = None,
    years: Annotated[int, typer.Option(metavar="N", help="Years of advice.")] = 1,
    recruitment_years: Annotated[
        str | None, typer.Option(metavar="RANGE", help="Draw recruits like those of these years: 2005-2014.")
    ] = None,
    posterior: Annotated[
        bool, typer.Option("--posterior", help="Start from the draws in DIR/posterior.nc.")
    ] = False,
    no_noise: Annotated[bool, typer.Option("--no-noise", help="Project the estimates alone.")] = False,
    replicates: Annotated[int | None, typer.Option(metavar="N", help="[default: 2000]")] = None,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: DIR/forecast]")] = None,
    no_report: NoReport = False,
) -> None:
    """Project a saved fit under some catch options, for advice."""
    kind, equals, value = interim.replace("-multiplier", "_multiplier").partition("=")
    if not equals and kind != "none":
        raise InputError(
            f"--interim: {interim!r} is not allowed; write f=0.3, f_multiplier=1, catch=5000 or none"
        )
    options = given(f=f, f_multiplier=f_multiplier, catch=catch, ssb=ssb, replicates=replicates, seed=seed)
    options |= {"interim": {kind: value} if equals else None, "years": years, "noise": not no_noise}
    options |= given(limit=limit)
    if recruitment_years:
        options["recruitment"] = {"curve": "mean", "years": recruitment_years}
    finish(
        yc.forecast(_saved(_beside(folder, "posterior.nc") if posterior else folder), **options),
        out or _beside(folder, "forecast"),
        no_report,
    )


def _number(text: str) -> Any:
    return typer.Option(metavar="N", help=text)


def _fit_and_folder(folder: Path, out: Path | None) -> tuple[Any, Path]:
    from yearclass import follow_ups

    saved, out = _saved(folder), out or _beside(folder, "")
    fit = getattr(saved, "fit", saved)
    follow_ups.check(out, fit)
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
    jitters: Annotated[int | None, _number("Jittered refits. [default: 20]")] = None,
    simulations: Annotated[int | None, _number("Refits in the self-test. [default: 30]")] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A parameter to profile. Repeatable.")
    ] = None,
    seed: Seed = None,
    out: Beside = None,
    no_report: NoReport = False,
) -> None:
    """Run the diagnostics of a saved fit. A check that fails does not change the exit status."""
    fit, out = _fit_and_folder(folder, out)
    options = given(
        only=only, peels=peels, jitters=jitters, simulations=simulations, parameters=profile, seed=seed
    )
    finish(yc.diagnose(fit, progress=True, **options), out, no_report, "diagnostics.html")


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
) -> None:
    """Sample the posterior of a saved fit's model, with NUTS."""
    fit, out = _fit_and_folder(folder, out)
    options = given(chains=chains, warmup=warmup, draws=draws, target_accept=target_accept, seed=seed)
    result = yc.sample(fit, progress=True, default_priors=not flat_priors, **options)
    finish(result, out, no_report, "posterior.html")
    if not result.converged:
        raise ConvergenceError(f"{folder}: {result.verdict}")
