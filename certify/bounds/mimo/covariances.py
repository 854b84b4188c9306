"""From a matrix that is meant to be a covariance to a factor, which is one by construction."""

import numpy as np

from baselines.problems.base import Array, Arrays
from certify.bounds.rounding import EPS, relative_error

_STRONG_SNR = 1e3
"""A user who could be received above this SNR is not measured against the budget alone."""

FACTOR_ERROR = "doubt"
"""The key of a point's error as a factorisation of a matrix. Stored results fix its spelling."""


def own_scale(matrix: Array, budget: Array, channel: Array) -> Array:
    """What each user's covariance is measured against, antenna by antenna.

    That is the `budget`, of a shape that broadcasts to the diagonals. But for a user who sends
    little over a strong whitened `channel`, a small fraction of the budget can still undo the whole
    rate. The scale then shrinks to what that user sends, or to what arrives with the SNR
    `_STRONG_SNR`.
    """
    # A covariance has its largest entry on the diagonal. Any other matrix must not overflow either.
    sent = np.abs(_scaled(matrix, np.sqrt(budget))).max(axis=(1, 3, 4))[:, None, :, None]
    snr = ((np.abs(channel) ** 2).sum(axis=3) * budget).sum(axis=3, keepdims=True)
    strong_share = _STRONG_SNR / np.clip(snr.max(axis=1, keepdims=True), _STRONG_SNR, 1e200)
    return budget * np.clip(sent, strong_share, 1)


def factorise(matrix: Array, scale: Array) -> tuple[Arrays, Arrays]:
    """The point that `matrix` stands for, and how far `matrix` is from a covariance.

    `matrix` is finite, of shape (instances, tones, users, n, n). The point has a `factor` `F`, and
    under `FACTOR_ERROR` a vector `e`. The positive part of `matrix` lies between `F F' - diag(e)`
    and `F F' + diag(e)`. That is only rounding, but at a very high SNR rounding decides how much
    interference leaks, so the objective has to allow for it.

    Violations measure entry (i, j) against `sqrt(scale[i] scale[j])`, so that a small budget cannot
    hide behind a large one.
    """
    size, root = matrix.shape[-1], np.sqrt(scale) * np.ones(matrix.shape[:-1])
    scaled = _scaled(matrix, root)
    values = np.linalg.eigvalsh((scaled + scaled.conj().mT) / 2)
    rounding = relative_error(size) * np.abs(values).max(axis=-1)
    violations = {
        "hermitian": np.abs(scaled - scaled.conj().mT).max(axis=(-2, -1)) / 2 - rounding,
        "semidefinite": -values[..., 0] - rounding,
    }
    # Name the user at fault, if there are several, but not the tone.
    violations = {
        name: array.max(axis=1) if array.shape[2] > 1 else array.max(axis=(1, 2))
        for name, array in violations.items()
    }

    # Against its own diagonal, a small entry keeps all its digits. That scale serves only where
    # the matrix is nearly semidefinite on it too, or taking the positive part would move it far.
    matrix = (matrix + matrix.conj().mT) / 2
    own = np.sqrt(np.abs(np.diagonal(matrix, 0, -2, -1)))
    bounded = (np.abs(matrix) <= 2 * own[..., :, None] * own[..., None, :]).all(axis=(-2, -1))
    least = np.linalg.eigvalsh(_scaled(matrix * bounded[..., None, None], own))[..., 0]
    root = np.where((bounded & (least > -1e-12))[..., None], own, root)
    values, vectors = np.linalg.eigh(_scaled(matrix, root))
    largest = np.abs(values).max(axis=-1, keepdims=True)
    values = np.where(values > size * EPS * largest, values, 0)
    factor = root[..., None] * vectors * np.sqrt(values)[..., None, :]
    return {"factor": factor, FACTOR_ERROR: relative_error(size) * largest * root**2}, violations


def diagonal_powers(matrix: Array, may_send: Array) -> Array:
    """The diagonals of candidate covariances, as the budgets count them.

    A slightly negative entry is tolerated. But where the budget is zero, and so not `may_send`,
    it must not cancel a positive one.
    """
    diagonal = np.diagonal(matrix, 0, -2, -1).real
    return np.where(may_send, diagonal, np.maximum(diagonal, 0))


def _scaled(matrix: Array, root: Array) -> Array:
    """Entry (i, j) over `root[i] root[j]`, where a root of zero counts as 1."""
    safe = np.where(root > 0, root, 1)
    return matrix / safe[..., :, None] / safe[..., None, :]


def received_error(channel: Array, factor_error: Array | None) -> Array | None:
    """`U`, such that a factor's error moves the received covariance by `+-U U'` at most."""
    return None if factor_error is None else channel * np.sqrt(factor_error)[..., None, :]
