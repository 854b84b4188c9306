"""Total and individual budgets in one form, and the steps that solvers take against them."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.solving.linalg import ratio
from baselines.solving.water import pour


@dataclass(frozen=True)
class Budgets:
    """`used <= caps` and `sum(used) <= total`, of shapes (instances, size) and (instances,).

    A budget that the user left out is filled in by the one that the other implies.
    """

    caps: Array
    total: Array

    @classmethod
    def of(cls, total: Array | None, each: Array | None, size: int) -> Self:
        """From a problem's budgets, of which one may be absent."""
        if total is None:
            assert each is not None
            return cls(each, each.sum(axis=1))
        caps = np.repeat(total[:, None], size, axis=1)
        caps = caps if each is None else np.minimum(caps, each)
        return cls(caps, np.minimum(total, caps.sum(axis=1)))

    def __getitem__(self, instances: Any) -> Self:
        return type(self)(self.caps[instances], self.total[instances])

    def among(self, spenders: Array) -> Self:
        """The budgets of some spenders, given by their indices in each instance."""
        caps = np.take_along_axis(self.caps, spenders, 1)
        return type(self)(caps, np.minimum(self.total, caps.sum(axis=1)))

    @functools.cached_property
    def surplus(self) -> Array:
        """By how much the caps add up to more than the total. Zero means the total is implied."""
        surplus = self.caps.sum(axis=1) - self.total
        return np.where(surplus > 1e-14 * self.total, surplus, 0)

    @functools.cached_property
    def shared(self) -> bool:
        """Whether the total can bind in any instance."""
        return bool(self.surplus.any())

    def _total_multiplier(self, prices: Array) -> Array:
        """The price at which the total runs out, if the highest prices get their caps first."""
        if not self.shared:
            return np.zeros(len(prices))
        binds = self.surplus > 0
        order = np.argsort(-prices, axis=1)
        bought = np.cumsum(np.take_along_axis(self.caps, order, 1), axis=1)
        last = (bought[:, :-1] < self.total[:, None]).sum(axis=1, keepdims=True)
        return np.where(
            binds, np.take_along_axis(prices, np.take_along_axis(order, last, 1), 1)[:, 0], 0
        )

    def cost(self, prices: Array) -> Array:
        """The largest `prices . used` that the budgets allow."""
        shared = self._total_multiplier(prices)
        own = np.maximum(prices - shared[:, None], 0)
        return shared * self.total + np.vecdot(own, self.caps)

    def load(self, used: Array) -> Array:
        """The share of the tightest budget that `used` takes."""
        each = ratio(used, self.caps).max(axis=1)
        return np.maximum(each, ratio(used.sum(axis=1), self.total))

    def stretch(self, used: Array) -> Array:
        """`min(t * used, caps)`, with `t` as large as the total allows."""
        full = np.where(used > 0, self.caps, 0)
        if not self.shared:
            return full
        # Each spender that is still below its cap takes a share of what the capped ones leave.
        order = np.argsort(ratio(self.caps, used, np.inf), axis=1)
        caps, wants = (np.take_along_axis(a, order, 1) for a in (full, used))
        left = self.total[:, None] - (np.cumsum(caps, axis=1) - caps)
        t = ratio(left, np.cumsum(wants[:, ::-1], axis=1)[:, ::-1]).max(axis=1, keepdims=True)
        return np.minimum(t * used, full)

    def fit(self, used: Array) -> Array:
        """Amplitude factors that turn the powers `used` into `stretch(used)`."""
        return np.sqrt(ratio(self.stretch(used) if self.shared else self.caps, used))

    def top_up(self, floors: Array, share: Array) -> Array:
        """Water levels `floors + share * caps`, the highest cut until `share * total` is added."""
        levels = floors + share[:, None] * self.caps
        if self.shared:
            _, negated_ceiling = pour(-levels, share * self.surplus)
            levels = np.minimum(levels, -negated_ceiling[:, None])
        return levels

    def rows(self) -> tuple[Array, Array]:
        """`(A, b)` with `A @ used <= b[instance]`, without budgets that are always implied."""
        size = self.caps.shape[1]
        if not self.shared:
            return np.eye(size), self.caps
        own = (self.caps < self.total[:, None]).any(axis=0)
        rows = np.vstack([np.flatnonzero(own)[:, None] == np.arange(size), np.ones(size)])
        return rows, np.column_stack([self.caps[:, own], self.total])

    def row_multipliers(self, prices: Array) -> Array:
        """Multipliers for `rows` that charge every spender at least its price."""
        if not self.shared:
            return prices
        own = (self.caps < self.total[:, None]).any(axis=0)
        shared = np.maximum(self._total_multiplier(prices), prices[:, ~own].max(axis=1, initial=0))
        return np.column_stack([np.maximum(prices - shared[:, None], 0)[:, own], shared])


def multipliers(prices: Array, total: Array | None, each: Array | None, name: str) -> Arrays:
    """The cheapest multipliers that charge every spender at least its price."""
    if each is None:
        return {} if total is None else {"power": prices.max(axis=1)}
    if total is None:
        return {name: prices}
    budgets = Budgets.of(total, each, prices.shape[1])
    # With one spender whose own budget is the looser, the caps hide that the total binds.
    hidden = (budgets.surplus == 0) & (each > total[:, None]).any(axis=1)
    shared = np.where(hidden, prices.max(axis=1), budgets._total_multiplier(prices))
    return {"power": shared, name: np.maximum(prices - shared[:, None], 0)}
