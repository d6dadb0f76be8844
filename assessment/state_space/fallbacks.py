"""What to try next when a fit fails. Only options that the user left open are changed.

Each step answers a fault with a model that asks less of the data. The steps that the fault points to come
first, and then any others that are left.
"""

from collections.abc import Callable

import numpy as np

from yearclass.assessment.estimation.estimates import Estimate, Fallback, Fault
from yearclass.assessment.estimation.parameters import ages_in_words
from yearclass.assessment.state_space import first_year
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import Laplace
from yearclass.assessment.state_space.options import FleetModel
from yearclass.runtime.settings import format_ranges


def _is_open(design: Design, option: str, *roles: str) -> bool:
    """Whether the user left an option open, and said nothing of the parameters that have these `roles`."""
    given = design.given
    named = {*given.parameters, *(control.same_as for control in given.parameters.values())}
    controlled = named - {
        name
        for parameter in design.parameters
        if parameter.role not in roles
        for name in (parameter.name, parameter.natural_name)
    }
    is_set = option in given.model_fields_set and getattr(given, option) is not None
    return not is_set and not (roles and controlled - {None})


def _blames(fault: Fault, role: str) -> bool:
    return any(parameter.role == role for parameter in fault.culprits[:2])


def _equilibrium_ages(design: Design, estimate: Estimate[Laplace], fault: Fault) -> Fallback | None:
    if not _is_open(design, "equilibrium_ages") or not (ages := first_year.unseen_ages(design)):
        return None
    words = (
        f"the fish of {ages_in_words(ages)} in {design.stock.years[0]}, which no data see, are taken to be "
        f'near an equilibrium (equilibrium_ages = "{format_ranges(ages)}")'
    )
    return Fallback({"equilibrium_ages": ages}, words, True)


def _no_curve(design: Design, estimate: Estimate[Laplace], fault: Fault) -> Fallback | None:
    """Choose between the two models that have no curve, by which better describes the recruits so far.

    A random walk does if their yearly changes vary less than they do, that is with an autocorrelation over
    0.5. It is also chosen if the curve became a straight line, since a constant would lend a depleted stock
    the recruits of its best years.
    """
    if not _is_open(design, "recruitment", "recruitment"):
        return None
    log_recruits = estimate.mode.states[:, 0]
    is_straight = [parameter.name for parameter in fault.culprits] == ["log_beta"]
    if is_straight or np.mean(np.diff(log_recruits) ** 2) < np.var(log_recruits):
        kind, words = "random_walk", "recruitment is a random walk"
    else:
        kind, words = "constant", "recruitment varies about a constant"
    words += (
        f' (recruitment = "{kind}"). It does not fall with SSB, which is optimistic in projections of a '
        "small stock"
    )
    return Fallback({"recruitment": kind}, words, _blames(fault, "recruitment"))


def _independent_f(design: Design, estimate: Estimate[Laplace], fault: Fault) -> Fallback | None:
    """An F that does not change says nothing of how its changes are correlated."""
    blamed, given, fleets = (
        {parameter.name for parameter in fault.culprits[:2]},
        design.given,
        design.stock.fleets,
    )
    for name in fleets if _is_open(design, "f_correlation", "correlation") else ():
        if (
            f"atanh_rho_F{f'_{name}' * (len(fleets) > 1)}" in blamed
            and not given.of_fleet(name).f_correlation
        ):
            words = (
                f"changes in F{f' of {name}' * (len(fleets) > 1)} are independent between ages "
                '(f_correlation = "none")'
            )
            changed = given.fleets.get(name, FleetModel()).update(f_correlation="none")
            return Fallback({"fleets": given.fleets | {name: changed}}, words, True)
    return None


_STEPS: tuple[Callable[[Design, Estimate[Laplace], Fault], Fallback | None], ...] = (
    _equilibrium_ages,
    _no_curve,
    _independent_f,
)


def next_step(design: Design, estimate: Estimate[Laplace], fault: Fault) -> Fallback | None:
    """Choose the next model to try. Without a survey there is none, as no model would make up for that."""
    steps = [step for propose in _STEPS if (step := propose(design, estimate, fault))]
    return max(steps, key=lambda step: step.is_indicated) if steps and design.stock.surveys else None
