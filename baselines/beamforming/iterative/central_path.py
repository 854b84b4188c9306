"""A step of the budgets' multipliers towards the path on which `multiplier * slack` is alike."""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.solving.linalg import ratio, solve_symmetric

_LARGEST_FALL, _LARGEST_RISE = 0.9, 9.0


class Step(NamedTuple):
    """The change of the multipliers, the new slacks, and whether the step was a full one."""

    change: Array
    slack: Array
    full: Array


def newton_step(
    multipliers: Array, slack: Array, excess: Array, curvature: Array, full: Array, fixed_sum: bool
) -> Step:
    """A Newton step, shortened so that no multiplier changes more than tenfold.

    `excess` is each load plus its slack, less what it should be.
    """
    live, products = multipliers > 0, multipliers * slack
    # The barrier waits for the excess, or the slacks would vanish while budgets are broken.
    # That holds too for a budget whose multiplier is vanishing, and so hides its excess.
    gap = products.sum(axis=1)
    hidden = (excess - slack).max(axis=1) > np.maximum(0.02, 1e4 * gap / multipliers.sum(axis=1))
    wanted = np.where(hidden, 1, np.where(full, 0.02, 0.3)) * gap
    barrier = np.maximum(wanted, 0.05 * np.vecdot(multipliers, np.abs(excess))) / live.sum(axis=1)
    push = barrier[:, None] * live - products
    # The unknowns are the relative changes of the multipliers.
    system = multipliers[..., None] * curvature * multipliers[:, None]
    system += np.eye(live.shape[1]) * (products + ~live)[:, None]
    sides = np.stack([multipliers * excess + push, multipliers], axis=2)
    step, even = np.moveaxis(solve_symmetric(system, sides), 2, 0)
    if fixed_sum:
        step -= even * (np.vecdot(multipliers, step) / np.vecdot(multipliers, even))[:, None]
    length = (
        1 / np.maximum(-step / _LARGEST_FALL, step / _LARGEST_RISE).max(axis=1, initial=1)[:, None]
    )
    slack = slack * (1 + length * (ratio(push, products) - step))
    step = multipliers * length * step
    return Step(
        step,
        np.maximum(slack, ratio(barrier[:, None], 10 * (multipliers + step))),
        length[:, 0] > 0.9,
    )
