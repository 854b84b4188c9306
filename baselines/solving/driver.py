"""The one loop that owns stopping, history and the best point.

An algorithm is a generator. It yields an `Iterate` for the instances that are still running,
and is sent the index of those among them that go on.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array, Arrays, put, take
from baselines.problems.errors import InputError
from baselines.problems.validation import choice
from baselines.solving.results import HISTORY, Proposal
from baselines.solving.stopping import Stop, StopRules

# Stop with room to spare: the trusted core rounds its own bracket outward.
_MARGIN = 0.5
# An iteration counts as progress if it leaves less than this share of the last gap that did.
_PROGRESS = 0.9999

_RUNNING, _CODES = -1, {stop: code for code, stop in enumerate(Stop)}
_STOPS = np.array([stop.value for stop in Stop])
_STATUSES = np.where(_STOPS == Stop.PUBLISHED_RULE, Stop.CONVERGED.value, _STOPS)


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
    choice("stop", stop, ("gap", "published"))
    if not (isinstance(epsilon, int | float) and epsilon > 0):
        raise InputError(f"epsilon must be a positive number; got {epsilon!r}.")
    return epsilon if stop == "published" else None


def drive(
    steps: Steps,
    rules: StopRules,
    *,
    max_iter: int = 10_000,
    patience: int = 200,
    maximise: bool = True,
) -> Proposal:
    """Run an algorithm until every instance has a reason to stop.

    `max_iter` applies unless the user gave one. An instance has stalled after `patience`
    iterations without progress, and oscillates if its value still swings then.
    """
    max_iter = rules.max_iter or max_iter
    # A step that overflows shows as a NaN, which fails that instance alone.
    with np.errstate(all="ignore"):
        iterate = next(steps)
        run = _Run(iterate, rules, maximise)
        while True:
            stop = run.record(iterate, patience if patience <= max_iter else None)
            if run.iteration >= max_iter:
                stop[stop == _RUNNING] = _CODES[Stop.MAX_ITER]
            if rules.seconds_left <= 0:
                stop[stop == _RUNNING] = _CODES[Stop.TIME_LIMIT]
            going = run.retire(stop)
            if not run.running.size:
                return run.proposal()
            try:
                iterate = steps.send(going)
            except (StopIteration, np.linalg.LinAlgError) as end:
                reason = Stop.STALLED if isinstance(end, StopIteration) else Stop.FAILED
                run.retire(np.full(run.running.size, _CODES[reason]))
                return run.proposal()


@dataclass(frozen=True)
class _Progress:
    """How far each running instance has come. The arrays are updated in place."""

    best_value: Array
    best_bound: Array
    last_value: Array
    milestone: Array
    """The last gap that counted as progress."""
    progressed_at: Array
    """The iteration that reached it."""
    fell_at: Array
    """The last iteration at which the value fell."""

    @classmethod
    def at_start(cls, size: int) -> Self:
        return cls(
            best_value=np.full(size, -np.inf),
            best_bound=np.full(size, np.inf),
            last_value=np.full(size, -np.inf),
            milestone=np.full(size, np.inf),
            progressed_at=np.zeros(size),
            fell_at=np.full(size, -np.inf),
        )

    def __getitem__(self, instances: Array) -> Self:
        return type(self)(**take(vars(self), instances))


class _Run:
    """The best that each instance has seen. Values and bounds are signed to maximise."""

    def __init__(self, first: Iterate, rules: StopRules, maximise: bool) -> None:
        size = len(first.value)
        self.rules, self.maximise, self.iteration = rules, maximise, 0
        self.running = np.arange(size)
        self.point, self.dual = take(first.point, self.running), take(first.dual, self.running)
        self.claim = np.full(size, np.nan)
        self.iterations, self.stop = np.zeros((2, size), int)
        self.history: list[tuple[Array, Iterate]] = []
        self.progress = _Progress.at_start(size)

    def record(self, iterate: Iterate, patience: int | None) -> Array:
        """Take in an iterate; return the code of each running instance's reason to stop."""
        self.iteration += 1
        best, limit = self.progress.best_value, self.progress.best_bound
        value, bound = iterate.value, iterate.bound
        if not self.maximise:
            value, bound = -value, -bound
        claim = iterate.value if iterate.claim is None else iterate.claim
        if self.rules.history:
            self.history.append(
                (self.running, Iterate({}, iterate.value, {}, iterate.bound, claim))
            )

        # A published rule answers with its last iterate, good or bad.
        better, tighter = value >= (best if iterate.halt is None else -np.inf), bound <= limit
        np.copyto(best, value, where=better)
        np.copyto(limit, bound, where=tighter)
        claim = iterate.value if iterate.halt is None else claim
        self._keep(self.point | {"claim": self.claim}, iterate.point | {"claim": claim}, better)
        self._keep(self.dual, iterate.dual, tighter)

        stop = np.where(np.isnan(np.maximum(value, bound)), _CODES[Stop.FAILED], _RUNNING)
        if iterate.halt is not None:
            stop[iterate.halt] = _CODES[Stop.PUBLISHED_RULE]
            return stop

        size, gap = np.maximum(np.maximum(best, -limit), 0), limit - best
        tolerance = self.rules.atol + self.rules.rtol * size
        if patience is not None:
            self._watch(stop, value, gap, np.maximum(tolerance, 1e-9 * size), patience)
        # A bound of minus infinity says that the targets are out of reach.
        stop[(gap <= _MARGIN * tolerance) | (limit == -np.inf)] = _CODES[Stop.CONVERGED]
        return stop

    def _watch(self, stop: Array, value: Array, gap: Array, swing: Array, patience: int) -> None:
        """Mark in `stop` the instances that have stalled, or whose value still falls by `swing`."""
        progress = self.progress
        narrowed = (gap < _PROGRESS * progress.milestone) & (progress.milestone > 0)
        np.copyto(progress.milestone, gap, where=narrowed)
        progress.progressed_at[narrowed] = self.iteration
        progress.fell_at[value < progress.last_value - swing] = self.iteration
        progress.last_value[:] = value
        if self.iteration >= patience:
            stuck = self.iteration - progress.progressed_at >= patience
            stop[stuck] = _CODES[Stop.STALLED]
            fell_lately = self.iteration - progress.fell_at < patience / 4
            stop[stuck & fell_lately] = _CODES[Stop.OSCILLATING]

    def _keep(self, kept: Arrays, offered: Arrays, chosen: Array) -> None:
        if np.count_nonzero(chosen) == len(self.claim):
            put(kept, slice(None), offered)
        else:
            put(kept, self.running[chosen], take(offered, chosen))

    def retire(self, stop: Array) -> Any:
        """Drop the instances that have a reason to stop; return the index of those that go on."""
        going = stop == _RUNNING
        if np.count_nonzero(going) == len(going):
            return slice(None)
        done = self.running[~going]
        self.stop[done], self.iterations[done] = stop[~going], self.iteration
        self.running, self.progress = self.running[going], self.progress[going]
        self.rules.finished(len(done))
        return going

    def proposal(self) -> Proposal:
        """The best point and the best dual, which may come from different iterations."""
        history = {}
        for name in HISTORY if self.rules.history else ():
            history[name] = np.full((len(self.claim), len(self.history)), np.nan)
            for step, (running, iterate) in enumerate(self.history):
                history[name][running, step] = getattr(iterate, name)
        stop, status = _STOPS[self.stop], _STATUSES[self.stop]
        return Proposal(self.point, self.dual, self.iterations, stop, status, self.claim, history)
