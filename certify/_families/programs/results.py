"""What has been shown about a user's own model, in that model's words."""

from typing import Any

import numpy as np

from baselines.problems.base import Arrays
from baselines.problems.programs import ConeProgram
from certify._families.programs.session import session_of
from certify._models.conditions import name_of, slacks_of
from certify._models.model import Model
from certify._results.certificate import Certificate, Presenter
from certify._results.solution import Solution
from certify.bounds.evidence import Evidence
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
_OPEN = "rounding or overflow leaves it open whether x meets its constraints"
_NO_SEARCH = "an end of the bracket is missing, since hint=None lets no solver look for it"


class ProgramCertificate(Certificate):
    """A verdict on the values of a model's variables."""

    problem: ConeProgram
    _cause = ""
    """Why the bracket is open, where the search knows that."""

    def _signed_dual(self) -> Arrays:
        return self._evidence.dual

    def _explain(self, i: int) -> str:
        evidence = self._evidence
        if evidence.unattainable[i]:
            return "a dual point proves that no point meets the constraints"
        is_tolerated = evidence.excess[i] <= self.rtol
        if self._verdict[i] == Verdict.INFEASIBLE and is_tolerated:
            lead = evidence.value.low[i] - evidence.upper[i]
            return (
                f"its value is {lead:.3g} beyond what any feasible point has; {self._violation(i)}"
            )
        if self._verdict[i] == Verdict.INCONCLUSIVE:
            if self._cause:
                return self._cause
            if evidence.candidate is not None and not evidence.shown_feasible(self.rtol)[i]:
                return f"{_OPEN} within {self.rtol:g}"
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
        evidence = self._evidence
        name, share = str(evidence.constraint[i]), evidence.excess[i]
        if name == "finite":
            return "the variables have no values, or some that are NaN, infinite or absurdly large"
        if name.startswith("the attributes of"):
            return f"x does not have {name}, by {share:.3g} of its largest entry"
        if not name or np.isinf(share):
            return f"x breaks {name}" if name else "x misses its constraints only by rounding"
        amounts = [] if self.problem.geometric else self._amounts(name)
        amount = f" by {max(amounts):.3g}" if amounts else ""
        return f"x breaks {name}{amount}, a relative excess of {share:.3g}"

    def _amounts(self, name: str) -> list[float]:
        """By how much the point misses the linear constraints of this name, in their own unit."""
        program, amounts = self.problem, []
        slack = slacks(program, self._evidence.point["x"][0]).value
        for cones in (own for own in program._cones if own.linear):
            misses = -slack if cones.has_interior else np.abs(slack)
            rows = cones.rows[misses[cones.rows] > 0]
            amounts += [misses[row] for row in rows[:1000] if program._name_of(row) == name]
        return amounts


class ModelCertificate(ProgramCertificate):
    """The same, for a model that has its graph."""

    problem: Model

    def __init__(
        self, problem: Model, family: Presenter[Model], evidence: Evidence, rtol: float, atol: float
    ) -> None:
        super().__init__(problem, family, evidence, rtol, atol)
        if (session := session_of(problem)) is not None:
            self._cause = _NO_SEARCH if session.search is None else session.search.cause()

    def _amounts(self, name: str) -> list[float]:
        model, amounts = self.problem, []
        for number, slack in slacks_of(model._evaluator.at(self._evidence.point["x"][0])).items():
            if slack.cones.linear:
                misses = (-slack.value if slack.cones.has_interior else np.abs(slack.value))[:, 0]
                broken = np.flatnonzero(misses > 0).tolist()
                amounts += [misses[k] for k in broken if name_of(model._graph, number, k) == name]
        return amounts


class ProgramSolution(Solution):
    """Its `x` is a dict from the model's variables to their values."""

    problem: ConeProgram

    def _fields(self) -> dict[str, Any]:
        names = (layout.name for layout in self.problem.variables)
        return super()._fields() | {"x": dict(zip(names, self.x.values(), strict=True))}
