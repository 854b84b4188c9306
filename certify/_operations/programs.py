"""`solve`, `check` and `compare` for a user's own CVXPY model."""

import importlib
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array, flatten
from baselines.problems.errors import InputError, NotApplicableError
from baselines.problems.programs import ConeProgram
from baselines.problems.validation import choice
from baselines.programs.attempts import Attempts
from baselines.programs.units import Units
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules
from certify._families.programs import FAMILIES
from certify._families.programs.results import ProgramCertificate
from certify._families.programs.search import Search
from certify._results.certificate import Certificate
from certify._results.comparison_table import Comparison, Row
from certify._results.solution import Solution
from certify.bounds.evidence import Evidence

AnyProblem = Any
"""One of our `Problem` classes, or a `cvxpy.Problem`."""
METHODS = ("auto", "cvxpy")
(_FAMILY,) = FAMILIES
_READING, _SOLVING = ("gp", "allow_large"), ("solver", "solver_options", "verbose")


def is_model(problem: object) -> bool:
    """Whether it is a `cvxpy.Problem`. If so, the user has imported CVXPY."""
    return isinstance(problem, getattr(sys.modules.get("cvxpy"), "Problem", ()))


def _conic(name: str) -> Any:
    """A module that needs CVXPY, and so loads only now."""
    return importlib.import_module(f"baselines.programs.conic.{name}")


class _Answer(NamedTuple):
    """An answer to a model from outside, in the terms of its cone program."""

    x: Array
    mismatch: Array | None
    """For each variable, the share of its value that `x` cannot hold."""
    claims_none: bool
    """Whether it says that no point is feasible."""


class _Judge:
    """One model, its bracket, and the verdicts on answers to it."""

    def __init__(
        self, model: Any, rules: StopRules, options: Mapping[str, Any], known: Sequence[str]
    ) -> None:
        for name in options.keys() - known:
            raise InputError(
                f"A CVXPY model has no option {name!r} here; its options: {', '.join(known)}."
            )
        self.rules, self.start = rules, time.perf_counter()
        reading = {name: options[name] for name in _READING if name in options}
        self.translation = _conic("translation").Translation(model, **reading)
        self.program: ConeProgram = self.translation.program
        self.flat = flatten(self.program)
        self.search = Search(self.flat, Units.fitted(self.program), Attempts(rules))
        self.centre: Array | None = None

    def close(self, margin: float, **options: Any) -> None:
        """Narrow the bracket, and compare the model with its cone program at what was found."""
        rules, checks = self.rules, _conic("cross_check")
        self.search = search = Search(
            self.flat, self.search.units, Attempts(rules, **options), margin
        ).run()
        (x,), (y,) = search.evidence.best["x"], search.evidence.dual["multipliers"]
        if search.has_point:
            checks.confirm(self.translation, x, self.search.units.columns, feasible=True)
            tolerance = rules.atol + rules.rtol * abs(search.evidence.lower[0])
            checks.require_precise_forms(self.translation, x, y, tolerance)
        else:  # any point will do to compare values at
            rough = np.ones(len(x)) if search.last is None else np.nan_to_num(search.last.x, nan=1)
            checks.confirm(self.translation, rough, self.search.units.columns, feasible=False)

    def verdict(self, answer: _Answer) -> Certificate:
        """On a point from outside, or on the claim that none is feasible."""
        x, mismatch, claims_none = answer
        if np.isfinite(x).all():
            _conic("cross_check").confirm(
                self.translation, x, self.search.units.columns, feasible=False
            )
        if self.centre is None and self.search.last is not None:
            self.centre = self.search.centre()
        candidate = _FAMILY.candidate(self.program, x, self.centre, mismatch)
        evidence = Evidence.of_candidate(_FAMILY.core, self.flat, candidate)
        evidence.offered = not claims_none
        return self.certificate(evidence)

    def certificate(self, evidence: Evidence) -> Certificate:
        evidence.adopt(self.search.evidence)
        rtol, atol = self.rules.rtol, self.rules.atol
        certificate = ProgramCertificate(self.program, _FAMILY, evidence, rtol, atol)
        certificate._cause = self.search.cause()
        return certificate

    def own_solution(self) -> Solution:
        """The best point of the search, or else a solver's that is feasible up to rounding."""
        search, answers = self.search, self.search.attempts.answers
        last, seconds = search.last, time.perf_counter() - self.start
        assert last is not None
        evidence = search.evidence.at_best()
        if not search.has_point and (rough := search.rough_point()) is not None:
            candidate = _FAMILY.candidate(self.program, rough)
            evidence = Evidence.of_repair(_FAMILY.core, self.flat, candidate)
        certificate = self.certificate(evidence)
        late = self.rules.seconds_left <= 0 and not certificate._settled[0]
        stop = Stop.CONVERGED if certificate._settled[0] else Stop.TIME_LIMIT if late else last.stop
        status = "unbounded" if search.unbounded else last.status
        claimed = (
            self.program._in_own_units(self.program.c @ last.x) if "optimal" in status else np.nan
        )
        proposal = Proposal(
            point={},
            dual={},
            iterations=np.array([sum(answer.iterations for answer in answers)]),
            stop=np.array([stop.value]),
            claimed_status=np.array([status]),
            claimed_value=np.array([claimed]),
            notes={
                "solver_seconds": np.array([sum(answer.seconds for answer in answers)]),
                "dual_source": np.array(["auto"]),
            },
        )
        return _FAMILY.solution("auto", proposal, certificate, seconds)

    def as_written(self, rules: StopRules, **options: Any) -> Solution:
        """What a solver makes of the model without our help."""
        start = time.perf_counter()
        proposal = _conic("as_written").solve(self.translation, rules, **options)
        seconds = time.perf_counter() - start
        x, mismatch = proposal.point["x"][0], proposal.point["mismatch"][0]
        certificate = self.verdict(_Answer(x, mismatch, "infeasible" in proposal.claimed_status[0]))
        proposal.notes["dual_source"] = np.array(["auto"])
        return _FAMILY.solution("cvxpy", proposal, certificate, seconds)

    def fill(self, solution: Solution) -> None:
        """Only what was shown gets a status without "inaccurate"."""
        evidence, claim = solution._evidence, solution.claimed_status
        x, y = evidence.point["x"][0], evidence.dual["multipliers"][0]
        if evidence.unattainable[0] or self.search.unbounded:
            status = "infeasible" if evidence.unattainable[0] else "unbounded"
        elif "unbounded" in claim:
            status = "unbounded_inaccurate"
        elif np.isfinite(evidence.value.value[0]):
            status = "optimal" if solution.ok else "optimal_inaccurate"
        else:
            status = "infeasible_inaccurate" if "infeasible" in claim else "solver_error"
        has_dual = evidence.upper[0] < np.inf and status.startswith(("optimal", "infeasible"))
        effort = solution.solver_seconds, solution.iterations
        point = x if "optimal" in status else None
        _conic("values").fill(self.translation, point, y if has_dual else None, status, *effort)


def solve(model: Any, method: str, rules: StopRules, options: Mapping[str, Any]) -> Solution:
    """Solve, certify and fill in the model."""
    plain = choice("method", method, METHODS) == "cvxpy"
    judge = _Judge(
        model, replace(rules, max_iter=None) if plain else rules, options, _READING + _SOLVING
    )
    solving = {name: options[name] for name in _SOLVING if name in options}
    if plain:
        judge.close(10)
        solution = judge.as_written(rules, **solving)
    else:
        judge.close(1, **solving)
        solution = judge.own_solution()
    judge.fill(solution)
    return solution


def bracket(model: Any, rules: StopRules) -> Certificate:
    """The certificate of `solve`, without a change to the model."""
    judge = _Judge(model, rules, {}, ())
    judge.close(10)
    return judge.own_solution().certificate


def check(
    model: Any, x: Any, rules: StopRules, dual: Any, hint: str | None, options: Mapping[str, Any]
) -> Certificate:
    """Judge the values in `x`, and for the other variables, those that they hold."""
    judge = _Judge(model, rules, options, _READING)
    answer = _read(judge, model, x)
    if hint is not None:
        choice("hint", hint, METHODS[:1])
        judge.close(10)
    if dual is not None:
        judge.search.evidence.offer_dual(_FAMILY.read_dual(judge.program, dual))
    return judge.verdict(answer)


def _read(judge: _Judge, model: Any, x: Any) -> _Answer:
    """The values in `x`, and for the other variables, those that the model holds."""
    if isinstance(x, Solution):
        raise InputError("x must be a dict of values; got a Solution. Pass its .x instead.")
    values = _conic("values").gather(judge.translation, x)
    missing = [
        v.name for v, value in zip(judge.program.variables, values, strict=True) if value is None
    ]
    if len(missing) == len(values) and "infeasible" in (model.status or ""):
        return _Answer(np.nan * judge.program.c, None, claims_none=True)
    if missing:
        raise InputError(
            f"The variable {missing[0]} has no value. Solve the model first, or pass the values "
            "as a dict from variables to arrays."
        )
    with np.errstate(all="ignore"):
        point, mismatch = _conic("values").as_point(judge.translation, values)
    return _Answer(point, mismatch, claims_none=False)


def compare(
    model: Any,
    methods: Sequence[str] | None,
    rules: Callable[[], StopRules],
    functions: Mapping[str, Any],
    solvers: Sequence[str] | None,
    options: Mapping[str, Any],
) -> Comparison:
    """`auto`, each solver on the model as it is written, and the user's functions.

    Every row is judged against the bracket of `auto`. The model is left as it was.
    """
    names = [
        choice("method", name, METHODS)
        for name in (
            [methods] if isinstance(methods, str) else METHODS if methods is None else methods
        )
    ]
    judge = _Judge(model, replace(rules(), max_iter=None), options, _READING + _SOLVING)
    one = np.zeros(1, int)
    judge.close(10)
    rows = []

    def add(solution: Solution, solver: str | None) -> None:
        failed = solution.stop_reason == Stop.FAILED and not solution.ok
        row = Row(solution.method, solver, "failed" if failed else "solved", one)
        rows.append(
            replace(
                row, certificate=solution.certificate, solution=solution, seconds=solution.seconds
            )
        )

    if "auto" in names:
        add(judge.own_solution(), None)
    judge.centre, unsuited = judge.search.centre(), {}
    for solver in (solvers or _conic("as_written").installed_solvers()) if "cvxpy" in names else ():
        try:
            add(judge.as_written(rules(), solver=solver, **options), solver)
        except NotApplicableError:
            unsuited[solver] = "it lacks a cone that the model needs"
    for name, function in functions.items():
        row, start = Row(name, None, "solved", one), time.perf_counter()
        try:
            with _conic("values").borrowed(model):
                values = function(model)
                row = replace(row, seconds=time.perf_counter() - start)
                answer = _read(judge, model, values)
        except Exception as error:
            rows.append(
                replace(row, status="failed", note=f"it raised: {type(error).__name__}: {error}")
            )
        else:
            rows.append(replace(row, certificate=judge.verdict(answer)))
    return Comparison(judge.program, rows, unsuited, one)
