"""NumPy arrays of balls. A comparison of balls is true only if it holds for all their points."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb

from baselines.problems.base import Array

UNKNOWN = arb("nan")
"""A ball that holds every number: nothing was proven."""


def real(values: Any) -> Any:
    """Doubles as exact balls, in an array of the same shape."""
    return np.frompyfunc(lambda value: arb(float(value)), 1, 1)(values)


def matrix(values: Array) -> acb_mat:
    """A complex matrix of exact balls."""
    return acb_mat(
        *values.shape, [acb(z.real, z.imag) for z in values.astype(complex).ravel().tolist()]
    )


def identity(size: int) -> acb_mat:
    """The identity matrix."""
    return matrix(np.eye(size))


def adjoint(m: acb_mat) -> acb_mat:
    """The conjugate transpose."""
    return m.conjugate().transpose()


def midpoints(m: acb_mat) -> Array:
    """The nearest doubles."""
    return np.array([complex(z.mid()) for z in m.entries()]).reshape(m.nrows(), m.ncols())


def log_det(m: acb_mat) -> arb:
    """Of a matrix whose determinant is known to be real."""
    return m.det().real.log()


def positive_definite(m: acb_mat) -> bool:
    """Whether every pivot of a Hermitian matrix is proven positive."""
    rows = np.array(m.tolist(), object)
    while len(rows):
        if not rows[0, 0].real > 0:
            return False
        rows = rows[1:, 1:] - np.outer(rows[1:, 0] / rows[0, 0].real, rows[0, 1:])
    return True


def above(ball: Any) -> float:
    """A double that is proven not to be below the ball."""
    ball = arb(ball)
    if not ball.is_finite():
        return math.inf
    value = float(ball.upper())
    while math.isfinite(value) and not arb(value) >= ball:
        value = math.nextafter(value, math.inf)
    return value


def below(ball: Any) -> float:
    """A double that is proven not to be above the ball."""
    return -above(-ball)


def largest(balls: Iterable[Any]) -> arb:
    """A ball around the maximum."""
    return functools.reduce(lambda a, b: a.max(b), map(arb, balls))


def shrinkage(used: Iterable[Any], budgets: Iterable[Any]) -> arb:
    """The largest factor up to 1 that keeps every use within its positive budget."""
    loads = [u / b for u, b in zip(used, budgets, strict=True) if b > 0]
    return 1 / largest([1, *loads])
