"""Dinkelbach's method for the energy efficiency, with a local solver for each subproblem."""

import numpy as np

from baselines.power_control.efficiency_form import Consumers, no_partition
from baselines.power_control.iterative.local_search import ascend
from baselines.problems.interference import EnergyEfficiency
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules


def objection(problem: EnergyEfficiency) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    too_many = problem.limit_bounds is not None and problem.noise.shape[-1] > 100
    return "under limits, it takes at most 100 links" if too_many else None


def solve(problem: EnergyEfficiency, rules: StopRules) -> Proposal:
    """From full power, until the efficiency settles. It ends at a local optimum."""
    proposal = drive(_steps(Consumers.of(problem), rules), rules, max_iter=200)
    settled = proposal.stop == Stop.PUBLISHED_RULE
    proposal.claimed_status = np.where(settled, "local optimum", proposal.claimed_status)
    proposal.dual = no_partition(len(settled))
    return proposal


def _steps(consumers: Consumers, rules: StopRules) -> Steps:
    """Climb the rate less the consumption times the efficiency so far, and repeat."""
    shares = consumers.full_power()
    previous = np.full(shares.shape[1], -np.inf)
    while True:
        value = consumers.efficiency(shares)
        halt = value - previous <= (rules.atol + rules.rtol * value) / 1000
        keep = yield Iterate(consumers.point(shares), value, {}, np.inf + value, halt=halt)
        going = np.arange(len(value))[keep]
        consumers, shares, previous = consumers[going], shares[:, going], value[going]
        found = ascend(consumers.at_efficiency(previous), shares, rules)
        shares = np.where(consumers.efficiency(found) > previous, found, shares)
