"""The figures of a forecast: its catch options by year, what each costs in SSB, and a decision table."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from yearclass.assessment.advice.advice_rules import DFO_RULE, MSY_RULE, STATUS_QUO
from yearclass.assessment.advice.forecast import Forecast
from yearclass.assessment.advice.forecast_request import label
from yearclass.plots import labels, style

PAST_YEARS = 12
_MAIN_ROWS = (MSY_RULE, label("f", 0), "F_MSY", STATUS_QUO)
_POINTS = {"b_pa": ("Bpa", style.ORANGE, ":"), "msy_btrigger": ("MSY Btrigger", style.GREEN, "-.")}


def _main_options(forecast: Forecast) -> list[str]:
    """The options that one figure can show: with the ICES rule, only the main rows and the user's."""
    if forecast.request.rule != "ices":
        return list(forecast.runs)
    wanted = {*_MAIN_ROWS, *(label(*option) for option in forecast.request.listed)}
    return [name for name in forecast.runs if name in wanted]


def _ssb_lines(forecast: Forecast) -> list[str]:
    return ["limit", "upper"] if forecast.zones else ["limit"]


def options(figure: Figure, forecast: Forecast) -> None:
    om, table = forecast.om, forecast.timeseries()
    f_line = "f_spr" if forecast.request.rule is None else "f_msy"
    lines = {om.status_measure: _ssb_lines(forecast), "fbar": [f_line], "recruitment": [], "catch": []}
    for axes, (quantity, names) in zip(style.panels(figure, 4), lines.items(), strict=True):
        axes.plot(om.history[quantity].iloc[-PAST_YEARS:], color=style.GREY, label="Fit")
        for number, option in enumerate(_main_options(forecast)):
            rows, look = table[(table.quantity == quantity) & (table.option == option)], style.line(number)
            axes.plot(rows.year, rows["median"], label=labels.without_keys(option), **look)
            axes.fill_between(rows.year, rows.low, rows.high, color=look["color"], alpha=0.1, linewidth=0)
        style.references(axes, om.references, names)
        style.from_zero(axes)
        axes.set(xlabel="Year", ylabel=style.label(quantity, om.units))
    style.legend(figure)


def trade_off(figure: Figure, forecast: Forecast) -> None:
    """The next SSB and the F, against the catch of the first year of advice."""
    om, year = forecast.om, forecast.advice_year
    rows = forecast.advice().query("year == @year").sort_values("catch")
    left, right = style.panels(figure, 2, height=3.0, whole=False)
    left.fill_between(rows.catch, rows.next_ssb_low, rows.next_ssb_high, color=style.BLUE, **style.BAND)
    left.plot(rows.catch, rows.next_ssb, marker="o", color=style.BLUE, label="All options")
    right.plot(rows.catch, rows.f, marker="o", color=style.BLUE)
    if forecast.is_split:
        right.plot(rows.catch, rows.f_landings, color=style.GREY, linestyle="--", label="Landed part of F")
    for rule in rows[rows.option.isin([MSY_RULE, DFO_RULE])].itertuples():
        for axes, value in ((left, rule.next_ssb), (right, rule.f)):
            axes.plot(rule.catch, value, "D", color=style.INK, markersize=7, label=rule.option)
    style.references(left, om.references, _ssb_lines(forecast))
    for name, (words, colour, dashes) in _POINTS.items():
        if np.isfinite(value := om.references.get(name, np.nan)):
            left.axhline(value, color=colour, linestyle=dashes, linewidth=1.1, label=words)
    left.set_ylabel(f"{style.label(om.status_measure, om.units)}, {year + 1}")
    right.set_ylabel(f"{style.label('fbar', om.units)}, {year}")
    for axes in (left, right):
        axes.set_xlabel(f"{style.label('catch', om.units)}, {year}")
        style.from_zero(axes)
    style.legend(figure)


def chances(figure: Figure, forecast: Forecast) -> None:
    """The probabilities of a decision table against the catch, with a line for each number of years."""
    titles = {
        "p_above_lrp": "SSB above the LRP",
        "p_above_usr": "SSB above the USR",
        "p_decline": f"SSB below that of {forecast.advice_year}",
        "p_f_above_ref": "F above Fref",
    }
    table = forecast.decision_table()
    for axes, (column, title) in zip(style.panels(figure, 4, whole=False), titles.items(), strict=True):
        for years, rows in table.groupby("years"):
            name = f"After {years} year{'s' * (years > 1)}"
            axes.plot(rows.catch, rows[column], marker="o", label=name, **style.line(years - 1))
        axes.set(xlabel=style.label("catch", forecast.om.units), ylabel="Probability", ylim=(-0.02, 1.02))
        style.title(axes, title)
    style.legend(figure)


def of(forecast: Forecast) -> Mapping[str, style.Draw]:
    """The figures that this forecast has, by name."""
    has_chances = forecast.decisions is not None and forecast.request.noise
    drawings = (options, trade_off, *[chances] * has_chances)
    return {draw.__name__: partial(draw, forecast=forecast) for draw in drawings}
