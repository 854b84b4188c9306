"""Reduce any noise to white noise of unit variance."""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.mimo import Blocks


class Whitened(NamedTuple):
    """The channels that receivers see behind their whitening filters."""

    channel: Array
    """`N^-1/2 H`: (instances, tones, users, rx, tx)."""
    condition: Array
    """For each instance, by how much that filter can multiply a relative error."""


def whiten(blocks: Blocks) -> Whitened:
    """The rates on these channels in a noise of `I` are those of the problem."""
    if blocks.variances is not None:
        deviations = np.sqrt(blocks.variances)[..., None]
        return Whitened(blocks.channel / deviations, np.ones(len(blocks.channel)))
    deviations, correlation = _standardised(blocks)
    white = np.linalg.solve(np.linalg.cholesky(correlation), blocks.channel / deviations)
    return Whitened(white, np.linalg.cond(correlation).max(axis=(1, 2)))


def whiten_uplink(blocks: Blocks, factor: Array) -> Array:
    """Factors of dual uplink covariances, for the channels that `whiten` returns."""
    if blocks.variances is not None:
        return factor * np.sqrt(blocks.variances)[..., None]
    deviations, correlation = _standardised(blocks)
    return np.linalg.cholesky(correlation).conj().mT @ (deviations * factor)


def _standardised(blocks: Blocks) -> tuple[Array, Array]:
    """The noise's standard deviations, as a column, and its correlation matrix."""
    assert blocks.covariance is not None
    deviations = np.sqrt(np.diagonal(blocks.covariance, 0, -2, -1).real)[..., None]
    return deviations, blocks.covariance / deviations / deviations.mT
