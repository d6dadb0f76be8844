"""A graph of scalar operations, in which no operation stands twice."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

Node = int
"""A place in a graph. An operation comes after its arguments."""
Weights = dict[Node, float]
"""A weighted sum of nodes. An empty one is zero."""

ONE: Node = 0
"""The first node of every graph is the constant 1."""
INPUT, SUM, PRODUCT, MASKED = "input", "sum", "product", "masked"
"""The operations that are not `FUNCTIONS`. `MASKED` gives its second argument if its first is 1, else 0."""


class Operation(NamedTuple):
    name: str
    arguments: tuple[Node, ...]
    weights: tuple[float, ...] = ()
    """The weight of each argument of a `SUM`."""


class Graph:
    def __init__(self) -> None:
        self.operations = [Operation(INPUT, ())]
        self._nodes: dict[Operation, Node] = {}

    def node(self, name: str, arguments: tuple[Node, ...], weights: tuple[float, ...] = ()) -> Node:
        operation = Operation(name, arguments, weights)
        if (node := self._nodes.setdefault(operation, len(self.operations))) == len(self.operations):
            self.operations.append(operation)
        return node

    def inputs(self, count: int) -> list[Node]:
        self.operations += [Operation(INPUT, ())] * count
        return list(range(len(self.operations) - count, len(self.operations)))

    def factored(self, weights: Weights) -> tuple[Node, float]:
        """A weighted sum as a multiple of one node."""
        if len(weights) == 1:
            return next(iter(weights.items()))
        terms = sorted(term for term in weights.items() if term[1])
        if len(terms) < 2:
            return terms[0] if terms else (ONE, 0.0)
        return self.node(SUM, *zip(*terms, strict=True)), 1.0

    def summed(self, weights: Weights) -> Node:
        """A weighted sum as one node."""
        node, weight = self.factored(weights)
        return node if weight == 1 else self.node(SUM, (node,), (weight,))

    def product(self, first: Node, second: Node) -> Node:
        if first > second:
            first, second = second, first
        return second if first == ONE else self.node(PRODUCT, (first, second))


def add_to(total: Weights, terms: Iterable[tuple[Node, float]], factor: float = 1.0) -> Weights:
    for node, weight in terms:
        total[node] = total.get(node, 0.0) + factor * weight
    return total


class Variable:
    """A value in a graph, with the arithmetic of a float. NumPy arrays of objects can hold these."""

    __slots__ = ("graph", "weights")

    def __init__(self, graph: Graph, weights: Weights) -> None:
        self.graph, self.weights = graph, weights

    def __add__(self, other: "Value") -> "Variable":
        terms = other.weights.items() if isinstance(other, Variable) else [(ONE, float(other))] * bool(other)
        return Variable(self.graph, add_to(dict(self.weights), terms))

    def __mul__(self, other: "Value") -> "Value":
        if not isinstance(other, Variable):
            return Variable(self.graph, add_to({}, self.weights.items(), float(other))) if other else 0.0
        (first, scale), (second, other_scale) = map(self.graph.factored, (self.weights, other.weights))
        return Variable(self.graph, {self.graph.product(first, second): 1.0}) * (scale * other_scale)

    def __neg__(self) -> "Value":
        return self * -1.0

    def __sub__(self, other: "Value") -> "Variable":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Value":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


Value = Variable | float


def weights_of(value: Value) -> Weights:
    return value.weights if isinstance(value, Variable) else {ONE: float(value)}


def call(name: str, x: Value) -> Value:
    """Apply one of the `FUNCTIONS`."""
    if not isinstance(x, Variable):
        with np.errstate(all="ignore"):
            return float(FUNCTIONS[name].evaluate(np.array(x, float)))
    graph = x.graph
    inner = graph.operations[node := graph.summed(x.weights)]
    if (name, inner.name) == ("log", "exp"):
        return Variable(graph, {inner.arguments[0]: 1.0})
    return Variable(graph, {graph.node(name, (node,)): 1.0})


def masked(flag: Value, x: Value) -> Value:
    """`x` where the `flag` is 1, and 0 where it is 0, even if `x` is not finite there."""
    if not isinstance(flag, Variable):
        return x if flag else 0.0
    if not isinstance(x, Variable) and np.isfinite(x):
        return flag * x
    graph = flag.graph
    return Variable(
        graph, {graph.node(MASKED, (graph.summed(flag.weights), graph.summed(weights_of(x)))): 1.0}
    )


class Function(NamedTuple):
    """A function y of one number x."""

    evaluate: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[Value, Value], Value] | None = None
    """The derivative, from x and y. It is None for a step."""


_BERNOULLI = special.bernoulli(14)[2::2]


def _polygamma(order: int) -> Function:
    """The derivative of ln Gamma(x) of this order plus one. SciPy's own would take ten times as long."""

    def evaluate(x: np.ndarray) -> np.ndarray:
        """Step up to x + 8 by the recurrence, where the asymptotic series is good to 13 digits."""
        inverses = [1 / (x + step) for step in range(9)]
        last, square = inverses.pop(), (x + 8.0) ** -2
        terms = [(2 * k + 1) ** (order - 1) * number for k, number in enumerate(_BERNOULLI, 1)]
        series = 1 + order * last / 2 + square * np.polynomial.polynomial.polyval(square, terms)
        near = sum(inverse * inverse * inverse if order == 2 else inverse * inverse for inverse in inverses)
        return (-1) ** (order + 1) * (order * near + last**order * series)

    return Function(evaluate if order else special.psi, lambda x, y: call(f"polygamma {order + 1}", x))


FUNCTIONS = {
    "exp": Function(np.exp, lambda x, y: y),
    "expm1": Function(np.expm1, lambda x, y: call("exp", x)),
    "log": Function(np.log, lambda x, y: call("reciprocal", x)),
    "log1p": Function(np.log1p, lambda x, y: call("reciprocal", x + 1.0)),
    "reciprocal": Function(np.reciprocal, lambda x, y: -(y * y)),
    "sqrt": Function(np.sqrt, lambda x, y: 0.5 * call("reciprocal", y)),
    "tanh": Function(np.tanh, lambda x, y: 1.0 - y * y),
    "logistic": Function(special.expit, lambda x, y: y * call("logistic", -x)),
    "softplus": Function(lambda x: np.logaddexp(0.0, x), lambda x, y: call("logistic", x)),
    # ln(1 - Phi(x)), and the normal density over that tail
    "log_upper_tail": Function(lambda x: special.log_ndtr(-x), lambda x, y: -call("hazard", x)),
    "hazard": Function(
        lambda x: np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2)), lambda x, y: y * (y - x)
    ),
    # ln(1 - exp(x)), and exp(x) / (1 - exp(x))
    "log_complement": Function(lambda x: np.log(-np.expm1(x)), lambda x, y: -call("odds", x)),
    "odds": Function(lambda x: 1 / np.expm1(-x), lambda x, y: y * y + y),
    "lgamma": Function(special.gammaln, lambda x, y: call("polygamma 0", x)),
    **{f"polygamma {order}": _polygamma(order) for order in range(3)},
    "is_positive": Function(lambda x: x > 0),
    "is_nonzero": Function(lambda x: x != 0),
}
