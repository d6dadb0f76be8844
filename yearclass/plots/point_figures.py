"""Figures of reference points by simulation: the stock-recruit curves, and yield, SSB and risk against F."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from yearclass.assessment.advice.simulated_points import SimulatedPoints
from yearclass.plots import series, style

_LINES: dict[str, style.Look] = {
    "b_lim": {"label": "Blim", "color": style.RED, "linestyle": "--"},
    "b_pa": {"label": "Bpa", "color": style.GREEN, "linestyle": "-."},
    "msy_btrigger": {"label": "MSY Btrigger", "color": style.ORANGE, "linestyle": (0, (1, 2))},
    "f_msy": {"label": "F at MSY", "color": style.INK, "linestyle": ":"},
    "f_p05": {"label": "Fp05", "color": style.PINK, "linestyle": (0, (5, 1.5))},
    "f_lim": {"label": "Flim", "color": style.INK, "linestyle": "-."},
}
_CURVES = {
    "segmented": "Segmented",
    "ricker": "Ricker",
    "beverton_holt": "Beverton-Holt",
    "segmented_at_b_lim": "Segmented, broken at Blim",
}
_RISKS = {"f_lim": 0.5, "f_msy": 0.05, "f_p05": 0.05}


def _lines(axes: Axes, result: SimulatedPoints, names: Sequence[str], vertical: bool = False) -> None:
    for name, value in result.points[list(names)].dropna().items():
        (axes.axvline if vertical else axes.axhline)(value, linewidth=1.1, **_LINES[str(name)])


def _ssb_label(result: SimulatedPoints) -> str:
    return series.label(result.fit, result.chain.inputs.frame.measure)


def _stock_recruit(figure: Figure, result: SimulatedPoints) -> None:
    (axes,) = style.panels(figure, 1, height=4.2, whole=False)
    pairs = result.pairs()
    grid = np.linspace(1e-6, 1, 200) * style.ceiling(pairs.ssb, result.points[["b_lim", "b_pa"]])
    low, high = np.exp(np.quantile(result.chain.curves.log_recruits(grid), [0.05, 0.95], axis=0))
    axes.fill_between(grid, low, high, color=style.GREY, label="90% of the replicates' curves", **style.BAND)
    looks = zip((style.BLUE, style.ORANGE, style.PINK, style.SKY), ("-", "-", "--", "-"), strict=True)
    best = result.best_curves()
    if "segmented" in best and np.isclose(best["segmented"].a_and_b[1][0], result.points.b_lim):
        del best["segmented_at_b_lim"]  # It would hide the other.
    for (name, label), (colour, dashes) in zip(_CURVES.items(), looks, strict=True):
        if name in best:
            axes.plot(
                grid, np.exp(best[name].log_recruits(grid)[0]), color=colour, linestyle=dashes, label=label
            )
    for used, rows in pairs.groupby("used"):
        look: style.Look = {"label": "Pairs"} if used else {"label": "Pairs left out", "fillstyle": "none"}
        axes.plot(rows.ssb, rows.recruitment, "o", color=style.INK if used else style.GREY, **look)
    for year, ssb, recruits, _ in pairs.itertuples(index=False):
        axes.annotate(
            f"{year % 100:02d}", (ssb, recruits), (3, 2), textcoords="offset points", size=6, color=style.GREY
        )
    _lines(axes, result, ["b_lim", "b_pa"], vertical=True)
    style.from_zero(axes, pairs.recruitment)
    axes.set(xlim=(0, grid[-1]), xlabel=_ssb_label(result), ylabel=series.label(result.fit, "recruitment"))
    style.legend(figure)


def _scan(figure: Figure, result: SimulatedPoints, name: str) -> None:
    """Draw the scan from which the point of this `name` is read."""
    chain, points = result.chain, result.points
    scan, taken, has_risk = chain.scans[name], chain.request.maximise, np.isfinite(points.b_lim)
    panels = style.panels(figure, 2 + has_risk, columns=3, height=2.8, whole=False)
    taken_label = taken.capitalize() if chain.inputs.schedules.landed_fraction is not None else "Catch"
    labels = {taken: f"{taken_label} ({result.fit.stock.units.biomass})", "ssb": _ssb_label(result)}
    for axes, (quantity, label) in zip(panels, labels.items(), strict=False):
        low, high = scan[f"{quantity}_low"], scan[f"{quantity}_high"]
        axes.plot(scan.f, scan[quantity], color=style.BLUE, label="Median")
        # Replicates that grow without bound must not flatten the median.
        top = style.ceiling(high.clip(upper=2.5 * scan[quantity].max()))
        axes.fill_between(
            scan.f, low, high.clip(upper=10 * top), color=style.BLUE, label="90% of years", **style.BAND
        )
        if quantity == "ssb":
            ticks, bottom = axes.yaxis.get_major_formatter(), np.nanmin([points.b_lim, points.b_pa]) / 5
            axes.set(yscale="log", ylim=(min(bottom, top / 20), max(top, 1.2 * points.msy_btrigger)))
            axes.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)),
                major_formatter=ticks,
                minor_formatter=NullFormatter(),
            )
        else:
            axes.set_ylim(0, top)
        style.title(axes, label)
    _lines(panels[1], result, ["b_lim", "msy_btrigger" if name == "f_p05" else "b_pa"])
    if name == "f_msy" and np.isfinite(points.f_msy_lower + points.f_msy_upper):
        span = points.f_msy_lower, points.f_msy_upper
        panels[0].axvspan(*span, color=style.GREEN, alpha=0.13, linewidth=0, label="Range of F at MSY")
    if has_risk:
        panels[2].plot(scan.f, scan.risk, color=style.BLUE)
        panels[2].axhline(_RISKS[name], color=style.GREY, linewidth=0.8)
        style.from_zero(panels[2], scan.risk, [2 * _RISKS[name]])
        style.title(panels[2], "P(SSB at or below Blim)")
    for axes in panels:
        _lines(axes, result, list(dict.fromkeys(["f_msy", name])), vertical=True)
        axes.set(xlim=(0, scan.f.iloc[-1]), xlabel="Target F (per year)")
    style.legend(figure)


def figures(result: SimulatedPoints) -> dict[str, style.Draw]:
    scans: dict[str, style.Draw] = {
        name: partial(_scan, result=result, name=name) for name in result.chain.scans
    }
    return {"stock_recruit": partial(_stock_recruit, result=result), **scans}
