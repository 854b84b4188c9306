"""A cone program while it is being written down."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.errors import TooLargeError
from baselines.problems.programs import Block
from baselines.programs.conic.affine import Affine, assembled, block, stack

MOST_UNKNOWNS, MOST_ROWS, MOST_COEFFICIENTS = 20_000, 100_000, 30_000_000
"""A semidefinite cone counts for the square of its rows, since solver and bound hold that many."""
ROUNDING = 1e-12
"""The share of their size by which a user's data may miss being real or Hermitian."""


class Lift(NamedTuple):
    """How some added unknowns follow from those before them."""

    columns: slice
    value: Callable[[Array], Any]
    """From `[1, *x]` so far. It is not finite where a function's argument is outside its domain."""


@dataclass
class Builder:
    """The unknowns and the cones so far.

    Each nonlinear function gets unknowns for its value, and cones that keep them on the right side
    of it. Its `Lift` gives the values at which those cones are just met, so that a point of the
    model becomes a point of the cone program with the same objective.
    """

    allow_large: bool = False
    name: str = ""
    """What the cones that are added now belong to."""
    width: int = 1
    """The length of `[1, *x]`."""
    lifts: list[Lift] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    slacks: list[Affine] = field(default_factory=list)
    """What has to lie in each block."""
    starts: list[int] = field(default_factory=lambda: [0])
    """Where each array of unknowns begins in `[1, *x]`. Its entries share a unit."""
    height: int = 0
    coefficients: int = 0

    def require_room(self, unknowns: int = 0, rows: int = 0, coefficients: int = 0) -> None:
        """Refuse to add these if they make the program too large."""
        for count, most, what in (
            (self.width - 1 + unknowns, MOST_UNKNOWNS, "real unknowns"),
            (self.height + rows, MOST_ROWS, "rows"),
            (self.coefficients + coefficients, MOST_COEFFICIENTS, "coefficients"),
        ):
            if count > most and not self.allow_large:
                raise TooLargeError(
                    f"With {self.name}, the model's cone program has at least {count:,} {what}, "
                    f"and the limit is {most:,}. Pass allow_large=True to try anyway."
                )

    def columns(self, count: int) -> Array:
        """The places of new unknowns in `[1, *x]`."""
        self.require_room(unknowns=count)
        self.starts.append(self.width)
        self.width += count
        return np.arange(self.width - count, self.width)

    def unknown(self, shape: tuple[int, ...], value: Callable[..., Any], *inputs: Affine) -> Affine:
        """New real unknowns, which the lift sets to `value` of the inputs' values."""
        columns = self.columns(math.prod(shape)).reshape(shape)
        place = slice(self.width - columns.size, self.width)
        self.lifts.append(Lift(place, lambda x: value(*(own.at(x) for own in inputs))))
        return Affine.picking(columns, np.ones(shape), self.width)

    def triangle(
        self, order: int, is_complex: bool, value: Callable[..., Array], *inputs: Affine
    ) -> Affine:
        """An unknown upper triangular matrix with a real diagonal."""

        def part(take: Callable[[Array], Array], above: int) -> Affine:
            rows, _ = index = np.triu_indices(order, above)
            entries = self.unknown(rows.shape, lambda *own: take(value(*own))[index], *inputs)
            places = np.zeros((order, order), int)
            places[index] = entries.places + 1
            return assembled(lambda _: places, [entries])

        return part(np.real, 0) + 1j * part(np.imag, 1) if is_complex else part(np.real, 0)

    def hermitian(
        self, order: int, is_complex: bool, value: Callable[..., Array], *inputs: Affine
    ) -> Affine:
        """An unknown Hermitian matrix."""
        upper = self.triangle(order, is_complex, value, *inputs)
        return upper + (upper * (1 - np.eye(order))).adjoint()

    def scales(self, array: Affine) -> Any:
        """For each entry, its largest coefficient on each array of unknowns, as a sparse matrix."""
        entries = array.rows.tocoo()
        places = (
            entries.row * np.int64(len(self.starts))
            + np.searchsorted(self.starts, entries.col, "right")
            - 1
        )
        places, numbers = np.unique(places, return_inverse=True)
        largest = np.zeros(len(places))
        np.maximum.at(largest, numbers, np.abs(entries.data))
        return sparse.csr_array(
            (largest, divmod(places, len(self.starts))), (array.size, len(self.starts))
        )

    def negligible(self, array: Affine, scales: Any) -> Array:
        """Which entries are no more than the rounding of data of these scales."""
        return ((self.scales(array) > ROUNDING * scales).sum(axis=1) == 0).reshape(array.shape)

    def parts_of(self, array: Affine) -> tuple[Affine, Affine]:
        """The real and the imaginary part, with zero for an entry of either that is only rounding.

        The imaginary part of `trace(A @ S)` is such, where `A` is Hermitian up to rounding.
        """
        if not array.is_complex:
            return array.real, array.imag
        scales = self.scales(array)
        real, imag = (part * ~self.negligible(part, scales) for part in (array.real, array.imag))
        return real, imag

    def is_mirrored(self, matrix: Affine) -> Array:
        """Which entries of square matrices equal those of their adjoints, up to rounding."""
        scales, diagonal = self.scales(matrix), np.diagonal(matrix.places, 0, -2, -1)
        left, right = (
            scales[np.broadcast_to(own, matrix.shape).ravel()].sqrt()
            for own in (diagonal[..., None], diagonal[..., None, :])
        )
        return self.negligible(matrix - matrix.adjoint(), scales + left * right)

    def _add(self, kind: str, slack: Affine, exponent: Any = 0.5) -> Array:
        """Cones along the last axis. The result has the numbers of their rows, in that shape."""
        dense = slack.size * slack.shape[-1] * (kind == "semidefinite")
        self.require_room(rows=slack.size, coefficients=slack.rows.nnz + dense)
        self.blocks.append(Block(kind, slack.shape[:-1], slack.shape[-1], self.name, exponent))
        self.slacks.append(slack.real)
        self.height += slack.size
        self.coefficients += slack.rows.nnz + dense
        return self.height - slack.size + slack.places

    def zero(self, slack: Affine) -> Array:
        """`slack == 0`, for a real array."""
        return self._add("zero", slack.reshape(*slack.shape, 1))[..., 0]

    def nonnegative(self, slack: Affine) -> Array:
        """`slack >= 0`."""
        return self._add("nonnegative", slack.reshape(*slack.shape, 1))[..., 0]

    def power(self, u: Any, v: Any, z: Any, exponent: Any) -> Array:
        """`u^exponent v^(1 - exponent) >= abs(z)`, entry by entry."""
        return self._add("power", stack(u, v, z), exponent)

    def second_order(self, u: Any, v: Any, z: Affine) -> Array:
        """`u v >= norm(z)^2` with `u, v >= 0`, along the last axis of `z`, which may be complex."""
        ends = [Affine.of(end).spread(z.shape[:-1]).reshape(*z.shape[:-1], 1) for end in (u, v)]
        parts = [z.real, z.imag] if z.is_complex else [z.real]
        return self._add("power", assembled(lambda own: np.concatenate(own, -1), ends + parts))

    def exponential(self, x: Any, y: Any, z: Any) -> Array:
        """`y exp(x / y) <= z`, entry by entry."""
        return self._add("exponential", stack(x, y, z))

    def semidefinite(self, matrix: Affine) -> Array:
        """The Hermitian part of each matrix is semidefinite. A complex one doubles in order."""
        order = matrix.shape[-1] * (1 + matrix.is_complex)
        self.require_room(coefficients=(order * (order + 1) // 2) ** 2)
        matrix = (matrix + matrix.adjoint()) * 0.5
        if matrix.is_complex:
            real, imag = matrix.real, matrix.imag
            matrix = block([real, -imag], [imag, real])
        return self._add("semidefinite", matrix[..., *np.triu_indices(matrix.shape[-1])])
