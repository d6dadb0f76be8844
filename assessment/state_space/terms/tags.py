"""The tags found in each record are negative binomial, with a variance of their mean over phi."""

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.terms.view import View
from yearclass.runtime.arrays import Scalar


def term(view: View) -> dict[str, Scalar]:
    if (tags := view.year.tags) is None:
        return {}
    logit_phi = tags.kind @ view.parameters.logit_tag_phi
    by_record = densities.negative_binomial(tags.recaptured, view.predicted.log_recaptures, logit_phi)
    return {"tags": (tags.seen * (by_record + tags.log_factorial)).sum()}
