"""Choosing the way to refit a model in the closed loop, by the kind of model."""

from collections.abc import Sequence

from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import penalised, state_space
from yearclass.assessment.refitting.yearly_refit import Refitter


def refitter(fit: Fit, steps: int, hold: Sequence[str] = ()) -> Refitter:
    """Set the model of `fit` up for `steps` refits, the first of which has only the real data.

    Parameters whose names begin with one of `hold` keep their estimates.
    """
    set_up = state_space.refitter if fit.model.kind == "state_space" else penalised.refitter
    return set_up(fit, steps, hold)
