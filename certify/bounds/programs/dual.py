"""The bound on the far side of the optimum, from any multipliers `y`.

If `y` is in the dual cones and `A'y + c = 0`, every feasible point has `c'x = s'y - b'y >= -b'y`.
A dual holds `multipliers` and `objective`. The second is 1, or 0 in a ray, which takes `c = 0`: if
`-b'y` is then positive, no point is feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.programs import ConeProgram
from certify.bounds.programs.cones import RADIUS, ellipsoid, longest_move
from certify.bounds.programs.equations import affine, correction, natural_steps
from certify.bounds.programs.redundancy import needed


class DualSystem(NamedTuple):
    """The equations `constant + matrix @ y = 0`, and the moves `basis @ u` that may mend them."""

    matrix: Any
    constant: Array
    basis: Any


def dual_system(program: ConeProgram, y: Array, cost: Array) -> DualSystem:
    """`A'y + cost = 0` without the multipliers that stay at zero, and without what is redundant."""
    transposed = program.A.T.tocsr()
    basis = ellipsoid(program, y, natural_steps(transposed, y, cost))
    moving = (np.diff(basis.indptr) > 0) | (y != 0)
    matrix = transposed @ sparse.diags_array(1.0 * moving)
    kept = needed(matrix, cost)
    return DualSystem(matrix[kept], cost[kept], basis)


def least_cost(program: ConeProgram, y: Array, cost: Array) -> float:
    """At most `cost @ x` at every feasible point; minus infinity if `y` shows nothing.

    `y` has an entry for each row. These are the four steps of "The lower bound" in docs/cone-
    programs.md: `dual_system` gives `W` and the equations, and `correction` bounds `u`.
    """
    if not (np.abs(y) < 1e140).all():
        return -np.inf
    matrix, constant, basis = dual_system(program, y, cost)
    if not np.isfinite(basis.data).all():
        return -np.inf
    move = correction(matrix, basis, affine(matrix, y, constant).size, program.b)
    if move is None or not longest_move(program, move.sizes) <= RADIUS:
        return -np.inf
    value, error = affine(sparse.csr_array(-program.b[None]), y, np.zeros(1))
    return float(value[0] - (error[0] + move.cost))
