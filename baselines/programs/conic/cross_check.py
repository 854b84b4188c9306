"""Compare the cone program with CVXPY's own values of the model's expressions."""

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.programs.conic.admission import nodes, parts_of
from baselines.programs.conic.affine import Affine, dense
from baselines.programs.conic.evaluation import evaluate
from baselines.programs.conic.matrix_atoms import rounding_of_form
from baselines.programs.conic.translation import Translation, function_name

_AGREEMENT = 1e-7
"""As a share of the terms' sizes."""


@np.errstate(all="ignore")
def confirm(translation: Translation, x: Array, units: Array, feasible: bool) -> None:
    """Refuse the model unless the two agree at `x` and at a random point near it.

    If `x` is `feasible` for the cone program, its variables must be so for the model, with an
    objective that is no worse. `units` has a typical size for each entry, should it vanish.
    """
    program = translation.program
    perturbation = 0.03 * np.random.default_rng(0).standard_normal(len(x))
    given = translation.lift(x)
    nearby = translation.lift(x + perturbation * (1 if program.geometric else x))
    # Terms that cancel at an optimum do not at the other point. A logarithm has a scale of 1.
    sizes = np.fmax(np.abs(x), np.fmax(np.abs(given), np.abs(nearby))) + program.geometric
    for cones in program._cones:
        if cones.kind == "exponential":
            sizes[program.A[cones.rows[:, 0]].indices] += 1e-5
    for point in (given, nearby):
        _compare(translation, point, np.append(1, np.nan_to_num(sizes, posinf=0)))
    if feasible:
        _require_feasible(translation, x, given, sizes + 1e-5 * units)


def _compare(translation: Translation, point: Array, sizes: Array) -> None:
    own = translation.program._values(point)
    values = {v.id: value for v, value in zip(translation.variables, own, strict=True)}
    known: dict[int, Array] = {}

    def differs(node: cp.Expression) -> bool:
        if not isinstance(ours := translation.lowered.get(id(node)), Affine):
            return False
        try:
            theirs = dense(evaluate(node, known, values))
        except np.linalg.LinAlgError:  # the point is outside a domain
            return False
        theirs = np.log(theirs) if translation.geometric else theirs
        distance = np.abs(theirs - ours.at(np.append(1, point)))
        terms = Affine(abs(ours.rows), ours.shape).at(sizes)
        return bool((np.isfinite(distance) & (distance > _AGREEMENT * terms) & (terms > 0)).any())

    for name, part in parts_of(translation.model).items():
        for node in filter(differs, part.args):
            while inner := next(filter(differs, node.args), None):
                node = inner
            raise NotApplicableError(
                f"CVXPY's value of {function_name(node)} in {name} is not the one that its cones "
                "give, so the model cannot be certified. Check that its argument stays in its "
                "domain, and is Hermitian if it is a matrix."
            )


def _require_feasible(translation: Translation, x: Array, lifted: Array, sizes: Array) -> None:
    program = translation.program
    misses = (
        program.A @ lifted - program.b - _AGREEMENT * (abs(program.A) @ sizes + np.abs(program.b))
    )
    linear = [cones.rows.ravel() for cones in program._cones if cones.kind == "nonnegative"]
    broken = [program._name_of(row) for rows in linear for row in rows[misses[rows] > 0][:1]]
    if program.c @ (lifted - x) > _AGREEMENT * np.abs(program.c) @ sizes:
        broken.append("the objective")
    if broken:
        raise NotApplicableError(
            f"A point that the cones allow breaks {broken[0]}, so CVXPY's rules do not show this "
            "model to be convex on the whole of its domain. Add that domain as a constraint."
        )


def require_precise_forms(translation: Translation, x: Array, y: Array, tolerance: float) -> None:
    """Refuse a `quad_form` that is so nearly singular that its rounding moves the optimum."""
    program, point = translation.program, np.append(1, x)
    every = nodes(side for part in parts_of(translation.model).values() for side in part.args)
    for form in (n for n in every if isinstance(n, cp.QuadForm) and not translation.geometric):
        vector, own = (translation.lowered.get(id(node)) for node in (form.args[0], form))
        if isinstance(vector, Affine) and isinstance(own, Affine) and own.varies:
            diagonal = np.abs(np.diagonal(dense(form.args[1].value)))
            error = (
                rounding_of_form(len(diagonal)) * diagonal @ np.abs(vector.at(point).ravel()) ** 2
            )
            row = program.A[:, [own.rows.indices.max() - 1]].nonzero()[0].min()
            if abs(y[row]) * error > tolerance / 1000:
                raise NotApplicableError(
                    "A quad_form's matrix is so nearly singular that its own rounding could move "
                    f"the optimum by {abs(y[row]) * error:.1g}. Write the form as "
                    "sum_squares(F @ x), or ask for a wider rtol or atol."
                )
