"""What all harvest control rules share. `rules` says how to add one."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol

from jax.tree_util import Partial

from yearclass.mse.procedures.observed import Observed
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.references import named_points
from yearclass.runtime.arrays import Scalar
from yearclass.runtime.settings import Settings

BoundRule = Callable[[Scalar, Observed], Scalar]
"""A rule that is set up for the loop. It takes one replicate's estimate and data, and advises a TAC."""


class RuleTerms(Protocol):
    """The numbers of a rule, as a named tuple."""

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        """Return one replicate's TAC for the coming year, in units of biomass and before any limits.

        JAX traces this, so it uses `jnp.where` in place of `if`. Advice that is not finite is a failure.
        """


class AbstractRule(Settings):
    """The options of a harvest rule. Each rule adds a `kind`, which is its name in a study file."""

    needs_estimate: ClassVar[bool] = True

    @abstractmethod
    def terms(self, om: OperatingModel, survey: str | None) -> RuleTerms:
        """Work out the rule's numbers for an operating model. `survey` is the one its estimator names."""

    @abstractmethod
    def describe(self) -> str:
        """Put the rule into words, for tables and reports."""

    @property
    def has_index_levels(self) -> bool:
        """Whether a control point is a past level of the estimator's survey."""
        return False

    @property
    def names_points(self) -> bool:
        """Whether a control point is the name of a reference point."""
        return any(value in named_points.SSB_NAMES for _, value in self)

    @property
    def needs_unfished(self) -> bool:
        """Whether it reads `observed.ssb_unfished`, which only an estimator of biomass gives."""
        return False

    @property
    def needs_past_ssb(self) -> bool:
        """Whether it reads `observed.ssb`, which only an estimator of biomass gives."""
        return False

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        """Set the rule up for the loop, as a `BoundRule` that carries its terms as data."""
        terms = self.terms(om, survey)
        return Partial(type(terms).advice, terms)
