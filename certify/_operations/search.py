"""Tighten a bracket, but where that is costly, only as far as the caller's question needs.

A question only steers the search. Whatever is found still goes through the trusted core.
"""

import functools
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.problems.base import Array
from baselines.solving.methods import Method
from baselines.solving.stopping import Stop, StopRules
from certify._families import any_family_of
from certify._operations.parallel import Progress
from certify._operations.solve import consult
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict

Question = Callable[[Evidence], Array]
"""For each instance, the relative width of a bracket that would settle it. That is infinite if it
is settled already, and 0 if only the full tolerance will do."""

# A search to this width is far cheaper than a full one, and finds any much better point.
_COARSE = 0.1
_CHUNK = 512


def verdict_of(rules: StopRules) -> Question:
    """Is the answer optimal?"""
    return functools.partial(_undecided, rules.rtol, rules.atol)


def _undecided(rtol: float, atol: float, evidence: Evidence) -> Array:
    verdicts, _ = evidence.decide(rtol, atol)
    return np.where(verdicts == Verdict.INCONCLUSIVE, 0, np.inf)


def search(
    helper: Method,
    evidence: Evidence,
    instances: Array,
    rules: StopRules,
    question: Question | None,
    progress: Progress | None = None,
) -> None:
    """`consult` the helper. Brackets that are cheap to close are closed, whatever the question."""
    effort = any_family_of(evidence.problem).quick_search
    if question is None or effort is None or helper.borrows_bound:
        consult(helper, evidence, instances, rules, progress)
        return
    done, hard = 0, list[int]()
    # With a deadline, the search shares its time among all. Without, chunks show progress.
    step = len(instances) if rules.deadline else _CHUNK
    for chunk in np.split(instances, range(step, len(instances), max(step, 1))):
        stops = consult(helper, evidence, chunk, replace(rules, max_iter=effort), None)
        unfinished = chunk[~np.isin(stops, [Stop.CONVERGED, Stop.TIME_LIMIT])].tolist()
        done, hard = done + len(chunk) - len(unfinished), hard + unfinished
        if progress is not None and done:
            progress(done, len(instances))
    for left, instance in zip(range(len(hard), 0, -1), hard, strict=True):
        if (seconds := rules.seconds_left) > 0:
            own = replace(rules, deadline=rules.deadline and time.perf_counter() + seconds / left)
            _narrow(helper, evidence, instance, own, question)
        if progress is not None:
            progress(len(instances) - left + 1, len(instances))


def _narrow(
    helper: Method, evidence: Evidence, instance: int, rules: StopRules, question: Question
) -> None:
    """Search to ever smaller widths. Each can find a better point, and so change what is needed."""
    number, width = np.array([instance]), np.inf
    while (needed := 0.95 * question(evidence)[instance]) < np.inf:
        width = np.clip(needed, _COARSE, 0.9) if width == np.inf else min(needed, 0.8 * width)
        if not width > rules.rtol:
            consult(helper, evidence, number, rules, None)
            return
        (stop,) = consult(helper, evidence, number, replace(rules, rtol=width), None, margin=1)
        if stop != Stop.CONVERGED:  # then a finer search would not end either
            return
