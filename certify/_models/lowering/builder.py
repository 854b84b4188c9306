"""A cone program while it is being written down."""

import math
from dataclasses import dataclass, field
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
from certify._models.graph import Shape
from certify._models.limits import require_room
from certify._models.lowering.affine import Affine, Factor, assembled, block, stack
from certify._models.lowering.lifts import Lift

DEFINING = -1
"""In place of a condition's number, for cones that define a function's value."""


class Statement(NamedTuple):
    """Some cones, and what has to lie in them."""

    block: Block
    slack: Affine
    condition: int
    """The number of the graph's condition that they state, or `DEFINING`."""


@dataclass
class Builder:
    """The unknowns and the cones so far.

    Each nonlinear function gets unknowns for its value, and cones that keep them on the right side
    of it. At the values of its `Lift`, each of those cones is just met. Linear ones come in groups
    along their last axis, and at least one of each group is.
    """

    allow_large: bool
    width: int
    """The length of `[1, *x]`."""
    name: str = ""
    """What the cones that are added now belong to."""
    condition: int = DEFINING
    lifts: list[Lift] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    height: int = 0
    coefficients: int = 0

    def require_room(self, unknowns: int = 0, rows: int = 0, coefficients: int = 0) -> None:
        """Refuse to add these if they make the program too large."""
        if not self.allow_large:
            totals = self.width - 1 + unknowns, self.height + rows, self.coefficients + coefficients
            require_room(self.name, *totals)

    def unknown(
        self,
        shape: Shape,
        rule: str,
        *inputs: Affine,
        numbers: tuple[Array | float, ...] = (),
        signed: int = 0,
    ) -> Affine:
        """New real unknowns, and the `Lift` that gives them their values."""
        self.require_room(unknowns=(count := math.prod(shape)))
        own = tuple(array.compact() for array in inputs)
        self.lifts.append(Lift(rule, self.width, own, tuple(map(np.asarray, numbers)), signed))
        self.width += count
        return Affine.unknowns(self.width - count, count).reshape(*shape)

    def triangle(
        self,
        order: int,
        is_complex: bool,
        rule: str,
        *inputs: Affine,
        numbers: tuple[float, ...] = (),
    ) -> Affine:
        """An unknown upper triangular matrix with a real diagonal."""
        count = order**2 if is_complex else order * (order + 1) // 2
        own = self.unknown((count,), rule, *inputs, numbers=(*numbers, order, 1 + is_complex))
        real, imag = np.zeros((2, order, order), int)
        real[np.triu_indices(order)], rest = np.split(own.real_places, [order * (order + 1) // 2])
        if not is_complex:
            return Affine(own.rows, real)
        imag[np.triu_indices(order, 1)] = rest
        return Affine(own.rows, real, imag)

    def hermitian(
        self,
        order: int,
        is_complex: bool,
        rule: str,
        *inputs: Affine,
        numbers: tuple[float, ...] = (),
    ) -> Affine:
        """An unknown Hermitian matrix."""
        upper = self.triangle(order, is_complex, rule, *inputs, numbers=numbers)
        return upper + upper.only(~np.eye(order, dtype=bool)).adjoint()

    def add(self, kind: type[Cones], slack: Affine, exponent: Array | float = 0.5) -> None:
        """Cones along the last axis."""
        entries = int(slack.rows.lengths(slack.real_places).sum())
        entries += slack.size * slack.shape[-1] * (kind is Semidefinite)
        self.require_room(rows=slack.size, coefficients=entries)
        cones = Block(kind.kind, slack.shape[:-1], slack.shape[-1], self.name, exponent)
        self.statements.append(Statement(cones, slack.real, self.condition))
        self.height += slack.size
        self.coefficients += entries

    def zero(self, slack: Affine) -> None:
        """`slack == 0`: the real parts, and then any imaginary ones. A part that is no more than
        rounding is no constraint."""
        parts = assembled(np.stack, [slack.real, slack.imag]) if slack.is_complex else slack.real
        self.add(Zero, parts.only(parts.is_nonzero)[..., None])

    def nonnegative(self, slack: Affine) -> None:
        """`slack >= 0`."""
        self.add(Nonnegative, slack[..., None])

    def power(
        self, u: Affine | Factor, v: Affine | Factor, z: Affine | Factor, exponent: Array | float
    ) -> None:
        """`u^exponent v^(1 - exponent) >= abs(z)`, entry by entry."""
        self.add(Power, stack(u, v, z), exponent)

    def second_order(self, u: Affine, v: Affine, z: Affine) -> None:
        """`u v >= norm(z)^2` with `u, v >= 0`, along the last axis of `z`, which may be complex."""
        ends = [end.spread(z.shape[:-1])[..., None] for end in (u, v)]
        parts = [z.real, z.imag] if z.is_complex else [z.real]
        self.add(Power, assembled(lambda own: np.concatenate(own, -1), ends + parts))

    def exponential(self, x: Affine, y: Affine | Factor, z: Affine) -> None:
        """`y exp(x / y) <= z`, entry by entry."""
        self.add(Exponential, stack(x, y, z))

    def semidefinite(self, matrix: Affine) -> None:
        """The Hermitian part of each matrix is semidefinite. A complex one doubles in order."""
        order = matrix.shape[-1] * (1 + matrix.is_complex)
        self.require_room(coefficients=(order * (order + 1) // 2) ** 2)
        matrix = matrix.hermitian_part()
        if matrix.is_complex:
            real, imag = matrix.real, matrix.imag
            matrix = block([real, -imag], [imag, real])
        self.add(Semidefinite, matrix[..., *triangle(matrix.shape[-1])])
