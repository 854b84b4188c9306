"""How far an exact solution of linear equations can be from an inexact one.

"The allowances for rounding" in docs/cone-programs.md derives each allowance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from baselines.problems.base import Array, Sparse
from certify.bounds.rounding import EPS, FAINT, UNDERFLOW, rounded_up

_BLOCK = 2**21
"""The entries of a right inverse that are held at a time."""


class Rounded(NamedTuple):
    """A computed vector, and at least its distance from the exact one in each entry."""

    value: Array
    error: Array

    @property
    def size(self) -> Array:
        """At least the exact entries' sizes."""
        return np.abs(self.value) + self.error


def sum_rounding(matrix: Sparse) -> Array:
    """The relative error of each row's product with a vector, and of adding one more term.

    Each of `n` products takes part in at most `n + 1` roundings of EPS / 2. Twice that also covers
    the terms of second order, and the rounding of the sizes that it multiplies.
    """
    return (np.diff(matrix.indptr) + 2) * EPS


def affine(matrix: Sparse, x: Array, constant: Array) -> Rounded:
    """`constant + matrix @ x`, for a sparse matrix that is stored by rows."""
    rows, factors = np.repeat(np.arange(len(constant)), np.diff(matrix.indptr)), x[matrix.indices]
    products, is_term = matrix.data * factors, (matrix.data != 0) & (factors != 0)
    total, sizes, terms = (
        np.bincount(rows, own, len(constant)) for own in (products, np.abs(products), is_term)
    )
    error = sum_rounding(matrix) * (np.abs(constant) + sizes) + UNDERFLOW * (terms > 0)
    return Rounded(constant + total, error)


def dot(vector: Array, x: Array) -> Rounded:
    """`vector @ x`, as an array of one entry."""
    used = vector != 0
    products = vector[used] * x[used]
    error = (len(products) + 2) * EPS * np.abs(products).sum() + UNDERFLOW * x[used].any()
    return Rounded(products.sum(keepdims=True), np.array([error]))


def natural_steps(matrix: Sparse, x: Array, constant: Array) -> Array:
    """For each entry of `x`, a change that is as large as the terms of one of its rows.

    Moves are measured in these, which makes them free of units. Any others give true bounds too.
    """
    rows, sizes = np.repeat(np.arange(len(constant)), np.diff(matrix.indptr)), np.abs(matrix.data)
    terms = (
        np.abs(constant) + np.bincount(rows, sizes * np.abs(x)[matrix.indices], len(constant))
    )[rows]
    steps = np.full(len(x), np.inf)
    np.minimum.at(steps, matrix.indices, np.where(terms > 0, terms / sizes, np.inf))
    return np.clip(np.where(steps < np.inf, steps, 1), 1e-100, 1e100)


class RightInverse:
    """About the shortest `u` with `matrix @ u = side`. It is only a choice, and never trusted.

    The matrix is scaled to rows of unit `lengths`. Its normal equations would lose the small
    singular values, so it is factored by QR or, if large and sparse, as a saddle-point system.
    """

    def __init__(self, matrix: Sparse) -> None:
        (rows, columns), self.scaled = matrix.shape, sparse.csr_array(matrix, copy=True)
        owners = np.repeat(np.arange(rows), np.diff(self.scaled.indptr))
        self.lengths = np.maximum(np.sqrt(np.bincount(owners, self.scaled.data**2, rows)), 1e-290)
        self.scaled.data = self.scaled.data / self.lengths[owners]
        self._factors: tuple[Array, Array] | SuperLU | None = None
        if not (0 < rows <= columns and np.isfinite(self.scaled.data).all()):
            return
        if rows * columns < 2e5 + 30 * matrix.nnz:
            self.scaled = self.scaled.toarray()
            orthogonal, triangle = linalg.qr(self.scaled.T, mode="economic", check_finite=False)
            self._factors = (orthogonal, triangle) if np.diagonal(triangle).all() else None
        else:
            corner = 1e-4 * sparse.eye_array(columns)
            system = sparse.block_array(
                [[corner, self.scaled.T], [self.scaled, None]], format="csc"
            )
            try:
                self._factors = splu(system, "MMD_AT_PLUS_A", 1e-4, options={"SymmetricMode": True})
            except RuntimeError:  # it is singular
                return

    def of_scaled(self, sides: Array) -> Array:
        """The solutions for the scaled matrix, one in each column; zeros if it is singular."""
        columns = self.scaled.shape[1]
        if self._factors is None:
            return np.zeros((columns, *sides.shape[1:]))
        if isinstance(self._factors, tuple):
            orthogonal, triangle = self._factors
            inner = linalg.solve_triangular(triangle, sides, trans="T", check_finite=False)
            return orthogonal @ inner
        padded = np.concatenate([np.zeros((columns, *sides.shape[1:])), sides])
        return self._factors.solve(padded)[:columns]

    def __call__(self, side: Array) -> Array:
        return self.of_scaled(side / self.lengths)

    def fit(self, wanted: Array) -> Array:
        """The `x` that brings `matrix.T @ x` closest to `wanted`."""
        if self._factors is None:
            return np.zeros(len(self.lengths))
        if isinstance(self._factors, tuple):
            orthogonal, triangle = self._factors
            x = linalg.solve_triangular(triangle, wanted @ orthogonal, check_finite=False)
        else:
            x = self._factors.solve(np.append(wanted, 0 * self.lengths))[len(wanted) :]
        return x / self.lengths

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Some columns of the identity at a time: their numbers, they, and their solutions."""
        rows, columns = self.scaled.shape
        width = max(_BLOCK // max(columns, 1), 1)
        for first in range(0, rows, width):
            identity = np.eye(rows, min(width, rows - first), -first)
            yield slice(first, first + width), identity, self.of_scaled(identity)


class Correction(NamedTuple):
    """What is known of a `u` that makes the equations hold exactly."""

    sizes: Array
    """At least `abs(u)`."""
    cost: float
    """At least the size of the change that `u` makes to the linear function `cost`."""


def correction(
    matrix: Sparse, basis: Sparse, residual: Array, cost: Array, errors: Sparse | None = None
) -> Correction | None:
    """Show that `matrix @ basis @ u = r` has a small solution for every `abs(r) <= residual`.

    The function whose change it bounds is `cost @ basis @ u`. None means that nothing was shown.
    It holds for every matrix whose entries are within `errors` of these.

    Write `M` for `matrix @ basis` with its rows scaled, and take any `X`. If `E = M X - I` has
    the row sums `delta < 1` at most, then `u = X (I + E)^-1 r` is a solution, and the vector that
    `X` multiplies is within `delta max(r) / (1 - delta)` of `r` in each entry.
    """
    if not residual.any():
        return Correction(np.zeros(basis.shape[1]), 0.0)
    inverse = RightInverse(moves := matrix @ basis)
    residual = np.maximum(residual / inverse.lengths, FAINT)  # so that no product of it underflows
    # `rho = (I + E)^-1 r` is at most `residual` plus a constant. Both parts are carried through `X`
    # side by side, since the constant is only known once all of `E` has been seen.
    parts = np.stack([residual, np.ones(len(residual))], axis=1)
    slope = cost @ basis
    defects, sizes, costs = np.zeros(len(residual)), np.zeros((basis.shape[1], 2)), np.zeros(2)
    for chosen, identity, solutions in inverse.blocks():
        defects += np.abs(inverse.scaled @ solutions - identity).sum(axis=1)
        sizes += np.abs(solutions) @ parts[chosen]
        costs += np.abs(slope @ solutions) @ parts[chosen]

    # Forming `M`, scaling it and multiplying by `X` each round by a share of their terms' sizes,
    # which add up to `abs(matrix) @ abs(basis) @ abs(X)` at most. `rounding` is for the sums
    # above: one over the moves for `slope`, one for its product, and one over `X`.
    rounding = (2 * basis.shape[1] + len(residual) + 8) * EPS
    terms = abs(basis) @ sizes
    _, terms_of_constant = terms.T
    per_row = sum_rounding(matrix) + sum_rounding(moves) + UNDERFLOW / inverse.lengths
    changes = per_row * (abs(matrix) @ terms_of_constant)
    if errors is not None:
        changes += rounded_up(errors @ terms_of_constant, rounding)
    delta = (defects + changes / inverse.lengths).max()
    costs += rounding * (np.abs(cost) @ terms)
    if not (delta < 0.5 and inverse.lengths.min() > 1e-280):
        return None
    # With `delta < 1/2`, `delta / (1 - delta)` is below `2 delta`.
    amounts = rounded_up(np.array([1, 2 * delta * residual.max()]), rounding)
    return Correction(sizes @ amounts, float(costs @ amounts))
