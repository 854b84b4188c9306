"""A model's constants as the lowering takes them.

The rounding in computed data must not become a constraint: the imaginary part of
`trace(A @ S) == 1` is about 1e-17 times `S` rather than zero. So two kinds of noise are taken out
here. The change counts as an error of the constant, and the bracket pays for it like any other.
"""

import numpy as np

from baselines.problems.base import Array
from certify._models.graph import ASYMMETRY, NOISE, parts
from certify._models.lowering.affine import Numbers
from certify.bounds.rounding import EPS


def cleaned(data: Array, beside_hermitian: bool) -> Numbers:
    """`beside_hermitian` says whether the model has a Hermitian variable."""
    value = data
    if data.ndim > 1 and data.shape[-1] == data.shape[-2] > 1:
        value = _made_hermitian(data, beside_hermitian or data.dtype.kind == "c")
    if data.dtype.kind == "c":
        least = NOISE * np.abs(value)
        real, imag = (np.where(np.abs(own) <= least, 0, own) for own in (value.real, value.imag))
        value = real + 1j * imag
    if value is data:
        return Numbers.of(data)
    return Numbers(value, np.where(value == data, 0, parts(value - data) * (1 + EPS)))


def _made_hermitian(matrix: Array, has_noise_for_zeros: bool) -> Array:
    """Its Hermitian part, if it is that up to rounding, and otherwise the matrix itself.

    Each entry must match its mirror image by its own size. Only if the matrix `has_noise_for_zeros`
    may it instead be lost beside the diagonal, since a real table of gains can have any range.
    """
    sizes, roots = np.abs(matrix), np.sqrt(np.abs(np.diagonal(matrix, 0, -2, -1)))
    room = ASYMMETRY * sizes + has_noise_for_zeros * NOISE * roots[..., None] * roots[..., None, :]
    distance = np.abs(matrix - matrix.conj().mT)
    return (
        (matrix + matrix.conj().mT) / 2 if distance.any() and (distance <= room).all() else matrix
    )


def computed(value: Array) -> Numbers:
    """The result of a division or a logarithm, each part of which is within 4 EPS."""
    return Numbers(
        np.asarray(value), np.asarray(4 * EPS * np.nan_to_num(parts(np.asarray(value)), posinf=0))
    )


def reciprocal(divisor: Numbers) -> Numbers:
    """`1 / divisor`, which is exact for a power of two."""
    value, error = computed(1 / divisor.value)
    if value.dtype.kind != "c":
        error = np.where(np.abs(np.frexp(divisor.value)[0]) == 0.5, 0, error)
    # A relative change of `share < 1/2` changes the reciprocal by less than twice that.
    share = np.abs(divisor.error) / np.abs(divisor.value)
    moved = np.where(share < 0.5, 2 * share * np.abs(value), np.inf)
    return Numbers(value, error + moved * (1 + 1j if value.dtype.kind == "c" else 1))


def logarithm(data: Array, error: Array | float = 0) -> Numbers:
    """Of a constant in a geometric program. A bound of zero or less becomes minus infinity."""
    own = computed(np.log(np.maximum(data, 0)))
    moved = np.where(error == 0, 0, -np.log1p(-np.minimum(error / np.abs(data), 1)) * (1 + 8 * EPS))
    return own._replace(error=own.error + moved)
