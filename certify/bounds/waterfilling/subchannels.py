"""The brackets of the water-filling problems that have one budget and separate terms.

A point is `{"powers": x}`, shaped like the gains. A dual holds the multiplier `t` of `power`. Each
bound is the Lagrange dual function, which is a bound at any multiplier. docs/water-filling.md
derives them, under "The duals and the bounds".
"""

from typing import Generic, TypeVar

import numpy as np
from scipy import special

from baselines.problems.base import Array, Arrays
from baselines.problems.subchannels import Ber, Budgeted, ParallelChannels
from certify.bounds.rounding import (
    EPS,
    SUMMATION,
    Enclosure,
    add,
    admissible,
    enclosed,
    rounded_down,
    rounded_up,
)

ROUNDING = 2 * SUMMATION
"""The relative error of a sum of terms that each took a few operations."""
_UNDERFLOW_ALLOWANCE = 1e-300
"""Added to a rate of errors, whose terms may have underflowed."""


def flat_sum(terms: Array) -> Array:
    """The sum over all axes but the first."""
    return add(terms.reshape(len(terms), -1))


def around(value: Array) -> Enclosure:
    """The enclosure of a sum of non-negative terms."""
    return enclosed(value, ROUNDING)


def negativity(powers: Array, scale: Array) -> Array:
    """The power below zero, relative to `scale`."""
    return flat_sum(np.maximum(-powers, 0)) / np.maximum(scale, 1e-300)


def capacity_dual(gains: Array, multiplier: Array, power: Array | float) -> Array:
    """At least `t P + max_x sum(log(1 + g x) - t x)`, and so at least the capacity.

    `gains` has the shape (instances, subchannels), and the `multiplier` `t` the shape (instances,).
    """
    with np.errstate(all="ignore"):
        snr = np.maximum(rounded_up(gains, 2 * EPS) - multiplier[:, None], 0) / multiplier[:, None]
        positive_terms = multiplier * power + add(np.log1p(snr))
        upper = rounded_up(positive_terms, ROUNDING) - add(snr / (1 + snr))
    # At t = max(gains) this is exact, and sharper when the SNR is below rounding.
    return np.fmin(upper, rounded_up(gains.max(axis=1) * power, 4 * EPS))


def excess(used: Array, allowed: Array) -> Array:
    """By what fraction `used` is surely above `allowed`. Nothing is tolerated above zero."""
    share = used / np.where(allowed > 0, allowed, 1) - 1 - ROUNDING
    return np.where((allowed == 0) & (used > 0), np.inf, share)


def weighted(weights: Array | None, terms: Array) -> Array:
    """None stands for weights of 1."""
    return terms if weights is None else weights * terms


def best_powers(gains: Array, level: Array, least: Array | float, most: Array) -> Array:
    """The `x` in `[least, most]` that maximises `level * log(1 + gains x) - x`.

    It is exact for a `level` that is greater by at most 16 EPS, and never less. That only raises
    the maximum, so a bound has just that fraction of its terms to allow for.
    """
    return np.minimum(np.fmax((rounded_up(level * gains, 8 * EPS) - 1) / gains, least), most)


AnyBudgeted = TypeVar("AnyBudgeted", bound=Budgeted)


class Budget(Generic[AnyBudgeted]):
    """Feasibility under `minimum <= x <= maximum` and `sum costs x <= power`."""

    floor = "min_snr"
    """The argument that sets the minimum."""

    def minimum(self, problem: AnyBudgeted) -> Array | None:
        """The least powers, if they are not zero."""
        return None

    def maximum(self, problem: AnyBudgeted) -> Array | None:
        """The greatest powers, if there are any."""
        return None

    def spent(self, problem: AnyBudgeted, powers: Array) -> Array:
        """What these powers take of the budget."""
        return flat_sum(powers)

    def screen(self, problem: AnyBudgeted, candidate: Arrays) -> tuple[Arrays, Arrays]:
        """The powers without their negative part, and at most their excess over each constraint."""
        powers, minimum = np.maximum(candidate["powers"], 0), self.minimum(problem)
        negative = self.spent(problem, np.maximum(-candidate["powers"], 0))
        violations = {
            "nonnegative": negative / np.maximum(problem.power, 1e-300),
            "power": excess(self.spent(problem, powers), problem.power),
        }
        if minimum is not None:
            violations[self.floor] = (minimum - powers) / np.maximum(minimum, 1e-300) - ROUNDING
        if (maximum := self.maximum(problem)) is not None:
            violations["max_power"] = excess(powers, maximum)
        return {"powers": powers}, violations

    def repair(self, problem: AnyBudgeted, point: Arrays) -> list[Arrays]:
        """Cut the powers to their caps, and scale what is above the minimum into the budget."""
        minimum, maximum = self.minimum(problem), self.maximum(problem)
        spare, above = rounded_down(problem.power, SUMMATION), point["powers"]
        if maximum is not None:
            above = np.minimum(above, maximum)
        if minimum is not None:
            spare, above = np.maximum(spare - self.spent(problem, minimum), 0), above - minimum
        above = np.maximum(above, 0)
        above = (above.T * np.minimum(spare / np.maximum(self.spent(problem, above), 1e-240), 1)).T
        powers = above if minimum is None else minimum + above
        return [{"powers": powers if maximum is None else np.minimum(powers, maximum)}]


class Capacity(Budget[ParallelChannels]):
    """`ParallelChannels`."""

    floor = "min_power"

    def minimum(self, problem: ParallelChannels) -> Array | None:
        return problem.min_power

    def maximum(self, problem: ParallelChannels) -> Array | None:
        return problem.max_power

    def spent(self, problem: ParallelChannels, powers: Array) -> Array:
        return add(weighted(problem.costs, powers))

    def objective(self, problem: ParallelChannels, point: Arrays) -> Enclosure:
        """Enclose `sum w log(1 + g x)`."""
        rates = np.log1p(problem.gains / problem.noise * point["powers"])
        return around(add(weighted(problem.weights, rates)))

    def bound(self, problem: ParallelChannels, dual: Arrays) -> Array:
        """At least the optimum: `sum w r + t (P - sum c x)`, at the powers that maximise it."""
        gains, multiplier = problem.gains / problem.noise, admissible(dual["power"])
        least, caps = problem.min_power, problem.max_power
        if problem.weights is problem.costs is least is caps is None:
            return capacity_dual(gains, multiplier, problem.power)
        costs = 1.0 if problem.costs is None else problem.costs
        # No power exceeds the whole budget. That keeps the bound sharp at an SNR below rounding.
        most = rounded_up(problem.power[:, None] / costs, 8 * EPS)
        level = (1.0 if problem.weights is None else problem.weights) / costs / multiplier[:, None]
        powers = best_powers(
            gains,
            level,
            0 if least is None else least,
            most if caps is None else np.minimum(most, caps),
        )
        left = rounded_up(problem.power, 2 * EPS) - rounded_down(
            self.spent(problem, powers), ROUNDING
        )
        return self.objective(problem, {"powers": powers}).high + multiplier * left


class Chernoff(Budget[Ber]):
    """`ChernoffBer`."""

    def minimum(self, problem: Ber) -> Array | None:
        if not problem.min_snr.any():
            return None
        return problem.min_snr / np.where(problem.gains > 0, problem.gains, 1)

    def curve(self, problem: Ber) -> "Chernoff":
        """The object whose `rate`, `steepness`, `best_snr` and `sensitivity` suit this problem."""
        m = getattr(problem, "nakagami", None)
        return self if m is None else Faded(m[:, None])

    def steepness(self, snr: Array) -> Array:
        """By how many times, less 1, the rate's relative error can exceed that of the SNR."""
        return snr

    def rate(self, snr: Array) -> Array:
        """Twice the error rate at this SNR."""
        return np.exp(-snr)

    def best_snr(self, log_rho: Array) -> Array:
        """The SNR that minimises `rho * rate(snr) + snr`."""
        return log_rho

    def objective(self, problem: Ber, point: Arrays) -> Enclosure:
        """Enclose the mean error rate."""
        snr, size = problem.gains * point["powers"], 2 * problem.gains.shape[1]
        curve = self.curve(problem)
        rates = curve.rate(snr)
        value, error = add(rates) / size, 16 * EPS * add(rates * (1 + curve.steepness(snr))) / size
        error = error + ROUNDING * value + _UNDERFLOW_ALLOWANCE
        return Enclosure(np.maximum(value - error, 0), value, value + error)

    def bound(self, problem: Ber, dual: Arrays) -> Array:
        """At most the optimum: the mean error rate plus `t (sum x - P)`, at the powers that
        minimise that.
        """
        multiplier, size, live = (
            admissible(dual["power"]),
            2 * problem.gains.shape[1],
            problem.gains > 0,
        )
        at_zero_multiplier = rounded_down((~live).sum(axis=1) / size, EPS)
        curve = self.curve(problem)
        with np.errstate(all="ignore"):
            log_rho = np.log(problem.gains) - np.log(size * multiplier)[:, None]
            snr = np.where(live, np.maximum(curve.best_snr(log_rho), problem.min_snr), 0)
            powers = np.where(live, snr / problem.gains, 0)
            budget_term = rounded_down(multiplier * add(powers), ROUNDING) - rounded_up(
                multiplier * problem.power, 2 * EPS
            )
            lower = (
                self.objective(problem, {"powers": powers}).low + budget_term - _UNDERFLOW_ALLOWANCE
            )
            # Rounding: the minimiser is inexact, which costs its squared error times the curvature.
            snr_error_squared = (
                8 * EPS * (1 + np.abs(np.log(size * multiplier))[:, None] + np.abs(log_rho))
            ) ** 2
            lower -= multiplier * add(
                np.where(
                    live, snr_error_squared * curve.sensitivity(snr, log_rho) / problem.gains, 0
                )
            )
        without_power = self.objective(problem, {"powers": np.zeros(live.shape)}).low * (
            problem.power == 0
        )
        return np.fmax(
            np.where(multiplier > _UNDERFLOW_ALLOWANCE, lower, 0),
            np.maximum(at_zero_multiplier, without_power),
        )

    def sensitivity(self, snr: Array, log_rho: Array) -> Array:
        """A bound on how fast `best_snr` moves, and 0 where the minimum holds it by a margin."""
        return (self.best_snr(log_rho + 1e-9) >= snr).astype(float)


class Faded(Chernoff):
    """The Chernoff bound's mean under Nakagami fading of shape `m`, which is at least 1/2."""

    def __init__(self, m: Array) -> None:
        self.m = m

    def steepness(self, snr: Array) -> Array:
        return self.m * np.log1p(snr / self.m)

    def rate(self, snr: Array) -> Array:
        return np.exp(-self.steepness(snr))

    def best_snr(self, log_rho: Array) -> Array:
        return self.m * np.expm1(log_rho / (self.m + 1))

    def sensitivity(self, snr: Array, log_rho: Array) -> Array:
        return super().sensitivity(snr, log_rho) * (self.m + snr) / (self.m + 1)


class ExactBer(Chernoff):
    """`AverageBer`."""

    def rate(self, snr: Array) -> Array:
        return special.erfc(np.sqrt(snr))

    def best_snr(self, log_rho: Array) -> Array:
        """It solves `2 snr exp(2 snr) = 2 rho^2 / pi`."""
        return special.wrightomega(2 * log_rho + np.log(2 / np.pi)) / 2

    def sensitivity(self, snr: Array, log_rho: Array) -> Array:
        return np.minimum(2 * snr, 1)
