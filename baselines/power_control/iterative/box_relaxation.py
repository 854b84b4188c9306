"""Maximise the concave relaxations of many boxes at once. Any answer gives a true bound."""

import numpy as np

from baselines.power_control.box_search import Relaxation
from baselines.power_control.link_stack import times
from baselines.problems.base import Array

_PATH_STEPS = 12


def relax(boxes: Relaxation) -> tuple[Array, Array]:
    """A good point of each box, and the rows' multipliers."""
    return _path_following(boxes) if len(boxes.room) else (_fixed_point(boxes), boxes.room)


def _fixed_point(boxes: Relaxation) -> Array:
    """Each power moves as if its slope were that of a single logarithm with the same curvature."""
    links, step = boxes.links, boxes.guess
    w, s, reciprocal = links.weights, links.signal, 1 / (boxes.cost + 1e-300)
    weighted = (links.cross * w[:, None]).swapaxes(0, 1)
    squared = weighted * links.cross.swapaxes(0, 1)
    for damping in (0.8, 0.6, 0.4):  # all powers move at once, so full steps would overshoot
        inverse = 1 / (boxes.base + s * step + boxes.counted * links.interference(step))
        own, heard = s * inverse, boxes.counted * inverse
        gain = w * own + times(weighted, heard)
        curvature = w * own * own + times(squared, heard * heard)
        move = gain * (gain * reciprocal - 1) / (curvature + 1e-300)
        step = step + damping * (np.minimum(np.maximum(step + move, 0), boxes.width) - step)
    return step


def _path_following(boxes: Relaxation) -> tuple[Array, Array]:
    """Primal-dual steps in the unit box. Rows that bind together need their multipliers jointly."""
    links, width, size = boxes.links, boxes.width.T, boxes.links.size
    weights = links.weights.T[:, None]
    room = np.maximum(boxes.room.T, 1e-13)
    received = boxes.received() / boxes.base.T[:, :, None]
    rows, cost = (
        links.rows.transpose(2, 0, 1) * width[:, None] / room[..., None],
        boxes.cost.T * width,
    )
    eye = np.broadcast_to(np.eye(size), received.shape)
    walls, ends = (
        np.concatenate([-eye, eye, rows], axis=1),
        np.arange(2 * size + len(links.rows)) >= size,
    )

    u = np.ones(width.shape) * 0.5 / np.maximum(rows.sum(axis=2).max(axis=1, keepdims=True), 1)
    slack, duals = ends - np.vecdot(walls, u[:, None]), None
    for _ in range(_PATH_STEPS):
        slopes = received / (1 + np.vecdot(received, u[:, None]))[..., None]
        gradient = (weights @ slopes)[:, 0] - cost
        if duals is None:
            duals = (np.abs(gradient * u).mean(axis=1, keepdims=True) + 1e-30) / slack
        target = 0.15 * (duals * slack).mean(axis=1, keepdims=True)
        matrix = slopes.mT * weights @ slopes + walls.mT * (duals / slack)[:, None] @ walls
        pull = gradient - np.vecdot(walls.mT, (target / slack)[:, None])
        move = np.linalg.solve(matrix * (1 + 1e-12 * np.eye(size)), pull[..., None])[..., 0]
        closing = np.vecdot(walls, move[:, None]) / slack
        change = target / (slack * duals) - 1 + closing
        length = 1 / np.maximum(np.maximum(closing, -change).max(axis=1, keepdims=True) / 0.98, 1)
        u, slack, duals = (
            u + length * move,
            slack * (1 - length * closing),
            duals * (1 + length * change),
        )
    assert duals is not None
    return (u * width).T, np.nan_to_num(duals[:, 2 * size :] / room).T
