"""Read the two sides of the minimax program, an uplink and a noise, as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.mimo.budgets import multipliers
from baselines.problems.base import Array, Arrays, flatten
from baselines.problems.downlink import Downlink
from baselines.problems.errors import InputError
from baselines.problems.multi_user import Broadcast
from baselines.problems.validation import amounts, require
from baselines.solving.linalg import adjoint, ratio, whiten
from certify._families.base import flat_array
from certify._families.mimo.covariances import multiplier_shapes, read_blocks
from certify._families.mimo.downlink import noise_cost
from certify.bounds.mimo import downlink
from certify.bounds.mimo.covariances import factorise, own_scale


def finite_blocks(problem: Downlink, name: str, value: Any, rows: Any) -> Array:
    """`read_blocks`, for matrices that have to be finite."""
    matrices = read_blocks(problem, name, value, rows)
    require(name, matrices[:, 0], np.isfinite(matrices).min(axis=1), "finite")
    return matrices


def checked_factor(matrices: Array, power: Array, channel: Array) -> tuple[Array, Array]:
    """Factors, and each instance's distance from covariances, in each user's own scale."""
    budget = np.where(power > 0, power, 1).reshape(-1, 1, 1, 1)
    point, violations = factorise(matrices, own_scale(matrices, budget, channel))
    worst = [violation.reshape(len(power), -1).max(axis=1) for violation in violations.values()]
    return point["factor"], np.max(worst, axis=0)


def read_uplink(problem: Downlink, uplink: Any, cost: Array | None = None) -> tuple[Array, Array]:
    """Its factors, and how far it is from covariances. By default, `cost` is its own power."""
    flat = flatten(problem)
    blocks = flat._blocks()
    sizes = problem.antennas if isinstance(problem, Broadcast) else blocks.channel.shape[3]
    # Where each user's noise is white, all users' covariances count alike against the cost.
    white = finite_blocks(problem, "uplink", uplink, sizes)
    white = adjoint(whiten(blocks, adjoint(whiten(blocks, white, power=0.5)), power=0.5))
    cost = np.abs(np.trace(white, 0, 3, 4)).sum(axis=(1, 2)) if cost is None else cost
    amplitude = np.sqrt(ratio(downlink.budgets(flat).reach, cost[:, None]))[:, None, None, None]
    factor, excess = checked_factor(
        white, cost, adjoint(whiten(blocks, blocks.channel) * amplitude)
    )
    return whiten(blocks, factor, transposed=True), excess


def read_noise(problem: Downlink, noise: Any) -> tuple[Arrays, Array]:
    """The noise exactly as it was given, in the form of a dual, and its cost."""
    flat = flatten(problem)
    if isinstance(noise, Mapping):
        shapes = multiplier_shapes(problem)
        if missing := set(shapes) - set(noise):
            raise InputError(f"noise lacks the multipliers of {sorted(missing)}.")
        if extra := set(noise) - set(shapes) - {"uplink"}:
            raise InputError(f"noise has multipliers for {sorted(extra)}, which the problem lacks.")
        dual = {
            name: flat_array(
                problem, f"noise[{name!r}]", amounts("noise", noise[name]), shape, real=True
            )
            for name, shape in shapes.items()
        }
        return dual, noise_cost(flat, dual)
    if words := flat._further_budgets():
        raise InputError(
            f"Under {words}, noise must be a dict of multipliers, such as solution.dual."
        )
    tx = flat._blocks().channel.shape[4]
    prices = flat_array(problem, "noise", amounts("noise", noise), (tx,), real=True)
    cheapest = multipliers(prices, flat.power, flat.antenna_power, "antenna_power")
    return {"antenna_power": prices}, noise_cost(flat, cheapest)
