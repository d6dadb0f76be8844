"""Running numpyro's NUTS, with a thread for each chain.

numpyro's own parallel chains need JAX to be given several devices before it starts, which a library can't do.
"""

from itertools import count
from threading import Event
from typing import Annotated, Any

import jax
import numpy as np
from jax.tree_util import Partial
from pydantic import Field

from yearclass.om import chance, parallel
from yearclass.om.compilation import program
from yearclass.om.parallel import Progress
from yearclass.om.settings import Count, Positive, Settings, Whole

_BLOCK = 25
"""Iterations between reports of progress."""


class Sampler(Settings):
    chains: Annotated[Count, Field(le=64)] = 4
    warmup: Annotated[Count, Field(ge=20)] = 500
    draws: Annotated[Count, Field(ge=10)] = 1000
    """For each chain."""
    target_accept: Annotated[Positive, Field(lt=1)] = 0.85
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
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
_block_program = program(_block, "warmup", "target", simulation=True)


def run(
    potential: Partial, size: int, options: Sampler, progress: Progress = None, spread: float = 1.0
) -> dict[str, Any]:
    """The `point` and the sampler's statistics, by chain and draw.

    Chains start from independent normal points, with SD `spread`.
    """
    points = spread * chance.normals(options.seed, range(options.chains), [0], {"chain": size})["chain"][:, 0]
    settings, length = (options.warmup, options.target_accept), options.warmup + options.draws
    potential, blocks, done, stop = jax.device_put(potential), -(-length // _BLOCK), count(1), Event()
    keys = [jax.random.fold_in(jax.random.key(options.seed), number) for number in range(options.chains)]
    states = [_first_program(potential, *own, *settings) for own in zip(points, keys, strict=True)]

    def chain(state: Any) -> dict[str, np.ndarray]:
        parts = []
        while len(parts) < blocks and not stop.is_set():
            state, part = _block_program(potential, state, *settings)
            parts.append(jax.tree.map(np.asarray, part))
            if progress:
                progress(next(done), blocks * options.chains)
        return jax.tree.map(lambda *x: np.concatenate(x)[options.warmup : length], *parts)

    return jax.tree.map(lambda *x: np.stack(x), *parallel.each(chain, states, on_failure=stop.set))
