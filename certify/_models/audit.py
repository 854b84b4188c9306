"""Whether the cone program of a saved certificate states the graph that is saved beside it."""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.programs import ConeProgram
from certify._models.cross_check import Mismatch, confirm_lowering
from certify._models.lowering.lower import lower
from certify._models.model import Model


class Audit(NamedTuple):
    """At most one of the two is a sentence."""

    objection: str = ""
    remark: str = ""


def audit(model: Model, x: Array, multipliers: Array) -> Audit:
    """It does if lowering the graph gives just that program. One from another release, or from a
    processor that rounds otherwise, must pass the cross-check around `x` instead."""
    saved = model._lowered.program
    try:
        if _is_same(lower(model._graph, allow_large=True).program, saved):
            return Audit()
    except InputError:  # a later release may refuse what an earlier one lowered
        pass
    try:
        checked = confirm_lowering(model._evaluator, model._lowered, x, np.ones(len(x)))
    except Mismatch as mismatch:
        return Audit(f"The file's cone program does not state its model: {mismatch.fault}.")
    # Rows that a budget of zero has moved may come from anywhere.
    matters = (multipliers[: len(saved.b)] != 0) | (len(multipliers) > len(saved.b))
    if (unseen := np.flatnonzero(matters & ~checked.rows)).size:
        name = saved._name_of(int(unseen[0]))
        return Audit(f"The file's cone program could not be compared with its model in {name}.")
    return Audit(
        remark="The file's cone program is not the one that this release derives from its model. "
        "The two agree at the points that were tried, and the bound is for that program."
    )


def _is_same(first: ConeProgram, second: ConeProgram) -> bool:
    def numbers(program: ConeProgram) -> list[Array]:
        errors, arrays = program._errors, [program.b, program.c, program.offset]
        for matrix in (program.A, errors.A):
            arrays += [matrix.indptr, matrix.indices, matrix.data]
        for cones in program._cones:
            arrays += [np.array(cones.kind), cones.rows, cones.exponent]
        return [*arrays, errors.b, errors.c, np.array(errors.offset)]

    ours, theirs = numbers(first), numbers(second)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
