"""The values that a point of the model gives the unknowns which the lowering added.

Each rule returns the values at which the cones of a function are just met. They are only witnesses:
`cross_check` tests them in the cone program. Saved certificates name these rules, so a rule keeps
its name and its meaning.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from baselines.problems.base import Array
from certify._models.lowering.affine import Affine
from certify._models.perron import perron_vector
from certify.bounds.rounding import EPS


class Lift(NamedTuple):
    """The unknowns from the column `first` of `[1, *x]` on are a rule's result for its inputs."""

    rule: str
    first: int
    inputs: tuple[Affine, ...]
    numbers: tuple[Array, ...]
    """Plain arguments of the rule, after the inputs."""
    signed: int
    """How many of the first inputs cannot be negative."""
    scale: Affine | None = None
    """Within a perspective, the inputs are divided by this, and the result multiplied."""


def lifted(lifts: Sequence[Lift], x: Array, nearest: bool) -> Array:
    """`x` with its added unknowns filled in.

    Outside a function's domain they are NaN. With `nearest`, an input that must not be negative is
    raised to zero first.
    """
    point = np.append(1, x)
    for lift in lifts:
        scale = 1.0 if lift.scale is None else float(lift.scale.at(point))
        scale = max(scale, 1e-100) if nearest else scale if scale > 0 else np.nan
        inputs = [own.at(point) / scale for own in lift.inputs]
        for place in range(lift.signed):
            inputs[place] = np.where(inputs[place] < 0, 0 if nearest else np.nan, inputs[place])
        values = np.ravel(RULES[lift.rule](*inputs, *lift.numbers))
        point[lift.first : lift.first + len(values)] = scale * values
    return point[1:]


def _length(x: Array) -> Array:
    return np.hypot.reduce(np.abs(x), axis=-1, initial=0)


def _shares_of_norm(x: Array, order: Array) -> Array:
    """`abs(x)^p t^(1 - p)`, which add up to the norm `t`."""
    sizes = np.abs(x)
    unit = sizes.max(axis=-1, keepdims=True) if order > 0 else sizes.min(axis=-1, keepdims=True)
    powers = (sizes / unit) ** order
    return np.where(unit == 0, 0, unit * powers * powers.sum(-1, keepdims=True) ** (1 / order - 1))


def _of_matrices(rule: Callable[..., Array]) -> Callable[..., Array]:
    """A rule whose result is a triangular or a Hermitian matrix: the upper triangle of its real
    part, and if it has 2 parts, that of its imaginary part above the diagonal."""

    def packed(*arguments: Array) -> Array:
        *inputs, order, parts = arguments
        matrix = np.full((int(order), int(order)), complex(np.nan, np.nan))
        if all(np.isfinite(own).all() for own in inputs):
            with contextlib.suppress(np.linalg.LinAlgError):  # outside the domain
                matrix = rule(*inputs)
        real, imag = (np.triu_indices(int(order), above) for above in (0, 1))
        return np.concatenate([matrix.real[real], matrix.imag[imag]][: int(parts)])

    return packed


def _cholesky(matrix: Array) -> Array:
    return np.linalg.cholesky((matrix + matrix.conj().T) / 2)


def _triangular_factor(matrix: Array) -> Array:
    return np.diagonal(root := _cholesky(matrix))[:, None] * root.conj().T


def _schur_corner(x: Array, matrix: Array) -> Array:
    roots = np.sqrt(np.diagonal(matrix).real)[:, None]
    white = np.linalg.solve(_cholesky(matrix / roots / roots.T), x / roots)
    return white.conj().T @ white


def _above_threshold(matrix: Array, count: Array) -> Array:
    """For a whole count it lies halfway between two eigenvalues, so that no cone is all zero."""
    values, vectors = np.linalg.eigh(matrix)
    threshold = (values[-1 - int(count)] + values[-int(np.ceil(count))]) / 2
    return vectors * np.maximum(values - threshold, 0) @ vectors.conj().T


def _root_of_gram(matrix: Array) -> Array:
    """With a little on the diagonal, since small rows have the rounding errors of large ones."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left * values @ left.conj().T + 64 * EPS * values[0] * np.eye(len(matrix))


def _top_eigenvalue(matrix: Array) -> Array:
    """As a Rayleigh quotient, which keeps its digits if it is small beside the others."""
    vector = np.linalg.eigh(np.nan_to_num(matrix))[1][..., -1]
    return np.vecdot(vector, (matrix @ vector[..., None])[..., 0]).real


def _perron_logarithms(logarithms: Array) -> Array:
    vector = np.log(perron_vector(np.exp(logarithms)))
    return vector[1:] - vector[0]


def _resolvent_logarithms(logarithms: Array) -> Array:
    """The sum of the powers, as a product of `I + A^(2^k)`, which needs no subtraction."""
    power, total = np.exp(logarithms), np.eye(len(logarithms))
    for _ in range(60):
        total, power = total + total @ power, power @ power
    return np.log(total)


RULES: dict[str, Callable[..., Array]] = {
    "largest": lambda x: x.max(axis=-1),
    "running_largest": lambda x: np.maximum.accumulate(x, axis=-1),
    "threshold": lambda x, count: np.sort(x)[..., -1 - int(count)],
    "clip": lambda x, width: np.clip(x, -width, width),
    "length": _length,
    "squares_over": lambda y, x: np.where(x.any(axis=-1), (_length(x) / np.sqrt(y)) ** 2, 0),
    "power": lambda x, exponent: np.abs(x) ** exponent,
    "mean": lambda u, v, share: u**share * v ** (1 - share),
    "shares_of_norm": _shares_of_norm,
    "exp": np.exp,
    "log": np.log,
    "xexp": lambda x: x * np.exp(x),
    "rel_entr": special.rel_entr,
    "log_sum_exp": lambda x: np.logaddexp.reduce(x, axis=-1),
    "top_eigenvalue": _top_eigenvalue,
    "top_singular_value": lambda x: np.linalg.norm(np.nan_to_num(x), 2) + 0 * np.abs(x).sum(),
    "triangular_factor": _of_matrices(_triangular_factor),
    "schur_corner": _of_matrices(_schur_corner),
    "above_threshold": _of_matrices(_above_threshold),
    "root_of_gram": _of_matrices(_root_of_gram),
    "perron_logarithms": _perron_logarithms,
    "resolvent_logarithms": _resolvent_logarithms,
}
