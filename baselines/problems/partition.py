"""The dual of an interference problem: a partition of the box of powers. It is plain data."""

from dataclasses import dataclass

from baselines.problems.base import Array

STEPS = 65535
"""Positions within a box are stored as whole numbers, from 0 at one side to this at the other."""


@dataclass(frozen=True, repr=False, eq=False)
class Partition:
    """Binary trees over the powers, each as a share of its `max_power`.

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
