"""The options of either kind of model, told apart by their `kind`. Reading them does not load JAX."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainValidator

from yearclass.assessment.penalised.options import CatchAtAge
from yearclass.assessment.state_space.options import StateSpace
from yearclass.runtime.errors import InputError, suggest

_KINDS: dict[str, type[StateSpace | CatchAtAge]] = {"state_space": StateSpace, "catch_at_age": CatchAtAge}


def _class_of(given: object, error: type[Exception]) -> type[StateSpace | CatchAtAge]:
    """The class that validates the options `given`. An unknown kind raises `error`."""
    kind = (
        given.get("kind", "state_space")
        if isinstance(given, Mapping)
        else getattr(given, "kind", "state_space")
    )
    if not isinstance(kind, str) or kind not in _KINDS:
        raise error(f"unknown kind of model {kind!r}; {suggest(kind, _KINDS)}")
    return _KINDS[kind]


Model = Annotated[
    StateSpace | CatchAtAge, PlainValidator(lambda given: _class_of(given, ValueError).model_validate(given))
]


def parse_model(table: object, source: str) -> Model:
    """Validate a table of options that came from `source`."""
    return _class_of(table, InputError).parse(table, source)
