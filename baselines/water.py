"""The one water-filling kernel, which every solver shares."""

import numpy as np

from baselines.problems.base import Array


def pour(floors: Array, amount: Array, widths: Array | None = None) -> tuple[Array, Array]:
    """Find the level at which `sum widths * (level - floors)+ = amount`, over the last axis.

    Returns each term of the sum, and the level. An infinite floor takes no water; if all are
    infinite, so is the level. The terms are built from differences of floors, never from the
    level, so they add up to the amount even when it is far below the rounding of a floor.
    """
    if widths is None:
        steps = np.sort(floors, axis=-1)
        surface = np.broadcast_to(np.arange(1.0, floors.shape[-1] + 1), floors.shape)
    else:
        order = np.argsort(floors, axis=-1)
        steps = np.take_along_axis(floors, order, -1)
        surface = np.cumsum(np.take_along_axis(widths, order, -1), axis=-1)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        needed = np.zeros(floors.shape)
        np.cumsum(surface[..., :-1] * np.diff(steps, axis=-1), axis=-1, out=needed[..., 1:])
        last = (needed[..., 1:] < amount[..., None]).sum(axis=-1, keepdims=True)
        top, spent, area = (np.take_along_axis(a, last, -1) for a in (steps, needed, surface))
        depth = (amount[..., None] - spent) / area
        terms = (top - floors + depth) * (1 if widths is None else widths)
    return np.where((floors <= top) & (floors < np.inf), terms, 0), (top + depth)[..., 0]


def waterfill(gains: Array, power: Array) -> tuple[Array, Array]:
    """The powers that maximise `sum log(1 + gains * x)` with `sum x = power`, and the level."""
    with np.errstate(divide="ignore", over="ignore"):
        return pour(1 / gains, power)
