"""The figure of a forecast: its catch options, following on from the last years of the fit."""

from matplotlib.figure import Figure

from yearclass.assessment.advice.forecast import Forecast
from yearclass.plots import style

PAST_YEARS = 12


def options(figure: Figure, forecast: Forecast) -> None:
    om, table = forecast.om, forecast.timeseries()
    lines = {om.status_measure: ["limit"], "fbar": ["f_spr"], "recruitment": [], "catch": []}
    for axes, (quantity, names) in zip(style.panels(figure, 4), lines.items(), strict=True):
        axes.plot(om.history[quantity].iloc[-PAST_YEARS:], color=style.GREY, label="Fit")
        for number, (option, rows) in enumerate(
            table[table.quantity == quantity].groupby("option", sort=False)
        ):
            look = style.line(number)
            axes.plot(rows.year, rows["median"], label=option, **look)
            axes.fill_between(rows.year, rows.low, rows.high, color=look["color"], alpha=0.1, linewidth=0)
        style.references(axes, om.references, names)
        style.from_zero(axes)
        axes.set(xlabel="Year", ylabel=style.label(quantity, om.units))
    style.legend(figure)
