"""Short-term forecasts of catch options."""

from typing import Any

from yearclass.api.arguments import with_points_read
from yearclass.assessment.advice.forecast import Forecast, Request
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.mse.conditioning import Conditioning, conditioned
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Future
from yearclass.runtime.errors import InputError


def forecast(fit: Fit | Posterior | LifeHistory | OperatingModel, **options: Any) -> Forecast:
    """Project a fit, or an operating model, under some catch options. docs/forecast.md has the details.

    Each of `f`, `f_multiplier`, `catch` and `ssb` takes one value or several, and each value is a catch
    option. `interim` says how the year before the advice is fished, such as `{"catch": 5000}`; it is None if
    there is no such year. The other options are `years`, `replicates`, `seed`, `noise` and those of
    `condition`.
    """
    future = {name: options.pop(name) for name in Future.model_fields if name in options}
    request = Request.parse(options, "forecast")
    if not isinstance(fit, OperatingModel):
        return Forecast.of(
            conditioned(fit, Conditioning.parse(with_points_read(future), "forecast")), request
        )
    if future or fit.implementation:
        raise InputError(
            f"forecast: {', '.join(future) or 'implementation'} can't apply to a forecast of an operating "
            "model; forecast the fit itself"
        )
    return Forecast.of(fit, request)
