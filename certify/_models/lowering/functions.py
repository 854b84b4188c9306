"""The convex and concave functions of numbers and vectors, written as cones.

Each returns an affine array that the cones keep above a convex function, or below a concave one.
A function of vectors works along the last axis. No exponent is replaced by a fraction, and no
constant is added to a quantity of another unit.
"""

from collections.abc import Callable

import numpy as np

from baselines.problems.base import Array
from certify._models.graph import Node, Operation
from certify._models.lowering.affine import Affine, Numbers, added, stack, taken
from certify._models.lowering.builder import Builder
from certify.bounds.rounding import EPS

Rule = Callable[..., Affine]
"""From the program, a node and what stands for its arguments to what stands for the node."""
ONE = Affine.of(1)


def absolute(program: Builder, x: Affine) -> Affine:
    if x.is_complex:
        return length(program, x[..., None])
    return largest(program, stack(x.real, -x.real))


def largest(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape[:-1], "largest", x)
    program.nonnegative(t[..., None] - x)
    return t


def length(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape[:-1], "length", x)
    program.second_order(t, t, x)
    return t


def squares_over(program: Builder, x: Affine, y: Affine) -> Affine:
    """`norm(x)^2 / y`."""
    t = program.unknown(x.shape[:-1], "squares_over", y, x, signed=1)
    program.second_order(t, y, x)
    return t


def power(program: Builder, x: Affine, p: float, any_sign: bool = True) -> Affine:
    """`abs(x)^p`. Where `x` must not be negative, the cone sees to that only for `p < 1`."""
    t = program.unknown(x.shape, "power", x, numbers=(p,), signed=int(not any_sign))
    if p > 1:
        program.power(t, 1, x, 1 / p)
    elif p > 0:
        program.power(x, 1, t, p)
    else:
        program.power(x, t, 1, p / (p - 1))
    return t


def exp(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, "exp", x)
    program.exponential(x, 1, t)
    return t


def log(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, "log", x)
    program.exponential(t, 1, x)
    return t


def _relative_entropy(program: Builder, x: Affine, y: Affine) -> Affine:
    t = program.unknown(x.shape, "rel_entr", x, y, signed=2)
    program.exponential(-t, x, y)
    return t


def log_sum_exp(program: Builder, x: Affine) -> Affine:
    if x.shape[-1] == 1:
        return x[..., 0]
    t = program.unknown(x.shape[:-1], "log_sum_exp", x)
    program.nonnegative((1 - exp(program, x - t[..., None]).sum())[..., None])
    return t


def _x_exp(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, "xexp", x, signed=1)
    program.exponential(power(program, x, 2), x, t)
    return t


def _huber(program: Builder, x: Affine, width: Array) -> Affine:
    inner = program.unknown(x.shape, "clip", x, numbers=(width,))
    return power(program, inner, 2) + absolute(program, x - inner) * (2 * width)


def _geometric_mean(program: Builder, x: Affine, weights: Array) -> Affine:
    """A tree of power cones, each of which averages two halves. The weights broadcast with `x`."""
    if x.shape[-1] == 1:
        return x[..., 0]
    first, second = slice(x.shape[-1] // 2), slice(x.shape[-1] // 2, None)
    u, v = (_geometric_mean(program, x[..., half], weights[..., half]) for half in (first, second))
    share = weights[..., first].sum(axis=-1) / weights.sum(axis=-1)
    t = program.unknown(u.shape, "mean", u, v, numbers=(share,), signed=2)
    program.power(u, v, t, share)
    return t


def _norm(program: Builder, x: Affine, p: float) -> Affine:
    """`t`, with `sum r = t` for the shares `r = x^p t^(1 - p)`."""
    if p == 2:
        return length(program, x)
    x = absolute(program, x) if x.is_complex else x.real
    r = program.unknown(x.shape, "shares_of_norm", x, numbers=(p,), signed=int(p < 1))
    t = r.sum()[..., None]
    if p > 1:
        program.power(r, t, x, 1 / p)
    elif p > 0:
        program.power(x, t, r, p)
    else:
        program.power(x, r, t, p / (p - 1))
    return t[..., 0]


def _sum_largest(program: Builder, x: Affine, count: int) -> Affine:
    """`count` times a threshold, plus what lies above it."""
    if count >= x.shape[-1]:
        return x.sum()
    threshold = program.unknown(x.shape[:-1], "threshold", x, numbers=(count,))
    return threshold * count + largest(program, stack(x - threshold[..., None], 0)).sum()


def _dotsort(program: Builder, x: Affine, weights: Array) -> Affine:
    """Each step between two sorted weights counts the entries that get at least the larger."""
    steps = np.diff(weights, prepend=0)
    errors = EPS * np.abs(steps) * (steps != weights)
    terms = [
        _sum_largest(program, x, len(weights) - int(k)) * Numbers(steps[k, ...], errors[k, ...])
        for k in np.flatnonzero(steps)
    ]
    return added(np.zeros(x.shape[:-1]), *terms)


def _running_largest(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, "running_largest", x)
    before = taken(
        np.concatenate([x.numbers[..., :1] + t.size, t.numbers[..., :-1]], -1) + 1, [t, x]
    )
    program.nonnegative(t[..., None] - stack(x, before))
    return t


def _but_for_zeros(rule: Rule) -> Rule:
    """For a function of entries that is zero where its arguments are, if it is defined there.

    An entry that is zero whatever the point gets no cone, since that could have no interior.
    """

    def each(program: Builder, node: Node, *arguments: Affine) -> Affine:
        parts = [part.spread(node.shape) for part in arguments]
        used = ~np.all([part.is_exactly_zero for part in parts], axis=0)
        if used.all() or (node.operation == Operation.POWER and node.data < 0):
            return rule(program, node, *parts)
        own = rule(program, node, *(part[used] for part in parts))
        return taken(np.cumsum(used).reshape(node.shape) * used, [own])

    return each


_ZERO_AT_ZERO: dict[Operation, Rule] = {
    Operation.ABS: lambda program, _, x: absolute(program, x),
    Operation.LOG1P: lambda program, _, x: log(program, x + 1),
    Operation.XEXP: lambda program, _, x: _x_exp(program, x),
    Operation.POWER: lambda program, node, x: power(program, x, float(node.data), any_sign=False),
    Operation.EVEN_POWER: lambda program, node, x: power(program, x, float(node.data)),
    Operation.HUBER: lambda program, node, x: _huber(program, x, node.data),
    Operation.REL_ENTR: lambda program, _, x, y: _relative_entropy(program, x, y),
}
ORDERING: dict[Operation, Rule] = {
    Operation.MAX: lambda program, _, x: largest(program, x),
    Operation.MIN: lambda program, _, x: -largest(program, -x),
}
"""These are the same for the logarithms."""
FUNCTIONS: dict[Operation, Rule] = {
    **ORDERING,
    **{operation: _but_for_zeros(rule) for operation, rule in _ZERO_AT_ZERO.items()},
    Operation.EXP: lambda program, _, x: exp(program, x),
    Operation.LOG: lambda program, _, x: log(program, x),
    Operation.CUMMAX: lambda program, _, x: _running_largest(program, x),
    Operation.DOTSORT: lambda program, node, x: _dotsort(program, x, node.data),
    Operation.NORM: lambda program, node, x: _norm(program, x, float(node.data)),
    Operation.SQUARES_OVER: lambda program, _, x, y: squares_over(program, x, y),
    Operation.LOG_SUM_EXP: lambda program, _, x: log_sum_exp(program, x),
    Operation.GEO_MEAN: lambda program, node, x: _geometric_mean(program, x, node.data),
}
