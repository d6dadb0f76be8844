"""Log recruits and log survivors vary about their predictions. The first year's numbers have a flat prior."""

import numpy as np

from yearclass.assessment.estimation import densities
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space.natural_parameters import Parameters
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.terms.view import View
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import ByAge
from yearclass.runtime.arrays import Scalar


def shift(structure: Structure, parameters: Parameters) -> ByAge:
    """The mean of log numbers less the log of their prediction. It is 0 if that is their median."""
    multiples = [structure.recruit_shift] + [structure.process_errors.survival_shift] * (structure.ages - 1)
    return np.array(multiples) * parameters.sd_numbers**2


def term(view: View) -> dict[str, Scalar]:
    """The first log numbers of `equilibrium_ages` are normal about an equilibrium, with the recruits' SD."""
    structure, year, predicted, sd = view.structure, view.year, view.predicted, view.parameters.sd_numbers
    means, heavy_tails = (
        shift(structure, view.parameters),
        np.array(structure.process_errors.heavy_tails or (0, 0)),
    )
    log_recruits = predicted.log_recruits + means[0]
    survivors = view.next.log_numbers[1:] - predicted.log_survivors - means[1:]
    terms = {
        "recruitment": (
            year.parent_of * densities.independent(view.recruits - log_recruits, sd[0], heavy_tails[:1])
        ).sum(),
        "survival": year.has_next * densities.independent(survivors, sd[1:], heavy_tails[1:]).sum(),
    }
    if structure.near_equilibrium:
        born = view.now.log_numbers - dynamics.log_survivorship(view.cohorts.z, structure.plus_group)
        born = spread(structure.near_equilibrium, structure.ages) @ born
        terms["first ages"] = year.first * densities.normal(born - log_recruits, sd[0]).sum()
    return terms
