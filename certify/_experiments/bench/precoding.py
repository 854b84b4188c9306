"""How far the search for the best linear precoder reaches, and how often WMMSE misses it."""

import time
from typing import Any

import numpy as np

from baselines.channels import rayleigh
from certify._experiments.bench.timing import Section
from certify._experiments.instances.beamforming import sum_rate
from certify._operations.solve import Request, solve_quietly

_MISS = 1e-3
_UNMEASURED: Any = {}, {}
# The users, the antennas, the tolerance, the seeds in a quick and a full run, and the time limit.
_REACH = [
    (8, 8, 1e-4, 2, 20, None),
    (16, 64, 1e-3, 1, 20, None),
    (12, 12, 1e-3, 0, 2, 20),
]


def reach(quick: bool) -> Section:
    """`auto` on seeded Rayleigh channels at 10 dB, and the twin on the smallest of them."""
    users, seeds = (3, 1) if quick else (4, 3)
    rows = [
        _row("cvxpy", users, users, 1e-2, seeds, 40),
        _row("auto", users, users, 1e-6, seeds),
    ]
    for k, tx, rtol, few, many, limit in _REACH:
        rows += [
            _row("auto", k, tx, rtol, count, limit) for count in [few if quick else many] if count
        ]
    whole, inside = (rows[0][f"{n}_seconds"] / rows[1]["mean_seconds"] for n in ("mean", "solver"))
    notes = [
        "Processor time for one call, with the replay of the partition. The twin is within its "
        "tolerance by its own account, and its time leaves out any certificate.",
        f"On the same channels, auto is {whole:,.0f} times faster than the twin, and {inside:,.0f} "
        "times faster than its solver alone; or more, if the twin did not close.",
    ]
    return Section("The best linear precoder", rows, notes)


def _row(
    method: str,
    users: int,
    tx: int,
    rtol: float,
    seeds: int,
    limit: float | None = None,
) -> dict[str, Any]:
    twin = method != "auto"
    request, options = Request(rtol, time_limit=limit), {"allow_large": True} if twin else {}

    def run(*shape: int, seed: int) -> tuple[float, ...]:
        problem, start = sum_rate(rayleigh(shape, seed)), time.process_time()
        found = solve_quietly(problem, method, request, options, _UNMEASURED)
        closed = found.stop_reason == "converged" if twin else found.verdict == "optimal"
        took = time.process_time() - start
        return np.sum(closed), np.median(found.iterations), took, found.solver_seconds

    run(1, 1, 1, seed=0)  # this loads the method
    runs = [run(1, users, tx, seed=seed) for seed in range(seeds)]
    closed, boxes, took, inside = np.array(runs).T
    return {
        "method": method,
        "users": users,
        "antennas": tx,
        "rtol": f"{rtol:.0e}",
        "instances": seeds,
        "closed": int(closed.sum()),
        "median_boxes": float(np.median(boxes)),
        "mean_seconds": float(took.mean()),
        "solver_seconds": float(inside.mean()),
        "most_seconds": float(took.max()),
    }


def wmmse(quick: bool) -> Section:
    """How often, and by how much, WMMSE falls short of the certified optimum."""
    sizes = [(4, 10)] if quick else [(4, 200), (8, 40)]
    rows = [
        row
        for users, count in sizes
        for snr_db in ((10,) if quick else (0, 10, 20, 30))
        for row in _misses(users, count, snr_db)
    ]
    notes = [
        f"Rayleigh channels with as many antennas as users. A miss is more than {100 * _MISS:g}% "
        "below a feasible point. The mean loss is over all channels. An unsettled run was still "
        "rising at its limit of iterations."
    ]
    return Section("WMMSE against the best linear precoder", rows, notes)


def _misses(users: int, count: int, snr_db: int) -> list[dict[str, Any]]:
    problem = sum_rate(rayleigh((count, users, users), 0), snr_db)
    best, rows = solve_quietly(problem, "auto", Request(_MISS / 10), {}), []
    for initial in ("matched-filter", "regularised-zero-forcing"):
        local = solve_quietly(problem, "wmmse", Request(), {"initial": initial}, _UNMEASURED)
        loss = np.maximum(1 - local.value / best.value, 0)
        rows.append(
            {
                "users": users,
                "snr_db": snr_db,
                "channels": count,
                "certified": int(np.sum(best.verdict == "optimal")),
                "start": initial,
                "missed_percent": float(100 * np.mean(loss > _MISS)),
                "mean_loss_percent": float(100 * loss.mean()),
                "worst_loss_percent": float(100 * loss.max()),
                "unsettled": int(np.sum(local.stop_reason == "max-iter")),
            }
        )
    return rows
