"""Choosing the way to refit a model in the closed loop, by the kind of model."""

from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import penalised, state_space
from yearclass.assessment.refitting.yearly_refit import Refitter


def refitter(fit: Fit, steps: int, since: int | None, recent_years: int) -> Refitter:
    """Set the model of `fit` up for `steps` refits, the first of which has only the real data.

    Each refit's forecast has the mean biology of the years from `since` or, if that is None, of the last
    `recent_years`.
    """
    set_up = state_space.refitter if fit.model.kind == "state_space" else penalised.refitter
    return set_up(fit, steps, since, recent_years)
