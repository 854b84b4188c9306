"""The rate region of two links on one tone, between two staircases.

Follow a ray from zero powers to the point `P` where it leaves the budgets. Take feasible powers
`p` with a larger share for the second link. Then `p[0] <= P[0]`, or a multiple of `P` above 1
would be feasible too. The first link's SIR rises with `p[0]` and falls with `p[1] / p[0]`, also
under self-interference, so its rate at `p` is at most that at `P`. The same holds with the links
exchanged. So all rates between two rays lie below one corner: the first link's rate on the one ray,
and the second's on the other.
"""

import numpy as np

from baselines.problems.base import Array
from baselines.problems.interference import Interference
from certify.bounds.power_control import interference
from certify.bounds.rounding import rounded_down, rounded_up

# A signal that underflows is off by 5e-324, and is then divided by a noise of 1e-60 or more.
_UNDERFLOW_ALLOWANCE = 1e-260


def on_rays(problem: Interference, pair: tuple[int, int], shares: Array) -> tuple[Array, Array]:
    """Rates that are achievable on each ray, and rates that are not exceeded on it.

    `problem` is flat, with one instance and no tones. A row of `shares` gives the two powers as
    shares of what each link could send alone, and the larger one is 1.
    """
    links, rounding = list(pair), 2 * interference.rounding(problem)

    def loads(powers: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.hstack(list(interference.budget_loads(problem, powers).values())).max(axis=1)
        return np.where(each > 0, each, 1)[:, None, None]

    alone = np.diag(interference.caps(problem)[0])[links, None]
    powers = np.tensordot(shares, alone / loads(alone), 1)
    edge = powers / loads(powers)
    inside, outside = rounded_down(edge, rounding), rounded_up(edge, rounding)
    low = interference.rates(problem, {"powers": inside}).low[:, 0, links]
    high = interference.rates(problem, {"powers": outside}).high[:, 0, links]
    has_signal = (outside[:, 0, links] > 0) & (np.diagonal(problem.gains[0])[links] > 0)
    return np.maximum(low - _UNDERFLOW_ALLOWANCE, 0), high + _UNDERFLOW_ALLOWANCE * has_signal


def corners(high: Array) -> Array:
    """The corners that hold the region, from the `high` rates of rays that go from the first link
    alone to the second alone."""
    return np.column_stack([high[:-1, 0], high[1:, 1]])
