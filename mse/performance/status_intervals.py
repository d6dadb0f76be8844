"""The stock's status in the last assessed year, in each operating model and over the weighted set."""

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance.bands import central_levels, pooled_quantiles
from yearclass.mse.performance.scorecards import mixes

POINTS = ("limit", "upper", "ssb_msy", "ssb_unfished")


def table(data: xr.Dataset, level: float, pooled: bool) -> pd.DataFrame:
    """`data` is that of an `Evaluation`, whose method `status_intervals` describes the table."""
    levels = central_levels(level)
    quantities = {"ssb": data.last_ssb.to_numpy()} | {
        f"ssb_over_{point}": (data.last_ssb / data.replicate_references.sel(reference=point)).to_numpy()
        for point in POINTS
    }
    rows = []
    for om, all_weights in mixes(data).items():
        weights = all_weights[all_weights > 0]
        for name, all_values in quantities.items():
            values = all_values[all_weights > 0]
            if pooled:
                quantiles = pooled_quantiles(values, weights, levels)
            else:
                quantiles = np.quantile(values, levels, axis=1) @ weights
            # Adding 0 x the ratio keeps a missing reference point missing.
            above = np.nan if name == "ssb" else weights @ ((values > 1) + 0 * values).mean(axis=1)
            rows.append((om, name, *quantiles, above))
    return pd.DataFrame(rows, columns=["om", "quantity", "median", "low", "high", "p_above"])
