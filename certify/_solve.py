"""Run a method, then have the trusted core judge what it proposes."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from baselines import registry
from baselines.problems.base import Problem, count, flatten
from baselines.proposal import Limits, Proposal, gather
from certify._arguments import make_limits
from certify._display import tally
from certify._families import family_of
from certify._solution import Solution
from certify.bounds.evidence import Evidence

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all."""

# Batches go to a method in chunks of about this many channel entries, to bound its memory.
_CHUNK = 2**15


class NotCertifiedWarning(UserWarning):
    """A method's answer could not be certified optimal. Its bracket still holds."""


def methods(problem: Problem) -> list[str]:
    """The names of the methods that apply to the problem."""
    candidates = registry.REGISTRY[registry.problem_class(problem)]
    flat = flatten(problem)
    return [method.name for method in candidates if method.objection(flat) is None]


def solve(
    problem: Problem,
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

    An answer that falls short is still returned, feasible and with a true bracket, under a
    `NotCertifiedWarning`.

    Args:
        problem: What to solve.
        method: One of `methods(problem)`.
        rtol, atol: The answer is optimal if `gap <= atol + rtol * |optimum|`.
        max_iter: The most iterations for an instance; by default, the method's own limit.
        time_limit: Seconds for the whole call, checked between iterations.
        history: Whether to keep the value and the bound of every iteration.
        progress: Called with the number of instances finished and their total.
        **options: The method's own, such as `solver="SCS"` for a twin.
    """
    solution = solve_quietly(
        problem, method, rtol, atol, max_iter, time_limit, history, progress, options
    )
    if not solution.certificate.ok:
        warnings.warn(
            f"{method!r} did not certify its answer: {solution.certificate.reason}. "
            f"Stopped: {tally(solution.stop_reason)}.",
            NotCertifiedWarning,
            stacklevel=2,
        )
    return solution


def solve_quietly(
    problem: Problem,
    name: str,
    rtol: float,
    atol: float,
    max_iter: int | None,
    time_limit: float | None,
    history: bool,
    progress: Progress | None,
    options: dict[str, Any],
) -> Solution:
    """`solve`, for callers that report the verdict themselves."""
    method, family = registry.find(problem, name), family_of(problem)
    flat = flatten(problem)
    method.require(flat, options)  # this also loads the method, before the clocks start
    limits = make_limits(rtol, atol, max_iter, time_limit, history)
    start = time.perf_counter()
    proposal = propose(method, flat, limits, progress, options)
    seconds = time.perf_counter() - start

    evidence = Evidence.of_repair(family.core, flat, proposal.point)
    evidence.offer_dual(proposal.dual)
    certificate = family.certify(problem, evidence, limits.rtol, limits.atol)
    return family.solution(name, proposal, certificate, seconds)


def propose(
    method: registry.Method,
    flat: Problem,
    limits: Limits,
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

    limits = replace(limits, finished=finished)
    entries = next(iter(flat._arrays().values())).size
    chunks = min(size, math.ceil(entries / _CHUNK))
    if chunks == 1:
        return method.run(flat, limits, **options)
    parts = np.array_split(np.arange(size), chunks)
    return gather(size, [(part, method.run(flat[part], limits, **options)) for part in parts])
