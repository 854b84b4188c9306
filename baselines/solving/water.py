"""The one water-filling kernel, which every solver shares.

Powers have the form `widths * (level - floors)+`. A level is kept as the highest flooded floor and
a depth above it. The powers then come from differences of floors, never from the level, so they
add up to the budget even when that is far below the rounding of a floor.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.solving.linalg import ratio, short_sum

Widths = Array | Callable[[Array], Array] | None
"""None stands for 1. Widths that are a function of the floors save an indirect sort, whose time
grows faster than the size once it leaves the cache."""


class _Exposure(NamedTuple):
    """What `Basin.covering` needs in order to count from the exposed side."""

    at_steps: Array
    """What is exposed as the water reaches each step after the first."""
    later_floors: Array
    """How many finite floors there are after the first."""
    step_sums: Array
    """The running sum of the steps."""


class Basin:
    """Floors along the last axis, in any order. An infinite floor takes no water.

    A hypothesis of Palomar and Fonollosa's Algorithm 2 is the position `last` of the highest
    flooded floor among the sorted `steps`. Each method here tests all hypotheses at once, and
    returns that position and the depth.
    """

    def __init__(self, floors: Array, widths: Widths = None) -> None:
        self.floors = floors
        if isinstance(widths, np.ndarray):
            order = np.argsort(floors, axis=-1)
            self.steps = np.take_along_axis(floors, order, -1)
            self.surface = np.take_along_axis(widths, order, -1).cumsum(axis=-1)
        else:
            self.steps = np.sort(floors, axis=-1)
            self.surface = (
                np.arange(1.0, floors.shape[-1] + 1)
                if widths is None
                else widths(self.steps).cumsum(axis=-1)
            )
        self.widths = widths(floors) if callable(widths) else widths
        self.volume = np.zeros(floors.shape)
        """What it takes to bring the water up to each step."""
        with np.errstate(invalid="ignore", over="ignore"):
            rises = self.steps[..., 1:] - self.steps[..., :-1]
            rises *= self.surface[..., :-1]
            rises.cumsum(axis=-1, out=self.volume[..., 1:])
        self._rows = np.arange(0, floors.size, floors.shape[-1]).reshape(floors.shape[:-1])

    def at(self, array: Array, last: Array) -> Array:
        """The entries of a sorted array at `last`."""
        return array.take(last if array.ndim == 1 else self._rows + last)

    def holding(self, amount: Array) -> tuple[Array, Array]:
        """The water whose powers add up to `amount`."""
        last = (self.volume[..., 1:] < amount[..., None]).sum(axis=-1)
        return last, (amount - self.at(self.volume, last)) / self.at(self.surface, last)

    def covering(self, covered: Array, exposed: Array) -> tuple[Array, Array]:
        """The water with `sum (1 - floors / level)+ = covered`, for positive floors and no widths.

        `exposed` is the number of finite floors less `covered`. Either may be tiny, so both are
        given and the smaller one is used.
        """
        shallow = covered < exposed
        if shallow.all():
            last, depth = self._by_covered(covered)
        elif not shallow.any():
            last, depth = self._by_exposed(exposed)
        else:
            both = zip(self._by_covered(covered), self._by_exposed(exposed), strict=True)
            last, depth = (np.where(shallow, *pair) for pair in both)
        return last, np.where(self.steps[..., 0] < np.inf, np.maximum(depth, 0), 0)

    def _by_covered(self, covered: Array) -> tuple[Array, Array]:
        last = short_sum(self._covered < covered[..., None]).astype(int)
        rise = covered * self.at(self.steps, last) - self.at(self.volume, last)
        return last, rise / (last + 1 - covered)

    def _by_exposed(self, exposed: Array) -> tuple[Array, Array]:
        exposure = self._exposure
        last = short_sum(exposure.at_steps > exposed[..., None]).astype(int)
        dry = exposure.later_floors - last
        level = self.at(exposure.step_sums, last) / (exposed - dry)
        return last, level - self.at(self.steps, last)

    @functools.cached_property
    def _covered(self) -> Array:
        """What is covered as the water reaches each later step. An infinite step gives NaN, and is
        never reached."""
        return self.volume[..., 1:] / self.steps[..., 1:]

    @functools.cached_property
    def _exposure(self) -> _Exposure:
        finite, sums = short_sum(np.isfinite(self.steps)), self.steps.cumsum(axis=-1)
        left = sums / self.steps + (finite[..., None] - self.surface)
        return _Exposure(left[..., 1:].copy(), finite - 1, sums)

    def fill(self, last: Array, depth: Array) -> tuple[Array, Array]:
        """The powers and the level. If every floor is infinite, so is the level."""
        top = self.at(self.steps, last)
        heights = np.where(top < np.inf, top, 0)[..., None] - self.floors
        powers = np.maximum(heights + depth[..., None], 0)
        powers[heights < 0] = 0
        return powers if self.widths is None else powers * self.widths, top + depth


def pour(
    floors: Array, amount: Array, widths: Widths = None, caps: Array | None = None
) -> tuple[Array, Array]:
    """The powers `widths * (level - floors)+` that add up to `amount`, and the level.

    With `caps`, of shape (instances, subchannels), no power exceeds its cap. The level is infinite
    where they cannot hold the amount.
    """
    if caps is None:
        basin = Basin(floors, widths)
        return basin.fill(*basin.holding(amount))
    widths = widths(floors) if callable(widths) else widths
    every = np.ones(caps.shape) if widths is None else widths
    full, least_level, most_level = _capped(floors, amount, every, caps)
    left = np.maximum(amount - np.vecdot(caps, full), 0)
    powers, level = pour(np.where(full, np.inf, floors), left, widths)
    # What is left is a difference, whose rounding a narrow subchannel would magnify in the level.
    return np.where(full, caps, np.minimum(powers, caps)), np.clip(level, least_level, most_level)


class _Capped(NamedTuple):
    """Which subchannels reach their caps, and the two ceilings between which the level lies."""

    full: Array
    least_level: Array
    most_level: Array


def _capped(floors: Array, amount: Array, widths: Array, caps: Array) -> _Capped:
    """Find the subchannels that this amount of water fills to their caps.

    A ceiling is the level at which a cap is reached. This bisects over the sorted ceilings.
    """
    live, rows, depths = floors < np.inf, np.arange(len(floors)), caps / widths
    ceilings = floors + depths
    with np.errstate(invalid="ignore"):
        # A depth may be lost in the rounding of its floor, so what was lost breaks ties.
        order = np.lexsort((depths - (ceilings - floors), ceilings))
        reached, missed = np.zeros(len(floors), int), live.sum(axis=1) + 1
        while (going := reached + 1 < missed).any():
            middle = (reached + missed) // 2
            top = rows, order[rows, middle - 1]
            heights = floors[top][:, None] - floors + depths[top][:, None]
            fits = np.vecdot(widths, heights.clip(0, depths)) <= amount
            reached = np.where(going & fits, middle, reached)
            missed = np.where(going & ~fits, middle, missed)
    full = np.empty(floors.shape, bool)
    full[rows[:, None], order] = np.arange(floors.shape[1]) < reached[:, None]
    least = ceilings.max(axis=1, where=full, initial=-np.inf)
    return _Capped(full, least, ceilings.min(axis=1, where=~full, initial=np.inf))


def waterfill(gains: Array, power: Array) -> tuple[Array, Array]:
    """The powers that maximise `sum log(1 + gains * x)` with `sum x = power`, and the level."""
    return pour(ratio(1, gains, np.inf), power)


class Response(NamedTuple):
    """The water at one value of the parameter that moves all levels."""

    powers: Array
    levels: Array
    slope: Array
    """The derivative of the powers' sum in the parameter."""


class Spending(NamedTuple):
    """The powers that spend a budget, their levels, and the parameter that gives them."""

    powers: Array
    levels: Array
    parameter: Array


def spend(
    respond: Callable[[Array], Response], budget: Array, guess: Array, low: Array, high: Array
) -> Spending:
    """Step 3 of Algorithm 1: find the parameter at which the powers spend the budget.

    The powers rise with the parameter. Newton steps on the logarithm of their sum are kept inside
    a bracket. Where that closes to rounding first, the two ends share what lies between them.
    """
    axes = None
    parameter, stride = np.clip(guess, low, high), high - low
    with np.errstate(all="ignore"):
        for _ in range(400):
            powers, levels, slope = respond(parameter)
            axes = axes or tuple(range(1, powers.ndim))
            spent = powers.sum(axis=axes)
            miss = np.log(spent / budget)
            met = (np.abs(miss) <= 1e-13) | (budget == 0)
            if met.all():
                low = high = parameter
                break
            low = np.where(met | (miss < 0), parameter, low)
            high = np.where(met | ~(miss < 0), parameter, high)
            if (high - low <= 5e-16 * np.maximum(np.abs(parameter), 1)).all():
                break
            step = -miss * spent / slope
            trusted = (
                (parameter + step > low) & (parameter + step < high) & (np.abs(step) <= stride)
            )
            step = np.where(trusted, step, (low + high) / 2 - parameter)
            parameter, stride = parameter + step, 0.9 * np.abs(step)
        if (low < high).any():
            at_low, at_high = respond(low), respond(high)
            below, above, levels = at_low.powers, at_high.powers, at_high.levels
            short, over = budget - below.sum(axis=axes), above.sum(axis=axes) - budget
            share = np.nan_to_num(short / (short + over), posinf=0, neginf=0).clip(0, 1)
            powers = below + np.nan_to_num((above - below).T * share).T
            spent = powers.sum(axis=axes)
        return Spending((powers.T * np.where(spent > 0, budget / spent, 0)).T, levels, high)
