"""Fitting a model to a stock."""

from yearclass.assessment.fit import Fit
from yearclass.assessment.model_options import Model
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.settings import Settings


def fit(
    stock: Stock,
    model: Model | None = None,
    *,
    starts: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to a stock, from starting values that it finds itself. Print the fit for its verdict.

    `starts` and `seed` replace the model's own. With several starts, the best sound optimum is kept. If the
    fit fails, options that the model leaves open are made simpler, step by step, and the fit's notes say how.
    """
    model = StateSpace() if model is None else model
    search = {name: value for name, value in {"starts": starts, "seed": seed}.items() if value is not None}
    model = model.update(**search) if search and isinstance(model, Settings) else model
    with progress_bars.counter("Fitting", progress) as report:
        return Fit.of(stock, model, report)
