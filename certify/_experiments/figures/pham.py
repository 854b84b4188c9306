"""Figures 1 to 3 of each of Pham, Farrell and Tran's two papers.

Runs use the published stopping rules.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines import examples
from baselines.channels import PathLoss, UrbanMicro, rayleigh
from baselines.problems.base import Array, Problem
from baselines.problems.multi_user import Broadcast
from baselines.problems.single_user import SingleUser
from certify import plots
from certify._experiments.figures.common import Experiment, curve, lines, run
from certify._operations.region import region
from certify._results.solution import Solution

_THREE = ("fixed-point", "alternating", "mode-dropping")


def _published(problem: Problem, method: str) -> Solution:
    return run(problem, method, stop="published")


def _certified(solution: Solution) -> float:
    return float(np.mean(solution.certificate.verdict == "optimal"))


def single_user(quick: bool) -> Iterator[Experiment]:
    """The single-user paper."""
    runs = {method: _published(examples.single_user(), method) for method in _THREE}
    upper = run(examples.single_user(), "auto", 1e-12).certificate.upper
    errors = {method: np.abs(curve(solution, "claim") - upper) for method, solution in runs.items()}
    findings: dict[str, Any] = {
        "iterations": {method: solution.iterations for method, solution in runs.items()}
    }
    yield Experiment(
        "single-user-1",
        lambda ax: lines(
            ax, errors, "iteration", "error of the reported rate (nats)", yscale="log"
        ),
        findings,
    )

    powers, channels = np.arange(-10, 21, 5), rayleigh((20 if quick else 1000, 2, 4), 0)
    sweeps = {
        m: [_published(SingleUser(channels, antenna_power=10 ** (db / 10) / 4), m) for db in powers]
        for m in _THREE
    }
    counts = {
        method: [solution.iterations.mean() for solution in own] for method, own in sweeps.items()
    }
    findings = {
        "power in dB": powers,
        "mean iterations": counts,
        "share certified at 1e-6": {m: [_certified(s) for s in own] for m, own in sweeps.items()},
    }
    yield Experiment(
        "single-user-2",
        lambda ax: lines(ax, counts, "total power (dB)", "mean iterations", powers, yscale="log"),
        findings,
    )

    rx, tx = np.arange(5, 26, 5), 30
    problems = [
        SingleUser(rayleigh((3 if quick else 100, m, tx), 0), antenna_power=10 / tx)
        for m in rx.tolist()
    ]
    iterations = {
        m: np.array([_published(p, m).iterations.mean() for p in problems]) for m in _THREE
    }
    proposed = 6 * (2 * tx * rx**2 + 11 * rx**3)  # the paper's Table I
    each = dict.fromkeys(_THREE, proposed) | {
        "mode-dropping": 6 * (4 * tx * rx**2 + 8 * rx**3) + 12 * (tx - rx) ** 3
    }
    flops = {method: iterations[method] * each[method] for method in _THREE}
    findings = {"receive antennas": rx, "mean iterations": iterations, "flops": flops}
    yield Experiment(
        "single-user-3",
        lambda ax: lines(
            ax, flops, "receive antennas", "flops by the paper's count", rx, yscale="log"
        ),
        findings,
    )


def broadcast(quick: bool) -> Iterator[Experiment]:
    """The broadcast paper."""
    runs = {
        f"{db} dB": _published(examples.per_antenna_broadcast(power=10 ** (db / 10)), "alternating")
        for db in (0, 10, 20)
    }
    falls = {
        label: curve(s, "claim") - run(s.problem, "auto", 1e-11).value for label, s in runs.items()
    }
    findings: dict[str, Any] = {
        "iterations": {label: solution.iterations for label, solution in runs.items()},
        "largest rise": max(np.diff(curve(s, "claim")).max() for s in runs.values()),
    }
    yield Experiment(
        "broadcast-1",
        lambda ax: lines(ax, falls, "iteration", "objective above capacity (nats)", yscale="log"),
        findings,
    )
    yield _against_users(quick)
    yield _massive(quick)


def _against_users(quick: bool) -> Experiment:
    """Figure 2."""
    users = [2, 10] if quick else [2, 5, 10, 20, 30, 50]
    counts, shares = {}, {}
    for db, method in itertools.product((0, 10), ("alternating", "barrier")):
        solutions = [
            _published(
                Broadcast(
                    rayleigh((2 if quick else 20, k, 2, 5), 0),
                    antenna_power=10 ** (db / 10) / 5,
                    weights=1 / k,
                ),
                method,
            )
            for k in users
        ]
        counts[f"{method}, {db} dB"] = [solution.iterations.mean() for solution in solutions]
        shares[f"{method}, {db} dB"] = [_certified(solution) for solution in solutions]
    return Experiment(
        "broadcast-2",
        lambda ax: lines(ax, counts, "users", "mean iterations", users, ylim=(0, None)),
        {"users": users, "mean iterations": counts, "share certified at 1e-6": shares},
    )


def _cell(channels: Array, weights: Any = 1, noise_dbm: float = -94) -> Broadcast:
    """46 dBm over 128 antennas. The paper does not give its noise."""
    noise = 10 ** (noise_dbm / 10 - 3)
    return Broadcast(channels, antenna_power=10**1.6 / 128, noise=noise, weights=weights)


def _zero_forcing_loss(channels: Array, served: int, noise_dbm: float) -> dict[str, Any]:
    """The share of the first users' sum capacity that is lost to protecting all users."""
    problem = _cell(channels, 1.0 * (np.arange(channels.shape[1]) < served), noise_dbm)
    best, forced = run(problem, "auto"), run(problem, "zero-forcing", null_idle=True)
    loss = 1 - forced.value / best.value
    return {
        "median capacity": np.median(best.value),
        "median, 90th percentile and largest loss": np.quantile(loss, [0.5, 0.9, 1]),
        "share of capacities certified": _certified(best),
    }


def _massive(quick: bool) -> Experiment:
    """Figure 3 on one drop of users, and the loss of zero forcing over many."""
    sizes: dict[str, Any] = {"users": 8, "rx": 1, "tx": 128}
    models = {
        "line of sight": UrbanMicro(**sizes),
        "no line of sight": UrbanMicro(**sizes, line_of_sight=0),
        "Rayleigh": PathLoss(**sizes),
    }
    drop = models["line of sight"].draw(1)[0]
    regions = {f"{k} users": region(_cell(drop[:k]), rtol=1e-2 if quick else 1e-3) for k in (2, 8)}

    def draw(axes: Any) -> None:
        for ax, (title, result) in zip(axes, regions.items(), strict=True):
            plots.region(result, ax).set_title(title, pad=24)

    findings = {
        title: {
            "gap": r.gap,
            "sum capacity": r.inner.sum(axis=1).max(),
            "zero forcing": np.sum(r.zero_forcing, axis=1).max(),
        }
        for title, r in regions.items()
        if r.zero_forcing is not None
    }
    for name, model in () if quick else models.items():
        drops = model.draw(50)
        for served, users, noise in ((2, 2, -94), (2, 8, -94), (8, 8, -94), (2, 8, -44)):
            loss = _zero_forcing_loss(drops[:, :users], served, noise)
            findings[f"{name}, {served} of {users} users served, noise {noise} dBm"] = loss
    return Experiment("broadcast-3", draw, findings, 2)
