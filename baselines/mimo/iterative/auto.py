"""The default method of each MIMO problem."""

from dataclasses import replace

import numpy as np

from baselines.mimo.iterative import individual_waterfilling, interior_point, newton, waterfilling
from baselines.mimo.iterative.alternating import steps as alternating_steps
from baselines.mimo.iterative.modes import triangular
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array, Arrays
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from baselines.solving.driver import drive
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import Stop, StopRules

_NEWTON_STEPS = 16
# Beyond this many bytes an instance, first-order steps are cheaper than a Newton system.
_DENSE_BYTES = 5e8


def single_user(problem: SingleUser, rules: StopRules, *, start: Arrays | None = None) -> Proposal:
    """Water-filling if it applies; else Newton, with path following for what it leaves."""
    if waterfilling.objection(problem) is None:
        return waterfilling.solve(problem, rules)

    def robust(link: StandardForm, rules: StopRules) -> Proposal:
        link = triangular(link)
        if (
            link.limits is None
            and interior_point.memory(link) > _DENSE_BYTES * link.channel.shape[1]
        ):
            return drive(alternating_steps(link, None), rules)
        return interior_point.solve_form(link, rules)

    def run(link: StandardForm) -> Proposal:
        if newton.objection(problem) is not None:
            return robust(link, rules)
        steps = min(rules.max_iter or _NEWTON_STEPS, _NEWTON_STEPS)
        newton_rules = StopRules(rules.rtol, rules.atol, steps, rules.deadline, rules.history)
        first = drive(newton.steps(link), newton_rules)
        left = np.flatnonzero(
            (first.stop != Stop.CONVERGED.value) & (first.stop != Stop.TIME_LIMIT.value)
        )
        if not left.size or steps == rules.max_iter:
            rules.finished(len(link))
            return first
        rules.finished(len(link) - len(left))
        rest = replace(rules, max_iter=rules.max_iter and rules.max_iter - steps)
        return _hand_over(first, left, robust(link[left], rest))

    return solve_forms(problem, rules, run, start)


def _hand_over(first: Proposal, left: Array, second: Proposal) -> Proposal:
    """Both stages as one run, keeping the first stage's point where it is still the better."""
    merged = gather(len(first.stop), [(np.arange(len(first.stop)), first), (left, second)])
    merged.iterations[left] += first.iterations[left]
    for name in first.history:
        later = np.full((len(first.stop), second.history[name].shape[1]), np.nan)
        later[left] = second.history[name]
        merged.history[name] = np.hstack([first.history[name], later])
    worse = left[second.claimed_value < first.claimed_value[left]]
    merged.point["factor"][worse] = first.point["factor"][worse]
    merged.claimed_value[worse] = first.claimed_value[worse]
    return merged


def broadcast(problem: Broadcast, rules: StopRules, *, start: Arrays | None = None) -> Proposal:
    """Path following on a working set of users."""
    return interior_point.solve(problem, rules, start=start)


def multiple_access(
    problem: MultipleAccess, rules: StopRules, *, start: Arrays | None = None
) -> Proposal:
    """Path following, unless so many users all send that taking turns is cheaper."""
    users, _, tx = problem.channels.shape[-3:]
    crowded = 48 * (users * tx**2) ** 2 > _DENSE_BYTES
    if crowded and individual_waterfilling.objection(problem) is None:
        return individual_waterfilling.solve(problem, rules)
    return interior_point.solve(problem, rules, start=start)
