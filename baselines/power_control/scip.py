"""Power control on SCIP, a general global solver: the benchmark's peer."""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.interference import Interference


class Answer(NamedTuple):
    """SCIP's claimed bounds, and its powers moved into their box.

    SCIP accepts powers of -1e-8, which cancel noise, so `lower` can exceed the optimum.
    """

    lower: float
    upper: float
    powers: Array


def solve(problem: Interference, atol: float, seconds: float) -> Answer:
    """SCIP's answer for one instance on one tone."""
    import pyscipopt

    gains, model = problem.gains / problem.noise[:, None], pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/absgap": atol, "limits/time": seconds})
    powers = [model.addVar(lb=0, ub=float(most)) for most in problem.max_power]
    rate = 0
    for link, row in enumerate(gains):
        cross = np.where(
            np.arange(len(row)) == link, problem.self_interference[link] / problem.noise[link], row
        )
        heard = 1 + pyscipopt.quicksum(float(g) * p for g, p in zip(cross, powers, strict=True))
        own = float(row[link] / problem.snr_gap[link]) * powers[link]
        rate += float(problem.weights[link]) * (pyscipopt.log(heard + own) - pyscipopt.log(heard))
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        for row, bound in zip(problem.limit_matrix, problem.limit_bounds, strict=True):
            model.addCons(
                pyscipopt.quicksum(float(a) * p for a, p in zip(row, powers, strict=True))
                <= float(bound)
            )
    value = model.addVar(lb=0)
    model.addCons(value <= rate)
    model.setObjective(value, "maximize")
    model.optimize()
    found = [model.getVal(p) if model.getNSols() else 0.0 for p in powers]
    return Answer(
        model.getPrimalbound(), model.getDualbound(), np.clip(found, 0, problem.max_power)
    )
