"""Run a method, then have the trusted core judge what it proposes."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines import registry
from baselines.problems.base import Array, Arrays, Problem, count, flatten, take
from baselines.solving.methods import Method
from baselines.solving.results import Proposal, in_chunks
from baselines.solving.stopping import INTERRUPT, Stop, StopRules
from certify._families import family_of
from certify._operations import programs
from certify._operations.arguments import stop_rules
from certify._results.display import tally
from certify._results.solution import Solution
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all.

If it has a method `narrowed`, a long search calls that with its best value and its bound so far.
"""

# Batches go to a method in chunks of about this many channel entries, to bound its memory.
_CHUNK = 2**15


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

    def rules(self) -> StopRules:
        """Validated, and with the clock started."""
        rules = stop_rules(self.rtol, self.atol, self.max_iter, self.time_limit, self.history)
        rules.storage.limit_to(self.memory_limit)
        return rules


def methods(problem: programs.AnyProblem) -> list[str]:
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
    if programs.is_model(problem):
        return list(programs.METHODS)
    candidates = registry.REGISTRY[registry.problem_class(problem)]
    flat = flatten(problem)
    return [method.name for method in candidates if method.objection(flat) is None]


def solve(
    problem: programs.AnyProblem,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    *,
    history: bool = False,
    progress: Progress | None = None,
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
    request = Request(rtol, atol, max_iter, time_limit, history, progress)
    if is_model := programs.is_model(problem):
        solution = programs.solve(problem, method, request.rules(), options)
    else:
        solution = solve_quietly(problem, method, request, options)
    if not (solution.certificate._settled.all() or (not is_model and _fairly_beaten(solution))):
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
    return registry.find(solution.problem, solution.method).borrows_bound and bool(settled.all())


def solve_quietly(
    problem: Problem,
    name: str,
    request: Request,
    options: dict[str, Any],
    reference: tuple[Arrays, Arrays] | None = None,
) -> Solution:
    """`solve`, for callers that report the verdict themselves.

    A method without a bound is measured against a `reference` point and dual, or else against a run
    of `auto`. An empty reference leaves it unmeasured.
    """
    method, family = registry.find(problem, name), family_of(problem)
    flat = flatten(problem)
    method.require(flat, options)  # this also loads the method, before the clocks start
    options = dict(options)
    if (earlier := options.pop("start", None)) is not None:
        options["start"] = family.read_start(problem, earlier)
    if not isinstance(options.get("initial", ""), str):
        options["initial"] = family.read_initial(problem, options["initial"])
    hint = options.pop("hint", "auto") if method.takes_hint else None
    helper = None if hint is None else registry.find(problem, hint)
    rules = request.rules()
    start = time.perf_counter()
    proposal = propose(method, flat, rules, request.progress, options)
    seconds = time.perf_counter() - start
    if INTERRUPT.is_set():
        proposal.stop = np.where(
            proposal.stop == Stop.TIME_LIMIT, Stop.INTERRUPTED.value, proposal.stop
        )

    evidence = Evidence.of_repair(family.core, flat, proposal.point)
    evidence.offer_dual(proposal.dual)
    lender = np.full(count(flat), "auto" if method.borrows_bound else name)

    def afresh() -> StopRules:
        return replace(request, max_iter=None, history=False).rules()

    if method.borrows_bound and reference is not None:
        if reference[0]:
            evidence.offer_point(reference[0])
            evidence.offer_dual(reference[1])
    elif method.borrows_bound:
        consult(registry.find(problem, "auto"), evidence, np.arange(count(flat)), afresh(), None)
    certificate = family.certify(problem, evidence, rules.rtol, rules.atol)
    # A method that ran its course may borrow a dual. Its point stays its own.
    if helper is not None and not certificate.ok:
        finished = np.isin(proposal.stop, [Stop.CONVERGED, Stop.STALLED, Stop.MAX_ITER])
        loose = np.flatnonzero(finished & (certificate._verdict == Verdict.INCONCLUSIVE))
        before = evidence.upper.copy()
        consult(helper, evidence, loose, afresh(), None, dual_only=True)
        lender = np.where(evidence.upper < before, helper.name, lender)
        certificate = family.certificate(problem, family, evidence, rules.rtol, rules.atol)
    proposal.notes["dual_source"] = lender
    return family.solution(name, proposal, certificate, seconds)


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
        each = (name for name in ("start", "initial") if isinstance(options.get(name), dict))
        own = options | {name: take(options[name], chunk) for name in each}
        with np.errstate(all="ignore"):  # whatever goes wrong in there, the verdict will say so
            return method.run(flat if isinstance(chunk, slice) else flat[chunk], rules, **own)

    rules = replace(
        rules, finished=finished, narrowed=getattr(progress, "narrowed", rules.narrowed)
    )
    return in_chunks(size, _CHUNK // next(iter(flat._arrays().values()))[0].size, run)


def consult(
    helper: Method,
    evidence: Evidence,
    instances: Any,
    rules: StopRules,
    progress: Progress | None,
    *,
    dual_only: bool = False,
    margin: float = 100,
) -> Array:
    """Tighten the bracket, and return why the helper stopped on each instance.

    It aims `margin` times below the tolerance, so that few answers stay inconclusive.
    """
    if not len(instances):
        return np.array([], str)
    problem = evidence.problem[instances]
    helper.require(problem, {})
    finer = replace(rules, rtol=max(rules.rtol / margin, 1e-13), atol=rules.atol / margin)
    proposal = propose(helper, problem, finer, progress, {})
    evidence.offer_dual(proposal.dual, instances)
    if not dual_only:
        evidence.offer_point(proposal.point, instances)
    return proposal.stop
