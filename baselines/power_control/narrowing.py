"""Shrink boxes of powers to where the optimality conditions can hold.

At an optimum, `p_j = clip(w_j / harm_j - I_j / s_j, 0, 1)`, and the right side has a range over a
box. The trusted core takes the same rounds in its own arithmetic.
"""

import numpy as np

from baselines.power_control.link_stack import LinkStack
from baselines.problems.base import Array

MOST_ROUNDS = 4
# The core has to find a box empty too, so that must not hang on rounding.
_CLEARLY = 1 + 1e-9
_SIDES = np.array([-1, 1])[:, None, None]


def narrow(links: LinkStack, boxes: Array) -> tuple[Array, Array, Array]:
    """The narrowed boxes, whether each can hold an optimum, and the rounds that it took.

    Arrays of boxes have the shape (2, links, boxes).
    """
    before = boxes
    boxes, possible = narrowed, alive = _round(links, before)
    rounds, due = np.ones(len(possible), np.uint8), np.arange(len(possible))
    for _ in range(MOST_ROUNDS - 1):
        shrunk = narrowed[1] - narrowed[0] < 0.8 * (before[1] - before[0])
        again = np.flatnonzero(alive & shrunk.any(axis=0))
        if not len(again):
            break
        due, before, links = due[again], narrowed.take(again, axis=2), links.at(again)
        boxes[..., due], possible[due] = narrowed, alive = _round(links, before)
        rounds[due] += 1
    return boxes, possible, rounds


def _round(links: LinkStack, boxes: Array) -> tuple[Array, Array]:
    outward = 1e-15 * (5 + links.size + len(links.rows)) * _SIDES
    if len(links.rows):  # no power can take more than the rows leave it
        room = np.maximum(1 - links.loads(boxes[0]), 0)
        most = boxes[0] + np.fmin.reduce(room[:, None] / links.rows, axis=0)
        boxes = np.array([boxes[0], np.fmin(boxes[1], most * (1 + 1e-14))])
    heard = (1 + links.interference(boxes))[::-1]
    harm = links.harm(boxes, heard)
    harm[1] += 1e-300
    response = links.weights * (1 + outward) / harm[::-1] - heard * ((1 - outward) / links.signal)
    low, high = narrowed = np.minimum(np.maximum(response, 0), 1)
    scalable = links.scalable
    if len(links.rows):  # a row that binds may keep a power below its response
        held = links.charges(1.0 * (links.loads(boxes[1]) * _CLEARLY >= 1)) > 0
        low[held], scalable = 0, scalable & ~held.any(axis=0)
    np.fmax(low, boxes[0], out=low)
    np.fmin(high, boxes[1], out=high)

    # Scaling all powers up raises every SINR, so some power is at its cap.
    capped = high == 1
    count = np.where(scalable, capped.sum(axis=0), 2)
    low[capped & (count == 1)] = 1
    possible = (low <= high * _CLEARLY).all(axis=0) & (count > 0)
    np.minimum(low, high, out=low)
    return narrowed, possible
