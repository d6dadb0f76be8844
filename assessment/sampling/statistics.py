"""What a posterior needs of ArviZ and `scipy.stats`. This module loads late, as both are slow to import."""

import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy import stats

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
    import arviz

ArvizData: TypeAlias = Any
"""An `InferenceData` with ArviZ 0, and a `DataTree` with later versions."""


def to_arviz(groups: Mapping[str, xr.Dataset]) -> ArvizData:
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=None, warn_on_custom_groups=False, **groups)
    return xr.DataTree.from_dict(groups)


def mixing(values: np.ndarray) -> dict[str, np.ndarray | float]:
    """R-hat and the bulk effective sample size, from `values` by chain, draw and quantity."""
    data = xr.Dataset({"x": (("chain", "draw", "name"), values)})
    return {
        "r_hat": arviz.rhat(data)["x"].to_numpy() if len(values) > 1 else np.nan,
        "ess_bulk": arviz.ess(data, method="bulk")["x"].to_numpy(),
    }


def normal(mean: float, sd: float) -> stats.distributions.rv_frozen:
    return stats.norm(mean, sd)
