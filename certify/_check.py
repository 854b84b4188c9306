"""Judge an answer that came from anywhere."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from baselines import registry
from baselines.problems.base import Problem, flatten
from baselines.proposal import Limits
from certify._arguments import make_limits
from certify._certificate import Certificate
from certify._families import family_of
from certify._solve import Progress, propose
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict


def check(
    problem: Problem,
    x: Any,
    rtol: float = 1e-6,
    atol: float = 0.0,
    *,
    dual: Mapping[str, Any] | None = None,
    hint: str | None = "auto",
    time_limit: float | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Certificate:
    """Say whether `x` is feasible and optimal, and bracket the optimum.

    A dual read off a slightly wrong `x` gives a loose bound. So where that does not settle the
    matter, a method is run for a better dual and a better point. Both are only hints: the
    trusted core evaluates them like any other.

    Args:
        problem: What `x` is meant to solve.
        x: The answer, shaped like `Solution.x`. One answer may stand for a whole batch.
        rtol, atol: `x` is optimal if `gap <= atol + rtol * |optimum|`. Constraints may be
            exceeded by the share `rtol`.
        dual: A dual of your own to try, shaped like `Solution.dual`.
        hint: The method that gives the hints, or None to run none.
        time_limit: Seconds for that method.
        progress: Called with the number of instances that it has finished and their total.
        **reading: How to read `x`, where the problem leaves a choice.
    """
    family = family_of(problem)
    helper = None if hint is None else registry.find(problem, hint)
    limits = make_limits(rtol, atol, time_limit=time_limit)
    flat = flatten(problem)
    evidence = Evidence.of_candidate(family.core, flat, family.read(problem, x, reading))
    if dual is not None:
        evidence.offer_dual(family.read_dual(problem, dual))
    certificate = family.certify(problem, evidence, limits.rtol, limits.atol)
    if helper is None or certificate.ok:
        return certificate
    unsettled = np.flatnonzero(certificate._verdict != Verdict.OPTIMAL)
    consult(helper, evidence, unsettled, limits, progress)
    return family.certificate(problem, family, evidence, limits.rtol, limits.atol)


def consult(
    helper: registry.Method,
    evidence: Evidence,
    instances: Any,
    limits: Limits,
    progress: Progress | None,
) -> None:
    """Tighten the bracket to well within the tolerance, so that few answers stay inconclusive."""
    problem = evidence.problem[instances]
    helper.require(problem, {})
    finer = replace(limits, rtol=max(limits.rtol / 100, 1e-13), atol=limits.atol / 100)
    proposal = propose(helper, problem, finer, progress, {})
    evidence.offer_dual(proposal.dual, instances)
    evidence.offer_point(proposal.point, instances)
