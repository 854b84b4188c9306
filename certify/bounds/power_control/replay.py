"""Replay a partition of the powers: rebuild its boxes, narrow each again, and bound it.

The two formats narrow a box by different arguments, which never meet in one tree. Format 1 moves a
power to the end of its range at which the objective is no worse. Format 2 follows one optimum, with
its useless links off, and drops only points that cannot be that optimum or that it has bounded.
"""

import functools

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import STEPS, BoxTree, Partition
from certify.bounds.partitions import Bounded, walk, well_linked, whole_numbers
from certify.bounds.power_control.boxes import Arithmetic


def well_formed(tree: BoxTree | Partition, roots: Array, size: int, rows: int) -> bool:
    """Whether the arrays fit together, and fit trees of this many powers and constraints."""
    if not well_linked(tree, roots, size):
        return False
    nodes = planes = len(tree.child)
    if isinstance(tree, Partition):
        planes = int((tree.child < 0).sum())
        own = whole_numbers(tree.pins, (nodes, 2, -(-size // 8)), 0, 255)
        own = own and tree.pins.dtype == np.uint8 and tree.child.min() >= -planes
    else:
        own = whole_numbers(tree.rounds, (nodes,), 0, 255) and _reals(tree.trim, (nodes,))
    return (
        own
        and whole_numbers(tree.tangent, (planes, size), 0, STEPS)
        and _reals(tree.multipliers, (planes, rows))
    )


def _reals(array: object, shape: tuple[int, ...]) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.shape == shape


def few_nodes(size: int) -> int:
    """Trees of this many powers are replayed faster together than apart, up to this many nodes."""
    return 2**18 // size**2


def replay(arithmetic: Arithmetic, tree: BoxTree | Partition, roots: Array) -> Array:
    """An upper bound on each network's optimum, from its root in a well-formed partition.

    `roots` has one node for each network of `arithmetic`. A bound is infinite if the tree fixes a
    power at an end of its range without justification.
    """
    if len(roots) > 1 and len(tree.child) > len(roots) * few_nodes(len(arithmetic.live)):
        each = np.arange(len(roots))[:, None]
        return np.concatenate([replay(arithmetic.at(one), tree, roots[one]) for one in each])
    if isinstance(tree, Partition):
        corners = np.ones(arithmetic.live.shape)
        return walk(tree, roots, corners, functools.partial(_pin_and_bound, arithmetic, tree))
    # Switching off a link that adds nothing harms no other, and breaks no constraint.
    return walk(
        tree, roots, arithmetic.live, functools.partial(_narrow_and_bound, arithmetic, tree)
    )


def _pin_and_bound(
    networks: Arithmetic, tree: Partition, nodes: Array, owners: Array, boxes: Array
) -> Bounded:
    """A visit in format 1: fix the powers that the node names, and bound it if it is a leaf."""
    arithmetic = networks.at(owners)
    low, high = boxes = _feasible_part(arithmetic, boxes)
    down, up = np.unpackbits(tree.pins[nodes], axis=2, count=len(low)).view(bool).transpose(1, 2, 0)
    bound = np.full(len(nodes), np.inf)
    if not arithmetic.pins_hold(boxes, down, up):
        return Bounded(boxes, bound, bound)
    boxes = np.array([np.where(up & ~down, high, low), np.where(down, low, high)])
    if (leaf := tree.child[nodes] < 0).any():
        number = -1 - tree.child[nodes[leaf]]
        tangent, multipliers = tree.tangent[number].T / STEPS, tree.multipliers[number].T
        bound[leaf] = networks.at(owners[leaf]).plane(boxes[..., leaf], tangent, multipliers).bound
    return Bounded(boxes, bound, np.full(len(nodes), -np.inf))


def _narrow_and_bound(
    networks: Arithmetic, tree: BoxTree, nodes: Array, owners: Array, boxes: Array
) -> Bounded:
    """A visit in format 2: narrow each box as often as its node says, then bound and trim it."""
    rounds, possible, boxes = tree.rounds[nodes], np.ones(len(nodes), bool), boxes.copy()
    only_split = (rounds == 0) & (tree.child[nodes] >= 0)
    for done in range(rounds.max()):
        due = np.flatnonzero(possible & (rounds > done))
        if len(due) == len(nodes):
            boxes, possible = narrow(networks.at(owners), boxes)
        elif len(due):
            boxes[..., due], possible[due] = narrow(
                networks.at(owners[due]), boxes.take(due, axis=2)
            )
    bound, left_out = np.where(only_split, np.inf, -np.inf), np.full(len(nodes), -np.inf)
    if len(due := np.flatnonzero(possible & ~only_split)):
        nodes = nodes[due]
        boxes[..., due], bound[due], left_out[due] = networks.at(owners[due]).bound_and_trim(
            boxes.take(due, axis=2),
            np.ascontiguousarray(tree.tangent[nodes].T) / STEPS,
            tree.multipliers[nodes].T,
            tree.trim[nodes],
        )
    return Bounded(boxes, bound, left_out)


def _feasible_part(arithmetic: Arithmetic, boxes: Array) -> Array:
    """The boxes, with their upper corners lowered to what the limits allow."""
    low, _ = boxes
    return np.array([low, arithmetic.within_rows(boxes)])


def narrow(arithmetic: Arithmetic, boxes: Array) -> tuple[Array, Array]:
    """The part of each box that can hold an optimum, and whether there is any.

    These are steps 1 and 2 of "Shrinking a box" in docs/interference.md.
    """
    limited = len(arithmetic.links.rows) > 0
    if limited:
        boxes = _feasible_part(arithmetic, boxes)
    old_low, old_high = boxes

    # Step 1: at an optimum, each power is its level, clipped to [0, 1]. A power can always fall,
    # but a limit that binds may keep it from rising to its level.
    narrowed = np.minimum(np.maximum(arithmetic.levels(boxes), 0), 1)
    low, high = narrowed  # views: what follows changes `narrowed` in place
    scalable = arithmetic.scalable
    if limited:
        held = arithmetic.may_bind(old_high)
        low[held], scalable = 0, scalable & ~held.any(axis=0)
    np.fmax(low, old_low, out=low)
    np.fmin(high, old_high, out=high)

    # Step 2: where all powers gain by rising together, and no limit stops them, one of them is 1.
    can_be_full = high == 1
    candidates = can_be_full.sum(axis=0)
    low[can_be_full & scalable & (candidates == 1)] = 1
    return narrowed, (low <= high).all(axis=0) & (~scalable | (candidates > 0))
