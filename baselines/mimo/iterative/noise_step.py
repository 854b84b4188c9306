"""The step on the dual noise that both of Pham, Farrell and Tran's papers alternate with."""

import numpy as np

from baselines.mimo.budgets import Budgets
from baselines.problems.base import Array
from baselines.solving.linalg import ratio


def majorised_levels(budgets: Budgets, levels: Array, used: Array) -> Array:
    """Minimise `sum(phi q - log q)` over noise `q` that costs the total budget; return `1 / q`.

    `phi = levels - used` is the diagonal of `Phi^-1`, and `used` the downlink power that goes
    with it. The answer is `phi + gamma * caps`, (25) of the single-user paper, and `gamma` solves
    (26). Newton's method runs on the reciprocal of (26), which is nearly linear in `gamma`.
    """
    phi = np.maximum(levels - used, 1e-16 * levels)
    gamma = used.sum(axis=1) / budgets.total
    for _ in range(50):
        levels = budgets.top_up(phi, gamma)
        cost = budgets.cost(1 / levels)
        if not (np.abs(cost / budgets.total - 1) > 1e-14).any():
            break
        # Antennas that were cut to the common level share what the others leave of the total.
        cut = levels < phi + gamma[:, None] * budgets.caps
        left = budgets.total - (budgets.caps * ~cut).sum(axis=1)
        slopes = np.where(cut, ratio(left, cut.sum(axis=1))[:, None], budgets.caps)
        step = cost * (cost / budgets.total - 1) / ((slopes / levels) ** 2).sum(axis=1)
        gamma = np.maximum(gamma + step, gamma / 4)
    return levels * (cost / budgets.total)[:, None]
