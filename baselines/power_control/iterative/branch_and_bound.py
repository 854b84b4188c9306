"""Global power control: branch and bound with second-order bounds and the optimality conditions."""

import numpy as np

from baselines.power_control import partitions
from baselines.power_control.iterative.groups import WholeOrGroups
from baselines.power_control.iterative.local_search import Explorer
from baselines.power_control.iterative.tone_dual import PricedTones
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array
from baselines.problems.interference import Interference
from baselines.solving.batch_search import Found, Search, cohorts_of, search_batch
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import StopRules


def solve(problem: Interference, rules: StopRules, memory_limit: float | None = None) -> Proposal:
    """Search the box of powers. Its iterations are the boxes that it bounds.

    `memory_limit` is the bytes that the trees of one call may take.
    """
    rules, everyone = rules.with_memory(memory_limit), np.arange(len(problem.gains))
    tones, links = problem.tones or 1, problem.gains.shape[-1]
    priced = tones > 1 and problem.intercarrier is None

    def start(instances: Array) -> Search:
        networks = Network.of(problem[instances])
        return PricedTones(networks, rules) if priced else _Joint(networks, rules)

    def guess(instances: Array) -> Found:
        return partitions.unsearched(Network.of(problem[instances]))

    # An instance's priced tones are a forest of their own.
    cohorts = list(everyone[:, None]) if priced else cohorts_of(everyone, tones * links)
    return gather(len(everyone), search_batch(cohorts, start, guess, rules))


class _Joint(WholeOrGroups):
    """A `Search` of networks, each with all its powers in one tree."""

    def __init__(self, networks: Network, rules: StopRules) -> None:
        super().__init__(Explorer(LinkStack.of_batch(networks.joint()), rules), rules)
        self._networks = networks

    def finish(self, instances: Array) -> Found:
        trees = self.uproot(instances)
        self.bounder.polish(instances)
        return partitions.found(self._networks[instances], self.bounder.best.T[instances], trees)
