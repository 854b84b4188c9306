"""Move a solver's point and multipliers onto their equations, without leaving their cones.

These are Newton steps in the metric of the core's ellipsoids. They are only proposals.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from baselines.problems.base import Array
from baselines.problems.programs import ConeProgram
from certify.bounds.programs.cones import ellipsoid, longest_move
from certify.bounds.programs.dual import dual_system
from certify.bounds.programs.equations import RightInverse, affine, natural_steps
from certify.bounds.programs.primal import slacks
from certify.bounds.programs.redundancy import needed

_STEPS = 6


def _admissible(program: ConeProgram, y: Array) -> bool:
    return bool(np.isfinite(ellipsoid(program, y, y).data).all())


def polished_multipliers(program: ConeProgram, y: Array, is_ray: bool) -> Array | None:
    """Multipliers that meet their equations up to rounding, or None if the steps fail."""
    for _ in range(_STEPS):
        matrix, constant, basis, _ = dual_system(program, y, is_ray)
        if not np.isfinite(basis.data).all():
            return None
        inverse = RightInverse(matrix @ basis)
        move = inverse(-affine(matrix, y, constant).value)
        if (length := longest_move(program, move)) < 0.2:
            for _ in range(2):
                y = y + basis @ move
                move = inverse(-affine(matrix, y, constant).value)
            return y + basis @ move
        if not length < 100:
            return None
        share = 1.0
        while share > 1e-3 and not _admissible(program, y + 1.3 * share * (basis @ move)):
            share /= 1.5
        y = y + share * (basis @ move)
    return None


def polished_point(program: ConeProgram, x: Array, slack: Array, y: Array) -> Array:
    """The `x` whose slack is closest to the solver's own `slack`, which is inside the cones.

    Near the optimum, a slack may move little just where its multiplier is large.
    """
    if not np.isfinite(x).all():
        return x
    transposed = program._transposed
    basis = ellipsoid(program, y, 1e3 * natural_steps(transposed, y, program.c))
    if not np.isfinite(basis.data).all():
        return x
    moving = needed(transposed, 0 * x)
    inverse, x = RightInverse(transposed[moving] @ basis), x.copy()
    for _ in range(2):
        x[moving] += inverse.fit(basis.T @ (slacks(program, x).value - slack))
    return x


def onto_by_least_squares(program: ConeProgram, x: Array, rows: Array) -> Array:
    """The point, moved until these slacks are about zero, even if they are nearly redundant."""
    steps = natural_steps(program.A, x, program.b)
    matrix = program.A[rows] * steps
    sizes = np.maximum(abs(matrix).sum(axis=1), 1e-300)
    move = lsqr(matrix / sizes[:, None], slacks(program, x).value[rows] / sizes, atol=1e-9)[0]
    return x + steps * move
