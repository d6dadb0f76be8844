"""Figures of what a stock can yield: selectivity, stock and recruitment, and equilibrium curves."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from yearclass.assessment.fit import Fit
from yearclass.om.population.recruitment import CURVES
from yearclass.om.references.reference_points import Basis, Conditions, equilibrium
from yearclass.plots import series, style
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program


def _equilibria(
    basis: Basis, conditions: Conditions, fbar: Float[Array, "level"]
) -> dict[str, Float[Array, "level"]]:
    return jax.vmap(partial(equilibrium, basis, conditions))(fbar)


_compiled_equilibria = program(_equilibria, "basis")


def selectivity(figure: Figure, fit: Fit) -> None:
    """Draw each fleet's F at age as a share of the year's highest, and F itself by year and age.

    A year in which the fishery was closed has no selectivity.
    """
    by_age, surface = style.panels(figure, 2)
    f = fit.at_age().pivot(index="year", columns="age", values="f")
    shares = f.div(f.max(axis=1), axis=0).dropna()
    if len(fit.stock.fleets) > 1:
        for number, (name, fleet_f) in enumerate(
            zip(fit.stock.fleets, fit.described.potential[-1], strict=True)
        ):
            by_age.plot(
                f.columns,
                fleet_f / fleet_f.max(),
                label=name,
                markevery=len(fleet_f) // 20 + 1,
                **style.point(number),
            )
        by_age.legend(loc="lower right")
    elif len(shares):
        if varies := (shares.max() - shares.min()).max() > 1e-6:
            earlier = by_age.plot(f.columns, shares.to_numpy().T, color=style.GREY, linewidth=0.5, alpha=0.5)
            earlier[0].set_label("Earlier years")
        name = f"In {shares.index[-1]}" if varies else "The same in all years"
        by_age.plot(shares.iloc[-1], "o-", color=style.BLUE, label=name)
        by_age.legend(loc="lower right")
    by_age.set(xlabel="Age", ylabel="Selectivity (F over the highest F)", ylim=(0, 1.05))
    cells = surface.pcolormesh(f.index, f.columns, f.to_numpy().T, vmin=0, rasterized=True)
    figure.colorbar(cells, label="F (per year)")
    surface.locator_params(axis="y", integer=True)
    surface.set(xlabel="Year", ylabel="Age")


def stock_recruit(figure: Figure, fit: Fit) -> None:
    (axes,) = style.panels(figure, 1, height=3.6, whole=False)
    table, curve = fit.timeseries(), CURVES[fit.basis.recruitment]
    lag = int(fit.stock.ages[0])
    recruits = series.whole_stock(table, "recruitment").iloc[lag:]
    ssb = series.whole_stock(table, "ssb").estimate.iloc[: len(recruits)]
    if fit.converged:
        axes.vlines(ssb, recruits.low, recruits.high, style.GREY, lw=0.6, label="95% interval")
    dots = axes.scatter(ssb, recruits.estimate, 24, ssb.index, zorder=3)
    ticks = ssb.index[:: -max(len(ssb) // 5, 1)]
    figure.colorbar(dots, label="Year class", format="%d", ticks=ticks, aspect=30)
    if curve.parameters:
        grid = np.linspace(1e-6, 1.05, 200) * ssb.max()
        shape = fit.described.parameters.curve
        logs = curve.log_mean(shape, np.log(grid), shape[0])  # Only AR(1) reads the last: it is its mean.
        name = fit.basis.recruitment.replace("_h", "-H").replace("_", " ").replace("ar1", "AR(1)")
        name = name[0].upper() + name[1:]
        middle: str = getattr(fit.model, "recruitment_centre", "mean")
        if blocks := getattr(fit.model, "recruitment_blocks", None):
            middle += f" from {blocks[-1]}"
        axes.plot(grid, np.exp(logs) * np.ones_like(grid), color=style.RED, label=f"{name}: {middle}")
    style.from_zero(axes, series.reach(recruits))
    axes.set(xlim=(0, None), xlabel=series.label(fit, "ssb"), ylabel=series.label(fit, "recruitment"))
    style.legend(figure)


def yields(figure: Figure, fit: Fit) -> None:
    """Draw equilibrium yield and SSB per recruit and, if recruitment has an equilibrium, for the stock."""
    points, units, marked = fit.reference_points(), fit.stock.units, ["f_spr", "f_0.1", "f_msy"]
    f = np.linspace(0, 2.5 * np.nanmax([0.1, *points[marked]]), 201)
    equilibria = jax.tree.map(np.asarray, _compiled_equilibria(fit.basis, fit.conditions, f))
    recruits = np.maximum(equilibria["recruitment"], 0)
    curves = {
        f"Yield per recruit ({units.weight})": equilibria["yield"],
        "SSB per recruit (share of unfished)": equilibria["ssb"] / equilibria["ssb"][0],
    }
    if (recruits > 0).any():
        curves[f"Equilibrium yield ({units.biomass})"] = equilibria["yield"] * recruits
        curves[f"Equilibrium SSB ({units.biomass})"] = equilibria["ssb"] * recruits
    for axes, (name, values) in zip(
        style.panels(figure, len(curves), whole=False), curves.items(), strict=True
    ):
        axes.plot(f, values, color=style.BLUE)
        style.references(axes, points, marked, vertical=True)
        style.from_zero(axes, values)
        style.title(axes, name)
        axes.set(xlim=(0, f[-1]), xlabel=series.label(fit, "fbar"))
    style.legend(figure)
