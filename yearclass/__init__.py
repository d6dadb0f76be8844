"""Stock assessment and management strategy evaluation. docs/python.md lists what is here.

Names load on first use, so that `import yearclass` and `yearclass --help` do not wait for JAX.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if not (Path(__file__).parent / "om").is_dir() and (Path(__file__).parents[1] / "om").is_dir():
    __path__.append(str(Path(__file__).parents[1]))  # in a checkout, the other packages lie beside this one

if TYPE_CHECKING:
    from yearclass import diagnostics
    from yearclass.advising import Advice, advise
    from yearclass.assessment.lowestoft import read_lowestoft, read_surveys
    from yearclass.assessment.penalised.model import CatchAtAge
    from yearclass.assessment.state_space.model import StateSpace
    from yearclass.assessment.stock import Fleet, Stock
    from yearclass.assessment.survey import Survey
    from yearclass.assessment_file import read_assessment
    from yearclass.catalogue import example
    from yearclass.comparison import compare
    from yearclass.diagnostics import Diagnostics, diagnose
    from yearclass.forecasts import Forecast, forecast
    from yearclass.loading import load
    from yearclass.lowestoft_writing import write_lowestoft
    from yearclass.mse import estimators, implementation, metrics, rules
    from yearclass.mse.procedure import Procedure
    from yearclass.mse.user_functions import plain_python
    from yearclass.om.errors import ConvergenceError, InputError
    from yearclass.om.life_history import LifeHistory
    from yearclass.om.operating_model import OperatingModel
    from yearclass.posteriors import Posterior, sample
    from yearclass.production import Productivity, productivity
    from yearclass.results import Evaluation, Fit
    from yearclass.studies import read_study
    from yearclass.tunings import Tuning, tune
    from yearclass.verbs import condition, evaluate, fit, sum_areas

_HOMES = {
    "assessment.lowestoft": "read_lowestoft read_surveys",
    "assessment.state_space.model": "StateSpace",
    "assessment.penalised.model": "CatchAtAge",
    "assessment.stock": "Fleet Stock",
    "assessment.survey": "Survey",
    "assessment_file": "read_assessment",
    "catalogue": "example",
    "comparison": "compare",
    "diagnostics": "Diagnostics diagnose",
    "loading": "load",
    "lowestoft_writing": "write_lowestoft",
    "posteriors": "Posterior sample",
    "forecasts": "Forecast forecast",
    "mse": "estimators implementation metrics rules",
    "mse.procedure": "Procedure",
    "mse.user_functions": "plain_python",
    "om.errors": "ConvergenceError InputError",
    "om.operating_model": "OperatingModel",
    "production": "Productivity productivity",
    "results": "Evaluation Fit",
    "studies": "read_study",
    "verbs": "condition evaluate fit sum_areas",
    "tunings": "Tuning tune",
    "advising": "Advice advise",
    "om.life_history": "LifeHistory",
}

__all__ = [
    "Advice",
    "CatchAtAge",
    "ConvergenceError",
    "Diagnostics",
    "Evaluation",
    "Fit",
    "Fleet",
    "Forecast",
    "InputError",
    "LifeHistory",
    "OperatingModel",
    "Posterior",
    "Procedure",
    "Productivity",
    "StateSpace",
    "Stock",
    "Survey",
    "Tuning",
    "advise",
    "compare",
    "condition",
    "diagnose",
    "diagnostics",
    "estimators",
    "evaluate",
    "example",
    "fit",
    "forecast",
    "implementation",
    "load",
    "metrics",
    "plain_python",
    "productivity",
    "read_assessment",
    "read_lowestoft",
    "read_study",
    "read_surveys",
    "rules",
    "sample",
    "sum_areas",
    "tune",
    "write_lowestoft",
]


def __getattr__(name: str) -> Any:
    if name == "diagnostics":
        return import_module("yearclass.diagnostics")
    for home, names in _HOMES.items():
        if name in names.split():
            module = import_module(f"yearclass.{home}")
            return getattr(module, name, None) or import_module(f"yearclass.{home}.{name}")
    raise AttributeError(f"module 'yearclass' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
