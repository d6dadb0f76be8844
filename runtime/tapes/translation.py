"""From a JAX function to a graph of scalar operations, by way of the jaxpr that tracing it gives.

An array of the function becomes a NumPy array of objects, each a `Variable` or a plain number. Reshaping and
indexing then leave nothing in the graph, and nor does a product with a constant zero.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from yearclass.runtime.tapes.graph import FUNCTIONS, Graph, Node, Value, Variable, call, masked

Rule = Callable[..., object]
"""A primitive of JAX, on arrays of values. It takes the primitive's parameters by name."""
Parameter = Any
"""A parameter of a primitive. JAX does not annotate them."""


class Untranslatable(Exception):
    """The function uses an operation that has no rule here. It can still be compiled."""


def elementwise(function: Callable[..., Value], arguments: int = 1) -> Rule:
    vectorised = np.frompyfunc(function, arguments, 1)
    return lambda *arrays, **_: vectorised(*arrays)


def _chosen(flag: Value, if_false: Value, if_true: Value) -> Value:
    return masked(1.0 - flag, if_false) + masked(flag, if_true)


def _exceeds(x: Value, y: Value) -> Value:
    return call("is_positive", x - y)


def _either(x: Value, y: Value) -> Value:
    return x + y - x * y


def _whole_power(x: Value, exponent: int) -> Value:
    base = call("reciprocal", x) if exponent < 0 else x
    power: Value = 1.0
    for _ in range(abs(exponent)):
        power = power * base
    return power


def _power(x: Value, exponent: Value) -> Value:
    if not isinstance(exponent, Variable) and exponent == round(exponent):
        return _whole_power(x, round(exponent))
    return call("exp", exponent * call("log", x))


def _converted(x: np.ndarray, new_dtype: np.dtype, **_: Parameter) -> object:
    return elementwise(partial(call, "is_nonzero"))(x) if new_dtype == np.bool_ else x


def _broadcast(
    x: np.ndarray, shape: Parameter, broadcast_dimensions: Parameter, **_: Parameter
) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _sliced(x: np.ndarray, start_indices: Parameter, limit_indices: Parameter, strides: Parameter) -> object:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _sliced_at(x: np.ndarray, *starts: np.ndarray, slice_sizes: Parameter) -> object:
    if any(isinstance(start.item(), Variable) for start in starts):
        raise Untranslatable("an index that depends on the data")
    first = np.clip([int(start.item()) for start in starts], 0, np.subtract(x.shape, slice_sizes))
    return _sliced(x, first, first + slice_sizes, None)


def _padded(x: np.ndarray, filler: np.ndarray, padding_config: Parameter) -> np.ndarray:
    if any(low < 0 or high < 0 or inner for low, high, inner in padding_config):
        raise Untranslatable("padding that crops or interleaves")
    ends = [
        (low, low + size, low + size + high)
        for size, (low, high, _) in zip(x.shape, padding_config, strict=True)
    ]
    padded = np.full([total for _, _, total in ends], filler.item(), object)
    padded[tuple(slice(start, stop) for start, stop, _ in ends)] = x
    return padded


def _dot(x: np.ndarray, y: np.ndarray, dimension_numbers: Parameter, **_: Parameter) -> object:
    contracted, batched = dimension_numbers
    if batched[0]:
        raise Untranslatable("a batch of matrix products")
    return np.tensordot(x, y, contracted)


def _reduction(combine: Callable[[Value, Value], Value], start: float) -> Rule:
    def rule(x: np.ndarray, axes: Parameter, **_: Parameter) -> np.ndarray:
        for axis in sorted(axes, reverse=True):
            x = np.asarray(np.frompyfunc(combine, 2, 1).reduce(x, axis, initial=start), object)
        return x

    return rule


def _cumulative(x: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
    return np.flip(np.flip(x, axis).cumsum(axis), axis) if reverse else x.cumsum(axis)


RULES: dict[str, Rule] = {
    **{name: elementwise(partial(call, name)) for name in FUNCTIONS},
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y, **_: x * y,
    "div": elementwise(lambda x, y: x * call("reciprocal", y), 2),
    "neg": lambda x: x * -1.0,
    "square": lambda x: x * x,
    "integer_pow": lambda x, y: elementwise(partial(_whole_power, exponent=y))(x),
    "pow": elementwise(_power, 2),
    "max": elementwise(lambda x, y: _chosen(_exceeds(x, y), y, x), 2),
    "min": elementwise(lambda x, y: _chosen(_exceeds(x, y), x, y), 2),
    "gt": elementwise(_exceeds, 2),
    "lt": elementwise(lambda x, y: _exceeds(y, x), 2),
    "ge": elementwise(lambda x, y: 1.0 - _exceeds(y, x), 2),
    "le": elementwise(lambda x, y: 1.0 - _exceeds(x, y), 2),
    "ne": elementwise(lambda x, y: call("is_nonzero", x - y), 2),
    "eq": elementwise(lambda x, y: 1.0 - call("is_nonzero", x - y), 2),
    "and": lambda x, y: x * y,
    "or": elementwise(_either, 2),
    "not": lambda x: 1.0 - x,
    "select_n": elementwise(_chosen, 3),
    "convert_element_type": _converted,
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(dimensions or range(x.ndim)).reshape(
        new_sizes
    ),
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "slice": _sliced,
    "dynamic_slice": _sliced_at,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "pad": _padded,
    "iota": lambda shape, dimension, **_: np.indices(shape, float)[dimension],
    "dot_general": _dot,
    "reduce_sum": _reduction(lambda x, y: x + y, 0.0),
    "reduce_or": _reduction(_either, 0.0),
    "cumsum": _cumulative,
}
"""By the name of a primitive. Flags and whole numbers are held as floats."""
WHOLE_FUNCTIONS: dict[str, Rule] = {"logaddexp": elementwise(lambda x, y: x + call("softplus", y - x), 2)}
"""By the name of a jitted function that is not to be looked into. A custom derivative needs such a rule."""


def _values(array: object) -> np.ndarray:
    is_of_values = isinstance(array, Variable) or getattr(array, "dtype", None) == np.object_
    return np.asarray(array if is_of_values else np.asarray(array, float), object)


def _called(equation: JaxprEqn) -> str:
    """The name of the function that an equation calls, if it is jitted or has a custom derivative."""
    if equation.primitive.name == "custom_jvp_call":
        return equation.params["call_jaxpr"].jaxpr.debug_info.func_name
    return equation.params["name"] if equation.primitive.name == "jit" else ""


def _interpreted(closed: ClosedJaxpr, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    jaxpr = closed.jaxpr
    known = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*map(_values, closed.consts), *arguments], strict=True)
    )

    def read(atoms: Sequence[Parameter]) -> list[np.ndarray]:
        return [_values(atom.val) if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        name, parameters, inputs = equation.primitive.name, equation.params, read(equation.invars)
        is_whole = any(np.issubdtype(atom.aval.dtype, np.integer) for atom in equation.outvars)
        if rule := WHOLE_FUNCTIONS.get(_called(equation)):
            outputs = [_values(rule(*inputs))]
        elif name == "jit":
            outputs = _interpreted(parameters["jaxpr"], inputs)
        elif name not in RULES or (is_whole and name in ("div", "and", "or", "not")):
            raise Untranslatable(name)
        else:
            try:
                outputs = [_values(RULES[name](*inputs, **parameters))]
            except TypeError as error:  # another version of JAX may give a primitive other parameters
                raise Untranslatable(name) from error
        for variable, output in zip(equation.outvars, outputs, strict=True):
            if output.shape != variable.aval.shape:
                raise Untranslatable(name)
            known[variable] = output
    return read(jaxpr.outvars)


def translated(
    graph: Graph, function: Callable[..., object], *arguments: object
) -> tuple[list[list[Node]], Any]:
    """Add `function` to the `graph`. Of the `arguments`, only the structure, shapes and dtypes count.

    Return the input nodes of each argument, in the order of its leaves, and the function's result as a tree
    of arrays of values.
    """
    closed, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    inputs, arrays = [], []
    for argument in arguments:
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(argument)]
        by_leaf = [graph.inputs(int(np.prod(shape))) for shape in shapes]
        inputs.append([node for nodes in by_leaf for node in nodes])
        arrays += [
            np.array([Variable(graph, {node: 1.0}) for node in nodes], object).reshape(shape)
            for nodes, shape in zip(by_leaf, shapes, strict=True)
        ]
    with np.errstate(all="ignore"):
        return inputs, jax.tree.unflatten(jax.tree.structure(result), _interpreted(closed, arrays))
