"""Arrays whose entries are affine functions of the cone program's real unknowns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple, Self

import numpy as np

from baselines.problems.base import Array
from certify._models.graph import Shape
from certify._models.lowering.coefficients import Rows, Summands, combined, stacked

Key = int | slice | Array | EllipsisType | None


class Numbers(NamedTuple):
    """Constants, and at least their errors. A complex error has a figure for each part."""

    value: Array
    error: Array

    @staticmethod
    def of(value: "Factor") -> "Numbers":
        """Plain numbers are exact."""
        if isinstance(value, Numbers):
            return value
        return Numbers(np.asarray(value) * 1.0, np.zeros(np.shape(value)))

    def each(self, move: Callable[[Array], Array]) -> "Numbers":
        """After a step that only moves entries."""
        return Numbers(move(self.value), move(self.error))


Factor = Numbers | Array | complex


class Terms(NamedTuple):
    """`weights[i]` times the entry `entries[i]` of an array goes to the entry `targets[i]`."""

    array: "Affine"
    entries: Array
    targets: Array
    weights: Numbers


@dataclass(frozen=True)
class Affine:
    """Each entry names the places of its two parts in `rows`, so moving entries copies nothing.

    The operators broadcast as NumPy's do.
    """

    rows: Rows
    real_places: Array
    imag_places: Array | None = None
    __array_ufunc__ = None  # so that `array * affine` comes here

    @staticmethod
    def of(value: "Affine | Factor") -> "Affine":
        """A constant, or the array itself if it is affine already."""
        if isinstance(value, Affine):
            return value
        own = Numbers.of(value)
        count = 1 + (own.value.dtype.kind == "c")
        values, errors = (np.array([array.real, array.imag][:count]) for array in own)
        used = (values != 0) | (errors != 0)
        rows = Rows.of(used.ravel(), np.zeros(used.sum(), int), values[used], errors[used])
        return in_order(rows, own.value.shape, count)

    @staticmethod
    def unknowns(first: int, count: int) -> "Affine":
        """The vector of these columns."""
        ones = np.ones(count, int)
        return in_order(
            Rows.of(ones, first + np.arange(count), 1.0 * ones, 0.0 * ones), (count,), 1
        )

    @property
    def shape(self) -> Shape:
        return self.real_places.shape

    @property
    def size(self) -> int:
        return self.real_places.size

    @property
    def numbers(self) -> Array:
        """The flat index of each entry, in the array's shape."""
        return np.arange(self.size).reshape(self.shape)

    @property
    def _parts(self) -> list[Array]:
        return [self.real_places] + ([] if self.imag_places is None else [self.imag_places])

    def compact(self) -> "Affine":
        """With rows of its own, in the order of its entries, and the real parts first."""
        rows = self.rows.picked(np.concatenate(self._parts, axis=None))
        return in_order(rows, self.shape, len(self._parts))

    def _has(self, chosen: Callable[[Rows], Array]) -> Array:
        """Which entries have such a coefficient."""
        own = self.compact()
        found = own.rows.totals(chosen(own.rows))[1:] > 0
        return np.asarray(found.reshape(len(own._parts), *self.shape).any(axis=0))

    @property
    def is_nonzero(self) -> Array:
        """Which entries have a coefficient or a constant that is more than rounding."""
        return self._has(lambda rows: rows.values != 0)

    @property
    def is_constant(self) -> Array:
        """Which entries have no coefficient, not even one within its rounding."""
        return ~self._has(lambda rows: rows.columns > 0)

    @property
    def is_exactly_zero(self) -> Array:
        """Which entries have no coefficient and no constant, not even one within its rounding."""
        return ~self._has(lambda rows: (rows.values != 0) | (rows.errors != 0))

    @property
    def is_complex(self) -> bool:
        return self.imag_places is not None and bool(self.imag.is_nonzero.any())

    def at(self, point: Array) -> Array:
        """Its value. The point starts with a 1."""
        sums = self.rows.totals(self.rows.values * point[self.rows.columns])
        real, *imag = (np.sign(places) * sums[np.abs(places)] for places in self._parts)
        return np.asarray(real + 1j * imag[0] if imag else real)

    def split(self) -> tuple["Affine", Numbers]:
        """What varies in a real array, and its constants."""
        own = self.compact().rows
        fixed = own.columns == 0
        constants = Numbers(own.values, own.errors).each(
            lambda array: own.totals(np.where(fixed, array, 0))[1:].reshape(self.shape)
        )
        rest = Rows.of(own.totals(~fixed)[1:], *(array[~fixed] for array in own[1:]))
        return in_order(rest, self.shape, 1), constants

    def arranged(self, arrange: Callable[[Array], Array]) -> Self:
        """What a function that only moves entries, and may add zeros, makes of it."""
        return type(self)(self.rows, *(np.asarray(arrange(places)) for places in self._parts))

    def __getitem__(self, key: Key | tuple[Key, ...]) -> Self:
        return self.arranged(lambda places: places[key])

    def reshape(self, *shape: int) -> Self:
        return self.arranged(lambda places: places.reshape(shape))

    def spread(self, shape: Shape) -> Self:
        """Broadcast to this shape."""
        return self if shape == self.shape else self.arranged(lambda p: np.broadcast_to(p, shape))

    def only(self, mask: Array) -> Self:
        """With zero for the entries that are not marked."""
        return self.arranged(lambda places: places * mask)

    def diagonal(self) -> Self:
        """Of each matrix."""
        return self.arranged(lambda places: np.diagonal(places, 0, -2, -1))

    @property
    def real(self) -> "Affine":
        return Affine(self.rows, self.real_places)

    @property
    def imag(self) -> "Affine":
        return Affine(
            self.rows, 0 * self.real_places if self.imag_places is None else self.imag_places
        )

    def conj(self) -> "Affine":
        return (
            self
            if self.imag_places is None
            else Affine(self.rows, self.real_places, -self.imag_places)
        )

    def adjoint(self) -> "Affine":
        """The conjugate transpose of each matrix."""
        return self.conj().arranged(np.matrix_transpose)

    def hermitian_part(self) -> "Affine":
        """Of each matrix."""
        return (self + self.adjoint()) * 0.5

    def __neg__(self) -> Self:
        return self.arranged(np.negative)

    def __add__(self, other: "Affine | Factor") -> "Affine":
        return added(self, other)

    def __sub__(self, other: "Affine | Array | complex") -> "Affine":
        return added(self, -other)

    def __rsub__(self, other: Array | complex) -> "Affine":
        return added(-self, other)

    def __mul__(self, factor: Factor) -> "Affine":
        weights = Numbers.of(factor).each(lambda array: array[..., None])
        return self.weighted_sums(self.numbers[..., None], weights)

    __radd__, __rmul__ = __add__, __mul__

    def weighted_sums(self, entries: Array, weights: Factor = 1.0) -> "Affine":
        """`(weights * self.flat[entries]).sum(axis=-1)`."""
        value, error = Numbers.of(weights)
        spread = np.zeros(np.broadcast(entries, value).shape, int)
        entries, value, error = entries + spread, value + spread, error + spread
        targets = np.repeat(np.arange(math.prod(shape := entries.shape[:-1])), entries.shape[-1])
        return mapped(
            shape, [Terms(self, entries.ravel(), targets, Numbers(value.ravel(), error.ravel()))]
        )

    def sum(self) -> "Affine":
        """The sum over the last axis."""
        return self.weighted_sums(self.numbers)


def in_order(rows: Rows, shape: Shape, parts: int) -> Affine:
    """The array whose real parts, and then its imaginary ones if it has 2 parts, are these rows."""
    places = np.arange(1, parts * math.prod(shape) + 1).reshape(parts, *shape)
    return Affine(rows, *(places[part, ...] for part in range(parts)))


def mapped(shape: Shape, sums: Sequence[Terms]) -> Affine:
    """The array of this shape that adds up all the terms, as four real products for each."""
    size, summands, parts = math.prod(shape), [], 1
    for array, entries, targets, (weights, errors) in sums:
        factors = [(weights.real, errors.real)]
        factors += [(weights.imag, errors.imag)] if weights.dtype.kind == "c" else []
        for part, places in enumerate(array._parts):
            for other, (weight, error) in enumerate(factors):
                is_imag, sign = part != other, -1 if part and other else 1
                parts = max(parts, 1 + is_imag)
                own = Summands(
                    array.rows,
                    sign * places.ravel()[entries],
                    targets + size * is_imag,
                    weight,
                    error,
                )
                summands.append(own if weight.all() else own.among((weight != 0) | (error != 0)))
    return in_order(combined(parts * size, summands), shape, parts)


def added(*parts: Affine | Factor) -> Affine:
    """The sum of arrays that broadcast."""
    arrays = [Affine.of(part) for part in parts]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    entries, ones = np.arange(math.prod(shape)), Numbers.of(np.ones(math.prod(shape)))
    return mapped(shape, [Terms(array.spread(shape), entries, entries, ones) for array in arrays])


def taken(places: Array, arrays: Sequence[Affine], zero: Affine | None = None) -> Affine:
    """`[0, *first.flat, *second.flat, ...][places]`, with `zero` in place of that 0 if given."""
    if zero is not None and not places.all():
        return taken(places + 1, [zero, *arrays])
    if all(array.rows is arrays[0].rows for array in arrays):
        rows, starts = arrays[0].rows, [0] * len(arrays)
    else:
        arrays = [array.compact() for array in arrays]
        rows = stacked([array.rows for array in arrays])
        starts = np.cumsum([0, *(len(array.rows.starts) - 2 for array in arrays)]).tolist()

    def part(index: int) -> Array:
        flat = [
            array._parts[index] + start if index < len(array._parts) else np.zeros(array.size, int)
            for array, start in zip(arrays, starts, strict=False)
        ]
        return np.asarray(np.concatenate([0, *flat], axis=None)[places])

    return Affine(rows, *map(part, range(max(len(array._parts) for array in arrays))))


def assembled(arrange: Callable[[list[Array]], Array], parts: Sequence[Affine | Factor]) -> Affine:
    """What a function that only moves entries makes of several arrays."""
    arrays = [Affine.of(part) for part in parts]
    starts = np.cumsum([1, *(array.size for array in arrays)])
    numbered = [array.numbers + start for array, start in zip(arrays, starts, strict=False)]
    return taken(arrange(numbered), arrays)


def stack(*parts: Affine | Factor) -> Affine:
    """Arrays that broadcast against each other, along a new last axis."""
    return assembled(lambda own: np.stack(np.broadcast_arrays(*own), axis=-1), parts)


def block(*rows: Sequence[Affine]) -> Affine:
    """`np.block`, for rows of equal length."""
    width = len(rows[0])
    return assembled(
        lambda own: np.block([own[i : i + width] for i in range(0, len(own), width)]),
        [part for row in rows for part in row],
    )
