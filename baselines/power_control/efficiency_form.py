"""The energy efficiency as solvers see it: a sum rate less a cost on the powers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array, Arrays
from baselines.problems.interference import EnergyEfficiency


@dataclass(frozen=True)
class Consumers:
    """Maximise `rate(p) / (1 + costs . p)`, where `p` are shares of shape (links, networks).

    The weights and the costs are divided by the circuit power.
    """

    links: LinkStack
    costs: Array
    caps: Array
    """The power that a share of 1 stands for."""

    @classmethod
    def of(cls, flat: EnergyEfficiency) -> Self:
        """From a flat problem."""
        networks = Network.of(flat)
        links = LinkStack.of_batch(networks.joint())
        links, caps = replace(links, weights=links.weights / flat.circuit_power), networks.caps.T
        return cls(links, flat.costs.T * caps / flat.circuit_power, caps)

    def __getitem__(self, networks: Array) -> Self:
        return type(self)(self.links.at(networks), self.costs[:, networks], self.caps[:, networks])

    def efficiency(self, shares: Array) -> Array:
        """The objective."""
        return self.links.value(shares) / (1 + (self.costs * shares).sum(axis=0))

    def at_efficiency(self, efficiency: Array) -> LinkStack:
        """Dinkelbach's subproblem. Its value exceeds `efficiency` just where the objective does."""
        return replace(self.links, price=efficiency * self.costs)

    def full_power(self) -> Array:
        """All useful links alike, as high as the budgets allow."""
        return self.links.within_rows(1.0 * self.links.live)

    def point(self, shares: Array) -> Arrays:
        """The problem's."""
        return {"powers": (shares * self.caps).T[:, None]}


def no_partition(size: int) -> Arrays:
    """The dual of a local method."""
    return {"partition": np.full(size, None), "efficiency": np.zeros(size)}
