"""The best linear precoder: branch and bound over the powers of the dual uplink."""

import numpy as np

from baselines.beamforming.iterative import merged_budgets
from baselines.beamforming.iterative.rate_boxes import RateBounder
from baselines.beamforming.iterative.rate_uplink import RateUplink, downlink
from baselines.beamforming.rate_form import (
    matched,
    restored,
    sum_rate,
    tree_dual,
    unit_form,
    whole_box,
)
from baselines.beamforming.standard_form import Part, parts
from baselines.problems.base import Array
from baselines.problems.beams import SumRateBeams
from baselines.problems.partition import BoxTree
from baselines.solving.batch_search import Found, Parts, cohorts_of, search_batch
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.sinr import same_pattern
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Forest


def solve(problem: SumRateBeams, rules: StopRules, memory_limit: float | None = None) -> Proposal:
    """Its iterations are the boxes that it bounds.

    `memory_limit` is the bytes that the trees of one call may take.
    """
    rules = rules.with_memory(memory_limit)
    if not problem._total_alone:
        return merged_budgets.solve(problem, rules, solve)

    def start(instances: Array) -> _Search:
        return _Search(next(parts(problem[instances])), rules)

    def guess(instances: Array) -> Found:
        """Matched filters, and the whole box as one leaf."""
        part = next(parts(problem[instances]))
        return _found(part, matched(unit_form(part)), [whole_box()] * len(instances))

    cohorts, idle = list[Array](), Parts()
    for instances, users in same_pattern(problem._demands() > 0):
        if len(users):
            cohorts += cohorts_of(instances, 2 * len(users))
        else:
            found = guess(instances)
            idle.append((instances, exact(found.point, found.dual, found.value, rules)))
            rules.proposed(instances, found.dual)
    return gather(len(problem.channels), idle + search_batch(cohorts, start, guess, rules))


def _found(part: Part, beams: Array, trees: list[BoxTree]) -> Found:
    dual = tree_dual(part, np.fromiter(trees, object))
    return Found(restored(part, beams), dual, sum_rate(unit_form(part), beams))


class _Search(Forest):
    """The trees of instances that serve the same users."""

    bounder: RateBounder

    def __init__(self, part: Part, rules: StopRules) -> None:
        self._part, form = part, unit_form(part)
        super().__init__(RateBounder(RateUplink.of(form.channels, form.demands)), rules)

    def finish(self, instances: Array) -> Found:
        self.bounder.polish(instances)
        part, powers = self._part[instances], self.bounder.best.T[instances]
        floors = self.bounder.uplink.at(instances).receivers(powers).floors
        beams = downlink(unit_form(part), powers, powers / floors)
        return _found(part, beams, self.uproot(instances))
