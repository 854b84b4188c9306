"""Seeded MIMO problems that mix everything which makes solvers fail."""

from typing import Any

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import Array
from baselines.problems.mimo import Mimo
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser


def hard_problem(seed: int) -> Mimo:
    """One instance: -40 to 70 dB, with condition numbers up to 1e8, rank deficiency, users 80 dB
    apart, duplicate users, and budgets 80 dB apart, each with some chance."""
    rng = np.random.default_rng(seed)
    power, base = 10 ** rng.uniform(-4, 7), int(rng.choice([1, 2, 3, 4, 6, 8, 16]))
    kind = seed % 3
    if kind == 0:
        channel = hard_matrix(rng, int(rng.integers(1, 9)), base)
        return SingleUser(channel, **_budgets(rng, power, "antenna_power", base))

    users = int(rng.choice([1, 2, 3, 4, 6, 10, 30], p=[0.05, 0.25, 0.2, 0.2, 0.15, 0.1, 0.05]))
    sizes = rng.integers(1, 4, users) if rng.random() < 0.3 else [rng.integers(1, 4)] * users
    channels = [hard_matrix(rng, int(size), base) for size in sizes]
    if rng.random() < 0.3:  # 40 dB above and below the nominal SNR
        levels = rng.permutation(np.linspace(-2, 2, users)) if users > 1 else [0]
        channels = [channel * 10.0**level for channel, level in zip(channels, levels, strict=True)]
    if rng.random() < 0.2:
        channels[-1] = channels[0]
    weights = [np.ones(users), rng.uniform(0.1, 2, users), rng.integers(0, 4, users)][
        rng.integers(3)
    ]
    if kind == 1:
        return Broadcast(channels, weights=weights, **_budgets(rng, power, "antenna_power", base))
    uplink = [channel.T for channel in channels]
    return MultipleAccess(uplink, weights=weights, **_budgets(rng, power, "user_power", users))


def hard_matrix(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """A Rayleigh matrix that, half of the time, is made ill-conditioned or rank-deficient."""
    matrix, draw = rayleigh((rows, columns), rng), rng.random()
    if draw < 0.5:
        return matrix
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if draw < 0.8:
        values = values[0] * np.logspace(0, -rng.uniform(0, 8), len(values))
    else:
        values[rng.integers(1, len(values) + 1) :] = 0
    return left * values @ right


def _budgets(rng: np.random.Generator, power: float, name: str, size: int) -> dict[str, Any]:
    shares = 10 ** rng.uniform(-8, 0, size) if rng.random() < 0.3 else np.ones(size)
    each, draw = power * shares / shares.sum(), rng.random()
    if draw < 0.25:
        return {"power": power}
    return {name: each} if draw < 0.8 else {name: each, "power": power * rng.uniform(0.3, 1)}
