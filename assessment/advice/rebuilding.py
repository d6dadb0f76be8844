"""How long a stock would take to rebuild without fishing."""

from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.fit import Fit
from yearclass.om import open_loop
from yearclass.om.building.options import Scenario

REPLICATES = 2000


def years_to_rebuild(fit: Fit, seed: int) -> float:
    """The years until SSB is above the limit with the model's `rebuilding_probability`, or NaN."""
    options = fit.model.reference_points
    om = from_fit.condition(fit, Scenario(biology={"recent_years": options.recent_years or 5}))
    chances = open_loop.chance_of_rebuilding(om, seed, REPLICATES)
    return open_loop.years_to_reach(chances.to_numpy(), options.rebuilding_probability)
