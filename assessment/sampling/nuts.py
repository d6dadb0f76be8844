"""Running numpyro's NUTS, with a thread for each chain.

numpyro's own parallel chains need JAX to be given several devices before it starts, which a library can't do.
"""

from itertools import count, takewhile
from threading import Event
from typing import Annotated, Any

import jax
import numpy as np
from jax.tree_util import Partial
from pydantic import Field

from yearclass.runtime import parallel, random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.parallel import Progress
from yearclass.runtime.settings import Count, Positive, Seed, Settings

_BLOCK = 25
"""Iterations between reports of progress."""


class Sampler(Settings):
    chains: Annotated[Count, Field(le=64)] = 4
    warmup: Annotated[Count, Field(ge=20)] = 500
    draws: Annotated[Count, Field(ge=10)] | None = None
    """For each chain. By default 1,000, and then more if the chains have not mixed."""
    target_accept: Annotated[Positive, Field(lt=1)] = 0.85
    seed: Seed = 1
    default_priors: bool = True


def _begin(potential: Partial, point: Any, key: Any, warmup: int, target: float) -> tuple[Any, Any]:
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=potential, step_size=0.1, target_accept_prob=target)
    return kernel, kernel.init(key, warmup, point)


def _first(potential: Partial, point: Any, key: Any, warmup: int, target: float) -> Any:
    return _begin(potential, point, key, warmup, target)[1]


def _block(potential: Partial, state: Any, warmup: int, target: float) -> tuple[Any, dict[str, Any]]:
    kernel, _ = _begin(potential, state.z, state.rng_key, warmup, target)

    def step(state: Any, _: None) -> tuple[Any, dict[str, Any]]:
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


_first_program = program(_first, "warmup", "target")
_block_program = program(_block, "warmup", "target", kind="sampler")


class Chains:
    """Chains that can be drawn from again and again. They start from independent normals with SD `spread`."""

    def __init__(self, potential: Partial, size: int, options: Sampler, spread: float = 1.0) -> None:
        points = (
            spread
            * random_draws.normals(options.seed, range(options.chains), [0], {"chain": size})["chain"][:, 0]
        )
        self.potential, self.warmup, self.target = (
            jax.device_put(potential),
            options.warmup,
            options.target_accept,
        )
        key = jax.random.key(options.seed)
        self.states = [
            _first_program(self.potential, point, jax.random.fold_in(key, number), self.warmup, self.target)
            for number, point in enumerate(points)
        ]
        self.blocks: list[list[Any]] = [[] for _ in points]

    def run(self, draws: int, progress: Progress = None) -> dict[str, Any]:
        """Go on until each has `draws`. Gives the `point` and the sampler's statistics, by chain and draw."""
        length, done, stop = self.warmup + draws, count(1), Event()
        more = -(-length // _BLOCK) - len(self.blocks[0])

        def chain(number: int) -> Any:
            for _ in takewhile(lambda _: not stop.is_set(), range(more)):
                self.states[number], block = _block_program(
                    self.potential, self.states[number], self.warmup, self.target
                )
                self.blocks[number].append(jax.tree.map(np.asarray, block))
                if progress:
                    progress(next(done), more * len(self.states))
            return jax.tree.map(lambda *x: np.concatenate(x)[self.warmup : length], *self.blocks[number])

        return jax.tree.map(
            lambda *x: np.stack(x), *parallel.each(chain, range(len(self.states)), on_failure=stop.set)
        )
