"""The bracket on the best linear precoder.

Points are those of `precoders`. A dual gives two bounds, of which the smaller counts. `partition`
holds a tree over the dual uplink's powers for each instance, with the users who have a weight and
can be reached as its axes. `uplink` holds the powers of the uplink that is dual to dirty-paper
coding.

Both bounds are for one total budget. Several are first merged into the one budget
`tr(Q x x') <= cost`, by the multipliers that the dual then has. A lone total has the multiplier 1.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays, take
from baselines.problems.beams import SumRateBeams
from baselines.problems.partition import BoxTree
from certify.bounds.beamforming.dual_uplink import cost_of, groups, noise_of, usable_dual, whitened
from certify.bounds.beamforming.precoders import reception, repair, screen
from certify.bounds.beamforming.rate_boxes import Boxes
from certify.bounds.mimo import broadcast
from certify.bounds.partitions import join, walk, well_linked, whole_numbers
from certify.bounds.rounding import EPS, Enclosure, admissible, rounded_down, rounded_up, total

__all__ = ["bound", "objective", "rates", "repair", "screen"]


def rates(problem: SumRateBeams, point: Arrays) -> Enclosure:
    """Enclose each user's rate: (instances, users)."""
    low, value, high = np.log1p(reception(problem, point).over())
    return Enclosure(rounded_down(low, 4 * EPS), value, rounded_up(high, 4 * EPS))


def objective(problem: SumRateBeams, point: Arrays) -> Enclosure:
    """The weighted sum rate in nats."""
    return total(rates(problem, point), problem.weights)


class Merged(NamedTuple):
    """Instances with a budget and a noise of 1, whose optima are at least the problem's."""

    channels: Array
    """(instances, users, tx)."""
    sizes: Array | None
    """For each channel, what its rounding error is relative to, if not its own length."""
    usable: Array
    """False where the multipliers give no bound."""

    def boxes(self, instances: Any, users: Any, weights: Array) -> Boxes:
        """The bounds for these users of one instance, or of several."""
        sizes = None if self.sizes is None else self.sizes[instances][..., users]
        return Boxes(self.channels[instances][..., users, :], weights, sizes)


def merged(problem: SumRateBeams, dual: Arrays) -> Merged:
    """The problem under the merged budget, as under "Several budgets" in docs/linear-precoding.md.

    If `R R' >= inverse(Q)`, feasible beams are `R z` with `|z|^2 <= tr(Q x x') <= cost`. So the
    channels `h R sqrt(cost / noise)` with a budget of 1 reach at least the same SINRs.
    """
    if problem._total_alone:
        scale = np.sqrt(problem._budgets()["power"][:, None] / problem.noise)
        return Merged(problem.channels * scale[..., None], None, np.ones(len(scale), bool))
    dual, served = multipliers(problem, dual), problem._demands() > 0
    cost, noise = cost_of(problem, dual), noise_of(problem, dual)
    factors = np.sqrt(cost[:, None] / problem.noise) * served
    rows, sizes = whitened(problem, noise, next(groups(problem)), factors)
    sizes = np.linalg.norm(sizes, axis=2)
    usable = (cost > 1e-200) & (cost < 1e200) & (sizes < 1e100).all(axis=1)
    return Merged(
        np.where(usable[:, None, None], rows, 1), np.where(usable[:, None], sizes, 1), usable
    )


def multipliers(problem: SumRateBeams, dual: Arrays) -> Arrays:
    """Those of the budgets, as the bounds read them."""
    if problem._total_alone:
        return {"power": np.ones(len(problem.channels))}
    read = usable_dual(
        problem, {name: array for name, array in dual.items() if name != "partition"}
    )
    return {name: read[name] for name in problem._budgets()}


def bound(problem: SumRateBeams, dual: Arrays) -> Array:
    """At least the best sum rate: the smaller of the partition's bound and the bound on dirty-paper
    capacity.
    """
    return np.fmin(replay_all(problem, dual), capacity(problem, dual))


def replay_all(problem: SumRateBeams, dual: Arrays) -> Array:
    """The partitions' bounds. The small trees of instances that serve all users go together."""
    trees, weights, one_budget = dual["partition"], problem._demands(), merged(problem, dual)
    upper, alone = np.where(weights.any(axis=1), np.inf, 0), one_budget.usable & weights.any(axis=1)
    users, full = weights.shape[1], np.flatnonzero(alone & weights.all(axis=1))
    joined = join([trees[i] for i in full], 2**16 // users**2)
    if joined and _well_formed(joined.forest, joined.roots, users):
        instances, corners = full[joined.instances], np.ones((users, len(joined.roots)))
        boxes = one_budget.boxes(instances, slice(None), weights[instances])
        visit = functools.partial(boxes.visit, joined.forest)
        upper[instances] = walk(joined.forest, joined.roots, corners, visit)
        alone[instances] = False
    for i in np.flatnonzero(alone):
        served = np.flatnonzero(weights[i])
        upper[i] = replay(one_budget.boxes(i, served, weights[i, served]), trees[i])
    return upper


def replay(boxes: Boxes, tree: Any) -> float:
    """The partition's bound on one instance, or infinity if it does not fit."""
    root, users = np.arange(1), len(boxes.weights)
    if not _well_formed(tree, root, users):
        return np.inf
    return walk(tree, root, np.ones((users, 1)), functools.partial(boxes.visit, tree)).item()


def capacity(problem: SumRateBeams, dual: Arrays) -> Array:
    """The bound on dirty-paper capacity; infinity where the uplink is silent."""
    upper = np.full(len(problem.channels), np.inf)
    if (given := np.flatnonzero(admissible(dual["uplink"]).any(axis=1))).size:
        own = take(dirty_paper(problem, dual), given)
        upper[given] = broadcast.bound(problem[given]._dirty_paper(), own)
    return upper


def dirty_paper(problem: SumRateBeams, dual: Arrays) -> Arrays:
    """The dual of the `Broadcast` on the same channels."""
    factor = np.sqrt(admissible(dual["uplink"]))[:, None, :, None, None]
    return multipliers(problem, dual) | {"uplink": factor}


def _well_formed(tree: Any, roots: Array, users: int) -> bool:
    """Whether this is a partition whose arrays fit together, and fit this many users."""
    if not (isinstance(tree, BoxTree) and well_linked(tree, roots, users)):
        return False
    nodes = len(tree.child)
    return whole_numbers(tree.rounds, (nodes,), 0, 255) and all(
        isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.shape == shape
        for array, shape in ((tree.trim, (nodes,)), (tree.multipliers, (nodes, 1)))
    )
