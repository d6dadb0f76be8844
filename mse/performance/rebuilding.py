"""Whether a stock needs a rebuilding plan, and how long each procedure takes to rebuild it.

These functions take the `data` of an `Evaluation`, whose methods describe the tables.
"""

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.performance import status_counts
from yearclass.mse.performance.bands import require_trajectories
from yearclass.mse.performance.scorecards import TIE, mixes
from yearclass.om.open_loop import years_to_reach

TERMS = ("rebuilding_target", "tmin", "generation_time")
"""The attributes that hold the terms of a rebuilding plan, if the study gave or scored them."""
AT_THE_MEDIAN = 0.5 - TIE
"""The target is one for the median, so it is reached when half of the replicates are above it."""


def above_limit(of_om: xr.Dataset) -> xr.DataArray:
    """Return, for one operating model, the share of the replicates whose SSB is above their own limit."""
    count = of_om.sizes["replicate"]
    if "above_limit" in of_om:
        return of_om.above_limit / count
    limit = of_om.get("replicate_references", of_om.reference_points).sel(reference="limit").to_numpy()
    above = status_counts.above(of_om[of_om.status_measure.item()].to_numpy(), limit)
    return xr.DataArray(above / count, {"procedure": of_om.procedure, "year": of_om.year})


def times(data: xr.Dataset) -> pd.DataFrame:
    rows = []
    for om in data.om.values:
        of_om = data.sel(om=om)
        has_limit = np.isfinite(of_om.reference_points.sel(reference="limit").item())
        for procedure, chances in zip(data.procedure.values, above_limit(of_om).to_numpy(), strict=True):
            low = data.year.values[has_limit & (1 - chances > data.attrs["rebuilding_trigger"] + TIE)]
            years = years_to_reach(chances, data.attrs["rebuilding_probability"])
            rows.append((om, procedure, years, low[0] if len(low) else None))
    table = pd.DataFrame(rows, columns=["om", "procedure", "years", "triggered"])
    return table.astype({"triggered": "Int64"})


def target_over_limit(data: xr.Dataset) -> float:
    """Return the target that the study gave or scored, or else that of its reference set."""
    if "rebuilding_target" in data.attrs:
        return float(data.attrs["rebuilding_target"])
    status = stock_status(data).set_index("om").target_over_limit
    return float(status.get("weighted", status.iloc[0]))


def times_to_target(data: xr.Dataset) -> pd.DataFrame:
    require_trajectories(data)
    targets = target_over_limit(data) * data.replicate_references.sel(reference="limit")
    chances = {
        om: status_counts.above(data[measure].sel(om=om).to_numpy(), targets.sel(om=om).to_numpy())
        / data.sizes["replicate"]
        for om, measure in data.status_measure.to_series().items()
    }
    if data.weight.any():
        chances["weighted"] = np.tensordot(data.weight.to_numpy(), np.array(list(chances.values())), 1)
    rows = [
        (om, procedure, years_to_reach(by_year, AT_THE_MEDIAN))
        for om, by_procedure in chances.items()
        for procedure, by_year in zip(data.procedure.values, by_procedure, strict=True)
    ]
    return pd.DataFrame(rows, columns=["om", "procedure", "years"])


def median_and_target(over_limit: np.ndarray, weights: np.ndarray, probability: float) -> tuple[float, float]:
    """Return the median of SSB over the limit, and the median that would put it above 1 with `probability`.

    `over_limit` is by operating model and replicate. Its spread, on the log scale, is taken to stay the same.
    """
    shares = np.broadcast_to(weights[:, None], over_limit.shape)
    median, low = np.quantile(over_limit, [0.5, 1 - probability], weights=shares, method="inverted_cdf")
    return float(median), float(median / low)


def stock_status(data: xr.Dataset) -> pd.DataFrame:
    over_limit, over_upper = (
        (data.last_ssb / data.replicate_references.sel(reference=point)).to_numpy()
        for point in ("limit", "upper")
    )
    limits = data.reference_points.sel(reference="limit").to_numpy()
    rows, probability = [], data.attrs["rebuilding_probability"]
    for om, weights in mixes(data).items():
        used = weights > 0
        shares = np.broadcast_to(weights[used, None] / over_limit.shape[1], over_limit[used].shape)
        median, target = median_and_target(over_limit[used], weights[used], probability)
        # Adding 0 x the ratio keeps a missing reference point missing.
        below_limit, below_upper = (
            (shares * ((ratio[used] <= 1) + 0 * ratio[used])).sum() for ratio in (over_limit, over_upper)
        )
        is_triggered = below_limit > data.attrs["rebuilding_trigger"] + TIE
        rows.append(
            {
                "om": om,
                "ssb_over_limit": median,
                "p_below_limit": below_limit,
                "p_below_upper": below_upper,
                "triggered": is_triggered if np.isfinite(below_limit) else None,
                "target": target * weights[used] @ limits[used],
                "target_over_limit": target,
            }
        )
    return pd.DataFrame(rows).astype({"triggered": "boolean"})
