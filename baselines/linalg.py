"""Linear algebra for the solvers, over leading batch axes. The trusted core has its own."""

import numpy as np

from baselines.problems.base import Array


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose."""
    return matrix.conj().mT


def gram(factor: Array) -> Array:
    """`F F'`, exactly Hermitian."""
    return hermitian_part(factor @ adjoint(factor))


def hermitian_part(matrix: Array) -> Array:
    """`(M + M') / 2`."""
    result: Array = (matrix + adjoint(matrix)) / 2
    return result


def row_power(factor: Array) -> Array:
    """The diagonal of `F F'`."""
    result: Array = np.vecdot(factor, factor).real
    return result


def psd_factor(matrix: Array) -> Array:
    """A square factor of the positive part of a Hermitian matrix, strongest column last."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    result: Array = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return result


def rate(received: Array) -> Array:
    """`log|I + M M'|`, accurate at any SNR."""
    result: Array = np.log1p(np.linalg.svd(received, compute_uv=False) ** 2).sum(axis=-1)
    return result


def whiten(channel: Array, variances: Array | None, covariance: Array | None) -> Array:
    """The channel behind a filter that makes the noise white with unit variance."""
    if covariance is not None:
        variances = np.diagonal(covariance, 0, -2, -1).real
    assert variances is not None
    deviations = np.sqrt(variances)[..., None]
    white: Array = channel / deviations
    if covariance is not None:
        values, vectors = np.linalg.eigh(covariance / deviations / deviations.mT)
        white = adjoint(vectors) @ white / np.sqrt(values)[..., None]
    return white


def ratio(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """`numerator / denominator` where the denominator is positive, and `otherwise` elsewhere."""
    positive = denominator > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1), otherwise)
