"""What has been shown about a user's own model, in that model's words."""

from typing import Any

import numpy as np

from baselines.problems.base import Arrays
from baselines.problems.programs import ConeProgram
from certify._results.certificate import Certificate
from certify._results.solution import Solution
from certify.bounds.programs.primal import slacks
from certify.bounds.verdict import Verdict

_NO_POINT = (
    "no point was shown to be feasible, so the bracket has only its other end. The model may have "
    "no interior, as where tr(H S) == 0 forces S >> 0 to be singular, or equalities that agree "
    "only up to rounding. Remove them by a change of variables, or relax them a little"
)
_NO_BOUND = (
    "no multipliers were shown to bound the optimum, so the bracket has only its other end. The "
    "model may be unbounded, or its optimum reached only in the limit. Bound its variables"
)


class ProgramCertificate(Certificate):
    """A verdict on the values of a model's variables."""

    problem: ConeProgram
    _cause = ""
    """Why the bracket is open, where the search knows that."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # No feasible point has a value beyond the bound, however little this one seems to miss.
        value, upper = self._evidence.value, self._evidence.upper
        with np.errstate(invalid="ignore"):
            self._beyond = value.low - upper > self.atol + self.rtol * np.abs(upper)
        self._beyond &= self._verdict == Verdict.INCONCLUSIVE
        self._verdict = np.where(self._beyond, Verdict.INFEASIBLE.value, self._verdict)
        self._gap = np.where(self._beyond, np.inf, self._gap)

    def _signed_dual(self) -> Arrays:
        return self._evidence.dual

    def _explain(self, i: int) -> str:
        evidence = self._evidence
        if evidence.unattainable[i]:
            return "a dual point proves that no point meets the constraints"
        if self._beyond[i]:
            lead = evidence.value.low[i] - evidence.upper[i]
            return (
                f"its value is {lead:.3g} beyond what any feasible point has; {self._violation(i)}"
            )
        if self._verdict[i] == Verdict.INCONCLUSIVE:
            if self._cause:
                return self._cause
            if evidence.lower[i] == -np.inf:
                return _NO_POINT
            if evidence.upper[i] == np.inf:
                return _NO_BOUND
            if self._lower[i] <= 0 <= self._upper[i] and not self.atol:
                return (
                    "the optimum may be zero, and no relative tolerance can be met there. Pass "
                    f"atol, in the objective's unit; the gap is {self._gap[i]:.2g}"
                )
        return super()._explain(i)

    def _violation(self, i: int) -> str:
        evidence, program = self._evidence, self.problem
        name, share = str(evidence.constraint[i]), evidence.excess[i]
        if name == "finite":
            return "the variables have no values, or some that are NaN, infinite or absurdly large"
        if name.startswith("the attributes of"):
            return f"x does not have {name}, by {share:.3g} of its largest entry"
        if not name or np.isinf(share):
            return f"x breaks {name}" if name else "x misses its constraints only by rounding"
        slack, amounts = slacks(program, evidence.point["x"][i]).value, []
        for cones in program._cones:
            if cones.rows.shape[1] == 1 and not program.geometric:
                misses = np.abs(slack) if cones.kind == "zero" else -slack
                rows = cones.rows[misses[cones.rows] > 0]
                amounts += [misses[row] for row in rows[:1000] if program._name_of(row) == name]
        amount = f" by {max(amounts):.3g}" if amounts else ""
        return f"x breaks {name}{amount}, a relative excess of {share:.3g}"


class ProgramSolution(Solution):
    """Its `x` is a dict from the model's variables to their values."""

    problem: ConeProgram

    def _fields(self) -> dict[str, Any]:
        names = (layout.name for layout in self.problem.variables)
        return super()._fields() | {"x": dict(zip(names, self.x.values(), strict=True))}
