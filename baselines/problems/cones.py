"""The five kinds of cone, and what follows from their shape alone.

Whatever needs arithmetic belongs to the layer that does it, and is chosen by these classes: the
trusted core tests membership, the proofs do so in balls, and the solvers have their own names.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from baselines.problems.base import Array


@functools.lru_cache(64)
def triangle(order: int) -> tuple[Array, Array]:
    """The rows and the columns of a matrix's upper triangle. They are shared, and so read-only."""
    rows, columns = np.triu_indices(order)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


class Scaling(NamedTuple):
    """The ways to scale a cone's rows that map it onto itself.

    The logarithm of a row's scale is a weighted sum of some of the cone's `free` numbers.
    """

    free: int
    numbers: Array
    """(size, terms): which of them each row takes."""
    weights: Array
    """(cones, size, terms)"""


class Flattened(NamedTuple):
    """What is left of a cone when some of its signed rows are zero at every feasible point."""

    leaving: Array
    """(size,): the rows that become linear constraints of their own."""
    filling: Array
    """(size,): constants for their places, which leave the other rows their meaning."""


@dataclass(frozen=True)
class Cones:
    """Some cones of one kind and size. A mask of their rows has the shape (cones, size)."""

    rows: Array
    """(cones, size): the numbers of their rows in the program."""
    exponent: Array
    """(cones,). Only power cones use it."""

    kind: ClassVar[str]
    """Its name in a saved certificate."""
    linear: ClassVar[bool] = False
    """Whether each is one linear equality or inequality."""
    has_interior: ClassVar[bool] = True

    @staticmethod
    def fits(size: int) -> bool:
        """Whether there is such a cone with this many rows."""
        return size == 1

    @property
    def size(self) -> int:
        """The rows of each."""
        return int(self.rows.shape[1])

    @property
    def signed(self) -> Array:
        """(size,): the rows that cannot be negative."""
        raise NotImplementedError

    @property
    def logarithmic(self) -> Array:
        """(size,): the rows in which a change of unit adds to the slack instead of scaling it."""
        return np.zeros(self.size, bool)

    @property
    def centre(self) -> Array:
        """(size,): a point well inside the cone and its dual cone, or zero for an equality."""
        return 1.0 * self.signed

    @property
    def scaling(self) -> Scaling:
        """One scale for each cone."""
        return Scaling(1, np.zeros((1, 1), int), np.ones((len(self.rows), 1, 1)))

    def among(self, chosen: Array) -> Self:
        """Some of them."""
        return type(self)(self.rows[chosen], self.exponent[chosen])

    def vanishing_slacks(self, zero: Array) -> Array:
        """The rows that are zero in every point of the cone in which these are."""
        return zero

    def vanishing_multipliers(self, zero: Array) -> Array:
        """Some rows that are zero in every point of the dual cone in which these are."""
        return zero | ~self.signed & (zero & self.signed).any(axis=1, keepdims=True)

    def multiplier_signs(self, zero: Array) -> Array:
        """The sign of each multiplier in the dual cone where these are zero, or 0 if it is free."""
        return 1.0 * self.signed

    def flattened(self, zero: Array) -> Flattened:
        """For one curved cone with these vanishing rows. By default, only signs are left."""
        return Flattened(np.ones(self.size, bool), 1.0 * self.signed)


class Zero(Cones):
    """`s = 0`."""

    kind, linear, has_interior = "zero", True, False

    @property
    def signed(self) -> Array:
        return np.array([False])


class Nonnegative(Cones):
    """`s >= 0`."""

    kind, linear = "nonnegative", True

    @property
    def signed(self) -> Array:
        return np.array([True])


class Power(Cones):
    """`(u, v, z)` with `u^a v^(1 - a) >= norm(z)`. With `a = 1/2` it is a second-order cone."""

    kind = "power"

    @staticmethod
    def fits(size: int) -> bool:
        return size >= 3

    @property
    def signed(self) -> Array:
        return np.arange(self.size) < 2

    @property
    def scaling(self) -> Scaling:
        """One scale each for `u` and `v`, and their weighted geometric mean for `z`."""
        shares = np.where(self.signed, np.arange(self.size) == 0, self.exponent[:, None])
        return Scaling(2, np.tile([0, 1], (self.size, 1)), np.stack([shares, 1 - shares], axis=2))

    def vanishing_slacks(self, zero: Array) -> Array:
        return zero | ~self.signed & (zero & self.signed).any(axis=1, keepdims=True)


class Exponential(Cones):
    """`(x, y, z)` with `y exp(x / y) <= z`, or with `y = 0`, `x <= 0` and `z >= 0`."""

    kind = "exponential"

    @staticmethod
    def fits(size: int) -> bool:
        return size == 3

    @property
    def signed(self) -> Array:
        return np.array([False, True, True])

    @property
    def logarithmic(self) -> Array:
        return ~self.signed

    @property
    def centre(self) -> Array:
        return np.array([-1.05, 0.56, 1.26])  # its barrier's gradient there is its own negative

    @property
    def scaling(self) -> Scaling:
        """One scale for `x` and `y`, and another for `z`, which also shifts `x`."""
        return Scaling(2, np.array([[0], [0], [1]]), np.ones((len(self.rows), 3, 1)))

    def vanishing_slacks(self, zero: Array) -> Array:
        return zero | zero[:, 2:] & np.array([False, True, False])

    def vanishing_multipliers(self, zero: Array) -> Array:
        return zero | zero[:, 2:] & np.array([True, False, False])

    def multiplier_signs(self, zero: Array) -> Array:
        return np.where(zero[:, :1], self.signed, [-1.0, 0, 1])

    def flattened(self, zero: Array) -> Flattened:
        return Flattened(np.ones(3, bool), np.array([-1.0, 1, 1]))


class Semidefinite(Cones):
    """The upper triangle of a real symmetric matrix, row by row."""

    kind = "semidefinite"

    @staticmethod
    def fits(size: int) -> bool:
        order = math.isqrt(2 * max(size, 0))
        return 0 < 2 * size == order * (order + 1)

    @property
    def order(self) -> int:
        """The rows of each matrix."""
        return math.isqrt(2 * self.size)

    @property
    def signed(self) -> Array:
        return np.equal(*triangle(self.order))

    @property
    def scaling(self) -> Scaling:
        """`D S D`, for a diagonal `D`."""
        pairs = np.transpose(triangle(self.order))
        return Scaling(self.order, pairs, np.ones((len(self.rows), self.size, 2)))

    def matrices(self, entries: Array, *, dual: bool = False) -> Array:
        """The symmetric matrices. A multiplier off the diagonal is shared by its two places."""
        rows, columns = triangle(self.order)
        entries = np.where(self.signed, entries, entries / 2) if dual else entries
        result = np.empty((len(entries), self.order, self.order), entries.dtype)
        result[:, rows, columns] = result[:, columns, rows] = entries
        return result

    def _crossing(self, zero: Array) -> Array:
        """The entries in the row or the column of a diagonal entry that is marked."""
        (rows, columns), diagonal = triangle(self.order), zero[..., self.signed]
        return diagonal[..., rows] | diagonal[..., columns]

    def vanishing_slacks(self, zero: Array) -> Array:
        return zero | self._crossing(zero)

    def flattened(self, zero: Array) -> Flattened:
        """A smaller matrix, beside an identity."""
        return Flattened(self._crossing(zero), 1.0 * self.signed)


KINDS = {cls.kind: cls for cls in (Zero, Nonnegative, Power, Exponential, Semidefinite)}
