"""Run a method, then have the trusted core judge what it proposes."""

import functools
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, Problem, count, flatten, take
from baselines.solving.methods import Method
from baselines.solving.results import Proposal, gather, in_chunks
from baselines.solving.stopping import INTERRUPT, Stop, StopRules
from certify._families import Given, admitted, any_family_of
from certify._operations.arguments import stop_rules
from certify._operations.parallel import Progress, deal, joined, run_all
from certify._operations.processes import job_count
from certify._operations.starts import read_initial, read_start
from certify._results.display import tally
from certify._results.solution import Solution
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict

# Batches go to a method in chunks of about this many channel entries, to bound its memory.
_CHUNK = 2**15
# A search that has run out of time gets this many seconds more to try its points' own duals.
_OVERTIME = 0.2

Reference = tuple[Arrays, Arrays]
"""A point and a dual, against which a method without a bound is measured."""


class NotCertifiedWarning(UserWarning):
    """An answer could not be certified optimal. Its lower and upper bounds still hold.

    Examples:
        >>> import certify, warnings
        >>> problem = certify.SingleUser([[1, 0.5], [0.2, 1]], antenna_power=[1, 3])
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     solution = certify.solve(problem, "fixed-point", max_iter=1)
        >>> solution.ok, caught[0].category is certify.NotCertifiedWarning
        (False, True)
    """


@dataclass(frozen=True)
class Request:
    """The arguments of `solve` that do not depend on the method."""

    rtol: float = 1e-6
    atol: float = 0.0
    max_iter: int | None = None
    time_limit: float | None = None
    history: bool = False
    progress: Progress | None = None
    memory_limit: float | None = None
    jobs: int = 1

    def rules(self) -> StopRules:
        """Validated, and with the clock started."""
        rules = stop_rules(self.rtol, self.atol, self.max_iter, self.time_limit, self.history)
        return rules.with_memory(self.memory_limit)


def methods(problem: Given) -> list[str]:
    """List the methods that apply to a problem.

    "auto" is the fast default. A name that starts with "cvxpy" is a CVXPY twin, that is, a CVXPY
    formulation of the problem that is run as a method.

    Args:
        problem: The problem, a batch of them, or a CVXPY model.

    Returns:
        The names, as `solve` and `compare` take them.

    Examples:
        Plain water-filling handles a total budget, but not one for each antenna.

        >>> import certify
        >>> "waterfilling" in certify.methods(certify.SingleUser([[1, 2]], power=2))
        True
        >>> "waterfilling" in certify.methods(certify.SingleUser([[1, 2]], antenna_power=1))
        False
    """
    candidates = any_family_of(problem).methods(problem)
    flat = flatten(problem) if isinstance(problem, Problem) else problem
    return [method.name for method in candidates if method.objection(flat) is None]


def solve(
    problem: Given,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    history: bool = False,
    progress: Progress | None = None,
    jobs: int = 1,
    **options: Any,
) -> Solution:
    """Solve a problem, or a batch of them, and certify the answer.

    An answer that falls short is still returned, with true lower and upper bounds on the optimum
    and a `NotCertifiedWarning`. A heuristic that runs to its end and is shown to be suboptimal,
    such as zero forcing, gives no warning.

    Args:
        problem: The problem, such as a `SingleUser` or a `Broadcast`; or any continuous convex
            `cvxpy.Problem`, which is then filled in as by its own `solve`.
        method: One of `methods(problem)`.
        rtol: The relative tolerance. The answer is optimal if `gap <= atol + rtol * |optimum|`.
        atol: The absolute tolerance, in the unit of the objective (nats for a rate).
        max_iter: The most iterations for an instance; by default, the method's own limit.
        time_limit: The seconds for the whole call, checked between iterations. A branch and bound
            stops early enough to leave time for checking its tree.
        history: Whether to keep the method's value and bound at every iteration.
        progress: Called with the number of instances finished and their total.
        jobs: The processes that share a batch; -1 for one on each processor core. They take about
            a second to start, and are kept for later calls.
        **options: The method's own options. A CVXPY method takes `solver`, such as "SCS", and
            `precondition`, `allow_large`, `solver_options` and `verbose` as in `compare`. Some
            methods take `start`, an earlier solution of a problem of the same shape. "wmmse"
            takes `initial`, the answer to start from. A CVXPY model takes `gp` and `allow_large`.

    Returns:
        A `Solution`, with the answer `x`, its `value` and its `certificate`.

    Examples:
        Water-filling to the level 5 gives the powers 4 and 1, and a rate of log(25/4) nats.

        >>> import certify
        >>> solution = certify.solve(certify.ParallelChannels([1, 0.25], power=5))
        >>> print(solution.verdict, solution.x.round(6).tolist(), round(solution.value, 4))
        optimal [4.0, 1.0] 1.8326
    """
    request = Request(rtol, atol, max_iter, time_limit, history, progress, jobs=job_count(jobs))
    rules = request.rules()
    problem, family, options = admitted(problem, options)
    if time_limit is not None:  # reading a model has taken some of it
        request = replace(request, time_limit=max(rules.seconds_left, 1e-9))
    solution = solve_quietly(problem, method, request, options)
    family.hand_over(solution)
    if not (solution.certificate._settled.all() or _fairly_beaten(solution)):
        warnings.warn(
            f"{method!r} did not certify its answer: {solution.certificate.reason}. "
            f"Stopped: {tally(solution.stop_reason)}.",
            NotCertifiedWarning,
            stacklevel=2,
        )
    return solution


def _fairly_beaten(solution: Solution) -> bool:
    """A baseline that ran its course and lost is a finding, which its certificate reports."""
    verdict = solution.certificate._verdict
    finished = np.isin(solution._proposal.stop, [Stop.CONVERGED, Stop.PUBLISHED_RULE])
    lost = (verdict == Verdict.SUBOPTIMAL) | np.isnan(solution.certificate._value)
    settled = solution.certificate._settled | (finished & lost)
    method = any_family_of(solution.problem).method(solution.problem, solution.method)
    return method.borrows_bound and not method.as_given and bool(settled.all())


def solve_quietly(
    problem: Problem,
    name: str,
    request: Request,
    options: dict[str, Any],
    reference: Reference | None = None,
) -> Solution:
    """`solve`, for callers that report the verdict themselves.

    A method without a bound is measured against a `reference` point and dual, or else against a run
    of `auto`. An empty reference leaves it unmeasured.
    """
    family = any_family_of(problem)
    method, flat = family.method(problem, name), flatten(problem)
    method.require(flat, options)  # this also loads the method, before the clocks start
    options = dict(options)
    if (earlier := options.pop("start", None)) is not None:
        options["start"] = read_start(problem, earlier)
    if not isinstance(options.get("initial", ""), str):
        options["initial"] = read_initial(problem, options["initial"])
    rules = request.rules()
    if len(hands := deal(count(flat), request.jobs)) == 1:
        return _run(problem, method, request, options, reference, rules, request.progress)

    rules = rules.with_memory(options.pop("memory_limit", None))
    own_request = replace(request, progress=None)
    works = [
        functools.partial(
            _run,
            flat[hand],
            method,
            own_request,
            _options_of(options, hand),
            reference_of(reference, hand),
        )
        for hand in hands
    ]
    parts = run_all(works, rules, request.progress, count(flat))
    proposal = gather(count(flat), [(i, p._proposal) for i, p in zip(hands, parts, strict=True)])
    evidence = joined(flat, hands, [part.certificate._evidence for part in parts])
    certificate = family.certificate(problem, family, evidence, rules.rtol, rules.atol)
    return family.solution(name, proposal, certificate, max(part.seconds for part in parts))


def reference_of(reference: Reference | None, instances: Array) -> Reference | None:
    """The reference for some of the instances."""
    if reference is None:
        return None
    point, dual = reference
    return take(point, instances), take(dual, instances)


def _options_of(options: dict[str, Any], instances: Any) -> dict[str, Any]:
    """A method's options, for some of the instances."""
    each = (name for name in ("start", "initial") if isinstance(options.get(name), dict))
    return options | {name: take(options[name], instances) for name in each}


def _run(
    problem: Problem,
    method: Method,
    request: Request,
    options: dict[str, Any],
    reference: Reference | None,
    rules: StopRules,
    progress: Progress | None,
) -> Solution:
    """`solve_quietly` in this process, with the options read."""
    family, flat, options = any_family_of(problem), flatten(problem), dict(options)
    hint = options.pop("hint", "auto") if method.takes_hint else None
    helper = None if hint is None else family.helper(problem, hint)
    everyone, start = np.arange(count(flat)), time.perf_counter()
    if method.searches:
        replayed = Evidence.of_nothing(family.core, flat, {})
        proposal, replay_seconds = _search(method, replayed, everyone, rules, progress, options)
        seconds = time.perf_counter() - start - replay_seconds
        evidence = Evidence.of_repair(family.core, flat, proposal.point)
        evidence.adopt(replayed)
    else:
        proposal = propose(method, flat, rules, progress, options)
        seconds = time.perf_counter() - start + family.setup_seconds(flat, method)
        if method.as_given:
            evidence = family.judged(flat, proposal.point)
        else:
            evidence = Evidence.of_repair(family.core, flat, proposal.point)
            evidence.offer_dual(proposal.dual)
    out_of_time = proposal.stop == Stop.TIME_LIMIT
    if INTERRUPT.is_set():
        proposal.stop = np.where(out_of_time, Stop.INTERRUPTED.value, proposal.stop)
    lender = np.full(count(flat), "auto" if method.borrows_bound else method.name)

    def afresh() -> StopRules:
        return replace(request, max_iter=None, history=False).rules()

    if method.borrows_bound and reference is not None:
        point, dual = reference
        if point:
            evidence.offer_point(point)
            evidence.offer_dual(dual)
    elif method.borrows_bound:
        consult(family.helper(problem, "auto"), evidence, everyone, afresh(), None)
    if method.as_given:
        evidence = family.reviewed(flat, evidence, rules.rtol)
    patience = _OVERTIME if method.searches and out_of_time.any() else np.inf
    certificate = family.certify(problem, evidence, rules.rtol, rules.atol, patience)
    # A method that ran its course may borrow a dual. Its point stays its own.
    if helper is not None and not certificate.ok:
        finished = np.isin(proposal.stop, [Stop.CONVERGED, Stop.STALLED, Stop.MAX_ITER])
        loose = np.flatnonzero(finished & (certificate._verdict == Verdict.INCONCLUSIVE))
        before = evidence.upper.copy()
        consult(helper, evidence, loose, afresh(), None, dual_only=True)
        lender = np.where(evidence.upper < before, helper.name, lender)
        certificate = family.certificate(problem, family, evidence, rules.rtol, rules.atol)
    proposal.notes["dual_source"] = lender
    return family.solution(method.name, proposal, certificate, seconds)


def propose(
    method: Method,
    flat: Problem,
    rules: StopRules,
    progress: Progress | None,
    options: dict[str, Any],
) -> Proposal:
    """Run the method on a flat batch, chunk by chunk."""
    size, done = count(flat), 0

    def finished(instances: int) -> None:
        nonlocal done
        done += instances
        if progress is not None:
            progress(done, size)

    def run(chunk: Any) -> Proposal:
        own = _options_of(options, chunk)
        with np.errstate(all="ignore"):  # whatever goes wrong in there, the verdict will say so
            return method.run(flat if isinstance(chunk, slice) else flat[chunk], rules, **own)

    rules = replace(
        rules, finished=finished, narrowed=getattr(progress, "narrowed", rules.narrowed)
    )
    most = size if method.searches else _CHUNK // next(iter(flat._arrays().values()))[0].size
    return in_chunks(size, most, run)


def _search(
    method: Method,
    evidence: Evidence,
    instances: Array,
    rules: StopRules,
    progress: Progress | None,
    options: dict[str, Any],
) -> tuple[Proposal, float]:
    """Run a branch and bound, and replay its trees as they are finished. The second result is the
    seconds that the replays took."""
    seconds = 0.0

    def proposed(finished: Array, dual: Arrays) -> None:
        nonlocal seconds
        start = time.perf_counter()
        evidence.offer_dual(dual, instances[finished])
        seconds += time.perf_counter() - start

    problem, rules = evidence.problem[instances], replace(rules, proposed=proposed)
    return propose(method, problem, rules, progress, options), seconds


def consult(
    helper: Method,
    evidence: Evidence,
    instances: Any,
    rules: StopRules,
    progress: Progress | None,
    *,
    dual_only: bool = False,
    margin: float | None = None,
) -> Array:
    """Tighten the bracket, and return why the helper stopped on each instance.

    It aims `margin` times below the tolerance; by default, by its own margin.
    """
    if not len(instances):
        return np.array([], str)
    problem, margin = evidence.problem[instances], margin or helper.margin
    helper.require(problem, {})
    finer = replace(rules, rtol=max(rules.rtol / margin, 1e-13), atol=rules.atol / margin)
    if helper.searches:
        proposal, _ = _search(helper, evidence, instances, finer, progress, {})
    else:
        proposal = propose(helper, problem, finer, progress, {})
        evidence.offer_dual(proposal.dual, instances)
    if not dual_only:
        evidence.offer_point(proposal.point, instances)
    return proposal.stop
