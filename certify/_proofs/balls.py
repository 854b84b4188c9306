"""NumPy arrays of balls. A comparison of balls is true only if it holds for all their points."""

import functools
import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb

from baselines.problems.base import Array

UNKNOWN = arb("nan")
"""A ball that holds every number: nothing was proven."""
UNATTAINABLE = arb("inf")
"""The bound, this very object, on a least power whose targets are proven out of reach."""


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


def whitened(noise: acb_mat, signal: acb_mat) -> acb_mat | None:
    """`L^-1 signal`, where `noise = L L'`; or None if a pivot of `noise` is not proven positive."""
    size = noise.nrows()
    rows = np.array([a + b for a, b in zip(noise.tolist(), signal.tolist(), strict=True)], object)
    for k in range(size):
        if not (pivot := rows[k, k].real) > 0:
            return None
        rows[k, k:] /= pivot.sqrt()
        rows[k + 1 :, k + 1 :] -= np.outer(rows[k + 1 :, k] / pivot.sqrt(), rows[k, k + 1 :])
    return acb_mat(size, signal.ncols(), list(rows[:, size:].ravel()))


def positive_definite(m: acb_mat) -> bool:
    """Whether a Hermitian matrix is proven to be so."""
    size, rough = m.nrows(), midpoints(m)
    if size > 8 and np.isfinite(rough).all():  # by Gershgorin's theorem, which is much faster
        vectors = matrix(np.linalg.eigh(rough)[1])
        rows = (adjoint(vectors) * m * vectors).tolist()
        if all(2 * row[i].real > sum(map(abs, row)) for i, row in enumerate(rows)):
            return True
    return whitened(m, acb_mat(size, 0)) is not None


def within(
    used: Iterable[Any], budgets: Iterable[Any], share: Any, zero_allowance: Any = 0
) -> bool:
    """Whether no use exceeds its budget by more than `share` of it.

    A budget of zero counts as `zero_allowance`.
    """
    pairs = zip(used, budgets, strict=True)
    return all(u <= (b if b > 0 else zero_allowance) * (1 + arb(share)) for u, b in pairs)


def above(ball: Any) -> float:
    """A double that is proven not to be below the ball."""
    ball = arb(ball)
    if not ball.is_finite():
        return math.inf
    value = max(float(ball.upper()), -sys.float_info.max)
    while math.isfinite(value) and not arb(value) >= ball:
        value = math.nextafter(value, math.inf)
    return value


def below(ball: Any) -> float:
    """A double that is proven not to be above the ball."""
    return -above(-ball)


def largest(balls: Iterable[Any]) -> arb:
    """A ball around the maximum."""
    return functools.reduce(lambda a, b: a.max(b), map(arb, balls))


def smallest(balls: Iterable[Any]) -> arb:
    """A ball around the minimum."""
    return -largest(-arb(ball) for ball in balls)


def least_power(weighted_noise: arb, cost: arb, objective: arb) -> arb:
    """The bound of `certify.bounds.sinr.least_power`."""
    if not weighted_noise > cost:
        return arb(0)
    return (weighted_noise - cost) / objective if objective > 0 else UNATTAINABLE


def shrinkage(used: Iterable[Any], budgets: Iterable[Any]) -> arb:
    """The largest factor up to 1 that keeps every use within its positive budget."""
    loads = [u / b for u, b in zip(used, budgets, strict=True) if b > 0]
    return 1 / largest([1, *loads])
