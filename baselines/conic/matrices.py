"""Complex matrices in CVXPY, with its pitfalls stepped around."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.linalg import adjoint
from baselines.problems.base import Array


def hermitian_variable(size: int) -> cp.Variable:
    """A Hermitian variable. One of size 1 has to be declared real, or CVXPY warns."""
    return cp.Variable((size, size), hermitian=True) if size > 1 else cp.Variable((1, 1))


def constant(matrix: Array) -> Any:
    """A complex constant. CVXPY drops a real part that is all below 1e-5 unless it comes apart."""
    return cp.Constant(matrix.real) + 1j * cp.Constant(matrix.imag)


def congruence(outer: Array, inner: Any) -> Any:
    """`outer @ inner @ outer'`."""
    return constant(outer) @ inner @ constant(adjoint(outer))


def real(expression: Any) -> Any:
    """The real part. `cp.real` fails on a model that has nothing complex in it."""
    return cp.real(expression) if expression.is_complex() else expression


def diagonal(matrix: Any) -> Any:
    """The diagonal of a Hermitian expression, as a real vector."""
    size = matrix.shape[0]
    return real(matrix[np.arange(size), np.arange(size)])


def whitened_modes(channel: Array) -> tuple[Array, Array]:
    """`c` and `W` with `log|I + H S H'| = sum(log c) + log|diag(1/c) + W S W'|`.

    With `H = U s V'`, they are `c = 1 + s^2` and `W = diag(s / sqrt(c)) V'`, so the matrix under
    the logarithm is the identity at `S = I`, whatever the SNR.
    """
    _, values, right = np.linalg.svd(channel, full_matrices=False)
    scale = 1 + values**2
    return scale, (values / np.sqrt(scale))[:, None] * right
