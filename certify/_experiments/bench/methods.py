"""Every method of every family, and how time grows with size."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from baselines import registry
from baselines.channels import rayleigh
from baselines.problems.base import Problem
from baselines.problems.errors import InputError
from baselines.solving.methods import SOLVERS
from certify._experiments.bench.timing import Section
from certify._experiments.instances import beamforming, mimo, power_control, waterfilling
from certify._operations.solve import Request, methods, solve_quietly
from certify._results.solution import Solution

SMALL = mimo.SMALL | power_control.SMALL | waterfilling.SMALL | beamforming.SMALL
_SNR_DB = (10, -30, 60)


def _variants(problem: Problem) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for name in methods(problem):
        if not registry.find(problem, name).twin:
            yield name, name, {}
            continue
        for solver in SOLVERS:
            yield f"{name} ({solver})", name, {"solver": solver}
            if name == "cvxpy":
                yield f"{name} ({solver}, plain)", name, {"solver": solver, "precondition": False}


def _run(
    problem: Problem, name: str, options: dict[str, Any], seconds: float, reference: Solution
) -> tuple[float, Solution | None]:
    """The time with the certificate, and the solution unless the method broke down or refused."""
    hint, start = (reference._evidence.best, reference._evidence.dual), time.perf_counter()
    try:
        solution = solve_quietly(problem, name, Request(time_limit=seconds), options, hint)
    except (InputError, ArithmeticError, np.linalg.LinAlgError):
        return np.nan, None
    return time.perf_counter() - start, None if solution.stop_reason == "failed" else solution


def _reference(problem: Problem) -> Solution:
    return solve_quietly(problem, "auto", Request(rtol=1e-9), {})


def every_method(quick: bool) -> Section:
    """Each method on the same instances, at three SNRs."""
    rows, limit = [], 0.25 if quick else 3.0
    for family, make in SMALL.items():
        problems = [
            make(10 ** (snr / 10), seed) for seed in range(1 if quick else 4) for snr in _SNR_DB
        ]
        references = [_reference(problem) for problem in problems]
        for label, name, options in _variants(problems[0]):
            _run(problems[0], name, options, 0.01, references[0])  # warm up
            runs = [
                _run(p, name, options, limit, r) for p, r in zip(problems, references, strict=True)
            ]
            rows.append({"problem": family, "method": label} | _summary(runs, references))
    return Section(
        "Every method",
        rows,
        [
            f"Rayleigh channels at {', '.join(map(str, _SNR_DB))} dB; rtol 1e-6; at most "
            f"{limit:g} s a run.",
            "Times are medians over the certified runs, certificate included. A CVXPY twin's time "
            "is split into the solver's own and the rest, mostly model building.",
            'A claim is a status of "optimal" or "converged". It is true if the claimed '
            "value and that of the point are both within tolerance of the optimum.",
            "That is harsh on two kinds of method. Zero forcing and the geometric programs "
            "claim the optimum of a restricted problem, and plain models run at the solvers' "
            "default tolerances.",
        ],
    )


def _summary(
    runs: list[tuple[float, Solution | None]], references: list[Solution]
) -> dict[str, Any]:
    certified = [(seconds, run) for seconds, run in runs if run is not None and run.certificate.ok]
    inside = [run.solver_seconds for _, run in certified]
    claims = [
        max(abs(run.value - best.value), abs(run.claimed_value - best.value))
        <= 1e-6 * abs(best.value)
        for (_, run), best in zip(runs, references, strict=True)
        if run is not None and run.claimed_status in ("optimal", "converged")
    ]
    total, solver = (
        float(np.median(times)) if certified else np.nan
        for times in ([s for s, _ in certified], inside)
    )
    return {
        "runs": len(runs),
        "certified": len(certified),
        "failed": sum(run is None for _, run in runs),
        "seconds": total,
        "solver_seconds": solver if solver > 0 else None,
        "building_seconds": total - solver if solver > 0 else None,
        "claims": len(claims),
        "true": int(sum(claims)),
    }


def scaling(quick: bool) -> Section:
    """Iterative methods, our interior-point method and the twins, as the problem grows."""
    twins = [(f"cvxpy ({solver})", "cvxpy", {"solver": solver}) for solver in SOLVERS]
    dense = ("interior-point (dense)", "interior-point", {"working_set": False})
    series: dict[str, tuple[list[int], Callable[[int], Problem], list[Any]]] = {
        "users": (
            [4, 16, 64] if quick else [4, 16, 64, 256],
            lambda users: mimo.downlink(rayleigh((users, 2, 4), 0)),
            [
                *((name, name, {}) for name in ("auto", "jindal-hybrid", "conjugate-gradient")),
                dense,
                *twins,
            ],
        ),
        "antennas": (
            [4, 8, 16] if quick else [4, 8, 16, 32, 64],
            lambda tx: mimo.link(rayleigh((4, tx), 0)),
            [
                *(
                    (name, name, {})
                    for name in ("auto", "alternating", "fixed-point", "interior-point")
                ),
                *twins,
            ],
        ),
    }
    rows = []
    for grows, (sizes, make, variants) in series.items():
        for size in sizes:
            problem = make(size)
            reference = _reference(problem)
            for label, name, options in variants:
                seconds, run = _run(problem, name, options, 2 if quick else 30, reference)
                if seconds < 0.1:
                    seconds = float(
                        np.median([_run(problem, name, options, 2, reference)[0] for _ in range(3)])
                    )
                verdict = "failed or refused" if run is None else str(run.certificate.verdict)
                rows.append(
                    {
                        "grows": grows,
                        "size": size,
                        "method": label,
                        "seconds": seconds,
                        "solver_seconds": np.nan if run is None else run.solver_seconds,
                        "verdict": verdict,
                    }
                )
    notes = [
        "Users: a downlink of 2x4 users with a total budget. Antennas: one user with 4 "
        "receive antennas and per-antenna budgets. 10 dB."
    ]
    return Section("Scaling", rows, notes)
