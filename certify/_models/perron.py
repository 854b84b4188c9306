"""The positive eigenvector of a positive matrix."""

import numpy as np

from baselines.problems.base import Array

_SQUARINGS = 40
"""`2^40` steps of the power method part the Perron root from one that is 1e-11 below it."""


def perron_vector(matrix: Array) -> Array:
    """About the positive eigenvector, with digits also in its small entries. It is only a choice.

    Powers of a positive matrix involve no subtraction. The shift damps roots of equal size.
    """
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan)
    power = matrix + np.abs(np.linalg.eigvals(matrix)).max() * np.eye(len(matrix))
    for _ in range(_SQUARINGS):
        power = power / power.max()
        power = power @ power
    return power.sum(axis=1)
