"""FPLinQ, Shen and Yu's link scheduling by fractional programming.

It lets each link's on-off variable range from 0 to 1, updates that in closed form, and rounds at
the end. Before the rounding, its iterates are those of scalar WMMSE in other variables.
"""

import numpy as np

from baselines.power_control.iterative import wmmse
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array
from baselines.problems.interference import Interference
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def objection(problem: Interference) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if problem.tones is not None or problem.limit_bounds is not None:
        return "it takes one tone, without limits"
    return None


def solve(problem: Interference, rules: StopRules) -> Proposal:
    """From full power, iterate until the relaxed rate settles. Each link ends up on or off."""
    return wmmse.iterate(problem, rules, _update, _schedule, "schedule")


def _update(network: Network, shares: Array) -> Array:
    """The SINRs `z`, the quadratic transform's `y`, and the amplitudes that are best for both."""
    heard, own = network.heard(shares), network.signal * shares
    scaled_weights = network.weights * (1 + own / heard)
    y = np.sqrt(scaled_weights * own) / (heard + own)
    amplitudes = ratio(
        y * np.sqrt(scaled_weights * network.signal),
        network.signal * y**2 + network.power_costs(y**2),
    )
    return np.minimum(amplitudes, 1) ** 2


def _schedule(shares: Array) -> Array:
    """The transformed objective is a parabola in each amplitude, so the nearer end is better."""
    return 1.0 * (shares > 1 / 4)
