"""What the designs of both kinds of model have in common."""

from typing import Protocol, TypeVar

from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.parameters import Parameter
from yearclass.assessment.stock.stock import Stock


class Options(Protocol):
    """The options of a model, as far as the shared code reads them."""

    @property
    def seed(self) -> int: ...


class Design(Protocol):
    """A model that has been checked against a stock and set up for it."""

    @property
    def stock(self) -> Stock: ...

    @property
    def model(self) -> Options: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def controls(self) -> Controls: ...


DesignT = TypeVar("DesignT", bound=Design)
