"""The bracket of `RateTarget`. A point is `{"powers": x}`, and a dual the multiplier of `rate`.

That multiplier is the water level. Where even the caps fall short of the rate, the dual function
grows without end along it, so any positive one proves the target unattainable.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.subchannels import RateTarget
from certify.bounds.rounding import (
    EPS,
    SUMMATION,
    Enclosure,
    add,
    admissible,
    rounded_down,
    rounded_up,
)
from certify.bounds.waterfilling.subchannels import around, best_powers, excess, negativity

_MOST_POWER = 1e140
"""A repair stays below this, so that it is never taken for an absurd answer."""


def water_level(multiplier: Array) -> Array:
    """The multiplier, moved into a range in which nothing here can underflow or overflow."""
    multiplier = admissible(multiplier)
    return np.where(multiplier > 1e-200, np.minimum(multiplier, 1e150), 0)


def _rate(problem: RateTarget, powers: Array) -> Enclosure:
    """Enclose `sum log(1 + g x)`."""
    return around(add(np.log1p(problem.gains / problem.noise * powers)))


def _caps(problem: RateTarget, otherwise: float) -> Array:
    """The most power that is of use on each subchannel."""
    caps = otherwise if problem.max_power is None else problem.max_power
    return np.where(problem.gains > 0, caps, 0)


def screen(problem: RateTarget, candidate: Arrays) -> tuple[Arrays, Arrays]:
    """The powers without their negative part, and at most their relative lack of rate."""
    powers = np.maximum(candidate["powers"], 0)
    violations = {
        "nonnegative": negativity(candidate["powers"], add(powers)),
        "rate": (problem.rate - _rate(problem, powers).high) / np.maximum(problem.rate, 1e-300),
    }
    if problem.max_power is not None:
        violations["max_power"] = excess(powers, problem.max_power)
    return {"powers": powers}, violations


def repair(problem: RateTarget, point: Arrays) -> list[Arrays]:
    """Add the missing rate on the one subchannel where that is cheapest, or move all powers
    towards their caps. Either counts only where it is shown to meet the target."""
    powers, caps = np.clip(point["powers"], 0, problem.max_power), _caps(problem, _MOST_POWER)
    reached = _rate(problem, powers).low
    miss = np.where(reached < problem.rate, rounded_up(problem.rate, SUMMATION) - reached, 0)
    if not miss.any():
        return [{"powers": powers}]

    extra = (problem.noise / problem.gains + powers) * np.expm1(miss)[:, None]
    extra = np.where(powers + extra <= caps, extra, np.inf)
    cheapest = np.arange(powers.shape[1]) == extra.argmin(axis=1, keepdims=True)
    one = powers + np.where(cheapest & (extra < np.inf), extra, 0)
    # The rate is concave, so it lies above the chord.
    share = (miss / (_rate(problem, caps).low - reached))[:, None]
    every = np.where((share > 0) & (share < 1), powers + share * (caps - powers), caps)
    every = np.where(miss[:, None] > 0, np.minimum(every, caps), powers)
    return [
        {"powers": np.where((_rate(problem, x).low >= problem.rate)[:, None], x, np.nan)}
        for x in (one, every)
    ]


def objective(problem: RateTarget, point: Arrays) -> Enclosure:
    """Enclose the total power."""
    return around(add(point["powers"]))


def bound(problem: RateTarget, dual: Arrays) -> Array:
    """At most the least power: `sum x + nu (R - sum r)`, at the powers that minimise it.

    It is infinite where even the caps surely fall short of the rate.
    """
    gains, level = problem.gains / problem.noise, water_level(dual["rate"])
    caps = _caps(problem, np.inf)
    # No subchannel needs to carry more than the whole rate. That keeps the bound sharp at an SNR
    # below rounding.
    most = np.fmin(caps, rounded_up(np.expm1(problem.rate)[:, None] / gains, 8 * EPS))
    powers = best_powers(gains, level[:, None], 0, most)
    miss = rounded_down(problem.rate, 2 * EPS) - _rate(problem, powers).high
    lower = np.fmax(around(add(powers)).low + level * miss, 0)  # no power is negative
    return np.where((level > 0) & (_rate(problem, caps).high < problem.rate), np.inf, lower)
