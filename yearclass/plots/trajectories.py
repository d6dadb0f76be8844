"""Figures of an MSE's simulated futures. `data` is always an evaluation's dataset."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from yearclass.mse.performance.evaluation import above_limit
from yearclass.plots import style

SINGLE_REPLICATES = 3
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def label(data: xr.Dataset, quantity: str) -> str:
    return style.label(quantity, {kind: data.attrs[f"unit_{kind}"] for kind in ("biomass", "numbers")})


def _measured(om_data: xr.Dataset, quantity: str) -> tuple[str, list[str]]:
    """Name the series that stands for `quantity` in one operating model, and its reference points."""
    if quantity == "ssb":
        return om_data.status_measure.item(), ["limit", "upper"]
    return quantity, ["f_spr"] * (quantity == "fbar")


def _first_year(quantity: str) -> int:
    """Give the position of the first year to draw.

    The assessment does not split its last catch between fisheries, so the managed catch starts a year later.
    """
    return int(quantity == "catch")


def bands(figure: Figure, data: xr.Dataset, om: str, quantity: str) -> None:
    """Draw the spread of the replicates after the last years of the past, with a panel for each procedure."""
    om_data = data.sel(om=om)
    quantity, names = _measured(om_data, quantity)
    points = om_data.reference_points.to_series()
    future = om_data[quantity].isel(year=slice(_first_year(quantity), None))
    years, runs = future.year.to_numpy(), future.transpose("procedure", "replicate", "year").to_numpy()
    levels = np.quantile(runs, QUANTILES, axis=1)
    past = om_data.history.to_pandas().get("catch" if quantity == "removals" else quantity)
    past = None if past is None else past.iloc[-max(len(years) // 2, 5) :]
    all_axes = style.panels(figure, len(runs), 4 if len(runs) > 4 else 2, 1.6 if len(runs) > 4 else 2.3)
    for number, (axes, procedure) in enumerate(zip(all_axes, data.procedure.values, strict=True)):
        lowest, low, median, high, highest = levels[:, number]
        if past is not None:
            axes.plot(past, color=style.INK, linewidth=1.2, label="The past")
        axes.plot(years, median, ".-" if len(years) == 1 else "-", color=style.BLUE, label="Median", zorder=3)
        axes.fill_between(
            years, low, high, color=style.BLUE, alpha=0.3, linewidth=0, label="50% of replicates"
        )
        axes.fill_between(
            years, lowest, highest, color=style.BLUE, alpha=0.14, lw=0, label="90% of replicates"
        )
        singles = runs[number, :SINGLE_REPLICATES].T
        axes.plot(years, singles, color="#555555", linewidth=0.5)[0].set_label("Single replicates")
        style.references(axes, points, names)
        style.title(axes, procedure)
    top = style.ceiling(levels, [] if past is None else past, points[names])
    style.same_scales(figure, label(data, quantity), top, f"Operating model {om}")


def medians(figure: Figure, data: xr.Dataset, quantity: str) -> None:
    """Draw the medians, with a panel for each operating model and a line for each procedure."""
    all_axes = style.panels(figure, data.sizes["om"], 4, 2.0)
    labels: dict[str, None] = {}
    for axes, om in zip(all_axes, data.om.values, strict=True):
        om_data = data.sel(om=om)
        measure, names = _measured(om_data, quantity)
        middle = (
            om_data[measure].isel(year=slice(_first_year(quantity), None)).median("replicate", skipna=False)
        )
        for number, (procedure, values) in enumerate(middle.to_pandas().iterrows()):
            axes.plot(values, linewidth=1.2, label=procedure, **style.line(number))
        for name in names:
            # These lines are grey, because the procedures have taken the colours.
            if np.isfinite(level := om_data.reference_points.sel(reference=name).item()):
                axes.axhline(level, linewidth=0.8, **style.REFERENCES[name]).set_color(style.GREY)
        style.title(axes, om)
        labels[label(data, measure)] = None
    style.same_scales(figure, " or ".join(labels), style.ceiling([axes.dataLim.y1 for axes in all_axes]))


def histories(figure: Figure, data: xr.Dataset) -> None:
    """Draw the past of each operating model."""
    quantities = [
        name
        for name in ("ssb", "fbar", "recruitment", "catch")
        if data.history.sel(series=name).notnull().any()
    ]
    for axes, quantity in zip(style.panels(figure, len(quantities), height=2.2), quantities, strict=True):
        for number, (om, values) in enumerate(data.history.sel(series=quantity).to_pandas().iterrows()):
            # Operating models often share a fit, and the first should then be the one on top.
            axes.plot(values, linewidth=1.2, label=om, zorder=2 + 1 / (1 + number), **style.line(number))
        style.from_zero(axes)
        axes.set(xlabel="Year", ylabel=label(data, quantity))
    style.legend(figure)


def rebuilding(figure: Figure, data: xr.Dataset) -> None:
    """Draw the probability that SSB is above the limit, year by year."""
    for axes, om in zip(style.panels(figure, data.sizes["om"], 4, 2.0), data.om.values, strict=True):
        om_data = data.sel(om=om)
        limit = om_data.reference_points.sel(reference="limit").item()
        style.title(axes, om + " (no limit)" * bool(np.isnan(limit)))
        if np.isfinite(limit):
            chances = above_limit(om_data).to_pandas()
            for number, (procedure, values) in enumerate(chances.iterrows()):
                axes.plot(values, linewidth=1.2, label=procedure, **style.line(number))
        wanted = data.attrs["rebuilding_probability"]
        axes.axhline(wanted, color=style.GREY, linewidth=0.8, linestyle=":", label=f"Rebuilt: {wanted:g}")
    style.same_scales(figure, "P(SSB > limit)", 1.02)
