"""How long a stock would take to rebuild without fishing."""

from math import isnan

from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.fit import Fit
from yearclass.om import open_loop
from yearclass.om.building.options import Scenario

REPLICATES = 2000
_FIRST_HORIZON = 8
"""Most stocks rebuild within so many years, and are spared the longer run. Both have the same draws."""


def years_to_rebuild(fit: Fit, seed: int) -> float:
    """The years until SSB is above the limit with the model's `rebuilding_probability`, or NaN."""
    options = fit.model.reference_points
    om = from_fit.condition(fit, Scenario(biology={"recent_years": options.recent_years or 5}))
    for horizon in (_FIRST_HORIZON, open_loop.HORIZON):
        chances = open_loop.chance_of_rebuilding(om, seed, REPLICATES, horizon)
        if not isnan(years := open_loop.years_to_reach(chances.to_numpy(), options.rebuilding_probability)):
            break
    return years
