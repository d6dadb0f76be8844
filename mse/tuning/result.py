"""The result of tuning: the values that were found, and how they fared on fresh replicates."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.tuning.search import Tuned, tuned_name
from yearclass.runtime.formatting import digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_WARNINGS = {
    "not met": "no value that was tried meets the objectives; widen the range, or ease them",
    "met throughout": (
        "both ends of the range meet the objectives, so the nearer end was taken; widen the range"
    ),
    "not settled": "the search was still gaining when it stopped, so a better rule may exist",
}


class Tuning(Evaluation):
    """The tuned values, and an `Evaluation` of the tuned and the other procedures on fresh replicates."""

    presenter_name: ClassVar[str] = "tuning"

    @cached_property
    def _record(self) -> dict[str, Any]:
        """The JSON that is saved with the results."""
        return json.loads(self.data.attrs["tuning"])

    @property
    def searches(self) -> list[Tuned]:
        """The search of each procedure for each target."""
        return [Tuned(**search) for search in self._record["found"]]

    @property
    def over(self) -> str:
        """Whether the "weighted" or the "worst" scores were tuned."""
        return self._record["over"]

    @property
    def maximised(self) -> str | None:
        return self._record["maximise"]

    @property
    def converged(self) -> bool:
        """Whether every target was met."""
        return all(search.status != "not met" for search in self.searches)

    def table(self) -> pd.DataFrame:
        """Each parameter's value, and the target's score there. A target that was not met has no value."""
        rows = [
            (
                search.procedure,
                search.target,
                path,
                np.nan if search.status == "not met" else value,
                search.achieved,
            )
            for search in self.searches
            for path, value in search.values.items()
        ]
        return self._flagged_together(
            pd.DataFrame(rows, columns=["procedure", "target", "parameter", "value", "achieved"])
        )

    def _flagged_together(self, table: pd.DataFrame) -> pd.DataFrame:
        return self._flagged(table.assign(om=self.over)).drop(columns="om")

    def confirmation(self) -> pd.DataFrame:
        """The scores of the target and the limits on the fresh replicates.

        A score is `confirmed` unless it misses its objective by more than two standard errors.
        """
        scores, better, rows = self.scores().sel(om=self.over), self.data.better.to_series(), []
        for search in self.searches:
            for metric in [search.target, *self._record["limits"]] * (search.status != "not met"):
                fresh = scores.sel(procedure=tuned_name(search.procedure, search.target), metric=metric)
                value, error, objective = (fresh[name].item() for name in ("value", "mc_se", "objective"))
                margin = (value - objective) * (1 if better[metric] == "higher" else -1)
                confirmed = margin >= -2 * np.nan_to_num(error)
                rows.append((search.procedure, search.target, metric, objective, value, error, confirmed))
        columns = ["procedure", "target", "metric", "objective", "value", "mc_se", "confirmed"]
        return self._flagged_together(pd.DataFrame(rows, columns=columns).astype({"confirmed": bool}))

    def trials(self) -> pd.DataFrame:
        """Every run of the search: a parameter's value, the target's score, and the `maximised` metric's."""
        rows = [
            (search.procedure, search.target, number, path, value, achieved, gained)
            for search in self.searches
            for number, (values, achieved, gained) in enumerate(search.trials, 1)
            for path, value in values.items()
        ]
        columns = ["procedure", "target", "trial", "parameter", "value", "achieved", "maximised"]
        return self._flagged_together(pd.DataFrame(rows, columns=columns))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [
            f"{search.procedure} for {search.target}: {_WARNINGS[search.status]}"
            for search in self.searches
            if search.status != "met"
        ]
        notes += [
            f"{row.procedure} for {row.target} scores {row.value:.3g} in {row.metric} on fresh replicates, "
            f"against {row.objective:.3g}; tune with more replicates"
            for row in self.confirmation().query("not confirmed").itertuples()
        ]
        return (*notes, *super().notes)

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return super().named_tables() | {
            "tuning": self.table(),
            "confirmation": self.confirmation(),
            "trials": self.trials(),
        }

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        fresh = self.confirmation().query("metric == target")[["procedure", "target", "value", "mc_se"]]
        table = self.table().merge(fresh.rename(columns={"value": "on fresh replicates"}), "left")
        return [f"Tuned on the {self.over} scores:"], table

    def plot(self, kind: str = "frontier", om: str | None = None, *, language: str = "en") -> "Figure":
        """Draw "frontier", "search", or one of an evaluation's figures."""
        return self._presenter.plot(self, kind, om, language)

    def __repr__(self) -> str:
        (title,), table = self._glance()
        text = table.to_string(index=False, float_format=digits, na_rep="-")
        return f"{title}\n{text}\n\nOn the fresh replicates. {super().__repr__()}"
