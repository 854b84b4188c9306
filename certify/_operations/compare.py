"""Every method on one problem, side by side."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.problems.base import Array, Problem, count, flatten, take
from baselines.problems.errors import InputError, NotApplicableError, TooLargeError
from baselines.problems.validation import whole_number
from baselines.solving.methods import SOLVERS, Method
from baselines.solving.stopping import Stop
from certify._families import Given, admitted, any_family_of
from certify._operations.check import judge
from certify._operations.parallel import Progress
from certify._operations.solve import Request, reference_of, solve_quietly
from certify._operations.user_solvers import Solver, attempt, named
from certify._results.comparison_table import Comparison, Row
from certify._results.solution import Solution
from certify.bounds.verdict import Verdict


def compare(
    problem: Given,
    methods: Sequence[str] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    functions: Mapping[str, Solver] | Solver | None = None,
    solvers: Sequence[str] = SOLVERS,
    twin_sample: int | None = 10,
    precondition: bool = True,
    allow_large: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    history: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run several methods on one problem, and certify each answer.

    A method that breaks down shows as failed, and one that is too large as skipped. Neither ends
    the comparison. A CVXPY twin is the problem's CVXPY formulation, run as a method; its name
    starts with "cvxpy". Every method gets one BLAS thread, since more make times on a busy machine
    meaningless.

    Args:
        problem: The problem, or a batch of them. A CVXPY model is given as it is written to every
            installed solver that has its cones.
        methods: The names of the methods; by default, all that apply.
        rtol, atol: An answer is optimal if `gap <= atol + rtol * |optimum|`. `atol` is in the unit
            of the objective (nats for a rate).
        max_iter: The most iterations of each method on an instance.
        time_limit: The seconds that each method may take.
        functions: Your own solvers, as a dict by name or as one function. Each takes a single
            instance and returns its `x`.
        solvers: The installed CVXPY solvers on which each twin runs.
        twin_sample: On how many evenly spaced instances of a batch the twins run; None for all.
        precondition: Whether the twins solve a well-scaled model. False gives them the model as a
            textbook writes it.
        allow_large: Whether to run a twin that is beyond its size limit.
        solver_options: Settings that are passed on to the twins' solver, by name.
        verbose: Whether to show that solver's log.
        history: Whether to keep each method's value and bound at every iteration.
        progress: Called with the number of runs finished and their total.

    Returns:
        A `Comparison`, with one row for each method, and for each twin on each solver.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> mine = {"equal": lambda problem: [2.5, 2.5]}
        >>> for row in certify.compare(problem, ["auto", "bisection"], functions=mine):
        ...     print(row.label, row.certificate.verdict)
        auto optimal
        bisection optimal
        equal suboptimal
    """
    request = Request(rtol, atol, max_iter, time_limit, history)
    request.rules()
    own, (problem, family, _) = named(functions), admitted(problem, {"allow_large": allow_large})
    solvers = family.twin_solvers() if solvers is SOLVERS else solvers
    solvers = [str(name).upper() for name in ([solvers] if isinstance(solvers, str) else solvers)]
    (chosen, left_out), size = _choose(problem, methods), count(problem)
    everyone = sample = np.arange(size)
    if twin_sample is not None and whole_number("twin_sample", twin_sample) < size:
        sample = np.linspace(0, size - 1, twin_sample).round().astype(int)

    twin_options: dict[str, Any] = {"precondition": precondition, "allow_large": allow_large}
    twin_options |= {"solver_options": solver_options, "verbose": verbose}
    plan = [(m, s) for m in chosen for s in (solvers if m.twin else [None])]
    total = sum(len(sample) if method.twin else size for method, _ in plan) + size * len(own)
    rows: list[Row] = []
    reference, done = None, 0
    if family.has_referee:  # what it refuses, no other row can be judged on
        with threadpool_limits(1):
            reference = solve_quietly(problem, "auto", replace(request, max_iter=None), {})

    def report(finished: int, _: int = 0) -> None:
        if progress is not None:
            progress(done + finished, total)

    for method, solver in plan:
        instances = sample if method.twin else everyone
        options = {"solver": solver, **twin_options} if method.twin else {}
        if method.name == "auto" and reference is not None:
            row = _with_solution(Row(method.name, None, "solved", instances), reference)
        else:
            counted = replace(request, progress=report)
            row = run_method(problem, instances, method.name, counted, options, reference)
        if method.name == "auto":
            reference = row.solution
        if family.has_referee and row.status == "skipped":
            left_out[str(solver)] = "it lacks a cone that the model needs"
        else:
            rows.append(row)
        done += len(instances)
        report(0)
    for name, function in own.items():
        rows.append(_run_function(problem, name, function, request, reference))
        done += size
        report(0)
    if reference is not None:
        rows = [_set_against(row, reference) for row in rows]
    return Comparison(problem, rows, left_out, sample, (request, twin_options))


def _choose(problem: Problem, names: Sequence[str] | None) -> tuple[list[Method], dict[str, str]]:
    """The methods to run, and why the others of the problem's do not apply."""
    family = any_family_of(problem)
    if names is not None:
        names = [names] if isinstance(names, str) else names
        return [family.method(problem, name) for name in dict.fromkeys(names)], {}
    known = family.methods(problem)
    reasons = {method.name: method.objection(flatten(problem)) for method in known}
    chosen = [method for method in known if reasons[method.name] is None]
    return chosen, {name: reason for name, reason in reasons.items() if reason is not None}


def run_method(
    problem: Problem,
    instances: Array,
    name: str,
    request: Request,
    options: dict[str, Any],
    reference: Solution | None,
) -> Row:
    """One method's row, on these instances. A method without a bound borrows the reference's."""
    row = Row(name, options.get("solver"), "solved", instances)
    hint = None if reference is None else (reference._evidence.best, reference._evidence.dual)
    if len(instances) < count(problem):
        problem = flatten(problem)[instances]
        hint = reference_of(hint, instances)
    try:
        method = any_family_of(problem).method(problem, name)
        method.require(flatten(problem), options)  # this loads its libraries
        with threadpool_limits(1):
            solution = solve_quietly(problem, name, request, options, hint)
    except (NotApplicableError, TooLargeError) as error:
        return replace(row, status="skipped", note=str(error))
    except InputError:
        raise
    except Exception as error:
        return replace(row, status="failed", note=f"{type(error).__name__}: {error}")
    return _with_solution(row, solution)


def _with_solution(row: Row, solution: Solution) -> Row:
    row = replace(
        row, solution=solution, certificate=solution.certificate, seconds=solution.seconds
    )
    if np.all(solution.stop_reason == Stop.FAILED) and not solution.certificate.ok:
        return replace(row, status="failed", note="it broke down before it had an answer")
    return row


def _run_function(
    problem: Problem, name: str, function: Solver, request: Request, reference: Solution | None
) -> Row:
    with threadpool_limits(1):
        tried = attempt(problem, function)
    row = Row(name, None, "solved", np.arange(count(problem)))
    if tried.errors:
        number, message = next(iter(tried.errors.items()))
        where = (
            f" on {len(tried.errors):,} instances, first {number}" if problem.batch_shape else ""
        )
        row = replace(row, note=f"it raised{where}: {message}")
    if len(tried.errors) == count(problem):
        return replace(row, status="failed")
    if reference is not None:
        tried.evidence.offer_dual(reference._evidence.dual)
    return replace(
        row, certificate=judge(problem, tried.evidence, request.rules()), seconds=tried.seconds
    )


def _set_against(row: Row, reference: Solution) -> Row:
    """Let `auto`'s point show an inconclusive row to be suboptimal.

    No row gains a bound by this.
    """
    old = row.certificate
    if old is None or row.status != "solved" or not (old._verdict == Verdict.INCONCLUSIVE).any():
        return row
    evidence = copy.copy(old._evidence)
    evidence.lower = evidence.lower.copy()
    evidence.offer_point(take(reference._evidence.best, row.instances))
    return replace(
        row, certificate=type(old)(old.problem, old._family, evidence, old.rtol, old.atol)
    )
