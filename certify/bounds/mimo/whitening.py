"""Reduce any noise to white noise of unit variance."""

import numpy as np

from baselines.problems.base import Array
from baselines.problems.mimo import Blocks


def whiten(blocks: Blocks) -> tuple[Array, Array]:
    """The channels `N^-1/2 H`, of shape (instances, tones, users, rx, tx), and for each instance
    the condition number by which that multiplies relative errors.
    """
    if blocks.variances is not None:
        return blocks.channel / np.sqrt(blocks.variances)[..., None], np.ones(len(blocks.channel))
    deviations, correlation = _standardised(blocks)
    white = np.linalg.solve(np.linalg.cholesky(correlation), blocks.channel / deviations)
    return white, np.linalg.cond(correlation).max(axis=(1, 2))


def whiten_uplink(blocks: Blocks, factor: Array) -> Array:
    """Factors of dual uplink covariances, for the channels that `whiten` returns."""
    if blocks.variances is not None:
        return factor * np.sqrt(blocks.variances)[..., None]
    deviations, correlation = _standardised(blocks)
    return np.linalg.cholesky(correlation).conj().mT @ (deviations * factor)


def _standardised(blocks: Blocks) -> tuple[Array, Array]:
    assert blocks.covariance is not None
    deviations = np.sqrt(np.diagonal(blocks.covariance, 0, -2, -1).real)[..., None]
    return deviations, blocks.covariance / deviations / deviations.mT
