"""Corollary 1 of Tan, Friedland and Low: with two links, try each alone and both together."""

import numpy as np

from baselines.power_control.standard_form import Network, Result, solve_networks
from baselines.problems.interference import Interference
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def objection(problem: Interference) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if (
        problem.gains.shape[-1] != 2
        or problem.tones is not None
        or problem.limit_bounds is not None
    ):
        return "it takes two links on one tone, without limits"
    if problem.self_interference.any():
        return "under self-interference, the best powers need not be on or off"
    return None


def solve(problem: Interference, rules: StopRules) -> Proposal:
    """The best of the three. That is the optimum at equal weights, and need not be at others."""

    def best(network: Network) -> Result:
        corners = np.array([[1.0, 0], [0, 1], [1, 1]])
        values = network.joint().value(corners)
        return Result(corners[values.argmax()], values.max(), "best corner")

    return solve_networks(problem, rules.finished, best)
