"""The nonlinear functions of numbers and of vectors, which lie along the last axis.

An argument that is a little outside a closed domain counts as the nearest point of it, since the
graph's conditions measure how far outside it is. "The terms of a function" in docs/model-checks.md
gives the reason for each function's `terms`.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from baselines.problems.base import Array
from certify._models.evaluation.arithmetic import Value, add, constant, negative
from certify.bounds.rounding import EPS, UNDERFLOW, relative_error

_MOST_MAGNIFIED = 1e10
"""A size that has cancelled to its rounding then has a millionth of its terms as its scale. That
still forgives it, and lends little to what it is added to."""
_LIBRARY = 8 * EPS
"""The relative error allowed to `exp`, `log` and `pow`. NumPy keeps them within 4 EPS."""


def _ends(x: Value) -> tuple[Array, Array]:
    """Of an interval around the exact value. The allowance covers the rounding of those ends."""
    reach = np.where(x.error == 0, 0, x.error * (1 + 2 * EPS) + EPS * np.abs(x.value))
    return x.value - reach, x.value + reach


def _monotone(
    function: Callable[[Array], Array],
    x: Value,
    rounding: Array | float = _LIBRARY,
    floor: float = 0.0,
) -> tuple[Array, Array]:
    """The value and the error of a function that rises in all its arguments, or falls in all.

    It is computed to the relative error `rounding`, and its arguments are raised to `floor`. It is
    given all three at once, along a first axis.
    """
    low, high = _ends(x)
    value, first, last = function(np.maximum([x.value, low, high], floor))
    largest = np.maximum(np.abs(first), np.abs(last))
    error = np.maximum(np.abs(first - value), np.abs(last - value)) + 2 * rounding * largest
    is_used = (high > 0).any(axis=-1) if np.ndim(high) > np.ndim(value) else high > 0
    return value, error + UNDERFLOW * ((largest < 1e-300) & is_used)


def magnification(x: Value, axis: int | tuple[int, ...] | None = -1) -> Array:
    """By how much cancellation magnifies a relative change of the terms, in the least of the
    entries. A function that is homogeneous in them changes by at least that much more."""
    sizes = np.abs(x.value) + np.abs(x.error)
    ratios = np.where(sizes > 0, np.abs(x.terms) / sizes, np.inf).min(axis, initial=np.inf)
    return np.where(ratios < np.inf, np.clip(ratios, 1, _MOST_MAGNIFIED), 1)


def homogeneous(value: Array, error: Array, magnified: Array) -> Value:
    """The result of a function whose degree is at least 1."""
    return Value(value, error, (np.abs(value) + error) * magnified)


def absolute(x: Value) -> Value:
    value = np.abs(x.value)
    error = np.abs(x.error) * (1 + 2 * EPS) + 2 * EPS * value * (x.value.dtype.kind == "c")
    return homogeneous(value, error, magnification(x, ()))


def exp(x: Value) -> Value:
    value, error = _monotone(np.exp, x, floor=-np.inf)
    return Value(value, error + UNDERFLOW * (value < 1e-300), value)


def log(x: Value) -> Value:
    value, error = _monotone(np.log, x)
    return Value(value, error, np.abs(value) + np.minimum(x.terms / x.value, 1))


def log1p(x: Value) -> Value:
    value, error = _monotone(np.log1p, x, floor=-1)
    return Value(value, error, np.abs(value) + np.minimum(x.terms / (1 + x.value), 1))


def xexp(x: Value) -> Value:
    return homogeneous(*_monotone(lambda t: t * np.exp(t), x, 2 * _LIBRARY), magnification(x, ()))


def power(x: Value, exponent: Array) -> Value:
    value, error = _monotone(lambda t: t**exponent, x)
    if exponent >= 1:
        return homogeneous(value, error, magnification(x, ()))
    return Value(value, error, np.maximum(value, x.terms**exponent) if exponent > 0 else value)


def huber(x: Value, width: Array) -> Value:
    value, error = _monotone(lambda t: 2 * special.huber(width, t), absolute(x))
    return homogeneous(value, error, magnification(x, ()))


def one_minus(x: Value) -> Value:
    return add(constant(np.ones(())), negative(x))


def rel_entr(x: Value, y: Value) -> Value:
    shape = np.broadcast_shapes(x.value.shape, y.value.shape)
    x, y = (own.each(lambda array: np.broadcast_to(array, shape)) for own in (x, y))
    (low, high), (least, _) = (np.maximum(_ends(own), 0) for own in (x, y))
    top, bottom = np.maximum(x.value, 0), np.maximum(y.value, 0)
    value = special.rel_entr(top, bottom)
    # The slope in x is `1 + log(x / y)`. Over a step of the length `e` that reaches down to zero,
    # the logarithm is on average at most 1 larger in size than at `e`.
    step = np.maximum(high - top, top - low)
    logarithms = np.abs(np.log([high, np.maximum(low, step)]) - np.log(bottom)).max(axis=0)
    along_x = np.where(step == 0, 0, step * (2 + logarithms))
    along_y = high * np.log1p((bottom - least) / least)  # a step down changes `log y` the most
    error = (along_x + along_y) * (1 + _LIBRARY) + 2 * _LIBRARY * (np.abs(value) + top)
    return Value(value, np.where(high == 0, 0, error + UNDERFLOW), np.abs(value) + top)


def largest(x: Value) -> Value:
    """An entry's error counts only as far as it reaches above the largest."""
    value = x.value.max(axis=-1)
    below = (value[..., None] - x.value) * (1 - 2 * EPS)
    error = (x.error - below).max(axis=-1) * (1 + 2 * EPS)
    # No entry may hide behind the larger terms of another. So of those that may be positive, the
    # one with the least cancellation counts, and if there is none, the one with the least terms.
    top = x.value + x.error
    ratios = np.where(top > 0, x.terms / top, np.inf).min(axis=-1)
    terms = np.where(ratios < np.inf, top.max(axis=-1) * ratios, x.terms.min(axis=-1))
    return Value(value, error, np.maximum(np.abs(value), terms))


def least(x: Value) -> Value:
    return negative(largest(negative(x)))


def running_largest(x: Value) -> Value:
    value, error = (np.maximum.accumulate(own, axis=-1) for own in (x.value, x.error))
    return Value(value, error, np.maximum(np.abs(value), np.minimum.accumulate(x.terms, axis=-1)))


def dotsort(x: Value, weights: Array) -> Value:
    """Sorting is monotone, so each sorted entry lies between the sorted ends."""
    order = np.argsort(x.value, axis=-1)
    own, (low, high) = x.each(lambda a: np.take_along_axis(a, order, -1)), np.sort(_ends(x))
    moves = np.maximum(high - own.value, own.value - low)
    rounding = (len(weights) + 2) * EPS
    error = (moves * (1 + rounding) + rounding * np.abs(own.value)) @ np.abs(weights)
    terms = np.maximum(np.abs(own.value), own.terms) @ np.abs(weights)
    return Value(own.value @ weights, error, terms)


def norm(x: Value, order: Array) -> Value:
    """The entries are divided by the one that weighs most, so that no power overflows."""

    def scaled(sizes: Array) -> Array:
        unit = sizes.max(axis=-1, initial=0) if order > 0 else sizes.min(axis=-1)
        if abs(order) < 1:  # then a ratio could underflow although its power matters
            total = (sizes**order).sum(axis=-1) / unit**order
        else:
            total = ((sizes / unit[..., None]) ** order).sum(axis=-1)
        return np.where(unit == 0, 0, unit * total ** (1 / order))

    # The root divides the relative error of the sum by the order.
    rounding = relative_error(x.value.shape[-1]) * (1 + 1 / abs(order))
    value, error = _monotone(scaled, absolute(x) if order >= 1 else x, rounding)
    return homogeneous(value, error, magnification(x) if order >= 1 else np.ones(()))


def squares_over(x: Value, y: Value) -> Value:
    """The length is divided by the root of `y` before it is squared."""
    length = norm(x, np.array(2.0))
    (short, long), (small, large) = (np.maximum(_ends(own), 0) for own in (length, y))
    low, value, high = (
        np.where(top == 0, 0, (top / np.sqrt(bottom)) ** 2)
        for top, bottom in ((short, large), (length.value, np.maximum(y.value, 0)), (long, small))
    )
    error = np.maximum(high - value, value - low) + _LIBRARY * high + UNDERFLOW * (long > 0)
    return homogeneous(value, error, magnification(x))


def log_sum_exp(x: Value) -> Value:
    """The largest entry, and `log1p` of the others' share, which keeps a small result's digits."""
    top = x.value.max(axis=-1, keepdims=True)
    shares = np.exp(below := x.value - top)
    others = np.sort(shares, axis=-1)[..., :-1].sum(axis=-1)
    value, weights = top[..., 0] + np.log1p(others), shares / (1 + others[..., None])
    # Moves `e` raise it by `log(weights @ exp(e))` at most, and by convexity lower it by no more.
    moves = np.expm1(x.error + EPS * np.abs(below))
    rounding = relative_error(x.value.shape[-1])
    error = np.vecdot(weights + UNDERFLOW, moves) * (1 + rounding) + UNDERFLOW
    error = error + rounding * (np.abs(top[..., 0]) + np.log1p(others))
    terms = np.abs(value) + np.vecdot(weights, np.maximum(np.abs(x.value), x.terms))
    return Value(value, error, terms)


def geo_mean(x: Value, weights: Array) -> Value:
    shares = weights / weights.sum(axis=-1, keepdims=True)
    # The sum of the logarithms is off by a share of their sizes, which `exp` makes relative.
    ends = np.array([x.value, *_ends(x)])
    logarithms = np.abs(np.log(np.where(ends > 0, ends, 1))).max(axis=0)
    rounding = relative_error(x.value.shape[-1]) * (1 + np.vecdot(shares, logarithms))
    value, error = _monotone(lambda t: np.exp(np.vecdot(shares, np.log(t))), x, rounding)
    return Value(value, error, value + error)


def monomial(x: Value, exponents: Array) -> Value:
    logarithms = log(x)
    rounding = (x.value.shape[-1] + 2) * EPS
    moves = logarithms.error * (1 + rounding) + rounding * np.abs(logarithms.value)
    total = np.vecdot(exponents, logarithms.value)
    return exp(Value(total, np.vecdot(np.abs(exponents), moves), total))


def at_most(x: Value, limit: float = 0.0) -> Array:
    """Where the exact value is surely no larger than the limit."""
    return _ends(x)[1] <= limit


def above_zero(x: Value) -> Array:
    """Where the exact value is surely positive."""
    return _ends(x)[0] > 0
