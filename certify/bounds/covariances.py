"""From a matrix that claims to be a covariance to a factor, which is one by construction."""

import numpy as np

from baselines.problems.base import Array, Arrays
from certify.bounds.rounding import EPS, slack


def factorise(matrix: Array, scale: Array) -> tuple[Array, Arrays]:
    """A factor of the positive part of `matrix`, and how far `matrix` is from a covariance.

    `matrix` is finite, of shape (instances, tones, users, n, n). Entry (i, j) is measured
    against `sqrt(scale[i] scale[j])`, so that a small budget cannot hide behind a large one.
    """
    size = matrix.shape[-1]
    root = np.sqrt(scale)[..., None]
    scaled = matrix / root / root.mT
    values, vectors = np.linalg.eigh((scaled + scaled.conj().mT) / 2)
    largest = np.abs(values).max(axis=-1)
    rounding = slack(size) * largest
    violations = {
        "hermitian": np.abs(scaled - scaled.conj().mT).max(axis=(-2, -1)) / 2 - rounding,
        "semidefinite": -values[..., 0] - rounding,
    }
    # Name the user at fault, if there are several, but not the tone.
    violations = {
        name: array.max(axis=1) if array.shape[2] > 1 else array.max(axis=(1, 2))
        for name, array in violations.items()
    }
    # Below the numerical rank, an eigenvalue is an accident of how the entries were rounded.
    values = np.where(values > size * EPS * largest[..., None], values, 0)
    return root * vectors * np.sqrt(values)[..., None, :], violations
