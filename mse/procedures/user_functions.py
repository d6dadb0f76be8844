"""A user's own function in the place of a built-in estimator or rule."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from yearclass.runtime.errors import InputError


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)


def traced(function: Callable[..., Any], batched: bool, *example: Any) -> Partial:
    """Check that `function` can be compiled and gives one number, and wrap it for the loop.

    The wrapper is new each time. A function may read variables that have changed since the last run,
    and a program compiled then would have kept their old values.
    """
    try:
        inspect.signature(function).bind(*example)
    except TypeError:
        expected = "observed" if batched else "estimate, observed"
        raise InputError(f"{name_of(function)} has the wrong arguments; it must take ({expected})") from None
    try:
        result = jax.eval_shape(lambda *arguments: function(*arguments), *example)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{name_of(function)} can't be compiled ({str(error).splitlines()[0].rstrip('.')}); write it "
            "with jax.numpy, and jnp.where in place of if, or wrap it in yearclass.plain_python, which is "
            "slower"
        ) from None
    if getattr(result, "shape", None) != ():
        raise InputError(f"{name_of(function)} returns {result}; return one number")

    def one(*arguments: Any) -> Any:
        return jnp.asarray(function(*arguments), float)

    return Partial(jax.vmap(one) if batched else one)


def plain_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let an estimator or a rule use any Python. It gets NumPy values, for one replicate and year at a time.

    Where JAX would give NaN, Python raises an arithmetic or value error. That too counts as a failure.
    """

    def one(*arguments: Any) -> float:
        try:
            return float(function(*arguments))
        except (ArithmeticError, ValueError) as error:
            warnings.warn(f"{name_of(function)} gave no value: {error!r}", RuntimeWarning, stacklevel=1)
            return np.nan

    def on_host(*batch: Any) -> np.ndarray:
        batch = jax.tree.map(np.asarray, batch)
        shape = batch[-1].year.shape
        values = [one(*jax.tree.map(itemgetter(at), batch)) for at in np.ndindex(shape)]
        return np.reshape(values, shape).astype(batch[-1].last_tac.dtype)

    @wraps(function)
    def in_loop(*arguments: Any) -> Any:
        result = jax.ShapeDtypeStruct((), jnp.result_type(float))
        return jax.pure_callback(on_host, result, *arguments, vmap_method="broadcast_all")

    in_loop.on_host = True  # type: ignore[attr-defined]
    return in_loop
