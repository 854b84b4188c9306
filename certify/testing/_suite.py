"""Run a solver over the conformance suite, and report by kind of case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from baselines.problems.base import Problem
from certify._operations.arguments import stop_rules
from certify._operations.check import judge
from certify._operations.parallel import Progress
from certify._operations.search import verdict_of
from certify._operations.user_solvers import Solver, attempt
from certify._reports.mistakes import diagnose
from certify._results.certificate import Certificate
from certify._results.display import Result, Table, tally
from certify.testing._cases import Case, cases
from certify.testing._share import Share


@dataclass(frozen=True)
class Outcome:
    """How a solver did on one case."""

    case: Case
    verdict: str
    """A `Verdict`, or "error" if there was no answer to judge."""
    reason: str
    certificate: Certificate | None
    reaches_share: bool = False
    """Whether a fraction of the optimum was asked for, and the answer is shown to reach it."""

    @property
    def passed(self) -> bool:
        """Whether the answer is optimal, reaches the fraction asked for, or is rightly none."""
        return self.verdict in ("optimal", "unattainable") or self.reaches_share


@dataclass(frozen=True, repr=False)
class SuiteReport(Result):
    """How a solver did on the conformance suite, as `conformance` returns it.

    It is true if every case has passed, so `assert report, report` makes a test.

    Attributes:
        outcomes: One for each case. Each has the `case`, the `verdict` ("error" if the solver
            raised one), the `reason`, the `certificate`, and whether it `passed`.
        share: The fraction of the optimum that was asked for, or None if only optimal answers pass.

    Examples:
        >>> import certify
        >>> report = certify.testing.conformance(lambda p: 0 * p.gains, "sum-mse", kinds=["ties"])
        >>> report.ok, report.failures[0].verdict
        (False, 'suboptimal')
    """

    outcomes: tuple[Outcome, ...]
    share: float | None = None

    @property
    def failures(self) -> list[Outcome]:
        """The outcomes of the cases that did not pass."""
        return [outcome for outcome in self.outcomes if not outcome.passed]

    @property
    def ok(self) -> bool:
        """Whether every case has passed."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        rows = []
        for kind in dict.fromkeys(outcome.case.kind for outcome in self.outcomes):
            own = [outcome for outcome in self.outcomes if outcome.case.kind == kind]
            others = [outcome.verdict for outcome in own if not outcome.passed]
            rows.append((kind, f"{len(own) - len(others)} of {len(own)}", tally(others)))
        notes = [f"{o.case.name}: {o.verdict}: {o.reason}" for o in self.failures]
        if len(notes) > 12:
            notes[12:] = [
                f"... and {len(notes) - 12} more. See them all in report.failures, or on the "
                "command line with --json or --output FILE.csv."
            ]
        goal = "" if self.share is None else f" to reach {self.share:g} of the optimum"
        passed = len(self.outcomes) - len(self.failures)
        return Table(
            f"{passed} of {len(self.outcomes)} cases certified{goal}",
            rows,
            ("kind", "certified", "others"),
            notes,
        )

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"name": o.case.name, "kind": o.case.kind, "verdict": o.verdict, "reason": o.reason}
            | {name: getattr(o.certificate, name, None) for name in ("value", "lower", "upper")}
            | {"passed": o.passed}
            for o in self.outcomes
        ]

    def _fields(self) -> dict[str, Any]:
        return {"ok": self.ok, "share": self.share, "cases": self._records()}


def conformance(
    solver: Solver,
    family: str | type[Problem],
    rtol: float = 1e-6,
    atol: float = 0.0,
    *,
    budget: str | None = None,
    kinds: Sequence[str] | None = None,
    seed: int = 0,
    extra: Sequence[str] = (),
    without: Sequence[str] = (),
    share: float | None = None,
) -> SuiteReport:
    """Run your solver on every problem of `cases(family, ...)`, and certify each answer.

    Args:
        solver: Takes a problem and returns `x`, or a dict of `x` and options of `check` such as
            `order`. An exception fails that case alone.
        family: The problem's class, or its name such as "single-user".
        rtol, atol: An answer is optimal if `gap <= atol + rtol * |optimum|`. `atol` is in the unit
            of the objective (nats for a rate).
        budget, kinds, seed, extra, without: Which cases to run, as for `cases`.
        share: For a heuristic, the fraction of the optimum that a feasible answer must be shown to
            reach, as in `assert_near_optimal`. By default only optimal answers pass.

    Returns:
        A `SuiteReport`, which is true if every case has passed.

    Examples:
        >>> from certify.testing import conformance
        >>> def even(problem):
        ...     return [problem.power / 12] * 12
        >>> [conformance(even, "sum-mse", kinds=["ordinary"], share=s).ok for s in (None, 0.8)]
        [False, True]
    """
    return run_cases(
        cases(family, budget=budget, kinds=kinds, seed=seed, extra=extra, without=without),
        lambda case: solver(case.problem),
        rtol,
        atol,
        share,
    )


def run_cases(
    suite: Sequence[Case],
    answer: Callable[[Case], Any],
    rtol: float,
    atol: float,
    share: float | None = None,
    progress: Progress | None = None,
) -> SuiteReport:
    """Judge the answer to each case."""
    rules, claim = stop_rules(rtol, atol), None if share is None else Share(share, rtol)

    def run(case: Case) -> Outcome:
        tried = attempt(case.problem, lambda _: answer(case))
        if tried.errors:
            return Outcome(case, "error", tried.errors[0], None)
        evidence = tried.evidence
        certificate = judge(case.problem, evidence, rules, question=claim or verdict_of(rules))
        verdict, reason = certificate.verdict.value, certificate.reason
        if claim is not None and not certificate.ok and evidence.shown_feasible(rtol)[0]:
            if claim.holds(evidence)[0]:
                (least,) = claim.reached(evidence).least
                reason = f"it is shown to reach {least:.6g} of the optimum"
                return Outcome(case, verdict, reason, certificate, reaches_share=True)
            reason = claim.shortfall(evidence, 0)
        reason = "; likely mistake: ".join([reason, *diagnose(certificate, 0)])
        return Outcome(case, verdict, reason, certificate)

    outcomes = []
    for case in suite:
        outcomes.append(run(case))
        if progress is not None:
            progress(len(outcomes), len(suite))
    return SuiteReport(tuple(outcomes), share)
