"""The results of a management strategy evaluation, and the tables that come from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.mse.loop import QUANTITIES
from yearclass.om.errors import InputError, suggest
from yearclass.om.formatting import digits
from yearclass.om.open_loop import years_to_reach


def _rows(table: xr.Dataset, *order: str) -> pd.DataFrame:
    return table.to_dataframe(list(order)).reset_index()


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
            limit = float(own.reference_points.sel(reference="limit"))
            chances = (own[own.status_measure.item()] > limit).mean("replicate").to_numpy()
            for procedure, by_year in zip(self.data.procedure.values, chances, strict=True):
                rows.append(
                    (om, procedure, years_to_reach(by_year, self.data.attrs["rebuilding_probability"]))
                )
        return pd.DataFrame(rows, columns=["om", "procedure", "years"])

    def status(self) -> pd.DataFrame:
        """How many replicates of each scenario ever hit the cap on F, got no TAC, or broke down."""
        data = self.data
        events = {
            "f_capped": data.shortfall > 0,
            "rule_failed": data.failed,
            "broke_down": ~np.isfinite(data.ssb + data.removals),
        }
        counts = xr.Dataset({name: event.any("year").sum("replicate") for name, event in events.items()})
        counts["mean_shortfall"] = data.shortfall.isel(year=slice(1, None)).mean(["replicate", "year"])
        return _rows(counts, "om", "procedure")

    def trajectories(self, quantity: str = "ssb", level: float = 0.9) -> pd.DataFrame:
        """The median of a quantity by year, and the band that holds `level` of the replicates."""
        if quantity not in QUANTITIES:
            raise InputError(f"quantity: there is no '{quantity}'; {suggest(quantity, QUANTITIES)}")
        if not 0 < level < 1:
            raise InputError(f"level: {level!r} is not allowed; give a probability such as 0.9")
        bands = (
            self.data[quantity]
            .astype(float)
            .quantile([0.5, 0.5 - level / 2, 0.5 + level / 2], "replicate", skipna=False)
        )
        named = bands.assign_coords(quantile=["median", "low", "high"]).to_dataset("quantile")
        return _rows(named, "om", "procedure", "year")

    @property
    def notes(self) -> tuple[str, ...]:
        """What went wrong in some replicates."""
        status, total = self.status(), self.data.sizes["replicate"]
        events = {
            "broke_down": "The population was not a finite number, so its metrics are missing,",
            "rule_failed": "A rule gave no finite TAC, so last year's stood,",
            "f_capped": "F reached its cap, so less was caught than wanted,",
        }
        notes = []
        for event, text in events.items():
            if status[event].any():
                most = status.loc[status[event].idxmax()]
                notes.append(
                    f"{text} in {(status[event] > 0).sum()} of {len(status)} scenarios: most in {most.om} "
                    f"with {most.procedure}, {most[event]:,} of {total:,} replicates"
                )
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
