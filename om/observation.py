"""What a survey sees of the population."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om import dynamics
from yearclass.om.dynamics import Cohorts

ByColumn = Float[Array, "column"]


class SurveyDesign(NamedTuple):
    """The fixed facts of a survey. `first` and `count` place an index at age among the model's ages."""

    measures: str
    time: float
    scale: float = 1.0
    first: int = 0
    count: int = 1
    plus_group: bool = False


class SurveyError(NamedTuple):
    """Catchability and lognormal error, for each column of a survey."""

    log_q: ByColumn
    sd: ByColumn


def log_index(design: SurveyDesign, error: SurveyError, cohorts: Cohorts) -> ByColumn:
    """The mean of the log index, ln(q X / scale).

    SSB and eggs are counted at spawning. The other measures are counted at the survey's own time t,
    when exp(-t Z) of the fish are left.
    """
    log_left = cohorts.log_numbers - design.time * cohorts.z
    if design.measures == "numbers_at_age":
        last = design.first + design.count - 1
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
    return error.log_q + seen - jnp.log(design.scale)
