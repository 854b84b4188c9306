"""By how much a point breaks a cone program's constraints, in a measure that has no units.

Each cone gets a direction `e` into its interior, and its violation is the least `t` that brings
`s + t e` inside. `e` is the slack of a feasible `centre`, so `t` is about the share of the way to
the centre that mends the point. Where there is no such slack, `e` has the sizes of the terms.
"""

import numpy as np

from baselines.problems.base import Array
from baselines.problems.programs import ConeProgram, Cones
from certify.bounds.programs.cones import inside
from certify.bounds.programs.equations import Rounded, natural_steps
from certify.bounds.programs.primal import feasible_near, rows_of, slacks

ROUNDING = 1e-11
"""The share of a constraint's terms that is put down to the rounding of an answer."""
_LEAST, _MOST, _HALVINGS = -80.0, 80.0, 18
"""`t` is searched between these powers of two, to four digits."""


def term_sizes(program: ConeProgram, x: Array, centre: Array) -> Array:
    """For each row, the sum of its terms' sizes.

    A row with a constant has its scale from that. The others may vanish at `x`, so they are also
    taken at the centre. One such as `x[3] == 0` vanishes there too, and takes the scale of the rest
    of its variable, or of the other rows that it is in.
    """
    matrix, sizes = abs(program.A), np.fmax(np.abs(x), np.abs(centre))
    lone = (np.diff(matrix.indptr) == 1) & (program.b == 0)
    shared = np.flatnonzero(~lone)
    steps = natural_steps(matrix[shared], sizes, program.b[shared])
    terms = np.abs(program.b[shared]) + matrix[shared] @ sizes
    wide = np.fmax(sizes, steps * (terms @ matrix[shared] > 0))
    for columns in (layout.columns for layout in program.variables):
        if len(columns) > 1 and sizes[columns].any():
            wide[columns] = sizes[columns].max()
    at_x = np.abs(program.b) + matrix @ np.abs(x)
    return np.where(lone, matrix @ wide, np.where(program.b == 0, matrix @ sizes, at_x))


def inward(program: ConeProgram, terms: Array) -> Array:
    """A direction into each cone whose entries have about these sizes. Equalities keep theirs."""
    direction = np.maximum(terms, 1e-100)
    for cones in program._cones:
        own = direction[cones.rows]
        if cones.kind == "exponential":
            x, y, z = own.T
            direction[cones.rows[:, 0]] = -x - y * (1 + np.abs(np.log(z / y)))
        elif cones.kind != "zero":
            direction[cones.rows] = own * cones.signed
    return direction


def directions(program: ConeProgram, x: Array, centre: Array) -> Array:
    """`e`, for each row. A distant centre must not excuse a bound that is plainly broken."""
    terms = term_sizes(program, x, centre)
    direction = inward(program, terms)
    if (central := feasible_near(program, centre)) is None:
        return direction
    room = slacks(program, central.x).value
    bounded = rows_of(program, "nonnegative") & (program.b != 0)
    return np.where(central.tight, direction, np.where(bounded, np.minimum(room, terms), room))


def shares(program: ConeProgram, slack: Rounded, direction: Array) -> Array:
    """For each row, a `t` that surely brings its cone's slack inside, and is hardly too large."""
    result = np.zeros(len(direction))
    for cones in program._cones:
        own = (array[cones.rows] for array in (slack.value, slack.error, direction))
        result[cones.rows] = _shares(cones, *own)[:, None]
    return np.where(np.isnan(result), np.inf, result)


def _shares(cones: Cones, point: Array, error: Array, direction: Array) -> Array:
    if cones.kind in ("zero", "nonnegative"):
        missing = np.abs(point) if cones.kind == "zero" else -point
        return np.asarray(np.maximum(missing + error, 0) / direction)[:, 0]
    result, outside = np.zeros(len(point)), ~inside(cones, point, error)
    cones, point, error, direction = (
        cones.among(outside),
        point[outside],
        error[outside],
        direction[outside],
    )
    low, high = np.full(len(point), _LEAST), np.full(len(point), _MOST)
    for _ in range(_HALVINGS * outside.any()):
        middle = (low + high) / 2
        enough = inside(cones, point + 2 ** middle[:, None] * direction, error)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    result[outside] = np.where(high < _MOST, 2**high, np.inf)
    return result


def allowances(program: ConeProgram, x: Array) -> Array:
    """The inward move of each slack that is put down to the rounding of `x` itself."""
    return ROUNDING * inward(program, np.abs(program.b) + abs(program.A) @ np.abs(x))


def forgiven(program: ConeProgram, x: Array) -> Rounded:
    """The slacks, after that move. Those of equalities move towards zero."""
    (value, error), allowance = slacks(program, x), allowances(program, x)
    equal = rows_of(program, "zero")
    shrunk = np.maximum(np.abs(value) + error - allowance, 0)
    return Rounded(np.where(equal, shrunk, value + allowance), error * ~equal)
