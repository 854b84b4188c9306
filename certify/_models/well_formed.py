"""Whether a graph means the same to the evaluator and to the lowering.

The reading should write no other, but one from a file may have been edited.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError, NotApplicableError
from certify._models.graph import KEEP_COMPLEX, TAKE_COMPLEX, Graph, Operation, Relation, parts

_VALID_DATA: dict[Operation, Callable[[Array], Array]] = {
    Operation.TAKE: lambda places: places >= 0,
    Operation.VARIABLE: lambda number: number >= 0,
    Operation.POWER: lambda exponent: (exponent != 0) & (exponent != 1),
    Operation.EVEN_POWER: lambda exponent: exponent > 1,
    Operation.NORM: lambda order: (order != 0) & (order != 1),
    Operation.HUBER: lambda width: width >= 0,
    Operation.GEO_MEAN: lambda weights: weights > 0,
    Operation.EIGENVALUES: lambda count: count > 0,
    Operation.DOTSORT: np.isreal,
    Operation.MONOMIAL: np.isreal,
}


def require_well_formed(graph: Graph) -> None:
    """Refuse it otherwise."""
    complex_nodes: set[int] = set()
    for number, node in enumerate(graph.nodes):
        operation, data = node.operation, node.data
        if not all(0 <= earlier < number for earlier in node.arguments):
            _refuse(number, "does not follow its arguments")
        if operation in _VALID_DATA and not (
            data.dtype.kind != "c" and (np.isfinite(data) & _VALID_DATA[operation](data)).all()
        ):
            _refuse(number, "has data that its operation does not take")
        own = graph.variables[int(data)].imag if operation == Operation.VARIABLE else data
        if (
            operation in (Operation.TAKE, Operation.VARIABLE, Operation.CONSTANT)
            and own.shape != node.shape
        ):
            _refuse(number, "does not have its stated shape")
        if node.error.size and not (
            node.error.shape == node.shape and (node.error == parts(node.error)).all()
        ):
            _refuse(number, "has no valid error")
        takes_complex = not complex_nodes.isdisjoint(node.arguments)
        if takes_complex and (graph.geometric or operation not in TAKE_COMPLEX):
            _refuse(number, "takes only real numbers")
        is_complex = own.any() if operation == Operation.VARIABLE else data.dtype.kind == "c"
        if (takes_complex and operation in KEEP_COMPLEX) or (is_complex and not node.arguments):
            complex_nodes.add(number)
    roots = [graph.objective, *(own.node for own in graph.constraints)]
    if not all(0 <= number < len(graph.nodes) for number in roots):
        raise InputError("The objective or a constraint of the model is no node of it.")
    if graph.nodes[graph.objective].shape or graph.objective in complex_nodes:
        raise InputError("The objective of the model is not one real number.")
    _require_closed_perspectives(graph)
    if graph.geometric:
        _require_only_comparisons(graph)


def _refuse(number: int, fault: str) -> NoReturn:
    raise InputError(f"Node {number} of the model {fault}.")


def _require_closed_perspectives(graph: Graph) -> None:
    """Variables enter a perspective's function only scaled, and only its value leaves it."""
    within = graph.perspectives
    for number, node in enumerate(graph.nodes):
        wanted = [within[number]] * len(node.arguments)
        if node.operation == Operation.SCALED:
            wanted, kind = [within[number][:-1]] * 2, graph.nodes[node.arguments[0]].operation
            is_scale = graph.scales(number)[-1:] == node.arguments[1:]
            if not is_scale or kind not in (Operation.VARIABLE, Operation.SCALED):
                _refuse(number, "is no variable of a perspective")
        elif node.operation == Operation.PERSPECTIVE:
            wanted[1] = (*within[number], number)
            if not 0 <= int(node.data) <= number:
                _refuse(number, "does not begin before itself")
        elif node.operation == Operation.VARIABLE and within[number]:
            _refuse(number, "is a variable within a perspective")
        for argument, outer in zip(node.arguments, wanted, strict=True):
            if within[argument] != outer and graph.nodes[argument].operation != Operation.CONSTANT:
                _refuse(number, "reaches into or out of a perspective")
    if within[graph.objective] and graph.nodes[graph.objective].operation != Operation.CONSTANT:
        _refuse(graph.objective, "is the objective, and lies within a perspective")


def _require_only_comparisons(graph: Graph) -> None:
    """The logarithm of a difference is not that of a positive number, so nothing may use one."""
    for own in graph.constraints:
        compares = own.relation in (Relation.ZERO, Relation.NONNEGATIVE)
        if not compares or graph.nodes[own.node].operation != Operation.DIFFERENCE:
            raise NotApplicableError(f"{own.name} has no place in a geometric program.")
    for number in (graph.objective, *(n for node in graph.nodes for n in node.arguments)):
        if graph.nodes[number].operation == Operation.DIFFERENCE:
            _refuse(number, "is a difference within a geometric program")
