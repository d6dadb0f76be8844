"""How JAX is set up: double precision, compiler options for our programs, and a cache on disk."""

import os
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import platformdirs

# Likelihoods near a catch bound lose every digit in single precision.
jax.config.update("jax_enable_x64", True)

# These halve the time to compile on a CPU, at the same running speed.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# A simulation repays full optimisation, and its sums over ages are too short for a library call.
_CPU_SIMULATION_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


@cache
def _use_disk_cache() -> None:
    """Keep compiled programs between runs, unless the user has a JAX cache already or has said no."""
    folder = os.environ.get("YEARCLASS_CACHE", platformdirs.user_cache_dir("yearclass"))
    if not folder or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # only time is lost
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@cache
def _compiler_options(simulation: bool = False) -> dict[str, Any]:
    """The options above, if this XLA knows them: they are not a stable interface."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = _CPU_SIMULATION_OPTIONS if simulation else _CPU_OPTIONS
    try:
        jax.jit(lambda x: x, compiler_options=options)(0.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def program(function: Callable[..., Any], *static: str, simulation: bool = False) -> Callable[..., Any]:
    """Compile `function` as a whole program, once for each shape and value of the `static` arguments.

    A program can't be called from traced code: call the plain function there.
    """

    @cache
    def compiled() -> Callable[..., Any]:
        _use_disk_cache()
        return jax.jit(function, static_argnames=static, compiler_options=_compiler_options(simulation))

    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        return compiled()(*arguments, **named)

    return run
