"""Give an interior back to the cones that a budget of zero flattens.

`diag(S)[1] <= 0` forces a row and a column of `S >> 0` to vanish. Stated as equalities beside a
smaller cone, that is the same constraint, and a point can be shown to meet it.

The multipliers in a certificate of format 4 are for the rows that this gives, so keep them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.cones import Nonnegative, Zero
from baselines.problems.programs import Block, ConeProgram


class _MovedRow(NamedTuple):
    """A row of a flattened cone, which becomes a linear constraint of its own."""

    number: int
    kind: str
    sign: int


def vanishing(program: ConeProgram) -> Array:
    """The rows whose slack is zero at every feasible point, as far as signs alone show that."""
    signs, errors = -program.A.sign(), program._errors
    # A number that was taken for rounding has no sign to go by.
    unsure = (program._sizes < errors.A).sum(axis=1) > 0
    free = (program.b == 0) & (errors.b == 0) & ~unsure
    pattern, lone = abs(signs), free & (np.diff(signs.indptr) == 1)
    signed, zero = np.zeros((2, len(free)), bool)
    for cones in program._cones:
        signed[cones.rows], zero[cones.rows] = cones.signed, not cones.has_interior
    positive, negative = ((1.0 * (lone & signed)) @ (signs == sign) > 0 for sign in (1, -1))
    sign_of, fixed = 1.0 * positive - negative, positive & negative
    while True:
        count, balance = pattern @ ~fixed, signs @ (sign_of * ~fixed)
        # Terms of one sign cannot add up to zero, nor negative ones to something nonnegative.
        forcing = zero & ((count == 1) | (np.abs(balance) == count)) | signed & (balance == -count)
        grown_fixed, grown = fixed | ((free & forcing) @ pattern > 0), zero | free & (count == 0)
        for cones in program._cones:
            grown[cones.rows] = cones.vanishing_slacks(grown[cones.rows])
        if np.array_equal(grown, zero) and np.array_equal(grown_fixed, fixed):
            return zero
        fixed, zero = grown_fixed, grown


def with_interior(program: ConeProgram) -> ConeProgram:
    """The same program. The rows of a flattened cone move to the end, and constants take their
    places, so that all others keep theirs."""
    zero, b = vanishing(program), program.b.copy()
    moved: list[_MovedRow] = []
    for cones in program._cones:
        flat = (zero[cones.rows] & cones.signed).any(axis=1) & (not cones.linear)
        for rows in cones.rows[flat]:
            leaving, filling = cones.flattened(zero[rows])
            b[rows] = np.where(leaving, filling, b[rows])
            moved += [
                _MovedRow(
                    row, (Zero if zero[row] else Nonnegative).kind, 1 if signed or zero[row] else -1
                )
                for row, signed in zip(rows[leaving], cones.signed[leaving], strict=True)
            ]
    if not moved:
        return program
    numbers, kinds, signs = map(np.array, zip(*moved, strict=True))
    staying = sparse.diags_array(1.0 - np.isin(np.arange(len(b)), numbers))
    names = (f"a zero budget on {program._name_of(row)}" for row in numbers)
    errors = program._errors
    return ConeProgram(
        sparse.vstack([staying @ program.A, program.A[numbers] * signs[:, None]]),
        np.append(b, program.b[numbers] * signs),
        program.c,
        program.offset,
        [*program.blocks, *(Block(str(k), (), 1, n) for k, n in zip(kinds, names, strict=True))],
        program.variables,
        program.maximise,
        program.geometric,
        errors._replace(
            A=sparse.vstack([staying @ errors.A, errors.A[numbers]]),
            b=np.append(staying @ errors.b, errors.b[numbers]),
        ),
    )
