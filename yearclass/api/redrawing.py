"""Making the reports of saved results again, without computing those results again."""

import json
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from yearclass import reports, storage
from yearclass.assessment.diagnostics.comparison import compare
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.languages import current
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.mse.tuning.result import Tuning
from yearclass.reports.page import Page
from yearclass.runtime.errors import InputError
from yearclass.storage import loading, netcdf, outputs

Saved = TypeVar("Saved", Fit, Evaluation)
_NOT_KEPT = ("forecast", "productivity", "reference-points")
"""The commands whose folders hold tables alone, which are too little to draw from."""


def _others(paths: Sequence[Path], kind: type[Saved], words: str) -> dict[str, Saved]:
    """Open the results to set beside these, by the names of their folders."""
    names = [(path if path.is_dir() else path.parent).resolve().name for path in paths]
    results = {}
    for path, name in zip(paths, names, strict=True):
        if not isinstance(result := loading.load(path), kind):
            raise InputError(f"--beside {path}: this holds no {words}; name results of the same kind")
        results[name if names.count(name) == 1 else str(path)] = result
    return results


def _pages(path: Path, beside: Sequence[Path]) -> dict[str, Callable[[], Page]]:
    """Give the function that makes each page, by the stem of the page's file."""
    file = loading.file_in(path)
    result, root = loading.load(file), netcdf.read_dataset(file)
    provenance = json.loads(root.attrs.get("provenance", "{}"))
    if isinstance(result, Posterior):
        if beside:
            raise InputError(f"--beside: {file} is a posterior; set fits or MSEs side by side")
        return {"posterior": partial(reports.posterior_report.posterior_page, result, provenance)}
    if not isinstance(result, Fit):
        first: Callable[[Page], None] | None = None
        if isinstance(result, Tuning):
            first = partial(reports.tuning_report.section, tuning=result)
        elif isinstance(result, GridSearch):
            first = partial(reports.grid_report.section, search=result)
        return {
            "report": partial(reports.mse_report.mse_page, result, first, _others(beside, Evaluation, "MSE"))
        }
    pages: dict[str, Callable[[], Page]] = {
        "report": partial(reports.fit_report.fit_page, result, root.reference_points.to_series(), provenance)
    }
    if beside:
        comparison = compare(_others([path, *beside], Fit, "fit"))
        pages["comparison"] = partial(reports.comparison_report.comparison_page, comparison)
    if not path.is_dir():
        return pages
    if (path / storage.diagnostics_files.RECORD).exists():
        diagnostics = storage.diagnostics_files.read(path, result)
        record = provenance | {"seed": diagnostics.seed}
        pages["diagnostics"] = partial(reports.diagnostics_report.diagnostics_page, diagnostics, record)
    elif (path / "checks.csv").exists():
        warnings.warn(
            f"the diagnostics in {path} are too old to redraw; run yearclass diagnose again", stacklevel=2
        )
    for name in _NOT_KEPT:
        if (path / name).is_dir():
            warnings.warn(f"{path / name} is not redrawn; run yearclass {name} again", stacklevel=2)
    return pages | (_pages(path / "posterior.nc", ()) if (path / "posterior.nc").exists() else {})


def redraw(
    path: Path, out: Path | None, language: str, figures: str | None, tables: bool, beside: Sequence[Path]
) -> list[Path]:
    """Write the pages, and any figures and tables in a subfolder for each kind. Give the pages' paths."""
    if (path / "summary.json").exists() and not any(path.glob("*.nc")):
        raise InputError(
            f"{path}: there is no fit.nc, posterior.nc or mse.nc to draw from; for a forecast, reference "
            "points or productivity, run that command again with --language"
        )
    pages, home = _pages(path, beside), path if path.is_dir() else path.parent
    outputs.check_folder(out := out or home)
    if out.resolve() != home.resolve() and any(
        (out / name).exists() for name in outputs.RESULT_FILES.values()
    ):
        raise InputError(
            f"--out {out}: it holds other results, whose report would be lost; choose another folder"
        )
    html, parts = {}, dict[str, bytes]()
    for stem, make in pages.items():
        with current.speaking(language):
            page = make()
            html[f"{stem}.html"] = outputs.text(page.html())
            parts |= reports.export.files(page, stem, figures, tables)
    if parts:
        folder = out / f"for-documents-{language}"
        kinds = "|".join([rf"figure-\d+\.{figures}"] * bool(figures) + [r"table-\d+\.csv"] * tables)
        earlier = [
            file.name
            for file in folder.glob("*")
            if re.fullmatch(f"({'|'.join(pages)})-({kinds})", file.name)
        ]
        outputs.write(
            folder, {name: partial(Path.write_bytes, data=data) for name, data in parts.items()}, earlier
        )
    outputs.write(out, html)
    return [out / name for name in html]
