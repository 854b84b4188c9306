"""Replay a partition of the powers: rebuild its boxes, narrow each again, and bound it.

The two formats narrow a box by different arguments, which never meet in one tree. Format 1 moves a
power to the end of its range at which the objective is no worse. Format 2 follows one optimum, with
its useless links off, and drops only points that cannot be that optimum or that it has bounded.
"""

import functools

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import STEPS, BoxTree, Partition
from certify.bounds.partitions import walk, well_linked, whole_numbers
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
    """An upper bound on each network, from its root in a well-formed partition.

    It is infinite if the tree fixes a power at an end of its range without justification.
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
) -> tuple[Array, Array, Array]:
    arithmetic = networks.at(owners)
    low, high = boxes = np.array([boxes[0], arithmetic.within_rows(boxes)])
    down, up = np.unpackbits(tree.pins[nodes], axis=2, count=len(low)).view(bool).transpose(1, 2, 0)
    bound = np.full(len(nodes), np.inf)
    if not arithmetic.pins_hold(boxes, down, up):
        return boxes, bound, bound
    boxes = np.array([np.where(up & ~down, high, low), np.where(down, low, high)])
    if (leaf := tree.child[nodes] < 0).any():
        number = -1 - tree.child[nodes[leaf]]
        tangent, multipliers = tree.tangent[number].T / STEPS, tree.multipliers[number].T
        bound[leaf] = networks.at(owners[leaf]).plane(boxes[..., leaf], tangent, multipliers).bound
    return boxes, bound, np.full(len(nodes), -np.inf)


def _narrow_and_bound(
    networks: Arithmetic, tree: BoxTree, nodes: Array, owners: Array, boxes: Array
) -> tuple[Array, Array, Array]:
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
    return boxes, bound, left_out


def narrow(arithmetic: Arithmetic, boxes: Array) -> tuple[Array, Array]:
    """The part of each box that can hold an optimum, and whether there is any.

    A power can always fall, so at an optimum it is zero or at most its response. It is also at its
    cap or at least its response, unless an active constraint keeps it from rising. And where all
    powers gain by rising together, one is at its cap or a constraint is active.
    """
    limited = len(arithmetic.links.rows) > 0
    if limited:
        boxes = np.array([boxes[0], arithmetic.within_rows(boxes)])
    low, high = narrowed = np.minimum(np.maximum(arithmetic.responses(boxes), 0), 1)
    scalable = arithmetic.scalable
    if limited:
        held = arithmetic.may_bind(boxes[1])
        low[held], scalable = 0, scalable & ~held.any(axis=0)
    np.fmax(low, boxes[0], out=low)
    np.fmin(high, boxes[1], out=high)
    capped = high == 1
    count = np.where(scalable, capped.sum(axis=0), 2)
    low[capped & (count == 1)] = 1
    return narrowed, (low <= high).all(axis=0) & (count > 0)
