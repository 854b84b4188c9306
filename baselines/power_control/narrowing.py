"""Shrink boxes of powers to where the optimality conditions can hold.

At an optimum, `p_j = clip(w_j / harm_j - I_j / s_j, 0, 1)`, and the right side has a range over a
box. The trusted core takes the same rounds in its own arithmetic.
"""

from typing import NamedTuple

import numpy as np

from baselines.power_control.link_stack import LinkStack
from baselines.problems.base import Array

MOST_ROUNDS = 4
# The core has to find a box empty too, so that must not hang on rounding.
_CLEARLY = 1 + 1e-9
_SIDES = np.array([-1, 1])[:, None, None]


class Narrowed(NamedTuple):
    """What is left of some boxes."""

    boxes: Array
    possible: Array
    """Whether each can hold an optimum."""
    rounds: Array
    """How many rounds each took."""


def narrow(links: LinkStack, boxes: Array) -> Narrowed:
    """Repeat the round for as long as it takes a fifth off some side of a box.

    Arrays of boxes have the shape (2, links, boxes): the lower corners, then the upper ones.
    """
    before = boxes
    boxes, possible = narrowed, alive = _round(links, before)
    rounds, due = np.ones(len(possible), np.uint8), np.arange(len(possible))
    for _ in range(MOST_ROUNDS - 1):
        shrunk = _widths(narrowed) < 0.8 * _widths(before)
        again = np.flatnonzero(alive & shrunk.any(axis=0))
        if not len(again):
            break
        due, before, links = due[again], narrowed.take(again, axis=2), links.at(again)
        boxes[..., due], possible[due] = narrowed, alive = _round(links, before)
        rounds[due] += 1
    return Narrowed(boxes, possible, rounds)


def _widths(boxes: Array) -> Array:
    low, high = boxes
    return high - low


def _round(links: LinkStack, boxes: Array) -> tuple[Array, Array]:
    outward = 1e-15 * (5 + links.size + len(links.rows)) * _SIDES
    old_low, old_high = boxes
    if len(links.rows):  # no power can take more than the rows leave it
        room = np.maximum(1 - links.loads(old_low), 0)
        most = old_low + np.fmin.reduce(room[:, None] / links.rows, axis=0)
        old_high = np.fmin(old_high, most * (1 + 1e-14))
        boxes = np.array([old_low, old_high])
    heard = (1 + links.interference(boxes))[::-1]
    _, most_harm = harm = links.harm(boxes, heard)
    most_harm += 1e-300
    response = links.weights * (1 + outward) / harm[::-1] - heard * ((1 - outward) / links.signal)
    low, high = narrowed = np.minimum(np.maximum(response, 0), 1)
    scalable = links.scalable
    if len(links.rows):  # a row that binds may keep a power below its response
        held = links.charges(1.0 * (links.loads(old_high) * _CLEARLY >= 1)) > 0
        low[held], scalable = 0, scalable & ~held.any(axis=0)
    np.fmax(low, old_low, out=low)
    np.fmin(high, old_high, out=high)

    # Scaling all powers up raises every SINR, so some power is at its cap.
    capped = high == 1
    count = np.where(scalable, capped.sum(axis=0), 2)
    low[capped & (count == 1)] = 1
    possible = (low <= high * _CLEARLY).all(axis=0) & (count > 0)
    np.minimum(low, high, out=low)
    return narrowed, possible
