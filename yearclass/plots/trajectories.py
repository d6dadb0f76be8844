"""Figures of an MSE's simulated futures. `data` is always an evaluation's dataset."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from yearclass.mse.performance.evaluation import above_limit
from yearclass.plots import envelopes, style


def medians(figure: Figure, data: xr.Dataset, quantity: str) -> None:
    """Draw the medians, with a panel for each operating model and a line for each procedure."""
    all_axes = style.panels(figure, data.sizes["om"], 4, 2.0)
    labels: dict[str, None] = {}
    for axes, om in zip(all_axes, data.om.values, strict=True):
        om_data = data.sel(om=om)
        measure, names = envelopes.measured(om_data, quantity)
        middle = envelopes.future(om_data, quantity).median("replicate", skipna=False)
        for number, (procedure, values) in enumerate(middle.to_pandas().iterrows()):
            axes.plot(values, linewidth=1.2, label=procedure, **style.line(number))
        for name in names:
            # These lines are grey, because the procedures have taken the colours.
            if np.isfinite(level := om_data.reference_points.sel(reference=name).item()):
                axes.axhline(level, linewidth=0.8, **style.REFERENCES[name]).set_color(style.GREY)
        style.title(axes, om)
        labels[envelopes.label(data, measure)] = None
    style.same_scales(figure, " or ".join(labels), style.ceiling([axes.dataLim.y1 for axes in all_axes]))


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
    style.same_scales(figure, "P(SSB > LRP)", 1.02)
