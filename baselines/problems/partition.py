"""The dual of a global search: a partition of the box of powers. It is plain data."""

from dataclasses import dataclass, field

import numpy as np

from baselines.problems.base import Array

STEPS = 65535
"""Positions within a box are stored as whole numbers, from 0 at one side to this at the other."""
NODE_FIELDS = ("child", "axis", "cut", "rounds", "tangent", "multipliers", "trim")
"""The arrays of a `BoxTree` that have an entry for each node, in the order of its fields."""
STORED_TYPES = {
    "child": "<i4",
    "axis": "<u2",
    "cut": "<u2",
    "pins": "|u1",
    "tangent": "<u2",
    "multipliers": "<f4",
    "prices": "<f8",
    "rounds": "|u1",
    "trim": "<f8",
    "groups": "<i4",
}
"""How a saved certificate holds each array of a tree."""
_REAL_TYPES = {name: np.dtype(kind) for name, kind in STORED_TYPES.items() if "f" in kind}


class _AsStored:
    """A tree whose real numbers are rounded as a file will round them.

    What is checked is then what is saved. An infinite multiplier counts as zero, which is still a
    bound, and the trusted core refuses whatever is not an array of numbers.
    """

    def __post_init__(self) -> None:
        for name, stored in _REAL_TYPES.items():
            array = vars(self).get(name)
            if (
                isinstance(array, np.ndarray)
                and array.dtype != stored
                and array.dtype.kind in "fiu"
            ):
                with np.errstate(over="ignore"):
                    vars(self)[name] = array.astype(stored)


@dataclass(frozen=True, repr=False, eq=False)
class Partition(_AsStored):
    """Binary trees over the powers, each as a share of its `max_power`, as format 1 stores them.

    No method grows these, but files and pickles hold them.

    Either there is one tree over all tones and links, in that order, whose rows are each link's
    budget (if there are several tones) and then the limits. Or `prices` holds a multiplier for
    each such row, and there is one tree for each tone. Every row is scaled to a bound of 1.

    The first nodes are the roots. At each node, the box is cut down to what the rows allow, then
    pinned, and then either split or bounded.
    """

    child: Array
    """For each node, the first of its two children; or for a leaf, -1 less its leaf number."""
    axis: Array
    """For each node, the power that it splits."""
    cut: Array
    """For each node, where it splits."""
    pins: Array
    """Packed bits (nodes, 2, bytes): the powers that are best at their lower and upper ends."""
    tangent: Array
    """For each leaf, the point at which the tangent plane is taken: (leaves, powers)."""
    multipliers: Array
    """For each leaf, the rows' multipliers: (leaves, rows)."""
    prices: Array
    """Empty if there is one tree."""

    def __repr__(self) -> str:
        return f"Partition({len(self.child):,} nodes, {len(self.tangent):,} leaves)"


@dataclass(frozen=True, repr=False, eq=False)
class BoxTree(_AsStored):
    """Binary trees of boxes, as format 2 stores them. The first nodes are the roots.

    At each node the box is narrowed and bounded. If the node has children, the box is then trimmed
    and split. A node's bound also holds for all below it. What narrowing and bounding are is up to
    the problem, which may leave arrays that it has no use for empty.

    In power control, powers, rows and `prices` are as for `Partition`. With `groups`, there is one
    tree for each group, and no prices.
    """

    child: Array
    """For each node, the first of its two children, or -1 for a leaf."""
    axis: Array
    """For each node, the power that it splits."""
    cut: Array
    """For each node, where it splits."""
    rounds: Array
    """For each node, how many times its box is narrowed. With none, an inner node is only split."""
    tangent: Array
    """For each node, the point at which the tangent plane is taken: (nodes, powers)."""
    multipliers: Array
    """For each node, the rows' multipliers: (nodes, rows)."""
    trim: Array
    """For each node, how far below its top the plane is where the box is trimmed; 0 for no trim."""
    prices: Array = field(default_factory=lambda: np.zeros(0))
    """Empty unless there is one tree for each tone."""
    groups: Array = field(default_factory=lambda: np.zeros((0, 0), np.int32))
    """Empty, or the powers in each tree: (trees, powers), filled up with -1."""

    @property
    def nbytes(self) -> int:
        """The bytes of its arrays."""
        return sum([array.nbytes for array in vars(self).values()])

    def __repr__(self) -> str:
        groups = f", {len(self.groups)} groups" if np.size(self.groups) else ""
        return f"BoxTree({len(self.child):,} nodes, {(self.child < 0).sum():,} leaves{groups})"
