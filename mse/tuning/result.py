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
        return json.loads(self.data.attrs["tuning"])

    @property
    def found(self) -> list[Tuned]:
        return [Tuned(**own) for own in self._record["found"]]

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
        return all(own.status != "not met" for own in self.found)

    def table(self) -> pd.DataFrame:
        """Each parameter's value, and the target's score there. A target that was not met has no value."""
        rows = [
            (own.procedure, own.target, path, np.nan if own.status == "not met" else value, own.achieved)
            for own in self.found
            for path, value in own.values.items()
        ]
        return self._of_all(
            pd.DataFrame(rows, columns=["procedure", "target", "parameter", "value", "achieved"])
        )

    def _of_all(self, table: pd.DataFrame) -> pd.DataFrame:
        return self._flagged(table.assign(om=self.over)).drop(columns="om")

    def confirmation(self) -> pd.DataFrame:
        """The target and the limits on the fresh replicates.

        One is `confirmed` unless it misses by two errors.
        """
        scores, better, rows = self.scores().sel(om=self.over), self.data.better.to_series(), []
        for own in self.found:
            for metric in [own.target, *self._record["limits"]] * (own.status != "not met"):
                fresh = scores.sel(procedure=tuned_name(own.procedure, own.target), metric=metric)
                value, error, objective = (fresh[name].item() for name in ("value", "mc_se", "objective"))
                margin = (value - objective) * (1 if better[metric] == "higher" else -1)
                rows.append(
                    (
                        own.procedure,
                        own.target,
                        metric,
                        objective,
                        value,
                        error,
                        margin >= -2 * np.nan_to_num(error),
                    )
                )
        columns = ["procedure", "target", "metric", "objective", "value", "mc_se", "confirmed"]
        return self._of_all(pd.DataFrame(rows, columns=columns).astype({"confirmed": bool}))

    def trials(self) -> pd.DataFrame:
        """Every run of the search: a parameter's value, the target's score, and the `maximised` metric's."""
        rows = [
            (own.procedure, own.target, number, path, value, achieved, gained)
            for own in self.found
            for number, (values, achieved, gained) in enumerate(own.trials, 1)
            for path, value in values.items()
        ]
        columns = ["procedure", "target", "trial", "parameter", "value", "achieved", "maximised"]
        return self._of_all(pd.DataFrame(rows, columns=columns))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [
            f"{own.procedure} for {own.target}: {_WARNINGS[own.status]}"
            for own in self.found
            if own.status != "met"
        ]
        notes += [
            f"{own.procedure} for {own.target} scores {own.value:.3g} in {own.metric} on fresh replicates, "
            f"against {own.objective:.3g}; tune with more replicates"
            for own in self.confirmation().query("not confirmed").itertuples()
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

    def plot(self, kind: str = "frontier", om: str | None = None) -> "Figure":
        """Draw "frontier", "search", or one of an evaluation's figures."""
        return self._presenter.plot(self, kind, om)

    def __repr__(self) -> str:
        (title,), table = self._glance()
        text = table.to_string(index=False, float_format=digits, na_rep="-")
        return f"{title}\n{text}\n\nOn the fresh replicates. {super().__repr__()}"
