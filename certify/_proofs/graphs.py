"""The nodes of a model's graph in ball arithmetic. A value that is not shown to exist is NaN."""

import functools
import operator
from collections.abc import Callable

import numpy as np
from flint import acb, acb_mat, arb
from scipy import sparse

from baselines.problems.base import Array, Sparse
from certify._models.graph import KEEP_COMPLEX, OF_DEGREE_ONE, Graph, Node, Operation, dense
from certify._models.perron import perron_vector
from certify._proofs.balls import (
    UNKNOWN,
    adjoint,
    identity,
    largest,
    log_det,
    matrix,
    midpoints,
    positive_definite,
    real,
    smallest,
    whitened,
)


def each(function: Callable[..., arb | acb], *arrays: Array) -> Array:
    """A function of balls, entry by entry."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def real_part(x: Array) -> Array:
    return each(lambda z: acb(z).real, x)


def imag_part(x: Array) -> Array:
    return each(lambda z: acb(z).imag, x)


def _exact(data: Array) -> Array:
    return each(lambda z: acb(z.real, z.imag), data) if data.dtype.kind == "c" else each(arb, data)


def _rows(function: Callable[..., arb], x: Array, *data: Array) -> Array:
    """A function of vectors, along the last axis."""
    arrays, result = np.broadcast_arrays(x, *data), np.empty(x.shape[:-1], object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(own[index] for own in arrays))
    return result


def _ends(x: arb) -> tuple[arb, arb]:
    """Exact ends of a ball, raised to zero."""
    return x.lower().max(arb(0)), x.upper().max(arb(0))


def _monotone(function: Callable[[arb], arb]) -> Callable[[arb], arb]:
    """For a function on `x >= 0` that rises or falls. A negative argument counts as zero."""
    return lambda x: arb.union(*map(function, _ends(x))) if x.is_finite() else UNKNOWN


def _power(x: Array, exponent: Array) -> Array:
    return each(_monotone(lambda t: t ** arb(float(exponent))), x)


def _huber(x: Array, width: arb) -> Array:
    return each(_monotone(lambda t: t.min(width) * (2 * t - t.min(width))), each(abs, x))


def _rel_entr(x: arb, y: arb) -> arb:
    """`x log x` falls up to `1 / e`, and beyond that a ball around `x` does not reach zero."""
    low, high = _ends(x)
    if high == 0:
        return arb(0)
    if low > 0:
        return x * (x / y).log()
    own = arb(0).union(high * high.log()) if high < 0.3 else UNKNOWN
    return own - low.union(high) * y.log()


def _sorted(x: Array) -> Array:
    """Sorting is monotone, so each sorted entry lies between the sorted ends."""
    if not all(own.is_finite() for own in x):
        return np.full(len(x), UNKNOWN)
    ends = sorted(own.lower() for own in x), sorted(own.upper() for own in x)
    return np.array(list(map(arb.union, *ends)), object)


def _norm(x: Array, order: Array) -> arb:
    def of(sizes: list[arb]) -> arb:
        if order < 0 and any(size == 0 for size in sizes):
            return arb(0)
        p = arb(float(order))
        return sum((size**p for size in sizes), arb(0)) ** (1 / p)

    if not all(own.is_finite() for own in x):
        return UNKNOWN
    ends = [_ends(abs(own) if order >= 1 else own) for own in x]
    return of([low for low, _ in ends]).union(of([high for _, high in ends]))


def _squares_over(x: Array, y: Array) -> Array:
    squares = _power(each(abs, x), np.array(2)).sum(axis=-1, initial=arb(0))
    return each(
        lambda top, bottom: top if top == 0 else top / bottom if bottom > 0 else UNKNOWN, squares, y
    )


def _geo_mean(x: Array, weights: Array) -> arb:
    shares = real(weights) / sum(real(weights))
    factors = (_monotone(share.__rpow__)(own) for own, share in zip(x, shares, strict=True))
    return functools.reduce(operator.mul, factors)


def _as_matrix(x: Array) -> acb_mat:
    return acb_mat(*x.shape, list(x.ravel()))


def _hermitian(x: Array) -> acb_mat:
    return (_as_matrix(x) + adjoint(_as_matrix(x))) / 2


def _length(m: acb_mat) -> arb:
    """At least the Frobenius norm."""
    return sum((abs(z).upper() ** 2 for z in m.entries()), arb(0)).sqrt().upper()


def _spectrum(m: acb_mat) -> Array:
    """Balls around the eigenvalues of a Hermitian matrix, from the least to the largest.

    For computed `V` and `D`, those of `V D V'` are within `norm(D) norm(V'V - I)` of `D`
    (Ostrowski), and the matrix's own within `norm(m - V D V')` of those (Weyl).
    """
    if not np.isfinite(rough := midpoints(m)).all():
        return np.full(m.nrows(), UNKNOWN)
    values, vectors = np.linalg.eigh(rough)
    basis = matrix(vectors)
    radius = _length(m - basis * matrix(np.diag(values)) * adjoint(basis))
    radius += float(np.abs(values).max()) * _length(adjoint(basis) * basis - identity(len(values)))
    return real(values) + arb(0, radius.upper())


def _eigenvalues(x: Array, count: Array) -> Array:
    result, weights = np.empty(x.shape[:-2], object), np.clip(count - np.arange(x.shape[-1]), 0, 1)
    for index in np.ndindex(result.shape):
        own = _hermitian(x[index])
        total: arb = _spectrum(own)[::-1] @ real(weights)
        result[index] = _sharper_top(own, total) if count == 1 and total.is_finite() else total
    return result


def _sharper_top(m: acb_mat, top: arb) -> arb:
    """Between a Rayleigh quotient and a `t` with `t I > m`, for one that is small beside others."""
    vector = matrix(np.linalg.eigh(midpoints(m))[1][:, -1:])
    low = (
        (adjoint(vector) * m * vector)[0, 0].real / (adjoint(vector) * vector)[0, 0].real
    ).lower()
    for share in (1e-14, 1e-12, 1e-10, 1e-8):
        high = (low + abs(low) * share).upper()
        if (
            high < top.upper()
            and whitened(identity(m.nrows()) * high - m, acb_mat(m.nrows(), 0)) is not None
        ):
            return low.union(high)
    return top


def _singular_values(x: Array) -> Array:
    """From the largest down. They are the upper eigenvalues of `[0, x; x', 0]`."""
    rows, columns = x.shape
    wide = np.full((rows + columns, rows + columns), arb(0))
    wide[:rows, rows:] = 2 * x
    return _spectrum(_hermitian(wide))[::-1][: min(rows, columns)]


def _log_det(x: Array) -> arb:
    return log_det(own) if positive_definite(own := _hermitian(x)) else UNKNOWN


def _matrix_frac(x: Array, y: Array) -> arb:
    if not (used := ~(np.hstack([x, y, y.T]) == 0).all(axis=1)).any():
        return arb(0)
    white = whitened(_hermitian(y[used][:, used]), _as_matrix(x[used]))
    return UNKNOWN if white is None else (adjoint(white) * white).trace().real


def _perron_root(x: Array) -> arb:
    vector = real(perron_vector(midpoints(_as_matrix(x)).real))
    ratios = x @ vector / vector
    return smallest(ratios).union(largest(ratios)) if all(v > 0 for v in vector) else UNKNOWN


def _resolvent(x: Array) -> Array:
    """For a positive matrix, it is positive just if the Perron root is below 1."""
    eye = identity(len(x))
    own = real_part(np.array((eye - _as_matrix(x)).solve(eye, nonstop=True).tolist(), object))
    return own if all(entry > 0 for entry in own.flat) else np.full(x.shape, UNKNOWN)


def _taken(node: Node, *arrays: Array) -> Array:
    return np.concatenate([[arb(0)], *arrays], axis=None)[node.data]


def _added(node: Node, *arrays: Array) -> Array:
    return functools.reduce(operator.add, arrays)


def _limit(node: Node, *arguments: Array) -> Array | arb:
    """Of `s f(x / s)` as `s` falls to zero. The arguments are such limits too."""
    x = arguments[0]
    match node.operation:
        case Operation.SCALED:
            return x
        case Operation.PERSPECTIVE:
            return arguments[1]
        case Operation.LOG_SUM_EXP:
            return _rows(largest, x)
        case Operation.HUBER:
            return each(abs, x) * 2 * arb(float(node.data))
        case Operation.EXP:
            is_zero = x <= 0
        case Operation.LOG | Operation.LOG1P:
            is_zero = x >= 0
        case Operation.POWER if node.data < 1:
            is_zero = np.ones(x.shape, bool)
        case operation if operation in {
            *OF_DEGREE_ONE,
            *KEEP_COMPLEX,
            Operation.REAL,
            Operation.IMAG,
        }:
            return RULES[operation](node, *arguments)
        case _:
            is_zero = np.asarray((x == 0).all())
    return np.where(is_zero, arb(0), UNKNOWN)


def sparse_product(fixed: Sparse, x: Array) -> Array:
    """A sparse matrix of doubles times a vector or a matrix of balls."""
    entries, result = sparse.coo_array(fixed), np.full((fixed.shape[0], *x.shape[1:]), arb(0))
    np.add.at(result, entries.row, (_exact(entries.data) * x[entries.col].T).T)
    return result


RULES: dict[Operation, Callable[..., Array | arb]] = {
    Operation.TAKE: _taken,
    Operation.ADD: _added,
    Operation.DIFFERENCE: lambda _, x, y: x - y,
    Operation.NEGATIVE: lambda _, x: -x,
    Operation.CONJUGATE: lambda _, x: each(lambda z: z.conjugate() if isinstance(z, acb) else z, x),
    Operation.REAL: lambda _, x: real_part(x),
    Operation.IMAG: lambda _, x: imag_part(x),
    Operation.SUM: lambda _, x: x.sum(axis=-1, initial=arb(0)),
    Operation.CUMSUM: lambda _, x: x.cumsum(axis=-1),
    Operation.MULTIPLY: lambda _, x, y: x * y,
    Operation.DIVIDE: lambda _, x, y: x / y,
    Operation.MATMUL: lambda _, x, y: x @ y + arb(0),
    Operation.ABS: lambda _, x: each(abs, x),
    Operation.EXP: lambda _, x: each(arb.exp, x),
    Operation.LOG: lambda _, x: each(arb.log, x),
    Operation.LOG1P: lambda _, x: each(arb.log1p, x),
    Operation.XEXP: lambda _, x: each(_monotone(lambda t: t * t.exp()), x),
    Operation.POWER: lambda node, x: _power(x, node.data),
    Operation.EVEN_POWER: lambda node, x: _power(each(abs, x), node.data),
    Operation.HUBER: lambda node, x: _huber(x, arb(float(node.data))),
    Operation.REL_ENTR: lambda _, x, y: each(_rel_entr, x, y),
    Operation.ONE_MINUS: lambda _, x: 1 - x,
    Operation.MAX: lambda _, x: _rows(largest, x),
    Operation.MIN: lambda _, x: _rows(smallest, x),
    Operation.CUMMAX: lambda _, x: np.frompyfunc(arb.max, 2, 1).accumulate(x, axis=-1),
    Operation.DOTSORT: lambda node, x: _rows(lambda own: _sorted(own) @ real(node.data), x),
    Operation.NORM: lambda node, x: _rows(lambda own: _norm(own, node.data), x),
    Operation.SQUARES_OVER: lambda _, x, y: _squares_over(x, y),
    Operation.LOG_SUM_EXP: lambda _, x: each(arb.log, each(arb.exp, x).sum(axis=-1)),
    Operation.GEO_MEAN: lambda node, x: _rows(_geo_mean, x, node.data),
    Operation.MONOMIAL: lambda node, x: each(arb.exp, (each(arb.log, x) * real(node.data)).sum(-1)),
    Operation.QUAD_FORM: lambda _, x, y: real_part(
        (real_part(x) - imag_part(x) * acb(0, 1)) @ (y @ x)
    ),
    Operation.LOG_DET: lambda _, x: _log_det(x),
    Operation.MATRIX_FRAC: lambda _, x, y: _matrix_frac(x, y),
    Operation.EIGENVALUES: lambda node, x: _eigenvalues(x, node.data),
    Operation.SIGMA_MAX: lambda _, x: _singular_values(x)[0],
    Operation.NUCLEAR_NORM: lambda _, x: _singular_values(x).sum(),
    Operation.PERRON_ROOT: lambda _, x: _perron_root(x),
    Operation.RESOLVENT: lambda _, x: _resolvent(x),
    Operation.SCALED: lambda _, x, scale: x / scale,
    Operation.PERSPECTIVE: lambda _, scale, function: scale * function,
}


class Balls:
    """The nodes of a graph at a point whose entries are balls."""

    def __init__(self, graph: Graph, x: Array) -> None:
        self.graph, self._entries, self._known = graph, np.append(arb(0), x), dict[int, Array]()
        self.is_defined = True
        """Whether every function is proven to have a value, and in a geometric program, a positive
        one."""
        for number, node in enumerate(graph.nodes):
            if node.operation != Operation.CONSTANT:
                try:
                    value = self._limit(node) if self._is_switched_off(number) else self._node(node)
                except np.linalg.LinAlgError:  # LAPACK found no vectors to prove it with
                    value = UNKNOWN
                self._known[number] = own = np.broadcast_to(np.asarray(value, object), node.shape)
                self.is_defined &= self._has_value(node, own)

    def __getitem__(self, number: int) -> Array:
        if number not in self._known:
            self._known[number] = _exact(dense(self.graph.nodes[number].data))
        return self._known[number]

    def _is_switched_off(self, number: int) -> bool:
        scale = self.graph.scale_of_limit(number)
        return scale is not None and self[scale].item() <= 0

    def _limit(self, node: Node) -> Array | arb:
        """Constants drop out of it, unless they are factors."""
        is_product = node.operation in (Operation.MULTIPLY, Operation.DIVIDE, Operation.MATMUL)
        arguments = [
            np.full(own.shape, arb(0))
            if (own := self.graph.nodes[number]).operation == Operation.CONSTANT and not is_product
            else self[number]
            for number in node.arguments
        ]
        return _limit(node, *arguments)

    def _has_value(self, node: Node, own: Array) -> bool:
        if node.operation in _MAY_BE_INFINITE:
            return True
        return all(
            entry.is_finite() and (not self.graph.geometric or entry > 0) for entry in own.flat
        )

    def _node(self, node: Node) -> Array | arb:
        if node.operation == Operation.VARIABLE:
            layout = self.graph.variables[int(node.data)]
            first, second = (
                self._entries[np.abs(k)] * np.sign(k).astype(object) for k in layout[1:]
            )
            return first + second * acb(0, 1) if layout.imag.any() else first
        if node.operation == Operation.MATMUL:
            left, right = node.arguments
            first, second = self.graph.nodes[left], self.graph.nodes[right]
            if sparse.issparse(first.data) and len(second.shape) < 3:
                return sparse_product(first.data, self[right])
            if sparse.issparse(second.data) and len(first.shape) < 3:
                return sparse_product(second.data.T, self[left].T).T
        return RULES[node.operation](node, *(self[number] for number in node.arguments))


_MAY_BE_INFINITE = (Operation.TAKE, Operation.ADD, Operation.DIFFERENCE, Operation.NEGATIVE)
"""These are defined everywhere, and may carry an infinite bound, a zero or a slack."""
