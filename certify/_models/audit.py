"""Whether the cone program of a saved certificate states the graph that is saved beside it.

If this release has the lowering that wrote the file, it derives the program again, and the bound is
for that one. The saved program serves only once the lowering has changed.
"""

import hashlib
import pickle
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.programs import ConeProgram
from certify._models.cross_check import Mismatch, confirm_lowering
from certify._models.graph import Graph
from certify._models.lowering import lower
from certify._models.model import Model


class Audit(NamedTuple):
    """At most one of the two is a sentence."""

    objection: str = ""
    remark: str = ""


def reopened(graph: Graph, saved: lower.Lowered) -> Model:
    """The model of a file, whose graph is well formed. `audit` must still be asked about it."""
    if not 1 <= saved.revision <= lower.REVISION:
        raise InputError(
            f"its cone program is from lowering {saved.revision}, and this release knows 1 to "
            f"{lower.REVISION}."
        )
    if saved.revision == lower.REVISION:
        derived = lower.lower(graph, allow_large=True)
        if _agree(derived.program, saved.program):
            return Model(graph, derived)
    return Model(graph, replace(saved, is_derived=False))


def audit(model: Model, x: Array, multipliers: Array) -> Audit:
    """The cross-check runs around `x`, at points that depend on every number of the model."""
    lowered, saved = model._lowered, model._lowered.program
    seed = int.from_bytes(hashlib.sha256(pickle.dumps((model._graph, lowered, x))).digest())
    try:
        checked = confirm_lowering(model._evaluator, lowered, x, np.ones(len(x)), seed)
    except Mismatch as mismatch:
        return Audit(f"The file's cone program does not state its model: {mismatch.fault}.")
    if lowered.is_derived:
        return Audit()
    if lowered.revision == lower.REVISION:
        return Audit("The file's cone program is not the one that its model is lowered to.")
    # Rows that a budget of zero has moved may come from anywhere.
    matters = (multipliers[: len(saved.b)] != 0) | (len(multipliers) > len(saved.b))
    if (unseen := np.flatnonzero(matters & ~checked.rows)).size:
        name = saved._name_of(int(unseen[0]))
        return Audit(f"The file's cone program could not be compared with its model in {name}.")
    return Audit(
        remark="The file's cone program is from an earlier lowering, so it cannot be derived "
        "again. It agrees with the model at random points, and the bound is for that program."
    )


def _agree(derived: ConeProgram, saved: ConeProgram) -> bool:
    """Whether they have the same cones, and numbers that differ only as two processors' do."""

    def cones(program: ConeProgram) -> list[object]:
        return [(own.kind, own.rows.tolist(), own.exponent.tolist()) for own in program._cones]

    if derived.A.shape != saved.A.shape or cones(derived) != cones(saved):
        return False
    errors = derived._errors
    return not (abs(derived.A - saved.A) > 2 * errors.A).nnz and all(
        (np.abs(getattr(derived, name) - getattr(saved, name)) <= 2 * getattr(errors, name)).all()
        for name in ("b", "c", "offset")
    )
