"""The four functions of the trusted core, for a cone program. There is always one instance.

`certify._models.bracket` takes its bound and its repairs from here. A point is judged by the cones
only if there is no graph, as in a certificate of format 3.

A point holds `x` and `spread`: it stands for some point within `spread` of `x`. A candidate holds
`x`, `centre` (see `violation`), `undefined`, which marks the unknowns that have no value because a
function's argument is outside its domain, and `mismatch`: for each variable of the model, the share
of its given value that does not fit its attributes, such as an imaginary part of a real one.
"""

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Arrays
from baselines.problems.programs import ConeProgram
from certify.bounds.programs import violation
from certify.bounds.programs.dual import least_cost
from certify.bounds.programs.equations import affine
from certify.bounds.programs.primal import Feasible, equations, feasible_near, onto, slacks
from certify.bounds.rounding import EPS, UNDERFLOW, Enclosure, Violations, rounded_down, rounded_up


def screen(program: ConeProgram, candidate: Arrays) -> tuple[Arrays, Violations]:
    """The point, and the constraint that it breaks most."""
    (x,), (centre,), (undefined,) = (candidate[name] for name in ("x", "centre", "undefined"))
    point = {"x": x[None], "spread": 0 * x[None], "centre": centre[None]}
    point["undefined"] = undefined[None]
    if undefined.any():
        rows = program.A[:, [int(undefined.argmax())]].nonzero()[0]
        own = [v.name for v in program.variables if undefined[v.columns].any()]
        name = f"{own[0]} > 0" if own or not rows.size else program._name_of(rows[0])
        return point, {name: np.array([np.inf])}
    violations: Violations = {
        f"the attributes of {layout.name}": share[None]
        for layout, share in zip(program.variables, candidate["mismatch"][0], strict=True)
        if share > violation.ROUNDING
    }
    if len(program.b):
        name, excess = violation.largest(program, x, centre)
        violations[f"{name} (a constraint)" if name in violations else name] = excess
    return point, violations


def feasible_points(program: ConeProgram, x: Array, centre: Array | None) -> list[Feasible | None]:
    """One next to `x`; and where there is a centre, some on the way to that."""
    starts = []
    if centre is not None and (central := feasible_near(program, centre)) is not None:
        met = onto(program, x, equations(program, central.tight))
        room = np.where(central.tight, 1, slacks(program, central.x).value)
        shares = violation.shares(program, slacks(program, met), room)
        share = shares[~central.tight].max(initial=0)
        # The extra steps clear the allowance for rounding of a linear cone, and of a curved one.
        starts = [
            met + min(1.01 * share + extra, 1) * (central.x - met) for extra in (1e-13, 1e-10)
        ]
    return [feasible_near(program, start) for start in [x, *starts]]


def repair(program: ConeProgram, point: Arrays) -> list[Arrays]:
    """`feasible_points`, with NaN for those that were not found."""
    (x,), (centre,) = point["x"], point.get("centre", [None])
    found = feasible_points(program, x, centre)
    ends = [(near.x, near.spread) if near else (np.nan * x, 0 * x) for near in found]
    return [{"x": x[None], "spread": spread[None]} for x, spread in ends]


def objective(program: ConeProgram, point: Arrays) -> Enclosure:
    """The model's objective, in its own units."""
    cost = sparse.csr_array(program.c[None])
    value, error = affine(cost, point["x"][0], program.offset.ravel())
    error = (error + affine(abs(cost), point["spread"][0], np.zeros(1)).size) * program.c.any()
    if np.isnan(point["x"]).any() or np.any(point.get("undefined")):
        value = np.array([np.nan])
    return in_model_units(program, Enclosure(value - error, value, value + error))


def bound(program: ConeProgram, dual: Arrays) -> Array:
    """The dual's bound on the model's objective."""
    (y,), is_ray = dual["multipliers"], dual["objective"][0] == 0
    least = least_cost(program, y, bool(is_ray))
    if is_ray and least > 0:
        return np.array([-np.inf if program.maximise else np.inf])
    if is_ray or least == -np.inf:
        return np.array([np.inf if program.maximise else -np.inf])
    total = least + program.offset.ravel()
    doubt = program._errors.offset
    total = total - (2 * doubt + 2 * EPS * np.abs(total) * (least != 0 or doubt != 0))
    ends = in_model_units(program, Enclosure(total, total, total))
    return ends.high if program.maximise else ends.low


def in_model_units(program: ConeProgram, cost: Enclosure) -> Enclosure:
    """From `c'x + offset` to the objective that the model states."""
    low, value, high = -np.array(cost)[::-1] if program.maximise else cost
    if not program.geometric:
        return Enclosure(low, value, high)
    low = np.maximum(rounded_down(np.exp(np.minimum(low, 700)), 4 * EPS) - UNDERFLOW, 0)
    return Enclosure(low, np.exp(value), rounded_up(np.exp(high), 4 * EPS) + UNDERFLOW)
