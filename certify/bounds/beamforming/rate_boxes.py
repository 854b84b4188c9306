"""An upper bound on the sum rate over a box of the dual uplink's powers.

docs/linear-precoding.md derives it. Arrays have the shape (boxes, users), and the budget and the
noise are scaled to 1.
"""

import copy
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import BoxTree
from certify.bounds.rounding import EPS, UNDERFLOW, slack

STEEPEST = 1e100
"""A rise may always be understated. Up to this, none of its products overflows."""
_FAINT = 1e-140


class Corner(NamedTuple):
    """What is known of the uplink at the boxes' lower corners."""

    floors: Array
    """At most each user's interference and noise, `I`."""
    totals: Array
    """At least `powers + I`, for the same receivers."""
    least: Array
    most: Array
    """The ends of the correlations between different users, with a zero diagonal."""


class Relaxation(NamedTuple):
    """On a box, the rate is at most `sum w log(1 + q / floors) - costs . (q - low)`."""

    floors: Array
    costs: Array


class Boxes:
    """The bounds for users who all have a weight and a channel.

    The arguments are those of one instance, or have a first axis with an instance for each box.
    Each channel may be off by a few roundings of its `sizes`, which by default are its own length.
    """

    def __init__(self, channels: Array, weights: Array, sizes: Array | None = None) -> None:
        self.weights, self.lengths = weights, np.linalg.norm(channels, axis=-1) + _FAINT
        self.sizes = self.lengths if sizes is None else self.lengths + sizes
        self.rounding, self.eye = slack(*channels.shape[-2:]), np.eye(weights.shape[-1])
        # The users span no more dimensions than their number. Each row keeps its own digits.
        self.rows = np.asarray(np.linalg.qr(channels.mT, mode="r")).mT
        self.unit = (weights * (self.lengths**2 / (1 + self.lengths**2))).max(axis=-1)
        """A partition stores multipliers in this unit."""
        directions = self.rows / self.lengths[..., None]
        self._cosines = directions @ directions.conj().mT * (1 - self.eye)

    def at(self, instances: Array) -> "Boxes":
        """For boxes that belong to these of the instances."""
        if self.weights.ndim == 1:
            return self
        chosen = copy.copy(self)
        for name in ("weights", "lengths", "sizes", "rows", "unit", "_cosines"):
            vars(chosen)[name] = vars(self)[name][instances]
        return chosen

    def visit(
        self, tree: BoxTree, nodes: Array, owners: Array, boxes: Array
    ) -> tuple[Array, Array, Array]:
        """A step of `certify.bounds.partitions.walk`."""
        bound, left_out = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
        boxes, due = boxes.mT.copy(), np.flatnonzero(tree.rounds[nodes] > 0)
        boxes[:, due] = self.near_simplex(*boxes[:, due])
        empty = (boxes[0, due] > boxes[1, due]).any(axis=1)
        bound[due[empty]], due = -np.inf, due[~empty]
        if len(due):
            own = self.at(owners[due])
            price = tree.multipliers[nodes[due], 0].astype(float) * own.unit
            price, depth = np.where(np.isfinite(price), price, 0), tree.trim[nodes[due]]
            low, high = boxes[:, due]
            boxes[:, due], bound[due], left_out[due] = own.bound_and_trim(low, high, price, depth)
        return boxes.mT, bound, left_out

    def near_simplex(self, low: Array, high: Array) -> Array:
        """The part of each box in which the powers can add up to 1, as those of an optimum do."""
        margin = slack(low.shape[1])
        room = 1 - low.sum(axis=1, keepdims=True) * (1 - margin)
        excess = high.sum(axis=1, keepdims=True) * (1 + margin) - 1
        # Where the lower corner adds up to little, `low + room` rounds by more than the margin.
        return np.array([np.maximum(low, high - excess), np.minimum(high, low + room + 4 * EPS)])

    def mixes(self, low: Array) -> Array:
        """`y`, such that `sum_j y[k, j] sqrt(low[j]) a[j]` nearly cancels user k's channel `a[k]`.

        Any `y` with a zero diagonal gives true bounds, and its error counts only squared.
        """
        snr = np.maximum(low * self.lengths**2, 1e-40)
        damping = 1 / np.sqrt(1 + snr)
        root = np.sqrt(snr) * damping
        scaled = root[:, :, None] * root[:, None] * self._cosines + self.eye * (
            1 + slack(len(self.eye))
        )
        try:
            # Each column solves a system with a small residual. The rows do not.
            inverse = np.linalg.inv(scaled).conj().mT
        except np.linalg.LinAlgError:
            return np.zeros(scaled.shape)
        # The diagonal stays complex: its phase is a rounding error that the whole row shares.
        own = self.lengths / (root * np.diagonal(inverse, 0, 1, 2))
        mixes: Array = inverse * (own[:, :, None] * (damping * (low > 0))[:, None] * (1 - self.eye))
        mixes[~np.isfinite(mixes)] = 0
        return mixes

    def corner(self, low: Array) -> Corner:
        """From the residuals that `mixes` leaves, and the angles between them."""
        mixes, users = self.mixes(low), len(self.eye)
        shares = mixes * np.sqrt(low)[:, None] + self.eye
        left = shares @ self.rows
        residuals = np.concatenate([mixes, left], axis=2)
        length = np.sqrt(np.vecdot(residuals, residuals).real)
        error = self.rounding * ((np.abs(shares) @ self.sizes[..., None])[..., 0] + length) + _FAINT
        floors = (length + error) ** -2.0
        totals = (low + np.maximum(length - error, 0) ** -2.0) * (1 + 4 * EPS)

        # Each residual, with its own user's entry, scaled to a length of 1.
        amplitude = np.sqrt(low) * length
        size = np.sqrt(1 + amplitude**2)
        residuals *= (1 / (np.maximum(length, _FAINT) * size))[..., None]
        residuals[:, range(users), range(users)] = -amplitude / size
        cosines = np.abs(residuals @ residuals.conj().mT)
        angle = 4 * error / length
        doubt, off = angle[:, :, None] + angle[:, None], 1 - self.eye
        least, most = np.fmax(cosines - doubt, 0) * off, np.fmin(cosines + doubt, 1) * off
        return Corner(floors, totals, least, most)

    def scales(self, width: Array, corner: Corner) -> Array:
        """The positive scales in Gershgorin's theorem. Any give true bounds."""
        return np.fmax(corner.least * (width / (corner.totals + width))[:, None], 1e-30)

    def relax(self, low: Array, high: Array) -> Relaxation:
        """Each floor rises at least linearly over the box, and each rate is below its chord."""
        floors, totals, least, most = corner = self.corner(low)
        width, margin = (high - low) * (1 + 2 * EPS), slack(len(self.eye))
        scales, squares = self.scales(width, corner), least**2
        others = np.vecdot(scales, most)[..., None] * (1 + margin) - scales * most
        crowding = ((scales * (1 - self.eye)) @ most + most * others) / scales + (1 + EPS - squares)
        sinr = low / floors
        rises = (1 + sinr)[..., None] * squares / (totals[:, None] + crowding * width[:, None])
        rises = np.minimum(rises * (1 - 2 * margin), STEEPEST)
        spread = np.maximum((rises @ width[..., None])[..., 0] * (1 + margin), 1 / STEEPEST)
        share = sinr / (1 + spread + sinr)
        chord = np.where(share > 1 / STEEPEST, np.log1p(share * spread) / spread, 0)
        return Relaxation(floors, ((self.weights * chord)[:, None] @ rises)[:, 0] * (1 - margin))

    def peak(self, low: Array, high: Array, relaxed: Relaxation, price: Array) -> Array:
        """About where the relaxation is largest, if every unit of power also costs `price`."""
        level = self.weights / np.maximum(relaxed.costs + price[:, None], 0)
        return np.fmin(np.fmax(level - relaxed.floors, low), high)

    def trimmed(
        self, low: Array, high: Array, relaxed: Relaxation, price: Array, depth: Array
    ) -> Array:
        """The box without the ends on which the Lagrangian is `depth` below its peak.

        That only chooses the cuts. What they leave out is bounded afterwards.
        """
        peak = self.peak(low, high, relaxed, price)
        total, drop = (
            relaxed.floors + peak,
            np.where(depth > 0, depth, np.nan)[:, None] / self.weights,
        )
        slope = 1 - (relaxed.costs + price[:, None]) * total / self.weights
        # log(1 + x) - x is below -x^2 / 2 on the left, and below -x^2 / (2 + 2 x) on the right.
        left, right = np.maximum(slope, 0), np.maximum(-slope, 0)
        below = 2 * drop / (left + np.sqrt(left**2 + 2 * drop))
        linear, square = right - drop, 1 + 2 * right
        root = np.hypot(linear, np.sqrt(2 * square * drop))
        above = np.where(linear > 0, 2 * drop / (root + linear), (root - linear) / square)
        return np.array([np.fmax(low, peak - below * total), np.fmin(high, peak + above * total)])

    def bound_and_trim(
        self, low: Array, high: Array, price: Array, depth: Array
    ) -> tuple[Array, Array, Array]:
        """What is kept of each box, a bound on the box, and a bound on what is not kept."""
        floors, costs = relaxed = self.relax(low, high)
        kept, margin = self.trimmed(low, high, relaxed, price, depth), slack(len(self.eye))

        # Each user's term is concave, so its tangents bound it: over the box, and over each end.
        at = np.array([self.peak(low, high, relaxed, price), *kept])
        start, end = np.array([low, low, kept[1]]), np.array([high, kept[0], high])
        rate, paid = self.weights * np.log1p(at / floors), costs * (at - low)
        gain, toll = self.weights / (floors + at), price[:, None]
        slope, doubt = gain - costs - toll, margin * (gain + costs + np.abs(toll))
        terms = rate - paid - toll * at + margin * (rate + paid + np.abs(toll) * at)
        terms += np.maximum((slope + doubt) * (end - at), (slope - doubt) * (start - at))
        terms += margin * np.abs(terms)
        dust = UNDERFLOW * (1 + self.weights.max(axis=-1)) * self.eye.size
        top = terms[0].sum(axis=1) + price + margin * np.abs(price) + dust
        others = top[:, None] - terms[0] + margin * np.abs(terms[0])
        ends = np.where(start[1:] < end[1:], others + terms[1:], -np.inf)
        sound = np.isfinite(terms).all(axis=(0, 2)) & np.isfinite(top)
        return kept, np.where(sound, top, np.inf), np.where(sound, ends.max(axis=(0, 2)), np.inf)
