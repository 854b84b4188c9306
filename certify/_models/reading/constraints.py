"""CVXPY's constraints, and its variables' attributes, as conditions of the graph.

Each rule takes the writer, the constraint and its sides. The writer's `name` is the constraint's.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import Layout
from certify._models.graph import Operation, Relation, dense
from certify._models.reading.atoms import value_of
from certify._models.reading.numeric import in_double
from certify._models.reading.writer import Ref, Writer, merged

_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds", "PSD", "NSD"}
_ATTRIBUTES |= {"complex", "imag", "symmetric", "hermitian", "diag", "sparsity"}


def _compared(graph: Writer, relation: Relation, larger: Ref, smaller: Ref) -> None:
    graph.require(relation, graph.entrywise(Operation.DIFFERENCE, larger, smaller), graph.name)


def _at_least(graph: Writer, larger: Ref, smaller: Ref) -> None:
    _compared(graph, Relation.NONNEGATIVE, larger, smaller)


def _second_order(graph: Writer, constraint: cp.Constraint, t: Ref, x: Ref) -> None:
    (count,), axis = graph.shape(t), constraint.axis if graph.shape(x) else None
    parts = [graph.real(x), graph.entrywise(Operation.IMAG, x)] if graph.is_complex(x) else [x]

    def rows(bound: Array, *vectors: Array) -> Array:
        return np.column_stack(
            [bound, bound, *(merged(own, axis).reshape(count, -1) for own in vectors)]
        )

    graph.require(Relation.POWER, graph.arranged(rows, t, *parts), graph.name)


def _power(graph: Writer, constraint: cp.Constraint, *sides: Ref) -> None:
    exponent = value_of(constraint.alpha).reshape(graph.shape(sides[0]))
    graph.require(Relation.POWER, graph.stacked(*sides), graph.name, exponent)


def _general_power(graph: Writer, constraint: cp.Constraint, w: Ref, z: Ref) -> None:
    """A geometric mean that is at least `-z`, and then one that is at least `z`."""
    weights = merged(value_of(constraint.alpha), constraint.axis)
    mean = graph.reduced(Operation.GEO_MEAN, graph.along(w, constraint.axis), data=weights)
    _at_least(graph, mean, graph.entrywise(Operation.NEGATIVE, z))
    _at_least(graph, mean, z)


CONSTRAINTS: dict[str, Callable[..., None]] = {
    "Inequality": lambda graph, _, left, right: _at_least(graph, right, left),
    "NonNeg": lambda graph, _, x: _at_least(graph, x, np.zeros(())),
    "NonPos": lambda graph, _, x: _at_least(graph, np.zeros(()), x),
    "Equality": lambda graph, _, left, right: _compared(graph, Relation.ZERO, right, left),
    "Zero": lambda graph, _, x: _compared(graph, Relation.ZERO, np.zeros(()), x),
    "PSD": lambda graph, _, x: graph.require(Relation.SEMIDEFINITE, x, graph.name),
    "SOC": _second_order,
    "ExpCone": lambda graph, _, *sides: graph.require(
        Relation.EXPONENTIAL, graph.stacked(*sides), graph.name
    ),
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _general_power,
}
"""By the name of the constraint's class."""


def layout_of(variable: cp.Variable, name: str, taken: int) -> Layout:
    """Its free entries, as those of a point that follow the first `taken`."""
    attributes, shape = variable.attributes, variable.shape
    for attribute, value in attributes.items():
        if attribute not in _ATTRIBUTES and value is not None and value is not False:
            raise NotApplicableError(
                f"The variable {name} has the attribute {attribute}, which is not known here, so "
                "the model cannot be certified."
            )
    hermitian = any(attributes[own] for own in ("hermitian", "PSD", "NSD"))
    free = np.broadcast_to(True, shape)
    if variable.sparse_idx is not None:
        free = np.zeros(shape, bool)
        free[variable.sparse_idx] = True
    elif attributes["diag"]:
        free = np.broadcast_to(np.eye(shape[-1], dtype=bool), shape)

    def part(mirror: int, before: int) -> Array:
        """Its entries below the diagonal are `mirror` times those above, unless that is 0."""
        own, places = np.triu(free, int(mirror < 0)) if mirror else free, np.zeros(shape, int)
        places[own] = before + 1 + np.arange(own.sum())
        return places + mirror * np.triu(places, 1).mT if mirror else places

    absent, symmetric = np.zeros(shape, int), int(attributes["symmetric"])
    real = absent if attributes["imag"] else part(1 if hermitian else symmetric, taken)
    if not variable.is_complex():
        return Layout(name, real, absent)
    return Layout(name, real, part(-1 if hermitian else symmetric, real.max(initial=taken)))


def state_attributes(graph: Writer, variable: cp.Variable, node: int) -> None:
    """Its definiteness, sign and bounds. In a geometric program it is positive anyway."""
    if variable.attributes["PSD"]:
        graph.require(Relation.SEMIDEFINITE, node, f"{variable.name()} >> 0")
    if variable.attributes["NSD"]:
        negative = graph.entrywise(Operation.NEGATIVE, node)
        graph.require(Relation.SEMIDEFINITE, negative, f"{variable.name()} << 0")
    ends = variable.bounds or (-np.inf, np.inf)
    low, high = (dense(in_double(getattr(end, "value", end))) for end in ends)
    low = np.asarray(np.maximum(low, 0)) if variable.is_nonneg() else low
    high = np.asarray(np.minimum(high, 0)) if variable.is_nonpos() else high
    if not (low <= (0 if graph.geometric else -np.inf)).all():
        graph.name = f"the lower bound of {variable.name()}"
        _at_least(graph, node, low)
    if not (high == np.inf).all():
        graph.name = f"the upper bound of {variable.name()}"
        _at_least(graph, high, node)
