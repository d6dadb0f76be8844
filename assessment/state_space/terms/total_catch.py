"""A fleet's log catch in weight is normal about a known total, or is censored between bounds."""

from jaxtyping import Float

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.natural_parameters import Parameters
from yearclass.assessment.state_space.terms.view import View
from yearclass.assessment.state_space.year_data import Total
from yearclass.runtime.arrays import Array, Scalar


def sd(parameters: Parameters, total: Total) -> Float[Array, "*year fleet"]:
    """The SD of each log total, or the softness of its bounds. It takes NumPy arrays as well."""
    xp = total.sd.__array_namespace__()
    return xp.where(total.estimated_sd, xp.stack([fleet.sd_total for fleet in parameters.fleets]), total.sd)


def term(view: View) -> dict[str, Scalar]:
    total, log_catch, sds = view.year.total, view.predicted.log_catch, sd(view.parameters, view.year.total)
    by_fleet = [
        total.censored[at] * densities.censored(log_catch[at], total.log_bounds[at], total.sd[at])
        + total.known[at] * densities.normal(total.log_bounds[at, 0] - log_catch[at], sds[at])
        for at, fleet in enumerate(view.structure.fleets)
        if not fleet.at_age
    ]
    return {"total catch": sum(by_fleet[1:], by_fleet[0])} if by_fleet else {}
