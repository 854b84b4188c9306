"""The budgets that bear on powers alone, and not on the directions in which they are sent.

A spender is what a power belongs to: an antenna or, in an uplink, a user.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Rows
from certify.bounds.rounding import EPS, UNDERFLOW, admissible, relative_error, rounded_up


class MergedBudget(NamedTuple):
    """`price . used <= cost`: the sum of the budgets, each times its multiplier."""

    price: Array
    """For each spender, the multipliers of the budgets that it is in: (instances, size)."""
    cost: Array
    """(instances,)."""


class Budgets:
    """`sum(used) <= total`, `used <= each` and some `rows`, of which any may be absent.

    `total` has shape (instances,) and `each` (instances, size). `name` is the argument that
    `each` came from; violations and multipliers go by it, and by the names of the rows. `reach`,
    the most that each spender could use, starts from `ceiling`, which stands for the rows and any
    other constraints. It must be zero for the spenders in a row whose bound is zero.
    """

    def __init__(
        self,
        total: Array | None,
        each: Array | None,
        name: str,
        ceiling: Array,
        rows: Mapping[str, Rows] | None = None,
    ) -> None:
        self.total, self.each, self.name, self.size = total, each, name, ceiling.shape[1]
        self.rows = rows or {}
        self.reach = ceiling if each is None else np.minimum(ceiling, each)
        if total is not None:
            self.reach = np.minimum(self.reach, total[:, None])

    @property
    def scale(self) -> Array:
        """What each spender's power is measured against: its reach, or the largest if none."""
        reach = self.reach
        largest = reach.max(axis=1, keepdims=True)
        return np.where(reach > 0, reach, np.where(largest > 0, largest, 1))

    @property
    def zero_allowance(self) -> Array:
        """What a zero budget tolerates: one rounding of the largest."""
        return EPS * self.reach.max(axis=1)

    def violations(self, used: Array, terms: int) -> Arrays:
        """Each budget's relative excess, where each of `used` is a sum of `terms` numbers.

        A zero budget admits only what rounding can leave.
        """
        result = {}
        if self.total is not None:
            result["power"] = self._excess(used.sum(axis=1), self.total, self.zero_allowance, terms)
        if self.each is not None:
            result[self.name] = self._excess(used, self.each, self.zero_allowance[:, None], terms)
        for name, rows in self.rows.items():
            result[name] = self._excess(
                row_use(rows, used), rows.bounds, self.zero_allowance[:, None], terms
            )
        return result

    def _excess(self, used: Array, budget: Array, zero_allowance: Array, terms: int) -> Array:
        """At most `used / budget - 1`. A budget of zero gives infinity if it is broken, or 0."""
        share = used / np.where(budget > 0, budget, 1) - 1 - relative_error(self.size, terms)
        return np.where(budget > 0, share, np.where(used > zero_allowance, np.inf, 0))

    def shrinkages(self, used: Array, terms: int) -> list[Array]:
        """Amplitude factors that bring `used`, each a sum of `terms` squares, within budget.

        The first shrinks each spender on its own. Where that matters, the second shrinks all
        alike, which keeps a beam's nulls.
        """
        reach = self.reach
        used = rounded_up(used, relative_error(self.size, terms))
        own = np.where(reach > 0, reach / np.maximum(np.maximum(used, reach), 1e-300), 0)
        for rows in self.rows.values():  # each spender shrinks as its most loaded row must
            spent = rounded_up(row_use(rows, own * used), relative_error(self.size))
            fit = np.where(spent > rows.bounds, rows.bounds / spent, 1)
            own = own * np.where(rows.matrix > 0, fit[..., None], 1).min(axis=1)
        options = [own]
        if ((own < 1 - 2 * relative_error(self.size, terms)) & (reach > 0)).any():
            options.append(np.where(reach > 0, own, 1).min(axis=1, keepdims=True) * (reach > 0))
        if self.total is not None:
            for option in options:
                spent = (option * used).sum(axis=1)
                over = spent > self.total
                option[over] *= (self.total[over] / spent[over])[:, None]
        return [np.sqrt(option) for option in options]

    def merged(self, dual: Arrays) -> MergedBudget:
        """The one budget that every feasible point meets, from the dual's multipliers.

        Negative and non-finite multipliers count as zero, so every dual gives a true bound.
        """
        price, cost = np.zeros(self.reach.shape), np.zeros(len(self.reach))
        if self.total is not None:
            multiplier = admissible(dual["power"])
            price, cost = price + multiplier[:, None], cost + multiplier * self.total
        if self.each is not None:
            multiplier = admissible(dual[self.name])
            price, cost = price + multiplier, cost + (multiplier * self.each).sum(axis=1)
        for name, (matrix, bounds) in self.rows.items():
            multiplier = admissible(dual[name])
            price = price + (multiplier[:, None] @ matrix)[:, 0]
            cost = cost + np.vecdot(multiplier, bounds)
        return MergedBudget(price, cost)

    @property
    def terms(self) -> int:
        """How many further roundings the rows add to a price, and to the cost."""
        return sum(rows.bounds.shape[1] for rows in self.rows.values())


def row_use(rows: Rows, used: Array) -> Array:
    """What the spenders use of each row: from (instances, size) to (instances, rows)."""
    return (rows.matrix @ used[..., None])[..., 0]


def row_powers(factor: Array) -> Array:
    """The diagonal of `F F'`. A row whose squares underflow still counts as using power."""
    return np.maximum(np.vecdot(factor, factor).real, UNDERFLOW * factor.any(axis=-1))
