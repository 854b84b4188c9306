"""Palomar and Fonollosa's two general algorithms, for constraints that are only known as
functions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.solving.water import Basin

Constraint = Callable[[Array, Array], Array]
"""An increasing function of the powers and their level or levels."""

_HUGE = 1e150


def crossing(below: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """The two adjacent doubles between which `below` turns false.

    Doubles are ordered like their bit patterns, so 64 halvings find them at any scale.
    """

    def rank(values: Array) -> Array:
        return np.abs(values, dtype=float).view(np.int64) * np.where(values < 0, -1, 1)

    def value(ranks: Array) -> Array:
        return np.copysign(np.asarray(np.abs(ranks)).view(float), ranks)

    first, last = rank(low), rank(high)
    while (first + 1 < last).any():
        middle = (first >> 1) + (last >> 1) + (first & last & 1)
        go_up = below(value(middle))
        first, last = np.where(go_up, middle, first), np.where(go_up, last, middle)
    return value(first), value(last)


def _search(basin: Basin, constraint: Constraint) -> tuple[Array, Array]:
    """The lowest water at which the constraint is not negative, or the highest that there is."""

    def below(last: Array, depth: Array) -> Array:
        return constraint(*basin.fill(last, depth)) < 0

    # Steps 1 and 2, by bisection over the hypotheses as the paper's footnote 3 allows.
    zero = np.zeros(basin.steps.shape[:-1])
    finite = np.isfinite(basin.steps).sum(axis=-1)
    last, rejected = np.zeros(zero.shape, int), np.maximum(finite, 1)
    while (last + 1 < rejected).any():
        middle = (last + rejected) // 2
        accepted = below(middle, zero)
        last, rejected = np.where(accepted, middle, last), np.where(accepted, rejected, middle)

    top = np.where(finite > 0, basin.at(basin.steps, last), 0)
    following = basin.at(basin.steps, np.minimum(last + 1, basin.steps.shape[-1] - 1))
    deepest = np.where(last + 1 < finite, following - top, _HUGE)
    shallowest = np.where(last == 0, np.minimum(-top, 0), 0)  # a level may stay below every floor
    _, depth = crossing(lambda depth: below(last, depth), shallowest, deepest)
    return last, np.where(below(last, shallowest), depth, shallowest)


def one_level(basin: Basin, constraint: Constraint) -> tuple[Array, Array]:
    """Algorithm 2: the powers and the level at which `constraint(powers, level)` is zero."""
    with np.errstate(all="ignore"):
        last, depth = _search(basin, constraint)
        powers, level = basin.fill(last, depth)
        lowest = (last == 0) & (depth <= np.minimum(-basin.steps[..., 0], 0))
        _require_root("constraint", constraint(powers, level), lowest, depth >= _HUGE)
    return powers, level


class ManyLevels(NamedTuple):
    """The answer of Algorithm 1."""

    powers: Array
    levels: Array
    t: Array
    """The value that every `f_k` has there."""


def many_levels(basin: Basin, f: Constraint, g: Constraint) -> ManyLevels:
    """Algorithm 1: powers, levels and `t` with `f(powers, levels) = t` and `g(powers, levels) = 0`.

    Each `f_k = t` is a problem for Algorithm 2, and bisection on `t` settles all hypotheses at
    once.
    """

    def respond(t: Array) -> tuple[Array, Array]:
        return basin.fill(*_search(basin, lambda powers, levels: f(powers, levels) - t[..., None]))

    huge = np.full(basin.steps.shape[:-2], _HUGE)
    with np.errstate(all="ignore"):
        low, high = crossing(lambda t: g(*respond(t)) < 0, -huge, huge)
        (few, lower), (many, higher) = respond(low), respond(high)
        short, over = g(few, lower), g(many, higher)
        _require_root("g", np.where(short < 0, over, short), short >= 0, high >= _HUGE)
        # No double lies between the two values of t, so the powers are shared out between them.
        share = np.where(short < 0, short / (short - over), 0)[..., None]
        levels = np.where(np.isfinite(lower), lower + share * (higher - lower), lower)
        high = np.where(
            short < 0, high, f(few, lower).min(axis=-1)
        )  # with no power, any lower t fits
    return ManyLevels(few + share[..., None] * (many - few), levels, high)


def _require_root(name: str, value: Array, at_bottom: Array, at_top: Array) -> None:
    if np.isnan(value).any():
        raise InputError(f"{name} returned NaN where its zero should be.")
    if (at_bottom & (value > 0)).any():
        raise InputError(f"{name} is positive with no power at all; it must rise through zero.")
    if (at_top | (value < 0)).any():
        raise InputError(
            f"{name} stays negative however high the water; it must rise through zero."
        )
