"""Arrays whose entries are affine functions of the cone program's unknowns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from baselines.problems.base import Array

CANCELLED = 1e-14
"""A sum that is below this share of its terms is read as zero."""


@dataclass(frozen=True)
class Affine:
    """The array `(rows @ [1, *x]).reshape(shape)`, for real unknowns `x`.

    `rows` is sparse and may be complex. It has no columns for unknowns that were added later.
    The operators broadcast as NumPy's do.
    """

    rows: Any
    shape: tuple[int, ...]
    __array_ufunc__ = None  # so that `array * affine` comes here

    @staticmethod
    def of(value: Any) -> "Affine":
        """A constant, or the array itself if it is affine already."""
        if isinstance(value, Affine):
            return value
        array = np.asarray(value)
        return Affine.picking(np.zeros(array.shape, int), array * 1.0, 1)

    @staticmethod
    def picking(columns: Array, factors: Array, width: int) -> "Affine":
        """Each entry is one entry of `[1, *x]` times a factor."""
        entries = np.ravel(factors), columns.ravel(), np.arange(columns.size + 1)
        return Affine(sparse.csr_array(entries, (columns.size, width)), columns.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def places(self) -> Array:
        """The number of each entry's row, in the array's shape."""
        return np.arange(self.size).reshape(self.shape)

    @property
    def is_complex(self) -> bool:
        return bool(self.rows.dtype.kind == "c" and self.rows.data.imag.any())

    @property
    def varies(self) -> Array:
        """Which entries depend on an unknown."""
        return np.reshape(abs(self.rows[:, 1:]).sum(axis=1) > 0, self.shape)

    def at(self, x: Array) -> Array:
        """Its value. `x` starts with the 1."""
        return np.reshape(self.rows @ x[: self.rows.shape[1]], self.shape)

    def take(self, places: Array) -> "Affine":
        """The entries at these places."""
        flat = np.ravel(places)
        same = len(flat) == self.size and (flat == np.arange(len(flat))).all()
        return Affine(self.rows if same else self.rows[flat], np.shape(places))

    def arranged(self, arrange: Callable[..., Array], *arguments: Any) -> "Affine":
        """What a NumPy function that only moves entries, such as `np.transpose`, makes of it."""
        return self.take(arrange(self.places, *arguments))

    def mapped(self, matrix: Any, shape: tuple[int, ...]) -> "Affine":
        """A sparse matrix times its entries."""
        return Affine(_cleared(matrix @ self.rows, abs(matrix) @ abs(self.rows)), shape)

    def __getitem__(self, index: Any) -> "Affine":
        return self.take(self.places[index])

    def reshape(self, *shape: int) -> "Affine":
        return Affine(self.rows, self.places.reshape(shape).shape)

    def spread(self, shape: tuple[int, ...]) -> "Affine":
        """Broadcast to this shape."""
        return self if shape == self.shape else self.arranged(np.broadcast_to, shape)

    def _entrywise(self, data: Array) -> "Affine":
        entries = data, self.rows.indices.copy(), self.rows.indptr.copy()
        return Affine(sparse.csr_array(entries, self.rows.shape), self.shape)

    @property
    def real(self) -> "Affine":
        return self._entrywise(self.rows.data.real.copy()) if self.rows.dtype.kind == "c" else self

    @property
    def imag(self) -> "Affine":
        return self._entrywise(self.rows.data.imag.copy())

    def conj(self) -> "Affine":
        return self._entrywise(self.rows.data.conj()) if self.rows.dtype.kind == "c" else self

    def adjoint(self) -> "Affine":
        """The conjugate transpose of each matrix."""
        return self.conj().arranged(np.matrix_transpose)

    def __add__(self, other: Any) -> "Affine":
        other = Affine.of(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        first, second = _equally_wide([self.spread(shape), other.spread(shape)])
        total = first + second
        overlap = total.nnz < first.nnz + second.nnz
        return Affine(_cleared(total, abs(first) + abs(second)) if overlap else total, shape)

    def __mul__(self, factor: Any) -> "Affine":
        own = self.spread(np.broadcast_shapes(self.shape, np.shape(factor)))
        factors = np.broadcast_to(factor, own.shape).ravel()
        return own._entrywise(own.rows.data * np.repeat(factors, np.diff(own.rows.indptr)))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Affine":
        return self._entrywise(-self.rows.data)

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def weighted_sums(self, places: Array, weights: Any = 1.0) -> "Affine":
        """`(weights * entries[places]).sum(axis=-1)`, without forming the products one by one."""
        places, weights = np.broadcast_arrays(places, weights)
        count, terms = math.prod(places.shape[:-1]), places.shape[-1]
        entries = weights.flatten(), places.flatten(), np.arange(count + 1) * terms
        return self.mapped(sparse.csr_array(entries, (count, self.size)), places.shape[:-1])

    def sum(self) -> "Affine":
        """The sum over the last axis."""
        return self.weighted_sums(self.places)

    def along(self, axis: int | tuple[int, ...] | None) -> "Affine":
        """With the axes that a function reduces merged into the last one. None stands for all."""
        axes = range(len(self.shape)) if axis is None else np.atleast_1d(axis).tolist()
        moved = np.moveaxis(self.places, list(axes), range(-len(axes), 0))
        kept = moved.shape[: moved.ndim - len(axes)]
        return self.take(moved.reshape(*kept, math.prod(moved.shape[len(kept) :])))


def _cleared(sums: Any, terms: Any) -> Any:
    """With zero for the real and imaginary parts that have cancelled down to their rounding.

    What `h @ V` leaves for a basis `V` of its null space would otherwise be a constraint.
    """
    if sums.nnz:
        rows = np.repeat(np.arange(sums.shape[0]), np.diff(sums.indptr))
        terms.sort_indices()
        rounding = CANCELLED * terms[rows, sums.indices]
        for part in (sums.data.real, sums.data.imag)[: 1 + (sums.dtype.kind == "c")]:
            part[np.abs(part) < rounding] = 0
    return sums


def _equally_wide(arrays: Sequence[Affine]) -> list[Any]:
    width = max(array.rows.shape[1] for array in arrays)
    for array in arrays:
        array.rows.resize(array.size, width)  # in place, which changes no value
    return [array.rows for array in arrays]


def assembled(arrange: Callable[[list[Array]], Any], parts: Sequence[Any]) -> Affine:
    """What a function that only moves entries, and may add zeros, makes of several arrays."""
    arrays = [Affine.of(part) for part in parts]
    starts = np.cumsum([1, *(array.size for array in arrays)])
    numbered = [array.places + start for array, start in zip(arrays, starts, strict=False)]
    places = np.asarray(np.real(dense(arrange(numbered))), int)
    if len(arrays) == 1 and places.all():
        return arrays[0].take(places - 1)
    rows = sparse.vstack(_equally_wide([Affine.of(0), *arrays]), format="csr")
    return Affine(rows, (rows.shape[0],)).take(places)


def stack(*parts: Any) -> Affine:
    """Arrays that broadcast against each other, along a new last axis."""
    return assembled(lambda own: np.stack(np.broadcast_arrays(*own), axis=-1), parts)


def block(*rows: Sequence[Any]) -> Affine:
    """`np.block`, for rows of equal length."""
    width = len(rows[0])
    return assembled(
        lambda own: np.block([own[i : i + width] for i in range(0, len(own), width)]),
        [part for row in rows for part in row],
    )


def dense(value: Any) -> Array:
    """A value of CVXPY's, which may be sparse, as an ordinary array."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value)
