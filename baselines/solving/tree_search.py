"""Branch and bound from coarse to fine, on many trees at once, whatever it is that bounds a box.

In each tree, the boxes with the highest bounds are split first, and no box's bound is above its
parent's. So a tree is a partition for the trusted core after every step, and its bound only falls.
Arrays of boxes have the shape (2, variables, boxes): the lower corners, then the upper ones. A
box's owner is the number of its tree.
"""

import time
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.partition import NODE_FIELDS, STEPS, BoxTree
from baselines.solving.stopping import StopRules

MOST_LEVELS = 3
"""How many splits in a row a bounder may plan for a box."""
_MOST_BATCHES = 16
"""Of boxes, in one step."""


def node_table(count: int, size: int, rows: int) -> Array:
    """Blank leaves, with the fields that a `BoxTree` has for each node."""
    types = ("i4", "u2", "u2", "u1", ("u2", (size,)), ("f4", (rows,)), "f8")
    nodes = np.zeros(count, list(zip(NODE_FIELDS, types, strict=True)))
    nodes["child"] = -1
    return nodes


def box_tree(nodes: Array, **rest: Array) -> BoxTree:
    """From a table of nodes."""
    return BoxTree(**{name: nodes[name] for name in NODE_FIELDS}, **rest)


def pruned(tree: BoxTree, share: float) -> BoxTree:
    """The tree as it was when it had about this share of its nodes."""
    size = tree.child[tree.child >= share * len(tree.child)].min(initial=len(tree.child))
    fields = {name: getattr(tree, name)[:size] for name in NODE_FIELDS}
    return replace(tree, **fields | {"child": np.where(tree.child < size, tree.child, -1)[:size]})


def goal(value: Array, rules: StopRules) -> Array:
    """The bound at which a box needs no more search, with room for the core's rounding."""
    return value + 0.98 * (rules.atol + max(rules.rtol, 1e-12) * abs(value))


class Assessment(NamedTuple):
    """What has been found out about a batch of boxes."""

    nodes: Array
    """A `node_table` of leaves."""
    settled: Array
    """For each box, a bound on the part of it that needs no more search."""
    open: Array
    """The index of the boxes that do need more. The other fields are for these alone."""
    bound: Array
    boxes: Array
    guess: Array
    """A good point of each, for its children to start from: (variables, boxes)."""
    splits: Array
    """The axis and the cut of each one's next splits: (levels, 2, boxes). A batch of few boxes
    costs as much as one of many, so there it pays to plan more than one level."""


class Bounder(ABC):
    """A problem's part in the search. For each tree, it keeps the best point that it meets."""

    best: Array
    """Those points: (variables, trees)."""
    value: Array
    """The objective at them."""
    corner: Array
    """A root is the box from 0 to this: (variables, trees)."""
    batch: int
    """How many boxes to assess at once."""
    free_boxes = 0
    """How many boxes take hardly longer than one."""
    replay_share = 0.0
    """The time that the trusted core takes over a box, as a share of the search's."""

    @abstractmethod
    def assess(
        self, owners: Array, boxes: Array, guess: Array, inherited: Array, rules: StopRules
    ) -> Assessment:
        """Bound the boxes, by `inherited` at most, and leave open those above their `goal`."""

    def explore(self, trees: Array, boxes: Array) -> None:  # noqa: B027
        """Look for better points, with an effort that suits trees of these sizes."""

    def keep(self, owners: Array, points: Array, values: Array) -> None:
        """Keep each of these points, of shape (variables, points), if it is its tree's best yet."""
        if len(better := np.flatnonzero(values > self.value[owners])):
            np.maximum.at(self.value, owners[better], values[better])
            better = better[values[better] == self.value[owners[better]]]
            self.best[:, owners[better]] = points[:, better]

    def levels(self, open_boxes: int) -> int:
        """How many splits in a row to plan for each of this many boxes."""
        return min(max((self.free_boxes // (open_boxes + 1)).bit_length() - 1, 1), MOST_LEVELS)


class Status(NamedTuple):
    """A search's own account of each of its trees or instances."""

    value: Array
    upper: Array
    closed: Array
    boxes: Array
    memory: Array
    """The bytes that it holds."""
    replay_seconds: Array

    def total(self) -> "Status":
        """The status of one instance whose trees are independent parts, so that bounds add up."""
        sums = Status(*(figures.sum(keepdims=True) for figures in self))
        return sums._replace(closed=np.array([self.closed.all()]))

    def widest(self) -> Array:
        """The open trees that add most to the gap of their total."""
        gaps = np.where(self.closed, 0, self.upper - self.value)
        return ~self.closed & ~(gaps < gaps.max() / 2)


class _Table:
    """Records in an array that grows."""

    def __init__(self, first: Array | None = None) -> None:
        self.rows: Array = np.zeros(0) if first is None else first
        self._room = self.rows

    def extend(self, more: Array) -> None:
        if not len(self._room):
            self._room = self.rows = more.copy()
            return
        old, new = len(self.rows), len(self.rows) + len(more)
        if new > len(self._room):
            self._room = np.empty(2 * new, more.dtype)
            _raw(self._room)[:old] = _raw(self.rows)
        self.rows = self._room[:new]
        _raw(self.rows)[old:] = _raw(more)

    def pop(self, chosen: Array) -> Array:
        """Take these rows out. The last ones fill their places."""
        raw, left = _raw(self.rows), len(self.rows) - len(chosen)
        taken, stays = raw[chosen], np.ones(len(chosen), bool)
        stays[chosen[chosen >= left] - left] = False
        raw[chosen[chosen < left]] = raw[left:][stays]
        self.rows = self.rows[:left]
        return taken.view(self.rows.dtype)


def _raw(records: Array) -> Array:
    """NumPy copies records much faster whole than field by field."""
    return records.view((np.void, records.itemsize))


class Forest:
    """The searches of the bounder's trees, whose boxes are bounded together."""

    def __init__(self, bounder: Bounder, rules: StopRules) -> None:
        self.bounder, self.rules = bounder, rules
        size, trees = bounder.corner.shape
        self._open_box = np.dtype(
            [
                ("box", "f8", (2, size)),
                ("guess", "f4", (size,)),
                ("node", "i4"),
                ("levels", "i4"),
                ("splits", "u2", (MOST_LEVELS, 2)),
            ]
        )
        self._boxes, self._seconds = np.zeros(trees, int), np.zeros(trees)
        self._settled = np.full(trees, -np.inf)
        self._nodes, self._node_owners = _Table(), _Table()
        self._open, self._bounds, self._owners = _Table(), _Table(), _Table()
        self.plant(np.arange(trees))

    def plant(self, trees: Array) -> None:
        """Begin these trees from their roots. Any that stood before must have been uprooted."""
        start, corner = time.perf_counter(), self.bounder.corner[:, trees]
        owners = trees.astype(np.min_scalar_type(len(self._boxes)))
        self._boxes[trees], self._settled[trees] = 1, -np.inf
        self._node_owners.extend(owners)
        roots, nothing = np.array([0 * corner, corner], float), np.full(len(trees), np.inf)
        self._add(owners, roots, self.bounder.best[:, trees], nothing)
        self._seconds[trees] = (time.perf_counter() - start) / len(trees)
        self._take_stock()

    def _add(self, owners: Array, boxes: Array, guess: Array, inherited: Array) -> None:
        """Bound these boxes as new leaves, and keep those that are left open."""
        found = self.bounder.assess(owners.astype(int), boxes, guess, inherited, self.rules)
        np.maximum.at(self._settled, owners, found.settled)
        waiting = np.empty(len(found.open), self._open_box)
        waiting["node"], waiting["guess"] = len(self._nodes.rows) + found.open, found.guess.T
        waiting["box"], waiting["levels"] = found.boxes.transpose(2, 0, 1), len(found.splits)
        waiting["splits"][:, : len(found.splits)] = found.splits.transpose(2, 0, 1)
        self._nodes.extend(found.nodes)
        self._open.extend(waiting)
        self._bounds.extend(found.bound)
        self._owners.extend(owners[found.open])

    def _take_stock(self) -> None:
        """Count each tree's open boxes, and find their highest bound."""
        owners, bounds = self._owners.rows, self._bounds.rows
        if (trees := len(self._boxes)) == 1:  # much faster, where there are millions
            self._waiting = np.array([len(bounds)])
            self._highest = bounds.max(initial=-np.inf, keepdims=True)
        else:
            self._waiting = np.bincount(owners, minlength=trees)
            self._highest = np.full(trees, -np.inf)
            np.maximum.at(self._highest, owners, bounds)

    def step(self, going: Array) -> None:
        """Split the highest open boxes of those `going` trees that are the smallest so far."""
        pairs = -(-self.bounder.batch // 2)
        # Choosing takes a pass over all open boxes, so where they are many it serves more batches.
        quotas = pairs * np.minimum(1 + self._waiting // (32 * pairs), _MOST_BATCHES)
        trees = np.flatnonzero(going)
        trees = trees[np.argsort(self._boxes[trees], kind="stable")]
        trees = trees[np.minimum(self._waiting, quotas)[trees].cumsum() <= _MOST_BATCHES * pairs]
        self.bounder.explore(trees, self._boxes[trees])

        start, before = time.perf_counter(), self._boxes.copy()
        chosen = self._highest_boxes(trees, quotas)
        tables = self._open, self._bounds, self._owners
        parents, bounds, owners = (table.pop(chosen) for table in tables)
        for first in range(0, len(chosen), pairs):
            batch = slice(first, first + pairs)
            self._split(parents[batch], bounds[batch], owners[batch])
        self._take_stock()
        added = self._boxes - before
        self._seconds += (time.perf_counter() - start) * added / max(added.sum(), 1)

    def _highest_boxes(self, trees: Array, quotas: Array) -> Array:
        """Up to its quota of each tree's boxes that are above its goal, tree after tree."""
        owners, bounds = self._owners.rows, self._bounds.rows
        goals = np.full(len(quotas), np.inf)
        goals[trees] = goal(self.bounder.value[trees], self.rules)
        if len(goals) == 1:
            chosen = np.flatnonzero(bounds > goals)
            counts = np.array([len(chosen)])
        else:
            chosen = np.flatnonzero(bounds > goals[owners])
            chosen = chosen[np.argsort(owners[chosen], kind="stable")]
            counts = np.bincount(owners[chosen], minlength=len(quotas))
        ends, wanted = counts.cumsum(), np.ones(len(chosen), bool)
        for tree in np.flatnonzero(counts > quotas):
            own, spare = slice(ends[tree] - counts[tree], ends[tree]), counts[tree] - quotas[tree]
            wanted[own] = False
            wanted[own][np.argpartition(bounds[chosen[own]], spare)[spare:]] = True
        return chosen[wanted]

    def _split(self, parents: Array, bounds: Array, owners: Array) -> None:
        numbers, boxes, copies = parents["node"], parents["box"].transpose(1, 2, 0), 1
        first = oldest = len(self._nodes.rows)
        for level in range(parents["levels"].min()):
            if level:  # these nodes are only split
                self._nodes.extend(np.zeros(len(numbers), self._nodes.rows.dtype))
                first += len(numbers)
            nodes, each = self._nodes.rows, np.arange(len(numbers))
            axis, cut = parents["splits"][:, level].T.repeat(copies, axis=1)
            nodes["child"][numbers] = first + 2 * each
            nodes["axis"][numbers], nodes["cut"][numbers] = axis, cut
            low, high = boxes[:, axis, each]
            boxes, copies, owners = boxes.repeat(2, axis=2), 2 * copies, owners.repeat(2)
            middle = np.minimum(low + (high - low) * (cut / STEPS), high)
            boxes[1, axis, 2 * each] = boxes[0, axis, 2 * each + 1] = middle
            numbers = np.arange(first, first + 2 * len(each))
            self._node_owners.extend(owners)
        self._boxes += np.bincount(self._node_owners.rows[oldest:], minlength=len(self._boxes))
        self._add(owners, boxes, parents["guess"].T.repeat(copies, axis=1), bounds.repeat(copies))

    def status(self) -> Status:
        """Where each tree stands."""
        value = self.bounder.value.copy()
        return Status(
            value,
            np.maximum(self._settled, self._highest),
            ~(self._highest > goal(value, self.rules)),
            self._boxes.copy(),
            self._boxes * self._nodes.rows.itemsize + self._waiting * (self._open_box.itemsize + 8),
            self._seconds * self.bounder.replay_share,
        )

    def partition(self, **rest: Array) -> BoxTree:
        """All the trees as one partition, for when the search is over."""
        return box_tree(self._nodes.rows, **rest)

    def uproot(self, trees: Array) -> list[BoxTree]:
        """Take these trees out, each as a partition of its own. `trees` is in rising order."""
        if len(self._boxes) == 1:
            only = self.partition()
            self._nodes, self._node_owners = _Table(), _Table()
            self._open, self._bounds, self._owners = _Table(), _Table(), _Table()
            return [only]
        staying = np.ones(len(self._boxes), bool)
        staying[trees] = False
        np.maximum(self._settled, np.where(staying, -np.inf, self._highest), out=self._settled)
        dropped = np.flatnonzero(~staying[self._owners.rows])
        for table in (self._open, self._bounds, self._owners):
            table.pop(dropped)

        # Each node gets a new number: within its own tree, or among the nodes that stay.
        owners, sizes = self._node_owners.rows, self._boxes[trees]
        stays, leaves = np.flatnonzero(staying[owners]), np.flatnonzero(~staying[owners])
        leaves, ends = leaves[np.argsort(owners[leaves], kind="stable")], sizes.cumsum()
        number = np.full(len(owners) + 1, -1, np.int32)  # the last is for a leaf's child, -1
        number[stays] = np.arange(len(stays))
        number[leaves] = np.arange(len(leaves)) - (ends - sizes).repeat(sizes)
        nodes = self._nodes.rows
        nodes["child"], self._open.rows["node"] = (
            number[nodes["child"]],
            number[self._open.rows["node"]],
        )
        self._nodes, self._node_owners = _Table(nodes.take(stays)), _Table(owners[stays])
        self._take_stock()
        nodes = nodes.take(leaves)
        fields = [nodes[name] for name in NODE_FIELDS]
        return [
            BoxTree(*(field[end - size : end] for field in fields))
            for size, end in zip(sizes.tolist(), ends.tolist(), strict=True)
        ]
