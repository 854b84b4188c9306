"""Telatar's closed form for a link with a total budget."""

import numpy as np

from baselines.iterative.modes import eigenmodes
from baselines.link import Link, solve_links
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal, exact
from baselines.water import waterfill


def objection(problem: SingleUser) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if problem.antenna_power is not None:
        return "it takes a total budget alone, and this problem has antenna_power"
    return None


def solve(problem: SingleUser, limits: Limits) -> Proposal:
    """Pour the power over the channel's eigenmodes."""

    def fill(link: Link) -> Proposal:
        ones = np.ones(link.budgets.caps.shape)
        gains, beams = eigenmodes(link.channel, ones)
        powers, level = waterfill(gains, link.budgets.total)
        point = {"factor": beams * np.sqrt(powers)[:, None, :]}
        value = np.log1p(gains * powers).sum(axis=1)
        return exact(point, {"prices": ones / level[:, None]}, value, limits)

    return solve_links(problem, limits, fill)
