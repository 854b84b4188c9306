"""The proven bracket on a cone program.

Floating point only chooses directions `D` in which to move a point or multipliers. The exact
solution of the equations along them is enclosed in balls, and then proven to lie in its cones.
"""

from functools import singledispatch

import numpy as np
from flint import acb_mat, arb, arb_mat
from scipy import sparse

from baselines.problems.base import Array, Arrays, Sparse
from baselines.problems.cones import Cones, Exponential, Power, Semidefinite, Zero
from baselines.problems.errors import TooLargeError
from baselines.problems.programs import ConeProgram
from certify._proofs.balls import UNATTAINABLE, UNKNOWN, positive_definite, real
from certify._proofs.graphs import sparse_product
from certify.bounds.programs import primal, violation
from certify.bounds.programs.dual import dual_system
from certify.bounds.programs.equations import RightInverse, natural_steps
from certify.bounds.programs.redundancy import needed

MOST_WORK = 3e9
"""The rows of the program, times the square of the number of equations."""


def _solution_near(matrix: Sparse, constant: Array, start: Array, basis: Sparse) -> Array | None:
    """Balls around a solution of `constant + matrix @ z = 0`, along the basis from `start`."""
    kept = needed(matrix, constant)
    matrix, point = matrix[kept], real(start)
    residual = real(constant[kept]) + sparse_product(matrix, point)
    if all(entry == 0 for entry in residual):
        return point
    if not matrix.shape[1]:
        return None
    if (work := matrix.shape[1] * matrix.shape[0] ** 2) > MOST_WORK:
        raise TooLargeError(
            f"A proof takes rows x equations^2 up to {MOST_WORK:.0e}; this is {work:.0e}."
        )
    inverse = RightInverse(matrix @ basis)
    chosen = basis @ inverse.of_scaled(np.diag(1 / inverse.lengths))
    if not np.isfinite(chosen).all():
        return None
    directions = arb_mat(chosen.tolist())
    system = arb_mat(matrix.toarray().tolist()) * directions
    amounts = system.solve(arb_mat(len(residual), 1, list(residual)), nonstop=True)
    return point - np.array((directions * amounts).entries(), object)


def _on_face(cones: Cones, entries: Array) -> bool:
    """Whether no signed row is negative, and all others are zero."""
    pairs = zip(entries, cones.signed, strict=True)
    return all(entry >= 0 if signed else entry == 0 for entry, signed in pairs)


@singledispatch
def in_cone(cones: Cones, entries: Array, exponent: float, dual: bool) -> bool:
    """Whether all points of the balls are in one cone, or in its dual cone."""
    return (dual and isinstance(cones, Zero)) or _on_face(cones, entries)


@in_cone.register
def _in_power(cones: Power, entries: Array, exponent: float, dual: bool) -> bool:
    if _on_face(cones, entries):
        return True
    (u, v, *z), a = entries, arb(float(exponent))
    u, v = (u / a, v / (1 - a)) if dual else (u, v)
    return bool(u > 0 and v > 0 and (u**a * v ** (1 - a)) ** 2 >= sum(t * t for t in z))


@in_cone.register
def _in_exponential(cones: Exponential, entries: Array, exponent: float, dual: bool) -> bool:
    if _on_face(cones, entries):  # with x = 0, the cone itself also needs y <= z
        return dual or bool(entries[1] <= entries[2])
    x, y, z = (entries[0] - entries[1], -entries[0], entries[2]) if dual else entries
    return bool(y > 0 and z > 0 and y * (z / y).log() >= x)


@in_cone.register
def _in_semidefinite(cones: Semidefinite, entries: Array, exponent: float, dual: bool) -> bool:
    if _on_face(cones, entries):
        return True
    (matrix,) = cones.matrices(entries[None], dual=dual)
    if not all(entry > 0 for entry in np.diagonal(matrix)):
        return False
    roots = np.array([entry.sqrt().mid() for entry in np.diagonal(matrix)])
    return positive_definite(acb_mat((matrix / roots / roots[:, None]).tolist()))


def _in_cones(
    program: ConeProgram, entries: Array, dual: bool, skipped: Array | None = None
) -> bool:
    """Whether the entries are in all cones, or dual cones, but those of the `skipped` rows."""
    return all(
        (skipped is not None and skipped[rows].all())
        or in_cone(cones, entries[rows], exponent, dual)
        for cones in program._cones
        for rows, exponent in zip(cones.rows, cones.exponent, strict=True)
    )


def _slacks(program: ConeProgram, x: Array) -> Array:
    return real(program.b) - sparse_product(program.A, x)


def _in_model_units(program: ConeProgram, cost: arb) -> arb:
    value = (cost + real(program.offset.item())) * (-1 if program.maximise else 1)
    return arb(value.exp() if program.geometric else value)


def feasible(program: ConeProgram, candidate: Arrays, rtol: float) -> bool:
    """Whether the slacks are in their cones after a move of `rtol` along each direction `e`."""
    (x,), (centre,) = candidate["x"], candidate["centre"]
    if (
        candidate["undefined"].any()
        or not (candidate["mismatch"] <= rtol + violation.ROUNDING).all()
    ):
        return False
    slack, equal = _slacks(program, real(x)), primal.rows_of(program, Zero)
    for direction in violation.directions(program, x, centre):
        room = real(direction) * rtol + real(2 * violation.allowances(program, x))
        met = all(abs(own) <= most for own, most in zip(slack[equal], room[equal], strict=True))
        if not (met and _in_cones(program, slack + room, False, equal)):
            return False
    return True


def objective(program: ConeProgram, point: Arrays) -> arb:
    """At the point as it stands."""
    if np.any(point.get("undefined")):
        return UNKNOWN
    return _in_model_units(program, real(program.c) @ real(point["x"]))


def solution_in_cones(program: ConeProgram, near: primal.Feasible) -> Array | None:
    """Balls around an exact solution of the tight rows, if those are in all the other cones."""
    tight = near.tight | primal.rows_of(program, Zero)
    steps = sparse.diags_array(natural_steps(program.A, near.x, program.b))
    x = _solution_near(-program.A[tight], program.b[tight], near.x, steps)
    return x if x is not None and _in_cones(program, _slacks(program, x), False, tight) else None


def attained(program: ConeProgram, point: Arrays) -> arb:
    """At a feasible point next to this one."""
    near = primal.feasible_near(program, point["x"])
    if near is None or (x := solution_in_cones(program, near)) is None:
        return UNKNOWN
    return _in_model_units(program, real(program.c) @ x)


def bound(program: ConeProgram, dual: Arrays) -> arb:
    """`-b'y` at an exact solution of `A'y + c = 0` next to the multipliers."""
    (given,), is_ray = dual["multipliers"], dual["objective"][0] == 0
    cost = program.c * (not is_ray)
    if not np.isfinite(given).all():
        return UNKNOWN
    basis = dual_system(program, given, bool(is_ray)).basis
    moving = sparse.diags_array(1.0 * ((np.diff(basis.indptr) > 0) | (given != 0)))
    y = _solution_near(program.A.T.tocsr() @ moving, cost, given, basis)
    if y is None or not _in_cones(program, y, True):
        return UNKNOWN
    least = -sum(real(program.b) * y, arb(0))
    if is_ray:
        return UNATTAINABLE if least > 0 else UNKNOWN
    return _in_model_units(program, least)
