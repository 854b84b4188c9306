"""Reduce any noise to white noise of unit variance."""

import numpy as np

from baselines.problems.base import Array


def whiten(channel: Array, variances: Array | None, covariance: Array | None) -> tuple[Array, Array]:
    """The channel that a whitening receiver sees, and the condition number of that step.

    `variances` has shape (..., rx) and `covariance` (..., rx, rx); one of them is None.
    """
    if covariance is None:
        assert variances is not None
        return channel / np.sqrt(variances)[..., None], np.ones(channel.shape[:-2])
    deviations = np.sqrt(np.diagonal(covariance, 0, -2, -1).real)[..., None]
    correlation = covariance / deviations / deviations.mT
    white = np.linalg.solve(np.linalg.cholesky(correlation), channel / deviations)
    return white, np.linalg.cond(correlation)
