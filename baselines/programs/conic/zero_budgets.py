"""Give an interior back to the cones that a budget of zero flattens.

`diag(S)[1] <= 0` forces a row and a column of `S >> 0` to vanish. Stated as equalities beside a
smaller cone, that is the same constraint, and a point can be shown to meet it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.programs import Block, ConeProgram


class _MovedRow(NamedTuple):
    """A row of a flattened cone, which becomes a linear constraint of its own."""

    number: int
    kind: str
    sign: int


def _vanishing(program: ConeProgram) -> Array:
    """The rows whose slack is zero at every feasible point, as far as signs alone show that."""
    signs, free = -program.A.sign(), program.b == 0
    pattern, lone = abs(signs), free & (np.diff(signs.indptr) == 1)
    signed, zero = np.zeros((2, len(free)), bool)
    for cones in program._cones:
        signed[cones.rows], zero[cones.rows] = cones.signed, cones.kind == "zero"
    positive, negative = ((1.0 * (lone & signed)) @ (signs == sign) > 0 for sign in (1, -1))
    sign_of, fixed = 1.0 * positive - negative, positive & negative
    while True:
        count, balance = pattern @ ~fixed, signs @ (sign_of * ~fixed)
        # Terms of one sign cannot add up to zero, nor negative ones to something nonnegative.
        forcing = zero & ((count == 1) | (np.abs(balance) == count)) | signed & (balance == -count)
        grown_fixed, grown = fixed | ((free & forcing) @ pattern > 0), zero | free & (count == 0)
        for cones in program._cones:
            own = grown[cones.rows] & cones.signed
            if cones.kind == "semidefinite":
                rows, columns = np.triu_indices(cones.order)
                grown[cones.rows] |= (
                    own[:, cones.signed][:, rows] | own[:, cones.signed][:, columns]
                )
            elif cones.kind == "power":
                grown[cones.rows[:, 2:]] |= own.any(axis=1, keepdims=True)
            elif cones.kind == "exponential":
                grown[cones.rows[:, 1]] |= own[:, 2]
        if np.array_equal(grown, zero) and np.array_equal(grown_fixed, fixed):
            return zero
        fixed, zero = grown_fixed, grown


def with_interior(program: ConeProgram) -> ConeProgram:
    """The same program. The rows of a flattened cone move to the end, and constants take their
    places, so that all others keep theirs."""
    zero, b = _vanishing(program), program.b.copy()
    moved: list[_MovedRow] = []
    for cones in program._cones:
        flat = (zero[cones.rows] & cones.signed).any(axis=1) & (
            cones.kind not in ("zero", "nonnegative")
        )
        for rows in cones.rows[flat]:
            if cones.kind == "semidefinite":
                entry_rows, entry_columns = np.triu_indices(cones.order)
                gone = zero[rows][cones.signed]
                leaving = gone[entry_rows] | gone[entry_columns]
                b[rows] = np.where(leaving, cones.signed, b[rows])
            else:  # what is left of the cone are the signs of its other entries
                leaving = np.ones(len(rows), bool)
                b[rows] = [-1, 1, 1] if cones.kind == "exponential" else cones.signed
            moved += [
                _MovedRow(
                    row, "zero" if zero[row] else "nonnegative", 1 if signed or zero[row] else -1
                )
                for row, signed in zip(rows[leaving], cones.signed[leaving], strict=True)
            ]
    if not moved:
        return program
    numbers, kinds, signs = map(np.array, zip(*moved, strict=True))
    staying = sparse.diags_array(1.0 - np.isin(np.arange(len(b)), numbers))
    names = (f"a zero budget on {program._name_of(row)}" for row in numbers)
    changed: dict[str, Any] = {
        "A": sparse.vstack([staying @ program.A, program.A[numbers] * signs[:, None]]),
        "b": np.append(b, program.b[numbers] * signs),
        "blocks": [
            *program.blocks,
            *(Block(str(k), (), 1, n) for k, n in zip(kinds, names, strict=True)),
        ],
    }
    return ConeProgram(**program._arguments() | changed)
