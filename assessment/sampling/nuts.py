"""Running numpyro's NUTS, with a thread for each chain.

numpyro's own parallel chains need JAX to be given several devices before it starts, which a library can't do.
"""

from itertools import count, takewhile
from threading import Event
from typing import TYPE_CHECKING, Annotated

import jax
import numpy as np
from jax.tree_util import Partial
from pydantic import Field

from yearclass.assessment import sampling
from yearclass.runtime import parallel, random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.parallel import Progress
from yearclass.runtime.settings import Count, Positive, Seed, Settings

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

_BLOCK = 25
"""The number of iterations between reports of progress."""


class Sampler(Settings):
    chains: Annotated[Count, Field(le=64)] = 4
    warmup: Annotated[Count, Field(ge=20)] = 500
    draws: Annotated[Count, Field(ge=10)] | None = None
    """The number of draws in each chain. By default it is 1,000, and more if the chains have not mixed."""
    target_accept: Annotated[Positive, Field(lt=1)] = 0.85
    seed: Seed = 1
    default_priors: bool = True


def _first(potential: Partial, point: Array, key: jax.Array, warmup: int, target_accept: float) -> "HMCState":
    """The state of a chain that starts at `point`."""
    return sampling.numpyro_kernel.started(potential, point, key, warmup, target_accept)[1]


def _block(
    potential: Partial, state: "HMCState", warmup: int, target_accept: float
) -> tuple["HMCState", dict[str, Array]]:
    """Advance a chain by one block. Returns its new state, and the point and statistics of each iteration."""
    kernel, _ = sampling.numpyro_kernel.started(potential, state.z, state.rng_key, warmup, target_accept)

    def step(state: "HMCState", _: None) -> tuple["HMCState", dict[str, Array]]:
        state = kernel.sample(state, (), {})
        return state, {
            "point": state.z,
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
            "energy": state.energy,
            "lp": -state.potential_energy,
        }

    return jax.lax.scan(step, state, length=_BLOCK)


_first_program = program(_first, "warmup", "target_accept")
_block_program = program(_block, "warmup", "target_accept", kind="sampler")


class Chains:
    """Chains that can be lengthened. They start from independent normal points with the SD `spread`."""

    def __init__(self, potential: Partial, size: int, options: Sampler, spread: float = 1.0) -> None:
        normals = random_draws.normals(options.seed, range(options.chains), [0], {"chain": size})
        points = spread * normals["chain"][:, 0]
        self.potential = jax.device_put(potential)
        self.warmup, self.target_accept = options.warmup, options.target_accept
        key = jax.random.key(options.seed)
        self.states = [
            _first_program(
                self.potential, point, jax.random.fold_in(key, number), self.warmup, self.target_accept
            )
            for number, point in enumerate(points)
        ]
        self.blocks: list[list[dict[str, np.ndarray]]] = [[] for _ in points]

    def run(self, draws: int, progress: Progress = None) -> dict[str, np.ndarray]:
        """Sample until each chain has `draws` draws after its warm-up.

        Returns the "point" and the sampler's statistics, each by chain and draw.
        """
        length, done, stop = self.warmup + draws, count(1), Event()
        new_blocks = -(-length // _BLOCK) - len(self.blocks[0])

        def chain(number: int) -> dict[str, np.ndarray]:
            for _ in takewhile(lambda _: not stop.is_set(), range(new_blocks)):
                self.states[number], block = _block_program(
                    self.potential, self.states[number], self.warmup, self.target_accept
                )
                self.blocks[number].append(jax.tree.map(np.asarray, block))
                if progress:
                    progress(next(done), new_blocks * len(self.states))
            return jax.tree.map(
                lambda *blocks: np.concatenate(blocks)[self.warmup : length], *self.blocks[number]
            )

        return jax.tree.map(
            lambda *chains: np.stack(chains),
            *parallel.each(chain, range(len(self.states)), on_failure=stop.set),
        )
