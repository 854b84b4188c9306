"""Single-user problems as solvers like them: white noise, and no dead antennas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.budgets import Budgets, multipliers
from baselines.linalg import whiten
from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal, exact, gather


@dataclass(frozen=True)
class Link:
    """Channels of shape (instances, rx, tx) with no zero column, under positive budgets.

    A solver of links proposes the point `{"factor": F}`, for the covariance `F F'`, and the dual
    `{"prices": q}`, the sum of the multipliers that bear on each antenna.
    """

    channel: Array
    budgets: Budgets

    def __getitem__(self, instances: Any) -> Self:
        return type(self)(self.channel[instances], self.budgets[instances])


def live_links(problem: SingleUser) -> Iterator[tuple[Array, Array, Link]]:
    """Groups of instances with equally many live antennas: the instances, antennas and link."""
    channel = whiten(problem.channel, problem.noise, problem.noise_covariance)
    budgets = Budgets.of(problem.power, problem.antenna_power, channel.shape[2])
    live = (budgets.caps > 0) & (channel != 0).any(axis=1)
    counts = live.sum(axis=1)
    for size in np.unique(counts):
        instances = np.flatnonzero(counts == size)
        antennas = np.nonzero(live[instances])[1].reshape(len(instances), size)
        columns = np.take_along_axis(channel[instances], antennas[:, None, :], 2)
        yield instances, antennas, Link(columns, budgets[instances].among(antennas))


def solve_links(problem: SingleUser, limits: Limits, solver: Callable[[Link], Proposal]) -> Proposal:
    """Remove the dead antennas, solve what is left, and put them back."""
    size, _, tx = problem.channel.shape
    parts = []
    for instances, antennas, link in live_links(problem):
        group = len(instances)
        if antennas.size:
            proposal = solver(link)
        else:
            nothing = {"factor": np.zeros((group, 0, 1), complex)}
            proposal = exact(nothing, {"prices": np.zeros((group, 0))}, np.zeros(group), limits)
        proposal.point = {"factor": spread(proposal.point["factor"], antennas, tx)}
        proposal.dual = {"prices": spread(proposal.dual["prices"], antennas, tx)}
        parts.append((instances, proposal))
    proposal = gather(size, parts)
    proposal.dual = antenna_multipliers(problem, proposal.dual["prices"])
    return proposal


def antenna_multipliers(problem: SingleUser, prices: Array) -> Arrays:
    """The dual that the trusted core takes, from each antenna's price."""
    return multipliers(prices, problem.power, problem.antenna_power, "antenna_power")


def spread(values: Array, positions: Array, size: int) -> Array:
    """Zeros with `size` entries on axis 1, and each instance's `values` at its `positions`."""
    result = np.zeros((len(values), size, *values.shape[2:]), values.dtype)
    result[np.arange(len(values))[:, None], positions] = values
    return result
