"""An upper bound on the sum rate at those points of a box where the uplink's powers add up to 1.

docs/linear-precoding.md derives it, under "Bounding one box", and the letters are those of that
page. The budget and the noise are scaled to 1. A box runs from `low` to `high`. These and most
other arrays have the shape (boxes, users). In those of shape (boxes, users, users), row `k` is
about the floor of user `k`, and column `j` about the power of user `j`.
"""

import copy
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import BoxTree
from certify.bounds.partitions import Bounded
from certify.bounds.rounding import EPS, UNDERFLOW, relative_error, rounded_down, rounded_up

STEEPEST = 1e100
"""A floor's rise may always be understated. Up to this, none of its products overflows."""
_LEAST_LENGTH = 1e-140
"""It is added to the length of a vector, so that neither its square nor one over that leaves the
range of doubles."""


class Corner(NamedTuple):
    """`I`, `T` and `R` at the boxes' lower corners.

    They belong to the larger matrix that stands in for `M`, under "An inexact solve does no harm".
    """

    floors: Array
    """At most each user's floor `I`."""
    totals: Array
    """At least `T = low + I`."""
    least_correlations: Array
    most_correlations: Array
    """The ends of `|R|`, with zeros on the diagonal."""


class Relaxation(NamedTuple):
    """Step 3: on a box, the sum rate is at most `sum w log(1 + q / floors) - c . (q - low)`."""

    floors: Array
    loss_slopes: Array
    """`c`: the rate that a unit of each user's power surely takes from the others."""


class Stretch(NamedTuple):
    """A range of each user's power, and the point at which the tangent that bounds it touches."""

    start: Array
    end: Array
    touching: Array


def stretches(low: Array, high: Array, peak: Array, kept: Array) -> list[Stretch]:
    """The whole of each side, the end that is trimmed off below, and the one trimmed off above."""
    kept_low, kept_high = kept
    return [
        Stretch(low, high, peak),
        Stretch(low, kept_low, kept_low),
        Stretch(kept_high, high, kept_high),
    ]


class Boxes:
    """The bounds for users who all have a weight and a channel.

    `channels` has the rows `a_k`, of shape (users, tx), and `weights` the shape (users,). Both may
    have a further first axis, with an instance for each box. Each channel may be off by a few
    roundings of its `sizes`, which by default are its own length.
    """

    def __init__(self, channels: Array, weights: Array, sizes: Array | None = None) -> None:
        self.weights, self.eye = weights, np.eye(weights.shape[-1])
        self.channel_norms = np.linalg.norm(channels, axis=-1) + _LEAST_LENGTH
        self.sizes = self.channel_norms if sizes is None else self.channel_norms + sizes
        self.rounding = relative_error(len(self.eye))
        """The relative error of a sum over the users."""
        self.channel_rounding = relative_error(*channels.shape[-2:])
        self.channels = np.asarray(np.linalg.qr(channels.mT, mode="r")).mT
        """The channels, in a basis of the space that they span. Each keeps its own digits."""
        self.unit = (weights * (self.channel_norms**2 / (1 + self.channel_norms**2))).max(axis=-1)
        """A partition stores multipliers in this unit."""
        directions = self.channels / self.channel_norms[..., None]
        self._cosines = directions @ directions.conj().mT * (1 - self.eye)

    def at(self, instances: Array) -> "Boxes":
        """For boxes that belong to these of the instances."""
        if self.weights.ndim == 1:
            return self
        chosen = copy.copy(self)
        for name in ("weights", "channel_norms", "sizes", "channels", "unit", "_cosines"):
            vars(chosen)[name] = vars(self)[name][instances]
        return chosen

    def visit(self, tree: BoxTree, nodes: Array, owners: Array, boxes: Array) -> Bounded:
        """A step of `certify.bounds.partitions.walk`. A node without `rounds` is only split."""
        bound, left_out = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
        boxes = boxes.mT.copy()
        low, high = boxes  # views, which change with the boxes
        due = np.flatnonzero(tree.rounds[nodes] > 0)
        boxes[:, due] = self.near_simplex(low[due], high[due])
        empty = (low[due] > high[due]).any(axis=1)
        bound[due[empty]], due = -np.inf, due[~empty]
        if len(due):
            own = self.at(owners[due])
            multiplier = tree.multipliers[nodes[due], 0].astype(float) * own.unit
            multiplier = np.where(np.isfinite(multiplier), multiplier, 0)
            boxes[:, due], bound[due], left_out[due] = own.bound_and_trim(
                low[due], high[due], multiplier, tree.trim[nodes[due]]
            )
        return Bounded(boxes.mT, bound, left_out)

    def near_simplex(self, low: Array, high: Array) -> Array:
        """The part of each box in which the powers can add up to 1, as those of an optimum do."""
        room = 1 - rounded_down(low.sum(axis=1, keepdims=True), self.rounding)
        excess = rounded_up(high.sum(axis=1, keepdims=True), self.rounding) - 1
        # Where the lower corner adds up to little, `low + room` rounds by more than that allows
        # for.
        return np.array([np.maximum(low, high - excess), np.minimum(high, low + room + 4 * EPS)])

    def coefficients(self, low: Array) -> Array:
        """`y`, such that `sum_j y[k, j] sqrt(low[j]) a[j]` nearly cancels user k's channel `a[k]`.

        This is only a choice: any `y` with a zero diagonal gives true bounds.
        """
        snr = np.maximum(low * self.channel_norms**2, 1e-40)
        damping = 1 / np.sqrt(1 + snr)
        root = np.sqrt(snr) * damping
        scaled = root[:, :, None] * root[:, None] * self._cosines + self.eye * (1 + self.rounding)
        try:
            # Each column solves a system with a small residual. The rows do not.
            inverse = np.linalg.inv(scaled).conj().mT
        except np.linalg.LinAlgError:
            return np.zeros(scaled.shape)
        # The diagonal stays complex: its phase is a rounding error that the whole row shares.
        own = self.channel_norms / (root * np.diagonal(inverse, 0, 1, 2))
        y = inverse * (own[:, :, None] * (damping * (low > 0))[:, None] * (1 - self.eye))
        y[~np.isfinite(y)] = 0
        return y

    def corner(self, low: Array) -> Corner:
        """The floors and the correlations, from the residuals that the `coefficients` leave.

        Residual `k` is the vector `(y_k, e_k)`, with `e_k = a_k + sum_j y[k, j] sqrt(low[j]) a_j`.
        Its squared length is at least one over the true floor, and equal to that at the best `y`.
        """
        y, users = self.coefficients(low), len(self.eye)
        combinations = y * np.sqrt(low)[:, None] + self.eye
        residuals = np.concatenate([y, combinations @ self.channels], axis=2)
        length = np.sqrt(np.vecdot(residuals, residuals).real)
        term_sizes = (np.abs(combinations) @ self.sizes[..., None])[..., 0]
        length_error = self.channel_rounding * (term_sizes + length) + _LEAST_LENGTH
        floors = (length + length_error) ** -2.0
        totals = rounded_up(low + np.maximum(length - length_error, 0) ** -2.0, 4 * EPS)

        # With -sqrt(low[k]) length^2 in the empty place y[k, k], residual k is parallel to z_k. So
        # |R| has the cosines of the angles between these vectors.
        amplitude = np.sqrt(low) * length
        lengthening = np.sqrt(1 + amplitude**2)
        residuals *= (1 / (np.maximum(length, _LEAST_LENGTH) * lengthening))[..., None]
        residuals[:, range(users), range(users)] = -amplitude / lengthening
        cosines = np.abs(residuals @ residuals.conj().mT)

        # Rounding: an error below length / 4 turns a residual by at most 2 error / length, and the
        # new entry turns z_k by less than that again. A larger one leaves all of [0, 1] open.
        angle_error = 4 * length_error / length
        cosine_error, off_diagonal = angle_error[:, :, None] + angle_error[:, None], 1 - self.eye
        least = np.fmax(cosines - cosine_error, 0) * off_diagonal
        most = np.fmin(cosines + cosine_error, 1) * off_diagonal
        return Corner(floors, totals, least, most)

    def scales(self, width: Array, corner: Corner) -> Array:
        """The scales `v` in Gershgorin's theorem. This is only a choice: any positive ones do."""
        shares = width / (corner.totals + width)
        return np.fmax(corner.least_correlations * shares[:, None], 1e-30)

    def relax(self, low: Array, high: Array) -> Relaxation:
        """Steps 1 to 3: each floor rises at least linearly, and each rate is below its chord."""
        floors, totals, least, most = corner = self.corner(low)
        width, rounding = rounded_up(high - low, 2 * EPS), self.rounding

        # Step 2: at least Gershgorin's L. Its diagonal term is C_jj = 1 - |r_j|^2, and the others
        # are at most (|R_ji| + |r_j r_i|) v_i / v_j, over the users i other than j and k.
        v, least_squares = self.scales(width, corner), least**2
        over_others = rounded_up(np.vecdot(v, most)[..., None], rounding) - v * most
        off_diagonal = ((v * (1 - self.eye)) @ most + most * over_others) / v
        gershgorin = off_diagonal + (1 + EPS - least_squares)

        # So floor k rises by at least d_k = I_k rho[k] . u, where T_k / I_k = 1 + sinr_k.
        sinr = low / floors
        rho = (
            (1 + sinr)[..., None] * least_squares / (totals[:, None] + gershgorin * width[:, None])
        )
        rho = np.minimum(rounded_down(rho, 2 * rounding), STEEPEST)

        # Step 3: the slope of the chord of log(1 + sinr / (1 + t)), from t = 0 to the most rise.
        most_rise = np.maximum(rounded_up((rho @ width[..., None])[..., 0], rounding), 1 / STEEPEST)
        share = sinr / (1 + most_rise + sinr)
        chord_slope = np.where(share > 1 / STEEPEST, np.log1p(share * most_rise) / most_rise, 0)
        loss_slopes = ((self.weights * chord_slope)[:, None] @ rho)[:, 0]
        return Relaxation(floors, rounded_down(loss_slopes, rounding))

    def peak(self, low: Array, high: Array, relaxed: Relaxation, multiplier: Array) -> Array:
        """About where each user's term of step 4 is largest. This is only a choice."""
        level = self.weights / np.maximum(relaxed.loss_slopes + multiplier[:, None], 0)
        return np.fmin(np.fmax(level - relaxed.floors, low), high)

    def trimmed(
        self, low: Array, high: Array, relaxed: Relaxation, multiplier: Array, depth: Array
    ) -> Array:
        """The box without the ends on which a user's term is `depth` below its peak.

        This is only a choice of the cuts. What they leave out is bounded afterwards.
        """
        peak = self.peak(low, high, relaxed, multiplier)
        total = relaxed.floors + peak
        drop = np.where(depth > 0, depth, np.nan)[:, None] / self.weights
        slope = 1 - (relaxed.loss_slopes + multiplier[:, None]) * total / self.weights
        # log(1 + x) - x is below -x^2 / 2 on the left, and below -x^2 / (2 + 2 x) on the right.
        left, right = np.maximum(slope, 0), np.maximum(-slope, 0)
        below = 2 * drop / (left + np.sqrt(left**2 + 2 * drop))
        linear, square = right - drop, 1 + 2 * right
        root = np.hypot(linear, np.sqrt(2 * square * drop))
        above = np.where(linear > 0, 2 * drop / (root + linear), (root - linear) / square)
        return np.array([np.fmax(low, peak - below * total), np.fmin(high, peak + above * total)])

    def _terms(self, low: Array, relaxed: Relaxation, multiplier: Array, on: Stretch) -> Array:
        """At least each user's term `w log(1 + q / I) - c (q - low) - mu q` on a stretch.

        The term is concave, so it lies below its tangent, which is highest at one end.
        """
        (floors, loss_slope), (start, end, q), mu = relaxed, on, multiplier[:, None]
        rate, lost_rate = self.weights * np.log1p(q / floors), loss_slope * (q - low)
        marginal_rate = self.weights / (floors + q)
        value = rate - lost_rate - mu * q
        slope = marginal_rate - loss_slope - mu

        value_error = self.rounding * (rate + lost_rate + np.abs(mu) * q)
        slope_error = self.rounding * (marginal_rate + loss_slope + np.abs(mu))
        climb = np.maximum((slope + slope_error) * (end - q), (slope - slope_error) * (start - q))
        highest = value + value_error + climb
        return highest + self.rounding * np.abs(highest)

    def bound_and_trim(self, low: Array, high: Array, multiplier: Array, depth: Array) -> Bounded:
        """Steps 4 and 5. `multiplier` is `mu`, of either sign, and has the shape (boxes,)."""
        relaxed, rounding = self.relax(low, high), self.rounding
        kept = self.trimmed(low, high, relaxed, multiplier, depth)
        side, *ends = stretches(low, high, self.peak(low, high, relaxed, multiplier), kept)

        # Step 4: the sum of the users' terms, plus mu times the budget of 1.
        terms = self._terms(low, relaxed, multiplier, side)
        underflow_allowance = UNDERFLOW * (1 + self.weights.max(axis=-1)) * self.eye.size
        top = terms.sum(axis=1) + multiplier + rounding * np.abs(multiplier) + underflow_allowance
        finite = np.isfinite(terms).all(axis=1) & np.isfinite(top)

        # Step 5: on an end that is cut off, one user's term is lower, and the others' are as
        # before.
        others, left_out = (
            top[:, None] - terms + rounding * np.abs(terms),
            np.full(len(top), -np.inf),
        )
        for end in ends:
            own = self._terms(low, relaxed, multiplier, end)
            finite &= np.isfinite(own).all(axis=1)
            on_end = np.where(end.start < end.end, others + own, -np.inf)
            left_out = np.maximum(left_out, on_end.max(axis=1))
        return Bounded(kept, np.where(finite, top, np.inf), np.where(finite, left_out, np.inf))
