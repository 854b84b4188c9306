"""Power control for SINR targets and for fairness. Unlike the sum rate, these are convex."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Axes, Problem
from baselines.problems.columns import warn_of_columns
from baselines.problems.errors import InputError
from baselines.problems.interference import link_limits, square_gains

_AXES: Axes = {
    "gains": ("receiver", "transmitter"),
    "noise": ("receiver",),
    "self_interference": ("link",),
    "max_power": ("link",),
    "min_power": ("link",),
    "limit_matrix": ("limit", "link"),
    "limit_bounds": ("limit",),
}


class SinrPowers(Problem):
    """A problem over the powers of links that treat each other as noise."""

    gains: Array
    noise: Array
    self_interference: Array
    max_power: Array | None
    limit_matrix: Array | None
    limit_bounds: Array | None
    _unit = "SINR"

    @property
    def min_power(self) -> Array:
        """The least that each link must send. Only `TargetSinr` can have more than zero."""
        return self._or_zeros("min_power", self.noise)

    def _freeze_links(
        self,
        gains: Any,
        noise: Any,
        max_power: Any,
        limits: Any,
        own: Any,
        min_power: Any = 0,
        **demands: Any,
    ) -> None:
        matrix = square_gains(gains)
        links = matrix.shape[-1]
        each = {"self_interference": own, "max_power": max_power, **demands}
        self._freeze(
            {**_AXES, **dict.fromkeys(demands, ("link",))},
            gains=matrix,
            noise=validation.one_each("noise", noise, links, "link", positive=True),
            **{
                name: None
                if value is None and name == "max_power"
                else validation.one_each(name, value, links, "link")
                for name, value in each.items()
            },
            min_power=validation.unless_zero("min_power", min_power, links, "link"),
            **link_limits(limits, links),
        )

    def _demands(self) -> Array:
        """The targets or the weights. A link with none is best left off."""
        raise NotImplementedError

    def _blocked(self) -> Array:
        """The links with a demand that no allowed power reaches: (..., links)."""
        silent = np.diagonal(self.gains, 0, -2, -1) == 0
        if self.max_power is not None:
            silent = silent | (self.max_power == 0)
        if self.limit_matrix is not None and self.limit_bounds is not None:
            silent = silent | ((self.limit_matrix > 0) & (self.limit_bounds == 0)[..., None]).any(
                -2
            )
        return silent & (self._demands() > 0)

    def _describe(self) -> str:
        return f"{self.gains.shape[-1]} links{'' if self.limit_bounds is None else ', limits'}"


class TargetSinr(SinrPowers):
    """The least total power with which interfering links meet their SINR targets.

    The variables are the links' powers `x >= 0`::

        minimise    sum x
        subject to  sinr >= targets,  min_power <= x <= max_power,  A @ x <= b
        where       sinr[l] = gains[l, l] x[l] / (noise[l] + self_interference[l] x[l]
                                                  + sum_(j != l) gains[l, j] x[j])

    Units are linear. A solution has `x` and `sinr`, both of shape (..., links). Targets that are
    out of reach give the verdict "unattainable".

    Args:
        gains: Power gains of shape (..., receiver, transmitter). Zeros are allowed anywhere.
        targets: One least SINR for all links, or shape (..., links). A target may be zero.
        noise: One noise power for all receivers, or shape (..., links).
        max_power: One budget for all links, or shape (..., links), in the same unit as the noise.
            By default there is none.
        limits: Further constraints `(A, b)` with no negative entry, of shapes (..., limits, links)
            and (..., limits).
        self_interference: The gain with which each link disturbs itself, as imperfect channel
            knowledge makes it do. One for all links, or shape (..., links).
        min_power: The least that a link may send, even if its target is zero. One for all links,
            or shape (..., links).

    Examples:
        >>> import certify
        >>> gains = [[1, 0.25], [0.25, 1]]
        >>> problem = certify.TargetSinr(gains, targets=[[2, 2], [5, 5]], noise=1)
        >>> solution = certify.solve(problem)
        >>> solution.verdict.tolist(), solution[0].x.round(6).tolist()
        (['optimal', 'unattainable'], [4.0, 4.0])
    """

    targets: Array
    _maximise, _unit, _targets = False, "power", True

    def __init__(
        self,
        gains: ArrayLike,
        *,
        targets: ArrayLike,
        noise: ArrayLike,
        max_power: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        self_interference: ArrayLike = 0.0,
        min_power: ArrayLike = 0.0,
    ) -> None:
        self._freeze_links(
            gains, noise, max_power, limits, self_interference, min_power, targets=targets
        )
        if self.max_power is not None:
            floors = self.min_power
            validation.require("min_power", floors, floors <= self.max_power, "at most max_power")
        validation.require_modest_targets(
            self.targets, self.noise, np.diagonal(self.gains, 0, -2, -1)
        )
        warn_of_columns(
            self, targets=targets, noise=noise, max_power=max_power, min_power=min_power
        )

    def _demands(self) -> Array:
        return self.targets


class FairPowers(SinrPowers):
    """A mean of the weighted links' SINRs, under budgets that bound each of their powers."""

    weights: Array

    def __init__(
        self,
        gains: ArrayLike,
        *,
        noise: ArrayLike,
        max_power: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        self_interference: ArrayLike = 0.0,
    ) -> None:
        weights = 1 if weights is None else weights
        self._freeze_links(gains, noise, max_power, limits, self_interference, weights=weights)
        validation.require_some_weight(self.weights)
        warn_of_columns(self, weights=weights, noise=noise, max_power=max_power)
        if self.max_power is None:
            if self.limit_matrix is None:
                raise InputError("No budget: give max_power, limits, or both.")
            if not (bounded := self.limit_matrix.any(axis=-2)).all():
                link = np.argwhere(~bounded)[0, -1]
                raise InputError(f"limits leave the power of link {link} unbounded; add max_power.")

    def _demands(self) -> Array:
        return self.weights


class MaxMinSinr(FairPowers):
    """Maximise `min_l sinr[l] / weights[l]` subject to `0 <= x <= max_power` and `A @ x <= b`.

    The SINRs are those of `TargetSinr`. At least one budget is needed. A solution has the powers
    `x` and the `sinr`, both of shape (..., links). Its value is linear, not in dB.

    Args:
        gains: Power gains of shape (..., receiver, transmitter).
        noise: One noise power for all receivers, or shape (..., links).
        max_power: One budget for all links, or shape (..., links), in the same unit as the noise.
        weights: The links' weights, of shape (..., links); by default all are 1. A link of weight
            zero does not count.
        limits, self_interference: As for `TargetSinr`.

    Examples:
        >>> import certify
        >>> problem = certify.MaxMinSinr([[1, 0.25], [0.25, 1]], noise=1, max_power=4)
        >>> certify.solve(problem).sinr.round(6).tolist()
        [2.0, 2.0]
    """

    _max_min = True


class ProductSinr(FairPowers):
    """Maximise the weighted geometric mean of the SINRs of interfering links.

    The objective is `prod_l sinr[l] ** (weights[l] / sum(weights))`, with the SINRs of
    `TargetSinr`, subject to `0 <= x <= max_power` and `A @ x <= b`. At high SINR, this maximises
    the weighted sum rate. At least one budget is needed. A solution has the powers `x` and the
    `sinr`, both of shape (..., links). Its value is linear, not in dB.

    Args:
        gains: Power gains of shape (..., receiver, transmitter).
        noise: One noise power for all receivers, or shape (..., links).
        max_power: One budget for all links, or shape (..., links), in the same unit as the noise.
        weights: The links' weights, of shape (..., links); by default all are 1.
        limits, self_interference: As for `TargetSinr`.

    Examples:
        >>> import certify
        >>> problem = certify.ProductSinr([[1, 0], [0, 4]], noise=1, limits=([1, 1], 2))
        >>> round(certify.solve(problem).value, 4)
        2.0
    """
