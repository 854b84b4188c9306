"""CVXPY's convex and concave functions of matrices, written as cones. All take complex ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.programs.conic.affine import Affine, block
from baselines.programs.conic.atoms import log, square_over
from baselines.programs.conic.builder import Builder
from baselines.solving.linalg import adjoint, hermitian_part

EPS = np.finfo(float).eps


def quadratic_factor(matrix: Array) -> tuple[int, Array]:
    """A sign and `F` with `matrix = sign F' F`.

    The matrix is first scaled to a unit diagonal, so a small entry is never lost beside a large
    one. Only eigenvalues that its own rounding could have made are dropped.
    """
    matrix = hermitian_part(matrix)
    sign = -1 if np.trace(matrix).real < 0 else 1
    root = np.sqrt(np.abs(np.diagonal(matrix)))
    safe = np.where(root > 0, root, 1)
    values, vectors = np.linalg.eigh(sign * matrix / safe / safe[:, None])
    if values[0] < -rounding_of_form(len(root)) or matrix[root == 0].any():
        raise NotApplicableError(
            "The matrix of a quad_form is neither positive nor negative semidefinite; scaled to a "
            f"unit diagonal, it has the eigenvalue {sign * values[0]:.3g}. If that is rounding, "
            "write the form as sum_squares(F @ x)."
        )
    kept = values > rounding_of_form(len(root)) / 4
    return sign, np.sqrt(values[kept])[:, None] * adjoint(vectors[:, kept]) * root


def rounding_of_form(order: int) -> float:
    """How far `quadratic_factor` can move an eigenvalue of a matrix with a unit diagonal."""
    return float(16 * order * EPS)


def _quadratic_form(program: Builder, atom: Any, x: Affine, matrix: Affine) -> Affine:
    sign, factor = quadratic_factor(matrix.at(np.ones(1)).reshape(x.size, x.size))
    if not len(factor):
        return Affine.of(0)
    return square_over(program, x.weighted_sums(np.arange(x.size), factor), Affine.of(1)) * sign


def _hermitian(program: Builder, matrix: Affine) -> Affine:
    """The matrix, constrained to be Hermitian wherever it is not so up to rounding."""
    skewed = ~program.is_mirrored(matrix) & np.triu(np.ones(matrix.shape, bool))
    for part in program.parts_of((matrix - matrix.adjoint())[skewed]):
        program.zero(part)
    return (matrix + matrix.adjoint()) * 0.5


def _trace(matrix: Affine) -> Affine:
    return matrix.weighted_sums(np.diagonal(matrix.places, 0, -2, -1)).real


def _cholesky(matrix: Array) -> Array:
    """Of the Hermitian part; NaN outside the domain."""
    try:
        return np.linalg.cholesky(hermitian_part(matrix))
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def _log_det(program: Builder, atom: Any, matrix: Affine) -> Affine:
    """`matrix >= Z' D^-1 Z` for a triangular `Z` with the diagonal `D`, so `det >= prod D`."""

    def value(matrix: Array) -> Array:
        return np.diagonal(root := _cholesky(matrix))[:, None] * adjoint(root)

    upper = program.triangle(matrix.shape[0], matrix.is_complex, value, matrix)
    program.semidefinite(block([upper * np.eye(matrix.shape[0]), upper], [upper.adjoint(), matrix]))
    return log(program, upper.arranged(np.diagonal).real).sum()


def _fraction(program: Builder, x: Affine, matrix: Affine) -> Affine:
    """`tr(x' matrix^-1 x)`, by the Schur complement."""

    def value(x: Array, matrix: Array) -> Array:
        if np.isnan(root := _cholesky(matrix)).any():  # it may be singular, with x in its range
            return adjoint(x) @ np.linalg.solve(_lifted(matrix), x)
        return adjoint(white := np.linalg.solve(root, x)) @ white

    x = x.reshape(matrix.shape[0], -1)
    above = program.hermitian(x.shape[1], x.is_complex or matrix.is_complex, value, x, matrix)
    program.semidefinite(block([matrix, x], [x.adjoint(), above]))
    return _trace(above)


def _lifted(matrix: Array) -> Array:
    """A definite matrix close by, where this one is semidefinite but for a solver's error."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    floor = max(-values[0], EPS * values[-1], 1e-300)
    return vectors * np.maximum(values, floor) @ adjoint(vectors)


def _largest_eigenvalue(program: Builder, matrix: Affine) -> Affine:
    t = program.unknown(matrix.shape[:-2], lambda a: np.linalg.eigvalsh(a)[..., -1], matrix)
    program.semidefinite(t[..., None, None] * np.eye(matrix.shape[-1]) - matrix)
    return t


def _largest_eigenvalues(program: Builder, atom: Any, matrix: Affine) -> Affine:
    """`k` times a threshold, plus the trace of what lies above it."""
    if len(matrix.shape) > 2:
        raise NotApplicableError("lambda_sum_largest is taken of one matrix at a time.")
    matrix, order = _hermitian(program, matrix), matrix.shape[0]
    if atom.k >= order:
        return _trace(matrix)

    def value(matrix: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        above = np.maximum(values - values[-1 - int(atom.k)], 0)
        return vectors * above @ adjoint(vectors)

    above = program.hermitian(order, matrix.is_complex, value, matrix)
    program.semidefinite(above)
    return _largest_eigenvalue(program, matrix - above) * atom.k + _trace(above)


def _spectral_norm(program: Builder, atom: Any, matrix: Affine) -> Affine:
    t = program.unknown((), lambda matrix: np.linalg.norm(matrix, 2), matrix)
    left, right = (t * np.eye(order) for order in matrix.shape)
    program.semidefinite(block([left, matrix], [matrix.adjoint(), right]))
    return t


def _nuclear_norm(program: Builder, atom: Any, matrix: Affine) -> Affine:
    def value(matrix: Array) -> Array:
        left, values, _ = np.linalg.svd(matrix, full_matrices=False)
        return left * values @ adjoint(left)

    left, right = (
        program.hermitian(own.shape[0], own.is_complex, value, own)
        for own in (matrix, matrix.adjoint())
    )
    program.semidefinite(block([left, matrix], [matrix.adjoint(), right]))
    return (_trace(left) + _trace(right)) * 0.5


MATRIX_ATOMS: dict[str, Callable[..., Affine]] = {
    "QuadForm": _quadratic_form,
    "log_det": _log_det,
    "MatrixFrac": lambda program, _, x, a: _fraction(program, x, _hermitian(program, a)),
    "tr_inv": lambda program, _, a: _fraction(program, Affine.of(np.eye(a.shape[0])), a),
    "lambda_max": lambda program, _, a: _largest_eigenvalue(program, _hermitian(program, a)),
    "lambda_sum_largest": _largest_eigenvalues,
    "sigma_max": _spectral_norm,
    "normNuc": _nuclear_norm,
}
"""As `atoms.ATOMS`."""
