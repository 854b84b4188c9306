"""A quadratic form as a sum of squares.

Its matrix is first scaled to a unit diagonal, so that a small entry is never lost beside a large
one. Only eigenvalues that its own rounding could have made are dropped.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from certify._models.lowering.affine import Affine
from certify._models.lowering.builder import Builder
from certify._models.lowering.functions import ONE, squares_over
from certify.bounds.rounding import EPS


class _Scaled(NamedTuple):
    """A form is `sign` times that of `matrix`, at the entries times their `roots`."""

    matrix: Array
    roots: Array


def rounding_of_form(order: int) -> float:
    """How far the scaling and LAPACK can move an eigenvalue of a matrix with a unit diagonal."""
    return 16 * order * EPS


def sign_of(matrix: Array) -> int:
    """1 if the form can be convex, and -1 if it can be concave."""
    return -1 if np.trace(matrix).real < 0 else 1


def _scaled(matrix: Array) -> _Scaled:
    """A row whose diagonal entry is zero must be zero, and is infinite here if it is not."""
    own = sign_of(matrix) * (matrix + matrix.conj().T) / 2
    roots = np.sqrt(np.abs(np.diagonal(own)))
    return _Scaled(np.where(own == 0, 0, own / roots / roots[:, None]), roots)


def quadratic_factor(matrix: Array) -> Array:
    """`F` with `matrix = sign F' F`, up to rounding.

    The eigenvalues are lowered by as much, so that the squares of a definite form lie below it.
    """
    (scaled, roots), rounding = _scaled(matrix), rounding_of_form(len(matrix))
    is_finite = np.isfinite(scaled).all()
    values, vectors = np.linalg.eigh(scaled) if is_finite else (np.array([-np.inf]), scaled)
    if not values[0] >= -rounding:
        raise NotApplicableError(
            "The matrix of a quad_form is neither positive nor negative semidefinite; scaled to a "
            f"unit diagonal, it has the eigenvalue {sign_of(matrix) * values[0]:.3g}. If that is "
            "rounding, write the form as sum_squares(F @ x)."
        )
    kept = values > rounding / 2
    return np.sqrt(values[kept] - rounding / 2)[:, None] * vectors[:, kept].conj().T * roots


def quadratic_form(program: Builder, x: Affine, matrix: Array, factor: Array) -> Affine:
    """The factor may come from a file, so it is multiplied out again."""
    scaled, roots = _scaled(matrix)
    own = np.where(factor == 0, 0, factor / roots)
    if not (np.abs(scaled - own.conj().T @ own) <= 2 * rounding_of_form(len(roots))).all():
        raise NotApplicableError(f"{program.name} does not have the factor that comes with it.")
    if not len(factor):
        return Affine.of(0)
    return squares_over(program, x.weighted_sums(x.numbers, factor), ONE) * sign_of(matrix)
