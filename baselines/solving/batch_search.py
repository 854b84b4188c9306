"""The searches of a whole batch, and how they share its limits.

Instances of one shape form cohorts, whose boxes are bounded together. The instances that have had
the fewest boxes go next, so the easy ones finish first and the hard ones share what is left. No
step depends on the limits, so a longer run passes through every state of a shorter one.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.solving.results import HISTORY, Proposal, gather
from baselines.solving.stopping import DEFAULT_SECONDS, INTERRUPT, Stop, StopRules
from baselines.solving.tree_search import Status, pruned

HEAD_START = 2**14
"""The boxes that a cohort gets before the next one starts. They finish its easiest instances."""
LEAST_MEMORY = 1e4
"""The bytes that any instance may take, however many the others have taken."""
_COHORT_ENTRIES = 2**15
# Finished trees go to the judge once they are this many seconds of work for it.
_BACKLOG = 0.25
# After Ctrl-C, a batch's unfinished trees are cut back to this many seconds of work for the judge.
_GRACE = 0.3


class Found(NamedTuple):
    """The answers for some instances, in the problem's own terms."""

    point: Arrays
    dual: Arrays
    """Its `partition` has a tree for each instance."""
    value: Array
    stalled: bool = False
    """Whether a search that has ended by itself has left a gap."""
    notes: Arrays | None = None


class Search(Protocol):
    """Something that narrows the brackets of a cohort step by step. It counts them from 0."""

    def step(self, going: Array) -> None:
        """Do a fraction of a second's work for some of the instances where `going` is true."""

    def status(self) -> Status:
        """Where each instance stands."""

    def finish(self, instances: Array) -> Found:
        """Give up these instances, with their best points polished."""


Parts = list[tuple[Array, Proposal]]
"""Proposals for subsets of a batch, as `gather` takes them."""


def cohorts_of(instances: Array, variables: int) -> list[Array]:
    """The instances in groups that start in a fraction of a second."""
    size = max(_COHORT_ENTRIES // variables**2, 1)
    return np.array_split(instances, -(-len(instances) // size))


def search_batch(
    cohorts: Sequence[Array],
    start: Callable[[Array], Search],
    guess: Callable[[Array], Found],
    rules: StopRules,
    head_start: int = HEAD_START,
) -> Parts:
    """Search until every instance has closed or met a limit, in time for the trees' replay.

    `start` begins the search of a cohort. `guess` answers for one that time did not reach.
    """
    waiting, running, parts = list(reversed(cohorts)), list[_Cohort](), Parts()
    kept = 0  # the bytes of the finished trees

    def hand_over(cohort: _Cohort, share: float = 1.0) -> None:
        nonlocal kept
        instances, proposal = cohort.finish(share)
        kept += sum(tree.nbytes for tree in proposal.dual["partition"])
        parts.append((instances, proposal))
        rules.proposed(instances, proposal.dual)

    while waiting or running:
        if (running or parts) and rules.seconds_left <= sum(own.backlog for own in running):
            break
        if waiting and not (running and running[-1].status.boxes.sum() < head_start):
            running.append(cohort := _Cohort(waiting.pop(), start, rules))
        else:
            cohort = running[-1] if waiting else min(running, key=lambda own: own.fewest_boxes)
            held = [own.memory for own in running]
            # A cohort's tables are sometimes copied as they grow.
            if kept + sum(held) + max(held) > rules.memory_limit and cohort.make_room():
                hand_over(cohort)
            elif cohort.going.any():
                cohort.step()
        if cohort.is_due(_BACKLOG / min(len(running), 10)):
            hand_over(cohort)
        if not cohort.held.any():
            running.remove(cohort)

    hurry = INTERRUPT.is_set() and sum(map(len, cohorts)) > 1
    unfinished = sum(own.status.replay_seconds[own.going].sum() for own in running)
    for cohort in running:
        cohort.end(cohort.going, Stop.TIME_LIMIT)
        hand_over(cohort, _GRACE / max(unfinished, _GRACE) if hurry else 1.0)
    if waiting:
        parts.append(_unreached(waiting, guess, rules))
    return parts


def _unreached(
    cohorts: list[Array], guess: Callable[[Array], Found], rules: StopRules
) -> tuple[Array, Proposal]:
    instances, guesses = np.sort(np.concatenate(cohorts)), Parts()
    for own in cohorts:
        boxes, stop = np.zeros(len(own), int), np.full(len(own), Stop.TIME_LIMIT.value)
        guesses.append((np.searchsorted(instances, own), _proposal(guess(own), boxes, stop, {})))
    proposal = gather(len(instances), guesses)
    rules.finished(len(instances))
    rules.proposed(instances, proposal.dual)
    return instances, proposal


def _proposal(found: Found, boxes: Array, stop: Array, history: Arrays) -> Proposal:
    return Proposal(
        found.point, found.dual, boxes, stop, stop, found.value, history, found.notes or {}
    )


class _Cohort:
    """A search, with the time that each of its instances has had and why each has stopped."""

    def __init__(
        self, instances: Array, start: Callable[[Array], Search], rules: StopRules
    ) -> None:
        self.instances, self.rules, size = instances, rules, len(instances)
        self.going, self.held = np.ones(size, bool), np.ones(size, bool)
        """Which instances are still searched, and which have not been handed over."""
        self._stop, self._seconds = np.full(size, "", "U16"), np.zeros(size)
        self._brackets: list[list[tuple[float, float]]] = [[] for _ in range(size * rules.history)]
        began = time.perf_counter()
        self._search = start(instances)
        self._review(np.zeros(size, int), began)

    def step(self) -> None:
        began = time.perf_counter()
        self._search.step(self.going)
        self._review(self.status.boxes, began)

    def _review(self, boxes_before: Array, began: float) -> None:
        """Book a step's time, and end the instances that have closed or met their own limits."""
        self.status = status = self._search.status()
        added = status.boxes - boxes_before
        added = added if added.any() else self.going
        self._seconds += (time.perf_counter() - began) * added / added.sum()
        self._note(np.flatnonzero(added), status.value[added > 0])
        self.end(status.closed, Stop.CONVERGED)
        if self.rules.deadline is None:
            self.end(self._seconds + status.replay_seconds >= DEFAULT_SECONDS, Stop.TIME_LIMIT)
        if self.rules.max_iter is not None:
            self.end(status.boxes >= self.rules.max_iter, Stop.MAX_ITER)
        self._take_stock()

    def _take_stock(self) -> None:
        self.memory = int(self.status.memory[self.held].sum())
        self.backlog = float(self.status.replay_seconds[self.held].sum())
        self.fewest_boxes = int(self.status.boxes.min(where=self.going, initial=2**62))

    def _note(self, instances: Array, values: Array) -> None:
        """For the progress bar and the history."""
        if len(instances) == 1:
            self.rules.narrowed(float(values[0]), float(self.status.upper[instances[0]]))
        if self.rules.history:
            for i, value in zip(instances, values, strict=True):
                self._brackets[i].append((value, self.status.upper[i]))

    def end(self, where: Array, stop: Stop) -> None:
        """Search no further `where` this is true."""
        if (ending := where & self.going).any():
            self._stop[ending], self.going = stop.value, self.going & ~ending
            self.rules.finished(int(ending.sum()))

    def make_room(self) -> bool:
        """End the eighth of the large trees that are furthest from closing, if any are large."""
        large = np.flatnonzero(self.going & (self.status.memory > LEAST_MEMORY))
        closeness = self.status.value[large] / self.status.upper[large]
        furthest = large[np.argsort(closeness)[: -(-len(large) // 8)]]
        self.end(np.isin(np.arange(len(self.going)), furthest), Stop.MEMORY_LIMIT)
        return len(large) > 0

    def is_due(self, backlog: float) -> bool:
        """Whether the instances that have ended should go to the judge now."""
        ended = self.held & ~self.going
        last = not self.going.any()
        return bool(ended.any() and (last or self.status.replay_seconds[ended].sum() > backlog))

    def finish(self, share: float) -> tuple[Array, Proposal]:
        """The instances that have ended. Trees that ran out of time keep this share of nodes."""
        ended = np.flatnonzero(self.held & ~self.going)
        found, stop = self._search.finish(ended), self._stop[ended]
        if share < 1:
            trees = found.dual["partition"]
            for i in np.flatnonzero(stop == Stop.TIME_LIMIT):
                trees[i] = pruned(trees[i], share)
        if found.stalled:
            stop[stop == Stop.CONVERGED] = Stop.STALLED.value
        self._note(ended, np.fmax(found.value, self.status.value[ended]))
        self.held[ended] = False
        self._take_stock()
        proposal = _proposal(found, self.status.boxes[ended], stop, self._history(ended))
        return self.instances[ended], proposal

    def _history(self, instances: Array) -> Arrays:
        if not self.rules.history:
            return {}
        courses = [self._brackets[i] for i in instances]
        table = np.full((len(courses), max(map(len, courses)), 2), np.nan)
        for row, course in zip(table, courses, strict=True):
            row[: len(course)] = course
        return dict(zip(HISTORY, (table[..., 0], table[..., 1], table[..., 0]), strict=True))
