"""The bound on the far side of the optimum, from any multipliers `y`.

If `y` is in the dual cones and `A'y + c = 0`, every feasible point has `c'x = s'y - b'y >= -b'y`.
A dual holds `multipliers` and `objective`. The second is 1, or 0 in a ray, which takes `c = 0`: if
`-b'y` is then positive, no point is feasible.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.programs import ConeProgram
from certify.bounds.programs.cones import RADIUS, ellipsoid, longest_move
from certify.bounds.programs.equations import affine, correction, dot, natural_steps
from certify.bounds.programs.redundancy import Errors, needed


class DualSystem(NamedTuple):
    """The equations `constant + matrix @ y = 0`, and the moves `basis @ u` that may mend them."""

    matrix: Sparse
    constant: Array
    basis: Sparse
    errors: Errors


def dual_system(program: ConeProgram, y: Array, is_ray: bool) -> DualSystem:
    """`A'y + c = 0`, or for a ray `A'y = 0`, less what stays at zero and what is redundant."""
    transposed, cost = program._transposed, program.c * (not is_ray)
    basis = ellipsoid(program, y, natural_steps(transposed, y, cost))
    moving = (np.diff(basis.indptr) > 0) | (y != 0)
    matrix = transposed if moving.all() else transposed @ sparse.diags_array(1.0 * moving)
    doubts = Errors(program._errors.A.T.tocsr(), program._errors.c * (not is_ray))
    if not moving.all():
        doubts = doubts._replace(matrix=doubts.matrix @ sparse.diags_array(1.0 * moving))
    kept = needed(matrix, cost, doubts)
    if not kept.all():
        matrix, cost, doubts = matrix[kept], cost[kept], Errors(*(own[kept] for own in doubts))
    return DualSystem(matrix, cost, basis, doubts)


def least_cost(program: ConeProgram, y: Array, is_ray: bool) -> float:
    """At most `c @ x`, or for a ray 0, at every feasible point; minus infinity if `y` fails.

    `y` has an entry for each row. These are the four steps of "The lower bound" in docs/cone-
    programs.md: `dual_system` gives `W` and the equations, and `correction` bounds `u`.
    """
    if not (np.abs(y) < 1e140).all():
        return -np.inf
    matrix, constant, basis, errors = dual_system(program, y, is_ray)
    if not np.isfinite(basis.data).all():
        return -np.inf
    # The equations must hold for the model's exact coefficients, whose errors add to the residual.
    residual = (
        affine(matrix, y, constant).size + affine(errors.matrix, np.abs(y), errors.constant).size
    )
    move = correction(matrix, basis, residual, program.b, errors.matrix)
    if move is None or not longest_move(program, move.sizes) <= RADIUS:
        return -np.inf
    value, error = dot(-program.b, y)
    sizes = np.abs(y) + affine(abs(basis), move.sizes, 0 * y).size
    of_constants = dot(program._errors.b, sizes).size
    return float(value[0] - (error[0] + move.cost + of_constants[0]))
