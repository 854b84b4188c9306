"""What can be said about a box of powers. docs/interference.md derives it, under "The bound".

An array of boxes has the shape (2, powers, boxes): the lower corners, then the upper ones. Other
arrays have the shape (powers, boxes) or (boxes,). As in the manual, `I` is a link's interference
plus its noise of 1, and `T = I + s p` adds its signal.
"""

import functools
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify.bounds.partitions import Bounded
from certify.bounds.rounding import UNDERFLOW, admissible, relative_error, rounded_down, rounded_up


class Links(NamedTuple):
    """Maximise `R(p) = w . log(1 + s p / (1 + F p)) - price . p`, for `0 <= p <= 1`, `A p <= 1`.

    Nothing in it is negative. Each array has a further last axis, with a network for each box or
    one network for all.
    """

    signal: Array
    """`s`, of shape (powers,)."""
    cross: Array
    """`F`, of shape (powers, powers). Its diagonal is the self-interference."""
    weights: Array
    """`w`, of shape (powers,)."""
    rows: Array
    """`A`, of shape (limits, powers)."""
    price: Array
    """What a unit of each power costs, under separated tones or in the energy efficiency."""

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


class Ranges(NamedTuple):
    """The ends of `I_j` and of the harm `h_j` over each box."""

    least_interference: Array
    most_interference: Array
    least_harm: Array
    most_harm: Array


class Plane(NamedTuple):
    """On the feasible part of each box, `R` is at most `bound`. It also lies below a plane with
    this `slope`, whose maximum on the box is `top`."""

    bound: Array
    top: Array
    slope: Array


def counted_share(most_signal: Array, spread: Array) -> Array:
    """The share of `I - I(low)` that the second-order bound counts. `spread` is its range.

    This is only a choice: any share from 0 to 1 is sound, since less interference means more rate.
    The chord's error grows with what is counted, so that stops at twice the link's most signal.
    Saved partitions were grown for this rule, and another may not close their gaps. The least share
    keeps products with it from underflowing.
    """
    return np.fmax(np.fmin(2 * most_signal / spread, 1), 1e-50)


def trimmed(boxes: Array, slope: Array, depth: Array) -> Array:
    """The parts of the boxes in which no one power takes a plane `depth` below its top.

    This is only a choice of smaller boxes. What it leaves out is bounded afterwards.
    """
    low, high = boxes
    distance = np.where(depth > 0, depth, np.inf) / slope
    return np.array(
        [
            np.where(slope > 0, np.fmax(low, high - distance), low),
            np.where(slope < 0, np.fmin(high, low - distance), high),
        ]
    )


class Arithmetic:
    """The steps of a replay that involve rounding. The proofs take the same steps on balls.

    The slope of `R` in `p_j` is `w_j s_j / T_j - price_j - h_j`, with the harm
    `h_j = sum_l F[l, j] w_l (1/I_l - 1/T_l)`. Each of its terms rises with `s p` and falls with
    `I`.
    """

    def __init__(self, links: Links) -> None:
        self.links = links
        self.rounding = relative_error(len(links.signal), len(links.rows))
        """The relative error of a sum of terms over the powers and the limits, none negative."""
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
    def _underflow_allowance(self) -> Array:
        """What underflows in a harm is afterwards multiplied by one weight and one gain at most."""
        return UNDERFLOW * (1 + self.links.weights.max(axis=0)) * (1 + self.links.cross.sum(axis=0))

    def at(self, networks: Array) -> "Arithmetic":
        """For boxes that belong to these of the networks."""
        return self if self.links.signal.shape[1] == 1 else Arithmetic(self.links.at(networks))

    def within_rows(self, boxes: Array) -> Array:
        """Upper corners that keep every feasible point: `p_j <= low_j + (1 - a . low) / a_j` for
        each row `a` of `A`."""
        low, high = boxes
        for row in self.links.rows:
            room = np.maximum(1 + relative_error(len(row)) - dot(row, low), 0)
            high = np.fmin(high, rounded_up(low + room / row, relative_error()))
        return high

    def may_bind(self, high: Array) -> Array:
        """For each power, whether a limit on it may hold with equality within the box."""
        binding = rounded_up(times(self.links.rows, high), self.rounding) >= 1
        return times(self._rows_t, 1.0 * binding) > 0

    def _ranges(self, boxes: Array) -> Ranges:
        """The harm is least with the least signal and the most interference. Rounding is left to
        the callers."""
        least_interference, most_interference = 1 + times(self.links.cross, boxes)
        signal, interference = (
            self.links.signal * boxes,
            np.array([most_interference, least_interference]),
        )
        terms = self.links.weights * signal / (interference + signal) / interference
        return Ranges(least_interference, most_interference, *times(self._cross_t, terms))

    def pins_hold(self, boxes: Array, down: Array, up: Array) -> bool:
        """For format 1: whether the slope of `R` is at most 0 on the whole box for each power that
        is fixed `down`, and at least 0 for each that is fixed `up`."""
        s, _, w, rows, price = self.links
        (low, high), ranges, rounding = boxes, self._ranges(boxes), relative_error(len(s))
        steepest = w * s / (ranges.least_interference + s * low)
        flattest = w * s / (ranges.most_interference + s * high)
        falls = rounded_up(steepest, rounding) <= price + ranges.least_harm
        rises = flattest >= rounded_up(price + ranges.most_harm, rounding)
        if len(rows):  # a power may rise only if no limit on it can be broken in this box
            breakable = rounded_up(times(rows, high), rounding) > 1
            rises &= times(self._rows_t, 1.0 * breakable) == 0
        return bool(((falls | ~down) & (rises | ~up)).all())

    def levels(self, boxes: Array) -> Array:
        """Ends that enclose each power's level `w_j / (price_j + h_j) - I_j / s_j` over each box.

        The slope of `R` in `p_j` is positive below that level, and negative above it. The result is
        shaped like the boxes, and is NaN where nothing is known.
        """
        s, _, w, _, price = self.links
        ranges, allowance = self._ranges(boxes), self._underflow_allowance
        least_divisor = np.maximum(ranges.least_harm + (price - allowance), 0)
        most_divisor = np.maximum(ranges.most_harm + (price + allowance), 0)
        # Both terms of a level are rounded, through their factors w and 1 / s.
        less, more = 1 - self.rounding, 1 + self.rounding
        lowest = w * less / most_divisor - ranges.most_interference * (more / s)
        highest = w * more / least_divisor - ranges.least_interference * (less / s)
        return np.array([lowest, highest])

    def plane(self, boxes: Array, tangent: Array, multipliers: Array) -> Plane:
        """The lesser of the first bound and the second-order bound on each box.

        `tangent` places the point of tangency, as a share of each side of the box. `multipliers`
        has the shape (limits, boxes). Any values give a true bound.

        Rounding: the slope and the top are differences. Each of their two sides is a sum of terms
        that are not negative, and is rounded outward as a whole. `interference.partition_bound`
        adds the allowance for underflow, once for a whole tree.
        """
        s, cross, w, rows, price = self.links
        (low, high), rounding = boxes, self.rounding
        width, least_interference = high - low, 1 + times(cross, low)
        least_charge = dot(price, low)

        # The first bound: each link has its most signal and its least interference.
        most_rate = dot(w, np.log1p(s * high / least_interference))
        first_bound = rounded_up(most_rate, rounding) - rounded_down(least_charge, rounding)

        # Step 1: log I lies above its chord, whose slope in F p is `chord`. `falling` collects what
        # makes the plane fall with each power.
        spread = times(cross, width)
        counted = counted_share(s * high, spread)
        growth = counted * spread / least_interference
        chord = np.where(growth > 0, np.log1p(growth) / growth, 1) / least_interference * counted
        falling = times(self._cross_t, w * chord) + price

        # Step 2: the tangent of w . log T at `low + step`, where T is I(low) + `added`. At the
        # lower corner, the plane has the value `positive_terms - negative_terms`.
        step = tangent * width
        added = s * (low + step) + counted * times(cross, step)
        weight_over_total = w / (least_interference + added)
        rising = s * weight_over_total + times(self._cross_t, counted * weight_over_total)
        positive_terms = dot(w, np.log1p(added / least_interference))
        negative_terms = (rising * step).sum(axis=0) + least_charge

        # Step 3: add mu . (1 - A p). A box whose lower corner breaks a limit has no feasible point.
        if len(rows):
            multipliers, used = admissible(multipliers.astype(float)), times(rows, low)
            falling += times(self._rows_t, multipliers)
            positive_terms += multipliers.sum(axis=0)
            negative_terms += (multipliers * used).sum(axis=0)
            first_bound[(used > 1 + rounding).any(axis=0)] = -np.inf

        # Step 4: the plane is highest where each power with a positive slope is at its upper end.
        slope = rounded_up(rising, rounding) - rounded_down(falling, rounding)
        positive_terms += (np.maximum(slope, 0) * width).sum(axis=0)
        top = rounded_up(positive_terms, rounding) - rounded_down(negative_terms, rounding)
        top = np.where(negative_terms < np.inf, top, np.inf)
        return Plane(np.fmin(first_bound, top), top, slope)

    def bound_and_trim(
        self, boxes: Array, tangent: Array, multipliers: Array, depth: Array
    ) -> Bounded:
        """Bound each box by its `plane`, and trim it at `depth` below that plane's top.

        What is kept of side `j` adjoins the plane's best corner. Beyond it, the plane is therefore
        at least `|slope_j|` times the kept width below its top.
        """
        bound, top, slope = self.plane(boxes, tangent, multipliers)
        kept_low, kept_high = kept = trimmed(boxes, slope, depth)
        was_cut = (kept != boxes).any(axis=0)
        drop = np.where(was_cut, np.abs(slope) * (kept_high - kept_low), np.inf).min(axis=0)
        left_out = np.where(drop == np.inf, -np.inf, top - rounded_down(drop, self.rounding))
        return Bounded(kept, bound, left_out)
