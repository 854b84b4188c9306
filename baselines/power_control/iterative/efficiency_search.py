"""The global energy efficiency: Dinkelbach's method around the branch and bound.

Each network's tree is for the best efficiency known. If the search finds powers that are clearly
better, that tree begins again. This nearly always happens while it is still small.
"""

from dataclasses import replace

import numpy as np

from baselines.power_control import partitions
from baselines.power_control.efficiency_form import Consumers
from baselines.power_control.iterative.groups import WholeOrGroups
from baselines.power_control.iterative.local_search import Explorer
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array
from baselines.problems.interference import EnergyEfficiency
from baselines.solving.batch_search import Found, cohorts_of, search_batch
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Status, goal


def solve(
    problem: EnergyEfficiency, rules: StopRules, memory_limit: float | None = None
) -> Proposal:
    """Its iterations are the boxes of all its trees.

    `memory_limit` is the bytes that the trees of one call may take.
    """
    rules, (size, links) = rules.with_memory(memory_limit), problem.noise.shape

    def start(instances: Array) -> _Search:
        return _Search(Consumers.of(problem[instances]), rules)

    def guess(instances: Array) -> Found:
        consumers = Consumers.of(own := problem[instances])
        shares, dual = consumers.full_power(), partitions.unsearched(Network.of(own)).dual
        value = consumers.efficiency(shares)
        return Found(consumers.point(shares), dual | {"efficiency": value}, value)

    return gather(size, search_batch(cohorts_of(np.arange(size), links), start, guess, rules))


class _Search:
    """Half of the tolerance is for the trees, and a quarter for gains that start no new one."""

    def __init__(self, consumers: Consumers, rules: StopRules) -> None:
        self._consumers, size = consumers, consumers.costs.shape[1]
        self._negligible = replace(rules, rtol=rules.rtol / 4, atol=rules.atol / 4)
        self._bounder = Explorer(consumers.links, rules)
        self._trial, self._earlier_boxes = np.zeros(size), np.zeros(size, int)
        """The efficiency that each tree is for, and the boxes of the trees before it."""
        self._climb(np.arange(size))
        half = replace(rules, rtol=rules.rtol / 2, atol=rules.atol / 2)
        self._trees = WholeOrGroups(self._bounder, half)
        self._begin_again(np.ones(size, bool))

    def _climb(self, networks: Array) -> None:
        """Dinkelbach's steps from these networks' best points, with local searches."""
        bounder, consumers = self._bounder, self._consumers
        for _ in range(50):
            own, best = consumers[networks], bounder.best[:, networks]
            self._trial[networks] = bounder.value[networks] = own.efficiency(best)
            bounder.links = consumers.at_efficiency(self._trial)
            bounder.polish(networks)
            networks = networks[bounder.value[networks] > self._trial[networks] * (1 + 1e-13)]
            if not len(networks):
                break

    def _begin_again(self, going: Array) -> None:
        for _ in range(20):  # a new root may at once find better powers still
            beaten = going & (self._bounder.value > goal(self._trial, self._negligible))
            if not beaten.any():
                break
            self._earlier_boxes[beaten] += self._trees.status().boxes[beaten]
            self._climb(np.flatnonzero(beaten))
            self._trees.replant(np.flatnonzero(beaten))

    def step(self, going: Array) -> None:
        self._trees.step(going)
        self._begin_again(going)

    def status(self) -> Status:
        trees = self._trees.status()
        return trees._replace(
            value=self._consumers.efficiency(self._bounder.best),
            upper=np.maximum(trees.upper, self._trial),
            boxes=trees.boxes + self._earlier_boxes,
        )

    def finish(self, instances: Array) -> Found:
        trees = np.fromiter(self._trees.uproot(instances), object)
        dual = {"partition": trees, "efficiency": self._trial[instances]}
        self._climb(instances)
        own, best = self._consumers[instances], self._bounder.best[:, instances]
        return Found(own.point(best), dual, own.efficiency(best))
