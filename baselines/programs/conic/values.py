"""The values that a model's variables hold: reading them, writing them, and keeping them safe."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from scipy import sparse

from baselines.problems import validation
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.programs.conic.affine import dense
from baselines.programs.conic.evaluation import evaluate
from baselines.programs.conic.translation import Translation


def held(variable: cp.Variable) -> Array | None:
    """Its value, as an ordinary array."""
    if variable._value is None:
        return None
    return dense(variable.value if variable.sparse_idx is None else variable.value_sparse)


def gather(translation: Translation, given: Any) -> list[Array | None]:
    """A value for each variable: the one that is given, or else the one that it holds."""
    variables = translation.variables
    names = [layout.name for layout in translation.program.variables]
    if not isinstance(given, Mapping | None):
        if len(variables) > 1:
            raise InputError(
                f"x must be a dict from variables to values, since the model has {len(names)}: "
                f"{', '.join(names)}. Got {type(given).__name__}."
            )
        given = {names[0]: given}
    values = list(map(held, variables))
    for key, value in (given or {}).items():
        label = key if isinstance(key, str) else getattr(key, "id", None)
        own = [i for i, variable in enumerate(variables) if label in (variable.id, names[i])]
        if not own:
            raise InputError(f"{key} is no variable of the model; it has {', '.join(names)}.")
        name, shape = names[own[0]], variables[own[0]].shape
        array = validation.numbers(name, dense(value) if sparse.issparse(value) else value)
        if array.shape != shape and not array.size == 1 == np.prod(shape):
            raise InputError(f"{name} must have shape {shape}; got {array.shape}.")
        values[own[0]] = array.reshape(shape)
    return values


def as_point(translation: Translation, values: list[Array]) -> tuple[Array, Array]:
    """The cone program's `x` for these values, and the share of each that its layout loses."""
    program = translation.program
    x, mismatch = np.zeros(len(program.c)), np.zeros(len(values))
    for number, (layout, value) in enumerate(zip(program.variables, values, strict=True)):
        places = np.ravel([layout.real, layout.imag])
        sums = np.bincount(np.abs(places), np.sign(places) * np.ravel([value.real, value.imag]))
        x[layout.columns] = (sums / np.maximum(np.bincount(np.abs(places)), 1))[layout.columns + 1]
        lost = np.abs(value - layout.value(x)).max(initial=0)
        mismatch[number] = lost / np.abs(value).max() if lost > 0 else 0
    if not np.isfinite(x).all():
        return np.nan * x, 0 * mismatch
    return translation.lift(np.log(np.maximum(x, 0)) if program.geometric else x), mismatch


def fill(
    translation: Translation,
    x: Array | None,
    y: Array | None,
    status: str,
    seconds: float,
    iterations: int,
) -> None:
    """Leave the model as `solve` of CVXPY would. Everything is worked out before it is touched."""
    model, values = translation.model, {}
    sign = -1 if translation.program.maximise else 1
    value = {"infeasible": sign * np.inf, "unbounded": -sign * np.inf}.get(status.partition("_")[0])
    if x is not None:
        values = {
            v.id: own
            for v, own in zip(translation.variables, translation.program._values(x), strict=True)
        }
        values |= {
            v.id: np.asarray(v.project(values[v.id])) for v in translation.variables if _is_boxed(v)
        }
        with np.errstate(all="ignore"):
            value = float(np.real(evaluate(model.objective.args[0], {}, values)).item())
        if not np.isfinite(value):  # rounding has left an argument just outside its domain
            value = translation.program._in_own_units(translation.program.c @ x)
        values |= {v.id: v.project(values[v.id]) for v in translation.variables if v.is_diag()}
    duals = [
        [None] * len(c.dual_variables) if y is None else read(y)
        for c, read in zip(model.constraints, translation.duals, strict=True)
    ]

    for variable in translation.variables:
        variable.save_value(values.get(variable.id))
    for constraint, own in zip(model.constraints, duals, strict=True):
        for variable, dual in zip(constraint.dual_variables, own, strict=True):
            variable.save_value(dual if dual is None else np.reshape(dual, variable.shape)[()])
    named = {constraint.id: constraint.dual_value for constraint in model.constraints}
    model._status, model._value, model._solver_stats = (
        status,
        value,
        SolverStats("certify", seconds, None, iterations),
    )
    model._solution = Solution(status, value, values, {} if y is None else named, {})


def _is_boxed(variable: cp.Variable) -> bool:
    """Whether it has only a sign or bounds, which the rounding of a value must not break."""
    return bool(
        variable.num_attributes == 1
        and (variable._has_lower_bounds() or variable._has_upper_bounds())
    )


@contextlib.contextmanager
def borrowed(model: cp.Problem) -> Iterator[None]:
    """Give the model, its variables and its constraints their values back after this block."""
    leaves = [*model.variables(), *(v for c in model.constraints for v in c.dual_variables)]
    kept = [leaf._value for leaf in leaves]
    outcome = {
        name: vars(model)[name] for name in ("_status", "_value", "_solution", "_solver_stats")
    }
    try:
        yield
    finally:
        vars(model).update(outcome)
        for leaf, value in zip(leaves, kept, strict=True):
            leaf._value = value
