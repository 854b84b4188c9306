"""What every water-filling solver asks of a problem: its floors, widths, value and multipliers."""

from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.subchannels import Subchannels
from baselines.solving.linalg import ratio
from baselines.solving.water import Widths


class Vessel(NamedTuple):
    """The arguments of `pour`, for a problem whose one constraint is an amount of water."""

    floors: Array
    amount: Array
    widths: Widths = None
    caps: Array | None = None


class Criterion:
    """One flat problem. Powers are `minimum + widths * (level - floors)+`, up to `maximum`."""

    problem: Any
    """It has a budget or else a target. A subclass for one kind of problem narrows this type."""
    level_unit = "power"
    maximum: Array | None = None
    """The greatest power of each subchannel."""
    costs: Array | None = None
    """How much of the budget a unit of each power takes; None for 1."""
    least: Array | None = None
    """The least power of each subchannel; None for 0."""

    def __init__(self, problem: Subchannels) -> None:
        self.problem, self.gains = problem, problem.gains

    def minimum(self) -> Array:
        """`least`, always as an array."""
        return np.zeros(self.gains.shape) if self.least is None else self.least

    def floors(self) -> Array:
        """The level at which each subchannel starts to take more than its minimum."""
        raise NotImplementedError

    def widths(self) -> Array | None:
        """The power that a unit of level takes on each subchannel; None for 1."""
        return None

    def basin_widths(self) -> Widths:
        """The budget that it takes, as a function of the floors where it is one."""
        return self.widths()

    def spent(self, powers: Array) -> Array:
        """What these powers take of the budget."""
        each = powers if self.costs is None else self.costs * powers
        return each.reshape(len(powers), -1).sum(axis=1)

    def capped(self, powers: Array) -> Array:
        """The powers, cut down to `maximum`."""
        return powers if self.maximum is None else np.minimum(powers, self.maximum)

    def headroom(self, powers: Array) -> Array:
        """The share of each subchannel's `maximum` that is unused."""
        if self.maximum is None:
            return np.ones(powers.shape)
        return ratio(np.maximum(self.maximum - powers, 0), self.maximum)

    def vessel(self) -> Vessel:
        """The water is what the minimum powers leave of the budget."""
        spare = self.problem.power
        if self.least is not None:
            spare = np.maximum(spare - self.spent(self.least), 0)
        caps = None if self.maximum is None else times(self.costs, self.maximum - self.minimum())
        return Vessel(self.floors(), spare, self.basin_widths(), caps)

    def drawn(self, water: Array, level: Array) -> tuple[Array, Arrays]:
        """The powers and the multipliers for this water in the `vessel`."""
        above = water if self.costs is None else water / self.costs
        return self.capped(above if self.least is None else self.least + above), self.dual(level)

    def value(self, powers: Array) -> Array:
        """The objective."""
        raise NotImplementedError

    def marginal(self, powers: Array) -> Array:
        """What the objective gains from one more unit of the budget on each subchannel."""
        raise NotImplementedError

    def dual(self, level: Array) -> Arrays:
        """The multipliers at this level."""
        raise NotImplementedError

    def levels(self, powers: Array, dual: Arrays) -> Array:
        """The reverse of `dual`."""
        raise NotImplementedError

    def mean_marginal(self, powers: Array) -> Array:
        """The marginal gain where the spare power goes, or the best if there is none.

        A subchannel at its maximum says nothing about the multiplier.
        """
        marginal, spare = self.marginal(powers), np.maximum(powers - self.minimum(), 0)
        if self.maximum is not None:
            free = self.headroom(powers) > 1e-9
            marginal, spare = marginal * free, np.minimum(spare, self.maximum - powers) * free
        mean = ratio(np.where(spare > 0, marginal * spare, 0).sum(axis=-1), spare.sum(axis=-1))
        return np.where(spare.any(axis=-1), mean, marginal.max(axis=-1))

    def guess_dual(self, powers: Array) -> Arrays:
        """The multipliers that would go with these powers if they were optimal."""
        return {"power": self.mean_marginal(powers)}

    def relative_marginal(self, powers: Array, dual: Arrays) -> Array:
        """Each subchannel's marginal gain over the budget's multiplier: 1 where it is balanced."""
        return ratio(self.marginal(powers).T, dual["power"]).T

    def unused(self, powers: Array, dual: Arrays) -> Array:
        """The share of the constraint that is slack or overdrawn, if its multiplier is positive."""
        slack = np.abs(self.problem.power - self.spent(powers))
        return ratio(slack, self.problem.power) * (dual["power"] > 0)


def times(factors: Array | None, array: Array) -> Array:
    """None stands for factors of 1."""
    return array if factors is None else factors * array


class Targeted(Criterion):
    """The least power that meets one target, whose multiplier is the whole dual."""

    target: str

    def value(self, powers: Array) -> Array:
        return powers.sum(axis=-1)

    def miss(self, powers: Array) -> Array:
        """By how much the target is missed; negative if it is exceeded."""
        raise NotImplementedError

    def out_of_reach(self) -> Array | bool:
        """Where even the caps miss it."""
        return self.maximum is not None and self.miss(self.maximum) > 0

    def relative_marginal(self, powers: Array, dual: Arrays) -> Array:
        return self.marginal(powers) * dual[self.target][:, None]

    def unused(self, powers: Array, dual: Arrays) -> Array:
        share = ratio(np.abs(self.miss(powers)), getattr(self.problem, self.target))
        return share * (dual[self.target] > 0)
