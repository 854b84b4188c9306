"""The brackets of the water-filling problems that are built on mean squared errors.

docs/water-filling.md derives them, under "Mean squared errors".

An MSE near 1 is kept as 1 less a small part, and the ones are counted exactly. A sum can then be
compared with a target near the number of subchannels without losing its digits.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems import subchannels
from baselines.problems.base import Array, Arrays
from baselines.problems.subchannels import Carriers, MinPower
from certify.bounds.rounding import (
    EPS,
    Enclosure,
    add,
    admissible,
    enclosed,
    rounded_down,
    rounded_up,
)
from certify.bounds.waterfilling.subchannels import (
    ROUNDING,
    Budget,
    around,
    flat_sum,
    negativity,
    weighted,
)


class MseSum(NamedTuple):
    """A sum of MSEs over the last axis, equal to `ones + small - short`.

    `ones` counts the MSEs near 1, `short` is what they lack of 1, and `small` is the sum of the
    others.
    """

    ones: Array
    small: Array
    short: Array

    def less(self, target: Array | float) -> Enclosure:
        """The sum less `target`."""
        whole = self.ones - target
        value = whole + self.small - self.short
        error = ROUNDING * (self.small + self.short) + 2 * EPS * np.abs(whole)
        return Enclosure(value - error, value, value + error)


def _split(near_one: Array, small: Array, short: Array) -> MseSum:
    """Sum each MSE in the form that has more digits: as it is, or as what it lacks of 1."""
    return MseSum(near_one.sum(axis=-1), add(small * ~near_one), add(short * near_one))


def mse(gains: Array, powers: Array) -> MseSum:
    """The sum of `1 / (1 + g x)`."""
    snr = gains * powers
    each = 1 / (1 + snr)
    return _split(snr < 1, each, snr * each)


def mse_dual(gains: Array, weight: Array, multiplier: Array) -> MseSum:
    """At most the sum of `psi(w, t, g) / w = min_x 1 / (1 + g x) + x t / w` over the last axis of
    the gains.

    The `weight` `w` and the `multiplier` `t` have the gains' other axes. With `r = min(1, sqrt(t /
    (w g)))`, each term is `1 - (1 - r)^2`.
    """
    with np.errstate(all="ignore"):
        r = np.sqrt(multiplier)[..., None] / np.sqrt(weight)[..., None] / np.sqrt(gains)
    r = np.fmin(rounded_down(r, 4 * EPS), 1)
    return _split(r > 0.5, r * (2 - r), (1 - r) ** 2)


def in_range(value: Array) -> Array:
    """Zero outside a range in which nothing here can underflow or overflow."""
    value = admissible(value)
    return np.where((value > 1e-200) & (value < 1e200), value, 0)


class SumMse(Budget[subchannels.SumMse]):
    """`SumMse`."""

    def objective(self, problem: subchannels.SumMse, point: Arrays) -> Enclosure:
        """Enclose `sum w / (1 + g x)`."""
        return around(add(weighted(problem.weights, 1 / (1 + problem.gains * point["powers"]))))

    def bound(self, problem: subchannels.SumMse, dual: Arrays) -> Array:
        """At most the optimum: `sum psi(w, t, g) - t P`."""
        multiplier, weights = in_range(dual["power"]), problem.weights
        if weights is None:
            terms = mse_dual(problem.gains, np.ones(len(multiplier)), multiplier).less(0).low
        else:
            each = mse_dual(problem.gains[..., None], weights, multiplier[:, None]).less(0).low
            terms = rounded_down(add(weights * each), ROUNDING)
        return rounded_down(terms, EPS) - rounded_up(multiplier * problem.power, 2 * EPS)


class LeastPower:
    """`MinPower`. Its dual holds the multiplier of `total_mse`."""

    def screen(self, problem: MinPower, candidate: Arrays) -> tuple[Arrays, Arrays]:
        """The powers without their negative part, and at most their relative excess of MSE."""
        powers = np.maximum(candidate["powers"], 0)
        return {"powers": powers}, {
            "nonnegative": negativity(candidate["powers"], flat_sum(powers)),
            "total_mse": mse(problem.gains, powers).less(problem.total_mse).low / problem.total_mse,
        }

    def repair(self, problem: MinPower, point: Arrays) -> list[Arrays]:
        """Scale the powers up until the target is met, or else give all subchannels one SNR."""
        powers, gains, target = np.maximum(point["powers"], 0), problem.gains, problem.total_mse
        for _ in range(8):
            miss = mse(gains, powers).less(target).high
            if (miss <= 0).all():
                return [{"powers": powers}]
            snr = gains * powers
            slope = np.maximum(add(snr / (1 + snr) / (1 + snr)), 1e-300)
            growth = np.minimum(1.001 * np.maximum(miss, 0), slope) / slope + 8 * EPS
            powers = powers * np.where(miss > 0, 1 + growth, 1)[:, None]
        live = (gains > 0).sum(axis=1)
        with np.errstate(all="ignore"):
            snr = 2 * (gains.shape[1] - target) / (target - (gains.shape[1] - live))
            even = np.where(gains > 0, snr[:, None] / gains, 0)
        return [
            {"powers": np.where(mse(gains, powers).less(target).high[:, None] <= 0, powers, even)}
        ]

    def objective(self, problem: MinPower, point: Arrays) -> Enclosure:
        """Enclose the total power."""
        return around(add(point["powers"]))

    def bound(self, problem: MinPower, dual: Arrays) -> Array:
        """At most the optimum: `sum psi(v, 1, g) - v E`, for the multiplier `v` of the target."""
        weight = in_range(dual["total_mse"])
        miss = mse_dual(problem.gains, weight, np.ones(len(weight))).less(problem.total_mse).low
        return np.maximum(rounded_down(weight * miss, EPS), 0)  # no power is negative


class _CarrierDual(NamedTuple):
    """The parts of `M = sum a terms / streams - cost`, which no weighted mean MSE is below."""

    weights: Array
    """`a`: (instances, carriers)."""
    terms: MseSum
    cost: Array
    """At least `t P`."""


def _carrier_dual(problem: Carriers, dual: Arrays) -> _CarrierDual:
    weights, multiplier = in_range(dual["carriers"]), in_range(dual["power"])
    terms = mse_dual(problem.gains, weights / problem.streams, multiplier[:, None])
    cost = rounded_up(multiplier * problem.power, 2 * EPS)
    return _CarrierDual(weights, _with_lost_streams(problem, terms), cost)


def _with_lost_streams(problem: Carriers, terms: MseSum) -> MseSum:
    """A padded zero gain counts 1, just as a stream without a mode does."""
    return terms._replace(ones=terms.ones + problem.streams - problem.gains.shape[2])


class MaxMse(Budget[Carriers]):
    """`MaxMse`. The largest MSE is at least their mean under the dual's weights, `carriers`."""

    def objective(self, problem: Carriers, point: Arrays) -> Enclosure:
        """Enclose `max_k m_k`."""
        sums = _with_lost_streams(problem, mse(problem.gains, point["powers"])).less(0)
        return Enclosure(*(np.array(sums) / problem.streams).max(axis=2))

    def bound(self, problem: Carriers, dual: Arrays) -> Array:
        """At most the optimum: `M / sum a`."""
        weights, terms, cost = _carrier_dual(problem, dual)
        mean = rounded_down(add(weights * terms.less(0).low / problem.streams), ROUNDING)
        return rounded_down(np.maximum(mean - cost, 0) / np.maximum(add(weights), 1e-200), ROUNDING)


class HarmonicSinr(Budget[Carriers]):
    """`HarmonicSinr`. For any weight `w >= 0`, `m / (1 - m) >= w m - (sqrt(w) - 1)^2`."""

    def objective(self, problem: Carriers, point: Arrays) -> Enclosure:
        """Enclose `K / sum_k m_k / (1 - m_k)`."""
        sums = _with_lost_streams(problem, mse(problem.gains, point["powers"]))
        with np.errstate(divide="ignore", over="ignore"):
            inverse = add(sums.less(0).value / np.abs(sums.less(problem.streams).value))
        value = len(problem.modes) / inverse
        return enclosed(value, 8 * ROUNDING)

    def bound(self, problem: Carriers, dual: Arrays) -> Array:
        """At least the optimum: `K / (M - sum (sqrt(a) - 1)^2)`, where that is positive."""
        weights, terms, cost = _carrier_dual(problem, dual)
        root, streams = np.sqrt(weights), problem.streams
        # The same tangent in two forms. The first keeps its digits at a high SINR, and the second
        # at a low one.
        forms = (
            (weights * terms.less(0).low / streams, (np.abs(root - 1) + EPS * root) ** 2),
            (2 * root, 1 - weights * terms.less(streams).low / streams),
        )
        tangent = np.maximum(
            *(rounded_down(gain, ROUNDING) - rounded_up(loss, ROUNDING) for gain, loss in forms)
        )
        inverse = add(tangent) - ROUNDING * add(np.abs(tangent)) - cost
        with np.errstate(divide="ignore"):
            upper = rounded_up(len(problem.modes) / np.maximum(inverse, 0), 4 * EPS)
        has_silent_carrier = (problem.power == 0) | (problem.gains.max(axis=2) == 0).any(axis=1)
        return np.where(has_silent_carrier, 0, upper)
