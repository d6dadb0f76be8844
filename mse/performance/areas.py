"""Adding up areas that were simulated apart. Replicates are paired by their numbers."""

from collections.abc import Hashable, Mapping
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from yearclass.mse.performance import scoring
from yearclass.mse.performance.levels import DYNAMIC
from yearclass.mse.performance.metrics import Metric, usual_metrics
from yearclass.mse.performance.rebuilding import TERMS
from yearclass.runtime.devices import ROUNDING
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import Settings

_ADDED = ("ssb", "ssb_january", "recruitment", "tac", "catch", "removals", "shortfall", "exposed")
_IN_WORDS = ("estimator", "rule", "fit_warnings", "reference_source")
_OF_THE_FIRST = ("om_label", "procedure_label", "current", "benchmark")
_SHARED = {
    "om": "operating models",
    "procedure": "procedures",
    "replicate": "number of replicates",
    "year": "years",
    "status_measure": "measure of SSB",
    "weight": "weights",
    "robustness": "robustness trials",
}


class Sum(Settings):
    """The options of `sum_areas`."""

    metrics: Annotated[dict[str, Metric], Field(min_length=1, default_factory=usual_metrics)]
    area: str = "total"
    name: str = "Management strategy evaluation"


class _Sum(NamedTuple):
    """An operating model over all areas, as a metric sees it."""

    references: Mapping[str, float]
    status_measure: str
    history: pd.DataFrame
    last_year: int
    fleets: list[str]


def _check(parts: Mapping[str, xr.Dataset]) -> None:
    (first, base), *others = parts.items()
    if bare := [name for name, area in parts.items() if "ssb" not in area]:
        raise InputError(f'areas: {bare[0]} kept only its metrics, which don\'t add up; use keep = "all"')
    for name, area in others:
        unlike = [words for key, words in _SHARED.items() if not area[key].equals(base[key])]
        unlike += ["units"] * any(
            area.attrs[key] != base.attrs[key] for key in ("unit_biomass", "unit_numbers")
        )
        if unlike:
            raise InputError(f"areas: {name} and {first} differ in their {unlike[0]}; give them the same")
    keys = [(area.attrs["seed"], area.attrs["area"]) for area in parts.values()]
    if len(set(keys)) < len(keys):
        raise InputError("areas: two of them had the same random draws; run each with an area of its own")


def _summed(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    areas = list(parts.values())

    def total(name: str) -> xr.DataArray:
        first, *others = xr.align(*(area[name] for area in areas), join="inner")
        return sum(others, first.copy())

    def words(name: str) -> tuple[tuple[Hashable, ...], list[str]]:
        texts = np.stack([area[name].to_numpy() for area in areas], axis=1)
        joined = [
            "; ".join(f"{label}: {text}" for label, text in zip(parts, row, strict=True) if text)
            for row in texts
        ]
        return areas[0][name].dims, joined

    names = [
        *_ADDED,
        "reference_points",
        "replicate_references",
        "replicate_past_ssb",
        "history",
        "last_ssb",
        "discarded",
    ]
    names += [name for name in (*DYNAMIC, "stale_years") if all(name in area for area in areas)]
    data = xr.Dataset({name: total(name) for name in names}, attrs=areas[0].attrs)
    data.attrs = {name: value for name, value in data.attrs.items() if name not in ("label", *TERMS)}
    data.update({name: areas[0][name] for name in _OF_THE_FIRST if name in areas[0]})
    if any("discards" in area for area in areas):  # An area whose catch is not split lands all of it.
        data["discards"] = (
            data.removals.dims,
            sum(area.get("discards", 0 * area.removals).values for area in areas),
        )
        data["landings"] = data.removals - data.discards
    amounts = data.reference.str.contains(
        "^(?:ssb_|b_|msy|limit|upper|recruitment)"
    ) & ~data.reference.str.contains("_over_")
    for name in ("reference_points", "replicate_references"):
        data[name] = data[name].where(amounts)
        at_msy, unfished = (
            data[name].sel(reference=point, drop=True) for point in ("ssb_msy", "ssb_unfished")
        )
        data[name].loc[{"reference": "ssb_msy_share"}] = at_msy / unfished
    topics = [
        area.description.assign_coords(topic=[f"{topic}, {label}" for topic in area.topic.values])
        for label, area in parts.items()
    ]
    return data.assign(
        history=data.history.where(data.series.isin(_ADDED)),
        fbar=np.nan * data.ssb,
        failed=total("failed") > 0,
        converged=sum(~area.converged for area in areas) == 0,
        description=xr.concat(topics, "topic"),
        status_measure=areas[0].status_measure,
        robustness=areas[0].robustness,
    ).assign({name: words(name) for name in _IN_WORDS if all(name in area for area in areas)})


def _rates(areas: list[xr.Dataset], data: xr.Dataset) -> xr.Dataset:
    """Add up what the rules' harvest rates apply to, and average those rates with the areas' B0 as weights.

    The rate is missing for a procedure that lacks one in some area, or applies it to an index.
    """
    nothing, bases, rates = np.nan * data.ssb, [], []
    for area in areas:
        bases.append(area.get("rate_base", nothing).fillna(area.get("estimate_truth", nothing)))
        unfished = area.reference_points.sel(reference="ssb_unfished", drop=True)
        rates.append(
            unfished * area.get("rule_rate", np.nan) * xr.where(area.get("rate_of_biomass", False), 1, np.nan)
        )
    unfished = data.reference_points.sel(reference="ssb_unfished", drop=True)
    return xr.Dataset({"rate_base": sum(bases), "rule_rate": sum(rates) / unfished})


def _fleets(areas: list[xr.Dataset]) -> xr.Dataset:
    """Add up the catch and the selected biomass of the fleets that every area kept under the same name."""
    if not all("fleet_exposed" in area for area in areas):
        return xr.Dataset(coords={"fleet": []})
    first, *others = xr.align(*(area[["fleet_catch", "fleet_exposed"]] for area in areas), join="inner")
    summed = sum(others, first)
    return summed.assign(fleet_fbar=np.nan * summed.fleet_catch)


def _check_metric(metric: Metric, om: _Sum, sums: xr.Dataset, years: int) -> None:
    if metric.after or metric.level_name == "rebuilding_target":
        raise InputError("each area has its own rebuilding target and times; score them in each area")
    if metric.fleet is not None and not om.fleets:
        raise InputError("fleet: not every area kept its fleets; give each a metric that names this fleet")
    metric.check(om, years)
    if metric.quantity_in(om) == "fbar":
        raise InputError("rates of fishing don't add up over areas; score them in each area")
    if metric.is_dynamic and "ssb_msy_dynamic" not in sums:
        raise InputError("not every area has dynamic references; give each a metric that uses one")


def combined(parts: Mapping[str, xr.Dataset], metrics: Mapping[str, Metric], **attributes: str) -> xr.Dataset:
    """Add up the areas, and score the sums. F and its reference points don't add up, and are missing."""
    _check(parts)
    data, oms, tallies = _summed(parts), [], []
    rates, fleets = _rates(list(parts.values()), data), _fleets(list(parts.values()))
    years, rounding = (
        data.sizes["year"] - 1,
        max(ROUNDING[area.attrs["precision"]] for area in parts.values()),
    )
    for sums in (data.sel(om=name) for name in data.om.values):
        references, history = sums.reference_points.to_series().to_dict(), sums.history.to_pandas()
        oms.append(
            om := _Sum(
                references, sums.status_measure.item(), history, int(data.year[0]), list(fleets.fleet.values)
            )
        )
        known = {
            f"reference {name}": sums.replicate_references.sel(reference=name).to_numpy()
            for name in references
        }
        known |= {f"reference {name}": sums[name].to_numpy() for name in DYNAMIC if name in sums}
        known |= {"past_ssb": sums.replicate_past_ssb.to_numpy(), "rounding": np.array(rounding)}
        for name, metric in metrics.items():
            with within(f"metrics.{name}"):
                _check_metric(metric, om, sums, years)
        added = sums[[name for name in (*_ADDED, "landings", "discards", "fbar") if name in sums]]
        added = added.assign(rates.sel(om=sums.om).rename(rule_rate="reference rule_rate"))
        added = added.assign(fleets.sel(om=sums.om)) if om.fleets else added
        runs = [
            {str(name): added[name][at].to_numpy() for name in added} for at in range(data.sizes["procedure"])
        ]
        tallies.append([[metric.tally(run | known, om) for metric in metrics.values()] for run in runs])
    shares = next(iter(parts.values())).weight.to_numpy()
    stocks = ", ".join(dict.fromkeys(area.attrs["stock"] for area in parts.values()))
    return data.assign(scoring.scores(metrics, oms, shares, tallies, years)).assign_attrs(
        stock=stocks, **attributes
    )
