"""Users' own models: how often we certify them, and how often a plain solver is right."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.errors import InputError
from baselines.registry import REGISTRY
from baselines.solving.methods import SOLVERS
from certify._experiments.bench.timing import Section, timed
from certify._operations.compare import compare
from certify._operations.model import model
from certify._operations.solve import solve
from certify._operations.verify import verify
from certify._results.solution import Solution
from certify.testing import cases

_LOSSES = (1, 1e-10, 1e-12, 1e-15)
_RIGHT = 1e-4
"""A plain solver's answer counts as right if `check` passes it at this `rtol`."""
_LARGE = """
import json, resource, sys, certify
from baselines.programs.conic.examples import wireless
solution = certify.solve(getattr(wireless, sys.argv[1])(int(sys.argv[2]), 1e-12), rtol=1e-5)
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([solution.ok, solution.seconds, peak]))
"""


def _quietly(program: Any, **options: Any) -> Solution:
    with warnings.catch_warnings(action="ignore"):
        return solve(program, **options)


def _is_proven(solution: Solution) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        solution.certificate.save(path := Path(folder, "c.json"))
        return verify(path, rigorous=True).ok


def _plain_seconds(build: Callable[..., Any], seed: int) -> float:
    program = build(seed, 1)
    with warnings.catch_warnings(action="ignore"):
        return timed(lambda: program.solve(solver="CLARABEL", gp=not program.is_dcp()))


def _row(name: str, builders: Any, loss: float, seeds: range) -> dict[str, Any]:
    counts: dict[str, int] = dict.fromkeys(["models", "certified", "proven"], 0)
    ratios = []
    for build, seed in ((build, seed) for build in builders for seed in seeds):
        program, start = build(seed, loss), time.perf_counter()
        solution = _quietly(program)
        ratios.append((time.perf_counter() - start) / _plain_seconds(build, seed))
        found = {"models": True, "certified": solution.ok, "proven": _is_proven(solution)}
        for row in compare(build(seed, loss), "cvxpy", _RIGHT, solvers=[*SOLVERS], time_limit=20):
            assert row.certificate is not None
            assert row.solution is not None
            wrong = row.certificate.verdict in ("infeasible", "suboptimal")
            found[f"{row.solver}_right"] = row.certificate.ok
            found[f"{row.solver}_falsely_optimal"] = (
                wrong and row.solution.claimed_status == "optimal"
            )
        counts |= {key: counts.get(key, 0) + value for key, value in found.items()}
    return {"set": name, "loss": f"{loss:g}", **counts, "time_over_plain": float(np.median(ratios))}


def examples(quick: bool) -> Section:
    """The example models, in normalised and in physical units."""
    from baselines.programs.conic.examples import other_atoms, wireless

    _quietly(wireless.noma(0, 1))  # warm up
    rows = [
        _row(name, builders[: 2 if quick else None], loss, range(1 if quick else 3))
        for name, builders in (("wireless", wireless.MODELS), ("other atoms", other_atoms.MODELS))
        for loss in _LOSSES[:: 2 if quick else 1]
    ]
    notes = [
        "Certified and proven at 1e-6. The time is the median of ours, with the certificate, over "
        "that of CVXPY's whole call with Clarabel on the normalised model.",
        f"A plain solver is right if its answer is certified at {_RIGHT:g}, and falsely optimal if "
        "it says 'optimal' of one that is shown to be infeasible or suboptimal.",
    ]
    return Section("Users' own models", rows, notes)


def large(quick: bool) -> Section:
    """Each in a process of its own, for its peak memory."""
    rows = []
    for name in ("large_multicast", "large_cell_free", "large_ofdma")[: 1 if quick else None]:
        command = [sys.executable, "-W", "ignore", "-c", _LARGE, name]
        runs = [
            json.loads(subprocess.check_output([*command, str(seed)]))
            for seed in range(1 if quick else 3)
        ]
        certified, seconds, peak = zip(*runs, strict=True)
        rows.append(
            {
                "model": name,
                "runs": len(runs),
                "certified": sum(certified),
                "most_seconds": max(seconds),
                "most_MB": max(peak) / 1e6,
            }
        )
    return Section("Large models of users", rows, ["In physical units, at 1e-5."])


class _Known(NamedTuple):
    """A model, and an interval that holds `claim` of its optimum."""

    program: Any
    low: float
    high: float
    claim: Callable[[float], float] = float


def _cvxpy_tests() -> Iterator[_Known]:
    """Some of their values are stated to two digits only."""
    from baselines.programs.conic.examples.cvxpy_tests import problems

    for program, value in problems():
        room = 5e-3 if round(value, 2) == value else 1e-5 * max(abs(value), 1)
        yield _Known(program, value - room, value + room)


def _own_models(quick: bool) -> Iterator[_Known]:
    """The plain model of each conformance case, with the bracket of `auto`.

    That of `AverageBer` has a quadrature in place of the Q-function, and so another optimum.
    """
    for cls in [cls for cls in REGISTRY if cls.__name__ != "AverageBer"][: 1 if quick else None]:
        for case in cases(cls)[: 3 if quick else None]:
            try:
                built = model(case.problem)
            except InputError:  # no single convex program solves it
                continue
            if built.variables:
                known = _quietly(case.problem)
                yield _Known(built.program, known.lower, known.upper, built._built.claim)


def references(quick: bool) -> Section:
    """Models whose optimum is known from elsewhere."""
    rows = []
    for name, models in ("CVXPY's tests", _cvxpy_tests()), ("our plain models", _own_models(quick)):
        settled, missed = [], []
        for program, low, high, claim in models:
            found = _quietly(program, atol=1e-9 * (low <= 0 <= high))
            settled.append(program.status in ("optimal", "infeasible", "unbounded"))
            if claim is float or np.isfinite([found.lower, found.upper]).all():
                least, most = sorted([claim(found.lower), claim(found.upper)])
                missed.append(bool(least > high or most < low))
        rows.append(
            {"set": name, "models": len(settled), "settled": sum(settled), "missed": sum(missed)}
        )
    notes = [
        "Settled is certified at 1e-6, or shown to be infeasible or unbounded. An optimum of zero "
        "gets atol=1e-9. Missed is a bracket that does not overlap the known one."
    ]
    return Section("Models with a known optimum", rows, notes)
