"""Leave a model as CVXPY's own `solve` would: with values, dual values and a status."""

import contextlib
import itertools
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution as Outcome

from baselines.problems.base import Array
from baselines.problems.cones import Semidefinite
from baselines.programs.attempts import Attempts
from baselines.programs.units import Units
from baselines.solving.linalg import hermitian_part
from certify._families.programs.session import Session
from certify._models.evaluation.evaluator import Evaluation
from certify._models.reading import private
from certify._models.reading.numeric import numeric
from certify._results.solution import Solution
from certify.bounds.programs.zero_budgets import vanishing


@np.errstate(all="ignore")
def write_back(session: Session, solution: Solution) -> None:
    """Everything is worked out before the model is touched."""
    reading, model, evidence = session.reading, session.model, solution._evidence
    problem, status = reading.model, _status(session, solution)
    (x,), values = evidence.point["x"], {}
    nodes = model._evaluator.at(x)
    if status.startswith("optimal"):
        pairs = zip(reading.variables, model.variables, strict=True)
        values = {variable.id: _projected(variable, layout.value(x)) for variable, layout in pairs}
        value: float | None = _objective(session, nodes, solution.value)
    else:
        value = _value_without_point(status, model.maximise, model.geometric)
    has_dual = evidence.upper[0] < np.inf and status.startswith(("optimal", "infeasible"))
    y = _multipliers(session, evidence.dual["multipliers"][0], status) if has_dual else None
    duals = [
        [None] * len(own.dual_variables) if y is None else _duals(session, nodes, own, numbers, y)
        for own, numbers in zip(problem.constraints, reading.conditions, strict=True)
    ]

    for variable in reading.variables:
        variable.save_value(values.get(variable.id))
    for constraint, own in zip(problem.constraints, duals, strict=True):
        for variable, dual in zip(constraint.dual_variables, own, strict=True):
            variable.save_value(dual if dual is None else np.reshape(dual, variable.shape)[()])
    named = {} if y is None else {own.id: own.dual_value for own in problem.constraints}
    statistics = SolverStats("certify", solution.solver_seconds, None, solution.iterations)
    private.record_outcome(problem, Outcome(status, value, values, named, {}), statistics)


def _status(session: Session, solution: Solution) -> str:
    """Only what the trusted core has shown gets a status without "inaccurate"."""
    evidence, claim = solution._evidence, solution.claimed_status
    if evidence.unattainable[0]:
        return "infeasible"
    if session.search is not None and session.search.unbounded:
        return "unbounded"
    if "unbounded" in claim:
        return "unbounded_inaccurate"
    if np.isfinite(evidence.value.value[0]):
        return "optimal" if solution.ok else "optimal_inaccurate"
    return "infeasible_inaccurate" if "infeasible" in claim else "solver_error"


def _value_without_point(status: str, maximise: bool, geometric: bool) -> float | None:
    worst = -np.inf if maximise else np.inf
    if status.startswith("unbounded"):  # a positive objective can only fall to zero
        return 0.0 if geometric and not maximise else -worst
    return worst if status.startswith("infeasible") else None


def _projected(variable: cp.Variable, value: Array) -> Array:
    """Rounding must not break a sign or a bound, and CVXPY holds a diagonal matrix as sparse."""
    is_boxed = variable.is_nonneg() or variable.is_nonpos() or variable.bounds is not None
    if variable.attributes["diag"]:
        return variable.project(value)
    return (
        np.asarray(variable.project(value)) if is_boxed and variable.num_attributes == 1 else value
    )


def _objective(session: Session, nodes: Evaluation, certified: float) -> float:
    """As CVXPY rounds it, so that it equals `objective.value`."""
    root, theirs = session.reading.model.objective.args[0], dict[int, Array]()
    for step in session.reading.steps:
        if step.result is None:  # the objective's atoms come before the first constraint
            break
        ours = [nodes[own].value if isinstance(own, int) else own for own in step.arguments]
        given = [
            theirs.get(id(part), own) for part, own in zip(step.source.args, ours, strict=True)
        ]
        with contextlib.suppress(np.linalg.LinAlgError, TypeError):  # outside a domain by rounding
            theirs[id(step.source)] = numeric(step.source, given)
    value = float(np.asarray(theirs.get(id(root), certified)).real.item())
    return value if math.isclose(value, certified, rel_tol=1e-9) else certified


def _multipliers(session: Session, y: Array, status: str) -> Array | None:
    """For the rows of the program as it was lowered.

    Where a budget of zero has flattened a cone, the bound has an equality in its place, whose
    multiplier says nothing about that budget's price. Those rows take a plain solve's.
    """
    program = session.model._lowered.program
    if len(y) == len(program.b) or not status.startswith("optimal") or session.search is None:
        return y[: len(program.b)]
    involved = vanishing(program)
    for cones in program._cones:
        involved[cones.rows] = involved[cones.rows].any(axis=1, keepdims=True)
    attempts = Attempts(replace(session.search.attempts.rules, max_iter=None))
    for answer in itertools.islice(attempts.optima(program, Units.fitted(program)), 2):
        if "optimal" in answer.status:
            return np.where(involved, answer.multipliers, y[: len(program.b)])
    return None


def _duals(
    session: Session, nodes: Evaluation, constraint: cp.Constraint, numbers: range, y: Array
) -> list[Array | None]:
    """The values of the constraint's `dual_variables`."""
    lowered, graph = session.model._lowered, session.model._graph
    own, *others = (y[lowered.rows_of(number)] for number in numbers)
    slack = graph.nodes[graph.conditions[numbers[0]].node]
    match constraint:
        case cp.constraints.PSD():
            return [_matrices(own, slack.shape[-1])]
        case cp.constraints.SOC():
            x = constraint.args[1]
            parts = own[:, 2:].reshape(len(own), -1, x.size // max(len(own), 1))
            vectors = parts[:, 0] + 1j * parts[:, 1] if x.is_complex() else parts[:, 0]
            return [own[:, :2].sum(axis=1), vectors if constraint.axis else vectors.T]
        case cp.constraints.ExpCone() | cp.constraints.PowCone3D():
            return list(np.moveaxis(own, -1, 0))
        case cp.constraints.PowConeND():  # its multiplier, times the gradient of the mean
            mean, (over,) = graph.nodes[slack.arguments[0]], others
            w, value = nodes[mean.arguments[0]].value, nodes[slack.arguments[0]].value[..., None]
            prices = (own + over) * np.nan_to_num(mean.data * value / w, posinf=0)
            return [prices if constraint.axis else prices.T, own - over]
    parts = own.reshape(own.size // max(math.prod(slack.shape), 1) or 1, *slack.shape)
    dual = parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0]
    return [hermitian_part(np.triu(dual)) if numbers[0] in lowered.mirrored else dual]


def _matrices(entries: Array, order: int) -> Array:
    """From the multipliers of semidefinite cones, of twice its order for a complex matrix."""
    flat = entries.reshape(-1, entries.shape[-1])
    full = Semidefinite(np.zeros(flat.shape, int), np.zeros(len(flat))).matrices(flat, dual=True)
    if full.shape[-1] == order:
        return full
    top, bottom = full[:, :order], full[:, order:]
    return top[..., :order] + bottom[..., order:] + 1j * (bottom[..., :order] - top[..., order:])
