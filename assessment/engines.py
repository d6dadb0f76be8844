"""The kinds of model, by the `kind` in their options."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from yearclass.assessment.engine import Engine
from yearclass.assessment.penalised import design as penalised
from yearclass.assessment.penalised.engine import PenalisedEngine
from yearclass.assessment.penalised.model import CatchAtAge
from yearclass.assessment.state_space import design as state_space
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.model import StateSpace
from yearclass.assessment.stock import Stock
from yearclass.om.errors import InputError, suggest

Design = state_space.Design | penalised.Design
_KINDS: dict[str, Any] = {
    "state_space": (StateSpace, state_space.design, StateSpaceEngine),
    "catch_at_age": (CatchAtAge, penalised.design, PenalisedEngine),
}


def _options(given: Any, error: type[Exception]) -> Any:
    kind = (
        given.get("kind", "state_space")
        if isinstance(given, Mapping)
        else getattr(given, "kind", "state_space")
    )
    if not isinstance(kind, str) or kind not in _KINDS:
        raise error(f"unknown kind of model {kind!r}; {suggest(kind, _KINDS)}")
    return _KINDS[kind][0]


Model = Annotated[
    StateSpace | CatchAtAge, PlainValidator(lambda given: _options(given, ValueError).model_validate(given))
]


def parse_model(table: Any, source: str) -> Model:
    return _options(table, InputError).parse(table, source)


def design(stock: Stock, model: Model) -> Design:
    """Check that `model` suits `stock`, and set it up."""
    if not isinstance(stock, Stock):
        raise InputError(f"fit: expected a Stock, not {type(stock).__name__}")
    if not isinstance(model, StateSpace | CatchAtAge):
        raise InputError(f"fit: expected a StateSpace or a CatchAtAge, not {type(model).__name__}")
    return _KINDS[model.kind][1](stock, model)


def engine(laid_out: Design) -> Engine:
    return _KINDS[laid_out.model.kind][2](laid_out)
