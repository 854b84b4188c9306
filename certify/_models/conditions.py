"""A graph's conditions at a point, as the slacks that `bounds.programs.feasibility` judges."""

import functools
import math
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.cones import (
    Cones,
    Exponential,
    Nonnegative,
    Power,
    Semidefinite,
    Zero,
    triangle,
)
from baselines.problems.programs import Block
from certify._models.evaluation.evaluator import Evaluation
from certify._models.graph import Condition, Graph, Operation, Relation, Shape, dense, parts
from certify.bounds.programs.feasibility import Slacks
from certify.bounds.programs.slack import Slack
from certify.bounds.rounding import EPS


class Arrangement(NamedTuple):
    """How the entries of a condition's node make up the entries of its cones.

    Each is the mean of two entries of `[*real.flat, *imag.flat]`. A place `k` stands for the entry
    `k - 1` and `-k` for its negative. The arrays have the shape (cones, size).
    """

    cones: Cones
    first: Array
    second: Array

    def entries(self, real: Array, imag: Array, signed: bool = True) -> Array:
        """From the node's two parts. Errors and terms are not `signed`."""
        flat = np.concatenate([real, imag], axis=None)
        if self.first is self.second:  # then none is negative
            return flat[self.first - 1]
        first, second = (
            flat[np.abs(places) - 1] * (np.sign(places) if signed else 1)
            for places in (self.first, self.second)
        )
        return (first + second) / 2


def arrangement(condition: Condition, shape: Shape, is_complex: bool) -> Arrangement:
    """A complex equality has its real parts first, and a complex matrix doubles in order."""
    kind, first, second = _places(condition.relation, shape, is_complex)
    rows, exponent = np.arange(first.size).reshape(first.shape), condition.exponent.ravel()
    return Arrangement(kind(rows, exponent + np.zeros(len(rows))), first, second)


@functools.lru_cache(256)
def _places(relation: Relation, shape: Shape, is_complex: bool) -> tuple[type[Cones], Array, Array]:
    real = np.arange(1, math.prod(shape) + 1).reshape(shape)
    imag = real + real.size
    match relation:
        case Relation.SEMIDEFINITE:
            full = np.block([[real, -imag], [imag, real]]) if is_complex else real
            upper = triangle(full.shape[-1])
            first, second = (own[..., *upper].reshape(-1, len(upper[0])) for own in (full, full.mT))
            return Semidefinite, first, second
        case Relation.HERMITIAN:
            upper = triangle(shape[-1])
            pairs = np.array([[real, imag], [-real.mT, imag.mT]])[:, : 1 + is_complex, ..., *upper]
            return Zero, pairs[0].reshape(-1, 1), pairs[1].reshape(-1, 1)
        case Relation.ZERO:
            kind: type[Cones] = Zero
            places = np.array([real, imag][: 1 + is_complex]).reshape(-1, 1)
        case Relation.NONNEGATIVE:
            kind, places = Nonnegative, real.reshape(-1, 1)
        case Relation.POWER:
            kind, places = Power, real.reshape(-1, shape[-1])
        case Relation.EXPONENTIAL:
            kind, places = Exponential, real.reshape(-1, 3)
    return kind, places, places


def slack_of(values: Evaluation, condition: Condition, is_complex: bool | None = None) -> Slack:
    """By default, it is arranged as complex if its node is."""
    graph, own = values.graph, values[condition.node]
    node, fixed = graph.nodes[condition.node], values.constants[condition.node]
    terms = own.terms
    if graph.geometric:  # a ratio is relative already
        sides = node.arguments if node.operation == Operation.DIFFERENCE else (condition.node,)
        terms = functools.reduce(np.maximum, (np.abs(values[side].value) for side in sides))
        terms = np.broadcast_to(np.where(terms < np.inf, terms, 1), node.shape)
    elif condition.relation == Relation.HERMITIAN:  # as for an eigenvalue, by the diagonal
        sizes = np.abs(own.value) + np.abs(terms)
        roots = np.sqrt(np.diagonal(sizes, 0, -2, -1))
        terms = (sizes + roots[..., None] * roots[..., None, :]) * (1 + 1j)
    elif fixed is not None and not values.is_switched_off(condition.node):
        constant = dense(fixed.value)
        terms = terms + parts(np.where(np.isinf(constant), 0, constant))
    is_complex = own.value.dtype.kind == "c" if is_complex is None else is_complex
    order = arrangement(condition, node.shape, is_complex)
    value = order.entries(own.value.real, own.value.imag)
    error, terms = (order.entries(a.real, a.imag, signed=False) for a in (own.error, terms))
    if order.first is not order.second:
        error = error * (1 + 2 * EPS) + EPS * np.abs(value)
    return Slack(order.cones, value, error, terms)


def slacks_of(values: Evaluation) -> Slacks:
    """By the condition's number. A node that may have no value has -1 less its own."""
    slacks = {}
    for number in {**values.unknown, **values.outside}:
        outside = values.outside.get(number, np.False_)
        unsure = values.unknown.get(number, outside) & ~outside
        value = np.where(outside | unsure, -np.inf, np.inf).reshape(-1, 1)
        error = np.where(unsure, np.inf, 0).reshape(-1, 1)
        cones = Block(Nonnegative.kind, (len(value),), 1, "").cones()
        slacks[-1 - number] = Slack(cones, value, error, np.ones(value.shape))
    return slacks | {n: slack_of(values, own) for n, own in enumerate(values.graph.conditions)}


def name_of(graph: Graph, constraint: int, cone: int) -> str:
    """For a key of `slacks_of`, with the index of the entry if there are several."""
    if constraint < 0:
        node = graph.nodes[-1 - constraint]
        if node.operation == Operation.VARIABLE:
            return f"{node.name} > 0"
        name, shape = f"the domain of {node.name}", node.shape
    else:
        condition = graph.conditions[constraint]
        name, shape = condition.name, graph.nodes[condition.node].shape
        axes = {Relation.SEMIDEFINITE: 2, Relation.POWER: 1, Relation.EXPONENTIAL: 1}
        shape = shape[: len(shape) - axes.get(condition.relation, 0)]
        shape = () if condition.relation == Relation.HERMITIAN else shape
    if math.prod(shape) <= 1:
        return name
    return f"{name}[{', '.join(map(str, np.unravel_index(cone % math.prod(shape), shape)))}]"
