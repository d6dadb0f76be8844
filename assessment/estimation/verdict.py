"""One verdict on a fit: whether it converged and, if not, which parameters are at fault and what to do."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from yearclass.assessment.estimation.design import DesignT
from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.estimation.estimates import Estimate, Fault
from yearclass.assessment.estimation.parameters import Parameter

MAX_GRADIENT = 1e-4
MAX_SE = 10.0
"""On a log or logit scale, a larger standard error means that the data say nothing of the parameter."""
WEAK_SE = 2.0
CONFOUNDED = 0.9
"""A parameter of M is barely identified at this multiple correlation with the other parameters."""
WEAK_M_SE = 0.5


class Verdict(NamedTuple):
    """Whether a fit converged, and why. Only a fit that did converge has `warnings`."""

    converged: bool
    message: str
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{'Converged' if self.converged else 'Not converged'}: {self.message}"


def _listed(parameters: list[Parameter]) -> str:
    names = [f"{parameter.name} ({parameter.meaning})" for parameter in parameters]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _unidentified(culprits: list[Parameter], value: float) -> Fault:
    """Explain a likelihood that is flat along `culprits`, with a remedy. The first ended at `value`."""
    first, listed = culprits[0], _listed(culprits)
    to_fix = next((parameter for parameter in culprits if parameter.role == "m"), first)
    remedy = control = f"fix {to_fix.natural_name} or give it a prior, under model.parameters"
    if first.role == "recruitment" and first.name != "log_mean_recruitment":
        cause = f"the data show no stock-recruit curve, so {listed} can't be estimated"
        remedy = f'set recruitment = "constant" or "random_walk", or {control}'
    elif first.role == "sd_m" and value < np.log(0.02):
        cause = (
            f"{_listed([first])} goes to zero: the data show no change in M that they can tell from process "
            "error in numbers"
        )
        remedy = f"keep M constant, or {control}"
    elif sum(parameter.role == "q" for parameter in culprits) > 1 and to_fix.role != "m":
        cause = (
            "the data do not set the size of the stock: a larger one, with a lower F and lower "
            f"catchabilities, fits as well, so {_listed(culprits[:3])} can't be estimated"
        )
    elif len(culprits) > 1:
        cause = f"{listed} are confounded: the data can't tell them apart"
    elif first.role == "sd" and value < np.log(0.02):
        cause = f"{listed} goes to zero ({np.exp(value):.1g})"
        remedy = (
            f"fix {first.natural_name} at a small value, or give it a lower bound or a prior, under "
            "model.parameters"
        )
    elif first.role == "m" and value < np.log(0.05):
        cause = f"{listed} goes to zero, as the data can't tell M from F and catchability"
    elif first.role == "ogive":
        cause = f"the ages caught do not place {listed}"
    elif first.role == "selectivity" and value > 0:
        cause, remedy = f"{listed} goes to 1", f"lower selectivity_plateau, or {control}"
    else:
        cause, remedy = f"the data do not inform {listed}", f"{control}, or group it with another"
    return Fault(cause, remedy, tuple(culprits))


def _on_edge(parameter: Parameter, value: float) -> str:
    natural = parameter.natural(value)
    if parameter.role not in ("sd", "sd_m"):
        return f"{_listed([parameter])} goes to {natural:.0f}, and the standard errors treat it as known"
    meaning = (
        "the data show no change in M that they can tell from process error in numbers, so the intervals "
        "allow for none"
        if parameter.role == "sd_m"
        else "the fit then allows for no error of that kind, which may make its intervals too narrow"
    )
    return (
        f"{_listed([parameter])} goes to zero, so it is held at {natural:.1g}, and the standard errors treat "
        f"it as known: {meaning}. To keep it from zero, give {parameter.natural_name} a prior or a lower "
        "bound"
    )


_FADED = {
    "step": "went to where the errors are independent",
    "selectivity": "went to 1",
    "exactness": "went to its greatest value",
    "recruitment": "went to where the stock-recruit curve is a straight line",
}


def _weak_mortality(
    free: list[Parameter], has_prior: np.ndarray, covariance: np.ndarray, hessian: np.ndarray
) -> list[str]:
    """Warn of the parameter of M that is least well identified, and name those it is confounded with."""
    errors = np.sqrt(np.diag(covariance))
    multiple = np.sqrt(np.maximum(1 - 1 / (np.diag(hessian) * errors**2), 0))
    poor = (errors > WEAK_M_SE) | ((errors > 0.1) & (multiple > CONFOUNDED))
    weak = [
        i
        for i, parameter in enumerate(free)
        if poor[i] and parameter.role in ("sd_m", "" if has_prior[i] else "m")
    ]
    if not weak:
        return []
    worst = max(weak, key=lambda i: errors[i])
    correlations = covariance[worst] / (errors * errors[worst])
    others = [i for i in np.argsort(-np.abs(correlations))[1:4] if abs(correlations[i]) > 0.5]
    partners = ", ".join(f"{free[i].name} (correlation {correlations[i]:.2f})" for i in others)
    return [
        f"M is barely identified: {_listed([free[worst]])} has a standard error of {errors[worst]:.2g}"
        + f", and is confounded with {partners}" * bool(others)
        + f"; fix {free[worst].natural_name} or give it a prior, under model.parameters"
    ]


def fault_of(engine: Engine[DesignT], estimate: Estimate) -> Fault | None:
    """A fit has no fault when its gradient is small, and its Hessian positive definite and not flat."""
    free = list(compress(engine.design.parameters, estimate.free))
    if not np.isfinite(estimate.objective):
        cause = "no population could be found that fits the data at the starting values"
        return Fault(cause, engine.why_no_population(estimate))
    theta, slopes = estimate.theta[estimate.free], np.abs(estimate.gradient[estimate.free])
    collapsed = [
        i for i, parameter in enumerate(free) if parameter.role in ("sd", "sd_m") and theta[i] < np.log(1e-3)
    ]
    if collapsed:
        return _unidentified([free[collapsed[0]]], theta[collapsed[0]])
    stopped = estimate.max_gradient > MAX_GRADIENT
    values, vectors = np.ones(len(free)), np.eye(len(free))
    if np.isfinite(estimate.hessian).all():
        values, vectors = np.linalg.eigh(estimate.hessian)
    else:
        stopped = True
    # A correlation near zero is flat on its log scale, as is the F of a zero catch. Neither does harm.
    faint = np.array([parameter.role == "step" for parameter in free], bool) & (theta > np.log(3))
    faint |= np.array([parameter.role == "trace" for parameter in free], bool)
    sizes = np.where((faint @ vectors**2 > 0.99) & (values > 0), np.inf, np.abs(values))
    flattest = int(sizes.argmin()) if free else None
    if flattest is not None and (sizes[flattest] < MAX_SE**-2 or (values[0] < 0 and not stopped)):
        weights = np.abs(vectors[:, flattest if values[0] > -(MAX_SE**-2) or stopped else 0])
        order = [i for i in np.argsort(-weights.round(6), kind="stable") if weights[i] > 0.25 * weights.max()]
        return _unidentified([free[i] for i in order], theta[order[0]])
    if stopped:
        worst = free[int(slopes.argmax())]
        return Fault(
            f"the search stopped with a gradient of {slopes.max():.2g} in {_listed([worst])}",
            f"give {worst.natural_name} a start or a prior under model.parameters, or simplify the model",
            (worst,),
        )
    if not estimate.settled:
        return Fault(
            "the normal observations that stand in for the catch bounds did not settle",
            'raise model.bound_sd, or set model.censoring = "laplace"',
        )
    return None


def judge(engine: Engine[DesignT], estimate: Estimate) -> Verdict:
    """Say whether a fit converged, with the cause and the remedy if not, and with any warnings if so."""
    if fault := fault_of(engine, estimate):
        no_survey = (
            "the stock has no survey, and catches alone seldom tell a large stock that is lightly fished "
            "from a small one that is heavily fished; add an index of abundance, from a survey or from catch "
            "rates. As it is, "
        )
        return Verdict(
            False,
            no_survey * (not engine.design.stock.surveys)
            + f"{fault.cause}; {fault.remedy}{engine.likely_trouble()}",
        )
    free = list(compress(engine.design.parameters, estimate.free))
    values, vectors = np.linalg.eigh(estimate.hessian)
    covariance = (vectors / values) @ vectors.T
    errors = np.sqrt(np.diag(covariance))
    warnings = [
        f"{_listed([parameter])} is poorly determined: its standard error is {error:.2g}"
        for parameter, error in zip(free, errors, strict=True)
        if error > WEAK_SE and parameter.leading
    ]
    warnings += engine.warnings(estimate)
    on_edge = engine.on_edge(estimate)
    warnings += [_on_edge(engine.design.parameters[at], estimate.theta[at]) for at in np.flatnonzero(on_edge)]
    bounded = ~estimate.free & np.isnan(engine.design.controls.fixed) & ~on_edge
    warnings += [
        f"{_listed([parameter])} {_FADED[parameter.role] if faded else 'ended on its bound'}, "
        "and the standard errors treat it as known"
        for parameter, faded, on_bound in zip(
            engine.design.parameters, engine.design.controls.saturated(estimate.theta), bounded, strict=True
        )
        if on_bound and parameter.role != "trace"
    ]
    message = f"the largest gradient is {estimate.max_gradient:.1g} and the Hessian is positive definite"
    weak = _weak_mortality(
        free, engine.design.controls.has_prior[estimate.free], covariance, estimate.hessian
    )
    return Verdict(True, ". ".join([message, *weak]), tuple(warnings))
