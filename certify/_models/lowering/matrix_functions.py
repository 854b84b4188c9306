"""The convex and concave functions of matrices, written as cones. All take complex ones."""

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from certify._models.graph import Operation
from certify._models.lowering.affine import Affine, block
from certify._models.lowering.builder import Builder
from certify._models.lowering.functions import ONE, Rule, log, squares_over
from certify.bounds.rounding import EPS


def rounding_of_form(order: int) -> float:
    """How far the scaling and LAPACK can move an eigenvalue of a matrix with a unit diagonal."""
    return 16 * order * EPS


def quadratic_factor(matrix: Array) -> tuple[int, Array]:
    """A sign and `F` with `matrix = sign F' F`, up to rounding.

    The matrix is first scaled to a unit diagonal, so a small entry is never lost beside a large
    one. Only eigenvalues that its own rounding could have made are dropped. The others are lowered
    by as much, so that the cone lies below the form and not just near it.
    """
    matrix = (matrix + matrix.conj().T) / 2
    sign = -1 if np.trace(matrix).real < 0 else 1
    root = np.sqrt(np.abs(np.diagonal(matrix)))
    safe, rounding = np.where(root > 0, root, 1), rounding_of_form(len(root))
    values, vectors = np.linalg.eigh(sign * matrix / safe / safe[:, None])
    if values[0] < -rounding or matrix[root == 0].any():
        raise NotApplicableError(
            "The matrix of a quad_form is neither positive nor negative semidefinite; scaled to a "
            f"unit diagonal, it has the eigenvalue {sign * values[0]:.3g}. If that is rounding, "
            "write the form as sum_squares(F @ x)."
        )
    kept = values > rounding / 2
    return sign, np.sqrt(values[kept] - rounding / 2)[:, None] * vectors[:, kept].conj().T * root


def quadratic_form(program: Builder, x: Affine, matrix: Array) -> Affine:
    sign, factor = quadratic_factor(matrix)
    if not len(factor):
        return Affine.of(0)
    return squares_over(program, x.weighted_sums(x.numbers, factor), ONE) * sign


def _trace(matrix: Affine) -> Affine:
    return matrix.diagonal().real.sum()


def _log_det(program: Builder, matrix: Affine) -> Affine:
    """`matrix >= Z' D^-1 Z` for a triangular `Z` with the diagonal `D`, so `det >= prod D`."""
    order = matrix.shape[0]
    upper = program.triangle(order, matrix.is_complex, "triangular_factor", matrix)
    diagonal = upper.only(np.eye(order, dtype=bool))
    program.semidefinite(block([diagonal, upper], [upper.adjoint(), matrix]))
    return log(program, upper.diagonal().real).sum()


def _fraction(program: Builder, x: Affine, matrix: Affine) -> Affine:
    """`tr(x' matrix^-1 x)`, by the Schur complement."""
    is_complex = x.is_complex or matrix.is_complex
    above = program.hermitian(x.shape[1], is_complex, "schur_corner", x, matrix)
    program.semidefinite(block([matrix, x], [x.adjoint(), above]))
    return _trace(above)


def _largest_eigenvalue(program: Builder, matrix: Affine) -> Affine:
    t = program.unknown(matrix.shape[:-2], "top_eigenvalue", matrix)
    program.semidefinite(t[..., None, None].only(np.eye(matrix.shape[-1], dtype=bool)) - matrix)
    return t


def _largest_eigenvalues(program: Builder, matrix: Affine, count: float) -> Affine:
    """`count` times a threshold, plus the trace of what lies above it."""
    matrix, order = matrix.hermitian_part(), matrix.shape[-1]
    if count == 1:
        return _largest_eigenvalue(program, matrix)
    if len(matrix.shape) > 2:
        raise NotApplicableError("lambda_sum_largest is taken of one matrix at a time.")
    if count >= order:
        return _trace(matrix)
    if count < 1:
        return _largest_eigenvalue(program, matrix) * count
    above = program.hermitian(order, matrix.is_complex, "above_threshold", matrix, numbers=(count,))
    program.semidefinite(above)
    return _largest_eigenvalue(program, matrix - above) * count + _trace(above)


def _spectral_norm(program: Builder, matrix: Affine) -> Affine:
    t = program.unknown((), "top_singular_value", matrix)
    left, right = (t.only(np.eye(order, dtype=bool)) for order in matrix.shape)
    program.semidefinite(block([left, matrix], [matrix.adjoint(), right]))
    return t


def _nuclear_norm(program: Builder, matrix: Affine) -> Affine:
    left, right = (
        program.hermitian(own.shape[0], own.is_complex, "root_of_gram", own)
        for own in (matrix, matrix.adjoint())
    )
    program.semidefinite(block([left, matrix], [matrix.adjoint(), right]))
    return (_trace(left) + _trace(right)) * 0.5


MATRIX_FUNCTIONS: dict[Operation, Rule] = {
    Operation.LOG_DET: lambda program, _, x: _log_det(program, x),
    Operation.MATRIX_FRAC: lambda program, _, x, y: _fraction(program, x, y),
    Operation.EIGENVALUES: lambda program, node, x: _largest_eigenvalues(
        program, x, float(node.data)
    ),
    Operation.SIGMA_MAX: lambda program, _, x: _spectral_norm(program, x),
    Operation.NUCLEAR_NORM: lambda program, _, x: _nuclear_norm(program, x),
}
