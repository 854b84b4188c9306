"""What has been shown about an answer."""

import functools
import math
import os
from collections.abc import Iterator
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from baselines.problems.base import Array, Arrays, Problem, count
from baselines.problems.errors import InputError
from certify._files.certificates import Saved, write_certificate
from certify._results.display import (
    Result,
    Table,
    as_records,
    counts,
    instance_columns,
    instance_name,
    quantity_of,
    tally,
    unflatten,
    unit_of,
)
from certify._results.kkt import KKT
from certify.bounds.evidence import Evidence
from certify.bounds.rounding import admissible
from certify.bounds.verdict import Verdict

_SEVERITY = [
    Verdict.OPTIMAL,
    Verdict.UNATTAINABLE,
    Verdict.INCONCLUSIVE,
    Verdict.SUBOPTIMAL,
    Verdict.INFEASIBLE,
]


_Shown = TypeVar("_Shown", bound=Problem, contravariant=True)


class Presenter(Protocol[_Shown]):
    """The part of a problem's family that shows the core's arrays to users."""

    def present(self, problem: _Shown, point: Arrays) -> Any: ...
    def export(self, problem: _Shown, point: Arrays) -> dict[str, Any]: ...
    def show_dual(self, problem: _Shown, dual: Arrays) -> dict[str, Any]: ...
    def kkt(self, flat: _Shown, point: Arrays, dual: Arrays) -> Arrays: ...


class Rated(Result):
    """A result that has a `value` in its problem's unit."""

    problem: Problem

    @property
    def value(self) -> Any:
        raise NotImplementedError

    @property
    def value_bits(self) -> Any:
        """`value` in bits, if it is a rate or an energy efficiency."""
        if not self.problem._in_bits():
            raise AttributeError(f"The value of {self.problem._title()} is not a rate.")
        return self.value / math.log(2)

    def __len__(self) -> int:
        return len(self.problem)

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        """The result for some instances of a batch, as `problem[index]` selects them."""
        numbers = np.arange(count(self.problem)).reshape(self.problem.batch_shape)[index]
        return self._among(self.problem[index], np.ravel(numbers))

    def _among(self, problem: Problem, instances: Array) -> Self:
        raise NotImplementedError

    def _columns(self, most_axes: int = 1) -> dict[str, Array]:
        """One row for each instance. A frame has no room for the entries of matrices."""
        fields = self._fields()
        whole = ("batch_shape", "ok", "reason", "mean_value", "verdicts", "seconds", "kkt")
        own = {name: value for name, value in fields.items() if name not in whole}
        return instance_columns(own | fields["kkt"], self.problem.batch_shape, most_axes)

    def _records(self) -> list[dict[str, Any]]:
        return as_records(self._columns(most_axes=32))


class Certificate(Rated):
    """A verdict on an answer, and the bracket `lower <= optimum <= upper`, which holds regardless.

    `solve` and `check` make these. A certificate is true only if every instance is optimal. Values
    and bounds are in the unit of the objective (nats for a rate). For a batch they are arrays over
    the batch axes, and `certificate[3]` belongs to `problem[3]`.

    Problems with several users add each user's `rates` and `rates_bits`, and those on SINRs add
    `sinr`. A `Broadcast` adds `linear_rates`, `linear_value` and `linear_gap`, which rate the same
    answer without dirty-paper coding.

    Attributes:
        problem: The problem that the answer was checked against.
        rtol: The relative tolerance of the verdict.
        atol: Its absolute tolerance.

    Examples:
        Equal powers earn log(91/16) nats, and water-filling earns log(25/4).

        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certificate = certify.check(problem, [2.5, 2.5])
        >>> print(certificate.verdict, round(certificate.value, 4), round(certificate.upper, 4))
        suboptimal 1.7383 1.8326
        >>> certificate.better.round(6).tolist()
        [4.0, 1.0]
    """

    _kkt_type: type[KKT] = KKT

    def __init__(
        self,
        problem: Problem,
        family: Presenter[Any],
        evidence: Evidence,
        rtol: float,
        atol: float,
    ) -> None:
        self.problem, self.rtol, self.atol = problem, rtol, atol
        self._family, self._evidence = family, evidence
        self._verdict, self._gap = evidence.decide(rtol, atol)
        self._value, self._lower, self._upper = evidence.value.value, evidence.lower, evidence.upper
        if not problem._maximise:
            self._value, self._lower, self._upper = -self._value, -self._upper, -self._lower
        if problem._targets:
            worst = -np.inf if problem._maximise else np.inf
            self._value = np.where(self._verdict == Verdict.UNATTAINABLE, worst, self._value)

    @property
    def _settled(self) -> Array:
        """Where nothing is left to find: the point is optimal, or there is none."""
        return (self._verdict == Verdict.OPTIMAL.value) | self._evidence.unattainable

    def _mean(self, figures: Array, instances: Any = slice(None)) -> float:
        """Over those of the instances whose targets are not out of reach; infinite if none."""
        kept = figures[instances][~self._evidence.unattainable[instances]]
        return float(kept.mean()) if kept.size else -np.inf if self.problem._maximise else np.inf

    def _among(self, problem: Problem, instances: Array) -> Self:
        evidence = self._evidence.among(instances)
        return type(self)(problem, self._family, evidence, self.rtol, self.atol)

    def _shaped(self, array: Array) -> Any:
        return unflatten(array, self.problem.batch_shape)

    @property
    def verdict(self) -> Any:
        """A `Verdict`; for a batch, an array of strings that compare equal to them."""
        verdict = self._shaped(self._verdict)
        return verdict if self.problem.batch_shape else Verdict(verdict)

    @functools.cached_property
    def ok(self) -> bool:
        """Whether every instance is certified optimal."""
        return not np.count_nonzero(self._verdict != Verdict.OPTIMAL.value)

    def __bool__(self) -> bool:
        """The same as `ok`, so that `assert certify.check(...)` cannot pass by accident."""
        return self.ok

    @property
    def value(self) -> Any:
        """The objective at the point. NaN if the point is not finite."""
        return self._shaped(self._value)

    @property
    def lower(self) -> Any:
        """The optimum is at least this."""
        return self._shaped(self._lower)

    @property
    def upper(self) -> Any:
        """The optimum is at most this."""
        return self._shaped(self._upper)

    @property
    def gap(self) -> Any:
        """The farthest that `value` can be from the optimum. Infinite if infeasible."""
        return self._shaped(self._gap)

    @property
    def constraint(self) -> Any:
        """The constraint that the point breaks most, such as "antenna_power[2]", or ""."""
        return self._shaped(self._evidence.constraint)

    @property
    def excess(self) -> Any:
        """The relative amount by which `constraint` is broken. Up to `rtol` is tolerated."""
        return self._shaped(self._evidence.excess)

    @functools.cached_property
    def better(self) -> Any:
        """The best feasible point known, if any instance is suboptimal or infeasible; or None."""
        if not np.isin(self._verdict, [Verdict.SUBOPTIMAL, Verdict.INFEASIBLE]).any():
            return None
        return self._family.present(self.problem, self._evidence.best)

    @property
    def dual(self) -> dict[str, Any]:
        """The multipliers, by their constraints' names, and any other data behind the bound."""
        return self._family.show_dual(self.problem, self._evidence.dual)

    @functools.cached_property
    def kkt(self) -> KKT:
        """The KKT residuals of the point and the dual. They explain a verdict, never decide it."""
        evidence = self._evidence
        with np.errstate(all="ignore"):
            residuals = self._family.kkt(evidence.problem, evidence.point, self._signed_dual())
        finite = np.isfinite(self._value)
        others = {name: self._shaped(np.where(finite, r, np.nan)) for name, r in residuals.items()}
        return self._kkt_type(primal_feasibility=self.excess, **others)

    def _signed_dual(self) -> Arrays:
        """As for the bound, a multiplier that is negative or not finite counts as zero."""
        dual = self._evidence.dual
        return {name: admissible(a) if a.dtype.kind == "f" else a for name, a in dual.items()}

    @property
    def reason(self) -> str:
        """The verdict in a sentence; for a batch, that of its worst instance."""
        worst = self._worst()
        sentence = self._explain(worst)
        if not self.problem.batch_shape:
            return sentence
        return f"worst instance {instance_name(worst, self.problem.batch_shape)}: {sentence}"

    def _worst(self) -> int:
        severity = np.select([self._verdict == v for v in _SEVERITY], range(len(_SEVERITY)))
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(self._evidence.lower), 1e-300)
            infeasible = self._verdict == Verdict.INFEASIBLE
            badness = np.where(infeasible, self._evidence.excess, self._gap / size)
        return int(np.lexsort((badness, severity))[-1])

    def _explain(self, i: int) -> str:
        evidence, quantity = self._evidence, quantity_of(self.problem)
        unit = f" in {quantity}" if quantity else unit_of(self.problem)
        if evidence.unattainable[i]:
            proof = "a dual point proves that the targets are out of reach"
            return f"no x is feasible: {proof}" if self._verdict[i] == Verdict.INFEASIBLE else proof
        if self._verdict[i] == Verdict.INFEASIBLE:
            return self._violation(i)
        if evidence.lower[i] == -np.inf and np.isfinite(self._value[i]):
            return (
                "x meets its constraints within the tolerance, but no point was shown to meet "
                "them exactly; the targets may lie at the edge of what is attainable"
            )
        if evidence.lower[i] == -np.inf:
            return "no point was found that meets the targets, and no proof that there is none"
        tolerance = f"(tolerance {self.atol + self.rtol * abs(evidence.lower[i]):.2g})"
        if self._verdict[i] == Verdict.OPTIMAL:
            subject = f"its {quantity} is " if quantity else ""
            gap = f"{self._gap[i]:.2g}{unit_of(self.problem)}"
            return f"feasible, and {subject}within {gap} of the optimum {tolerance}"
        if self._verdict[i] == Verdict.SUBOPTIMAL:
            lead = evidence.lower[i] - evidence.value.high[i]
            return f"a feasible point is better by {lead:.3g}{unit} {tolerance}"
        if np.isnan(self._value[i]) and evidence.candidate is not None:
            return "x is too large to judge"
        if np.isnan(self._value[i]):
            return "the method found no point that meets the targets, although there is one"
        if evidence.lower[i] > evidence.upper[i]:
            return "the bounds contradict each other; please report this as a bug"
        if not evidence.shown_feasible(self.rtol)[i]:
            return f"rounding leaves it open whether x meets its constraints within {self.rtol:g}"
        if (change := evidence.value.high[i] - evidence.value.low[i]) > self._gap[i] / 2 and (
            evidence.excess[i] > 0
        ):
            return (
                f"{self._violation(i)}. That excess "
                f"is tolerated, but removing it changes the value by {change:.2g}{unit} "
                f"{tolerance}"
            )
        return f"the bounds leave a gap of {self._gap[i]:.2g}{unit} {tolerance}{self._gap_cause(i)}"

    def _gap_cause(self, i: int) -> str:
        """What a class knows about why its bounds may not meet, as a clause to append."""
        return ""

    def _violation(self, i: int) -> str:
        return _describe_violation(self._evidence.constraint[i], self._evidence.excess[i])

    def _rows(self) -> list[tuple[str, str]]:
        unit, batch = unit_of(self.problem), bool(self.problem.batch_shape)
        mean = "mean " if batch else ""
        average, lower, upper = map(self._mean, (self._value, self._lower, self._upper))
        # A batch's mean has the digits that the default tolerance vouches for.
        value = f"{average:.{7 if batch else 9}g}{unit}"
        if bits := self.problem._in_bits():
            value += f" = {average / math.log(2):.7g} {bits}"
        if self.problem._unit == "SINR" and average > 0:
            value += f" = {10 * math.log10(average):.4g} dB"
        if quantity := quantity_of(self.problem):
            value += f" ({quantity})"
        if batch and self._evidence.unattainable.any():
            value += ", where the targets are not out of reach"
        return [
            ("verdict", tally(self.verdict)),
            ("why", self.reason),
            (f"{mean}value", value),
            (f"{mean}optimum in", f"[{lower:.12g}, {upper:.12g}]{unit}"),
            ("largest gap" if batch else "gap", f"{self._gap.max():.2g}{unit}"),
        ]

    def _table(self) -> Table:
        return Table(f"Certificate for {self.problem!r}", self._rows())

    def _fields(self) -> dict[str, Any]:
        names = ["verdict", "value", "lower", "upper", "gap", "constraint", "excess", "reason"]
        if self.problem._in_bits():
            names.insert(2, "value_bits")
        return {
            "problem": self.problem._title(),
            "batch_shape": self.problem.batch_shape,
            "unit": self.problem._unit,
            **{name: getattr(self, name) for name in [*names, "rtol", "atol", "ok"]},
            "mean_value": self._mean(self._value),
            "verdicts": counts(self._verdict),
            "kkt": vars(self.kkt),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the problem, the answer, the dual, the bounds and the verdict for `verify`.

        Args:
            path: The JSON file to write.

        Examples:
            >>> import certify
            >>> certify.check(certify.SumMse([1, 1], power=2), [1, 1]).save("certificate.json")
            >>> certify.verify("certificate.json").ok
            True
        """
        problem, evidence, export = self.problem, self._evidence, self._family.export
        judged = evidence.point if evidence.candidate is None else evidence.candidate
        best = None if evidence.best is judged else export(problem, evidence.best)
        claims = {name: getattr(self, name) for name in ("verdict", "value", "lower", "upper")}
        point = export(problem, judged)
        write_certificate(
            Saved(problem, self.rtol, self.atol, point, best, self.dual, claims), path
        )

    def _diagnostics(self) -> dict[str, Any]:
        """Figures that a report shows beside the KKT residuals, by their headings."""
        return {}

    def _linear_floor(self) -> Array:
        """The least that the point earns as linear precoding."""
        raise InputError("linear=True is for Broadcast problems.")


def _describe_violation(constraint: str, excess: float) -> str:
    if constraint == "finite":
        return "x has entries that are NaN, infinite or absurdly large"
    if constraint.startswith(("hermitian", "semidefinite", "nonnegative")):
        name, bracket, index = constraint.partition("[")
        words = {"hermitian": "Hermitian", "semidefinite": "positive semidefinite"}.get(name, name)
        return f"x{bracket}{index} is not {words}, by {excess:.3g} of its scale"
    if np.isinf(excess):
        return f"{constraint} is exceeded many times over, or is zero and yet used"
    return f"{constraint} is violated by {100 * excess:.3g}%"
