"""Budgets for stations: cell-free networks, and how often the sum rate's bound leaves a gap."""

import numpy as np

from baselines.channels import CellFree, rayleigh
from baselines.solving.methods import SOLVERS
from certify._experiments.bench.against_cvxpy import goal_row, our_time
from certify._experiments.bench.timing import Section, timed
from certify._experiments.instances.beamforming import cell_free, stations_sum_rate
from certify._operations.solve import Request, solve_quietly


def networks(quick: bool) -> Section:
    """`MaxMinBeams` on draws of `CellFree`, with 0.2 W for each access point."""
    small = CellFree(access_points=6 if quick else 20, users=3 if quick else 10, cluster=5)
    large = CellFree(access_points=20, users=10) if quick else CellFree()

    def bisection(solver: str) -> tuple[float, float]:
        plain = {"solver": solver, "precondition": False, "hint": None}
        run = solve_quietly(cell_free(small), "cvxpy", Request(time_limit=60), plain)
        return run.seconds, run.solver_seconds

    def name(model: CellFree) -> str:
        return f"{model.access_points} access points, {model.users} users"

    whole, inside = np.min([bisection(solver) for solver in SOLVERS], axis=0)
    rows = [goal_row(name(small), our_time(cell_free, [small], 5), whole, 100, solver=inside)]
    seconds = our_time(lambda seed: cell_free(large, seed), [*range(2 if quick else 5)], 1)
    rows.append(goal_row(name(large), seconds, np.nan, 30))
    hasty = timed(lambda: solve_quietly(cell_free(large), "auto", Request(time_limit=0.5), {}))
    rows.append(goal_row("the same, with time_limit=0.5", hasty, 1.0, 1, at_most=True))
    notes = ["The baseline is a bisection in plain CVXPY, cut off at 60 s; in the last row, 1 s."]
    return Section("Cell-free networks", rows, notes)


def gaps(quick: bool) -> Section:
    """`SumRateBeams` with 4 users, and 10 dB shared evenly among the stations."""
    rows, count = [], 5 if quick else 200
    for stations, antennas in ((2, 2), (3, 2), (4, 2), (2, 4), (4, 1)):
        problem = stations_sum_rate(rayleigh((count, 4, stations * antennas), 0), stations)
        found = solve_quietly(problem, "auto", Request(1e-3), {})
        rows.append(
            {
                "stations": stations,
                "antennas_each": antennas,
                "channels": count,
                "certified": int(np.sum(found.verdict == "optimal")),
                "worst_gap_percent": float(100 * (found.upper / found.lower - 1).max()),
                "each_seconds": found.seconds / count,
            }
        )
    return Section("The best linear precoder for stations", rows, ["Rayleigh, at rtol=1e-3."])
