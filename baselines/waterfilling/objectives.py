"""The objectives that are built on rates and MSEs, as solvers see them."""

import numpy as np

from baselines.problems import subchannels as problems
from baselines.problems.base import Array, Arrays
from baselines.solving.linalg import ratio, short_sum
from baselines.solving.water import Widths
from baselines.waterfilling.base import Criterion, Targeted, Vessel, times


class Capacity(Criterion):
    problem: problems.ParallelChannels

    def __init__(self, problem: problems.ParallelChannels) -> None:
        self.problem, self.gains = problem, problem.gains / problem.noise
        self.weights, self.costs = problem.weights, problem.costs
        self.least, self.maximum = problem.min_power, problem.max_power
        self.weight_per_cost = self.weights
        """Each weight over its cost; None for 1."""
        if self.costs is not None:
            self.weight_per_cost = times(self.weights, 1 / self.costs)

    def floors(self) -> Array:
        start = 1 if self.least is None else 1 + self.gains * self.least
        return ratio(start, times(self.weight_per_cost, self.gains), np.inf)

    def widths(self) -> Array | None:
        return self.weight_per_cost

    def basin_widths(self) -> Widths:
        return None if self.weights is None else np.where(self.weights > 0, self.weights, 1)

    def value(self, powers: Array) -> Array:
        return times(self.weights, np.log1p(self.gains * powers)).sum(axis=-1)

    def marginal(self, powers: Array) -> Array:
        return times(self.weight_per_cost, self.gains / (1 + self.gains * powers))

    def dual(self, level: Array) -> Arrays:
        return {"power": 1 / level}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        return ratio(1, dual["power"], np.inf)

    def relative_marginal(self, powers: Array, dual: Arrays) -> Array:
        """Caps can leave the multiplier at 0, and then any marginal gain is infinitely larger."""
        relative = super().relative_marginal(powers, dual)
        if self.maximum is None:
            return relative
        free_gain = (dual["power"][:, None] == 0) & (self.marginal(powers) > 0)
        return np.where(free_gain, np.inf, relative)

    def unused(self, powers: Array, dual: Arrays) -> Array:
        """Under caps, either the slack or the multiplier times the budget may be the small one."""
        slack = super().unused(powers, dual)
        if self.maximum is None:
            return slack
        return np.minimum(slack, ratio(dual["power"] * self.problem.power, self.value(powers), 1))


class Rate(Targeted):
    """The water of `Capacity`. On a logarithmic scale, its depth is a subchannel's rate."""

    problem: problems.RateTarget
    target = "rate"

    def __init__(self, problem: problems.RateTarget) -> None:
        self.problem, self.gains = problem, problem.gains / problem.noise
        self.maximum, self.best = problem.max_power, self.gains.max(axis=1)

    def floors(self) -> Array:
        return ratio(1, self.gains, np.inf)

    def vessel(self) -> Vessel:
        floors = np.log(ratio(self.best[:, None], self.gains, np.inf))
        caps = None if self.maximum is None else np.log1p(self.gains * self.maximum)
        return Vessel(floors, self.problem.rate, None, caps)

    def drawn(self, water: Array, level: Array) -> tuple[Array, Arrays]:
        powers = self.capped(ratio(np.expm1(water), self.gains))
        return powers, self.dual(ratio(np.exp(level), self.best, np.inf))

    def miss(self, powers: Array) -> Array:
        return self.problem.rate - np.log1p(self.gains * powers).sum(axis=-1)

    def marginal(self, powers: Array) -> Array:
        return self.gains / (1 + self.gains * powers)

    def dual(self, level: Array) -> Arrays:
        """Where no level is high enough, the highest ceiling stands in, or else 1. If the rate is
        out of reach, any positive multiplier proves it."""
        ceilings = self.floors() + (0 if self.maximum is None else self.maximum)
        highest = ceilings.max(axis=1, where=self.gains > 0, initial=0)
        return {"rate": np.where(np.isfinite(level), level, np.where(highest > 0, highest, 1))}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        return np.where(np.isnan(powers[:, 0]), np.nan, dual["rate"])

    def guess_dual(self, powers: Array) -> Arrays:
        return self.dual(ratio(1, self.mean_marginal(powers), np.inf))


class Mse(Criterion):
    level_unit = "root of power"

    def __init__(self, problem: problems.SumMse | problems.MinPower | problems.Carriers) -> None:
        super().__init__(problem)
        self.weights: Array | None = getattr(problem, "weights", None)

    def floors(self) -> Array:
        return ratio(1, np.sqrt(times(self.weights, self.gains)), np.inf)

    def widths(self) -> Array:
        widths = ratio(1, np.sqrt(self.gains), 1)
        if self.weights is None:
            return widths
        return np.where(self.weights > 0, np.sqrt(self.weights) * widths, 1)

    def basin_widths(self) -> Widths:
        if self.weights is not None:
            return self.widths()
        return lambda floors: np.minimum(floors, 1e100)

    def value(self, powers: Array) -> Array:
        return times(self.weights, 1 / (1 + self.gains * powers)).sum(axis=-1)

    def marginal(self, powers: Array) -> Array:
        return times(self.weights, self.gains / (1 + self.gains * powers) ** 2)

    def dual(self, level: Array) -> Arrays:
        return {"power": level**-2.0}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        return ratio(1, np.sqrt(dual["power"]), np.inf)


class Power(Targeted, Mse):
    problem: problems.MinPower
    target = "total_mse"

    def miss(self, powers: Array) -> Array:
        return Mse.value(self, powers) - self.problem.total_mse

    def dual(self, level: Array) -> Arrays:
        return {"total_mse": np.where(self.problem.total_mse < self.gains.shape[1], level**2, 0)}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        return np.sqrt(dual["total_mse"])

    def guess_dual(self, powers: Array) -> Arrays:
        return self.dual(ratio(1, np.sqrt(self.mean_marginal(powers))))


class CarrierMse(Mse):
    """The dual's `carriers` weigh each carrier's mean MSE."""

    problem: problems.Carriers

    def quality(self, powers: Array) -> Array:
        """`1 - m_k`."""
        snr = self.gains * powers
        return short_sum(snr / (1 + snr)) / self.problem.streams

    def mean_mse(self, powers: Array) -> Array:
        """`m_k`."""
        live = self.gains > 0
        own = short_sum(live / (1 + self.gains * powers))
        return (self.problem.streams - short_sum(live) + own) / self.problem.streams

    def levels(self, powers: Array, dual: Arrays) -> Array:
        scaled_multiplier = self.problem.streams * dual["power"][:, None]
        own = ratio(1, np.sqrt(self.mean_marginal(powers)), np.inf)
        return np.where(
            scaled_multiplier > 0, np.sqrt(ratio(dual["carriers"], scaled_multiplier)), own
        )

    def guess_dual(self, powers: Array) -> Arrays:
        return self.dual(ratio(1, np.sqrt(self.mean_marginal(powers)), np.inf))

    def relative_marginal(self, powers: Array, dual: Arrays) -> Array:
        weights = ratio(dual["carriers"], self.problem.streams * dual["power"][:, None])
        return self.marginal(powers) * weights[..., None]


class WorstMse(CarrierMse):
    def value(self, powers: Array) -> Array:
        return self.mean_mse(powers).max(axis=-1)

    def dual(self, level: Array) -> Arrays:
        """A carrier without any gain is the worst whatever the power, and takes all the weight."""
        dead = short_sum(self.gains) == 0
        hopeless = dead.any(axis=1)
        weights = np.where(
            hopeless[:, None], dead, self.problem.streams * np.where(dead, 1, level) ** 2
        )
        multiplier = 1 / weights.sum(axis=1)
        return {
            "power": np.where(hopeless, 0, multiplier),
            "carriers": weights * multiplier[:, None],
        }

    def unused(self, powers: Array, dual: Arrays) -> Array:
        mse = self.mean_mse(powers)
        idle = np.vecdot(dual["carriers"], 1 - mse / mse.max(axis=1, keepdims=True))
        return super().unused(powers, dual) + idle


class Harmonic(CarrierMse):
    """The multipliers are those of minimising `sum_k m_k / (1 - m_k)`."""

    def value(self, powers: Array) -> Array:
        inverse = ratio(self.mean_mse(powers), self.quality(powers), np.inf)
        return 1 / inverse.mean(axis=-1)

    def dual_at(self, powers: Array, level: Array) -> Arrays:
        """The multipliers for powers that stand at these levels."""
        weights = ratio(1, self.quality(powers) ** 2)
        multiplier = ratio(weights, self.problem.streams * level**2).mean(axis=1)
        # Taken from the levels, the weights give those very levels back.
        weights = np.where(
            weights > 0,
            multiplier[:, None] * self.problem.streams * np.minimum(level, 1e100) ** 2,
            0,
        )
        return {"power": multiplier, "carriers": weights}

    def guess_dual(self, powers: Array) -> Arrays:
        return self.dual_at(powers, ratio(1, np.sqrt(self.mean_marginal(powers)), np.inf))

    def relative_marginal(self, powers: Array, dual: Arrays) -> Array:
        weights = ratio(1, self.quality(powers) ** 2)
        return super().relative_marginal(powers, dual | {"carriers": weights})
