"""Show that a feasible point lies next to a given one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.cones import Cones, Nonnegative, Zero
from baselines.problems.programs import ConeProgram
from certify.bounds.programs.cones import rows_inside
from certify.bounds.programs.equations import (
    RightInverse,
    Rounded,
    affine,
    correction,
    dot,
    natural_steps,
)
from certify.bounds.programs.redundancy import Errors, needed
from certify.bounds.rounding import EPS, UNDERFLOW, rounded_up

_ROUNDS = 4


class Feasible(NamedTuple):
    """There is a feasible point within `spread` of `x`, entry by entry."""

    x: Array
    spread: Array
    tight: Array
    """The rows whose slack is exactly zero there. All other cones hold it in their interior."""


def slacks(program: ConeProgram, x: Array) -> Rounded:
    """`b - A x`. Its error covers those of `b` and `A` too."""
    (value, error), errors = affine(program.A, -x, program.b), program._errors
    return Rounded(value, error + affine(errors.A, np.abs(x), errors.b).size)


def rows_of(program: ConeProgram, kind: type[Cones]) -> Array:
    """Which rows belong to cones of this kind."""
    result = np.zeros(len(program.b), bool)
    for cones in program._cones:
        result[cones.rows] = isinstance(cones, kind)
    return result


def equations(program: ConeProgram, tight: Array) -> Array:
    """The numbers of those of the tight rows that imply them all."""
    rows, errors = np.flatnonzero(tight), program._errors
    if not rows.size:
        return rows
    return rows[needed(program.A[rows], program.b[rows], Errors(errors.A[rows], errors.b[rows]))]


def onto(program: ConeProgram, x: Array, rows: Array) -> Array:
    """The point, moved until these slacks are zero up to rounding. It is only a choice."""
    inverse, steps = None, natural_steps(program.A, x, program.b)
    matrix = program.A[rows]
    for _ in range(3):
        value, error = affine(matrix, -x, program.b[rows])
        if not (np.abs(value) > np.maximum(error, 1e-14 * (abs(matrix) @ steps))).any():
            break
        inverse = inverse or RightInverse(matrix * steps)
        x = x + steps * inverse(value)
    return x


def feasible_near(program: ConeProgram, x: Array) -> Feasible | None:
    """A feasible point next to `x`, or None if none was shown.

    The equalities are met exactly by a small correction, which must leave every other slack inside
    its cone. A linear inequality that it does not leave inside is made an equality too, and so is a
    cone whose slack is zero up to rounding: zero belongs to every cone.
    """
    tight, linear = rows_of(program, Zero), rows_of(program, Nonnegative)
    for _ in range(_ROUNDS):
        rows = equations(program, tight)
        x = onto(program, x, rows)
        if not (np.abs(x) < 1e140).all():
            return None
        slack, steps = slacks(program, x), natural_steps(program.A, x, program.b)
        basis, errors = sparse.diags_array(steps), program._errors.A
        move = correction(program.A[rows], basis, slack.size[rows], program.c, errors[rows])
        if move is None:
            return None
        spread = rounded_up(steps * move.sizes, 2 * EPS) + UNDERFLOW * (move.sizes > 0)
        error = slack.error + affine(program._sizes + errors, spread, 0 * program.b).size
        if not (open_rows := ~tight & ~rows_inside(program, slack.value, error)).any():
            return Feasible(x, spread, tight)
        if (open_rows & ~linear & ~(np.abs(slack.value) <= error)).any():
            return None
        tight = tight | open_rows
    return None


def improves_for_ever(program: ConeProgram, ray: Array) -> bool:
    """Whether a direction next to `ray` never leaves the cones, and lowers the cost.

    With a feasible point, that shows the program to be unbounded.
    """
    errors = program._errors._replace(b=0 * program.b)
    directions = ConeProgram(program.A, 0 * program.b, program.c, 0, program.blocks, errors=errors)
    if (along := feasible_near(directions, ray)) is None:
        return False
    cost, error = dot(program.c, along.x)
    doubt = np.abs(program.c) @ along.spread + errors.c @ (np.abs(along.x) + along.spread)
    return bool(cost[0] + error[0] + 2 * doubt < 0)  # the 2 covers the rounding of `doubt`
