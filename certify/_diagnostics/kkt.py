"""KKT residuals, each by name and free of units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.linalg import adjoint, ratio, row_power
from baselines.problems.base import Array, Arrays
from certify._display import Printable, Table
from certify.bounds.budgets import Budgets


@dataclass(frozen=True, repr=False)
class KKT(Printable):
    """How far a point and a dual are from each KKT condition. All are zero at an optimum.

    They shrink only like the square root of the gap: a gap of 1e-9 goes with residuals near
    1e-5. docs/certificates.md defines them.
    """

    primal_feasibility: Any
    dual_feasibility: Any
    stationarity: Any
    complementary_slackness: Any

    @property
    def worst(self) -> Any:
        """The largest of the four."""
        return np.max(list(vars(self).values()), axis=0)

    def _table(self) -> Table:
        rows = [(name.replace("_", " "), f"{np.max(r):.2g}") for name, r in vars(self).items()]
        return Table("KKT residuals" + (" (largest in batch)" if np.ndim(self.worst) else ""), rows)


def cone_residuals(gradient: Array, factor: Array, prices: Array, cost: Array) -> Arrays:
    """The residuals of `Z = Q - D >= 0` and `Z S = 0`, in the metric of `Q = diag(prices)`.

    `gradient` and `factor` are factors of `D` and `S`, of shape (instances, ..., n, any). The
    axes in between run over covariances that share the budgets, whose price is `cost`.
    """
    size = len(cost)
    unpriced = ((prices <= 0) & (row_power(gradient) > 0)).reshape(size, -1).any(axis=1)
    root = np.sqrt(prices)[..., None]
    gradient, factor = gradient * ratio(1, root), factor * root
    largest = np.linalg.svd(gradient, compute_uv=False)[..., 0].reshape(size, -1).max(axis=1) ** 2
    product = (factor - gradient @ (adjoint(gradient) @ factor)) @ adjoint(factor)
    return {
        "dual_feasibility": np.where(unpriced, np.inf, np.maximum(largest - 1, 0)),
        "stationarity": ratio(np.linalg.norm(product.reshape(size, -1), axis=1), cost),
    }


def budget_slackness(budgets: Budgets, used: Array, dual: Arrays) -> Arrays:
    """The price of what the budgets have left or overdrawn, as a share of their whole price."""
    wasted = np.zeros(len(used))
    if budgets.total is not None:
        wasted += np.abs(dual["power"] * (budgets.total - used.sum(axis=1)))
    if budgets.each is not None:
        wasted += np.abs(dual[budgets.name] * (budgets.each - used)).sum(axis=1)
    return {"complementary_slackness": ratio(wasted, budgets.prices(dual)[1])}
