"""A schedule that is a process: the density of its field, as in `fields`, and that of its observations.

An observed log weight or log M is normal about the field. An observed maturity is beta.
"""

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space import fields
from yearclass.assessment.state_space.terms.view import View
from yearclass.runtime.arrays import Scalar


def _field(view: View, number: int) -> Scalar:
    """The last year also stands for those after it, and carries the determinant."""
    parameters, constants, ages = (
        view.parameters.fields[number],
        view.field_constants[number],
        view.structure.ages,
    )
    now, following = view.now.fields[number] - parameters.mean, view.next.fields[number] - parameters.mean
    links = fields.link_energy(parameters.smoothness, now, following) / (2 * parameters.sd**2)
    ending = now @ constants[:-1].reshape(ages, ages) @ now / (2 * parameters.sd**2) - constants[-1]
    return (
        densities.normal(now, parameters.sd).sum() + view.year.has_next * links + ~view.year.has_next * ending
    )


def term(view: View) -> dict[str, Scalar]:
    terms: dict[str, Scalar] = {}
    for number, slots in enumerate(view.structure.fields):
        field, observed = view.now.fields[number], view.year.measured[number]
        error = view.parameters.fields[number].observation
        if slots.is_share:
            by_age = densities.beta(observed.value, field, error[0])
        else:
            by_age = densities.normal(observed.value - field, error)
        name = slots.schedules[0].replace("_", " ")
        terms |= {f"{name} process": _field(view, number), f"observed {name}": (observed.seen * by_age).sum()}
    return terms
