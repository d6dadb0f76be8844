"""Performance metrics. Years are counted from the start of the projection: 1 is the first.

`abstract_metric` has what they share, and `probabilities` and `averages` have the kinds. A new kind is listed
here, in `Metric` and in `__all__`.
"""

from typing import Annotated

from pydantic import Field

from yearclass.mse.performance.averages import Mean, Median, MedianChange, Variation
from yearclass.mse.performance.probabilities import (
    ProbabilityAbove,
    ProbabilityBelow,
    ProbabilityOfChange,
    ProbabilityOfDecline,
    Risk,
)

__all__ = [
    "Mean",
    "Median",
    "MedianChange",
    "ProbabilityAbove",
    "ProbabilityBelow",
    "ProbabilityOfChange",
    "ProbabilityOfDecline",
    "Risk",
    "Variation",
]

Metric = Annotated[
    ProbabilityAbove
    | ProbabilityBelow
    | ProbabilityOfDecline
    | ProbabilityOfChange
    | Risk
    | Median
    | MedianChange
    | Mean
    | Variation,
    Field(discriminator="kind"),
]


def usual_metrics() -> dict[str, Metric]:
    return {
        "p_above_limit": ProbabilityAbove(reference="limit"),
        "p_above_upper": ProbabilityAbove(reference="upper"),
        "median_catch": Median(),
        "catch_variation": Variation(),
    }
