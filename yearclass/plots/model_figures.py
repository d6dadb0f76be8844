"""Figures of what an MSE assumes: its operating models and its rules. `data` is an evaluation's dataset."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from yearclass.plots import envelopes, style

MOST_AGES = 7


def histories(figure: Figure, data: xr.Dataset) -> None:
    """Draw the past of each operating model, and the spread of SSB over the first one's replicates."""
    quantities = [
        name
        for name in ("ssb", "fbar", "recruitment", "catch")
        if data.history.sel(series=name).notnull().any()
    ]
    for axes, quantity in zip(style.panels(figure, len(quantities), height=2.2), quantities, strict=True):
        for number, (om, values) in enumerate(data.history.sel(series=quantity).to_pandas().iterrows()):
            # Operating models often share a fit, and the first should then be the one on top.
            axes.plot(values, linewidth=1.2, label=om, zorder=2 + 1 / (1 + number), **style.line(number))
        if quantity == "ssb" and "replicate_past_ssb" in data and data.status_measure.values[0] == "ssb":
            low, high = np.quantile(data.replicate_past_ssb[0], [0.05, 0.95], axis=0)
            if (high > low).any():
                name = f"90% of replicates, {data.om.values[0]}"
                axes.fill_between(data.past_year, low, high, color=style.BLUE, label=name, **style.BAND)
        style.from_zero(axes)
        axes.set(xlabel="Year", ylabel=envelopes.label(data, quantity))
    style.legend(figure)


def against_ssb(figure: Figure, data: xr.Dataset, quantity: str) -> None:
    """Draw past "recruitment" or "production" against SSB, with a panel for each operating model."""
    all_axes = style.panels(figure, data.sizes["om"], 4, 1.9, whole=False)
    for axes, om in zip(all_axes, data.om.values, strict=True):
        om_data = data.sel(om=om)
        past, points = om_data.history.to_pandas(), om_data.reference_points.to_series()
        if quantity == "recruitment":
            ssb, values = past.ssb, past.recruitment.shift(-om_data.recruit_age.item())
            x, y, name = points["ssb_unfished"], points["recruitment_unfished"], "B0 and R0"
        else:
            ssb = past.ssb_january
            values = ssb.shift(-1) - ssb + past.catch
            x, y, name = points["ssb_msy"], points["msy"], "BMSY and MSY"
            axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.plot(ssb, values, ".-", color=style.BLUE, linewidth=0.3, label="A past year")
        if np.isfinite(x + y):
            axes.plot(x, y, "D", color=style.RED, label=name)
        axes.update_datalim([(0, 0)])
        axes.margins(x=0.05)
        axes.locator_params(axis="x", nbins=3)
        axes.set(xlabel=f"SSB ({data.attrs['unit_biomass']})")
        style.title(axes, om)
    production = f"Surplus production ({data.attrs['unit_biomass']})"
    figure.supylabel(production if quantity == "production" else envelopes.label(data, quantity))
    style.legend(figure)


def distinct_weights(data: xr.Dataset) -> list[str]:
    """Name one operating model for each set of weights at age that changes over the years."""
    if "weight_at_age" not in data:
        return []
    tables = {om: data.weight_at_age.sel(om=om).to_pandas().dropna(how="all") for om in data.om.values[::-1]}
    varied = {
        table.to_numpy().tobytes(): om for om, table in tables.items() if len(table.drop_duplicates()) > 1
    }
    return [om for om in data.om.values if om in varied.values()]


def weights(figure: Figure, data: xr.Dataset) -> None:
    """Draw the weight at some ages, in the past and as projected before any noise."""
    models = distinct_weights(data)
    for axes, om in zip(style.panels(figure, len(models), 3, 2.4), models, strict=True):
        table = data.weight_at_age.sel(om=om).to_pandas().dropna(axis=1, how="all")
        for number, age in enumerate(table.columns[:: -(-table.shape[1] // MOST_AGES)]):
            axes.plot(table[age], linewidth=1.1, label=f"Age {age}", **style.line(number))
        axes.axvspan(data.year[0] + 0.5, data.year[-1], color=style.GREY, label="Projected", **style.BAND)
        style.title(axes, om)
    name = f"Weight at spawning ({data.weight_at_age.attrs['unit']})"
    style.same_scales(figure, name, style.ceiling(data.weight_at_age))


def closed_procedure(data: xr.Dataset) -> str | None:
    """Name a procedure under which nothing is ever caught, if there is one."""
    closed = (data.removals.isel(year=slice(1, None)) == 0).all(["om", "replicate", "year"]).to_numpy()
    return next(iter(data.procedure.values[closed]), None)


def unfished(figure: Figure, data: xr.Dataset) -> None:
    """Draw SSB without fishing against static and any dynamic B0 and BMSY, in each operating model."""
    closed, all_axes = closed_procedure(data), style.panels(figure, data.sizes["om"], 4, 1.9)
    lines = {
        "ssb_unfished": ("Static B0", "Dynamic B0", style.INK),
        "ssb_msy": ("Static BMSY", "Dynamic BMSY", style.ORANGE),
    }
    for axes, om in zip(all_axes, data.om.values, strict=True):
        om_data = data.sel(om=om)
        if closed:
            runs = envelopes.future(om_data, "ssb").sel(procedure=closed)
            low, median, high = np.quantile(runs, [0.05, 0.5, 0.95], axis=0)
            axes.plot(data.year, median, color=style.BLUE, linewidth=2, label="Median SSB without fishing")
            axes.fill_between(data.year, low, high, color=style.BLUE, label="90% of replicates", **style.BAND)
        for point, (static, dynamic, colour) in lines.items():
            if np.isfinite(level := om_data.reference_points.sel(reference=point).item()):
                axes.plot(data.year, np.full(len(data.year), level), ":", color=colour, lw=1.2, label=static)
            if f"{point}_dynamic" in data:
                values = om_data[f"{point}_dynamic"].median("replicate", skipna=False)
                axes.plot(data.year, values, "--", color=colour, linewidth=1.2, label=dynamic)
        style.title(axes, om)
    top = style.ceiling([axes.dataLim.y1 for axes in all_axes])
    style.same_scales(figure, f"SSB ({data.attrs['unit_biomass']})", top)


def one_replicate(figure: Figure, data: xr.Dataset, om: str) -> None:
    """Draw the first replicate's truth, and what a procedure that estimates biomass made of it each year."""
    estimating = data.sel(procedure=data.last_ssb_estimate.notnull().any(["om", "replicate", "year"]))
    om_data = estimating.sel(om=om, procedure=[procedure := envelopes.main_procedure(estimating)])
    run, years = om_data.isel(procedure=0, replicate=0), data.year.to_numpy()
    ssb, mortality, rate = style.panels(figure, 3, 3, 2.6)
    for axes, quantity in ((ssb, "ssb"), (mortality, "m"), (rate, "harvest_rate")):
        axes.plot(years, envelopes.future(om_data, quantity)[0, 0], color=style.INK, label="True value")
        axes.set(xlabel="Year")
        style.title(axes, envelopes.label(data, envelopes.measured(om_data, quantity)[0]))
    ssb.plot(years - 1, run.last_ssb_estimate, "o", color=style.BLUE, label="Estimated a year later")
    ssb.plot(years, run.estimate, "x", color=style.RED, label="Forecast before fishing")
    for axes in (ssb, mortality, rate):
        style.from_zero(axes, [1.05 * axes.dataLim.y1])
    figure.suptitle(f"Replicate 1 of {procedure} under {om}")
    style.legend(figure)


def harvest_rates(figure: Figure, data: xr.Dataset, om: str) -> None:
    """Draw the TAC over the estimate against the estimate over B0, for the rules that act on a biomass."""
    (axes,) = style.panels(figure, 1, height=2.8, whole=False)
    points = data.reference_points.sel(om=om).to_series()
    for number in np.flatnonzero(on_biomass(data)).tolist():
        rule = data.isel(procedure=number, point=slice(1, None))
        x, y = rule.rule_estimate / points["ssb_unfished"], rule.rule_tac / rule.rule_estimate
        axes.plot(x, y, label=rule.procedure.item(), **style.line(number))
    style.references(axes, points / points["ssb_unfished"], ["limit", "upper", "ssb_msy"], vertical=True)
    style.from_zero(axes, 1.3 * data.rule_rate[on_biomass(data)])
    axes.set(xlim=(0, None), xlabel="Estimate / B0", ylabel="Harvest rate (TAC / estimate)")
    style.legend(figure)


def on_biomass(data: xr.Dataset) -> np.ndarray:
    """Flag the procedures whose rule takes a share of an estimate of SSB."""
    if not {"rule_tac", "rule_rate", "last_ssb_estimate"} <= set(data):
        return np.zeros(data.sizes["procedure"], bool)
    return (
        data.rule_rate.notnull() & data.last_ssb_estimate.notnull().any(["om", "replicate", "year"])
    ).values


def control_points(figure: Figure, data: xr.Dataset) -> None:
    """Draw the past of each index that a rule reads, with the rule's control points."""
    rules: dict[tuple[str, bytes], list[str]] = {}
    for name, survey, points in zip(
        *(data[key].values for key in ("procedure", "rule_survey", "rule_points")), strict=True
    ):
        if survey:
            rules.setdefault((survey, points.tobytes()), []).append(name)
    for axes, ((survey, _), names) in zip(
        style.panels(figure, len(rules), 3, 2.3), rules.items(), strict=True
    ):
        rule = data.sel(procedure=names[0])
        axes.plot(data.past_year, rule.rule_index, "o-", color=style.INK, lw=0.8, ms=3, label="Index")
        lower, upper = rule.rule_points.values
        axes.axhline(lower, color=style.RED, linestyle="--", linewidth=1.1, label="Lower control point")
        axes.axhline(upper, color=style.GREEN, linestyle="-.", linewidth=1.1, label="Upper control point")
        style.from_zero(axes, rule.rule_index, rule.rule_points)
        axes.set(xlabel="Year", ylabel=survey)
        style.title(axes, ", ".join(names))
    style.legend(figure)
