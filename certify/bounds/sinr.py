"""What the brackets on SINRs share, whether the variables are powers or beams.

A dual holds `uplink`, the powers of the dual uplink, and the budgets' multipliers. Under targets
it also holds `objective`, the multiplier of the total power. That is 1 in an ordinary dual, and 0
in a ray, which proves that the targets are out of reach.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify.bounds.rounding import (
    EPS,
    UNDERFLOW,
    Enclosure,
    admissible,
    relative_error,
    rounded_down,
    rounded_up,
)

HUGE = 1e300
"""A lower bound is cut down to this, so that only a ray can make it infinite."""


class Reception(NamedTuple):
    """The power of each user's signal, and of the interference and noise beside it.

    All arrays have the shape (instances, users).
    """

    signal: Enclosure
    interference: Enclosure

    def over(self, demands: Array | float = 1.0) -> Enclosure:
        """Enclose each SINR over its target or weight; infinite where that is zero."""
        low, value, high = np.array(self.signal) / (np.array(self.interference)[::-1] * demands)
        low = np.maximum(rounded_down(low, 4 * EPS) - UNDERFLOW, 0)
        high = rounded_up(high, 4 * EPS) + UNDERFLOW * (self.signal.high > 0)
        return Enclosure(*np.where(np.greater(demands, 0), [low, value, high], np.inf))

    def least(self, weights: Array) -> Enclosure:
        """The least weighted SINR."""
        return Enclosure(*np.min(self.over(weights), axis=2))

    def misses(self, targets: Array, size: int) -> Enclosure:
        """The fraction by which each target is missed, where `size` terms make up an SINR."""
        low, value, high = self.over(targets)
        return Enclosure(1 - high, 1 - value, 1 - low - target_allowance(size))


def target_allowance(size: int) -> float:
    """The fraction of a target that is put down to the rounding of an answer."""
    return 64 * relative_error(size)


def safe_multiplier(multiplier: Array) -> Array:
    """A multiplier, with zero outside a range in which no product with the data can underflow."""
    multiplier = admissible(multiplier)
    return np.where((multiplier > 1e-150) & (multiplier < 1e150), multiplier, 0)


def least_power(weighted_noise: Array, cost: Array, objective: Array) -> Array:
    """A lower bound on the power, from `weighted_noise <= objective * power + cost`.

    In docs/sinr.md, that is `lambda . sigma <= nu sum x + mu . b`, which every point that meets the
    targets satisfies. With `objective = 0` and `weighted_noise > cost`, no point can, and the bound
    is infinite. All arguments have the shape (instances,). `weighted_noise` must have been rounded
    down, and `cost` up.
    """
    weighted_noise = np.minimum(weighted_noise, HUGE)
    finite = np.clip(
        rounded_down((weighted_noise - cost) / objective, 4 * EPS) - UNDERFLOW, 0, HUGE
    )
    return np.where(objective > 0, finite, np.where(weighted_noise > cost, np.inf, 0))


def exact_scales(coupling: Array, noise: Array, targets: Array, margin: Array | float) -> Array:
    """Factors on each user's power with which every target is met, with a relative `margin`.

    `coupling[k, j]` is what user k hears of j's power, and `coupling[k, k]` its signal. The result
    is only a choice. It is NaN where a target is now missed by more than 3 dB, since so large a
    repair would be a solver's work.
    """
    eye, served = np.eye(targets.shape[1]), targets > 0
    signal, cross = np.diagonal(coupling, 0, 1, 2), coupling * (1 - eye) * served[:, None]
    needed_share = np.where(served, targets * (1 + np.reshape(margin, (-1, 1))) / signal, 0)
    near = (needed_share * (noise + cross.sum(axis=2)) < 2).all(axis=1)
    scales = np.full(targets.shape, np.nan)
    for i in np.flatnonzero(near):
        try:
            scales[i] = np.linalg.solve(
                eye - needed_share[i, :, None] * cross[i], needed_share[i] * noise[i]
            )
        except np.linalg.LinAlgError:
            continue
    return np.where(served, scales, 0)
