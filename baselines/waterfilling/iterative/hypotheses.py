"""Each problem in the form of Palomar and Fonollosa's Proposition 1, as their Section V has it.

A hypothesis is `last`, of shape (instances, carriers): the position of each carrier's weakest
active mode among its sorted modes. All carriers share the number `t = f_k(level_k)`.
"""

from abc import ABC, abstractmethod

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.solving.level_search import crossing
from baselines.solving.linalg import ratio
from baselines.solving.water import Basin, pour
from baselines.waterfilling import error_rates, objectives
from baselines.waterfilling.base import Criterion

Water = tuple[Array, Arrays]
"""Powers and their multipliers."""

_HUGE = 1e100


class Hypotheses(ABC):
    """What the scan needs to know about a problem."""

    terms: Criterion
    thresholds: Array
    """The `t` at which each mode floods, sorted, of shape (instances, carriers, modes). It is
    infinite for a mode that never does."""

    @abstractmethod
    def falls_short(self, last: Array, t: Array) -> Array:
        """Whether `g < 0` at `t`, the lower end of this hypothesis's range."""

    @abstractmethod
    def water(self, last: Array, t: Array) -> Water:
        """The water there."""

    def settle(self, last: Array, low: Array, high: Array) -> Water:
        """The water at which `g = 0`. Without a closed form, that takes a search in one unknown."""
        ends = np.clip([low, high], -_HUGE, _HUGE)
        just_short, _ = crossing(lambda t: self.falls_short(last, t), *ends)
        return self.water(last, just_short)


class OneLevel(Hypotheses):
    """Algorithm 2, where `t` is the level and `g` the water held less the water to be poured."""

    def __init__(self, terms: Criterion) -> None:
        self.terms, self.vessel = terms, terms.vessel()
        self.basin = Basin(self.vessel.floors, self.vessel.widths)
        self.thresholds = self.basin.steps[:, None]

    def _up_to(self, last: Array) -> tuple[Array, Array]:
        water, level = self.basin.fill(last[:, 0], np.zeros(len(last)))
        return water if self.vessel.caps is None else np.minimum(water, self.vessel.caps), level

    def falls_short(self, last: Array, t: Array) -> Array:
        if self.vessel.caps is None:
            return self.basin.at(self.basin.volume, last[:, 0]) < self.vessel.amount
        water, _ = self._up_to(last)
        return water.sum(axis=1) < self.vessel.amount

    def water(self, last: Array, t: Array) -> Water:
        return self.terms.drawn(*self._up_to(last))

    def settle(self, last: Array, low: Array, high: Array) -> Water:
        basin, last, (floors, amount, widths, caps) = self.basin, last[:, 0], self.vessel
        if caps is None:
            depth = (amount - basin.at(basin.volume, last)) / basin.at(basin.surface, last)
            return self.terms.drawn(*basin.fill(last, np.maximum(depth, 0)))
        water, level = pour(np.where(floors <= low[:, None], floors, np.inf), amount, widths, caps)
        return self.terms.drawn(water, np.minimum(level, high))


class LeastPower(Hypotheses):
    """Algorithm 2 for (15) and (16)."""

    def __init__(self, terms: objectives.Power) -> None:
        self.terms, self.basin = terms, Basin(terms.floors())
        self.thresholds, self.sums = self.basin.steps[:, None], self.basin.steps.cumsum(axis=1)

    def _level(self, last: Array) -> Array:
        """The root of `g`. There is none if the inactive subchannels alone use up the target."""
        size = self.sums.shape[1]
        left = np.minimum(self.terms.problem.total_mse, size) - (size - 1 - last[:, 0])
        return ratio(self.basin.at(self.sums, last[:, 0]), left, np.inf)

    def falls_short(self, last: Array, t: Array) -> Array:
        return t < self._level(last)

    def water(self, last: Array, t: Array) -> Water:
        depth = np.fmax(t - self.basin.at(self.basin.steps, last[:, 0]), 0)
        heights, level = self.basin.fill(last[:, 0], depth)
        return heights * self.terms.widths(), self.terms.dual(level)

    def settle(self, last: Array, low: Array, high: Array) -> Water:
        return self.water(last, self._level(last))


class CarrierLevels(Hypotheses):
    """What Algorithms 3 and 4 share: `g` is the power at the carriers' levels less the budget."""

    def __init__(self, terms: objectives.CarrierMse) -> None:
        self.terms, self.streams = terms, terms.problem.streams
        self.basin, self.widths = Basin(terms.floors()), terms.widths()
        self.live = np.isfinite(self.basin.steps)
        # For each hypothesis: the sum of the active `a`, and the power that floods the last one.
        self.sums = np.where(self.live, self.basin.steps, 0).cumsum(axis=2)
        self.volume = Basin(terms.floors(), terms.basin_widths()).volume

    @abstractmethod
    def depths(self, last: Array, t: Array) -> Array:
        """The inverse of `f_k`, less the floor of the last active mode."""

    def excess(self, last: Array, t: Array) -> Array:
        """`g`."""
        each = self.basin.at(self.volume, last) + self.basin.at(self.sums, last) * self._wet(
            last, t
        )
        return each.sum(axis=1) - self.terms.problem.power

    def _wet(self, last: Array, t: Array) -> Array:
        return np.where(self.live[..., 0], self.depths(last, t[:, None]).clip(0, _HUGE), 0)

    def falls_short(self, last: Array, t: Array) -> Array:
        return self.excess(last, t) < 0

    def water(self, last: Array, t: Array) -> Water:
        heights, levels = self.basin.fill(last, self._wet(last, t))
        powers = heights * self.widths
        if isinstance(self.terms, objectives.Harmonic):
            return powers, self.terms.dual_at(powers, levels)
        return powers, self.terms.dual(levels)


class LargestMse(CarrierLevels):
    """Algorithm 3. Here `t` is `1 - m_k`, the paper's plus 1, which keeps its digits at low SNR."""

    def __init__(self, terms: objectives.CarrierMse) -> None:
        super().__init__(terms)
        covered = self.basin.volume / self.basin.steps
        self.thresholds = np.where(self.live, covered / self.streams[..., None], np.inf)

    def depths(self, last: Array, t: Array) -> Array:
        """Infinite where the active modes cannot reach `t` with any power."""
        basin, covered = self.basin, t * self.streams
        rise = covered * basin.at(basin.steps, last) - basin.at(basin.volume, last)
        return ratio(rise, last + 1 - covered, np.inf)


class HarmonicMean(CarrierLevels):
    """Algorithm 4."""

    def __init__(self, terms: objectives.CarrierMse) -> None:
        super().__init__(terms)
        self.roots = np.sqrt(self.streams)
        self.thresholds = np.where(self.live, self.basin.volume / self.roots[..., None], np.inf)

    def depths(self, last: Array, t: Array) -> Array:
        return (t * self.roots - self.basin.at(self.basin.volume, last)) / (last + 1)

    def settle(self, last: Array, low: Array, high: Array) -> Water:
        """`g` is linear in `t`."""
        slope = np.vecdot(self.roots / (last + 1), self.basin.at(self.sums, last))
        return self.water(last, low - ratio(self.excess(last, low), slope))


class ErrorRate(Hypotheses):
    """Algorithm 1 for (25) to (27). Each subchannel is a carrier, and `t` is minus the logarithm
    of the paper's, up to a constant, so that it rises with the levels."""

    terms: error_rates.ExactBer

    def __init__(self, terms: error_rates.ExactBer) -> None:
        self.terms, least = terms, terms.problem.min_snr
        floods = least + np.log(np.pi * least) / 2 - np.log(terms.gains)
        self.thresholds = np.where(terms.gains > 0, floods, np.inf)[..., None]

    def falls_short(self, last: Array, t: Array) -> Array:
        powers, _ = self.water(last, t)
        return powers.sum(axis=1) < self.terms.problem.power

    def water(self, last: Array, t: Array) -> Water:
        snr = np.fmax(self.terms.snr(t), self.terms.problem.min_snr)
        return ratio(snr, self.terms.gains), self.terms.dual(t)


def hypotheses_of(terms: Criterion) -> Hypotheses:
    """The particular form of a problem."""
    match terms:
        case objectives.Power():
            return LeastPower(terms)
        case objectives.WorstMse():
            return LargestMse(terms)
        case objectives.Harmonic():
            return HarmonicMean(terms)
        case error_rates.ExactBer():
            return ErrorRate(terms)
    return OneLevel(terms)
