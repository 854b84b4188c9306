"""By how much a point breaks a cone program that comes without its graph, as in format 3.

Those certificates keep the measure that they were written with. Where that is grossly wrong about
a point, the measure of `feasibility` overrules it.

Along a direction `e` into a cone's interior, the violation is the least `t` that brings `s + t e`
inside. There are two directions, and the larger `t` counts. One is the slack of a feasible
`centre`, so that `t` is about the share of the way there that mends the point. The other has the
sizes of the constraint's terms at the point itself, so that a distant centre excuses nothing.
"""

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.cones import Cones, Exponential, Nonnegative, Zero
from baselines.problems.programs import ConeProgram
from certify.bounds.programs.cones import inside
from certify.bounds.programs.equations import Rounded
from certify.bounds.programs.feasibility import Finding, Slacks, judge
from certify.bounds.programs.primal import feasible_near, rows_of, slacks
from certify.bounds.programs.slack import Slack, least_step
from certify.bounds.rounding import Enclosure

ROUNDING = 1e-11
"""The share of a constraint's terms that is put down to the rounding of an answer."""
_GROSS = 1e-3
"""An excess by a constraint's own terms that no rounding of a solver's explains."""


class _Rows:
    """The `Constraints` of a cone program. The unknowns that it added may be changed freely."""

    def __init__(self, program: ConeProgram) -> None:
        self.program = program

    def slacks(self, x: Array) -> Slacks:
        (value, error), terms = slacks(self.program, x), term_sizes(self.program, x, np.abs(x))
        return {
            number: Slack(cones, value[cones.rows], error[cones.rows], terms[cones.rows])
            for number, cones in enumerate(self.program._cones)
        }

    def sources(self, marked: dict[int, Array]) -> Array:
        rows = np.zeros(len(self.program.b))
        for number, own in marked.items():
            rows[self.program._cones[number].rows[own]] = 1
        return np.asarray(rows @ self.program._sizes > 0)

    def shares(self, x: Array, wanted: Array) -> Array:
        shares = np.zeros(len(x))
        sizes = np.maximum(variable_sizes(self.program, x), 1e-300)
        for layout in self.program.variables:
            shares[layout.columns] = (np.abs(x) / sizes)[layout.columns] + self.program.geometric
        return shares


def largest(program: ConeProgram, x: Array, centre: Array) -> tuple[str, Enclosure]:
    """The constraint that is broken most, and its excess."""
    slack = forgiven(program, x)
    each = np.max([shares(program, slack, e) for e in directions(program, x, centre)], axis=0)
    row, most = int(each.argmax()), each.max()
    least = 0.999 * most
    own = judge(_Rows(program), x, {}) if program.variables else Finding(least, np.inf, None, 0, x)
    if own.most <= ROUNDING / 100:  # it is feasible, but for the rounding of an added unknown
        least = 0
    elif own.least > max(_GROSS, most) and own.constraint is not None:
        row, least, most = program._cones[own.constraint].rows[own.cone, 0], own.least, own.most
    return program._name_of(row), Enclosure(*np.array([[least], [most], [most]]))


def variable_sizes(program: ConeProgram, x: Array) -> Array:
    """For each unknown, the largest entry of its variable.

    A variable that has all but vanished instead takes the least size at which it would weigh as
    much as the other terms of a row or of the objective.
    """
    entries = sparse.vstack([program._sizes, np.abs(program.c)[None]], format="coo")
    terms = np.abs(np.append(program.b, program.offset)) + entries @ np.abs(x)
    others = terms[entries.row] - entries.data * np.abs(x)[entries.col]
    sizes, beside = np.abs(x), others > 1e-12 * terms[entries.row]
    weighing = np.full(len(x), np.inf)
    np.minimum.at(weighing, entries.col[beside], (others / entries.data)[beside])
    for columns in (layout.columns for layout in program.variables if layout.columns.size):
        sizes[columns], weighing[columns] = sizes[columns].max(), weighing[columns].min()
    return np.maximum(sizes, np.where(weighing < np.inf, weighing, 0))


def term_sizes(program: ConeProgram, x: Array, sizes: Array) -> Array:
    """For each row, the sum of its terms' sizes.

    Without a constant, a row's terms can all vanish at `x`, so they are taken at `sizes`. A linear
    row of a geometric program compares logarithms, and is relative already.
    """
    matrix = program._sizes
    terms = np.where(program.b == 0, matrix @ sizes, np.abs(program.b) + matrix @ np.abs(x))
    linear = rows_of(program, Zero) | rows_of(program, Nonnegative)
    return np.where(linear & program.geometric, 1, terms)


def inward(program: ConeProgram, terms: Array) -> Array:
    """A direction into each cone whose entries have about these sizes. Equalities keep theirs."""
    direction = np.maximum(terms, 1e-100)
    for cones in program._cones:
        own = direction[cones.rows]
        if isinstance(cones, Exponential):
            x, y, z = own.T
            direction[cones.rows[:, 0]] = -x - y * (1 + np.abs(np.log(z / y)))
        elif cones.has_interior:
            direction[cones.rows] = own * cones.signed
    return direction


def directions(program: ConeProgram, x: Array, centre: Array) -> list[Array]:
    """The one or two directions `e`, for each row."""
    own = inward(program, term_sizes(program, x, variable_sizes(program, x)))
    if (central := feasible_near(program, centre)) is None:
        return [own]
    # An equality has no slack. Its terms are taken at the centre, unless it has only one.
    sizes = np.maximum(np.abs(x), np.abs(central.x))
    several = rows_of(program, Zero) & (np.diff(program.A.indptr) > 1)
    terms = np.where(several, inward(program, term_sizes(program, x, sizes)), own)
    return [own, np.where(central.tight, terms, slacks(program, central.x).value)]


def shares(program: ConeProgram, slack: Rounded, direction: Array) -> Array:
    """For each row, a `t` that surely brings its cone's slack inside, and is hardly too large."""
    result = np.zeros(len(direction))
    for cones in program._cones:
        own = (array[cones.rows] for array in (slack.value, slack.error, direction))
        result[cones.rows] = _shares(cones, *own)[:, None]
    return np.where(np.isnan(result), np.inf, result)


def _shares(cones: Cones, point: Array, error: Array, direction: Array) -> Array:
    """`shares` for some cones of one kind. For those that are not linear, it bisects on `log t`."""
    if cones.linear:
        missing = -point if cones.has_interior else np.abs(point)
        return np.asarray(np.maximum(missing + error, 0) / direction)[:, 0]
    result, outside = np.zeros(len(point)), ~inside(cones, point, error)
    start, along = point[outside], direction[outside]
    result[outside] = least_step(cones.among(outside), lambda t: start + t * along, error[outside])
    return result


def allowances(program: ConeProgram, x: Array) -> Array:
    """The inward move of each slack that is put down to the rounding of `x` itself."""
    return ROUNDING * inward(program, np.abs(program.b) + program._sizes @ np.abs(x))


def forgiven(program: ConeProgram, x: Array) -> Rounded:
    """The slacks, after that move. Those of equalities move towards zero."""
    (value, error), allowance = slacks(program, x), allowances(program, x)
    equal = rows_of(program, Zero)
    shrunk = np.maximum(np.abs(value) + error - allowance, 0)
    return Rounded(np.where(equal, shrunk, value + allowance), error * ~equal)
