"""From a fit, a posterior or a life history to an operating model that a study can use."""

from dataclasses import replace

from pydantic import Field

from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.mse.implementation import Part
from yearclass.om.building import simulated_past
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Scenario
from yearclass.runtime.errors import InputError
from yearclass.runtime.labels import Label
from yearclass.runtime.settings import Positive


class Conditioning(Scenario):
    """The options of `condition`."""

    implementation: dict[str, Part] = Field(default_factory=dict)
    robustness: bool = False
    weight: Positive = 1.0
    allow_unconverged: bool = False
    label: Label = None
    """What reports call it."""


def conditioned(fit: Fit | Posterior | LifeHistory, options: Conditioning) -> OperatingModel:
    """Build the operating model, with its implementation error and its place in the reference set."""
    future = Scenario(
        **{key: getattr(options, key) for key in options.model_fields_set & Scenario.model_fields.keys()}
    )
    if isinstance(fit, LifeHistory):
        if future.needs_own_past:
            raise InputError(
                "a life history has no estimated past to resample or to fit a curve to; remove "
                'recruitment.residuals, curve = "segmented", resample_selectivity and last_year_numbers'
            )
        om = simulated_past.operating_model(fit, future)
    elif isinstance(fit, Fit | Posterior):
        om = from_fit.condition(fit, future, options.allow_unconverged)
    else:
        raise InputError(
            f"expected a Fit, a Posterior or a LifeHistory, not {type(fit).__name__}; make one with "
            "yearclass.fit"
        )
    return replace(
        om,
        implementation=options.implementation,
        robustness=options.robustness,
        weight=options.weight,
        label=options.label,
    )
