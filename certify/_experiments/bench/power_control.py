"""Global power control against published optima and against SCIP."""

import csv
import importlib.util
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from baselines.channels import rayleigh
from baselines.power_control import scip
from baselines.problems.base import Array
from certify._experiments.bench.timing import Section
from certify._experiments.instances.power_control import network
from certify._files.reading import explained, read_array
from certify._operations.solve import Request, solve_quietly
from certify._results.solution import Solution

_HUNDREDTH_BIT = 0.01 * math.log(2)
_SCIP_SECONDS = 60.0


def _solve(gains: Array, atol: float) -> tuple[Solution, float]:
    start = time.perf_counter()
    problem = network(gains)
    solution = solve_quietly(problem, "auto", Request(0, atol, time_limit=300), {})
    return solution, time.perf_counter() - start


def published(folder: Path, quick: bool) -> Section:
    """The mixed-monotonic benchmark of Matthiesen, Hellings, Jorswieck and Utschick."""
    channels = read_array(folder / "interference_benchmark.h5", "channels")
    with explained(folder / "interference_benchmark_optima.csv") as path, path.open() as file:
        known = {
            (int(r["K"]), int(r["channel_index"])): (
                float(r["sum_rate_bits"]),
                float(r["iterations"]),
            )
            for r in csv.DictReader(file)
        }
    rows = []
    for links, count in (
        {4: 10, 8: 10, 12: 5} if quick else dict.fromkeys(range(2, 15), 100) | {16: 10, 20: 10}
    ).items():
        figures = []
        for i in range(count):
            solution, seconds = _solve(channels[i][:links, :links], _HUNDREDTH_BIT)
            (bits, iterations), certificate = known[links, i], solution.certificate
            # The published optimum lies within 0.01 bit above its value, give or take single
            # precision. A bracket that is still wide would agree with anything.
            agrees = (
                certificate.ok
                and certificate.lower / math.log(2) <= bits + 0.01 + 1e-5
                and certificate.upper / math.log(2) >= bits - 1e-5
            )
            figures.append((certificate.ok, agrees, solution.iterations, iterations, seconds))
        certified, agreeing, boxes, theirs, seconds = np.sum(figures, axis=0).tolist()
        rows.append(
            {
                "links": links,
                "channels": count,
                "certified": int(certified),
                "agree": int(agreeing),
                "mean_boxes": boxes / count,
                "published_iterations": theirs / count,
                "ratio": theirs / boxes,
                "mean_seconds": seconds / count,
            }
        )
    return Section(
        "Power control against published optima",
        rows,
        ["To 0.01 bit, replay included. The goal is a ratio of 5 or more from 8 links up."],
    )


def against_scip(quick: bool) -> Section:
    """Seeded Rayleigh gains; in the weakly coupled ones, cross gains are a tenth as strong."""
    cases = (
        [(8, 1.0, _HUNDREDTH_BIT, 2)]
        if quick
        else [
            (8, 1.0, _HUNDREDTH_BIT, 10),
            (12, 1.0, _HUNDREDTH_BIT, 5),
            (8, 0.1, 1e-4, 5),
            (10, 0.1, 1e-4, 5),
        ]
    )
    peer, rows = importlib.util.find_spec("pyscipopt") is not None, []
    _solve(np.ones((2, 2)), 1e-3)
    for links, coupling, atol, count in cases:
        draws = [
            np.abs(rayleigh((links, links), seed)) ** 2 * np.where(np.eye(links), 1, coupling)
            for seed in range(count)
        ]
        ours = [_solve(gains, atol) for gains in draws]
        row: dict[str, Any] = {
            "links": links,
            "coupling": coupling,
            "atol": atol,
            "channels": count,
        }
        row |= {
            "certified": sum(s.certificate.ok for s, _ in ours),
            "our_seconds": sum(t for _, t in ours) / count,
        }
        rows.append(row | (_scip([s for s, _ in ours], atol, row["our_seconds"]) if peer else {}))
    notes = [
        "Noise 0.01, powers up to 1; mean times, replay included. SCIP stops at "
        f"{_SCIP_SECONDS:g} s, and the ratio is then a lower bound. The goal is 30 at full "
        "coupling."
    ]
    return Section(
        "Power control against SCIP",
        rows,
        notes if peer else ["SCIP is missing: install the 'bench' extra."],
    )


def _agrees(ours: Solution, powers: Array, upper: float) -> bool:
    """Whether a peer's powers stay below our bound, and our value below its inexact one."""
    rate = ours._evidence.core.objective(ours._evidence.problem, {"powers": powers[None, None]})
    return bool(rate.low[0] <= ours.certificate.upper and ours.certificate.lower <= upper + 1e-5)


def _scip(ours: list[Solution], atol: float, our_seconds: float) -> dict[str, Any]:
    start, closed, agree = time.perf_counter(), 0, 0
    for solution in ours:
        problem: Any = solution.problem
        answer = scip.solve(problem, atol, _SCIP_SECONDS)
        closed += answer.upper - answer.lower <= atol * (1 + 1e-6)
        agree += _agrees(solution, answer.powers, answer.upper)
    seconds = (time.perf_counter() - start) / len(ours)
    return {
        "scip_closed": closed,
        "agree": agree,
        "scip_seconds": seconds,
        "ratio": seconds / our_seconds,
    }
