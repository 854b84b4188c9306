"""A graph while it is being written down."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from baselines.problems.base import Array, Sparse
from certify._models.graph import (
    KEEP_COMPLEX,
    NO_DATA,
    TAKE_COMPLEX,
    Condition,
    Node,
    Operation,
    Relation,
    Shape,
    dense,
)
from certify.bounds.programs.equations import Rounded

Ref = int | Array
"""The number of a node, or a constant that has no node yet. That may also be sparse."""


@dataclass
class Writer:
    """The nodes and the constraints so far."""

    geometric: bool
    nodes: list[Node] = field(default_factory=list)
    constraints: list[Condition] = field(default_factory=list)
    complex_nodes: set[int] = field(default_factory=set)
    name: str = ""
    """What the nodes that are added now belong to."""
    rounded: dict[int, Rounded] = field(default_factory=dict)
    """The constants that have an error, by their `id`."""
    _constants: dict[int, int] = field(default_factory=dict)
    """The node of each constant, by its `id`."""

    def shape(self, x: Ref) -> Shape:
        return self.nodes[x].shape if isinstance(x, int) else x.shape

    def is_complex(self, x: Ref) -> bool:
        return x in self.complex_nodes if isinstance(x, int) else x.dtype.kind == "c"

    def error(self, x: Array) -> Array:
        """Of a constant. It is empty if that is exact."""
        return self.rounded[id(x)].error if id(x) in self.rounded else NO_DATA

    def with_error(self, x: Array, error: Array) -> Array:
        """Note the error of a constant."""
        if error.any():
            self.rounded[id(x)] = Rounded(x, error)
        return x

    def number(self, x: Ref) -> int:
        """Of its node."""
        if isinstance(x, int):
            return x
        if id(x) not in self._constants:
            self._constants[id(x)] = len(self.nodes)
            self.complex_nodes |= {len(self.nodes)} if self.is_complex(x) else set()
            self.nodes.append(Node(Operation.CONSTANT, (), x.shape, x, error=self.error(x)))
        return self._constants[id(x)]

    def node(
        self,
        operation: Operation,
        shape: Shape,
        *arguments: Ref,
        data: Array | Sparse | float = NO_DATA,
    ) -> int:
        """Add one. A function of real numbers gets real parts, as CVXPY has called them real."""
        if operation not in TAKE_COMPLEX:
            arguments = tuple(map(self.real, arguments))
        numbers = tuple(map(self.number, arguments))
        if operation in KEEP_COMPLEX and not self.complex_nodes.isdisjoint(numbers):
            self.complex_nodes.add(len(self.nodes))
        self.nodes.append(Node(operation, numbers, shape, np.asarray(data), self.name))
        return len(self.nodes) - 1

    def entrywise(
        self, operation: Operation, *arguments: Ref, data: Array | float = NO_DATA
    ) -> int:
        shape = np.broadcast_shapes(*map(self.shape, arguments))
        return self.node(operation, shape, *arguments, data=data)

    def reduced(
        self, operation: Operation, x: Ref, *others: Ref, data: Array | float = NO_DATA
    ) -> int:
        """Along the last axis of `x`."""
        return self.node(operation, self.shape(x)[:-1], x, *others, data=data)

    def real(self, x: Ref) -> Ref:
        return self.entrywise(Operation.REAL, x) if self.is_complex(x) else x

    def arranged(self, arrange: Callable[..., Array], *parts: Ref) -> Ref:
        """What a function that only moves entries, and may add zeros, makes of these arrays."""
        shapes = [self.shape(part) for part in parts]
        starts = np.cumsum([1, *map(math.prod, shapes)])
        numbered = [
            np.arange(a, b).reshape(s) for a, b, s in zip(starts, starts[1:], shapes, strict=False)
        ]
        places = np.array(np.real(dense(arrange(*numbered))), int)
        if len(parts) == 1 and np.array_equal(places, numbered[0]):
            return parts[0]
        constants = [part for part in parts if not isinstance(part, int)]
        if len(constants) == len(parts):
            errors = [own if (own := self.error(x)).size else np.zeros(x.shape) for x in constants]
            value, error = (
                np.asarray(np.concatenate([0.0, *map(dense, own)], axis=None)[places])
                for own in (constants, errors)
            )
            return self.with_error(value, error)
        return self.node(Operation.TAKE, places.shape, *parts, data=places)

    def reshaped(self, x: Ref, *shape: int) -> Ref:
        return x if self.shape(x) == shape else self.arranged(lambda own: own.reshape(shape), x)

    def stacked(self, *parts: Ref) -> Ref:
        """Arrays that broadcast against each other, along a new last axis."""
        return self.arranged(lambda *own: np.stack(np.broadcast_arrays(*own), axis=-1), *parts)

    def along(self, x: Ref, axis: int | tuple[int, ...] | None) -> Ref:
        """With the axes that a function reduces merged into the last one. None stands for all."""
        return self.arranged(lambda own: merged(own, axis), x)

    def require(self, relation: Relation, x: Ref, name: str, exponent: Array | float = 0.5) -> None:
        """Add a constraint."""
        if relation not in (Relation.ZERO, Relation.SEMIDEFINITE):
            x = self.real(x)
        condition = Condition(relation, self.number(x), name, np.asarray(exponent))
        self.constraints.append(condition)


def merged(array: Array, axis: int | tuple[int, ...] | None) -> Array:
    """With these axes, in their order, merged into the last one. None stands for all."""
    axes = range(array.ndim) if axis is None else np.atleast_1d(axis).tolist()
    moved = np.moveaxis(array, list(axes), range(-len(axes), 0))
    kept = moved.shape[: moved.ndim - len(axes)]
    return moved.reshape(*kept, math.prod(moved.shape[len(kept) :]))
