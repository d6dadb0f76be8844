"""The result of a search over a grid of rules."""

import json
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.tuning.grid_search import GridRequest
from yearclass.runtime.formatting import digits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GridSearch(Evaluation):
    """The scores of every cell, and an `Evaluation` of the chosen one."""

    presenter_name: ClassVar[str] = "grid_search"

    @cached_property
    def request(self) -> GridRequest:
        """What was searched."""
        return GridRequest(**json.loads(self.data.attrs["search"])["request"])

    def grid(self) -> pd.DataFrame:
        """Each cell's values and scores, whether it `passes` the limits, and whether it is `chosen`.

        The cells that were refitted have a second row, whose `estimator` is "assessment".
        """
        return pd.DataFrame(json.loads(self.data.attrs["search"])["table"])

    @property
    def chosen(self) -> str | None:
        """The name of the best cell that passes, or None if none does."""
        return next(iter(self.grid().query("chosen").procedure), None)

    @property
    def search_notes(self) -> list[str]:
        """What could mislead about the choice."""
        grid, request, notes = self.grid(), self.request, []
        if self.chosen is None:
            return ["No cell meets the limits; widen the grid, or ease them"]
        if request.shortcut and not (grid.estimator == "assessment").any():
            notes.append(
                "The shortcut alone chose the cell, and it tends to understate risk; confirm it with refits"
            )
        if not json.loads(self.data.attrs["search"])["is_settled"]:
            notes.append("The search stopped while another cell still promised more; let it refit more cells")
        values = grid[list(request.grid)]
        if ((values == values.min()) | (values == values.max()))[grid.chosen].any(axis=None):
            notes.append("The chosen cell is on the edge of the grid, so a better one may lie beyond it")
        return notes

    def named_tables(self) -> dict[str, pd.DataFrame]:
        return {"grid": self.grid()} | super().named_tables()

    def plot(self, kind: str = "grid", om: str | None = None, *, language: str = "en") -> "Figure":
        """Draw the "grid", or any figure of the chosen cell's evaluation."""
        return self._presenter.plot(self, kind, om, language)

    def __repr__(self) -> str:
        grid, request = self.grid(), self.request
        rough = grid[grid.estimator == grid.estimator[0]]
        lines = [f"{self.data.attrs['name']}: {rough.passes.sum()} of {len(rough)} cells pass on the grid"]
        shown = grid[(grid.estimator == "assessment") | grid.chosen]
        columns = ["procedure", "estimator", request.maximise, *request.limits, "passes"]
        lines += [shown[columns].to_string(index=False, float_format=digits)] * bool(len(shown))
        lines += [f"Chosen: {self.chosen}"] * bool(self.chosen)
        return "\n".join(lines + [f"Note: {note}" for note in [*self.search_notes, *self.notes]])
