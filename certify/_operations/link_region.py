"""The rate region of two interfering links. It is not convex, so staircases enclose it."""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, flatten
from baselines.problems.errors import NotApplicableError
from baselines.problems.interference import Interference
from certify.bounds.power_control import two_links
from certify.bounds.rounding import EPS

# A ray is known by the logarithm of its second share over its first. These stand for the two axes.
_AXIS = 640.0


class Staircases(NamedTuple):
    """Two polygons of rate pairs, between which the region's boundary lies."""

    inner: Array
    outer: Array
    gap: float
    """The share by which the inner one must grow to hold the outer."""


def staircases(
    problem: Interference, pair: tuple[int, int], rtol: float, most_rays: int
) -> Staircases:
    """Enclose the region to within `rtol`, or as closely as `most_rays` allow.

    Each step that is too coarse gets a ray through its middle, the coarsest first.
    """
    if problem.tones is not None:
        raise NotApplicableError("The region of two links needs a problem without tones.")
    flat, rays = flatten(problem), np.array([-_AXIS, 0, _AXIS])
    while True:
        shares = np.exp(np.minimum(np.outer(rays, [-1, 1]), 0))
        shares[0, 1] = shares[-1, 0] = 0
        low, high = two_links.on_rays(flat, pair, shares)
        inner, outer = _monotone(low, two_links.corners(high))
        gaps = _gaps(inner, outer)
        middles = (rays[:-1] + rays[1:]) / 2
        coarse = np.flatnonzero((gaps > rtol) & ~np.isin(middles, rays))
        chosen = coarse[np.argsort(-gaps[coarse])][: most_rays - len(rays)]
        if not chosen.size:
            return Staircases(_polygon(inner), _polygon(outer), float(gaps.max()))
        rays = np.sort(np.append(rays, middles[chosen]))


def _monotone(inner: Array, outer: Array) -> tuple[Array, Array]:
    """Undo any disorder from rounding, by lowering inner corners and raising outer ones."""
    lowest, highest = np.minimum.accumulate, np.maximum.accumulate
    return (
        np.column_stack([lowest(inner[:, 0]), lowest(inner[::-1, 1])[::-1]]),
        np.column_stack([highest(outer[::-1, 0])[::-1], highest(outer[:, 1])]),
    )


def _gaps(inner: Array, outer: Array) -> Array:
    """For each outer corner, the share by which an inner one must grow to cover it.

    The best are those on either side of its direction from the origin.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slopes, wanted = (np.nan_to_num(np.diff(np.log(p))[:, 0]) for p in (inner, outer))
        beside = np.clip(np.searchsorted(slopes, wanted) - np.arange(2)[:, None], 0, len(inner) - 1)
        factor = np.where(outer > 0, outer / inner[beside], 0).max(axis=2).min(axis=0)
    return np.maximum(factor * (1 + 2 * EPS) - 1, 0)


def _polygon(corners: Array) -> Array:
    """The boundary of all that lies below some corner, from the first axis to the second."""
    path = np.column_stack(
        [np.append(corners[:, 0].repeat(2), 0), np.append(0, corners[:, 1].repeat(2))]
    )
    return path[np.append(True, np.diff(path, axis=0).any(axis=1))]
