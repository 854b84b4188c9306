"""Drop the equations that follow from the others. That is decided in exact arithmetic.

An equation that follows only up to rounding is kept. It is then a constraint of its own. So is one
whose own numbers were rounded, since the model's exact ones may not follow.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from baselines.problems.base import Array, Sparse

_MOST_ENTRIES, _MOST_BITS = 2e7, 3e8
"""Limits on the dense search for suspects, and on the digits that the exact elimination writes."""


class Errors(NamedTuple):
    """Of the numbers of some equations."""

    matrix: Sparse
    constant: Array


class _Suspects(NamedTuple):
    """The rows that take part in a linear dependence, as far as rounding can tell."""

    rows: Array
    rank: int
    """So many of the first are independent."""


def needed(matrix: Sparse, constant: Array, errors: Errors | None = None) -> Array:
    """Which of the equations `constant + matrix @ x = 0` imply them all, if independent."""
    kept, rounded = (abs(matrix).sum(axis=1) > 0) | (constant != 0), np.zeros(len(constant), bool)
    if errors is not None:
        rounded = (errors.matrix.sum(axis=1) > 0) | (errors.constant > 0)
    suspects, rank = _suspects(matrix, kept)
    kept |= rounded
    if errors is not None and rounded[suspects].any():
        # As many independent equations without constants as they have unknowns make those zero,
        # whatever their numbers. Then all others on these unknowns hold, as in a wide fit.
        unknowns = (abs(matrix[suspects]) + errors.matrix[suspects]).sum(axis=0) > 0
        if unknowns.sum() == rank and not (
            constant[suspects].any() or errors.constant[suspects].any()
        ):
            kept[suspects[rank:]] = False
            return kept
    if (suspects := suspects[~rounded[suspects]]).size:
        system = sparse.hstack([matrix[suspects], constant[suspects, None]], format="csr")
        kept[suspects[_implied(system)]] = False
    return kept


def _suspects(matrix: Sparse, rows: Array) -> _Suspects:
    pattern, left = (matrix != 0).astype(float), rows.copy()
    transposed = pattern.T.tocsr()
    # A row that has a column to itself is in no dependence. Without it, others may have one.
    while (alone := left & (pattern @ (transposed @ left == 1) > 0)).any():
        left &= ~alone
    numbers, columns = np.flatnonzero(left), np.flatnonzero(transposed @ left)
    if not 0 < len(numbers) * len(columns) <= _MOST_ENTRIES:
        return _Suspects(numbers[:0], 0)
    table = matrix[numbers][:, columns].toarray()
    for axis in (1, 0) * 4:
        table /= np.maximum(np.abs(table).max(axis=axis, keepdims=True), 1e-300)
    triangle, order = linalg.qr(table.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diagonal(triangle)) > 1e-12)
    weights = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    involved = np.append((np.abs(weights) > 1e-13).any(axis=1), np.ones(len(order) - rank, bool))
    return _Suspects(numbers[order[involved]], int(involved[:rank].sum()))


def _implied(system: Sparse) -> Array:
    """The rows that Gaussian elimination over the rationals reduces to nothing."""
    implied, bits = np.zeros(system.shape[0], bool), 0
    pivots: dict[int, dict[int, Fraction]] = {}
    for number in np.argsort(np.diff(system.indptr), kind="stable"):
        own = slice(*system.indptr[number : number + 2])
        row = dict(zip(system.indices[own].tolist(), map(Fraction, system.data[own]), strict=True))
        while row and (column := min(row)) in pivots:
            factor = row[column] / pivots[column][column]
            for other, entry in pivots[column].items():
                row[other] = row.get(other, 0) - factor * entry
                if not row[other]:
                    del row[other]
            bits += len(pivots[column]) * (200 + factor.numerator.bit_length())
            if bits > _MOST_BITS:
                return implied
        if row:
            pivots[min(row)] = row
        implied[number] = not row
    return implied
