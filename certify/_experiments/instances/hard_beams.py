"""Seeded problems of linear precoding that mix everything which makes solvers fail."""

from typing import Any

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import flatten
from baselines.problems.beams import Beams, MaxMinBeams, TargetBeams
from baselines.registry import find
from baselines.solving.linalg import gram
from baselines.solving.stopping import StopRules
from certify._experiments.instances.hard_mimo import hard_matrix


def hard_problem(seed: int) -> Beams:
    """-30 to 60 dB, with ill-conditioned channels, users 60 dB apart, more users than antennas,
    two cells, zeros, physical units and targets within 1e-4 of the edge, each with some chance."""
    rng = np.random.default_rng([seed, 2])
    users, tx = int(rng.choice([1, 2, 3, 4, 6, 10])), int(rng.choice([1, 2, 4, 6, 8, 16]))
    unit, power, draw = rng.choice([1, 1e-13]), 10 ** rng.uniform(-3, 6), rng.random()
    free = seed % 2 == 0 and draw < 0.35
    # Without a budget, whether a singular channel can meet its targets is a matter of rounding.
    channels = rayleigh((users, tx), rng) if free else hard_matrix(rng, users, tx)
    if rng.random() < 0.3:
        channels *= 10 ** rng.uniform(-1.5, 1.5, (users, 1))
    if rng.random() < 0.03:
        channels[-1] = 0
    demands = 10 ** rng.uniform(-1, 1, users) if rng.random() < 0.6 else np.ones(users)
    if rng.random() < 0.2:
        demands[1:][rng.random(users - 1) < 0.3] = 0
    rest: dict[str, Any] = {"noise": unit * 10 ** rng.uniform(-1, 1, users)}
    halves = np.kron(np.eye(2), np.ones(tx // 2))
    if tx > 1 and rng.random() < 0.25:
        rest["serving"] = halves[rng.integers(2, size=users)]
    if draw < 0.35:
        rest |= {} if free else {"power": power}
    elif draw < 0.75 or tx == 1:
        rest["antenna_power"] = (
            power / tx * (10 ** rng.uniform(-3, 0, tx) if rng.random() < 0.3 else 1)
        )
    else:
        leak = [gram(rayleigh((tx, 1), rng)) * 10 ** rng.uniform(0, 2)] * (rng.random() < 0.5)
        rest["limits"] = [*map(np.diag, halves), *leak], power
    channels *= np.sqrt(unit)
    if seed % 2:
        return MaxMinBeams(channels, weights=demands, **rest)
    edge = _best_level(
        MaxMinBeams(channels, weights=demands, power=power if free else None, **rest)
    )
    share = rng.choice([1 - 1e-4, 1 + 1e-4, 10 ** rng.uniform(-3, 1)])
    return TargetBeams(channels, targets=demands * share * (edge or 1), **rest)


def _best_level(problem: MaxMinBeams) -> float:
    with np.errstate(all="ignore"):
        return float(find(problem, "auto").run(flatten(problem), StopRules(1e-8)).claimed_value[0])
