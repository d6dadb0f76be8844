"""Forecasts as users ask for them and hold them."""

from typing import TYPE_CHECKING, Any

from yearclass.assessment.advice import forecast as core
from yearclass.assessment.advice.forecast import Forecast
from yearclass.mse.conditioning import Conditioning, conditioned
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Future
from yearclass.runtime.errors import InputError

if TYPE_CHECKING:
    pass


def forecast(fit: Any, **options: Any) -> Forecast:
    """Project a fit, or an operating model, under some catch options. docs/forecast.md has the details.

    Each of `f`, `f_multiplier`, `catch` and `ssb` is one value or several, and each value is an option.
    `interim` is how the year before the advice is fished, such as `{"catch": 5000}`, or None for no such
    year. There are also `years`, `replicates`, `seed` and `noise`, and the options of `condition`.
    """
    future = {name: options.pop(name) for name in Future.model_fields if name in options}
    request = core.Request.parse(options, "forecast")
    if not isinstance(fit, OperatingModel):
        return Forecast.of(conditioned(fit, Conditioning.parse(future, "forecast")), request)
    if future or fit.implementation:
        raise InputError(
            f"forecast: {', '.join(future) or 'implementation'} can't apply to a forecast of an operating "
            "model; forecast the fit itself"
        )
    return Forecast.of(fit, request)
