"""Opening a saved evaluation or tuning. Only these kinds of result need the MSE to be imported."""

from pathlib import Path

import xarray as xr

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.mse.tuning.result import Tuning
from yearclass.storage import netcdf


def read(path: Path, root: xr.Dataset) -> Evaluation:
    """Read the rest of the file whose top group is `root`."""
    areas = [netcdf.read_dataset(path, f"area_{number + 1}") for number in range(root.attrs.pop("areas"))]
    kind = Tuning if "tuning" in root.attrs else GridSearch if "search" in root.attrs else Evaluation
    evaluation = kind(root, {area.attrs["area"]: Evaluation(area) for area in areas})
    evaluation.scores()  # if a part is missing, this fails now and not at some later use
    return evaluation
