"""Why an answer may have failed. A mistake is named only if the answer singles it out."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.problems.base import Arrays, Problem, take
from baselines.problems.programs import ConeProgram
from certify._families import family_of
from certify._families.mistakes import Trial
from certify._operations.arguments import stop_rules
from certify._operations.check import judge
from certify._operations.search import verdict_of
from certify._results.certificate import Certificate
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict

# The accuracy of a solver in single precision, or of one with a careless stopping rule.
_LOOSE = 1e-4
# An excess up to this share of a budget may come from rounding the answer to a few decimals.
_ROUNDING = 1e-3


def diagnose(certificate: Certificate, instance: int, x: Any = None) -> list[str]:
    """What would make this flattened instance's answer right. `x` is the answer as it was given."""
    if (
        certificate._evidence.candidate is None
        or isinstance(certificate.problem, ConeProgram)
        or certificate._verdict[instance] == Verdict.OPTIMAL
        or np.isnan(certificate._value[instance])
    ):
        return []
    failure = _Failure(certificate, instance)
    return (
        list(failure.imprecision(x))
        or list(failure.mistake())
        or [*failure.misused_budget(), *failure.local_optimum()]
    )


def _miss(evidence: Evidence, i: int) -> float:
    """The share by which an answer is known to miss the optimum or a constraint."""
    best, value = float(evidence.lower[i]), float(evidence.value.value[i])
    lead = abs(best - value) / max(abs(best), 1e-300)
    return max(lead if math.isfinite(lead) else math.inf, float(evidence.excess[i]))


class _Failure:
    """One instance whose answer was not certified, and the explanations that can be tried on it."""

    def __init__(self, certificate: Certificate, instance: int) -> None:
        evidence, number = certificate._evidence, [instance]
        assert evidence.candidate is not None
        self.certificate, self.family = certificate, family_of(certificate.problem)
        self.problem, self.candidate = evidence.problem[number], take(evidence.candidate, number)
        self.point, self.dual = take(evidence.point, number), take(evidence.dual, number)
        self.verdict, self.constraint = (
            certificate._verdict[instance],
            evidence.constraint[instance],
        )
        self.unattainable = evidence.unattainable[instance]
        self.excess, self.miss = evidence.excess[instance], _miss(evidence, instance)

    def imprecision(self, x: Any) -> Iterator[str]:
        """The tolerance at which a nearly right answer passes."""
        parts = x if isinstance(x, list | tuple) else [x]
        single = any(str(getattr(p, "dtype", "")).endswith(("float32", "complex64")) for p in parts)
        cause, rtols = "the solver may have stopped early", [_LOOSE]
        rounded = self.certificate.rtol < self.excess <= _ROUNDING and not self.unattainable
        if rounded:
            cause = "so small an excess may come from rounding"
            least = math.floor(math.log10(self.excess)) + 1
            rtols = [10.0**exponent for exponent in range(least, max(least, -4) + 1)]
        cause = "x is in single precision" if single else cause
        for rtol in rtols:
            if self._judge(self.problem, self.candidate, rtol, self.certificate.atol).ok:
                yield f"{cause}; x is optimal at rtol={rtol:g}"
                return
        if rounded:
            yield f"{cause}; x is feasible at rtol={rtols[0]:g}"

    def mistake(self) -> Iterator[str]:
        """The first of the family's mistakes that the answer singles out."""
        for mistake in self.family.mistakes:
            for trial in mistake(self.problem, self.candidate):
                if self._singles_out(trial):
                    yield trial.words
                    return

    def _singles_out(self, trial: Trial) -> bool:
        """The answer must fit the mistake far better than the problem, and none of its rivals."""
        rtol = float(np.clip(self.miss / 1000, 1e-7, _LOOSE))
        fit = self._judge(trial.problem, trial.candidate, rtol)
        if not fit.ok:
            return False
        rtol = float(np.clip(10 * _miss(fit._evidence, 0), 1e-7, 10 * _LOOSE))
        beaten = (Verdict.SUBOPTIMAL, Verdict.INFEASIBLE)
        return all(
            self._judge(rival, trial.candidate, rtol)._verdict[0] in beaten
            for rival in trial.rivals
        )

    def misused_budget(self) -> Iterator[str]:
        """A zero budget that is used, and individual budgets that were pooled."""
        name, _, index = self.constraint.rstrip("]").partition("[")
        spending = self.family.spending(self.problem, self.point)
        if self.verdict != Verdict.INFEASIBLE or name not in spending:
            return
        used = np.ravel(spending[name])
        budgets = np.ravel(self.problem._arrays()["limit_bounds" if name == "limits" else name])
        if budgets[int(index or 0)] == 0:
            yield (
                f"x uses {used[int(index or 0)]:.3g} of {self.constraint}, a budget of zero; no "
                "rtol allows for that, so set that power to exactly 0"
            )
        moved = np.maximum(used - budgets, 0).sum() > _ROUNDING * budgets.sum()
        pooled = math.isclose(used.sum(), budgets.sum(), rel_tol=_LOOSE)
        if name in (*self.family.spenders, "station_power") and moved and pooled:
            yield f"x meets the total of {name}, instead of each budget on its own"

    def local_optimum(self) -> Iterator[str]:
        """Where the problem is not convex, a solver can do all that it promises and still lose."""
        if self.family.quick_search is None or self.verdict != Verdict.SUBOPTIMAL:
            return
        with np.errstate(all="ignore"):
            residual = np.max([*self.family.kkt(self.problem, self.point, self.dual).values()])
        if residual <= min(1e-3, self.miss / 10):
            yield "x is a local optimum: the KKT conditions hold, but the problem is not convex"

    def _judge(self, problem: Problem, answer: Arrays, rtol: float, atol: float = 0) -> Certificate:
        """For the problem itself, the bracket is known and no method has to run."""
        evidence = Evidence.of_candidate(self.family.core, problem, answer)
        if problem is self.problem:
            evidence.offer_dual(self.dual)
        rules, hint = (
            stop_rules(rtol, atol, time_limit=1),
            None if problem is self.problem else "auto",
        )
        return judge(problem, evidence, rules, hint, question=verdict_of(rules))
