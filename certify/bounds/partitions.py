"""The walk over a partition, whatever it is that bounds a box.

Boxes are never read from a partition. They are derived from the root's by its splits, so the
leaves cover it by construction. Arrays of boxes have the shape (2, variables, boxes): the lower
corners, then the upper ones. Several trees are walked together, and a box's owner is the number of
its tree among them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import NODE_FIELDS, STEPS, BoxTree, Partition

# Arrays of this many entries stay in the processor's cache.
_ENTRIES = 2**14


class Bounded(NamedTuple):
    """What a visit finds out about some boxes.

    A bound need only hold for the optimum, so it is minus infinity where a box cannot hold that.
    NaN says nothing.
    """

    kept: Array
    """The part of each box that its two children are to share."""
    bound: Array
    """At least the objective at an optimum that lies anywhere in the box: (boxes,)."""
    left_out: Array
    """The same for the part that is not kept."""


Visit = Callable[[Array, Array, Array], Bounded]
"""It takes the numbers of some nodes, their owners and their boxes."""


def whole_numbers(array: object, shape: tuple[int, ...], least: int, most: int) -> bool:
    """Whether this is an array of that shape, with whole numbers in that range."""
    return (
        isinstance(array, np.ndarray)
        and array.dtype.kind in "iu"
        and array.shape == shape
        and (not array.size or bool(least <= array.min() and array.max() <= most))
    )


def well_linked(tree: BoxTree | Partition, roots: Array, size: int) -> bool:
    """Whether every node but the roots has one earlier parent, and every split is in its box."""
    nodes = np.size(tree.child)
    if not (
        whole_numbers(tree.child, (nodes,), -nodes, nodes)
        and whole_numbers(tree.axis, (nodes,), 0, size - 1)
        and whole_numbers(tree.cut, (nodes,), 0, STEPS)
    ):
        return False
    inner = np.flatnonzero(tree.child >= 0)
    first = tree.child[inner].astype(int)
    reached = np.bincount(np.concatenate([roots, first, first + 1]))
    return bool(len(reached) == nodes and (reached == 1).all() and (first > inner).all())


class Joined(NamedTuple):
    """The small trees of several instances, one after the other in one partition."""

    instances: Array
    forest: BoxTree
    roots: Array


def join(trees: Sequence[Any] | Array, most_nodes: int) -> Joined | None:
    """The trees that have one root and few nodes; None unless several such fit together.

    The forest is well-formed exactly if each of them is. Joining only saves time.
    """
    try:
        instances = [
            i
            for i, tree in enumerate(trees)
            if isinstance(tree, BoxTree)
            and tree.prices.size == tree.groups.size == 0
            and 0 < len(tree.child) <= most_nodes
        ]
        if len(instances) < 2:
            return None
        columns = {name: [vars(trees[i])[name] for i in instances] for name in NODE_FIELDS}
        lengths = np.array([[array.shape[0] for array in own] for own in columns.values()])
        fields = {name: np.concatenate(own, casting="no") for name, own in columns.items()}
    except (AttributeError, IndexError, TypeError, ValueError):  # they are no arrays, or unalike
        return None
    sizes, child = lengths[NODE_FIELDS.index("child")], fields["child"]
    if not ((lengths == sizes).all() and child.ndim == 1 and child.dtype.kind == "i"):
        return None
    if not (np.abs(child.astype(int) + 0.5) < sizes.repeat(sizes)).all():  # it leaves its own tree
        return None
    roots = sizes.cumsum() - sizes
    fields["child"] = np.where(child >= 0, child + roots.repeat(sizes), -1)
    return Joined(np.array(instances), BoxTree(**fields), roots)


class _Batch(NamedTuple):
    """Nodes that wait for their visit. The last axis of each array runs over them."""

    nodes: Array
    owners: Array
    boxes: Array
    inherited: Array
    """The bound of the parent."""

    def part(self, index: slice) -> "_Batch":
        return _Batch(*(array[..., index] for array in self))


@np.errstate(all="ignore")
def walk(tree: BoxTree | Partition, roots: Array, corners: Array, visit: Visit) -> Array:
    """For each of these roots of a well-linked partition, an upper bound on the box from 0 to its
    corner.

    `corners` has the shape (variables, roots). Every point of that box lies in a leaf, or in a part
    that some node left out. So the result is the largest of their bounds. A box lies within its
    parent's, and takes the parent's bound if that is lower.
    """
    upper, most = np.full(len(roots), -np.inf), max(_ENTRIES // len(corners), 1)
    stack = [_Batch(roots, np.arange(len(roots)), np.array([0 * corners, corners], float), -upper)]
    while stack and upper.min() < np.inf:
        nodes, owners, boxes, inherited = _next_batch(stack, most)
        kept, bound, left_out = visit(nodes, owners, boxes)
        bound, child = np.fmin(bound, inherited), tree.child[nodes]
        inner = (child >= 0) & (bound > -np.inf)
        np.maximum.at(upper, owners, np.where(inner, np.fmin(left_out, bound), bound))
        if inner.any():
            nodes, child, owners, bound = nodes[inner], child[inner], owners[inner], bound[inner]
            halves = _halves(kept.compress(inner, axis=2), tree.axis[nodes], tree.cut[nodes])
            owners, bound = np.concatenate([owners, owners]), np.concatenate([bound, bound])
            stack.append(_Batch(np.concatenate([child, child + 1]), owners, halves, bound))
    return upper


def _next_batch(stack: list[_Batch], most: int) -> _Batch:
    """Depth first, so that few boxes wait, but in batches that are worth a call to NumPy."""
    batch = stack.pop()
    while stack and len(batch.nodes) < most // 2:
        pairs = zip(batch, stack.pop(), strict=True)
        batch = _Batch(*(np.concatenate(pair, axis=-1) for pair in pairs))
    if len(batch.nodes) <= most:
        return batch
    stack.append(batch.part(slice(most, None)))
    return batch.part(slice(most))


def _halves(boxes: Array, axis: Array, cut: Array) -> Array:
    """Each box, split along its `axis`: first all the lower parts, then all the upper ones."""
    each = np.arange(len(axis))
    low, high = boxes[:, axis, each]
    middle = np.minimum(low + (high - low) * (cut / STEPS), high)
    lows, highs = halves = np.concatenate([boxes, boxes], axis=2)
    highs[axis, each] = lows[axis, each + len(axis)] = middle
    return halves
