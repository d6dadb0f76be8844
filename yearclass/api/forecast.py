"""Short-term forecasts of catch options."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from yearclass import formats
from yearclass.api.arguments import Table, with_points_read
from yearclass.assessment.advice.forecast import Forecast
from yearclass.assessment.advice.forecast_request import Request
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.mse.conditioning import Conditioning, conditioned
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.building.options import Future
from yearclass.runtime.errors import InputError, suggest

_OF_THE_FUTURE = (*Future.model_fields, "reference_points")


def _parsed(options: Table, source: str) -> tuple[Request, Conditioning]:
    """Check the options, and part those of the forecast from those of its operating model."""
    known = [*Request.model_fields, *_OF_THE_FUTURE]
    if unknown := [name for name in options if name not in known]:
        raise InputError(*(f"{source}: unknown key '{name}'; {suggest(name, known)}" for name in unknown))
    future = {name: value for name, value in options.items() if name in _OF_THE_FUTURE}
    request = Request.parse({name: value for name, value in options.items() if name not in future}, source)
    return request, Conditioning.parse(with_points_read(future), source)


def forecast(fit: Fit | Posterior | LifeHistory | OperatingModel, **options: Any) -> Forecast:
    """Project a fit, or an operating model, under some catch options. docs/forecast.md has the details.

    Each of `f`, `f_multiplier`, `catch` and `ssb` takes one value or several, and each value is a catch
    option. `rule` is "ices" or "dfo", and adds that rule of advice with its usual rows. `interim` says how
    the year before the advice is fished, such as `{"catch": 5000}`; it is None if there is no such year. The
    other options include `years`, `replicates`, `seed`, `noise` and those of `condition`, such as `points`.
    `options` names a TOML file that holds any of them. One that is given here replaces the file's.
    """
    source, inputs = "forecast", dict[str, str]()
    if (path := options.pop("options", None)) is not None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"options: expected the name of a TOML file, not {type(path).__name__}")
        in_file, inputs = formats.forecast_file.read(Path(path))
        source = str(path) + " with the options given beside it" * bool(options)
        options = in_file | options
    request, future = _parsed(options, source)
    if not isinstance(fit, OperatingModel):
        fit = conditioned(fit, future)
    elif future.model_fields_set or fit.implementation:
        raise InputError(
            f"forecast: {', '.join(sorted(future.model_fields_set)) or 'implementation'} can't apply to a "
            "forecast of an operating model; forecast the fit itself"
        )
    return Forecast.of(replace(fit, inputs={**fit.inputs, **inputs}) if inputs else fit, request)
