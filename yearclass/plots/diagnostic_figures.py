"""The figures of a fit's diagnostics, drawn from their tables."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from yearclass.assessment.diagnostics.findings import MAIN_SERIES
from yearclass.assessment.fit import Fit
from yearclass.plots import labels, observations, series, style

RECENT_YEARS = 15


def _quantities(fit: Fit) -> list[str]:
    return [*MAIN_SERIES, "catch" if fit.model.natural_mortality.kind == "input" else "m"]


def _refits(figure: Figure, fit: Fit, table: pd.DataFrame, prefix: str, first_year: int) -> None:
    """Draw the full fit with its interval, and a line for each refit.

    A refit's label is the `prefix`, followed by its value in the first column of `table`.
    """
    full, table = fit.timeseries().query("year >= @first_year"), table[table.year >= first_year]
    for axes, quantity in zip(style.panels(figure, 4), _quantities(fit), strict=True):
        rows, refits = series.whole_stock(full, quantity), table[table.quantity == quantity]
        series.banded(axes, rows, "Full fit", "95% interval", color=style.INK)
        for number, (label, refit) in enumerate(refits.groupby(table.columns[0], sort=False)):
            name = f"{prefix} {label}" + " (not converged)" * (not refit.converged.iloc[0])
            look = style.line(number + (number >= 6))
            axes.plot(refit.year, refit.estimate, label=name, marker="o", markevery=[-1], lw=1.1, **look)
        style.from_zero(axes, series.reach(rows), refits.estimate[refits.converged])
        axes.set(xlabel="Year", ylabel=series.label(fit, quantity))
    style.legend(figure)


def _peeled_points(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    groups, full = table.groupby("reference", sort=False), fit.reference_points()
    for axes, (name, rows) in zip(style.panels(figure, len(groups), 2, 2.2), groups, strict=True):
        axes.plot(rows.last_year, rows.estimate, "o", color=style.BLUE, label="Each peel")
        axes.axhline(full[name], color=style.INK, linewidth=0.8, linestyle="--")
        axes.plot(fit.stock.years[-1], full[name], "s", color=style.INK, label="Full fit")
        style.from_zero(axes, rows.estimate, [full[name]])
        unit = "" if str(name).startswith("f_") else f" ({fit.stock.units.biomass})"
        axes.set(xlabel="Last year of data", ylabel=labels.point(str(name)) + unit)
    style.legend(figure)


def _hindcast(figure: Figure, table: pd.DataFrame) -> None:
    groups = table.groupby(["series", "age"], dropna=False).indices
    for axes, ((name, age), positions) in zip(
        style.panels(figure, len(groups), 4 if len(groups) > 2 else 2, 1.9), groups.items(), strict=True
    ):
        rows = table.iloc[positions].sort_values("year")
        axes.plot(rows.year, rows.observed, "o-", color=style.INK, label="Observed")
        axes.plot(rows.year, rows.predicted, "s", color=style.BLUE, label="Foreseen a year before")
        axes.plot(rows.year, rows.naive, "x", color=style.RED, label="The value before")
        style.title(axes, name if pd.isna(age) else f"{name}, age {age:.0f}")
    figure.supylabel("Log index")
    style.legend(figure)


def _quantiles(figure: Figure, table: pd.DataFrame) -> None:
    groups = table.groupby(["series", "scale"], sort=False).residual
    for axes, ((name, scale), values) in zip(
        style.panels(figure, len(groups), 3, 2.2, whole=False), groups, strict=True
    ):
        axes.plot(
            ndtri((np.arange(len(values)) + 0.5) / len(values)), np.sort(values), "o", color=style.BLUE, ms=2
        )
        axes.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
        style.title(axes, f"{name}: {scale}")
        axes.set(xlabel="Normal quantile", ylabel="Residual")


def _jitter(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    kinds = {
        "The fit's optimum": (table.same_optimum, "o", style.BLUE),
        "Another optimum": (table.converged & ~table.same_optimum, "s", style.ORANGE),
        "Not converged": (~table.converged, "x", style.RED),
    }
    objective, ssb = style.panels(figure, 2)
    for name, (chosen, marker, colour) in kinds.items():
        for axes, column in ((objective, "difference"), (ssb, "last_ssb")) if chosen.any() else ():
            axes.plot(table.run[chosen], table[column][chosen], marker, color=colour, label=name)
    low, high = objective.get_ylim()
    objective.set(xlabel="Run", ylabel="Objective, less the fit's", ylim=(min(low, -0.1), max(high, 0.1)))
    style.from_zero(ssb, table.last_ssb)
    ssb.set(xlabel="Run", ylabel="Last " + series.label(fit, "ssb"))
    style.legend(figure)


def _self_test(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    table = table[table.converged & (table.truth > 0)]
    for axes, quantity in zip(style.panels(figure, 4), _quantities(fit), strict=True):
        rows = table[table.quantity == quantity]
        errors = (100 * (rows.estimate / rows.truth - 1)).groupby(rows.year)
        bands = pd.DataFrame(
            {name: errors.quantile(p) for name, p in (("estimate", 0.5), ("low", 0.1), ("high", 0.9))}
        )
        series.banded(axes, bands, "Median", "80% of the refits", color=style.BLUE)
        axes.axhline(0, color=style.INK, linewidth=0.8)
        style.title(axes, series.label(fit, quantity).rpartition(" (")[0])
        axes.set(xlabel="Year", ylabel="Error (%)")
    style.legend(figure)


def _profiles(figure: Figure, fit: Fit, table: pd.DataFrame) -> None:
    groups = table.groupby("parameter", sort=False)
    all_axes = style.panels(figure, 2 * len(groups), 2, 2.8, whole=False)
    for change, ssb, (name, rows) in zip(all_axes[::2], all_axes[1::2], groups, strict=True):
        for number, (component, profile) in enumerate(rows.groupby("component", sort=False)):
            look = (
                {"color": style.INK, "linewidth": 2.2}
                if component == "total"
                else style.line(number + (number >= 6))
            )
            change.plot(
                profile.estimate,
                profile.change.where(profile.converged),
                ".",
                label=component,
                **{"linestyle": "-"} | look,
            )
        totals = rows[rows.component == "total"]
        if len(failed := totals[~totals.converged]):
            change.plot(failed.estimate, 0 * failed.estimate, "x", color=style.RED, label="Not converged")
        change.axhline(1.92, color=style.GREY, linewidth=0.8, linestyle="--", label="95% limit of the total")
        change.set(xlabel=labels.parameter(fit, name), ylabel="Change in the objective")
        ssb.plot(totals.estimate, totals.last_ssb.where(totals.converged), ".-", color=style.INK)
        style.from_zero(ssb, totals.last_ssb[totals.converged])
        ssb.set(xlabel=labels.parameter(fit, name), ylabel="Last " + series.label(fit, "ssb"))
    style.legend(figure)


def figures(fit: Fit, tables: Mapping[str, pd.DataFrame]) -> dict[str, style.Draw]:
    """Give the drawings of those diagnostics whose tables have any rows."""
    drawn: dict[str, style.Draw] = {}
    filled = {name: table for name, table in tables.items() if len(table)}
    if "retrospective" in filled:
        first = filled["peels"].last_year.min() - RECENT_YEARS
        drawn["retro"] = partial(
            _refits, fit=fit, table=filled["retrospective"], prefix="To", first_year=first
        )
    if "peeled_points" in filled:
        drawn["peeled_points"] = partial(_peeled_points, fit=fit, table=filled["peeled_points"])
    if "hindcast" in filled:
        drawn["hindcast"] = partial(_hindcast, table=filled["hindcast"])
    for kind in filled.keys() & {"one_step", "standardised"}:
        used, process = filled[kind], filled["process_residuals"]
        used = used.query("not start_up" if kind == "one_step" else "scale != 'log total catch'")
        drawn[kind] = partial(observations.residuals, fit=fit, table=used)
        drawn["process"] = partial(observations.residuals, fit=fit, table=process)
        drawn["qq"] = partial(_quantiles, table=pd.concat([used, process]))
    if "leave_out" in filled:
        drawn["leave_out"] = partial(
            _refits, fit=fit, table=filled["leave_out_series"], prefix="Without", first_year=0
        )
    for kind, name, draw in (
        ("jitter", "jitter", _jitter),
        ("self_test", "self_test_series", _self_test),
        ("profile", "profile", _profiles),
    ):
        if name in filled:
            drawn[kind] = partial(draw, fit=fit, table=filled[name])
    return drawn
