"""Proven brackets of power control. The walk over the tree is the floating-point replay's own,
since boxes are exact doubles; every narrowing and every bound is decided on balls."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from baselines.problems.base import Array, Arrays
from baselines.problems.errors import TooLargeError
from baselines.problems.interference import EnergyEfficiency, LinkRates
from certify._proofs import balls
from certify._proofs.balls import UNKNOWN, real
from certify.bounds.partitions import Bounded
from certify.bounds.power_control import efficiency, interference
from certify.bounds.power_control.boxes import (
    Arithmetic,
    Links,
    Plane,
    Ranges,
    counted_share,
    trimmed,
)
from certify.bounds.power_control.interference import Lift, Objective
from certify.bounds.power_control.replay import replay
from certify.bounds.rounding import admissible

MOST_WORK = 2e7
"""Nodes times the square of the number of powers in a tree."""

_log1p = np.frompyfunc(lambda ball: ball.log1p(), 1, 1)
_positive = np.frompyfunc(lambda ball: ball.max(0), 1, 1)
_above = np.vectorize(balls.above, otypes=[float])


def _rows(problem: LinkRates, powers: Array) -> tuple[Array, Array]:
    """What the powers use of each budget and limit, and those themselves."""
    used, budgets = powers.sum(axis=0), real(problem.max_power[0])
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        used = np.append(used, real(problem.limit_matrix[0]) @ used)
        budgets = np.append(budgets, real(problem.limit_bounds[0]))
    return used, budgets


def feasible(problem: LinkRates, candidate: Arrays, rtol: float) -> bool:
    """Whether the powers meet their budgets, and are hardly negative."""
    powers, share = candidate["powers"][0], rtol + 2 * interference.rounding(problem)
    negative = real(np.maximum(-powers, 0)).sum(axis=0)
    return balls.within(*_rows(problem, real(np.maximum(powers, 0))), share) and bool(
        (negative <= real(interference.power_scale(problem)[0]) * share).all()
    )


def objective(problem: LinkRates, point: Arrays) -> arb:
    """The weighted sum rate, or the energy efficiency."""
    return _value(problem, real(point["powers"]))


def attained(problem: LinkRates, point: Arrays) -> arb:
    """The objective of the powers, scaled alike into the budgets."""
    powers = real(np.maximum(point["powers"], 0) * (interference.caps(problem)[0] > 0))
    return _value(problem, powers * balls.shrinkage(*_rows(problem, powers)))


def _value(problem: LinkRates, powers: Array) -> arb:
    if not isinstance(problem, EnergyEfficiency):
        return _rate(problem, powers)
    consumed = real(problem.circuit_power[0]) + real(problem.costs[0]) @ powers[0]
    return _rate(problem, powers) / consumed


def _rate(problem: LinkRates, powers: Array) -> arb:
    """The weighted sum rate of powers of shape (tones, links)."""
    gains = problem._toned(problem.gains)[0]
    disturbance = real(problem._toned(problem.noise)[0])
    disturbance += (real(problem._toned(problem._cross_gains())[0]) * powers[:, None]).sum(axis=2)
    if problem.intercarrier is not None:
        disturbance += (real(problem.intercarrier[0]) * powers[:, None]).sum(axis=(1, 3))
    signal = real(np.diagonal(gains, 0, 1, 2)) * powers / real(problem.snr_gap[0])
    return (_log1p(signal / disturbance) * real(problem.weights[0])).sum()


def bound(problem: LinkRates, dual: Arrays) -> arb:
    """The partition's bound; for the energy efficiency, at least the trial efficiency."""
    tree = dual["partition"][0]
    if not isinstance(problem, EnergyEfficiency):
        return _replayed(problem, functools.partial(Objective.sum_rate, problem), tree)
    upper = _replayed(problem, functools.partial(efficiency.priced, problem, dual), tree)
    return upper.max(real(efficiency.trial_efficiency(problem, dual)[0]))


def _replayed(problem: LinkRates, objective: Callable[[Lift], Objective], tree: Any) -> arb:
    """`interference.partition_bound`, for one instance. The objective comes in doubles or balls."""
    parts = interference.subproblems(problem, objective(real), tree, real)
    floats = interference.subproblems(problem, objective(np.asarray), tree, np.asarray)
    if parts is None or floats is None:
        return UNKNOWN
    if (work := len(tree.child) * len(parts.signal) ** 2) > MOST_WORK:
        raise TooLargeError(
            f"A proof takes nodes x powers^2 up to {MOST_WORK:.0e}; this tree has {work:.0e}."
        )
    roots = np.arange(parts.signal.shape[1])[:, None]
    bounds = [replay(_Balls(floats.at(root), parts.at(root)), tree, root) for root in roots]
    return real(np.append(bounds, admissible(tree.prices))).sum()


class _Balls(Arithmetic):
    """Every step is decided on balls. Where the floating-point step keeps more of a box, so does
    this one, which is always sound and keeps both replays on the same boxes."""

    def __init__(self, floats: Links, exact: Links) -> None:
        """Both hold the same one network."""
        super().__init__(floats)
        self.exact = Links(*(array[..., 0] for array in exact))
        self.live = ~((exact.signal == 0) | (exact.weights == 0))
        useful = ((exact.signal > 0) & (exact.weights > 0)).any(axis=0)
        self.scalable = useful & (exact.price == 0).all(axis=0)

    def within_rows(self, boxes: Array) -> Array:
        low, high = boxes.copy()
        low = real(low)
        for row in self.exact.rows:
            room = _positive(1 - row @ low)
            for j in np.flatnonzero(row > 0):
                high[j] = np.minimum(high[j], _above(low[j] + room / row[j]))
        return np.maximum(high, super().within_rows(boxes))

    def may_bind(self, high: Array) -> Array:
        held = super().may_bind(high)
        for row in self.exact.rows:
            held |= ~((row == 0)[:, None] | (row @ real(high) < 1))
        return held

    def _exact_ranges(self, boxes: Array) -> Ranges:
        """Here the harms include the price."""
        s, cross, w, _, price = self.exact
        least_signal, most_signal = s[:, None] * real(boxes)
        least, most = (1 + cross @ corner for corner in real(boxes))

        def harm(signal: Array, interference: Array) -> Array:
            terms = w[:, None] * signal / (interference + signal) / interference
            return price[:, None] + cross.T @ terms

        return Ranges(least, most, harm(least_signal, most), harm(most_signal, least))

    def pins_hold(self, boxes: Array, down: Array, up: Array) -> bool:
        (low, high), s, w = real(boxes), self.exact.signal[:, None], self.exact.weights[:, None]
        ranges = self._exact_ranges(boxes)
        falls = w * s / (ranges.least_interference + s * low) <= ranges.least_harm
        rises = w * s / (ranges.most_interference + s * high) >= ranges.most_harm
        for row in self.exact.rows:
            rises &= (row == 0)[:, None] | (row @ high <= 1)
        return bool(((falls | ~down) & (rises | ~up)).all())

    def levels(self, boxes: Array) -> Array:
        s, w = self.exact.signal[:, None], self.exact.weights[:, None]
        ranges = self._exact_ranges(boxes)
        lowest = -_above(ranges.most_interference / s - w / ranges.most_harm)
        lowest[(ranges.most_harm == 0) & (w * s > 0)] = np.inf  # it only gains by rising
        highest = _above(w / ranges.least_harm - ranges.least_interference / s)
        float_lowest, float_highest = super().levels(boxes)
        return np.array([np.minimum(lowest, float_lowest), np.maximum(highest, float_highest)])

    def plane(self, boxes: Array, tangent: Array, multipliers: Array) -> Plane:
        links, (low, high) = self.exact, real(boxes)
        s, w = links.signal[:, None], links.weights
        width, least_interference = high - low, 1 + links.cross @ low
        least_charge = links.price @ low
        first_bound = w @ _log1p(s * high / least_interference) - least_charge

        def secant(growth: Any) -> Any:
            return growth.log1p() / growth if growth > 0 else (1 - growth / 2).union(arb(1))

        # Steps 1 and 3: the chords, and the limits' multipliers.
        spread = links.cross @ width
        counted = real(counted_share(_above(s * high), _above(spread)))
        secants = np.frompyfunc(secant, 1, 1)(counted * spread / least_interference)
        chord = secants / least_interference * counted
        multipliers, used = real(admissible(multipliers)), links.rows @ low
        falling = links.cross.T @ (w[:, None] * chord) + links.rows.T @ multipliers

        # Steps 2 and 4: the tangent plane, and its top.
        step = real(tangent) * width
        added = s * (low + step) + counted * (links.cross @ step)
        weight_over_total = w[:, None] / (least_interference + added)
        rising = s * weight_over_total + links.cross.T @ (counted * weight_over_total)
        slope = rising - falling - links.price[:, None]
        climb = (_positive(slope) * width - rising * step).sum(axis=0)
        top = w @ _log1p(added / least_interference) + climb
        top = top - least_charge + (multipliers * (1 - used)).sum(axis=0)
        bound = np.minimum(_above(first_bound), _above(top))
        return Plane(np.where((used > 1).any(axis=0), -np.inf, bound), top, slope)

    def bound_and_trim(
        self, boxes: Array, tangent: Array, multipliers: Array, depth: Array
    ) -> Bounded:
        bound, top, slope = self.plane(boxes, tangent, multipliers)
        kept = trimmed(boxes, super().plane(boxes, tangent, multipliers).slope, depth)
        left_out = np.full(len(bound), -np.inf)
        for end, j, box in np.argwhere(kept != boxes):
            # The slab beyond this end of what is kept lies this far from the box's other end.
            distance = real(boxes[1 - end, j, box]) - real(kept[end, j, box])
            drop = (slope[j, box] * distance).max(0)
            left_out[box] = max(left_out[box], balls.above(top[box] - drop))
        return Bounded(kept, bound, left_out)
