"""Seeded problems of SINR targets and fairness that mix everything which makes solvers fail."""

from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.sinr import MaxMinSinr, ProductSinr, SinrPowers, TargetSinr


def hard_problem(seed: int) -> SinrPowers:
    """-40 to 70 dB, with links 80 dB apart, reducible gains, zeros, physical units and targets
    within 1e-4 of the edge, each with some chance."""
    rng = np.random.default_rng([seed, 1])
    links, unit = int(rng.choice([1, 2, 3, 5, 8, 20, 50])), rng.choice([1, 1e-13])
    gains = rng.exponential(size=(links, links)) * np.where(
        np.eye(links), 1, 10 ** rng.uniform(-4, 0)
    )
    if rng.random() < 0.3:
        gains *= 10 ** rng.uniform(-4, 4, (links, links) if rng.random() < 0.5 else links)
    if rng.random() < 0.3:
        gains *= np.maximum(np.eye(links), rng.random((links, links)) < rng.uniform(0, 0.6))
    own = np.diag(gains) * 10 ** rng.uniform(-5, 0) * (rng.random() < 0.3)
    demands = 10 ** rng.uniform(-1, 1, links) if rng.random() < 0.6 else np.ones(links)
    if rng.random() < 0.2:
        demands[1:][rng.random(links - 1) < 0.3] = 0
    if rng.random() < 0.03:
        gains[-1, -1] = 0
    power, draw = 10 ** rng.uniform(-4, 7), rng.random()
    rest: dict[str, Any] = {
        "noise": unit * 10 ** rng.uniform(-1, 1, links),
        "self_interference": unit * own,
    }
    if draw < 0.75:
        rest["max_power"] = power * (10 ** rng.uniform(-4, 0, links) if rng.random() < 0.3 else 1)
    if draw > 0.5:
        stations = np.eye(min(links, 3))[rng.integers(min(links, 3), size=links)].T
        rest["limits"] = stations * rng.uniform(0.5, 2, links), power
    if seed % 3:
        return (MaxMinSinr, ProductSinr)[seed % 3 - 1](unit * gains, weights=demands, **rest)
    if rng.random() < 0.4:
        rest |= {"max_power": None, "limits": None}
    problem = TargetSinr(unit * gains, targets=demands, **rest)
    share = rng.choice([1 - 1e-4, 1 + 1e-4, 10 ** rng.uniform(-3, 1)])
    return problem.replace(targets=demands * share / (_load(problem) or 1))


def _load(problem: TargetSinr) -> float:
    """The largest spectral radius over the budgets. The targets over this are on the edge."""
    direct, eye = np.diag(problem.gains), np.eye(len(problem.gains))
    rows: list[Array] = [0 * direct]
    if problem.max_power is not None:
        rows += list(eye / problem.max_power)
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        rows += list(problem.limit_matrix / problem.limit_bounds[:, None])
    cross = np.where(eye, problem.self_interference, problem.gains)
    scale = (problem.targets / np.where(direct > 0, direct, np.inf))[:, None]
    matrices = scale * (cross + problem.noise[:, None] * np.array(rows)[:, None])
    return float(np.abs(np.linalg.eigvals(matrices)).max())
