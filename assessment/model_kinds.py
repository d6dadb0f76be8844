"""What sets up and fits each kind of model."""

from typing import Any

from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.model_options import Model
from yearclass.assessment.penalised import design as penalised
from yearclass.assessment.penalised.engine import PenalisedEngine
from yearclass.assessment.penalised.options import CatchAtAge
from yearclass.assessment.state_space import design as state_space
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime.errors import InputError

Design = state_space.Design | penalised.Design
_KINDS: dict[str, Any] = {
    "state_space": (state_space.design, StateSpaceEngine),
    "catch_at_age": (penalised.design, PenalisedEngine),
}


def design(stock: Stock, model: Model) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    if not isinstance(stock, Stock):
        raise InputError(f"fit: expected a Stock, not {type(stock).__name__}")
    if not isinstance(model, StateSpace | CatchAtAge):
        raise InputError(f"fit: expected a StateSpace or a CatchAtAge, not {type(model).__name__}")
    return _KINDS[model.kind][0](stock, model)


def engine(laid_out: Design) -> Engine:
    return _KINDS[laid_out.model.kind][1](laid_out)
