"""What is reported of every scenario beside its metrics. These are sums, so chunks of replicates add up."""

import numpy as np
import xarray as xr

from yearclass.mse.performance.levels import Run

EVENTS = ("f_capped", "rule_failed", "broke_down")
REFITS = ("refits", "refits_restarted", "refits_failed")


def counted(run: Run | xr.Dataset) -> dict[str, np.ndarray]:
    """Count the events and the refits, in records whose last axes are replicate and year."""
    ssb, removals, shortfall, failed = (
        np.asarray(run[name]) for name in ("ssb", "removals", "shortfall", "failed")
    )
    events = (shortfall > 0, failed, ~(np.isfinite(ssb) & np.isfinite(removals)))
    counts = {name: event.any(axis=-1).sum(axis=-1) for name, event in zip(EVENTS, events, strict=True)}
    counts["total_shortfall"] = shortfall.sum(axis=(-2, -1), where=events[0])
    if "refit" in run:
        counts |= {
            name: (np.asarray(run["refit"]) > code).sum(axis=(-2, -1)) for code, name in enumerate(REFITS)
        }
    return counts


def above(ssb: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Count, by year, the replicates above their own limit."""
    return (ssb > np.reshape(limit, (-1, 1))).sum(axis=-2)


def by_scenario(data: xr.Dataset) -> xr.Dataset:
    """Return the counts of a whole evaluation, whether or not it kept its trajectories."""
    sums, axes = counted(data) if "ssb" in data else data, ("om", "procedure")
    shortfall = sums["total_shortfall"] / data.sizes["replicate"] / (data.sizes["year"] - 1)
    columns = {name: sums[name] for name in EVENTS} | {"mean_shortfall": shortfall}
    columns |= {name: sums[name] for name in REFITS if name in sums}
    columns |= {"stale_years": data.stale_years} if "stale_years" in data else {}
    variables = {name: (axes, np.asarray(values)) for name, values in columns.items()}
    return xr.Dataset(variables, {axis: data[axis] for axis in axes})
