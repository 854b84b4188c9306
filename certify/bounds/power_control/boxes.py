"""What can be said about a box of powers, with allowances for rounding.

Arrays of boxes have the shape (2, powers, boxes): the lower corners, then the upper ones.
"""

import functools
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify.bounds.rounding import UNDERFLOW, admissible, slack

_ENDS = np.array([-1, 1])[:, None, None]
"""The outward direction at the lower and at the upper end of a range."""


class Links(NamedTuple):
    """Maximise `weights . log(1 + signal p / (1 + cross @ p)) - price . p` over `0 <= p <= 1` with
    the linear constraints `rows @ p <= 1`. Nothing in it is negative. `price` is the multiplier of
    each power, from any constraints that were moved into the objective.

    Each array has a further last axis, with a network for each box or one network for all.
    """

    signal: Array
    cross: Array
    weights: Array
    rows: Array
    price: Array

    def at(self, networks: Array) -> "Links":
        """These of the networks."""
        return Links(*(array.take(networks, axis=-1) for array in self))


def times(matrices: Array, vectors: Array) -> Array:
    """Each box's vector times that box's matrix. The last axis of both runs over the boxes."""
    if matrices.shape[2] == 1:
        return matrices[..., 0] @ vectors
    return np.einsum("ljb,...jb->...lb", matrices, vectors)


def dot(first: Array, second: Array) -> Array:
    """Each box's inner product."""
    return times(first[None], second)[0]


class Plane(NamedTuple):
    """Over each box, the objective is at most `bound`. It also lies below a plane with this
    `slope`, whose maximum on the box is `top`."""

    bound: Array
    top: Array
    slope: Array


def counted_share(strong: Array, spread: Array) -> Array:
    """How much of the interference that varies over a box the second-order bound counts.

    Any fraction from 0 to 1 is sound, since less interference means more rate. The chord's error
    grows with what is counted, so that stops at twice the link's most signal. Saved partitions were
    grown for this rule, and another may not close their gaps. The floor keeps products with the
    fraction from underflowing.
    """
    return np.fmax(np.fmin(2 * strong / spread, 1), 1e-50)


def trimmed(boxes: Array, slope: Array, depth: Array) -> Array:
    """The parts of the boxes in which no one power takes a plane `depth` below its top.

    This is only a choice of smaller boxes. What it leaves out is bounded afterwards.
    """
    low, high = boxes
    reach = np.where(depth > 0, depth, np.inf) / slope
    return np.array(
        [
            np.where(slope > 0, np.fmax(low, high - reach), low),
            np.where(slope < 0, np.fmin(high, low - reach), high),
        ]
    )


class Arithmetic:
    """The steps of a replay that involve rounding. The proofs take the same steps on balls.

    With `I` a link's interference plus noise and `T = I + s p`, the objective's slope in `p_j` is
    `w_j s_j / T_j - harm_j`, where `harm_j = price_j + sum_l cross[l, j] w_l (1/I_l - 1/T_l)`. Each
    bracket rises with `s p` and falls with `I`. The sum includes `l = j`, for self-interference.
    """

    def __init__(self, links: Links) -> None:
        self.links, self.error = links, slack(len(links.signal), len(links.rows))
        self._cross_t, self._rows_t = links.cross.swapaxes(0, 1), links.rows.swapaxes(0, 1)

    @functools.cached_property
    def live(self) -> Array:
        """False for the links that surely add nothing to the objective."""
        return (self.links.signal > 0) & (self.links.weights > 0)

    @functools.cached_property
    def scalable(self) -> Array:
        """Whether scaling all powers up surely raises the objective, from any optimum."""
        return np.asarray(self.live.any(axis=0) & ~self.links.price.any(axis=0))

    @functools.cached_property
    def _underflow(self) -> Array:
        """What underflows in a harm is afterwards multiplied by one weight and one gain at most."""
        return UNDERFLOW * (1 + self.links.weights.max(axis=0)) * (1 + self.links.cross.sum(axis=0))

    def at(self, networks: Array) -> "Arithmetic":
        """For boxes that belong to these of the networks."""
        return self if self.links.signal.shape[1] == 1 else Arithmetic(self.links.at(networks))

    def within_rows(self, boxes: Array) -> Array:
        """The upper ends that the constraints allow with all other powers at their lower ends."""
        low, high = boxes
        for row in self.links.rows:
            room = np.maximum(1 + slack(len(row)) - dot(row, low), 0)
            high = np.fmin(high, (low + room / row) * (1 + slack()))
        return high

    def may_bind(self, high: Array) -> Array:
        """For each power, whether a constraint on it may hold with equality within the box."""
        binding = times(self.links.rows, high) * (1 + self.error) >= 1
        return times(self._rows_t, 1.0 * binding) > 0

    def _harms(self, boxes: Array) -> tuple[Array, Array]:
        """The least and the most harm without `price`, and the most and the least `I`."""
        s, cross, w, *_ = self.links
        heard, own = (1 + times(cross, boxes))[::-1], s * boxes
        return times(self._cross_t, w * own / (heard + own) / heard), heard

    def pins_hold(self, boxes: Array, down: Array, up: Array) -> bool:
        """Whether each power that is fixed at an end has a slope towards it over the whole box."""
        s, _, w, rows, price = self.links
        harm, heard = self._harms(boxes)
        least, most = price + harm
        steepest, flattest = w * s / (heard[::-1] + s * boxes)
        margin = 1 + slack(len(s))
        falls, rises = steepest * margin <= least, flattest >= most * margin
        if len(rows):  # a power may rise only if no constraint on it can be broken in this box
            rises &= times(self._rows_t, 1.0 * (times(rows, boxes[1]) * margin > 1)) == 0
        return bool(((falls | ~down) & (rises | ~up)).all())

    def responses(self, boxes: Array) -> Array:
        """Ends that enclose `w_j / harm_j - I_j / s_j` over each box; NaN where none is known.

        The objective's slope in `p_j` is positive below that level, and negative above it.
        """
        harm, heard = self._harms(boxes)
        s, _, w, _, price = self.links
        harm, outward = np.maximum(harm + (price + _ENDS * self._underflow), 0), _ENDS * self.error
        return w * (1 + outward) / harm[::-1] - heard * ((1 - outward) / s)

    def plane(self, boxes: Array, tangent: Array, multipliers: Array) -> Plane:
        """The lesser of the monotone bound and the second-order bound on each box.

        With `I` the noise and the interference that is counted, `log I` lies above its chord, which
        leaves a concave function. Adding each constraint's slack times its multiplier keeps it
        concave. It then lies below its tangent plane, whose maximum is at a corner.
        """
        (s, cross, w, rows, price), (low, high), error = self.links, boxes, self.error
        width, quiet, charge = high - low, 1 + times(cross, low), dot(price, low)
        monotone = dot(w, np.log1p(s * high / quiet)) * (1 + error) - charge * (1 - error)

        spread = times(cross, width)
        counted = counted_share(s * high, spread)
        growth = counted * spread / quiet
        chord = np.where(growth > 0, np.log1p(growth) / growth, 1) / quiet * counted
        cost = times(self._cross_t, w * chord) + price
        step = tangent * width
        above = s * (low + step) + counted * times(cross, step)
        inverse = w / (quiet + above)
        gain = s * inverse + times(self._cross_t, counted * inverse)
        credit, debit = dot(w, np.log1p(above / quiet)), (gain * step).sum(axis=0) + charge
        if len(rows):
            multipliers, used = admissible(multipliers.astype(float)), times(rows, low)
            cost += times(self._rows_t, multipliers)
            credit += multipliers.sum(axis=0)
            debit += (multipliers * used).sum(axis=0)
            monotone[(used > 1 + error).any(axis=0)] = -np.inf
        slope = gain * (1 + error) - cost * (1 - error)
        credit += (np.maximum(slope, 0) * width).sum(axis=0)
        top = np.where(debit < np.inf, credit * (1 + error) - debit * (1 - error), np.inf)
        return Plane(np.fmin(monotone, top), top, slope)

    def bound_and_trim(
        self, boxes: Array, tangent: Array, multipliers: Array, depth: Array
    ) -> tuple[Array, Array, Array]:
        """The trimmed boxes, a bound on each whole box, and one on what is trimmed off it."""
        bound, top, slope = self.plane(boxes, tangent, multipliers)
        kept = trimmed(boxes, slope, depth)
        # What is left of a side adjoins the plane's best corner, so its width sets the drop.
        drop = np.where((kept != boxes).any(axis=0), np.abs(slope) * (kept[1] - kept[0]), np.inf)
        drop = drop.min(axis=0)
        return kept, bound, np.where(drop == np.inf, -np.inf, top - drop * (1 - self.error))
