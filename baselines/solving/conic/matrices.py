"""Complex matrices in CVXPY, with its pitfalls stepped around."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.solving.linalg import adjoint


def hermitian_variable(size: int, name: str) -> cp.Variable:
    """A Hermitian variable. One of size 1 has to be declared real, or CVXPY warns."""
    return cp.Variable((size, size), name, hermitian=size > 1)


def constant(matrix: Array) -> Any:
    """A complex constant. CVXPY drops a real part that is all below 1e-5 unless it comes apart."""
    if min(np.abs(matrix.real).max(), np.abs(matrix.imag).max()) > 1e-4:
        return cp.Constant(matrix)
    return cp.Constant(matrix.real) + 1j * cp.Constant(matrix.imag)


def congruence(outer: Array, inner: Any) -> Any:
    """`outer @ inner @ outer'`."""
    return constant(outer) @ inner @ constant(adjoint(outer))


def real(expression: Any) -> Any:
    """The real part. `cp.real` fails on a model that has nothing complex in it."""
    return cp.real(expression) if expression.is_complex() else expression


def diagonal(matrix: Any) -> Any:
    """The diagonal of a Hermitian expression, as a real vector."""
    return real(cp.diag(matrix) if matrix.shape[0] > 1 else matrix[0])


def inner(matrix: Array, other: Any) -> Any:
    """`tr(matrix @ other)`, for Hermitian matrices."""
    return real(cp.sum(cp.multiply(constant(matrix.conj()), other)))


def semidefinite(matrix: Any) -> tuple[Any, Callable[[], Array]]:
    """The constraint `matrix >= 0`, and a function that returns its Hermitian multiplier.

    CVXPY reads a complex multiplier off one half of the real one. A solver need not make the
    halves agree, and the error has been seen to reach a percent, so both are used here.
    """
    size, re, im = matrix.shape[0], cp.real(matrix), cp.imag(matrix)
    constraint = cp.bmat([[re, -im], [im, re]]) >> 0

    def multiplier() -> Array:
        z = constraint.dual_value
        return z[:size, :size] + z[size:, size:] + 1j * (z[size:, :size] - z[:size, size:])

    return constraint, multiplier
