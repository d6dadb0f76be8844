"""What a survey sees of the population."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om import dynamics
from yearclass.om.dynamics import Cohorts

ByColumn = Float[Array, "column"]


class SurveyDesign(NamedTuple):
    """The fixed facts of a survey. `first` and `columns` place an index at age among the model's ages."""

    measures: str
    time: float
    scale: float = 1.0
    first: int = 0
    columns: int = 1
    plus_group: bool = False


class Errors(NamedTuple):
    """Normal errors by column. Two columns have correlation 0.5^d, where d sums the `steps` between them.

    Without any `steps` they are independent.
    """

    sd: ByColumn
    steps: Float[Array, "step"]

    @property
    def distances(self) -> Float[Array, "column column"]:
        """From each column back to each earlier one; zero on and above the diagonal."""
        position = jnp.append(0.0, jnp.cumsum(self.steps))
        return jnp.tril(position[:, None] - position)

    def drawn(self, z: ByColumn) -> ByColumn:
        """Errors from independent standard normals."""
        if not len(self.steps):
            return self.sd * z
        fresh = jnp.append(1.0, jnp.sqrt(1 - 0.25**self.steps))
        return self.sd * (jnp.tril(0.5**self.distances) @ (fresh * z))


class SurveyResponse(NamedTuple):
    """How a survey's columns relate to the stock. `power` is empty where all are 1."""

    log_q: ByColumn
    power: ByColumn
    errors: Errors


def log_index(design: SurveyDesign, response: SurveyResponse, cohorts: Cohorts) -> ByColumn:
    """The mean of the log index, ln(q X^power / scale).

    SSB and eggs are counted at spawning. The other measures are counted at the survey's own time t,
    when exp(-t Z) of the fish are left.
    """
    log_left = cohorts.log_numbers - design.time * cohorts.z
    if design.measures == "numbers_at_age":
        last = design.first + design.columns - 1
        seen = log_left[design.first : last + 1]
        if design.plus_group:
            seen = jnp.append(seen[:-1], jnp.log(jnp.exp(log_left[last:]).sum()))
    else:
        total = {
            "ssb": lambda: dynamics.ssb(cohorts),
            "eggs": lambda: dynamics.eggs(cohorts),
            "biomass": lambda: (jnp.exp(log_left) * cohorts.biology.weight).sum(),
            "numbers": lambda: jnp.exp(log_left).sum(),
        }[design.measures]()
        seen = jnp.log(total)[None]
    if len(response.power):
        seen = response.power * seen
    return response.log_q + seen - jnp.log(design.scale)
