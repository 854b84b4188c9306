"""Which models are taken, and as what: a convex program or a geometric one."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nsd_wrap, psd_wrap
from cvxpy.transforms import indicator
from cvxpy.utilities.canonical import Canonical
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.errors import InputError, NotApplicableError
from certify._models.graph import dense
from certify._models.lowering.quadratic import quadratic_factor, sign_of
from certify._models.reading.numeric import in_double

_APPROXIMATIONS = {"loggamma": {2.18382, 3.62887}, "log_normcdf": {float(np.sqrt(0.02301291))}}
"""CVXPY builds these from other atoms, so only their fitted constants give them away."""
_POSITIVE = " In a geometric program, every constant must be positive: leave out terms that are 0."
_RESERVED = ("the objective", "finite", "magnitude")
"""Names that a certificate gives to something other than a constraint."""


class Part(NamedTuple):
    """The objective or a constraint, and the name that messages give it."""

    name: str
    source: Canonical


def parts_of(model: cp.Problem) -> list[Part]:
    """The objective, and then each constraint. A label that is not unique gains its place."""
    places = [f"constraints[{index}]" for index in range(len(model.constraints))]
    parts, used = [Part("the objective", model.objective)], Counter([*_RESERVED, *places])
    for place, constraint in zip(places, model.constraints, strict=True):
        label = constraint.label or place
        is_free = label == place or not used[label]
        parts.append(Part(label if is_free else f"{label} ({place})", constraint))
        used[label] += 1
    return parts


def _within(roots: Iterable[Canonical]) -> Iterator[Canonical]:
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
    every = list(_within(part.source for part in parts))
    variables = [node for node in every if isinstance(node, cp.Variable)]
    parameters = [node for node in every if isinstance(node, cp.Parameter)]
    if not variables:
        raise InputError("The model has no variables, so there is nothing to certify.")
    if any(v.attributes["integer"] or v.attributes["boolean"] for v in variables):
        raise NotApplicableError(
            "The model has integer or boolean variables, and only continuous models can be "
            "certified. Its relaxation can, and bounds its optimum."
        )
    for parameter in [*parameters, *model.parameters()]:
        if parameter.value is None:
            raise InputError(f"The parameter {parameter.name()} has no value. Give it one first.")
    firsts = {_first_entry(node.value) for node in every if isinstance(node, cp.Constant)}
    for atom, marks in _APPROXIMATIONS.items():
        if marks <= firsts:
            raise NotApplicableError(
                f"CVXPY's {atom} is only an approximation of that function, so a bracket for this "
                "model would not hold for the one that you mean."
            )
    # CVXPY calls an indicator convex whatever its constraints are.
    inner = [rule for node in every if isinstance(node, indicator) for rule in node.args]
    parts += [Part("a constraint inside an indicator", rule) for rule in inner]
    is_positive = all(variable.is_pos() for variable in variables)
    if gp or (gp is None and is_positive and model.is_dgp() and not model.is_dcp()):
        if wrong := [part.name for part in parts if not part.source.is_dgp()]:
            raise NotApplicableError(f"The model is no geometric program: {wrong[0]} is not DGP.")
        return True
    needs_values = parameters or any(isinstance(node, cp.QuadForm) for node in every)
    for name, source in parts:
        if not (_as_valued(source, {}) if needs_values else source).is_dcp():
            raise NotApplicableError(
                f"The model is not convex by CVXPY's rules: {name} follows neither DCP nor DGP. "
                "Only a convex relaxation, or one convex step of an iteration, can be certified."
                + _POSITIVE
                * is_positive
            )
    return False


def _first_entry(value: Array | Sparse) -> complex:
    return complex(np.ravel(value.data if sparse.issparse(value) else value)[:1].sum())


def _as_valued(node: Canonical, done: dict[int, Canonical]) -> Canonical:
    """A copy whose curvature CVXPY judges rightly, whatever the units.

    Its own test of a quadratic form is absolute, so a tiny matrix passes as both convex and
    concave, and a huge one as neither.
    """
    if id(node) not in done:
        if isinstance(node, cp.Parameter):
            done[id(node)] = cp.Constant(node.value)
        elif not node.args or isinstance(node, cp.perspective | indicator):
            done[id(node)] = node
        else:
            parts = [_as_valued(part, done) for part in node.args]
            if isinstance(node, cp.QuadForm):
                vector, matrix = parts
                if not matrix.variables():
                    entries = dense(in_double(matrix.value))
                    quadratic_factor(entries)  # it refuses a matrix that is indefinite
                    wrap = psd_wrap if sign_of(entries) > 0 else nsd_wrap
                    parts = [vector, wrap(cp.Constant(entries))]
            done[id(node)] = node.copy(parts)
    return done[id(node)]
