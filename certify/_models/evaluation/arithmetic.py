"""Sums and products of computed arrays, which carry their rounding errors with them."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from certify._models.graph import ASYMMETRY, NOISE, parts
from certify.bounds.programs.slack import LINEAR_FORGIVENESS
from certify.bounds.rounding import EPS, UNDERFLOW

Product = Callable[[Array, Array], Array]


class Value(NamedTuple):
    """A computed array. If it is complex, so are the other two, with a figure for each part."""

    value: Array
    error: Array
    """At least its distance from the exact value. If that is unknown, it is infinite or NaN."""
    terms: Array
    """How far its terms could move it, per relative change of the variables. It is the scale
    against which a violation is measured, and constants add nothing to it."""

    def each(self, move: Callable[[Array], Array]) -> "Value":
        """After a step that only moves entries, or picks a part of each."""
        return Value(move(self.value), move(self.error), move(self.terms))


def constant(data: Array | Sparse) -> Value:
    """Data are exact. A part that is only the rounding of its number has that number's scale."""
    if sparse.issparse(data):
        empty = sparse.csr_array(data.shape)
        return Value(data, empty, empty)
    zero = np.zeros(data.shape)
    if data.dtype.kind != "c":
        return Value(data, zero, zero)
    size, (real, imag) = np.abs(data), (np.abs(data.real), np.abs(data.imag))
    square = data.ndim > 1 and data.shape[-1] == data.shape[-2] > 1
    most = np.where(np.eye(data.shape[-1]), ASYMMETRY, NOISE) if square else NOISE
    is_noise = ((real > 0) & (real <= NOISE * size)) + 1j * ((imag > 0) & (imag <= most * size))
    return Value(data, zero, size * is_noise)


def rounded(data: Array | Sparse, error: Array) -> Value:
    """A constant that may have an error. It then gets terms of which that is a forgivable share."""
    own = constant(data)
    return Value(data, error, own.terms + 2 * error / LINEAR_FORGIVENESS) if error.size else own


def add(first: Value, second: Value) -> Value:
    """A sum that is exact gains no error, so that large constants can cancel."""
    total = first.value + second.value
    # Knuth's TwoSum: `lost` is exactly what the sum rounded away, in each part.
    share = total - first.value
    lost = (first.value - (total - share)) + (second.value - share)
    rounded = np.abs(total.real) * (lost.real != 0)
    if total.dtype.kind == "c":
        rounded = rounded + 1j * (np.abs(total.imag) * (lost.imag != 0))
    error = (first.error + second.error + 2 * EPS * rounded) * (1 + 2 * EPS)
    if not np.isfinite(total.sum()):  # an infinite bound stays exact
        exact = sum(np.isinf(own.value) & (own.error == 0) for own in (first, second)) == 1
        error = np.where(exact, 0, error)
    return Value(total, error, first.terms + second.terms)


def add_all(*values: Value) -> Value:
    """The sum of one array or more."""
    return functools.reduce(add, values)


def negative(x: Value) -> Value:
    """`-x`."""
    return x._replace(value=-x.value)


def conjugate(x: Value) -> Value:
    """The complex conjugate."""
    return x._replace(value=x.value.conj())


def summed(x: Value, total: Callable[..., Array]) -> Value:
    """`np.sum` or `np.cumsum` along the last axis. In any order, `n` terms round `n - 1` times."""
    rounding = max(x.value.shape[-1] - 1, 0) * EPS
    error = total(x.error + rounding * parts(x.value), axis=-1) * (1 + 2 * rounding)
    return Value(total(x.value, axis=-1), error, total(x.terms, axis=-1))


def _crossed(product: Product, left: Array, right: Array) -> Array:
    """At least the parts of a product, from at least the parts of its factors."""
    if left.dtype.kind != "c" or right.dtype.kind != "c":
        return product(left, right)
    return product(left, right.conj()).real + 1j * product(left, right).imag


def _is_used(array: Sparse) -> bool:
    return bool(array.count_nonzero() if hasattr(array, "nnz") else np.count_nonzero(array))


def _least(*arrays: Sparse) -> float:
    """The least of these sizes that is not zero."""
    entries = np.concatenate(
        [own.data if hasattr(own, "nnz") else own for own in arrays], None
    ).view(float)
    return float(entries.min(initial=np.inf, where=entries > 0))


def times(left: Value, right: Value, product: Product = operator.mul) -> Value:
    """Entry by entry, or with `operator.matmul`, as matrices."""
    first, second = parts(left.value), parts(right.value)
    # Each part of the result is a sum of at most `2 n` products, so it rounds `2 n` times by
    # EPS / 2. The rest covers a complex product's own steps.
    rounding = (2 + (left.value.shape[-1] if product is operator.matmul else 0)) * EPS
    if _is_used(left.terms) and not (_is_used(right.error) or _is_used(right.terms)):
        error = _crossed(product, left.error + rounding * first, second)
        terms = _crossed(product, left.terms, second)
    else:
        error = _crossed(product, first, right.error + rounding * second)
        if _is_used(left.error):
            error = error + _crossed(product, left.error, second + right.error)
        terms = _crossed(product, first, right.terms)
        if _is_used(left.terms):
            terms = terms + _crossed(product, left.terms, second)
    if (
        _least(first, left.error) * _least(second, right.error) < 1e-280
    ):  # a product, or its allowance, may underflow
        error = error + UNDERFLOW * (1 + 1j if error.dtype.kind == "c" else 1)
    return Value(product(left.value, right.value), error * (1 + 2 * rounding), terms)


def reciprocal(x: Value) -> Value:
    """`1 / x`. Its error is infinite where `x` may be zero."""
    value, size, error = 1 / x.value, np.abs(x.value), np.abs(x.error)
    change = np.where(error < size, error / (size - error) / size, np.inf) * (1 + 8 * EPS)
    both = 1 + 1j if value.dtype.kind == "c" else 1
    # Smith's complex division gives each part in at most five roundings.
    return Value(value, both * change + 4 * EPS * parts(value), parts(x.terms * value * value))
