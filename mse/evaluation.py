"""The results of a management strategy evaluation, and the tables that come from them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment import tables
from yearclass.mse.loop import QUANTITIES
from yearclass.om.errors import InputError, suggest
from yearclass.om.formatting import digits
from yearclass.om.open_loop import years_to_reach
from yearclass.om.settings import format_ranges


def _rows(table: xr.Dataset, *order: str) -> pd.DataFrame:
    return table.to_dataframe(list(order)).reset_index()


def above_limit(own: xr.Dataset) -> xr.DataArray:
    """In one operating model, the share of the replicates whose SSB is above their own limit."""
    limit = own.get("replicate_references", own.reference_points).sel(reference="limit", drop=True)
    return (own[own.status_measure.item()] > limit).mean("replicate")


def _quantiles(values: xr.DataArray, level: float, skipna: bool) -> xr.Dataset:
    if not 0 < level < 1:
        raise InputError(f"level: {level!r} is not allowed; give a probability such as 0.9")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        bands = values.astype(float).quantile(
            [0.5, 0.5 - level / 2, 0.5 + level / 2], "replicate", skipna=skipna
        )
    return bands.assign_coords(quantile=["median", "low", "high"]).to_dataset("quantile")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """`data` is an xarray Dataset with every replicate, by `om`, `procedure`, `replicate` and `year`."""

    data: xr.Dataset

    def scores(self) -> xr.Dataset:
        """`value` and `mc_se` by operating model, and the `worst` outside the robustness trials."""
        data = self.data
        scores, counted = data[["value", "mc_se"]], ~data.robustness.to_numpy()
        if not counted.any():
            return scores
        merit = self._merit(scores.value[counted]).fillna(-np.inf)
        worst = scores.isel(om=counted).isel(om=merit.argmin("om")).drop_vars("om").expand_dims(om=["worst"])
        return xr.concat([scores, worst], "om")

    def performance(self) -> pd.DataFrame:
        """Each metric with its Monte Carlo standard error."""
        table = _rows(self.scores(), "om", "procedure", "metric")
        return table.assign(area="")[["om", "procedure", "area", "metric", "value", "mc_se"]]

    def scorecard(self) -> pd.DataFrame:
        """Each score with its rank among procedures (1 is best), its objective, and whether it is met."""
        value = self.scores().value
        table = _rows(
            xr.Dataset({"value": value, "merit": self._merit(value), "objective": self.data.objective}),
            *("om", "procedure", "metric"),
        )
        # Scores that differ only by rounding are a tie.
        merit = table.pop("merit").astype("float32")
        table["rank"] = (
            merit.groupby([table.om, table.metric]).rank(method="min", ascending=False).astype("Int64")
        )
        higher = table.metric.map(self.data.better.to_series()) == "higher"
        met = (table.value >= table.objective).where(higher, table.value <= table.objective)
        table["met"] = met.astype("boolean").mask(table.objective.isna())
        return table[["om", "procedure", "metric", "value", "rank", "objective", "met"]]

    def rebuilding(self) -> pd.DataFrame:
        """Years from the last assessed until P(SSB > limit) reaches the study's probability, or NaN."""
        rows = []
        for om in self.data.om.values:
            own = self.data.sel(om=om)
            chances = above_limit(own).to_numpy()
            for procedure, by_year in zip(self.data.procedure.values, chances, strict=True):
                rows.append(
                    (om, procedure, years_to_reach(by_year, self.data.attrs["rebuilding_probability"]))
                )
        return pd.DataFrame(rows, columns=["om", "procedure", "years"])

    def status(self) -> pd.DataFrame:
        """How many replicates of each scenario ever hit the cap on F, got no TAC, or broke down.

        With an estimator of biomass it also counts the refits: all, those restarted, and those that failed.
        """
        data = self.data
        events = {
            "f_capped": data.shortfall > 0,
            "rule_failed": data.failed,
            "broke_down": ~np.isfinite(data.ssb + data.removals),
        }
        counts = xr.Dataset({name: event.any("year").sum("replicate") for name, event in events.items()})
        counts["mean_shortfall"] = data.shortfall.isel(year=slice(1, None)).mean(["replicate", "year"])
        if "refit" in data:
            outcomes = {
                "refits": data.refit > 0,
                "refits_restarted": data.refit > 1,
                "refits_failed": data.refit > 2,
            }
            counts = counts.assign({name: own.sum(["replicate", "year"]) for name, own in outcomes.items()})
        return _rows(counts, "om", "procedure")

    def trajectories(self, quantity: str = "ssb", level: float = 0.9) -> pd.DataFrame:
        """The median of a quantity by year, and the band that holds `level` of the replicates."""
        if quantity not in QUANTITIES:
            raise InputError(f"quantity: there is no '{quantity}'; {suggest(quantity, QUANTITIES)}")
        return _rows(_quantiles(self.data[quantity], level, skipna=False), "om", "procedure", "year")

    def estimation_error(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate / truth - 1 by year of advice, for the procedures that estimate biomass.

        The quantities are the "forecast" that the rule acts on, the "last_ssb" before it, and "ssb_unfished".
        Failed refits are left out.
        """
        data = self.data
        if "estimate_truth" not in data:
            raise InputError(
                "no procedure estimates biomass; use an assessment, shortcut or perfect estimator"
            )
        ssb = data.ssb.where(data.status_measure == "ssb", data.ssb_january)
        ratios = {
            "forecast": data.estimate / data.estimate_truth,
            "last_ssb": data.last_ssb_estimate / ssb.shift(year=1),
            "ssb_unfished": data.unfished_estimate
            / data.replicate_references.sel(reference="ssb_unfished", drop=True),
        }
        bands = _quantiles(xr.Dataset(ratios).to_dataarray("quantity") - 1, level, skipna=True)
        return _rows(bands, "om", "procedure", "quantity", "year").dropna().reset_index(drop=True)

    def check_survey(self, values: Any, survey: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Set new survey `values`, by year, against the simulated ones, observation error included.

        A value outside the central `level` of them is `exceptional`. `share_below` is its place among them.
        """
        known = (
            []
            if "index" not in self.data
            else [
                str(name)
                for name in self.data.survey.values
                if self.data["index"].sel(survey=name).notnull().any()
            ]
        )
        survey = known[0] if survey is None and len(known) == 1 else survey
        if survey not in known:
            problem = "it is not named" if survey is None else f"'{survey}' was not simulated"
            raise InputError(f"survey: {problem}; {suggest(survey, known)}")
        table = tables.tidy(
            pd.Series(values) if isinstance(values, Mapping) else values, "values", by_age=False
        )
        tables.check(table, "values", tables.NON_NEGATIVE)
        observed, simulated = table["all"].dropna(), self.data["index"].sel(survey=survey, drop=True)
        years = simulated.dropna("year", how="all").year.values
        if observed.empty or not observed.index.isin(years).all():
            wrong = format_ranges(observed.index.difference(years)) or "an empty series"
            raise InputError(f"values: {wrong} has no simulated {survey}; choose from {format_ranges(years)}")
        simulated, value = simulated.sel(year=observed.index), observed.to_xarray()
        result = _quantiles(simulated, level, skipna=True).assign(observed=value)
        result["share_below"] = (simulated < value).where(simulated.notnull()).mean("replicate")
        result["exceptional"] = (value < result.low) | (value > result.high)
        columns = [
            "om",
            "procedure",
            "year",
            "observed",
            "low",
            "median",
            "high",
            "share_below",
            "exceptional",
        ]
        return _rows(result, "om", "procedure", "year")[columns].dropna().reset_index(drop=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """What went wrong in some replicates, and the warnings of the fits."""
        status, total = self.status(), self.data.sizes["replicate"]
        events = {
            "broke_down": "The population was not a finite number, so its metrics are missing,",
            "rule_failed": "A rule gave no finite TAC, so last year's stood,",
            "f_capped": "F reached its cap, so less was caught than wanted,",
        }
        notes = []
        if "refits" in status and status.refits_failed.any():
            failed, refits = status.refits_failed.sum(), status.refits.sum()
            notes.append(f"{failed:,} of {refits:,} refits did not converge, so last year's TAC stood")
        for event, text in events.items():
            if status[event].any():
                most = status.loc[status[event].idxmax()]
                notes.append(
                    f"{text} in {(status[event] > 0).sum()} of {len(status)} scenarios: most in {most.om} "
                    f"with {most.procedure}, {most[event]:,} of {total:,} replicates"
                )
        if "fit_warnings" in self.data:
            for text, names in (
                self.data.fit_warnings.to_series().pipe(lambda own: own.index.groupby(own)).items()
            ):
                notes += [f"The fit behind {', '.join(names)} has a warning: {text}"] * bool(text)
        return tuple(notes)

    def _merit(self, value: xr.DataArray) -> xr.DataArray:
        return value.where(self.data.better == "higher", -value)

    def __repr__(self) -> str:
        data, sizes = self.data, self.data.sizes
        scores = self.scores().value
        shown = scores.om.values[-1 if sizes["om"] > 1 else 0]
        counts = [f"{sizes[axis]:,} {word}{'s' * (sizes[axis] > 1)}" for axis, word in _AXES.items()]
        lines = [
            f"{data.attrs['name']}: {' x '.join(counts)}, {data.year.values[1]}-{data.year.values[-1]}",
            "Worst scores over the operating models:" if shown == "worst" else f"Scores under {shown}:",
            scores.sel(om=shown).to_pandas().T.map(_score).rename_axis(index=None, columns=None).to_string(),
        ]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


_AXES = {"om": "operating model", "procedure": "procedure", "replicate": "replicate"}


def _score(value: float) -> str:
    return f"{value:.2f}" if 0 <= value <= 1 else digits(value)
