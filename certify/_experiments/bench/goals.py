"""The project's speed and memory goals."""

import functools
import subprocess
import sys
from typing import Any

import numpy as np

from baselines import registry
from baselines.channels import Rayleigh, rayleigh
from baselines.problems.errors import TooLargeError
from certify._experiments.bench.against_cvxpy import (
    NOTES,
    against_plain,
    against_same,
    goal_row,
    our_time,
)
from certify._experiments.bench.timing import Section, timed
from certify._experiments.instances import beamforming as beam_instances
from certify._experiments.instances import mimo as mimo_instances
from certify._experiments.instances import power_control as power_control_instances
from certify._experiments.instances import waterfilling
from certify._experiments.instances.mimo import downlink, link, weighted_downlink
from certify._operations.solve import Request, solve_quietly
from certify._sweep.run import sweep


def _draws(shape: tuple[int, ...], count: int) -> list[Any]:
    return [rayleigh(shape, seed) for seed in range(count)]


def mimo(quick: bool) -> Section:
    """`auto` against plain CVXPY and the minimax twin."""

    small, wide, crowd = (
        _draws((4, 4), 20),
        _draws((8, 32), 1 if quick else 3),
        _draws((100, 2, 8), 1 if quick else 3),
    )
    hundred = our_time(downlink, crowd, 5)
    rows = [against_plain("one 4x4, per antenna", link, small, 50, 3 if quick else 9)]
    batch = our_time(link, _draws((10_000, 4, 4), 1), 3) / 10_000
    rows.append(against_same("10,000 of those, per instance", batch, rows[0], 1000))
    if not quick:
        rows.append(against_plain("one 8x32, per antenna", link, wide, 100, 1))
        rows.append(against_plain("100 users of 2x8, total", downlink, crowd, 150, 1))
    rows.append(
        goal_row(
            "1,000 such users, against 100",
            our_time(downlink, _draws((1000, 2, 8), len(crowd)), 3),
            hundred,
            12,
            at_most=True,
        )
    )
    for shape in () if quick else ((16, 2, 64), (8, 1, 128)):
        rows.append(_against_minimax(shape))
    notes = [
        "Rayleigh channels at 10 dB.",
        *NOTES,
        "The minimax CVXPY twin runs on SCS for 120 s at most. Where it has not finished then, the "
        "ratio is a lower bound.",
    ]
    return Section("Speed goals: MIMO", rows, notes)


def _against_minimax(shape: tuple[int, int, int]) -> dict[str, Any]:
    users, rx, tx = shape
    make = weighted_downlink
    data, work = _draws(shape, 1), f"{users} weighted users of {rx}x{tx}, against the minimax twin"
    try:
        twin = solve_quietly(
            make(data[0]), "cvxpy", Request(time_limit=120), {"solver": "SCS", "allow_large": True}
        )
    except (TooLargeError, MemoryError):
        return goal_row(work, our_time(make, data, 3), np.nan, 100)
    return goal_row(
        work + ("" if twin.certificate.ok else " (unfinished)"),
        our_time(make, data, 3),
        twin.seconds,
        100,
        solver=twin.solver_seconds,
    )


def water(quick: bool) -> Section:
    """The exact methods against plain CVXPY, and their growth with the number of subchannels."""
    rows, sizes = [], [10**n for n in range(3, 6 if quick else 7)]
    for cls in waterfilling.CLASSES:
        make, name = functools.partial(waterfilling.allocation, cls, power=10), registry.slug(cls)
        data = [np.abs(channel) ** 2 for channel in _draws((1024,), 2 if quick else 3)]
        if not quick or name == "parallel-channels":
            rounds = 1 if name == "average-ber" else 5
            rows.append(against_plain(f"{name}, 1,024 gains", make, data, 50, rounds))
        times = np.array(
            [
                our_time(make, [np.abs(rayleigh((size,), 0)) ** 2], 2 if quick else 5)
                for size in sizes
            ]
        )
        worst = int(np.argmax(times[1:] / times[:-1]))
        rows.append(
            goal_row(
                f"{name}, worst tenfold step (to {sizes[worst + 1]:,})",
                times[worst + 1],
                times[worst],
                15,
                at_most=True,
            )
        )
    return Section(
        "Speed goals: water-filling",
        rows,
        ["Exponential gains at 10 dB a subchannel; otherwise as for MIMO."],
    )


LARGE = mimo_instances.LARGE | power_control_instances.LARGE | beam_instances.LARGE
_CHILD = """
import resource, sys, threadpoolctl, warnings
from certify import solve
from certify._experiments.bench.goals import LARGE
warnings.simplefilter("ignore")
threadpoolctl.threadpool_limits(1)
solution = solve(LARGE[sys.argv[1]]())
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
if sys.platform == "linux":  # there, ru_maxrss starts from the parent's
    peak = 1024 * int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
print(int(solution.certificate.ok), solution.seconds, peak)
"""


def memory(quick: bool) -> Section:
    """The peak resident memory of a fresh process."""
    rows = []
    for work in list(LARGE)[: 2 if quick else None]:
        child = subprocess.run(
            [sys.executable, "-c", _CHILD, work],
            capture_output=True,
            text=True,
            check=False,
        )
        ok, seconds, peak = map(float, child.stdout.split() or ("0", "nan", "nan"))
        rows.append(
            {
                "work": work,
                "certified": bool(ok),
                "seconds": seconds,
                "peak_MB": peak / 1e6,
                "under_1_GB": peak < 1e9,
            }
        )
    return Section(
        "Memory goals", rows, ["The peak resident memory of a fresh process, certificate included."]
    )


def parallel(quick: bool) -> Section:
    """A sweep on two processes against one."""

    def run(jobs: int, samples: int) -> None:
        sweep(
            "broadcast",
            Rayleigh(users=4, rx=2, tx=4),
            {"snr_db": [0, 10, 20]},
            samples=samples,
            jobs=jobs,
        )

    samples = 1000 if quick else 10_000
    run(1, 10)
    work = f"{3 * samples:,} broadcast instances, 2 jobs against 1"
    row = goal_row(work, timed(lambda: run(2, samples)), timed(lambda: run(1, samples)), 1.6)
    return Section(
        "Sweep throughput",
        [row],
        ["4 users of 2x4 with a total budget. Starting the workers is included."],
    )
