"""Figures that sum a fit up: SSB with its data and references, and what changes over the years."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.fit import Fit
from yearclass.assessment.stock.stock import Stock
from yearclass.plots import series, style

_OF_SSB = ("ssb", "ssb_january", "eggs", "spawners")
"""The measures of a survey that follow SSB closely enough to be drawn on its scale."""


def spawning_stock(figure: Figure, fit: Fit, table: pd.DataFrame, points: pd.DataFrame) -> None:
    """Draw SSB over bars of catch, with the references and each index of mature fish on the scale of SSB.

    `table` and `points` are the series and the reference intervals of the fit or of its posterior.
    """
    (axes,) = style.panels(figure, 1, height=2.9)
    measure, points = fit.model.reference_points.measure, points.set_index("reference")
    ssb, catch = series.whole_stock(table, measure), series.whole_stock(table, "catch")
    axes.bar(catch.index, catch.estimate, 0.7, color="#bbbbbb", label="Catch")
    series.banded(axes, ssb, "SSB", "95% interval", color=style.BLUE, linewidth=2)
    indices = fit.residuals().query("scale == 'log index'")
    mature = [name for name, survey in fit.stock.surveys.items() if survey.measures in _OF_SSB]
    fitted = series.whole_stock(fit.timeseries(), measure).estimate
    for number, (name, rows) in enumerate(indices[indices.series.isin(mature)].groupby("series", sort=False)):
        scaled = fitted.reindex(rows.year).to_numpy() * np.exp(rows.observed - rows.predicted)
        marker, name = style.point(number)["marker"], f"Index {name}, scaled to SSB"
        axes.plot(rows.year, scaled, marker, color=style.INK, ms=3.5, fillstyle="none", label=name)
    style.references(axes, points.estimate, ["limit", "upper"])
    if (limit := points.loc["limit"]).high > limit.low:
        axes.axhspan(
            limit.low, limit.high, color=style.RED, alpha=0.15, lw=0, label="95% interval of the LRP"
        )
    style.from_zero(axes, series.reach(ssb), catch.estimate, points.estimate[["limit", "upper"]])
    axes.set(xlabel="Year", ylabel=f"SSB and catch ({fit.stock.units.biomass})")
    style.legend(figure)


def deviations(figure: Figure, fit: Fit) -> None:
    """Draw each year's log recruitment, less that which the model expected."""
    (axes,) = style.panels(figure, 1, height=2.2)
    traits = from_fit.traits_of(fit)
    logs = fit.described.cohorts.log_numbers[:, 0] - traits.log_expected
    values = pd.Series(np.asarray(logs), fit.stock.years)[np.asarray(traits.recruited)]
    axes.bar(values.index, values, 0.7, color=style.BLUE)
    axes.axhline(0, color=style.INK, linewidth=0.8)
    axes.set(xlabel="Year", ylabel="Log recruitment, less that expected")


def age_at_maturity(stock: Stock, share: float) -> pd.Series:
    """Give the age at which each year's maturity first reaches this share, between whole ages."""

    def crossing(mature: pd.Series) -> float:
        above = int((mature.to_numpy() >= share).argmax())
        around = mature.iloc[above - 1 : above + 1]
        return float(np.interp(share, around, around.index)) if above else np.nan

    return stock.maturity.apply(crossing, axis=1)


def maturity(figure: Figure, stock: Stock) -> None:
    (axes,) = style.panels(figure, 1, height=2.2)
    for number, share in enumerate((0.5, 0.9)):
        axes.plot(
            age_at_maturity(stock, share), marker=".", label=f"{share:.0%} mature", **style.line(number)
        )
    style.from_zero(axes)
    axes.set(xlabel="Year", ylabel="Age")
    style.legend(figure)


def productivities(figure: Figure, fits: Mapping[str, Fit]) -> None:
    """Draw recruitment and surplus production against SSB, with a row for each fit."""
    all_axes = style.panels(figure, 2 * len(fits), 2, 2.0, whole=False)
    for left, right, (name, fit) in zip(all_axes[::2], all_axes[1::2], fits.items(), strict=True):
        past = (
            fit.timeseries().query("group == ''").pivot(index="year", columns="quantity", values="estimate")
        )
        left.plot(past.ssb, past.recruitment.shift(-int(fit.stock.ages[0])), ".-", color=style.BLUE, lw=0.3)
        left.set(xlabel=series.label(fit, "ssb"), ylabel=series.label(fit, "recruitment"))
        ssb = past.ssb_january
        right.plot(ssb, ssb.shift(-1) - ssb + past.catch, ".-", color=style.BLUE, linewidth=0.3)
        right.axhline(0, color=style.GREY, linewidth=0.8)
        right.set(
            xlabel=series.label(fit, "ssb_january"), ylabel=f"Surplus production ({fit.stock.units.biomass})"
        )
        for axes in (left, right):
            axes.update_datalim([(0, 0)])
            style.title(axes, name)
