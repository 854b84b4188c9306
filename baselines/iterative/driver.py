"""The one loop that owns tolerance, limits, history and the best point.

An algorithm is a generator. It yields an `Iterate` for the instances that are still running,
and is sent the index of those among them that go on.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, put, take
from baselines.problems.errors import InputError
from baselines.proposal import HISTORY, Limits, Proposal, Stop

# Stop with room to spare: the trusted core rounds its own bracket outward.
_MARGIN = 0.5
# An iteration counts as progress if it leaves less than this share of the last gap that did.
_PROGRESS = 0.9999


@dataclass(frozen=True)
class Iterate:
    """A feasible point with its value, and a dual with its bound, by the method's own sums."""

    point: Arrays
    value: Array
    dual: Arrays
    bound: Array
    claim: Array | None = None
    """The objective that the algorithm as published would report, if that is not `value`."""
    halt: Array | None = None
    """Where a published stopping rule fires. If given, it replaces the test on the gap."""


Steps = Generator[Iterate, Any, None]


def published_threshold(stop: str, epsilon: float) -> float | None:
    """`epsilon` if the options ask for the paper's stopping rule, and None to stop on the gap."""
    if stop not in ("gap", "published"):
        raise InputError(f"stop must be 'gap' or 'published'; got {stop!r}.")
    if not (isinstance(epsilon, int | float) and epsilon > 0):
        raise InputError(f"epsilon must be a positive number; got {epsilon!r}.")
    return epsilon if stop == "published" else None


def drive(
    steps: Steps,
    limits: Limits,
    *,
    max_iter: int = 10_000,
    patience: int = 200,
    maximise: bool = True,
) -> Proposal:
    """Run an algorithm until every instance has a reason to stop.

    `max_iter` applies unless the user gave one. An instance has stalled after `patience`
    iterations without progress, and oscillates if its value still swings then.
    """
    max_iter = limits.max_iter or max_iter
    # A step that overflows shows as a NaN, which fails that instance alone.
    with np.errstate(all="ignore"):
        iterate = next(steps)
        run = _Run(iterate, limits, 1 if maximise else -1)
        while True:
            stop = run.record(iterate, patience)
            if run.iteration >= max_iter:
                stop[stop == ""] = Stop.MAX_ITER.value
            if limits.seconds_left <= 0:
                stop[stop == ""] = Stop.TIME_LIMIT.value
            going = run.retire(stop)
            if not going.any():
                return run.proposal()
            try:
                iterate = steps.send(slice(None) if going.all() else going)
            except (StopIteration, np.linalg.LinAlgError) as end:
                reason = Stop.STALLED if isinstance(end, StopIteration) else Stop.FAILED
                run.retire(np.full(going.sum(), reason.value))
                return run.proposal()


class _Run:
    """The best that each instance has seen. Values and bounds are signed to maximise."""

    def __init__(self, first: Iterate, limits: Limits, sign: int) -> None:
        size = len(first.value)
        self.limits, self.sign = limits, sign
        self.iteration = 0
        self.running = np.arange(size)
        self.point, self.dual = take(first.point, self.running), take(first.dual, self.running)
        self.value, self.bound = np.full(size, -np.inf), np.full(size, np.inf)
        self.claim, self.previous = np.full(size, np.nan), np.full(size, -np.inf)
        self.milestone = np.full(size, np.inf)
        self.progressed, self.fell = np.zeros(size, int), np.full(size, -np.inf)
        self.iterations, self.stop = np.zeros(size, int), np.full(size, "", "U16")
        self.history: list[tuple[Array, Iterate]] = []

    def record(self, iterate: Iterate, patience: int) -> Array:
        """Take in an iterate; return each running instance's reason to stop, or ""."""
        self.iteration += 1
        running = self.running
        value, bound = self.sign * iterate.value, self.sign * iterate.bound
        claim = iterate.value if iterate.claim is None else iterate.claim
        if self.limits.history:
            self.history.append((running, Iterate({}, iterate.value, {}, iterate.bound, claim)))

        # A published rule answers with its last iterate, good or bad.
        better = value >= (self.value[running] if iterate.halt is None else -np.inf)
        self.value[running[better]] = value[better]
        self.claim[running[better]] = claim[better]
        put(self.point, running[better], take(iterate.point, better))
        tighter = bound <= self.bound[running]
        self.bound[running[tighter]] = bound[tighter]
        put(self.dual, running[tighter], take(iterate.dual, tighter))

        stop = np.full(len(running), "", "U16")
        stop[np.isnan(value) | np.isnan(bound)] = Stop.FAILED.value
        if iterate.halt is not None:
            stop[iterate.halt] = Stop.PUBLISHED_RULE.value
            return stop

        best, limit = self.value[running], self.bound[running]
        size = np.maximum(np.maximum(best, -limit), 0)
        tolerance = self.limits.atol + self.limits.rtol * size
        gap = limit - best
        progress = (gap < _PROGRESS * self.milestone[running]) & (self.milestone[running] > 0)
        self.milestone[running[progress]] = gap[progress]
        self.progressed[running[progress]] = self.iteration
        swing = np.maximum(tolerance, 1e-9 * size)
        self.fell[running[value < self.previous[running] - swing]] = self.iteration
        self.previous[running] = value

        stuck = self.iteration - self.progressed[running] >= patience
        stop[stuck] = Stop.STALLED.value
        stop[stuck & (self.iteration - self.fell[running] < patience / 4)] = Stop.OSCILLATING.value
        stop[gap <= _MARGIN * tolerance] = Stop.CONVERGED.value
        return stop

    def retire(self, stop: Array) -> Array:
        """Drop the instances that have a reason to stop; return which go on."""
        going: Array = stop == ""
        done = self.running[~going]
        self.stop[done], self.iterations[done] = stop[~going], self.iteration
        self.running = self.running[going]
        self.limits.finished(len(done))
        return going

    def proposal(self) -> Proposal:
        """The best point and the best dual, which may come from different iterations."""
        history = {}
        for name in HISTORY if self.limits.history else ():
            history[name] = np.full((len(self.value), len(self.history)), np.nan)
            for step, (running, iterate) in enumerate(self.history):
                history[name][running, step] = getattr(iterate, name)
        status = np.where(self.stop == Stop.PUBLISHED_RULE, Stop.CONVERGED.value, self.stop)
        return Proposal(
            self.point, self.dual, self.iterations, self.stop, status, self.claim, history
        )
