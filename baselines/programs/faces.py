"""The multipliers that must be zero, and the smaller program that is left without them.

An unknown that costs nothing and can only help its rows, such as a slack that nothing bounds,
forces their multipliers to zero. A solver only comes close to that, which proves nothing.
"""

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.cones import Nonnegative
from baselines.problems.programs import Block, ConeProgram


def idle_rows(program: ConeProgram, cost: Array) -> Array:
    """The rows to leave out of `A'y + cost = 0`, as far as the signs of `A` show them."""
    entries, forced = program.A.sign().T.tocsr()[cost == 0], np.zeros(len(program.b), bool)
    while True:
        signs = np.zeros(len(forced))
        for cones in program._cones:
            forced[cones.rows] = cones.vanishing_multipliers(forced[cones.rows])
            signs[cones.rows] = cones.multiplier_signs(forced[cones.rows])
        count = abs(entries) @ ~forced
        one_sided = (count == 1) | (np.abs(entries @ (signs * ~forced)) == count)
        if not (more := (one_sided @ abs(entries) > 0) & ~forced).any():
            break
        forced |= more
    for cones in program._cones:  # a zero in the interior of a dual cone needs no help
        forced[cones.rows] &= forced[cones.rows[:, ~cones.signed]].all(axis=1, keepdims=True)
    return forced


def without(program: ConeProgram, idle: Array) -> tuple[ConeProgram, Array]:
    """The constraints that are left, without an objective, and the numbers of their rows."""
    blocks, rows = [], [np.zeros(0, int)]
    for cones in program._cones:
        whole = ~idle[cones.rows].any(axis=1)
        flat = cones.rows[~whole][~idle[cones.rows[~whole]]]
        blocks.append(Block(cones.kind, (whole.sum(),), cones.size, "", cones.exponent[whole]))
        blocks.append(Block(Nonnegative.kind, flat.shape, 1, ""))
        rows += [cones.rows[whole].ravel(), flat]
    kept = np.concatenate(rows)
    return ConeProgram(program.A[kept], program.b[kept], 0 * program.c, 0, blocks), kept


def extended(
    program: ConeProgram, cost: Array, *, column: Array | None = None, cap: float | None = None
) -> ConeProgram:
    """The program with another cost, and with a further unknown or a cap on its own cost."""
    matrix, b, blocks = program.A, program.b, program.blocks
    if cap is not None:
        matrix, b = sparse.vstack([matrix, program.c[None]]), np.append(b, cap)
        blocks = (*blocks, Block(Nonnegative.kind, (), 1, "the cap"))
    if column is not None:
        matrix = sparse.hstack([matrix, np.pad(column, (0, len(b) - len(column)))[:, None]])
    return ConeProgram(matrix, b, cost, 0, blocks)
