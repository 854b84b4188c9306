"""All that is known about one point of each instance, and the only ways to add to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from baselines.problems.base import AnyProblem, Array, Arrays, Problem, assemble, count, take
from certify.bounds.rounding import Enclosure
from certify.bounds.verdict import Verdict, decide

# Beyond these, received powers could overflow. No budget comes near them.
_HUGE, _HUGE_AMPLITUDE = 1e150, 1e50
# The most that rounding may leave open of a constraint, in a solver's point that has no repair.
_ROUNDING = 1e-9
# Forged evidence overflows and divides by zero. The bounds provide for that; warnings add nothing.
_quietly = np.errstate(all="ignore")


_Judged = TypeVar("_Judged", bound=Problem, contravariant=True)


class Bounds(Protocol[_Judged]):
    """The four functions that the trusted core has for each class of problems, in a module or an
    object. The problem has one batch axis, and so has every array, as its first."""

    def screen(
        self, problem: _Judged, candidate: Arrays, /
    ) -> tuple[Arrays, Mapping[str, Array | Enclosure]]:
        """The point that a finite candidate stands for, and its `Violations`."""

    def repair(self, problem: _Judged, point: Arrays, /) -> list[Arrays]:
        """One or more feasible points near this one.

        Where targets may be out of reach and none is found, the point is NaN.
        """

    def objective(self, problem: _Judged, point: Arrays, /) -> Enclosure:
        """`low <= f(point) <= high`, for the exact objective `f`."""

    def bound(self, problem: _Judged, dual: Arrays, /) -> Array:
        """At least a maximum, or at most a minimum, for any dual whatever.

        It says that no point is feasible (minus infinity for a maximum) only where the dual proves
        the targets unattainable, and never by overflow.
        """


class Core(NamedTuple, Generic[_Judged]):
    """The functions of some `Bounds`. Unlike a module, this can be pickled."""

    screen: Callable[[_Judged, Arrays], tuple[Arrays, Mapping[str, Array | Enclosure]]]
    repair: Callable[[_Judged, Arrays], list[Arrays]]
    objective: Callable[[_Judged, Arrays], Enclosure]
    bound: Callable[[_Judged, Arrays], Array]

    @staticmethod
    def of(source: Bounds[AnyProblem]) -> "Core[AnyProblem]":
        """From the module or the object that has them."""
        return Core(source.screen, source.repair, source.objective, source.bound)


@dataclass
class Evidence:
    """Figures are signed so that more is better: a minimisation's are negated.

    Points and duals from anywhere can be offered. Each is evaluated here and kept only where it
    tightens the bracket `[lower, upper]`, so none can make it false.
    """

    core: Core[Any]
    problem: Problem
    point: Arrays
    """The point under judgement."""
    value: Enclosure
    """Its objective. Its repair, if it has one, also attains the low end."""
    excess: Array
    constraint: Array
    """The name of the constraint that it breaks most, by the relative amount `excess`."""
    best: Arrays
    """The best feasible point known. It attains `lower`."""
    lower: Array
    dual: Arrays
    upper: Array
    candidate: Arrays | None = None
    """What `point` was read from, if it came from outside."""
    most_excess: Array | float = 0.0
    """The most that `excess` may be, where rounding leaves that open."""
    offered: Array | bool = False
    """Whether the point was offered as an answer from outside."""

    @classmethod
    def of_nothing(cls, core: Core[AnyProblem], problem: AnyProblem, blank: Arrays) -> Self:
        """No evidence yet. `blank` is shaped like a point."""
        unknown = np.full(count(problem), np.inf)
        value, name = Enclosure(-unknown, np.nan * unknown, unknown), np.full(len(unknown), "")
        return cls(
            core,
            problem,
            blank,
            value,
            np.zeros(len(name)),
            name,
            blank,
            -unknown,
            {},
            unknown.copy(),
        )

    def at_best(self) -> Self:
        """With the best point known as the one under judgement."""
        value = _signed_objective(self.core, self.problem, self.best)
        return replace(
            self, point=self.best, value=value, lower=self.lower.copy(), upper=self.upper.copy()
        )

    def adopt(self, other: "Evidence", instances: Array | None = None) -> None:
        """Take over each end of another bracket where that is the tighter.

        `other` is on the same problem, or it came from `among(instances)`.
        """
        if instances is None:
            assert other.problem is self.problem
            instances = np.arange(len(self.upper))
        lower, upper = self.lower.copy(), self.upper.copy()
        if (better := other.lower > lower[instances]).any():
            self.best = self._overlay(self.best, other.best, instances, better)
        self.dual = self._overlay(self.dual, other.dual, instances, other.upper <= upper[instances])
        lower[instances] = np.maximum(lower[instances], other.lower)
        upper[instances] = np.minimum(upper[instances], other.upper)
        self.lower, self.upper = lower, upper

    @classmethod
    def of_repair(cls, core: Core[AnyProblem], problem: AnyProblem, point: Arrays) -> Self:
        """Judge a solver's point, once it has been made feasible.

        At the very edge of what is attainable, no repair can be shown to meet the targets. A point
        that meets them up to rounding is then kept as it is, but gives no bound.
        """
        best, value = best_repair(core, problem, point)
        size, lower, judged = len(value.low), value.low.copy(), best
        if problem._targets and np.isnan(value.value).any():
            given = cls.of_candidate(core, problem, point)
            kept = np.isnan(value.value) & (given.excess == 0) & given.shown_feasible(_ROUNDING)
            judged, value = _where(kept, given.point, given.value, best, value)
        excess, name, upper = np.zeros(size), np.full(size, ""), np.full(size, np.inf)
        return cls(core, problem, judged, value, excess, name, best, lower, {}, upper)

    @classmethod
    @_quietly
    def of_candidate(cls, core: Core[AnyProblem], problem: AnyProblem, candidate: Arrays) -> Self:
        """Judge anyone's answer as it stands."""
        cleaned, finite = _finite(candidate)
        point, violations = core.screen(problem, cleaned)
        point, sane = _finite(point)
        own = _signed_objective(core, problem, point)
        best, repaired = best_repair(core, problem, point)
        value = Enclosure(
            np.where(np.isnan(repaired.value), own.low, np.minimum(own.low, repaired.low)),
            np.where(finite & sane, own.value, np.nan),
            np.where(finite & sane, own.high, np.inf),
        )
        # A list, since a user may have given a constraint one of these names.
        broken = [("finite", np.where(finite, 0, np.inf)), *violations.items()]
        broken.append(("magnitude", np.where(sane, 0, np.inf)))
        excess, name = _worst(broken, "low")
        most, _ = _worst(broken, "high")
        if problem._targets:  # they can need any power, so a huge answer may well be feasible
            numbers = [np.isfinite(a).reshape(len(a), -1).all(axis=1) for a in candidate.values()]
            huge = np.all(numbers, axis=0) & ~(finite & sane)
            excess, name = np.where(huge, 0, excess), np.where(huge, "", name)
        upper = np.full(len(excess), np.inf)
        return cls(
            core,
            problem,
            point,
            value,
            excess,
            name,
            best,
            repaired.low,
            {},
            upper,
            candidate,
            most,
            True,
        )

    @_quietly
    def offer_dual(self, dual: Arrays, instances: Array | None = None) -> None:
        """Keep `dual` for those of the instances (by default, all) where its bound is tighter."""
        problem, instances = self._select(instances)
        bound = self.core.bound(problem, dual)
        bound = bound if problem._maximise else -bound
        # Only targets can be out of reach. Elsewhere, minus infinity could only be an overflow.
        bound = np.where(bound >= -np.inf if problem._targets else bound > -np.inf, bound, np.inf)
        tighter = bound <= (known := self.upper[instances])
        self.upper[instances] = np.where(tighter, bound, known)
        self.dual = self._overlay(self.dual, dual, instances, tighter)

    def offer_point(self, point: Arrays, instances: Array | None = None) -> None:
        """Keep the repair of `point` for those of the instances where it is the best yet."""
        problem, instances = self._select(instances)
        point, value = best_repair(self.core, problem, point)
        better = value.low > self.lower[instances]
        self.lower[instances[better]] = value.low[better]
        self.best = self._overlay(self.best, point, instances, better)

    @property
    def unattainable(self) -> Array:
        """Where a dual has shown that no point is feasible."""
        return (self.upper == -np.inf) & (self.lower == -np.inf)

    def among(self, instances: Array) -> Self:
        """The evidence on some of the instances."""
        point = take(self.point, instances)
        return replace(
            self,
            problem=self.problem[instances],
            point=point,
            value=Enclosure(*(end[instances] for end in self.value)),
            excess=self.excess[instances],
            constraint=self.constraint[instances],
            best=point if self.best is self.point else take(self.best, instances),
            lower=self.lower[instances],
            dual=take(self.dual, instances),
            upper=self.upper[instances],
            candidate=self.candidate and take(self.candidate, instances),
            most_excess=np.maximum(self.excess, self.most_excess)[instances],
            offered=np.broadcast_to(self.offered, self.upper.shape)[instances],
        )

    def shown_feasible(self, rtol: float) -> Array:
        """Where the point surely meets every constraint within the relative tolerance `rtol`."""
        return (np.maximum(self.excess, self.most_excess) <= rtol) & ~self.unattainable

    def decide(self, rtol: float, atol: float) -> tuple[Array, Array]:
        """The verdicts and the certified gaps."""
        verdicts, gaps = decide(
            excess=self.excess,
            most_excess=np.maximum(self.excess, self.most_excess),
            offered=self.offered,
            value_low=self.value.low,
            value_high=self.value.high,
            lower=self.lower,
            upper=self.upper,
            rtol=rtol,
            atol=atol,
        )
        if not self.problem._bound_convicts:
            return verdicts, gaps
        beyond = self.beyond_bound(rtol, atol) & (verdicts == Verdict.INCONCLUSIVE)
        return np.where(beyond, Verdict.INFEASIBLE.value, verdicts), np.where(beyond, np.inf, gaps)

    @_quietly
    def beyond_bound(self, rtol: float, atol: float) -> Array:
        """Where the point is better than any feasible one, by more than the tolerance."""
        beyond = self.value.low - self.upper > atol + rtol * np.abs(self.upper)
        return beyond & (self.lower <= self.upper)

    def _select(self, instances: Array | None) -> tuple[Problem, Array]:
        if instances is None:
            return self.problem, np.arange(len(self.upper))
        return self.problem[instances], instances

    def _overlay(self, old: Arrays, new: Arrays, instances: Array, chosen: Array) -> Arrays:
        """`old`, with the `chosen` entries of `new`, whose rows belong to these `instances`."""
        size = len(self.upper)
        if np.array_equal(instances[chosen], np.arange(size)):
            return new
        return assemble(size, [(np.arange(size), old), (instances[chosen], take(new, chosen))])


def _finite(arrays: Arrays) -> tuple[Arrays, Array]:
    """The arrays, zeroed for each instance with an entry that is NaN or huge."""
    small = [
        np.abs(array) < (_HUGE_AMPLITUDE if name == "factor" else _HUGE)
        for name, array in arrays.items()
    ]
    if all(np.count_nonzero(own) == own.size for own in small):
        return arrays, np.ones(len(small[0]), bool)
    good = np.all([own.reshape(len(own), -1).all(axis=1) for own in small], axis=0)
    return {
        name: np.where(good, array.T, 0).T if array.dtype.kind in "fc" else array
        for name, array in arrays.items()
    }, good


def _signed_objective(core: Core[AnyProblem], problem: AnyProblem, point: Arrays) -> Enclosure:
    """Enclose the objective, negated for a minimisation. A low end of NaN is minus infinity."""
    low, value, high = core.objective(problem, point)
    if not problem._maximise:
        low, value, high = -high, -value, -low
    return Enclosure(np.fmax(low, -np.inf), value, high)


@_quietly
def best_repair(
    core: Core[AnyProblem], problem: AnyProblem, point: Arrays
) -> tuple[Arrays, Enclosure]:
    """The best of the family's repairs, and its objective."""
    finite_point, _ = _finite(point)
    best, *others = core.repair(problem, finite_point)
    value = _signed_objective(core, problem, best)
    for other in others:
        rival = _signed_objective(core, problem, other)
        best, value = _where(rival.low > value.low, other, rival, best, value)
    return best, value


def _where(
    chosen: Array, point: Arrays, value: Enclosure, other: Arrays, other_value: Enclosure
) -> tuple[Arrays, Enclosure]:
    """The point and its value for the chosen instances, and the other one for the rest."""
    if not chosen.any():
        return other, other_value
    merged = {name: np.where(chosen, point[name].T, other[name].T).T for name in other}
    return merged, Enclosure(*np.where(chosen, value, other_value))


def _worst(broken: Sequence[tuple[str, Array | Enclosure]], end: str) -> tuple[Array, Array]:
    """Each instance's largest violation, and its name with the index of the entry."""
    violations = [(n, getattr(v, end) if isinstance(v, Enclosure) else v) for n, v in broken]
    names = [
        f"{name}[{', '.join(map(str, index))}]" if index else name
        for name, array in violations
        for index in np.ndindex(array.shape[1:])
    ]
    table = np.hstack([array.reshape(len(array), -1) for _, array in violations])
    table = np.where(np.isnan(table), np.inf, table)
    excess = np.maximum(table.max(axis=1), 0)
    return excess, np.where(excess > 0, np.array(names)[table.argmax(axis=1)], "")
