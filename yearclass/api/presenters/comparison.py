"""Drawing several fits side by side."""

from functools import partial
from typing import TYPE_CHECKING

from yearclass import plots
from yearclass.api.presenters.pages import in_language
from yearclass.assessment.diagnostics.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(comparison: Comparison) -> "Figure":
    return plots.display.shown({"series": partial(plots.series.overlaid, fits=comparison.fits)}, "series")
