"""The spread of an MSE's replicates by year. `data` is always an evaluation's dataset."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from yearclass.mse.performance.bands import pooled_quantiles
from yearclass.plots import style

SINGLE_REPLICATES = 3
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_DERIVED = {
    "depletion": "SSB / B0",
    "harvest_rate": "Catch of all fisheries / SSB",
    "beyond_tac": "Managed catch beyond the TAC ({unit})",
    "other_catch": "Catch of other fisheries ({unit})",
}
_OF_THE_PROJECTION = ("catch", "beyond_tac", "other_catch")
"""The assessment does not split its last catch between fisheries, so these start a year later."""


def label(data: xr.Dataset, quantity: str) -> str:
    units = {kind: data.attrs[f"unit_{kind}"] for kind in ("biomass", "numbers")}
    return _DERIVED.get(quantity, "").format(unit=units["biomass"]) or style.label(quantity, units)


def measured(om_data: xr.Dataset, quantity: str) -> tuple[str, list[str]]:
    """Name the series that stands for `quantity` in one operating model, and its reference points."""
    if quantity == "ssb":
        return om_data.status_measure.item(), ["limit", "upper"]
    return quantity, ["f_spr"] * (quantity == "fbar")


def future(om_data: xr.Dataset, quantity: str) -> xr.DataArray:
    """Give one operating model's values by procedure, replicate and year."""
    ssb = om_data[om_data.status_measure.item()]
    if quantity == "depletion":
        values = ssb / om_data.replicate_references.sel(reference="ssb_unfished", drop=True)
    elif quantity == "harvest_rate":
        values = om_data.removals / ssb
    elif quantity == "beyond_tac":
        values = (om_data.catch - om_data.tac).clip(min=0)
    elif quantity == "other_catch":
        values = (om_data.removals - om_data.catch).clip(min=0)
    else:
        values = om_data[measured(om_data, quantity)[0]]
    first = int(quantity in _OF_THE_PROJECTION)
    return values.isel(year=slice(first, None)).transpose("procedure", "replicate", "year")


def _past(om_data: xr.Dataset, quantity: str) -> pd.Series:
    history, measure = om_data.history.to_pandas(), om_data.status_measure.item()
    history["depletion"] = history[measure] / om_data.reference_points.sel(reference="ssb_unfished").item()
    history["harvest_rate"], history["removals"] = history.catch / history[measure], history.catch
    return history.get(measured(om_data, quantity)[0], np.nan * history.catch)


def _levels(om_data: xr.Dataset, quantity: str) -> pd.Series:
    points = om_data.reference_points.to_series()
    if "rebuilding_target" in om_data.attrs:
        points = pd.concat(
            [points, pd.Series({"target": om_data.attrs["rebuilding_target"] * points["limit"]})]
        )
    if quantity == "depletion":
        return points.reindex(["limit", "upper", "ssb_msy", "target"]) / points["ssb_unfished"]
    return points.reindex(measured(om_data, quantity)[1] + ["target"] * (quantity == "ssb"))


class Envelope(NamedTuple):
    """What one panel shows."""

    years: np.ndarray
    quantiles: np.ndarray
    singles: np.ndarray
    past: pd.Series
    levels: pd.Series

    def draw(self, axes: Axes, scored: list[int]) -> None:
        years, (lowest, low, median, high, highest) = self.years, self.quantiles
        if self.past.notna().any():
            axes.plot(self.past, color=style.INK, linewidth=1.2, label="The past")
        axes.plot(years, median, ".-" if len(years) == 1 else "-", color=style.BLUE, label="Median", zorder=3)
        axes.fill_between(years, low, high, color=style.BLUE, alpha=0.3, lw=0, label="50% of replicates")
        axes.fill_between(
            years, lowest, highest, color=style.BLUE, alpha=0.14, lw=0, label="90% of replicates"
        )
        axes.plot(years, self.singles.T, color="#555555", linewidth=0.5)[0].set_label("Single replicates")
        style.references(axes, self.levels, list(self.levels.index))
        if scored:
            place = axes.get_xaxis_transform()
            axes.plot(scored, [0.03] * len(scored), "k^", transform=place, label="Last year of an objective")


def of(data: xr.Dataset, om: str, quantity: str, whole_past: bool = False) -> list[Envelope]:
    """Give each procedure's envelope. With "weighted" for `om`, the reference set is pooled."""
    weights = data.weight.to_series() if om == "weighted" else pd.Series({om: 1.0})
    weights = weights[weights > 0]
    models = [data.sel(om=name) for name in weights.index]
    futures = [future(om_data, quantity) for om_data in models]
    years, runs = futures[0].year.to_numpy(), np.stack(futures)
    past, levels = (
        pd.concat([part(om_data, quantity) for om_data in models], axis=1) @ weights.to_numpy()
        for part in (_past, _levels)
    )
    past = past if whole_past else past.iloc[-max(len(years) // 2, 5) :]
    return [
        Envelope(years, pooled_quantiles(values, weights.to_numpy(), QUANTILES), singles, past, levels)
        for values, singles in zip(runs.swapaxes(0, 1), runs[0, :, :SINGLE_REPLICATES], strict=True)
    ]


def last_year(definition: str) -> int | None:
    """Give the last year that a metric scores."""
    years = re.findall(r"\b\d{4}\b", definition.rpartition(")")[2])
    return int(years[-1]) if years else None


def _panels(
    figure: Figure, data: xr.Dataset, quantity: str, shown: dict[str, Envelope], heading: str
) -> None:
    definitions = data.definition.values[data.objective_words.values != ""]
    scored = sorted({year for text in definitions if (year := last_year(text))})
    many = len(shown) > 4
    all_axes = style.panels(figure, len(shown), 4 if many else 2, 1.6 if many else 2.3)
    for axes, (name, envelope) in zip(all_axes, shown.items(), strict=True):
        envelope.draw(axes, scored * (quantity in ("ssb", "depletion")))
        style.title(axes, name)
    top = style.ceiling(*(part for one in shown.values() for part in (one.quantiles, one.past, one.levels)))
    name = " or ".join({label(data, measured(data.sel(om=om), quantity)[0]): 0 for om in data.om.values})
    style.same_scales(figure, name, top, heading)


def by_procedure(figure: Figure, data: xr.Dataset, om: str, quantity: str) -> None:
    """Draw the spread of the replicates after the past, with a panel for each procedure."""
    shown = dict(
        zip(
            data.procedure.values,
            of(data, om, quantity, quantity == "depletion" and om != "weighted"),
            strict=True,
        )
    )
    if om == "weighted":
        _panels(figure, data, quantity, shown, "The reference set, pooled by weight")
    else:
        _panels(figure, data.sel(om=[om]), quantity, shown, f"Operating model {om}")


def in_force(data: xr.Dataset) -> str | None:
    """Name the current procedure, if the study has one."""
    return next(iter(data.procedure.values[data.current.to_numpy()]), None) if "current" in data else None


def main_procedure(data: xr.Dataset) -> str:
    """Name the current procedure or, if there is none, the first that sets any TAC."""
    fishes = (data.tac.isel(year=slice(1, None)) > 0).any(["om", "replicate", "year"]).to_numpy()
    return in_force(data) or data.procedure.values[fishes.argmax()]


def by_model(figure: Figure, data: xr.Dataset, quantity: str) -> None:
    """Draw the same for one procedure, with a panel for each operating model."""
    chosen = data.sel(procedure=[procedure := main_procedure(data)])
    shown = {om: of(chosen, om, quantity, quantity == "m")[0] for om in data.om.values}
    _panels(figure, data, quantity, shown, f"Procedure {procedure}")
