"""Single-user answers: a transmit covariance."""

from typing import Any

import numpy as np

from baselines.linalg import adjoint, gram, ratio, row_power, whiten
from baselines.link import antenna_multipliers
from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from certify._diagnostics.kkt import budget_slackness, cone_residuals
from certify._display import unflatten
from certify._families.base import Family, flat_array
from certify.bounds import single_user


class SingleUserFamily(Family):
    core = single_user

    def candidate(self, problem: SingleUser, x: Any, **reading: Any) -> Arrays:
        tx = problem.channel.shape[-1]
        return {"covariance": flat_array(problem, "x", x, (tx, tx))}

    def present(self, problem: SingleUser, point: Arrays) -> Any:
        return unflatten(gram(point["factor"]), problem.batch_shape)

    def dual_shapes(self, problem: SingleUser) -> dict[str, tuple[int | None, ...]]:
        shapes = {"power": (), "antenna_power": problem.channel.shape[-1:]}
        return {name: shape for name, shape in shapes.items() if name in problem._arrays()}

    def guess_dual(self, flat: SingleUser, point: Arrays) -> Arrays:
        """At the optimum `Q F = D F` and `Q >= D`, where `D` is the gradient."""
        factor = point["factor"]
        root = _gradient_factor(flat, factor)
        prices = np.sqrt(ratio(row_power(root @ (adjoint(root) @ factor)), row_power(factor)))
        return antenna_multipliers(flat, np.maximum(prices, row_power(root)))

    def kkt(self, flat: SingleUser, point: Arrays, dual: Arrays) -> Arrays:
        factor, budgets = point["factor"], single_user.budgets(flat)
        prices, cost = budgets.prices(dual)
        root = _gradient_factor(flat, factor)
        return cone_residuals(root, factor, prices, cost) | budget_slackness(
            budgets, row_power(factor), dual
        )


def _gradient_factor(flat: SingleUser, factor: Array) -> Array:
    """A factor of `D = H' (I + H S H')^-1 H`, on the antennas that have a budget."""
    channel = whiten(flat.channel, flat.noise, flat.noise_covariance)
    channel = channel * (single_user.budgets(flat).reach > 0)[:, None, :]
    left, values, _ = np.linalg.svd(channel @ factor)
    damping = np.ones(left.shape[:-1])
    damping[:, : values.shape[1]] = 1 / np.sqrt(1 + values**2)
    result: Array = adjoint(channel) @ left * damping[:, None, :]
    return result
