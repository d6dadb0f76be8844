"""Opening saved results."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import storage
from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.storage import fit_dataset, netcdf, outputs

if TYPE_CHECKING:
    from yearclass.assessment.sampling.posterior import Posterior
    from yearclass.mse.performance.evaluation import Evaluation


def file_in(path: Location) -> Path:
    """Give the file that `load` opens."""
    path, names = Path(path), (*outputs.RESULT_FILES.values(), "posterior.nc")
    candidates = [path / name for name in names] if path.is_dir() else [path]
    file = next(filter(Path.is_file, candidates), None)
    if file is None:
        raise InputError(
            f"{path}: no saved results here; name a fit.nc, posterior.nc or mse.nc, or its folder"
        )
    return file


def load(path: Location) -> Fit | Evaluation | Posterior:
    """Open a saved `Fit`, `Evaluation`, `Tuning` or `Posterior`, from its .nc file or its folder.

    A folder with both a fit and its posterior gives the fit.
    """
    file = file_in(path)
    root = netcdf.read_dataset(file)
    try:
        if root.attrs["yearclass_kind"] == "fit":
            return Fit(*fit_dataset.from_dataset(root))
        if root.attrs["yearclass_kind"] == "posterior":
            return storage.posterior_file.read(file, root)
        return storage.evaluation_file.read(file, root)
    except (KeyError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(f"{file}: part of it is missing or was changed ({error}); save it again") from None
