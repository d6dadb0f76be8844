"""A user's own function in the place of a built-in estimator or rule."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from yearclass.mse.procedures.observed import Observed
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.errors import InputError

UserFunction = Callable[..., Scalar]
"""An estimator takes `(observed)`, and a rule `(estimate, observed)`."""
Traced = dict[tuple[int, bool], Partial]
"""The wrappers of one run, by the `id` of the user's function and whether it is batched."""


def name_of(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def traced(function: UserFunction, batched: bool, *example: Scalar | Observed) -> Partial:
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

    def as_float(*arguments: Scalar | Observed) -> Array:
        return jnp.asarray(function(*arguments), float)

    return Partial(jax.vmap(as_float) if batched else as_float)


def plain_python(function: UserFunction) -> UserFunction:
    """Let an estimator or a rule use any Python. It gets NumPy values, for one replicate and year at a time.

    Where JAX would give NaN, Python raises an arithmetic or value error. That too counts as a failure.
    """

    def of_replicate(*arguments: Scalar | Observed) -> float:
        try:
            return float(function(*arguments))
        except (ArithmeticError, ValueError) as error:
            warnings.warn(f"{name_of(function)} gave no value: {error!r}", RuntimeWarning, stacklevel=1)
            return np.nan

    def on_host(*arguments: Array | Observed) -> np.ndarray:
        batch = jax.tree.map(np.asarray, arguments)
        observed = batch[-1]
        values = [
            of_replicate(*jax.tree.map(itemgetter(at), batch)) for at in np.ndindex(observed.year.shape)
        ]
        return np.reshape(values, observed.year.shape).astype(observed.last_tac.dtype)

    @wraps(function)
    def in_loop(*arguments: Scalar | Observed) -> Array:
        result = jax.ShapeDtypeStruct((), jnp.result_type(float))
        return jax.pure_callback(on_host, result, *arguments, vmap_method="broadcast_all")

    vars(in_loop)["on_host"] = True
    return in_loop


def is_plain_python(part: object) -> bool:
    """Return whether `plain_python` has wrapped this estimator or rule."""
    return getattr(part, "on_host", False)
