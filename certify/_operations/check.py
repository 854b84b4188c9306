"""Judge an answer that came from anywhere."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from baselines.problems.base import Problem, flatten
from baselines.solving.methods import Method
from baselines.solving.stopping import StopRules
from certify._families import Given, admitted, any_family_of
from certify._operations.arguments import stop_rules
from certify._operations.parallel import Progress, deal, run_all
from certify._operations.processes import job_count
from certify._operations.search import Question, search, verdict_of
from certify._results.certificate import Certificate
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict


def check(
    problem: Given,
    x: Any = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    *,
    dual: Mapping[str, Any] | None = None,
    hint: str | None = "auto",
    time_limit: float | None = None,
    progress: Progress | None = None,
    jobs: int = 1,
    **reading: Any,
) -> Certificate:
    """Say whether `x` is feasible and optimal, and give a lower and an upper bound on the optimum.

    The bound on the far side of the optimum needs a dual, that is, multipliers for the constraints.
    A dual computed from a slightly wrong `x` gives a loose bound. If that leaves `x` uncertified,
    a method is run to find a better dual and a better point. Neither is taken on trust: the code
    that checks `x` checks them too.

    Where that search is costly, as in power control with many links, it stops once the verdict is
    settled. The bounds may then be far apart, and the certificate's `better` short of the optimum.
    Call `solve` to close the gap.

    Args:
        problem: The problem that `x` is meant to solve, a batch of them, or a CVXPY model.
        x: The answer, shaped like `Solution.x` and in the units of the budgets. One answer may
            stand for a whole batch. For a CVXPY model it is a dict from variables to values.
            Other variables are judged at the values that they hold. The model is not changed.
        rtol: The relative tolerance. `x` is optimal if `gap <= atol + rtol * |optimum|`. It may
            also exceed each constraint by this relative amount.
        atol: The absolute tolerance, in the unit of the objective (nats for a rate).
        dual: Multipliers of your own to try, shaped like `Solution.dual`.
        hint: The name of the method that searches for a better dual and point, or None to run no
            solver at all.
        time_limit: The seconds that this method may take.
        progress: Called with the number of instances that it has finished and their total.
        jobs: The processes among which it shares a batch; -1 for one on each processor core.
        **reading: How to read `x` for `SingleUser`, `Broadcast` and `MultipleAccess`.
            `precoders=True` says that it holds factors `F` of shape (..., tx, streams) in place of
            the covariances `F F'`. For a `Broadcast`, `order` lists the users as they are encoded.

    Returns:
        A `Certificate`, which is true only if every instance is optimal.

    Examples:
        Water-filling gives these two subchannels the powers 4 and 1. Equal powers fall short.

        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> for x in ([4, 1], [2.5, 2.5], [4, 2]):
        ...     print(certify.check(problem, x).verdict)
        optimal
        suboptimal
        infeasible
    """
    rules, jobs = stop_rules(rtol, atol, time_limit=time_limit), job_count(jobs)
    problem, family, reading = admitted(problem, reading)
    evidence = family.judged(flatten(problem), family.read(problem, x, reading))
    if dual is not None:
        evidence.offer_dual(family.read_dual(problem, dual))
    return judge(problem, evidence, rules, hint, progress, verdict_of(rules), jobs)


def judge(
    problem: Problem,
    evidence: Evidence,
    rules: StopRules,
    hint: str | None = "auto",
    progress: Progress | None = None,
    question: Question | None = None,
    jobs: int = 1,
) -> Certificate:
    """The certificate, after asking the `hint` method about whatever is not plainly optimal.

    With a `question`, a costly search ends as soon as that is settled.
    """
    family = any_family_of(problem)
    helper = None if hint is None else family.helper(problem, hint)
    certificate = family.certify(problem, evidence, rules.rtol, rules.atol)
    if helper is None or certificate.ok:
        if (final := family.reviewed(evidence.problem, evidence, rules.rtol)) is evidence:
            return certificate
        return family.certificate(problem, family, final, rules.rtol, rules.atol)
    unsettled = np.flatnonzero(certificate._verdict != Verdict.OPTIMAL)
    hands = [unsettled[hand] for hand in deal(len(unsettled), jobs)]
    if len(hands) == 1:
        search(helper, evidence, unsettled, rules, question, progress)
    else:
        works = [partial(_searched, helper, evidence.among(hand), question) for hand in hands]
        for hand, part in zip(hands, run_all(works, rules, progress, len(unsettled)), strict=True):
            evidence.adopt(part, hand)
    final = family.reviewed(evidence.problem, evidence, rules.rtol)
    return family.certificate(problem, family, final, rules.rtol, rules.atol)


def _searched(
    helper: Method,
    evidence: Evidence,
    question: Question | None,
    rules: StopRules,
    progress: Progress,
) -> Evidence:
    search(helper, evidence, np.arange(len(evidence.upper)), rules, question, progress)
    return evidence
