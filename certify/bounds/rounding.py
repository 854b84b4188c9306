"""Outward allowances, so that a bracket stays true in floating point.

They follow the standard backward-error bounds of LAPACK with a generous constant. They are
estimates, not interval arithmetic.
"""

from typing import NamedTuple, cast

import numpy as np

from baselines.problems.base import Array

EPS = float(np.finfo(float).eps)
SUMMATION = 32 * EPS
"""NumPy adds a contiguous axis pairwise: 19 roundings of EPS / 2, and one more per doubling."""
UNDERFLOW = 1e-317
"""Below 2e-308, rounding errors are absolute rather than relative. This covers a million."""
FAINT = 1e-150
"""An amplitude whose square cannot underflow. Weaker ones are rounded to 0 or to this."""


class Enclosure(NamedTuple):
    """A computed value, between two numbers that allow for its rounding."""

    low: Array
    value: Array
    high: Array


Violations = dict[str, Array | Enclosure]
"""The relative amount by which each constraint is broken, less an allowance for rounding.

Where cancellation can make that allowance large, an enclosure gives the most that it may be too.
"""


def relative_error(*sizes: int) -> float:
    """The relative error allowed to a stable computation on arrays with these dimensions."""
    return 4 * (4 + sum(sizes)) * EPS


def rounded_up(value: Array | float, error: Array | float) -> Array:
    """At least the exact number behind a `value >= 0` that is off by this relative error."""
    return cast(Array, value * (1 + error))


def rounded_down(value: Array | float, error: Array | float) -> Array:
    """At most the exact number behind a `value >= 0` that is off by this relative error."""
    return cast(Array, value * (1 - error))


def enclosed(value: Array, error: Array | float) -> Enclosure:
    """A `value >= 0`, rounded both ways."""
    return Enclosure(rounded_down(value, error), value, rounded_up(value, error))


def norm(matrix: Array) -> Array:
    """Frobenius norms over the last two axes."""
    return np.sqrt(np.vecdot(matrix, matrix).real.sum(axis=-1))


def log_det(product: Array, error: Array, uncertain: Array | None = None) -> Enclosure:
    """Enclose `log|I + X|` for `X = M M'`, where `M` is within `error` of `product` in norm.

    `product` has the shape (..., rows, columns), and `error` the shape (...). If a factor
    `U = uncertain` is given, `X` need only lie between `M M' - U U'` and `M M' + U U'`.

    It works on singular values, which move by `error` at most (Weyl's inequality). Forming `I + X`
    would lose the digits that matter at very low and very high SNR.
    """
    if uncertain is not None:
        low, value, _ = log_det(product, error)
        wider = log_det(np.concatenate([product, uncertain], axis=-1), error)
        # If adding U U' gains sum log(1 + e), taking it away loses at most -log(1 - sum e).
        share = np.expm1(np.clip(wider.value - value, 0, 1))
        low = np.maximum(low + np.log1p(-np.minimum(share, 0.5)), 0) * (share < 0.5)
        return Enclosure(low, value, wider.high)
    values, error = np.linalg.svd(product, compute_uv=False), error[..., None]
    least, most = values - error, values + error
    ends = np.array([least * (least > FAINT), values, np.maximum(most, FAINT * (most > 0))])
    return Enclosure(*np.log1p(ends**2).sum(axis=-1))


def total(terms: Enclosure, weights: Array | float = 1.0) -> Enclosure:
    """Enclose the weighted sum of non-negative terms, over all axes but the first."""
    low, value, high = add((weights * np.array(terms)).reshape(3, len(terms.value), -1))
    low = np.maximum(low * (1 - SUMMATION) - UNDERFLOW, 0)
    return Enclosure(low, value, high * (1 + SUMMATION) + UNDERFLOW * (high > 0))


def add(terms: Array) -> Array:
    """The sum over the last axis, within `SUMMATION` of the sum of the terms' sizes."""
    return np.ascontiguousarray(terms).sum(axis=-1)


def admissible(multiplier: Array) -> Array:
    """A multiplier, with zero for whatever is negative or not finite."""
    return np.where(np.isfinite(multiplier) & (multiplier > 0), multiplier, 0)
