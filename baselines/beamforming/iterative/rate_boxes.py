"""The best linear precoder's part in the branch and bound: bound a box of uplink powers, trim it,
and choose its split. docs/linear-precoding.md derives the bound.

Arrays have the shape (boxes, users), but for those that the tree hands over.
"""

import numpy as np

from baselines.beamforming.iterative.rate_uplink import (
    RateUplink,
    on_simplex,
    respond,
    waterfill_box,
)
from baselines.problems.base import Array
from baselines.problems.partition import STEPS
from baselines.solving.linalg import short_sum
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Assessment, Bounder, goal, node_table

_ROUNDING = 4 * np.finfo(float).eps
_TRIED = 8
"""How many of a tree's boxes in a batch have their best point evaluated."""


class RateBounder(Bounder):
    """A `Bounder` that climbs from every point that is the best yet."""

    replay_share = 1.2

    def __init__(self, uplink: RateUplink) -> None:
        self.uplink, (trees, users) = uplink, uplink.gains.shape
        self.corner, self.batch = np.ones((users, trees)), max(2**16 // users**2, 32)
        self.free_boxes, self._explored = 2048 // users**2, np.full(trees, 250)
        self._unit = (uplink.weights * (uplink.gains / (1 + uplink.gains))).max(axis=1)
        self.best, self.value = self.corner / users, np.full(trees, -np.inf)
        lone = np.eye(users)[(uplink.weights * np.log1p(uplink.gains)).argmax(axis=1)]
        self._climb(np.tile(np.arange(trees), 2), np.vstack([self.best.T, lone]), 12, 1e-9)

    def _climb(self, owners: Array, starts: Array, steps: int, rtol: float) -> None:
        if len(owners):
            points, values = self.uplink.at(owners).climb(starts, steps, rtol)
            self.keep(owners, points.T, values)

    def polish(self, trees: Array) -> None:
        """Climb from the best points of these trees to the tops of their hills."""
        self._climb(trees, self.best.T[trees], 60, 1e-14)

    def explore(self, trees: Array, boxes: Array) -> None:
        """Each time that a tree has grown fourfold, switch single users on and off."""
        due, users = boxes > 4 * self._explored[trees], len(self.best)
        trees = trees[due]
        self._explored[trees] = boxes[due]
        for _ in range(users):
            if not len(trees):
                break
            best, before = self.best.T[trees, None], self.value[trees]
            switched = (best == 0) / (best > 0).sum(axis=2, keepdims=True)
            starts = np.where(np.eye(users), switched, best).reshape(-1, users)
            self._climb(trees.repeat(users), on_simplex(starts), 15, 1e-9)
            trees = trees[self.value[trees] > before * (1 + 1e-6)]

    def _try(self, owners: Array, powers: Array, bound: Array, rules: StopRules) -> None:
        """Evaluate the points of each tree's highest boxes, and climb from any great gain."""
        enough = goal(self.value, rules)
        order = np.flatnonzero(bound > enough[owners])
        order = order[np.lexsort((-bound[order], owners[order]))]
        rank = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        if len(tried := order[rank < _TRIED]):
            points = on_simplex(powers[tried])
            self.keep(owners[tried], points.T, self.uplink.at(owners[tried]).slopes(points).value)
            gained = np.flatnonzero(self.value > enough)
            self._climb(gained, self.best.T[gained], 12, 1e-9)

    def assess(
        self, owners: Array, boxes: Array, guess: Array, inherited: Array, rules: StopRules
    ) -> Assessment:
        """Bound the boxes, by `inherited` at most, and leave open those above their goal."""
        nodes, settled = node_table(len(owners), 0, 1), np.full(len(owners), -np.inf)
        nodes["rounds"] = 1
        low, high = _near_simplex(*np.ascontiguousarray(boxes.mT))
        alive = np.flatnonzero((low <= high).all(axis=1))
        low, high, owners = low[alive], high[alive], owners[alive]
        weights, unit = self.uplink.weights[owners], self._unit[owners]
        floors, correlation = self.uplink.at(owners).receivers(low)
        rises = _rises(low, high, floors, correlation)
        sinr, spread = low / floors, np.maximum((rises @ (high - low)[..., None])[..., 0], 1e-100)
        chord = np.log1p(sinr / (1 + spread + sinr) * spread) / spread
        costs = ((weights * chord)[:, None] @ rises)[:, 0]

        # The bound is taken at the multiplier as it is stored.
        _, unrounded = waterfill_box(weights, floors, costs, low, high)
        stored = (unrounded / unit).astype(np.float32)
        nodes["multipliers"][alive, 0], multiplier = stored, stored.astype(float) * unit
        powers = respond(weights, floors, costs, low, high, multiplier)
        top = short_sum(weights * np.log1p(powers / floors) - costs * (powers - low))
        top += multiplier * (1 - short_sum(powers))
        bound = np.fmin(top, inherited[alive])

        self._try(owners, powers, bound, rules)
        value, enough = self.value[owners], goal(self.value, rules)[owners]
        split = (bound > enough) & ((high - low) > 1e-11 * high).any(axis=1)
        # What is trimmed off is never searched again, so it is held well within the tolerance.
        level = value + (enough - value) / 20
        settled[alive], index = np.where(split, level, bound), np.flatnonzero(split)
        low, high, powers, floors, costs, correlation, multiplier, weights = (
            a[index] for a in (low, high, powers, floors, costs, correlation, multiplier, weights)
        )
        depth = nodes["trim"][alive[index]] = np.nan_to_num((top - level)[index], posinf=0)
        slope = 1 - (costs + multiplier[:, None]) * (floors + powers) / weights
        down, up = _reach(slope, depth[:, None] / weights)
        low = np.fmax(low, powers - down * (floors + powers))
        high = np.fmin(high, powers + up * (floors + powers))
        splits = _choose(weights, self.levels(len(index)), low, high, floors, correlation)
        return Assessment(
            nodes, settled, alive[index], bound[index], np.array([low.T, high.T]), powers.T, splits
        )


def _near_simplex(low: Array, high: Array) -> tuple[Array, Array]:
    """The part of each box in which the powers can add up to 1, with the trusted core's margin."""
    margin = _ROUNDING * (4 + low.shape[1])
    room, excess = 1 - short_sum(low) * (1 - margin), short_sum(high) * (1 + margin) - 1
    return np.maximum(low, high - excess[:, None]), np.minimum(
        high, low + room[:, None] + _ROUNDING
    )


def _rises(low: Array, high: Array, floors: Array, correlation: Array) -> Array:
    """The share by which user k's floor rises at least, for each unit of user j's power."""
    width, total = high - low, low + floors
    scales = np.maximum(correlation * (width / (total + width))[:, None], 1e-30)
    scales *= 1 - np.eye(low.shape[1])
    others = np.vecdot(scales, correlation)[..., None] - scales * correlation
    # The manual's L in step 2: a diagonal above C, by Gershgorin's theorem with these scales as v.
    gershgorin = (
        1
        - correlation**2
        + (scales @ correlation + correlation * others) / np.maximum(scales, 1e-30)
    )
    denominators = total[:, None] + gershgorin * width[:, None]
    rises = (total / floors)[..., None] * correlation**2 / denominators
    return np.minimum(rises, 1e100)


def _reach(slope: Array, depth: Array) -> tuple[Array, Array]:
    """How far below and above 0 the function `log(1 + x) - x + slope x` can exceed `-depth`."""
    rise, fall = np.maximum(slope, 0), np.maximum(-slope, 0)
    down = 2 * depth / (rise + np.sqrt(rise**2 + 2 * depth))
    tilt = fall - depth
    root = np.hypot(tilt, np.sqrt((2 + 4 * fall) * depth))
    return down, np.where(tilt > 0, 2 * depth / (root + tilt), (root - tilt) / (1 + 2 * fall))


def _choose(
    weights: Array, levels: int, low: Array, high: Array, floors: Array, correlation: Array
) -> Array:
    """The powers that add most to the bound's error, and the geometric middle of each."""
    width, total = high - low, low + floors
    span, each = np.log1p(width / total), np.arange(len(low))
    harm = np.log1p(
        (total / floors)[..., None] * correlation**2 * (width / (total + width))[:, None]
    )
    share = weights * (high / (high + floors))
    own = weights * (high / (high + floors) - low / total)
    urgency = (share[:, None] @ harm)[:, 0] * span + own * short_sum(harm) + 1e-300 * width
    splits = np.empty((levels, 2, len(low)), np.uint16)
    for axes, cuts in splits:
        axis = urgency.argmax(axis=1)
        where = each, axis
        axes[:] = axis
        cuts[:] = np.fmax(STEPS / (1 + np.exp(np.minimum(span[where], 100) / 2)), 1)
        urgency[where] /= 4
        span[where] /= 2
    return splits
