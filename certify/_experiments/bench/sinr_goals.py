"""The speed goals of SINR targets and fairness."""

from statistics import mean
from typing import Any

import numpy as np

from baselines.channels import rayleigh
from baselines.solving.methods import SOLVERS
from certify._experiments.bench.against_cvxpy import against_plain, against_same, goal_row, our_time
from certify._experiments.bench.timing import Section
from certify._experiments.instances import beamforming as beams
from certify._experiments.instances import power_control as powers
from certify._operations.solve import Request, solve_quietly


def sinr(quick: bool) -> Section:
    """`auto` against plain CVXPY, with bisection where that needs one."""
    rounds, count = (3, 2) if quick else (5, 5)
    small = [rayleigh((8, 16), seed) for seed in range(count)]
    rows = [against_plain("targets, 8 users, 16 antennas", beams.targets, small, 20, rounds)]
    batch = our_time(beams.targets, [rayleigh((1000, 8, 16), 0)], 3) / 1000
    rows.append(against_same("1,000 of those, per instance", batch, rows[0], 300))

    wide = [rayleigh((8, 32), seed) for seed in range(1 if quick else 3)]

    def bisection(solver: str) -> tuple[float, float]:
        plain: dict[str, Any] = {"solver": solver, "precondition": False, "hint": None}
        runs = [solve_quietly(beams.fair(h), "cvxpy", Request(time_limit=20), plain) for h in wide]
        return mean(run.seconds for run in runs), mean(run.solver_seconds for run in runs)

    whole, inside = np.min([bisection(solver) for solver in SOLVERS], axis=0)
    work = "least SINR, 8 users, 32 antennas, per antenna"
    rows.append(goal_row(work, our_time(beams.fair, wide, 5), whole, 100, solver=inside))
    fading = [np.abs(rayleigh((100, 100), seed)) ** 2 for seed in range(2)]
    rows.append(against_plain("least SINR, 100 links", powers.fair, fading, 100, 1, reuse=False))
    notes = [
        "Rayleigh channels, with targets or budgets of 10 dB. Otherwise as for MIMO.",
        "The least SINR over beams is found by bisection on one program, which is compiled once.",
        "For 100 links there is no compiled model, since compiling it takes more than 20 GB.",
    ]
    return Section("Speed goals: SINR targets and fairness", rows, notes)
