"""numpyro's NUTS kernel. This module loads late, because numpyro is slow to import."""

import jax
from jax.tree_util import Partial
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState

from yearclass.runtime.arrays import Array


def started(
    potential: Partial, point: Array, key: jax.Array, warmup: int, target_accept: float
) -> tuple[NUTS, HMCState]:
    """A kernel that is ready to sample, and the state of a chain that starts at `point`."""
    kernel = NUTS(potential_fn=potential, step_size=0.1, target_accept_prob=target_accept)
    return kernel, kernel.init(key, warmup, point)
