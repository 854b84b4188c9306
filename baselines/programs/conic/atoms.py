"""CVXPY's convex and concave functions of numbers and vectors, written as cones.

Each returns an affine array that the cones keep above a convex function, or below a concave one.
A function of vectors works along the last axis. No exponent is approximated, and no constant is
added to a quantity of another unit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from baselines.problems.base import Array
from baselines.programs.conic.affine import Affine, assembled, dense, stack
from baselines.programs.conic.builder import Builder
from baselines.programs.conic.evaluation import takes_any_sign


def _plus(x: Array) -> Array:
    """A lift takes the nearest point of the domain. The cone then shows by how much `x` misses."""
    return np.maximum(x, 0)


def absolute(program: Builder, x: Affine) -> Affine:
    if x.is_complex:
        return norm(program, x[..., None])
    return largest(program, stack(x.real, -x.real))


def largest(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape[:-1], lambda x: x.max(axis=-1), x)
    program.nonnegative(t[..., None] - x)
    return t


def norm(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape[:-1], lambda x: np.linalg.norm(x, axis=-1), x)
    program.second_order(t, t, x)
    return t


def square_over(program: Builder, x: Affine, y: Affine) -> Affine:
    """`norm(x)^2 / y`."""

    def value(x: Array, y: Array) -> Array:
        return np.where(x.any(axis=-1), np.vecdot(x, x).real / _plus(y), 0)

    t = program.unknown(x.shape[:-1], value, x, y)
    program.second_order(t, y, x)
    return t


def power(program: Builder, x: Affine, p: float, any_sign: bool = False) -> Affine:
    """`x^p` for `x >= 0`, or with `any_sign`, `abs(x)^p`."""
    if p in (0, 1):
        return x if p else Affine.of(np.ones(x.shape))
    t = program.unknown(x.shape, lambda x: (np.abs(x) if any_sign else _plus(x)) ** p, x)
    if p > 1:
        program.power(t, 1, x, 1 / p)
        if not any_sign:
            program.nonnegative(x)
    elif p > 0:
        program.power(x, 1, t, p)
    else:
        program.power(x, t, 1, p / (p - 1))
    return t


def exp(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, np.exp, x)
    program.exponential(x, 1, t)
    return t


def log(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, np.log, x)
    program.exponential(t, 1, x)
    return t


def relative_entropy(program: Builder, x: Affine, y: Affine) -> Affine:
    """`x log(x / y)`."""

    def value(x: Array, y: Array) -> Array:
        # Where a solver has left both a little off zero, the nearest point has x = 0.
        return np.where((x > 0) & (y < 0), 0, special.rel_entr(_plus(x), _plus(y)))

    t = program.unknown(np.broadcast_shapes(x.shape, y.shape), value, x, y)
    program.exponential(-t, x, y)
    return t


def log_sum_exp(program: Builder, x: Affine) -> Affine:
    if x.shape[-1] == 1:
        return x[..., 0]
    t = program.unknown(x.shape[:-1], lambda x: np.logaddexp.reduce(x, axis=-1), x)
    program.nonnegative(1 - exp(program, x - t[..., None]).sum())
    return t


def _x_exp(program: Builder, x: Affine) -> Affine:
    t = program.unknown(x.shape, lambda x: _plus(x) * np.exp(x), x)
    program.exponential(power(program, x, 2, any_sign=True), x, t)
    return t


def _huber(program: Builder, x: Affine, width: Array) -> Affine:
    inner = program.unknown(x.shape, lambda x: np.clip(x, -width, width), x)
    return power(program, inner, 2, any_sign=True) + absolute(program, x - inner) * (2 * width)


def geometric_mean(program: Builder, x: Affine, weights: Array) -> Affine:
    """A tree of power cones, each of which averages two halves. The weights broadcast with `x`."""
    if x.shape[-1] == 1:
        return x[..., 0]
    first, second = slice(x.shape[-1] // 2), slice(x.shape[-1] // 2, None)
    u, v = (geometric_mean(program, x[..., half], weights[..., half]) for half in (first, second))
    share = weights[..., first].sum(axis=-1) / weights.sum(axis=-1)
    t = program.unknown(u.shape, lambda u, v: _plus(u) ** share * _plus(v) ** (1 - share), u, v)
    program.power(u, v, t, share)
    return t


def mean_terms(atom: Any, x: Affine) -> tuple[Affine, Array]:
    """The entries that `geo_mean` gives a weight, along the last axis, and those weights."""
    axes = range(len(x.shape)) if atom.axis is None else np.atleast_1d(atom.axis).tolist()
    return x.along(tuple(axes)[::-1])[..., atom._keep], np.array(atom.p, float)


def _geo_mean(program: Builder, atom: Any, x: Affine) -> Affine:
    terms, weights = mean_terms(atom, x)
    if len(weights) == 1:
        program.nonnegative(terms)
    return geometric_mean(program, terms, weights)


def _p_norm(program: Builder, atom: Any, x: Affine) -> Affine:
    """`t`, with `sum r = t` for the shares `r = x^p t^(1 - p)`."""
    p, x = float(atom.original_p), x.along(atom.axis)
    if p == 2:
        return norm(program, x)
    x = absolute(program, x) if x.is_complex else x.real

    def shares(x: Array) -> Array:
        sizes = np.abs(x) if p > 1 else _plus(x)
        total = np.linalg.norm(sizes, p)
        return total * (sizes / total) ** p if total else 0 * sizes

    r = program.unknown(x.shape, shares, x)
    t = r.sum()
    if p > 1:
        program.power(r, t, x, 1 / p)
    elif p > 0:
        program.power(x, t, r, p)
    else:
        program.power(x, r, t, p / (p - 1))
    return t


def sum_largest(program: Builder, x: Affine, count: float) -> Affine:
    """`count` times a threshold, plus what lies above it."""
    if count >= x.shape[-1]:
        return x.sum()
    threshold = program.unknown(x.shape[:-1], lambda x: np.sort(x)[..., -1 - int(count)], x)
    return threshold * count + largest(program, stack(x - threshold[..., None], 0)).sum()


def _dot_sorted(program: Builder, atom: Any, x: Affine, weights: Affine) -> Affine:
    """Each step between two sorted weights counts the entries that get at least the larger."""
    x = x.along(None)
    sizes = np.sort(np.pad(weights.at(np.ones(1)).ravel(), (0, x.size - weights.size)))
    steps = np.diff(sizes, prepend=0)
    terms = [sum_largest(program, x, float(x.size - k)) * steps[k] for k in np.flatnonzero(steps)]
    return stack(0, *terms).sum()


def _running_largest(program: Builder, atom: Any, x: Affine) -> Affine:
    t = program.unknown(x.shape, lambda x: np.maximum.accumulate(x, atom.axis), x)
    program.nonnegative(t - x)
    program.nonnegative(t.along(atom.axis)[..., 1:] - t.along(atom.axis)[..., :-1])
    return t


def _power(program: Builder, atom: Any, x: Affine) -> Affine:
    return power(program, x, float(atom.p.value), takes_any_sign(atom))


def _entrywise(lower: Callable[..., Affine]) -> Callable[..., Affine]:
    """Constant entries get no cone, since one such as `sqrt(0)` would have no interior."""

    def each(program: Builder, atom: Any, *parts: Affine) -> Affine:
        parts = tuple(part.spread(atom.shape) for part in parts)
        if (varies := np.any([part.varies for part in parts], axis=0)).all():
            return lower(program, atom, *parts)
        constants = [part.at(np.eye(1, program.width)[0]) for part in parts]
        fixed = np.where(varies, 0, dense(atom.numeric(constants)))
        # A constant outside the domain keeps its cone, which then leaves no feasible point.
        varies |= ~np.isfinite(fixed) | np.any([own.real < 0 for own in constants], axis=0)
        own = lower(program, atom, *(part[varies] for part in parts))
        places = np.cumsum(varies).reshape(atom.shape) * varies
        return assembled(lambda _: places, [own]) + np.where(varies, 0, fixed)

    return each


_ENTRYWISE: dict[str, Callable[..., Affine]] = {
    "abs": lambda program, _, x: absolute(program, x),
    "exp": lambda program, _, x: exp(program, x),
    "log": lambda program, _, x: log(program, x),
    "log1p": lambda program, _, x: log(program, x + 1),
    "entr": lambda program, _, x: -relative_entropy(program, x, Affine.of(1)),
    "rel_entr": lambda program, _, x, y: relative_entropy(program, x, y),
    "kl_div": lambda program, _, x, y: relative_entropy(program, x, y) - x + y,
    "logistic": lambda program, _, x: log_sum_exp(program, stack(x, 0)),
    "xexp": lambda program, _, x: _x_exp(program, x),
    "huber": lambda program, atom, x: _huber(program, x, dense(atom.M.value)),
    "Power": _power,
    "PowerApprox": _power,
}
ORDERING: dict[str, Callable[..., Affine]] = {
    "maximum": lambda program, _, *parts: largest(program, stack(*parts)),
    "minimum": lambda program, _, *parts: -largest(program, -stack(*parts)),
    "max": lambda program, atom, x: largest(program, x.along(atom.axis)),
    "min": lambda program, atom, x: -largest(program, -x.along(atom.axis)),
}
"""These are the same for the logarithms."""
ATOMS: dict[str, Callable[..., Affine]] = {
    **{name: _entrywise(lower) for name, lower in _ENTRYWISE.items()},
    **ORDERING,
    "norm1": lambda program, atom, x: absolute(program, x.along(atom.axis)).sum(),
    "norm_inf": lambda program, atom, x: largest(program, absolute(program, x.along(atom.axis))),
    "Pnorm": _p_norm,
    "PnormApprox": _p_norm,
    "quad_over_lin": lambda program, atom, x, y: square_over(
        program, x.along(atom.axis), y.reshape()
    ),
    "log_sum_exp": lambda program, atom, x: log_sum_exp(program, x.along(atom.axis)),
    "GeoMean": _geo_mean,
    "GeoMeanApprox": _geo_mean,
    "sum_largest": lambda program, atom, x: sum_largest(program, x.along(atom.axis), atom.k),
    "dotsort": _dot_sorted,
    "cummax": _running_largest,
}
"""By the name of the atom's class. Each takes the program, the atom and its arguments."""
