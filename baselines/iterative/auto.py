"""The default method of each MIMO problem."""

from baselines.iterative import alternating, waterfilling
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal


def single_user(problem: SingleUser, limits: Limits) -> Proposal:
    """The closed form where there is one."""
    if problem.antenna_power is None:
        return waterfilling.solve(problem, limits)
    return alternating.solve(problem, limits)
