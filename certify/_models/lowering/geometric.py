"""The operations of a geometric program: from the logarithms of their arguments to their own."""

import numpy as np

from baselines.problems.base import Array
from certify._models.graph import Operation, product_terms
from certify._models.lowering.affine import Affine, Numbers, stack, taken
from certify._models.lowering.builder import Builder
from certify._models.lowering.data import computed
from certify._models.lowering.functions import ORDERING, Rule, exp, largest, log, log_sum_exp
from certify.bounds.rounding import EPS


def _terms(left: Affine, right: Affine) -> Affine:
    """The logarithms of the terms of a matrix product, along the last axis."""
    first, second = product_terms(left.numbers, right.numbers)
    return taken(first + 1, [left]) + taken(second + 1, [right])


def has_zeros(x: Affine) -> Array:
    """The entries that are zero, as beside the diagonal of `diag(x)`."""
    return x.split()[1].value == -np.inf


def _slack(larger: Affine, smaller: Affine) -> Affine:
    """Of `larger >= smaller`, or of their equality. Two zeros meet either."""
    shape = np.broadcast_shapes(larger.shape, smaller.shape)
    compared = ~(has_zeros(larger) & has_zeros(smaller))
    return larger.spread(shape).only(compared) - smaller.spread(shape).only(compared)


def _mean(x: Affine, weights: Array) -> Affine:
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return x.weighted_sums(x.numbers, Numbers(shares, weights.shape[-1] * EPS * shares))


def _perron_root(program: Builder, matrix: Affine) -> Affine:
    """The largest ratio of `matrix @ v` to `v`, for a positive `v` whose first entry is 1."""
    rest = program.unknown((matrix.shape[0] - 1,), "perron_logarithms", matrix)
    vector = taken(np.arange(matrix.shape[0]), [rest])
    return largest(program, log_sum_exp(program, matrix + vector) - vector)


def _resolvent(program: Builder, matrix: Affine) -> Affine:
    """`Y >= (I - matrix)^-1`, from `Y >= Y @ matrix + I`."""
    eye = np.eye(matrix.shape[0], dtype=bool)
    above = program.unknown(eye.shape, "resolvent_logarithms", matrix)
    product = log_sum_exp(program, _terms(above, matrix))
    program.nonnegative((above - product)[~eye][:, None])
    program.nonnegative((above[eye] - log_sum_exp(program, stack(product[eye], 0)))[:, None])
    return above


def _norm(program: Builder, x: Affine, order: Array) -> Affine:
    return log_sum_exp(program, x * order) * computed(1 / order)


GEOMETRIC: dict[Operation, Rule] = {
    **ORDERING,
    Operation.TAKE: lambda _, node, *parts: taken(node.data, parts, zero=Affine.of(-np.inf)),
    Operation.DIFFERENCE: lambda _, node, x, y: _slack(x, y),
    Operation.ADD: lambda program, _, *parts: log_sum_exp(program, stack(*parts)),
    Operation.SUM: lambda program, _, x: log_sum_exp(program, x),
    Operation.MULTIPLY: lambda _, node, x, y: x + y,
    Operation.DIVIDE: lambda _, node, x, y: x - y,
    Operation.MATMUL: lambda program, _, x, y: log_sum_exp(program, _terms(x, y)),
    Operation.ABS: lambda _, node, x: x,
    Operation.POWER: lambda _, node, x: x * node.data,
    Operation.EVEN_POWER: lambda _, node, x: x * node.data,
    Operation.MONOMIAL: lambda _, node, x: x.weighted_sums(x.numbers, node.data),
    Operation.GEO_MEAN: lambda _, node, x: _mean(x, node.data),
    Operation.NORM: lambda program, node, x: _norm(program, x, node.data),
    Operation.SQUARES_OVER: lambda program, _, x, y: log_sum_exp(program, x * 2) - y,
    Operation.QUAD_FORM: lambda program, _, x, y: log_sum_exp(
        program, (y + x[:, None] + x).reshape(-1)
    ),
    Operation.EXP: lambda program, _, x: exp(program, x),
    Operation.LOG: lambda program, _, x: log(program, x),
    Operation.XEXP: lambda program, _, x: x + exp(program, x),
    Operation.ONE_MINUS: lambda program, _, x: log(program, 1 - exp(program, x)),
    Operation.PERRON_ROOT: lambda program, _, x: _perron_root(program, x),
    Operation.RESOLVENT: lambda program, _, x: _resolvent(program, x),
}
