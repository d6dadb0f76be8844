"""Estimators: from the data to the one number that a harvest rule acts on."""

from functools import cache
from typing import Annotated, Any, Literal

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array
from pydantic import Field

from yearclass.mse.biomass_estimators import Assessment, Perfect, Shortcut
from yearclass.mse.observed import Observed, choose_survey
from yearclass.om.dynamics import Scalar
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Count, Settings

__all__ = ["Assessment", "IndexMean", "IndexRatio", "Perfect", "Shortcut"]


def _latest(index: Array, count: int) -> Array:
    """The last `count` values that exist, newest first, summed over any ages.

    Walking back from the end touches only those years, however long the series.
    """

    def earlier(after: Array, _: None) -> tuple[Array, Scalar]:
        at = jax.lax.while_loop(
            lambda at: (at > 0) & jnp.isnan(index[at].sum()), lambda at: at - 1, after - 1
        )
        return at, index[at].sum()

    return jax.lax.scan(earlier, jnp.array(len(index)), length=count)[1]


@cache
def _on_survey(function: Any, survey: str, count: int) -> Any:
    """`function` of a survey's latest values, for a batch. It is cached so that its program is reused."""

    def batch(terms: Any, observed: Observed) -> Array:
        return jax.vmap(lambda index: function(terms, _latest(index, count)))(observed.indices[survey])

    return batch


class _OfIndex(Settings):
    survey: str | None = None
    """It need not be named if there is only one. An index at age is summed over ages."""

    def _bound(self, om: OperatingModel, function: Any, needed: int, terms: Any) -> Partial:
        survey = choose_survey(om, self.survey)
        available = len(om.indices[survey].dropna())
        if available < needed:
            raise InputError(
                f"survey {survey} has {available} complete years, but {needed} are needed; use fewer"
            )
        return Partial(_on_survey(function, survey, needed), terms)


def _index_mean(geometric: Array, values: Array) -> Scalar:
    return jnp.where(geometric, jnp.exp(jnp.log(values).mean()), values.mean())


class IndexMean(_OfIndex):
    """The mean of a survey's last `values` values. Years without one are passed over."""

    kind: Literal["index_mean"] = "index_mean"
    values: Count = 3
    mean: Literal["geometric", "arithmetic"] = "geometric"

    def bind(self, om: OperatingModel) -> Partial:
        return self._bound(om, _index_mean, self.values, self.mean == "geometric")

    def describe(self) -> str:
        return f"{self.mean} mean of the last {self.values} values of {self.survey or 'the index'}"


def _index_ratio(terms: Any, values: Array) -> Scalar:
    latest, of_logs, scale = terms
    logs, is_new = jnp.log(values * scale), jnp.arange(len(values)) < latest
    new, old = logs.mean(where=is_new), logs.mean(where=~is_new)
    return jnp.where(of_logs, new / old, jnp.exp(new - old))


class IndexRatio(_OfIndex):
    """The geometric mean of a survey's `latest` values over that of the values `before` them."""

    kind: Literal["index_ratio"] = "index_ratio"
    latest: Count = 1
    before: Count = 3
    of_logs: bool = False
    """Divide the mean logs instead. That ratio depends on the index's unit, and stays close to 1."""

    def bind(self, om: OperatingModel) -> Partial:
        scale = dict(om.frame.surveys)[choose_survey(om, self.survey)].scale
        return self._bound(om, _index_ratio, self.latest + self.before, (self.latest, self.of_logs, scale))

    def describe(self) -> str:
        logs = "log " * self.of_logs
        return f"last {self.latest} over previous {self.before} {logs}values of {self.survey or 'the index'}"


Estimator = Annotated[IndexMean | IndexRatio | Assessment | Perfect | Shortcut, Field(discriminator="kind")]
