"""Outward allowances, so that a bracket stays true in floating point.

They follow the standard backward-error bounds of LAPACK with a generous constant. They are
estimates, not interval arithmetic.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array

EPS = float(np.finfo(float).eps)


class Enclosure(NamedTuple):
    """A computed value, between two numbers that allow for its rounding."""

    low: Array
    value: Array
    high: Array


def slack(*sizes: int) -> float:
    """The relative error allowed to a stable computation on arrays with these dimensions."""
    return 4 * (4 + sum(sizes)) * EPS


def norm(matrix: Array) -> Array:
    """Frobenius norms over the last two axes."""
    result: Array = np.linalg.norm(matrix, axis=(-2, -1))
    return result


def log_det(channel: Array, factor: Array, condition: Array) -> Enclosure:
    """`log|I + H F F' H'|`, from the singular values of `H F`.

    Forming the matrix itself would lose the digits that matter at very low and very high SNR.
    `condition` is how much whitening has magnified the rounding in `H`.
    """
    values = np.linalg.svd(channel @ factor, compute_uv=False)
    relative = slack(*channel.shape[-2:], factor.shape[-1]) * condition
    error = (relative * norm(np.abs(channel) @ np.abs(factor)))[..., None]
    low, value, high = (
        np.log1p(s**2).sum(axis=-1) for s in (np.maximum(values - error, 0), values, values + error)
    )
    summation = slack(values.shape[-1])
    return Enclosure(low * (1 - summation), value, high * (1 + summation))
