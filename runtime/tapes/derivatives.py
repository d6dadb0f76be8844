"""Adding the derivatives of a node to its graph. Those that are always zero take no place.

The Hessian is found in one backward sweep by edge pushing (Gower and Mello 2012, "A new framework for the
computation of Hessians", Optimization Methods and Software 27). Each pair of nodes that meet in a nonlinear
operation has a weight, which the chain rule passes down to their arguments, until only inputs are left.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator

from yearclass.runtime.tapes.graph import (
    FUNCTIONS,
    INPUT,
    MASKED,
    ONE,
    PRODUCT,
    SUM,
    Graph,
    Node,
    Variable,
    Weights,
    add_to,
    weights_of,
)

Slope = tuple[Node, Node, float]
"""An argument, and the derivative in it as a node and a factor."""
Pairs = dict[tuple[Node, Node], Weights]
"""The lower triangle of a symmetric matrix: the first node of a pair is never before the second."""


def _dependents(graph: Graph, inputs: Collection[Node]) -> set[Node]:
    """The nodes whose derivatives in the `inputs` may differ from zero."""
    dependents = set(inputs)
    for node, (name, arguments, _) in enumerate(graph.operations):
        if not dependents.isdisjoint(arguments) and (name not in FUNCTIONS or FUNCTIONS[name].slope):
            dependents.add(node)
    return dependents


def _slopes(graph: Graph, node: Node) -> list[Slope]:
    name, arguments, weights = graph.operations[node]
    if name == SUM:
        return [(argument, ONE, weight) for argument, weight in zip(arguments, weights, strict=True)]
    if name == MASKED:
        return [(arguments[1], arguments[0], 1.0)]
    if name == PRODUCT:
        first, second = arguments
        return [(first, first, 2.0)] if first == second else [(first, second, 1.0), (second, first, 1.0)]
    if name == INPUT or (slope := FUNCTIONS[name].slope) is None:
        return []
    x, y = Variable(graph, {arguments[0]: 1.0}), Variable(graph, {node: 1.0})
    return [(arguments[0], *graph.factored(weights_of(slope(x, y))))]


def _derivative(graph: Graph, node: Node, x: Node) -> Weights:
    """The derivative in `x` of a small formula that depends on nothing else."""
    total: Weights = {ONE: 1.0} if node == x else {}
    for argument, slope, factor in _slopes(graph, node) if node > x else ():
        inner, scale = graph.factored(_derivative(graph, argument, x))
        if scale:
            add_to(total, [(graph.product(slope, inner), factor * scale)])
    return total


def _curvatures(graph: Graph, node: Node, slopes: list[Slope]) -> Iterator[tuple[Node, Node, Node, float]]:
    """Each pair of a node's arguments, with the second derivative in them as a node and a factor."""
    name, arguments, _ = graph.operations[node]
    if name == PRODUCT:
        yield arguments[1], arguments[0], ONE, 1.0 + (arguments[0] == arguments[1])
    elif name in FUNCTIONS:
        for argument, slope, factor in slopes:
            curvature, scale = graph.factored(_derivative(graph, slope, argument))
            yield argument, argument, curvature, factor * scale


def _backward(
    graph: Graph, output: Weights, active: set[Node], adjoints: dict[Node, Weights]
) -> Iterator[tuple[Node, list[Slope], Node, float]]:
    """Sweep from the `output` to the inputs, and leave their derivatives in `adjoints`.

    For each operation on the way, give its node, its slopes, and its adjoint as a node and a factor.
    """
    adjoints.update({node: {ONE: weight} for node, weight in output.items() if node in active})
    for node in range(max(output), ONE, -1):
        if node in adjoints and graph.operations[node].name != INPUT:
            adjoint, scale = graph.factored(adjoints.pop(node))
            slopes = [slope for slope in _slopes(graph, node) if slope[0] in active]
            for argument, slope, factor in slopes:
                total, term = adjoints.setdefault(argument, {}), graph.product(adjoint, slope)
                total[term] = total.get(term, 0.0) + scale * factor
            yield node, slopes, adjoint, scale


def gradient(graph: Graph, output: Weights, inputs: list[Node]) -> list[Weights]:
    """The derivative of `output` in each of the `inputs`."""
    adjoints: dict[Node, Weights] = {}
    for _ in _backward(graph, output, _dependents(graph, inputs), adjoints):
        pass
    return [adjoints.get(node, {}) for node in inputs]


def hessian(
    graph: Graph, output: Weights, inputs: list[Node], others: list[Node]
) -> tuple[list[Weights], Pairs]:
    """The gradient in the `inputs`, and the second derivatives in one of them and another input or other."""
    active, wanted = _dependents(graph, inputs + others), _dependents(graph, inputs)
    adjoints: dict[Node, Weights] = {}
    edges = defaultdict[Node, dict[Node, Weights]](dict)

    def join(first: Node, second: Node, weight: Node, slope: Node, factor: float) -> None:
        if factor and (first in wanted or second in wanted):
            total = edges[max(first, second)].setdefault(min(first, second), {})
            term = graph.product(weight, slope)
            total[term] = total.get(term, 0.0) + factor

    for node, slopes, adjoint, scale in _backward(graph, output, active, adjoints):
        for partner, weights in edges.pop(node, {}).items():
            weight, size = graph.factored(weights)
            for at, (argument, slope, factor) in enumerate(slopes):
                if partner != node:
                    join(argument, partner, weight, slope, size * factor * (1 + (argument == partner)))
                    continue
                halfway = graph.product(weight, slope)
                for other, other_slope, other_factor in slopes[: at + 1]:
                    join(argument, other, halfway, other_slope, size * factor * other_factor)
        for first, second, curvature, factor in _curvatures(graph, node, slopes):
            if first in active and second in active:
                join(first, second, adjoint, curvature, scale * factor)
    pairs = {(node, partner): weights for node, row in edges.items() for partner, weights in row.items()}
    return [adjoints.get(node, {}) for node in inputs], pairs
