"""The log SSB of each spawning component over the first's is a random walk, with a flat start."""

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.terms.view import View
from yearclass.runtime.arrays import Scalar


def term(view: View) -> dict[str, Scalar]:
    if not view.structure.shares.log_sd:
        return {}
    steps, parameters = view.next.log_shares - view.now.log_shares, view.parameters
    density = densities.correlated(steps, parameters.sd_shares, "equal", parameters.rho_shares)
    return {"spawning shares": view.year.has_next * density}
