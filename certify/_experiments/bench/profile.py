"""A performance profile of iterative and interior-point methods, over hard instances."""

import numpy as np

from certify._experiments.bench.timing import Section
from certify._experiments.instances.hard_mimo import hard_problem
from certify._operations.compare import compare
from certify._operations.runtimes import slowdowns

FACTORS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_METHODS = ("auto", "interior-point", "cvxpy")


def profile(quick: bool) -> Section:
    """How often each method is certified within a factor of the fastest one's time."""
    count, limit = (6, 0.5) if quick else (100, 2.0)
    compare(hard_problem(0), _METHODS, time_limit=limit)  # warm up
    runs = [compare(hard_problem(seed), _METHODS, time_limit=limit) for seed in range(count)]
    rows = [
        {"method": label}
        | {f"{factor}x": float(np.mean(ratios <= factor)) for factor in FACTORS}
        | {"ever": float(np.isfinite(ratios).mean())}
        for label, ratios in slowdowns(runs).items()
    ]
    notes = [
        f"The first {count} MIMO instances of certify stress; rtol 1e-6; {limit:g} s a run.",
        "Each entry is the fraction of instances on which the method is certified and takes at "
        "most that many times as long as the fastest. No time includes the certificate.",
    ]
    return Section("Performance profile", rows, notes)
