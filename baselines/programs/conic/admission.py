"""Which models are taken, and as what: a convex program or a geometric one."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nsd_wrap, psd_wrap

from baselines.problems.errors import InputError, NotApplicableError
from baselines.programs.conic.affine import dense
from baselines.programs.conic.matrix_atoms import quadratic_factor

_APPROXIMATIONS = {"loggamma": {2.18382, 3.62887}, "log_normcdf": {float(np.sqrt(0.02301291))}}
"""CVXPY builds these from other atoms, so only their fitted constants give them away."""
_POSITIVE = " In a geometric program, every constant must be positive: leave out terms that are 0."


def parts_of(model: cp.Problem) -> dict[str, Any]:
    """The objective and each constraint, by the name that messages give it."""
    parts = {"the objective": model.objective}
    for index, constraint in enumerate(model.constraints):
        label = constraint.label
        name = f"constraints[{index}]"
        parts[name if not label else f"{label} ({name})" if label in parts else label] = constraint
    return parts


def nodes(roots: Any) -> Iterator[Any]:
    """Everything within these expressions or constraints, once each."""
    stack, seen = list(roots), set()
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            yield node
            stack += [node.f, *node.args] if isinstance(node, cp.perspective) else node.args


def is_geometric(model: cp.Problem, gp: bool | None) -> bool:
    """Whether to read the model as a geometric program. One that cannot be certified is refused."""
    parts = parts_of(model)
    if not model.variables():
        raise InputError("The model has no variables, so there is nothing to certify.")
    if model.is_mixed_integer():
        raise NotApplicableError(
            "The model has integer or boolean variables, and only continuous models can be "
            "certified. Its relaxation can, and bounds its optimum."
        )
    if unset := [parameter.name() for parameter in model.parameters() if parameter.value is None]:
        raise InputError(f"The parameter {unset[0]} has no value. Give it one first.")
    every = list(nodes(node for part in parts.values() for node in part.args if node is not part))
    firsts = {_first_entry(node.value) for node in every if isinstance(node, cp.Constant)}
    for atom, marks in _APPROXIMATIONS.items():
        if marks <= firsts:
            raise NotApplicableError(
                f"CVXPY's {atom} is only an approximation of that function, so a bracket for this "
                "model would not hold for the one that you mean."
            )
    if gp or (gp is None and not model.is_dcp() and model.is_dgp()):
        wrong = [name for name, part in parts.items() if not part.is_dgp()]
        if wrong:
            raise NotApplicableError(f"The model is no geometric program: {wrong[0]} is not DGP.")
        return True
    needs_values = model.parameters() or any(isinstance(node, cp.QuadForm) for node in every)
    for name, part in parts.items():
        if not (_as_valued(part, {}) if needs_values else part).is_dcp():
            raise NotApplicableError(
                f"The model is not convex by CVXPY's rules: {name} follows neither DCP nor DGP. "
                "Only a convex relaxation, or one convex step of an iteration, can be certified."
                + _POSITIVE
                * all(variable.is_pos() for variable in model.variables())
            )
    return False


def _first_entry(value: Any) -> Any:
    return (value.data if hasattr(value, "nnz") else np.ravel(value))[:1].sum()


def _as_valued(node: Any, done: dict[int, Any]) -> Any:
    """A copy whose curvature CVXPY judges rightly, whatever the units.

    Its own test of a quadratic form is absolute, so a tiny matrix passes as both convex and
    concave, and a huge one as neither.
    """
    if id(node) not in done:
        if isinstance(node, cp.Parameter):
            done[id(node)] = cp.Constant(node.value)
        elif not node.args or isinstance(node, cp.perspective):
            done[id(node)] = node
        else:
            parts = [_as_valued(part, done) for part in node.args]
            if isinstance(node, cp.QuadForm):
                vector, matrix = parts
                if not matrix.variables():
                    entries = dense(matrix.value)
                    sign, _ = quadratic_factor(entries)
                    wrap = psd_wrap if sign > 0 else nsd_wrap
                    parts = [vector, wrap(cp.Constant(entries))]
            done[id(node)] = node.copy(parts)
    return done[id(node)]
