"""From evidence in floating point to the same evidence, proven."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from flint import arb, ctx

from baselines.problems.base import Arrays, Problem, count, take
from certify._proofs.balls import UNATTAINABLE, above, below
from certify.bounds.evidence import Evidence, best_repair
from certify.bounds.rounding import Enclosure

_BITS = (512, 4096)
"""The second serves SNRs so high that the first loses the noise beside the signal."""


class Proof(Protocol):
    """The four functions of a proof, in a module or an object. The problem has one instance."""

    def feasible(self, problem: Problem, candidate: Arrays, rtol: float) -> bool:
        """Whether the candidate, as it was given, is proven to meet every constraint within the
        share `rtol`, apart from a few roundings of its own entries."""

    def objective(self, problem: Problem, point: Arrays) -> arb:
        """A ball around the objective of the point as it stands, which has no batch axis."""

    def attained(self, problem: Problem, point: Arrays) -> arb:
        """A ball around the objective of a feasible point near that one."""

    def bound(self, problem: Problem, dual: Arrays) -> arb:
        """A ball around a bound on the optimum."""


def _exists(point: Arrays) -> bool:
    return all(np.isfinite(array).all() for array in point.values())


def proven(evidence: Evidence, proof: Proof, rtol: float) -> Evidence:
    """The same evidence on a candidate, with its bracket and its feasibility proven."""
    problem = evidence.problem
    # How the core repairs the point is only a choice. The proof scales the result once more.
    repaired, _ = best_repair(evidence.core, problem, evidence.point)
    sign, figures, most_excess = 1 if problem._maximise else -1, [], []
    for i in range(count(problem)):
        own = problem[[i]]
        for bits in _BITS:
            with ctx.workprec(bits), np.errstate(all="ignore"):
                value = sign * proof.objective(own, take(evidence.point, i))
                at_best, at_repair = (
                    below(sign * proof.attained(own, point)) if _exists(point) else -np.inf
                    for point in (take(evidence.best, i), take(repaired, i))
                )
                bound = proof.bound(own, take(evidence.dual, [i]))
                upper = -np.inf if bound is UNATTAINABLE else above(sign * bound)
                low = min(below(value), at_repair) if _exists(take(repaired, i)) else below(value)
                ends = low, above(value), max(at_best, at_repair), upper
            if at_best >= evidence.lower[i] and upper <= evidence.upper[i]:
                break
        figures.append(ends)
        with ctx.workprec(_BITS[0]):
            assert evidence.candidate is not None
            # A candidate without a value was replaced by zeros, which say nothing about it.
            judged = evidence.excess[i] <= rtol and not np.isnan(evidence.value.value[i])
            fits = judged and proof.feasible(own, take(evidence.candidate, [i]), rtol)
        most_excess.append(0 if fits else np.inf)
    low, high, lower, upper = np.array(figures).T
    old = evidence.value
    value = Enclosure(np.minimum(old.low, low), old.value, np.maximum(old.high, high))
    return replace(
        evidence, value=value, lower=lower, upper=upper, most_excess=np.array(most_excess)
    )
