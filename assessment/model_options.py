"""The options of either kind of model, by their `kind`. Reading them needs no JAX."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from yearclass.assessment.penalised.options import CatchAtAge
from yearclass.assessment.state_space.options import StateSpace
from yearclass.runtime.errors import InputError, suggest

_KINDS: dict[str, Any] = {"state_space": StateSpace, "catch_at_age": CatchAtAge}


def _options(given: Any, error: type[Exception]) -> Any:
    kind = (
        given.get("kind", "state_space")
        if isinstance(given, Mapping)
        else getattr(given, "kind", "state_space")
    )
    if not isinstance(kind, str) or kind not in _KINDS:
        raise error(f"unknown kind of model {kind!r}; {suggest(kind, _KINDS)}")
    return _KINDS[kind]


Model = Annotated[
    StateSpace | CatchAtAge, PlainValidator(lambda given: _options(given, ValueError).model_validate(given))
]


def parse_model(table: Any, source: str) -> Model:
    return _options(table, InputError).parse(table, source)
