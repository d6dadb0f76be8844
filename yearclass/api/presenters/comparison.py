"""Drawing several fits side by side."""

from typing import TYPE_CHECKING

from yearclass import plots
from yearclass.assessment.diagnostics.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(comparison: Comparison) -> "Figure":
    return plots.style.shown(
        {"series": lambda figure: plots.series.overlaid(figure, comparison.fits)}, "series"
    )
