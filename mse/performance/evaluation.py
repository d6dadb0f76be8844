"""The results of a management strategy evaluation, and the tables that come from them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment.stock import tables
from yearclass.mse.loop import QUANTITIES
from yearclass.mse.performance import caveats, failures, status_counts
from yearclass.om.open_loop import years_to_reach
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.formatting import digits
from yearclass.runtime.results import Location, Result
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


TIE = 1e-12
"""A score this close to its objective meets it."""


def _rows(table: xr.Dataset, *order: str) -> pd.DataFrame:
    return table.to_dataframe(list(order)).reset_index()


def above_limit(own: xr.Dataset) -> xr.DataArray:
    """In one operating model, the share of the replicates whose SSB is above their own limit."""
    if "above_limit" in own:
        return own.above_limit / own.sizes["replicate"]
    limit = own.get("replicate_references", own.reference_points).sel(reference="limit").to_numpy()
    above = status_counts.above(own[own.status_measure.item()].to_numpy(), limit)
    return xr.DataArray(above / own.sizes["replicate"], {"procedure": own.procedure, "year": own.year})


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
class Evaluation(Result):
    """The results of an MSE. `data` is an xarray Dataset with every replicate.

    Its axes are `om`, `procedure`, `replicate` and `year`.
    """

    presenter_name: ClassVar[str] = "evaluation"

    data: xr.Dataset
    areas: Mapping[str, "Evaluation"] = field(default_factory=dict)
    """If `data` is a sum over areas, the evaluation of each."""

    def scores(self) -> xr.Dataset:
        """`value`, `mc_se` and `objective` by operating model, and the reference set's `weighted` and
        `worst`.

        The worst is that furthest from meeting its objective.
        """
        data = self.data
        scores, counted = data[["value", "mc_se", "objective"]], ~data.robustness.to_numpy()
        if not counted.any():
            return scores
        merit = self._merit((scores.value - scores.objective.fillna(0))[counted]).fillna(-np.inf)
        worst = scores.isel(om=counted).isel(om=merit.argmin("om")).drop_vars("om")
        objective = (scores.objective * data.weight)[counted].sum("om", skipna=False).round(12)
        weighted = xr.Dataset(
            {"value": data.weighted_value, "mc_se": data.weighted_mc_se, "objective": objective}
        )
        return xr.concat(
            [scores, weighted.expand_dims(om=["weighted"]), worst.expand_dims(om=["worst"])], "om"
        )

    def _flagged(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column `converged`, if the fit behind some operating model did not."""
        converged = self.data.converged.to_series()
        if converged.all():
            return table
        together = bool(converged[~self.data.robustness.to_numpy()].all())
        return table.assign(converged=[converged.get(om, together) for om in table.om])

    def performance(self) -> pd.DataFrame:
        """Each metric with its Monte Carlo standard error, in each area and then in their sum."""
        table = _rows(self.scores(), "om", "procedure", "metric").assign(area=self.data.attrs["area"])
        table = self._flagged(table[["om", "procedure", "area", "metric", "value", "mc_se"]])
        table = pd.concat([*(own.performance() for own in self.areas.values()), table], ignore_index=True)
        return table.assign(converged=table.converged.ne(False)) if "converged" in table else table

    def scorecard(self) -> pd.DataFrame:
        """Each score with its rank among procedures (1 is best), its objective, and whether it is met."""
        scores = self.scores()
        table = _rows(scores.assign(merit=self._merit(scores.value)), "om", "procedure", "metric")
        # Scores that differ only by rounding are a tie.
        merit = table.pop("merit").astype("float32")
        table["rank"] = (
            merit.groupby([table.om, table.metric]).rank(method="min", ascending=False).astype("Int64")
        )
        sign = np.where(table.metric.map(self.data.better.to_series()) == "higher", 1, -1)
        table["met"] = (
            (sign * (table.value - table.objective) >= -TIE).astype("boolean").mask(table.objective.isna())
        )
        return self._flagged(table[["om", "procedure", "metric", "value", "rank", "objective", "met"]])

    def thresholds(self) -> pd.DataFrame:
        """Pass or fail, for the metrics that must hold in each year.

        `worst` passes if the whole reference set does.
        """
        data = self.data
        if "by_year" not in data:
            raise InputError("no metric must hold in every year; add each_year = true to a probability")
        chances = data.by_year.dropna("metric", how="all")
        merit = self._merit(chances - data.objective.fillna(0))
        failing = (merit < -TIE) & data.objective.notnull()
        years = xr.Dataset(
            {
                "worst_year": merit.idxmin("year"),
                "first_failure": failing.idxmax("year").where(failing.any("year")),
            }
        ).assign(years_failed=failing.sum("year"))
        card = (
            self.scorecard()
            .query("om != 'weighted'")
            .rename(columns={"value": "probability", "met": "passed"})
        )
        table = card[card.metric.isin(chances.metric.values)].merge(
            _rows(years, "om", "procedure", "metric"), "left"
        )
        columns = ["om", "procedure", "metric", "probability", "objective", "passed", *years]
        return self._flagged(table[columns].astype(dict.fromkeys(years, "Int64")))

    def rebuilding(self) -> pd.DataFrame:
        """Years from the last assessed until P(SSB > limit) reaches the study's probability, or NaN.

        `triggered` is the first year in which P(SSB <= limit) is above the study's trigger.
        """
        rows, options = [], self.data.attrs
        for om in self.data.om.values:
            own = self.data.sel(om=om)
            has_limit = np.isfinite(own.reference_points.sel(reference="limit").item())
            for procedure, chances in zip(own.procedure.values, above_limit(own).to_numpy(), strict=True):
                low = own.year.values[has_limit & (1 - chances > options["rebuilding_trigger"] + TIE)]
                years = years_to_reach(chances, options["rebuilding_probability"])
                rows.append((om, procedure, years, low[0] if len(low) else None))
        table = pd.DataFrame(rows, columns=["om", "procedure", "years", "triggered"])
        return self._flagged(table.astype({"triggered": "Int64"}))

    def stock_status(self) -> pd.DataFrame:
        """Whether the last assessed year `triggered` a rebuilding plan, by operating model and `weighted`.

        The `target` of such a plan is the median SSB at which P(SSB > limit) would be the study's probability
        of rebuilding, if SSB over the limit were as uncertain then as now.
        """
        data, options = self.data, self.data.attrs
        limit, upper = (
            (data.last_ssb / data.replicate_references.sel(reference=x)).to_numpy()
            for x in ("limit", "upper")
        )
        rows, limits = [], data.reference_points.sel(reference="limit").to_numpy()
        mixes = dict(zip(data.om.values, np.eye(len(limit)), strict=True))
        for om, weights in (
            mixes | ({"weighted": data.weight.to_numpy()} if data.weight.any() else {})
        ).items():
            used = weights > 0
            each = np.broadcast_to(weights[used, None] / limit.shape[1], limit[used].shape)
            levels = [0.5, 1 - options["rebuilding_probability"]]
            middle, low = np.quantile(limit[used], levels, weights=each, method="inverted_cdf")
            below = [(each * ((x[used] <= 1) + 0 * x[used])).sum() for x in (limit, upper)]
            triggered = below[0] > options["rebuilding_trigger"] + TIE if np.isfinite(below[0]) else None
            rows.append(
                (om, middle, *below, triggered, middle / low * weights[used] @ limits[used], middle / low)
            )
        columns = [
            "om",
            "ssb_over_limit",
            "p_below_limit",
            "p_below_upper",
            "triggered",
            "target",
            "target_over_limit",
        ]
        return self._flagged(pd.DataFrame(rows, columns=columns).astype({"triggered": "boolean"}))

    def status(self) -> pd.DataFrame:
        """How many replicates of each scenario ever hit the cap on F, got no TAC, or broke down.

        `stale_years` counts the decisions that rested on a survey which had stopped.
        With an estimator of biomass it also counts the refits: all, those restarted, and those that failed.
        """
        return self._status.copy()

    @cached_property
    def _status(self) -> pd.DataFrame:
        data, axes = self.data, ("om", "procedure")
        sums: Any = status_counts.counted(data) if "ssb" in data else data
        shortfall = sums["total_shortfall"] / data.sizes["replicate"] / (data.sizes["year"] - 1)
        columns = {name: sums[name] for name in status_counts.EVENTS} | {"mean_shortfall": shortfall}
        columns |= {name: sums[name] for name in status_counts.REFITS if name in sums}
        columns |= {"stale_years": data.stale_years} if "stale_years" in data else {}
        table = xr.Dataset({k: (axes, np.asarray(x)) for k, x in columns.items()}, {x: data[x] for x in axes})
        return self._flagged(_rows(table, *axes))

    def failure(self, procedure: str | None = None, om: str | None = None) -> failures.Failure:
        """The first replicate and year in which a rule gave no TAC, with its `estimate` and `observed`.

        By default it is that of the first scenario with a failure.
        """
        if "first_failure" not in self.data:
            raise InputError("these results keep no record of failures; ask one area, or run the study again")
        texts = self.data.first_failure
        for axis, name in (("om", om), ("procedure", procedure)):
            if name is not None and name not in texts[axis]:
                raise InputError(
                    f"{axis}: there is no '{name}'; {suggest(name, texts[axis].values.tolist())}"
                )
            texts = texts if name is None else texts.sel({axis: [name]})
        for scenario, text in texts.to_series().items():
            if text:
                return failures.from_text(scenario[0], scenario[1], text)
        raise InputError("no rule failed in these scenarios; status() counts the failures of each")

    def _require_trajectories(self) -> None:
        if "ssb" not in self.data:
            raise InputError('this run kept only its metrics; run it again with keep = "all"')

    def trajectories(self, quantity: str = "ssb", level: float = 0.9) -> pd.DataFrame:
        """The median of a quantity by year, and the band that holds `level` of the replicates."""
        self._require_trajectories()
        if quantity not in (known := [name for name in QUANTITIES if name in self.data]):
            raise InputError(f"quantity: there is no '{quantity}'; {suggest(quantity, known)}")
        return self._flagged(_rows(_quantiles(self.data[quantity], level, False), "om", "procedure", "year"))

    def estimation_error(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate / truth - 1 by year of advice, for the procedures that estimate biomass.

        The quantities are the "forecast" that the rule acts on, the "last_ssb" before it, and "ssb_unfished".
        Failed refits are left out.
        """
        self._require_trajectories()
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
        return self._flagged(
            _rows(bands, "om", "procedure", "quantity", "year").dropna().reset_index(drop=True)
        )

    def check_survey(self, values: Any, survey: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Set new survey `values`, by year, against the simulated ones, observation error included.

        A value outside the central `level` of them is `exceptional`. `share_below` is its place among them.
        """
        self._require_trajectories()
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
        table = tables.tidy(values, "values", by_age=False)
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
        if len(failed := self.data.om.values[~self.data.converged.to_numpy()]):
            notes.append(
                f"The fit behind {', '.join(failed)} did not converge. Its replicates start from where the "
                "search stopped, with no uncertainty; don't base advice on them"
            )
        if "discarded" in self.data and (discarded := self.data.discarded.to_series()).any():
            notes.append(
                f"Draws that could not supply the known catches were replaced: most in {discarded.idxmax()}, "
                f"{discarded.max():,} for {total:,} replicates"
            )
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
                if event == "rule_failed" and "first_failure" in self.data:
                    first = self.failure(most.procedure, most.om)
                    notes[-1] += f". The first was replicate {first.replicate} in {first.year}"
                    notes[-1] += f"; failure({most.procedure!r}, {most.om!r}) gives what the rule saw there"
        if "fit_warnings" in self.data:
            for text, names in (
                self.data.fit_warnings.to_series().pipe(lambda own: own.index.groupby(own)).items()
            ):
                notes += [f"The fit behind {', '.join(names)} has a warning: {text}"] * bool(text)
        notes += caveats.notes(self.data)
        for name, area in self.areas.items():
            notes += [f"In {name}: {note}" for note in caveats.notes(area.data)]
        return tuple(notes)

    def _merit(self, value: xr.DataArray) -> xr.DataArray:
        return value.where(self.data.better.sel(metric=value.metric) == "higher", -value)

    def _main_scores(self) -> tuple[list[str], pd.DataFrame]:
        """Two lines of heading, and the scores that sum up the run, as text."""
        data, sizes = self.data, self.data.sizes
        scores = self.scores().value
        counted = data.weight[~data.robustness.to_numpy()]
        shown = (
            data.om.values[0] if len(counted) < 2 else "weighted" if len(set(counted.values)) > 1 else "worst"
        )
        shown = counted.om.item() if len(counted) == 1 else shown
        extent = [f"{sizes[axis]:,} {word}{'s' * (sizes[axis] > 1)}" for axis, word in _AXES.items()]
        table = scores.sel(om=shown).to_pandas().map(_score).rename_axis(index=None, columns=None)
        lines = [
            f"{data.attrs['name']}: {' x '.join(extent)}, {data.year.values[1]}-{data.year.values[-1]}",
            f"{shown.capitalize()} scores over the operating models:"
            if shown not in data.om
            else f"Scores under {shown}:",
        ]
        return lines, table if len(table) > table.shape[1] else table.T

    def plot(self, kind: str = "ssb", om: str | None = None) -> "Figure":
        """Draw one of the report's figures, for one operating model: by default the first."""
        return self._presenter.plot(self, kind, om)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write mse.nc, summary.json, CSV tables and report.html."""
        return self._presenter.save(self, Path(folder), report)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        """With areas, each has the rows of all of them."""
        needs = dict.fromkeys(["scorecard", "rebuilding", "stock_status", "status"], "value")
        tables = {"performance": self.performance()}
        for name, variable in (
            needs | {"thresholds": "by_year", "estimation_error": "estimate_truth"}
        ).items():
            parts = [own for own in (*self.areas.values(), self) if variable in own.data]
            each = [getattr(own, name)().assign(area=own.data.attrs["area"]) for own in parts]
            if each:
                tables[name] = pd.concat(each, ignore_index=True).drop(columns=["area"] * (not self.areas))
        return tables

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        lines, table = self._main_scores()
        return lines, table.rename_axis("").reset_index()

    def __repr__(self) -> str:
        lines, table = self._main_scores()
        return "\n".join([*lines, table.to_string()] + [f"Note: {note}" for note in self.notes])


_AXES = {"om": "operating model", "procedure": "procedure", "replicate": "replicate"}


def _score(value: float) -> str:
    return f"{value:.2f}" if 0 <= value <= 1 else digits(value)
