"""The bracket on the best linear precoder.

Points are those of `precoders`. A dual gives two bounds, of which the smaller counts. `partition`
holds a tree over the dual uplink's powers for each instance, with the users who have a weight and
can be reached as its axes. `uplink` holds the powers of the uplink that is dual to dirty-paper
coding, for a multiplier of 1 on the budget.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.partition import BoxTree
from certify.bounds.beamforming.precoders import reception, repair, screen
from certify.bounds.beamforming.rate_boxes import Boxes
from certify.bounds.mimo import broadcast
from certify.bounds.partitions import join, walk, well_linked, whole_numbers
from certify.bounds.rounding import EPS, Enclosure, admissible, total

__all__ = ["bound", "objective", "rates", "repair", "screen"]


def rates(problem: SumRateBeams, point: Arrays) -> Enclosure:
    """Each user's rate."""
    low, value, high = np.log1p(reception(problem, point).over())
    return Enclosure(low * (1 - 4 * EPS), value, high * (1 + 4 * EPS))


def objective(problem: SumRateBeams, point: Arrays) -> Enclosure:
    """The weighted sum rate in nats."""
    return total(rates(problem, point), problem.weights)


def bound(problem: SumRateBeams, dual: Arrays) -> Array:
    """The smaller of the partition's bound and the bound on dirty-paper capacity."""
    trees = dual["partition"]
    upper = _replay_together(problem, trees)
    for i in np.flatnonzero(np.isnan(upper)):
        upper[i] = replay(problem[i], trees[i])
    return np.fmin(upper, capacity(problem, dual["uplink"]))


def _replay_together(problem: SumRateBeams, trees: Any) -> Array:
    """`replay` for the small trees of instances that serve all their users; NaN for the others."""
    upper, weights = np.full(len(trees), np.nan), problem._demands()
    users, full = weights.shape[1], np.flatnonzero(weights.all(axis=1))
    joined = join([trees[i] for i in full], 2**16 // users**2)
    if joined and _well_formed(joined.forest, joined.roots, users):
        instances = full[joined.instances]
        scale = np.sqrt(problem.power[instances, None] / problem.noise[instances])[..., None]
        boxes = Boxes(problem.channels[instances] * scale, weights[instances])
        visit = functools.partial(boxes.visit, joined.forest)
        upper[instances] = walk(
            joined.forest, joined.roots, np.ones((users, len(instances))), visit
        )
    return upper


def capacity(problem: SumRateBeams, uplink: Array) -> Array:
    """The bound on dirty-paper capacity; infinity where the uplink is silent."""
    upper = np.full(len(uplink), np.inf)
    if (given := np.flatnonzero(admissible(uplink).any(axis=1))).size:
        upper[given] = broadcast.bound(problem[given]._dirty_paper(), dirty_paper(uplink[given]))
    return upper


def dirty_paper(uplink: Array) -> Arrays:
    """The dual of the `Broadcast` on the same channels."""
    factor = np.sqrt(admissible(uplink))[:, None, :, None, None]
    return {"power": np.ones(len(uplink)), "uplink": factor}


def replay(
    problem: SumRateBeams, tree: Any, boxes: Callable[[Array, Array], Boxes] = Boxes
) -> float:
    """The partition's bound on one instance, or infinity if it does not fit."""
    weights = problem._demands()
    if not (users := np.flatnonzero(weights)).size:
        return 0.0
    if not _well_formed(tree, root := np.arange(1), len(users)):
        return np.inf
    scale = np.sqrt(problem.power / problem.noise[users])[:, None]
    visit = boxes(problem.channels[users] * scale, weights[users]).visit
    return walk(tree, root, np.ones((len(users), 1)), functools.partial(visit, tree)).item()


def _well_formed(tree: Any, roots: Array, users: int) -> bool:
    if not (isinstance(tree, BoxTree) and well_linked(tree, roots, users)):
        return False
    nodes = len(tree.child)
    return whole_numbers(tree.rounds, (nodes,), 0, 255) and all(
        isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.shape == shape
        for array, shape in ((tree.trim, (nodes,)), (tree.multipliers, (nodes, 1)))
    )
