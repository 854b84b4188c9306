"""The best linear precoder under several budgets.

Any multipliers merge the budgets into one, and the search under that one bounds the optimum. Each
multiplier then moves with its budget's load. The problem is not convex, so a gap may remain.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.beamforming.iterative import wmmse
from baselines.beamforming.iterative.duality import balance
from baselines.beamforming.rate_form import (
    fitted,
    matched,
    reception,
    restored,
    sum_rate,
    tree_dual,
    unit_form,
    whole_box,
)
from baselines.beamforming.standard_form import BeamForm, Part, parts
from baselines.beamforming.uplink import Noise
from baselines.problems.base import Array, flatten
from baselines.problems.beams import SumRateBeams
from baselines.solving.driver import drive
from baselines.solving.linalg import adjoint
from baselines.solving.results import HISTORY, Proposal, exact, gather
from baselines.solving.sinr import same_pattern
from baselines.solving.stopping import DEFAULT_SECONDS, Stop, StopRules
from baselines.solving.tree_search import goal

Search = Callable[[SumRateBeams, StopRules], Proposal]
"""The branch and bound under a total budget."""

_MOST_SEARCHES = 60
# The bound has stalled after this many searches that have not taken a tenth off the gap.
_PATIENCE = 8
# No multiplier falls below this share of their sum, since it could hardly rise again.
_LEAST_SHARE = 1e-10


def solve(problem: SumRateBeams, rules: StopRules, search: Search) -> Proposal:
    """Its iterations are the boxes of all its searches."""
    rules = rules.within(DEFAULT_SECONDS * len(problem.channels))
    proposals, left = [], len(problem.channels)
    for part in parts(problem):
        size, now = len(part.instances), time.perf_counter()
        if part.users.size:
            own = replace(rules, deadline=now + rules.seconds_left * size / left)
            proposal = _Merging(part, own, search).run()
        else:
            point = restored(part, part.form.channels.mT)
            proposal = exact(
                point, tree_dual(part, np.full(size, whole_box())), np.zeros(size), rules
            )
        rules.proposed(part.instances, proposal.dual)
        proposals.append((part.instances, proposal))
        left -= size
    return gather(len(problem.channels), proposals)


class _Merging:
    """For instances that serve the same users: the best beams and the best bounds so far."""

    def __init__(self, part: Part, rules: StopRules, search: Search) -> None:
        self.part, self.rules, self.search = part, rules, search
        self.form = form = unit_form(part)
        self.beams = matched(form)
        self.value, self.upper = sum_rate(form, self.beams), np.full(len(form), np.inf)
        self.trees, self.boxes = np.full(len(form), whole_box()), np.zeros(len(form), int)
        self.best_multipliers = form.live / form.live.sum(axis=1, keepdims=True)

    def run(self) -> Proposal:
        rules, size, live = self.rules, len(self.form), self.form.live
        stop, due, course = np.full(size, Stop.STALLED.value, "U16"), np.arange(size), []
        multipliers, exponents = self.best_multipliers.copy(), np.ones(live.shape)
        pulls, milestone, idle = np.zeros(live.shape), np.full(size, np.inf), np.zeros(size, int)
        for _ in range(_MOST_SEARCHES):
            began = time.perf_counter()
            loads, ended = self._search(due, multipliers[due])
            course.append(np.where(np.isin(range(size), due), [self.value, self.upper], np.nan))
            if size == 1:
                rules.narrowed(self.value.item(), self.upper.item())

            # A multiplier takes longer steps while its load stays on one side of 1.
            pull = np.log(np.clip(np.nan_to_num(loads, nan=1), 1e-3, 1e3))
            agrees = np.sign(pull * pulls[due])
            exponents[due] *= np.where(agrees < 0, 0.5, np.where(agrees > 0, 1.3, 1))
            moved = multipliers[due] * np.exp(np.clip(exponents[due] * pull, -3, 1))
            moved = np.maximum(moved / moved.sum(axis=1, keepdims=True), _LEAST_SHARE) * live[due]
            multipliers[due], pulls[due] = moved / moved.sum(axis=1, keepdims=True), pull

            gap = self.upper - self.value
            progress = gap < 0.9 * milestone
            milestone, idle = np.where(progress, gap, milestone), np.where(progress, 0, idle + 1)
            if rules.seconds_left < 2 * (time.perf_counter() - began):
                ended[:] = Stop.TIME_LIMIT.value
            closed = self.upper[due] <= goal(self.value[due], rules)
            going = ~closed & (ended == Stop.CONVERGED) & (idle[due] < _PATIENCE)
            limited = ended != Stop.CONVERGED
            stop[due[limited]], stop[due[closed]] = ended[limited], Stop.CONVERGED.value
            rules.finished(len(due) - int(going.sum()))
            if not len(due := due[going]):
                break
        rules.finished(len(due))
        self._polish(np.flatnonzero(stop == Stop.STALLED))
        stop[self.upper <= goal(self.value, rules)] = Stop.CONVERGED.value
        values, bounds = np.transpose(course, (1, 2, 0))
        history = dict(zip(HISTORY, (values, bounds, values), strict=True)) if rules.history else {}
        point = restored(self.part, self.beams)
        dual = tree_dual(self.part, self.trees, self.best_multipliers)
        return Proposal(point, dual, self.boxes, stop, stop, self.value, history)

    def _search(self, due: Array, multipliers: Array) -> tuple[Array, Array]:
        """Search under the merged budget. Return its beams' loads, and why it stopped."""
        form, rules = self.form[due], self.rules
        (white,) = Noise.of(form, multipliers, 0).whiteners
        # The channels may be beyond the range that a problem accepts from users.
        arrays = {"channels": adjoint(white.channels), "weights": form.demands}
        merged = flatten(SumRateBeams(np.ones(arrays["channels"].shape[1:]), power=1))
        # Half of the time is left for the replay, and half of the memory for the best trees.
        deadline, memory = time.perf_counter() + rules.seconds_left / 2, rules.memory_limit / 2
        inner = StopRules(rules.rtol / 4, rules.atol / 4, rules.max_iter, deadline, True)
        found = self.search(merged._with_arrays(arrays), replace(inner, memory_limit=memory))
        self.boxes[due] += found.iterations
        upper = np.fmin.reduce(found.history["bound"], axis=1)
        better = upper < self.upper[due]
        self.upper[due[better]], self.best_multipliers[due[better]] = (
            upper[better],
            multipliers[better],
        )
        self.trees[due[better]] = found.dual["partition"][better]

        beams = np.zeros(form.channels.mT.shape, complex)
        white.group.put(beams, white.times(found.point["factor"]))
        self._offer(due, fitted(form, beams))
        unsettled = np.flatnonzero(self.upper[due] > goal(self.value[due], rules))
        if len(unsettled) and rules.seconds_left > 0:
            self._offer(due[unsettled], _same_ratios(form[unsettled], beams[unsettled], rules))
        return form.loads(beams).sum(axis=2), found.stop.astype("U16")

    def _offer(self, instances: Array, beams: Array) -> None:
        value = sum_rate(self.form[instances], beams)
        better = value > self.value[instances]
        self.beams[instances[better]], self.value[instances[better]] = beams[better], value[better]

    def _polish(self, instances: Array) -> None:
        """Where a gap remains, run WMMSE from the best beams so far, and from matched filters."""
        if len(instances):
            form = self.form[instances]
            rules = self.rules.inner(10 * self.rules.rtol, 10 * self.rules.atol)
            for start in (self.beams[instances], matched(form)):
                found = drive(wmmse.steps(form, start, rules), rules, max_iter=200)
                self._offer(instances, found.point["factor"])


def _same_ratios(form: BeamForm, beams: Array, rules: StopRules) -> Array:
    """The best feasible beams whose SINRs are in the same ratios as those of `beams`."""
    signal, heard = reception(form.channels, beams)
    sinr, found = np.abs(signal) ** 2 / heard, np.zeros(beams.shape, complex)
    for here, on in same_pattern(sinr > 1e-12 * sinr.max(axis=1, keepdims=True)):
        if len(on):
            own = replace(form, demands=sinr)[here].among(on)
            fair = balance(own, rules.inner(max(rules.rtol, 1e-10) / 10, rules.atol / 100))
            found.mT[here[:, None], on] = fair.point["factor"].mT
    return found
