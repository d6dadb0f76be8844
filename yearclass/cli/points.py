"""The command that finds reference points by simulation."""

from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

import yearclass as yc
from yearclass import formats, storage
from yearclass.cli.options import NoReport, SavedFit, Seed, finish, given
from yearclass.cli.saved_results import FromPosterior, _beside, _saved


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
    finish(yc.reference_points(source, **request | {"progress": True}), out, no_report)
