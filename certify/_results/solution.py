"""A method's answer, with its certificate."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array, Problem, count
from baselines.solving.results import HISTORY, Proposal
from baselines.solving.stopping import Stop
from certify._results.certificate import Certificate, Rated
from certify._results.display import Table, duration, tally


@dataclass(frozen=True)
class History:
    """A method's own `value` and `bound` at each iteration, of shape (..., iterations).

    `claim` is the objective that the published algorithm itself tracks, which need not belong to a
    feasible point. None of them is certified. Instances that stopped early are padded with NaN.
    """

    value: Any
    bound: Any
    claim: Any


class Solution(Rated):
    """A method's answer with its certificate, as `solve` returns it.

    Values and bounds are in the unit of the objective (nats for a rate). For a batch they are
    arrays over the batch axes, and `solution[3]` belongs to `problem[3]`. A solution is always true
    in an `if`, so ask for `ok`. Each problem class names any further attributes that it adds.

    Attributes:
        problem: The problem that was solved.
        method: The method's name.
        certificate: The `Certificate` of `x`, from code that is independent of the method.
        seconds: The method's time for the whole batch, without the certificate. A part of a
            batch, such as `solution[3]`, has the matching fraction of that time.

    Examples:
        >>> import certify
        >>> solution = certify.solve(certify.ParallelChannels([1], power=[1, 3, 7]))
        >>> solution.ok, solution.value_bits.round(6).tolist()
        (True, [1.0, 2.0, 3.0])
        >>> solution[1].x.round(6).tolist()
        [3.0]
    """

    def __init__(
        self, method: str, proposal: Proposal, certificate: Certificate, seconds: float
    ) -> None:
        self.problem, self.method = certificate.problem, method
        self.certificate, self.seconds = certificate, seconds
        self._proposal, self._evidence = proposal, certificate._evidence
        self._shaped = certificate._shaped

    def __bool__(self) -> bool:
        """Always true, as for any object. Ask `ok` whether it is certified."""
        return True

    def _among(self, problem: Problem, instances: Array) -> Self:
        certificate = self.certificate._among(problem, instances)
        seconds = self.seconds * len(instances) / count(self.problem)
        return type(self)(self.method, self._proposal[instances], certificate, seconds)

    verdict = property(lambda self: self.certificate.verdict, doc="The certificate's verdict.")
    ok = property(lambda self: self.certificate.ok, doc="Whether every instance is optimal.")
    lower = property(lambda self: self.certificate.lower, doc="The optimum is at least this.")
    upper = property(lambda self: self.certificate.upper, doc="The optimum is at most this.")
    gap = property(lambda self: self.certificate.gap, doc="The most that `value` can be off.")

    @functools.cached_property
    def x(self) -> Any:
        """The answer, in the shape that the problem's class states.

        It is feasible, or NaN where no point was found that meets the targets.
        """
        return self.certificate._family.present(self.problem, self._evidence.point)

    @property
    def value(self) -> Any:
        """The objective at `x`, computed by the code that checks and not by the method."""
        return self.certificate.value

    @property
    def dual(self) -> dict[str, Any]:
        """The multipliers, by their constraints' names, and any other data behind the bound."""
        return self.certificate.dual

    @property
    def dual_source(self) -> Any:
        """The name of the method that found `dual`."""
        return self._shaped(
            self._proposal.notes.get("dual_source", np.full(count(self.problem), ""))
        )

    def _borrowing(self) -> str:
        """A sentence on whose dual was used, unless it is the method's own."""
        lent = [name for name in np.ravel(self.dual_source) if name not in ("", self.method)]
        where = f" on {len(lent):,} instances" * bool(self.problem.batch_shape)
        return (
            f"the bound comes from the dual of {lent[0]}{where}; x is the method's own"
            if lent
            else ""
        )

    @property
    def solver_seconds(self) -> float:
        """The part of `seconds` that a CVXPY method spent in its solver; NaN for other methods."""
        return float(np.sum(self._proposal.notes.get("solver_seconds", np.nan)))

    @property
    def iterations(self) -> Any:
        """How many iterations the method took; 0 for a closed form."""
        return self._shaped(self._proposal.iterations)

    @property
    def stop_reason(self) -> Any:
        """Why the method stopped, as a `Stop`; for a batch, an array of such strings."""
        stop = self._shaped(self._proposal.stop)
        return stop if self.problem.batch_shape else Stop(stop)

    @property
    def claimed_status(self) -> Any:
        """The status that the method or its solver reported. Not to be trusted."""
        return self._shaped(self._proposal.claimed_status)

    @property
    def claimed_value(self) -> Any:
        """The value that the method or its solver reported. Not to be trusted."""
        return self._shaped(self._proposal.claimed_value)

    @property
    def history(self) -> History | None:
        """The course of an iterative method if `history=True` was asked for, and otherwise None.

        Its `value`, `bound` and `claim` have shape (..., iterations), and are not certified.
        `claim` is the objective that the published algorithm itself tracks.
        """
        history = self._proposal.history
        return History(*(self._shaped(history[n]) for n in HISTORY)) if history else None

    def _table(self) -> Table:
        most = "at most " if self.problem.batch_shape else ""
        steps = int(np.max(self.iterations))
        effort = f"{most}{steps:,} iteration{'s' * (steps != 1)}, {duration(self.seconds)}"
        rows = [*self.certificate._rows(), ("stopped", f"{tally(self.stop_reason)} ({effort})")]
        rows += [("dual", note)] if (note := self._borrowing()) else []
        return Table(f"{self.problem!r} by {self.method}", rows)

    def _fields(self) -> dict[str, Any]:
        names = (
            "method",
            "stop_reason",
            "iterations",
            "seconds",
            "claimed_status",
            "claimed_value",
            "dual_source",
        )
        return self.certificate._fields() | {name: getattr(self, name) for name in (*names, "x")}
