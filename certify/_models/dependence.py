"""Which entries of a point some entries of a graph's nodes depend on.

It only chooses what to mend, and the mended point is judged afresh.
"""

import math
from collections.abc import Iterable

import numpy as np

from baselines.problems.base import Array
from certify._models.graph import Graph, Node, Operation, Shape, dense

_ALONG_LAST_AXIS = {
    Operation.SUM,
    Operation.MAX,
    Operation.MIN,
    Operation.DOTSORT,
    Operation.NORM,
    Operation.SQUARES_OVER,
    Operation.LOG_SUM_EXP,
    Operation.GEO_MEAN,
    Operation.MONOMIAL,
}


def sources(graph: Graph, marked: Iterable[tuple[int, Array]]) -> Array:
    """A mask over the point, from masks over some nodes."""
    masks: dict[int, Array] = {}
    found = np.zeros(graph.size + 1, bool)

    def mark(number: int, mask: Array) -> None:
        if mask.any():
            masks[number] = masks.get(number, False) | _fitted(mask, graph.nodes[number].shape)

    for number, mask in marked:
        mark(number, np.asarray(mask))
    for number in reversed(range(max(masks, default=-1) + 1)):
        if (own := masks.pop(number, None)) is None:
            continue
        node = graph.nodes[number]
        if node.operation == Operation.VARIABLE:
            layout = graph.variables[int(node.data)]
            found[np.abs([layout.real[own], layout.imag[own]])] = True
        for argument, mask in zip(node.arguments, _pulled_back(graph, node, own), strict=True):
            mark(argument, mask)
    return found[1:]


def _fitted(mask: Array, shape: Shape) -> Array:
    """A mask that broadcasts against an array of this shape, as one over that array."""
    full = np.broadcast_to(mask, np.broadcast_shapes(mask.shape, shape))
    padded = (1,) * (full.ndim - len(shape)) + shape
    return np.reshape(full.any(axis=tuple(np.flatnonzero(np.equal(padded, 1)))), shape)


def _pulled_back(graph: Graph, node: Node, mask: Array) -> list[Array]:
    """A mask for each argument."""
    arguments = [graph.nodes[number] for number in node.arguments]
    if node.operation == Operation.TAKE:
        ends = np.cumsum([1, *(math.prod(own.shape) for own in arguments)])
        flat = np.zeros(ends[-1], bool)
        flat[node.data[mask]] = True
        pieces = np.split(flat, ends[:-1])[1:]
        return [piece.reshape(own.shape) for piece, own in zip(pieces, arguments, strict=True)]
    if node.operation in (Operation.MULTIPLY, Operation.MATMUL):
        left, right = (
            abs(own.data) if own.operation == Operation.CONSTANT else np.ones(own.shape)
            for own in arguments
        )
        if node.operation == Operation.MULTIPLY:
            return [mask & (dense(right) > 0), mask & (dense(left) > 0)]
        return _through_product(mask, left, right)
    if node.operation in (Operation.CUMSUM, Operation.CUMMAX):
        return [np.logical_or.accumulate(mask[..., ::-1], axis=-1)[..., ::-1]]
    if node.operation in _ALONG_LAST_AXIS:
        return [mask[..., None], mask][: len(arguments)]
    if node.operation in (Operation.EIGENVALUES, Operation.RESOLVENT):
        return [np.asarray(mask.any())]
    return [mask] * len(arguments)


def _through_product(mask: Array, left: Array, right: Array) -> list[Array]:
    """For the factors of a matrix product, given their sizes. One of them may be sparse."""
    weights = 1.0 * (mask[..., None] if right.ndim == 1 else mask)
    weights = weights[..., None, :] if left.ndim == 1 else weights
    rows = left.reshape(1, -1) if left.ndim == 1 else left
    columns = right.reshape(-1, 1) if right.ndim == 1 else right
    first, second = (own.T if own.ndim == 2 else own.mT for own in (columns, rows))
    of_left, of_right = weights @ first > 0, second @ weights > 0
    return [of_left, of_right[..., 0] if right.ndim == 1 else of_right]
