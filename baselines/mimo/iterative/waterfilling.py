"""Telatar's closed form for a link with a total budget."""

import numpy as np

from baselines.mimo.iterative.modes import eigenmodes, fill_modes
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.single_user import SingleUser
from baselines.solving.results import Proposal, exact
from baselines.solving.stopping import StopRules


def objection(problem: SingleUser) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if problem.antenna_power is not None or problem._further_budgets():
        return "it takes a total budget alone"
    return None


def solve(problem: SingleUser, rules: StopRules) -> Proposal:
    """Pour the power over the channel's eigenmodes."""

    def fill(link: StandardForm) -> Proposal:
        ones = np.ones(link.budgets.caps.shape)
        gains, beams = eigenmodes(link.channel, ones)
        powers, level, value = fill_modes(gains, link.budgets.total)
        point = {"factor": beams * np.sqrt(powers)[..., None, :]}
        return exact(point, {"prices": ones / level[:, None]}, value, rules)

    return solve_forms(problem, rules, fill)
