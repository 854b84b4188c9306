"""How fast a whole test set gets its global optima."""

import time

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import Problem
from certify._experiments.bench.timing import Section
from certify._experiments.instances.beamforming import sum_rate
from certify._experiments.instances.power_control import network
from certify._operations.solve import Request, solve_quietly

_RTOL, _ALONE = 1e-3, 30


def global_optima(quick: bool) -> Section:
    """Each batch in one call, in two processes, and some of its instances one by one."""
    share = 10 if quick else 1
    batches: dict[str, Problem] = {
        f"{links} links, 0 dB": network(np.abs(rayleigh((n // share, links, links), 0)) ** 2, 1)
        for n, links in ((1000, 3), (1000, 5), (300, 10))
    }
    batches["4x4 precoders, 10 dB"] = sum_rate(rayleigh((500 // share, 4, 4), 0))

    def run(problem: Problem, jobs: int = 1) -> tuple[float, int]:
        start = time.perf_counter()
        verdict = solve_quietly(problem, "auto", Request(_RTOL, jobs=jobs), {}).verdict
        return time.perf_counter() - start, int(np.sum(verdict == "optimal"))

    rows = []
    for name, problem in batches.items():
        for jobs in (1, 2):  # this loads the method, and starts the processes
            run(problem[:2], jobs)
        seconds, certified = run(problem)
        alone = np.mean([run(own)[0] for own in problem[:_ALONE]])
        rows.append(
            {
                "batch": name,
                "instances": len(problem),
                "certified": certified,
                "each_seconds": seconds / len(problem),
                "two_jobs_seconds": run(problem, 2)[0] / len(problem),
                "alone_seconds": float(alone),
            }
        )
    note = f"Rayleigh channels at rtol={_RTOL:g}. Times are for one instance, with its replay."
    return Section("Global optima of test sets", rows, [note])
