"""How far global power control reaches on the network models that people simulate."""

import itertools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baselines.channels import Cellular, DeviceToDevice, Rayleigh
from baselines.problems.base import Array, Problem
from certify._experiments.bench.timing import Section
from certify._experiments.instances.power_control import cell_free_uplink, efficiency, network
from certify._files.reading import explained
from certify._operations.solve import Request, solve_quietly

_RTOL = 1e-3
Instance = tuple[Array, float]
"""Gains over the noise at full power, and the best sum rate known, or 0."""


def _faded(links: int, count: int) -> Array:
    return np.abs(Rayleigh(rx=links, tx=links).draw(count)) ** 2


_MODELS: dict[str, Callable[[int, int], Array]] = {
    "d2d": lambda links, count: DeviceToDevice(links=links).gains(count),
    "cell": lambda links, count: Cellular(links=links).gains(count),
    "weak": lambda links, count: _faded(links, count) * np.where(np.eye(links), 100, 10),
    "rayleigh": _faded,
}
# The model, its links, how many fresh networks, and the seconds for each.
_QUICK = [("d2d", 10, 3, 3), ("cell", 10, 3, 3), ("weak", 12, 1, 3), ("d2d", 50, 1, 2)]
_FULL = [
    ("d2d", 10, 10, 60),
    ("cell", 10, 10, 60),
    ("weak", 12, 5, 60),
    ("d2d", 14, 3, 60),
    ("cell", 14, 3, 60),
    ("cell", 19, 2, 10),
    ("d2d", 20, 1, 10),
    ("rayleigh", 20, 1, 10),
    ("rayleigh", 30, 1, 10),
    ("d2d", 50, 1, 10),
]
_NOTE = (
    f"At rtol={_RTOL:g}, replay included. The percentages are the worst, against the best value "
    "known, which for a fresh network is our own."
)


def reach(quick: bool, folder: Path | None = None) -> Section:
    """Seeded networks, and those in a `networks.npz` in or beside `folder`."""
    rows = [
        measure(model, _instances(model, links, count, folder), seconds, None)
        for model, links, count, seconds in (_QUICK if quick else _FULL)
    ]
    return Section("Power control on network models", rows, [_NOTE])


def nineteen_cells(quick: bool, folder: Path | None = None) -> Section:
    """The long run, with 2 GB for each network."""
    instances = _instances("cell", 19, 1 if quick else 5, folder)
    row = measure("cell", instances, 5 if quick else 300, 2e9)
    return Section("Power control on 19 cells, with 2 GB", [row], [_NOTE])


def _instances(model: str, links: int, count: int, folder: Path | None) -> list[Instance]:
    """The file has the gains as MODEL_LINKS_SEED, and the best value as MODEL_LINKS_SEED_best."""
    found = [(gains, 0.0) for gains in _MODELS[model](links, count)]
    files = [own / "networks.npz" for own in (folder, folder / "..")] if folder else []
    if file := next(filter(Path.is_file, files), None):
        with explained(file) as path, np.load(path) as arrays:
            for name in arrays:
                if name.startswith(f"{model}_{links}_") and f"{name}_best" in arrays:
                    found.append((arrays[name], float(arrays[f"{name}_best"])))
    return found


def measure(
    model: str, instances: Sequence[Instance], seconds: float, memory_limit: float | None
) -> dict[str, Any]:
    """One row. A bracket is consistent unless the best known value is above it."""

    def run(gains: Array, known: float) -> tuple[float, ...]:
        start, request = time.perf_counter(), Request(_RTOL, time_limit=seconds)
        problem = network(gains, noise=1)
        found = solve_quietly(problem, "auto", request, {"memory_limit": memory_limit})
        took, best = time.perf_counter() - start, max(known, found.value)
        ratios = found.certificate.upper / best, found.value / best
        return found.certificate.ok, found.iterations, took, *ratios

    run(np.ones((2, 2)), 0)  # this loads the method
    certified, boxes, took, upper, value = np.array([run(*own) for own in instances]).T
    return {
        "model": model,
        "links": len(instances[0][0]),
        "limit_seconds": float(seconds),
        "networks": len(instances),
        "certified": int(certified.sum()),
        "consistent": int((upper >= 1).sum()),
        "median_boxes": float(np.median(boxes)),
        "median_seconds": float(np.median(took)),
        "most_seconds": float(took.max()),
        "bound_above_percent": float(100 * (upper.max() - 1)),
        "value_below_percent": float(100 * (1 - value.min())),
    }


def further_problems(quick: bool) -> Section:
    """The energy efficiency of Rayleigh links, and the sum rate of cell-free uplinks."""
    links, count, seconds = (6, 2, 1) if quick else (20, 10, 10)
    problems: dict[str, list[Problem]] = {
        f"efficiency, {links} links, costs of {costs}": [
            efficiency(gains, costs) for gains in _faded(links, count)
        ]
        for costs in (1, 15)
    }
    for dbm, users in itertools.product((0, 20), (links, 2 * links)):
        name = f"uplink, {users} users, {dbm} dBm"
        problems[name] = [cell_free_uplink(users, seed, dbm) for seed in range(count // 2)]

    def run(problem: Problem) -> tuple[float, ...]:
        start = time.perf_counter()
        found = solve_quietly(problem, "auto", Request(_RTOL, time_limit=seconds), {})
        return found.ok, found.iterations, time.perf_counter() - start, found.upper / found.lower

    rows = []
    for name, instances in problems.items():
        certified, boxes, took, ratios = np.array([*map(run, instances)]).T
        rows.append(
            {
                "problem": name,
                "networks": len(instances),
                "certified": int(certified.sum()),
                "median_boxes": float(np.median(boxes)),
                "median_seconds": float(np.median(took)),
                "most_seconds": float(took.max()),
                "least_gap_percent": float(100 * (ratios.min() - 1)),
                "worst_gap_percent": float(100 * (ratios.max() - 1)),
            }
        )
    note = f"At rtol={_RTOL:g} and with {seconds} s for each, replay included."
    return Section("Energy efficiency and self-interference", rows, [note])
