"""Choosing the design and the engine for each kind of model."""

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


def design(stock: Stock, model: Model) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    if not isinstance(stock, Stock):
        raise InputError(f"fit: expected a Stock, not {type(stock).__name__}")
    if isinstance(model, StateSpace):
        return state_space.design(stock, model)
    if isinstance(model, CatchAtAge):
        return penalised.design(stock, model)
    raise InputError(f"fit: expected a StateSpace or a CatchAtAge, not {type(model).__name__}")


def engine(design: Design) -> Engine:
    if isinstance(design, state_space.Design):
        return StateSpaceEngine(design)
    return PenalisedEngine(design)
