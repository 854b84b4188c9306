"""The KKT residuals that the MIMO problems share."""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.solving.linalg import adjoint, ratio
from certify.bounds.mimo.budgets import Budgets, row_use


def cone_residuals(gradient: Array, factor: Array, cost: Array) -> Arrays:
    """The residuals of `Z = I - D >= 0` and `Z S = 0`, in coordinates where power costs 1.

    `gradient` holds each `D`, and `factor` a factor of each `S`, behind the axes (instances,
    tones, users). `cost` is the price of all the budgets.
    """
    largest = np.linalg.eigvalsh(gradient).max(axis=(1, 2, 3))
    product = (factor - gradient @ factor) @ adjoint(factor)
    return {
        "dual_feasibility": np.maximum(largest - 1, 0),
        "stationarity": ratio(np.linalg.norm(product.reshape(len(cost), -1), axis=1), cost),
    }


def level_spread(gradient: Array, factor: Array, cost: Array) -> Arrays:
    """How far each user's power earns from its price, weighted by its share of the cost."""
    surplus = np.vecdot(factor, gradient @ factor - factor).real.sum(axis=(1, 3))
    return {"water_level": ratio(np.abs(surplus).sum(axis=1), cost)}


def unused_budget(budgets: Budgets, used: Array, dual: Arrays) -> Array:
    """The price of what the budgets have left or overdrawn."""
    wasted = np.zeros(len(used))
    if budgets.total is not None:
        wasted += np.abs(dual["power"] * (budgets.total - used.sum(axis=1)))
    if budgets.each is not None:
        wasted += np.abs(dual[budgets.name] * (budgets.each - used)).sum(axis=1)
    for name, rows in budgets.rows.items():
        wasted += np.abs(dual[name] * (rows.bounds - row_use(rows, used))).sum(axis=1)
    return wasted
