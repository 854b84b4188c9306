"""The convex and concave functions of matrices, written as cones. All take complex ones."""

import numpy as np

from baselines.problems.errors import NotApplicableError
from certify._models.graph import Operation
from certify._models.lowering.affine import Affine, block
from certify._models.lowering.builder import Builder
from certify._models.lowering.functions import Rule, log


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
