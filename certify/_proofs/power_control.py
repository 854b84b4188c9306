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
from certify.bounds.power_control import efficiency, interference
from certify.bounds.power_control.boxes import Arithmetic, Links, Plane, counted_share, trimmed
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
    powers, share = candidate["powers"][0], rtol + 2 * interference.margin(problem)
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
    gains = problem._toned(problem.gains)[0]
    heard = real(problem._toned(problem.noise)[0])
    heard += (real(problem._toned(problem._cross_gains())[0]) * powers[:, None]).sum(axis=2)
    if problem.intercarrier is not None:
        heard += (real(problem.intercarrier[0]) * powers[:, None]).sum(axis=(1, 3))
    signal = real(np.diagonal(gains, 0, 1, 2)) * powers / real(problem.snr_gap[0])
    return (_log1p(signal / heard) * real(problem.weights[0])).sum()


def bound(problem: LinkRates, dual: Arrays) -> arb:
    """The partition's bound; for the energy efficiency, at least the trial efficiency."""
    tree = dual["partition"][0]
    if not isinstance(problem, EnergyEfficiency):
        return _replayed(problem, functools.partial(Objective.sum_rate, problem), tree)
    surplus = _replayed(problem, functools.partial(efficiency.priced, problem, dual), tree)
    return surplus.max(real(efficiency.trial_efficiency(problem, dual)[0]))


def _replayed(problem: LinkRates, objective: Callable[[Lift], Objective], tree: Any) -> arb:
    parts = interference.subproblems(problem, objective(real), 0, tree, real)
    floats = interference.subproblems(problem, objective(np.asarray), 0, tree, np.asarray)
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
        low, high = real(boxes[0]), boxes[1].copy()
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

    def _ends(self, boxes: Array) -> tuple[Array, Array, Array, Array]:
        """The least and the most interference plus noise, and the least and the most harm."""
        s, cross, w, _, price = self.exact
        (weak, strong), (quiet, loud) = s[:, None] * boxes, [1 + cross @ end for end in boxes]
        least = price[:, None] + cross.T @ (w[:, None] * weak / (loud + weak) / loud)
        most = price[:, None] + cross.T @ (w[:, None] * strong / (quiet + strong) / quiet)
        return quiet, loud, least, most

    def pins_hold(self, boxes: Array, down: Array, up: Array) -> bool:
        (low, high), s, w = real(boxes), self.exact.signal[:, None], self.exact.weights[:, None]
        quiet, loud, least, most = self._ends(real(boxes))
        falls, rises = w * s / (quiet + s * low) <= least, w * s / (loud + s * high) >= most
        for row in self.exact.rows:
            rises &= (row == 0)[:, None] | (row @ high <= 1)
        return bool(((falls | ~down) & (rises | ~up)).all())

    def responses(self, boxes: Array) -> Array:
        s, w = self.exact.signal[:, None], self.exact.weights[:, None]
        quiet, loud, least, most = self._ends(real(boxes))
        low = -_above(loud / s - w / most)
        low[(most == 0) & (w * s > 0)] = np.inf  # a power that harms no one only gains by rising
        rounded = super().responses(boxes)
        return np.array(
            [np.minimum(low, rounded[0]), np.maximum(_above(w / least - quiet / s), rounded[1])]
        )

    def plane(self, boxes: Array, tangent: Array, multipliers: Array) -> Plane:
        links, (low, high) = self.exact, real(boxes)
        s, w = links.signal[:, None], links.weights
        width, quiet, charge = high - low, 1 + links.cross @ low, links.price @ low
        monotone = w @ _log1p(s * high / quiet) - charge

        def secant(growth: Any) -> Any:
            return growth.log1p() / growth if growth > 0 else (1 - growth / 2).union(arb(1))

        spread = links.cross @ width
        counted = real(counted_share(_above(s * high), _above(spread)))
        chord = np.frompyfunc(secant, 1, 1)(counted * spread / quiet) / quiet * counted
        multipliers, used = real(admissible(multipliers)), links.rows @ low
        cost = links.cross.T @ (w[:, None] * chord) + links.rows.T @ multipliers
        step = real(tangent) * width
        added = s * (low + step) + counted * (links.cross @ step)
        inverse = w[:, None] / (quiet + added)
        gain = s * inverse + links.cross.T @ (counted * inverse)
        slope = gain - cost - links.price[:, None]
        top = w @ _log1p(added / quiet) + (_positive(slope) * width - gain * step).sum(axis=0)
        top = top - charge + (multipliers * (1 - used)).sum(axis=0)
        bound = np.minimum(_above(monotone), _above(top))
        return Plane(np.where((used > 1).any(axis=0), -np.inf, bound), top, slope)

    def bound_and_trim(
        self, boxes: Array, tangent: Array, multipliers: Array, depth: Array
    ) -> tuple[Array, Array, Array]:
        bound, top, slope = self.plane(boxes, tangent, multipliers)
        kept = trimmed(boxes, super().plane(boxes, tangent, multipliers).slope, depth)
        left_out = np.full(len(bound), -np.inf)
        for end, j, box in np.argwhere(kept != boxes):
            # The slab beyond this end of what is kept lies this far from the box's other end.
            distance = real(boxes[1 - end, j, box]) - real(kept[end, j, box])
            drop = (slope[j, box] * distance).max(0)
            left_out[box] = max(left_out[box], balls.above(top[box] - drop))
        return kept, bound, left_out
