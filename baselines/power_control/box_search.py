"""Power control's part in the branch and bound: narrow a box, bound it, and choose its split.

How a box's concave relaxation is maximised is the caller's business: that is all that separates
the fast method from its twin. Arrays have the shape (links, boxes).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.power_control.link_stack import LinkStack
from baselines.power_control.narrowing import narrow
from baselines.problems.base import Array
from baselines.problems.partition import STEPS
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Assessment, Bounder, goal, node_table


@dataclass(frozen=True)
class Relaxation:
    """Maximise `weights . log(base + signal u + counted (cross @ u)) - cost . u` over
    `0 <= u <= width` with `rows @ u <= room`. The powers are the boxes' lower corners plus `u`."""

    links: LinkStack
    base: Array
    counted: Array
    cost: Array
    width: Array
    room: Array
    guess: Array

    def received(self) -> Array:
        """What each logarithm gains from the whole width of each power: (boxes, links, links)."""
        links = self.links
        gains = self.counted[:, None] * links.cross + np.eye(links.size)[..., None] * links.signal
        return (gains * self.width).transpose(2, 0, 1).copy()


Relaxer = Callable[[Relaxation], tuple[Array, Array]]
"""Returns a good `u`, and the rows' multipliers."""


class _Errors(NamedTuple):
    """What a box's bound loses on each link."""

    least_heard: Array
    """The interference plus noise at the lower corner."""
    spread: Array
    """How far that rises over the box, as a share of it."""
    snr: Array
    """The most signal, over `least_heard`."""
    counted_spread: Array
    span: Array
    """The logarithm of 1 plus that."""
    plane_rise: Array
    """What the tangent plane gains from the point of tangency to its best corner."""


class PowerBounder(Bounder):
    """A `Bounder` whose points all come from the relaxations."""

    def __init__(self, links: LinkStack, best: Array, relax: Relaxer, batch: int) -> None:
        self.links, self.relax, self.batch = links, relax, batch
        self.best, self.value, self.corner = best, links.value(best), links.live.astype(float)

    def offer(self, owners: Array, points: Array) -> None:
        """Keep each of these points of the unit box if, within the rows, it is the best yet."""
        links = self.links.at(owners)
        points = links.within_rows(points)
        self.keep(owners, points, links.value(points))

    def assess(
        self, owners: Array, boxes: Array, guess: Array, inherited: Array, rules: StopRules
    ) -> Assessment:
        """Bound the boxes, by `inherited` at most, and leave open those above their goal."""
        links, settled = self.links.at(owners), np.full(len(owners), -np.inf)
        nodes = node_table(len(owners), links.size, len(links.rows))
        boxes, possible, nodes["rounds"] = narrow(links, boxes)
        alive = np.flatnonzero(possible)
        (low, high), guess = boxes.take(alive, axis=2), guess.take(alive, axis=1)
        links, owners = links.at(alive), owners[alive]
        w, s = links.weights, links.signal
        width, least_heard = high - low, 1 + links.interference(low)
        spread, snr = links.interference(width) / least_heard + 1e-300, s * high / least_heard
        # The chord errs by the square of the spread even on a link that is off. So, as in the
        # trusted core, a weak link counts only a share of it, which can only overstate its rate.
        counted_spread = np.minimum(spread, np.maximum(2 * snr, 1e-50 * spread))
        span, counted = np.log1p(counted_spread), counted_spread / spread
        cost = links.power_costs(w * (span / spread) / least_heard) + links.price
        room, guess = 1 - links.loads(low), np.minimum(np.maximum(guess - low, 0), width)
        step, multipliers = self.relax(
            Relaxation(links, least_heard + s * low, counted, cost, width, room, guess)
        )

        # The bound is taken at the point and the multipliers as they are stored.
        tangent = np.rint(np.fmin(np.fmax(step / width, 0), 1) * STEPS)
        step, multipliers = tangent / STEPS * width, multipliers.astype(np.float32)
        nodes["tangent"][alive], nodes["multipliers"][alive] = tangent.T, multipliers.T
        powers = low + step
        above = counted * links.interference(step) + s * powers
        inverse = w / (least_heard + above)
        slope = s * inverse + links.power_costs(counted * inverse) - cost
        paid = links.paid(low)
        top = links.weighted(np.log1p(above / least_heard)) - (cost * step).sum(axis=0) - paid
        if len(room):
            slope -= links.charges(multipliers)
            top += (multipliers * (room - links.loads(step))).sum(axis=0)
            top[(room < -1e-9).any(axis=0)] = -np.inf
        plane_rise = np.maximum(slope, 0) * width - slope * step
        top += plane_rise.sum(axis=0)
        bound = np.fmin(np.fmin(top, links.weighted(np.log1p(snr)) - paid), inherited[alive])

        promising = np.flatnonzero(bound > self.value[owners])
        self.offer(owners[promising], powers.take(promising, axis=1))
        value, enough = self.value[owners], goal(self.value, rules)[owners]
        split = (bound > enough) & (width.max(axis=0) > 1e-13)
        settled[alive], index = np.where(split, -np.inf, bound), np.flatnonzero(split)
        errors = _Errors(least_heard, spread, snr, counted_spread, span, plane_rise)
        errors = _Errors(*(array.take(index, axis=1) for array in errors))
        low, high, powers, slope = (a.take(index, axis=1) for a in (low, high, powers, slope))

        # Only near its best corner is the plane above the best value. What is trimmed off is never
        # searched again, so it is held to much less than the tolerance.
        level = (value + (enough - value) / 20)[index]
        depth, opened = top[index] - level, alive[index]
        reach = depth / slope
        trimmed = (np.abs(reach) < high - low).any(axis=0)
        if trimmed.any():
            nodes["trim"][opened] = np.where(trimmed, depth, 0)
            settled[opened] = np.where(trimmed, level, -np.inf)
            low, high = (
                np.where(slope > 0, np.fmax(low, high - reach), low),
                np.where(slope < 0, np.fmin(high, low - reach), high),
            )
        splits = _choose(links.at(index), self.levels(len(index)), high - low, errors)
        return Assessment(
            nodes, settled, opened, bound[index], np.array([low, high]), powers, splits
        )


def _choose(links: LinkStack, levels: int, width: Array, errors: _Errors) -> Array:
    """The powers that add most to the bound's error, and the geometric middle of what each
    causes."""
    least_heard, spread, snr, counted_spread, span, plane_rise = errors
    chord = span**2 / (8 + span)  # near the chord's largest error
    uncounted = (np.log1p(snr / (1 + counted_spread / 2)) - np.log1p(snr / (1 + spread / 2))) / 2
    share = links.weights * (chord + uncounted) / (spread * least_heard)
    caused_error = links.power_costs(share) * width
    urgency, boxes = caused_error + plane_rise + 1e-300 * width, np.arange(width.shape[1])
    splits, left = np.empty((levels, 2, len(boxes)), np.uint16), np.ones(width.shape)
    for axes, cuts in splits:
        axis = urgency.argmax(axis=0)
        where = axis, boxes
        caused = links.gains_from(axis) * width[where]
        growth = (share * caused * np.log1p(caused / least_heard)).sum(axis=0)
        growth /= caused_error[where] + 1e-300
        axes[:] = axis
        cuts[:] = np.fmax(STEPS / (1 + np.exp(np.minimum(growth * left[where], 100) / 2)), 1)
        urgency[where] /= 4
        left[where] /= 2
    return splits
