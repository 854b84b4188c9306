"""A polytope whose vertices are updated cut by cut."""

import itertools

import numpy as np

from baselines.problems.base import Array


class Polytope:
    """It starts as a box. A vertex on a cut counts as inside, so each keeps exactly one facet for
    each dimension, and two vertices share an edge just if they differ in one facet.

    Facets have random keys, and an edge is known by the exclusive or of its facets' keys.
    """

    def __init__(self, low: Array, high: Array) -> None:
        self._keys = np.random.default_rng(0)
        upper = np.array(list(itertools.product((False, True), repeat=len(low))))
        self.vertices: Array = np.where(upper, high, low)
        upper_keys, lower_keys = self._keys.integers(2**63, size=(2, len(low)))
        self._facets: Array = np.where(upper, upper_keys, lower_keys)

    def cut(self, normal: Array, offset: float) -> bool:
        """Keep the part with `normal . x <= offset`; return whether any vertex was lost."""
        heights = self.vertices @ normal - offset
        lost = heights > 1e-13
        if not lost.any():
            return False
        size, kept = len(normal), np.flatnonzero(~lost)
        edges = np.bitwise_xor.reduce(self._facets, axis=1)[:, None] ^ self._facets
        outward = edges[lost].ravel()
        order = np.argsort(outward)
        found = order[np.searchsorted(outward, edges[kept], sorter=order) % len(order)]
        row, slot = np.divmod(np.flatnonzero(outward[found] == edges[kept]), size)
        inside = kept[row]
        outside = np.flatnonzero(lost)[found[row, slot] // size]

        share = np.maximum(heights[inside] / (heights[inside] - heights[outside]), 0)[:, None]
        vertices = self.vertices[inside] + share * (self.vertices[outside] - self.vertices[inside])
        facets = self._facets[inside]
        facets[np.arange(len(inside)), slot] = self._keys.integers(2**63)
        self.vertices = np.vstack([self.vertices[kept], vertices])
        self._facets = np.vstack([self._facets[kept], facets])
        return True
