"""Linear algebra for the solvers, over leading batch axes. The trusted core has its own."""

import math

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import TooLargeError
from baselines.problems.mimo import Blocks

_MOST_ANTENNAS = 2**14


def require_room(shape: tuple[int, ...]) -> None:
    """Refuse to form matrices of this shape if even one is too large. Their factors are small."""
    if (entries := math.prod(shape[-2:])) > _MOST_ANTENNAS**2:
        raise TooLargeError(
            f"A covariance of {' x '.join(f'{n:,}' for n in shape[-2:])} would take "
            f"{16 * entries / 1e9:,.1f} GB, and the limit is {_MOST_ANTENNAS:,} antennas. Method "
            "'auto' finds the value and its bracket without it, unless you read or save the answer."
        )


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose."""
    return matrix.conj().mT


def gram(factor: Array) -> Array:
    """`F F'`, exactly Hermitian."""
    require_room((factor.shape[-2],) * 2)
    return hermitian_part(factor @ adjoint(factor))


def hermitian_part(matrix: Array) -> Array:
    """`(M + M') / 2`."""
    return (matrix + adjoint(matrix)) / 2


def row_power(factor: Array) -> Array:
    """The diagonal of `F F'`."""
    return np.vecdot(factor, factor).real


def triangle(matrix: Array) -> Array:
    """The `R` of a QR factorisation."""
    rows, columns = matrix.shape[-2:]
    upper = np.arange(min(rows, columns))[:, None] <= np.arange(columns)
    # On small matrices, the mode "r" spends longer on its triangle than LAPACK does on the rest.
    packed, _ = np.linalg.qr(matrix, mode="raw")
    return np.where(upper, packed.mT[..., : len(upper), :], 0)


def psd_factor(matrix: Array) -> Array:
    """A square factor of the positive part of a Hermitian matrix, strongest column last."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def low_rank_factor(matrices: Array) -> Array:
    """Factors of semidefinite matrices, with as many columns as the largest rank."""
    root = np.sqrt(np.abs(np.diagonal(matrices, 0, -2, -1)))[..., None]
    safe = np.where(root > 0, root, 1)
    factor = psd_factor(matrices / safe / safe.mT)
    strong = row_power(factor.mT) > 1e-15 * matrices.shape[-1]
    rank = max(1, int(strong.sum(axis=-1).max()))
    return (root * factor * strong[..., None, :])[..., -rank:]


def solve_each(matrices: Array, sides: Array) -> Array:
    """`np.linalg.solve`, but a singular matrix gives NaN for its own instance alone."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(sides.shape, np.nan)
        halves = (np.array_split(array, 2) for array in (matrices, sides))
        return np.concatenate([solve_each(*half) for half in zip(*halves, strict=True)])


def solve_symmetric(matrices: Array, sides: Array) -> Array:
    """`solve_each`, after scaling to a unit diagonal."""
    unit = 1 / np.sqrt(np.abs(np.diagonal(matrices, 0, 1, 2)))[..., None]
    return unit * solve_each(unit * matrices * unit.mT, unit * sides)


def square(factor: Array) -> Array:
    """A square factor of the same covariances."""
    rows, columns = factor.shape[-2:]
    if columns > rows:
        return adjoint(triangle(adjoint(factor)))
    return np.pad(factor, [(0, 0)] * (factor.ndim - 1) + [(0, rows - columns)])


def rate(received: Array) -> Array:
    """`log|I + M M'|`, accurate at any SNR."""
    short = received if received.shape[-2] <= received.shape[-1] else received.mT
    matrix = short @ adjoint(short)
    energy = matrix.trace(0, -2, -1).real
    # A determinant is four times as fast as an SVD, but loses digits at low and at high SNR.
    extreme = ~((energy > 0.1) & (energy < 1e3))
    if (count := np.count_nonzero(extreme)) == extreme.size:
        return _rate_of_modes(received)
    rates = np.linalg.slogdet(matrix + np.eye(matrix.shape[-1])).logabsdet
    if count:
        rates[extreme] = _rate_of_modes(received[extreme])
    return rates


def _rate_of_modes(received: Array) -> Array:
    return np.log1p(np.linalg.svd(received, compute_uv=False) ** 2).sum(axis=-1)


def whiten(
    blocks: Blocks, matrices: Array, *, power: float = -0.5, transposed: bool = False
) -> Array:
    """`W @ matrices`, or `W' @ matrices`, for a filter `W` that makes the noise white.

    With `power=0.5`, `W` is replaced by `W'^-1`.
    """
    if blocks.variances is not None:
        return matrices * (blocks.variances**power)[..., None]
    assert blocks.covariance is not None
    variances = np.diagonal(blocks.covariance, 0, -2, -1).real[..., None]
    values, vectors = np.linalg.eigh(blocks.covariance / np.sqrt(variances * variances.mT))
    # The Hermitian root leaves a smaller user's padding where it is, which the models rely on.
    adjoint_filter = variances**power * vectors * (values**power)[..., None, :] @ adjoint(vectors)
    return (adjoint_filter if transposed else adjoint(adjoint_filter)) @ matrices


def identity_plus_root(factor: Array) -> Array:
    """An upper triangular `R` with `R' R = I + F F'`, found without forming that matrix."""
    size = factor.shape[-2]
    eye = np.eye(size) + np.zeros((*factor.shape[:-2], 1, 1))
    return triangle(np.concatenate([adjoint(factor), eye], axis=-2))


def per_instance(values: Array, like: Array) -> Array:
    """One value for each instance, shaped to broadcast against `like`."""
    return values.reshape(-1, *(1,) * (like.ndim - 1))


def short_sum(terms: Array) -> Array:
    """The sum over the last axis. For many short rows, a product is several times faster."""
    return terms @ np.ones(terms.shape[-1])


def ratio(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """`numerator / denominator` where the denominator is positive, and `otherwise` elsewhere."""
    positive = denominator > 0
    if np.count_nonzero(positive) == np.size(positive):
        return np.asarray(numerator / denominator)
    return np.where(positive, numerator / np.where(positive, denominator, 1), otherwise)
