"""The nonlinear functions of matrices.

LAPACK's eigenvalues and singular values are those of a matrix that is within `relative_error` of
the given one in norm, and by Weyl's inequality no change moves them by more than its own norm.
"""

import operator
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify._models.evaluation.arithmetic import Value, conjugate, constant, times
from certify._models.evaluation.functions import homogeneous, magnification
from certify._models.perron import perron_vector
from certify.bounds.rounding import EPS, UNDERFLOW, relative_error


def _length(matrix: Array) -> Array:
    """The Frobenius norm, rounded up and without overflow."""
    sizes = np.abs(matrix).reshape(*matrix.shape[:-2], -1)
    return np.hypot.reduce(sizes, axis=-1) * (1 + relative_error(sizes.shape[-1]))


def hermitian_part(x: Value) -> Value:
    """With real errors and terms. A matrix that is not finite is zero, with an infinite error."""
    known = np.isfinite(x.value).all(axis=(-2, -1), keepdims=True)
    value = np.where(known, (x.value + x.value.conj().mT) / 2, 0)
    error, terms = ((np.abs(own) + np.abs(own).mT) / 2 for own in (x.error, x.terms))
    return Value(value, np.where(known, error * (1 + 4 * EPS) + EPS * np.abs(value), np.inf), terms)


class Spectrum(NamedTuple):
    """Of a Hermitian matrix that is scaled to a unit diagonal, so that small rows keep digits."""

    roots: Array
    """Of the diagonal."""
    values: Array
    vectors: Array
    error: float
    """The exact matrix, scaled alike, is within this of `vectors @ diag(values) @ vectors^H`."""


def spectrum(matrix: Value) -> Spectrum:
    """Its error is infinite unless the diagonal is positive."""
    roots = np.sqrt(np.diagonal(matrix.value).real)
    scaled = matrix.value / roots / roots[:, None]
    if not np.isfinite(scaled).all():
        return Spectrum(roots, np.nan * roots, np.eye(len(roots)), np.inf)
    values, vectors = np.linalg.eigh(scaled)
    rounding = relative_error(len(roots)) * np.abs(values).max() + 2 * EPS * _length(scaled)
    return Spectrum(
        roots, values, vectors, rounding + _length(matrix.error / roots / roots[:, None])
    )


def is_not_definite(x: Value, semidefinite: bool = False) -> Array:
    """Whether the Hermitian part is surely not positive definite, or not even semidefinite."""
    matrix = hermitian_part(x)
    own, diagonal = spectrum(matrix), np.diagonal(matrix.value.real + matrix.error)
    too_small = diagonal < 0 if semidefinite else diagonal <= 0
    return np.asarray(too_small.any() or own.values[0] + own.error < 0)


def quad_form(x: Value, matrix: Value) -> Value:
    form = times(conjugate(x), times(matrix, x, operator.matmul), operator.matmul).each(np.real)
    return homogeneous(form.value, form.error, magnification(x))


def log_det(x: Value) -> Value:
    matrix = hermitian_part(x)
    roots, values, _, error = spectrum(matrix)
    logarithms = np.log([values, roots, roots])
    moves = -np.log1p(-np.minimum(error / values, 1)).sum()  # a step down changes them the most
    rounding = relative_error(len(roots)) * (moves + np.abs(logarithms).sum())
    value = logarithms.sum()
    terms = np.abs(value) + np.minimum(np.diagonal(matrix.terms) / roots**2, 1).sum()
    return Value(value, moves + rounding, terms)


def matrix_frac(x: Value, y: Value) -> Value:
    """It falls as the matrix grows, and its root is a norm of `x`. An entry that is exactly zero
    in both, as for an antenna that is off, is left out."""
    entries = np.hstack([x.value, x.error, y.value, y.error, y.value.T, y.error.T])
    if not (used := entries.any(axis=1)).any():
        return constant(np.zeros(()))
    x, y = x.each(lambda own: own[used]), y.each(lambda own: own[used][:, used])
    roots, values, vectors, error = spectrum(hermitian_part(y))
    scaled, rounding = x.value / roots[:, None], relative_error(*x.value.shape)
    along = vectors.conj().T @ scaled
    low, middle, high = (
        _length(along / np.sqrt(values + shift)[:, None]) for shift in (error, 0, -error)
    )
    # The eigenvectors are orthonormal only up to rounding, which counts as a move of `x`.
    move = _length(x.error / roots[:, None]) + len(roots) * rounding * _length(scaled)
    reach = move / np.sqrt(values[0] - error) + 4 * relative_error(x.value.size) * high
    value = middle**2
    distance = np.maximum((high + reach) ** 2 - value, value - np.maximum(low - reach, 0) ** 2)
    return Value(value, distance + UNDERFLOW, value)


def eigenvalues(x: Value, count: Array) -> Value:
    matrix, order = hermitian_part(x), x.value.shape[-1]
    values, vectors = np.linalg.eigh(matrix.value)
    weights, sizes = np.clip(count - np.arange(order)[::-1], 0, 1), np.abs(vectors)
    each = _length(matrix.error) + 2 * relative_error(order) * np.abs(values).max(axis=-1)
    value, error = values @ weights, weights.sum() * each
    if count == 1 and x.value.ndim == 2 and error > 1e-11 * abs(value):
        value, error = _small_top(matrix, vectors[:, -1]) or (value, error)
    terms = (sizes * (matrix.terms @ sizes)).sum(axis=-2) @ weights
    return Value(value, error, np.abs(value) + terms)


def _small_top(matrix: Value, vector: Array) -> tuple[Array, Array] | None:
    """The largest eigenvalue and its error, where that is small beside others, as for a far user.

    The vector's Rayleigh quotient is below it, and a `t` with `t I > matrix` is above it.
    """
    order, sizes = len(vector), np.abs(vector)
    value = np.vdot(vector, matrix.value @ vector).real / np.vdot(vector, vector).real
    error = sizes @ (matrix.error + 2 * relative_error(order) * np.abs(matrix.value)) @ sizes
    for reach in error * order * np.array([1e1, 1e3]):
        rest = (value + reach) * np.eye(order) - matrix.value
        own = spectrum(Value(rest, matrix.error + EPS * np.abs(rest), matrix.terms))
        if own.values[0] > own.error:
            return value, reach + EPS * np.abs(value)
    return None


def singular_values(x: Value, count: int) -> Value:
    """The sum of the `count` largest."""
    values = np.linalg.svd(np.nan_to_num(x.value), compute_uv=False)[:count]
    each = _length(x.error + 0 * x.value) + 2 * relative_error(*x.value.shape) * values[0]
    return homogeneous(values.sum(), len(values) * each, magnification(x, None))


def perron_root(x: Value) -> Value:
    """It lies between the least and the largest ratio of `x @ v` to `v` (Collatz, Wielandt)."""
    vector, rounding = perron_vector(x.value), relative_error(len(x.value))
    low = ((x.value - x.error) @ vector / vector).min()
    high = ((x.value + x.error) @ vector / vector).max()
    value = (low + high) / 2
    return Value(value, (high - low) / 2 + rounding * high + UNDERFLOW / vector.min(), value)


def resolvent(x: Value) -> Value:
    """A positive `Z` with `Z - x Z > abs(R)`, for the residual `R` of an inverse, shows that the
    Perron root is below 1, and that the inverse is off by `Z` at most."""
    eye, most, rounding = np.eye(len(x.value)), x.value + x.error, relative_error(len(x.value))
    try:
        value = np.linalg.inv(eye - x.value)
    except np.linalg.LinAlgError:
        value = np.nan * eye
    sizes = np.abs(value)
    residual = np.abs(eye + x.value @ value - value) + x.error @ sizes
    residual = residual + rounding * (eye + most @ sizes + sizes) + UNDERFLOW
    error = 2 * sizes @ residual
    shown = (error * (1 - rounding) - most @ error * (1 + rounding) > residual).all()
    return Value(value, np.where(shown, error, np.inf), sizes)
