"""Adding up areas that were simulated apart. Replicates are paired by their numbers."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from yearclass.mse.performance import scoring
from yearclass.mse.performance.levels import DYNAMIC
from yearclass.mse.performance.metrics import Metric, usual_metrics
from yearclass.runtime.devices import ROUNDING
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import Settings

_ADDED = ("ssb", "ssb_january", "recruitment", "tac", "catch", "removals", "shortfall", "exposed")
_IN_WORDS = ("estimator", "rule", "fit_warnings", "reference_source")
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


def _check(parts: Mapping[str, xr.Dataset]) -> None:
    (first, base), *others = parts.items()
    if bare := [name for name, own in parts.items() if "ssb" not in own]:
        raise InputError(f'areas: {bare[0]} kept only its metrics, which don\'t add up; use keep = "all"')
    for name, own in others:
        unlike = [words for key, words in _SHARED.items() if not own[key].equals(base[key])]
        unlike += ["units"] * any(
            own.attrs[key] != base.attrs[key] for key in ("unit_biomass", "unit_numbers")
        )
        if unlike:
            raise InputError(f"areas: {name} and {first} differ in their {unlike[0]}; give them the same")
    keys = [(own.attrs["seed"], own.attrs["area"]) for own in parts.values()]
    if len(set(keys)) < len(keys):
        raise InputError("areas: two of them had the same random draws; run each with an area of its own")


def _summed(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    each = list(parts.values())

    def total(name: str) -> Any:
        return sum(xr.align(*(own[name] for own in each), join="inner"))

    def words(name: str) -> Any:
        texts = np.stack([own[name].to_numpy() for own in each], axis=1)
        joined = ["; ".join(f"{area}: {x}" for area, x in zip(parts, row, strict=True) if x) for row in texts]
        return each[0][name].dims, joined

    names = [
        *_ADDED,
        "reference_points",
        "replicate_references",
        "replicate_past_ssb",
        "history",
        "last_ssb",
        "discarded",
    ]
    names += [name for name in (*DYNAMIC, "stale_years") if all(name in own for own in each)]
    data = xr.Dataset({name: total(name) for name in names}, attrs=each[0].attrs)
    amounts = data.reference.str.contains(
        "^(?:ssb_|msy|limit|upper|recruitment)"
    ) & ~data.reference.str.contains("_over_")
    for name in ("reference_points", "replicate_references"):
        data[name] = data[name].where(amounts)
        at_msy, unfished = (data[name].sel(reference=x, drop=True) for x in ("ssb_msy", "ssb_unfished"))
        data[name].loc[{"reference": "ssb_msy_share"}] = at_msy / unfished
    topics = [
        own.description.assign_coords(topic=[f"{x}, {area}" for x in own.topic.values])
        for area, own in parts.items()
    ]
    return data.assign(
        history=data.history.where(data.series.isin(_ADDED)),
        fbar=np.nan * data.ssb,
        failed=total("failed") > 0,
        converged=sum(~own.converged for own in each) == 0,
        description=xr.concat(topics, "topic"),
        status_measure=each[0].status_measure,
        robustness=each[0].robustness,
    ).assign({name: words(name) for name in _IN_WORDS if all(name in own for own in each)})


def combined(parts: Mapping[str, xr.Dataset], metrics: Mapping[str, Metric], **attributes: Any) -> xr.Dataset:
    """The sums, scored. F and its reference points don't add up, and are missing."""
    _check(parts)
    data, oms, tallies = _summed(parts), [], []
    years, rounding = data.sizes["year"] - 1, max(ROUNDING[own.attrs["precision"]] for own in parts.values())
    for own in (data.sel(om=name) for name in data.om.values):
        references, history = own.reference_points.to_series().to_dict(), own.history.to_pandas()
        oms.append(om := _Sum(references, own.status_measure.item(), history, int(data.year[0])))
        known = {
            f"reference {name}": own.replicate_references.sel(reference=name).to_numpy()
            for name in references
        }
        known |= {f"reference {name}": own[name].to_numpy() for name in DYNAMIC if name in own}
        known |= {"past_ssb": own.replicate_past_ssb.to_numpy(), "rounding": rounding}
        for name, metric in metrics.items():
            with within(f"metrics.{name}"):
                metric.check(om, years)
                if metric.quantity_in(om) == "fbar" or metric.level_name == "rule_rate":
                    raise InputError("rates of fishing don't add up over areas; score them in each area")
                if metric.is_dynamic and "ssb_msy_dynamic" not in own:
                    raise InputError(
                        "not every area has dynamic references; give each a metric that uses one"
                    )
        runs = [{name: own[name][at].to_numpy() for name in _ADDED} for at in range(data.sizes["procedure"])]
        tallies.append([[metric.tally(run | known, om) for metric in metrics.values()] for run in runs])
    shares = next(iter(parts.values())).weight.to_numpy()
    stocks = ", ".join(dict.fromkeys(own.attrs["stock"] for own in parts.values()))
    return data.assign(scoring.scores(metrics, oms, shares, tallies, years)).assign_attrs(
        stock=stocks, **attributes
    )
