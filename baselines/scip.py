"""Power control on SCIP, a general global solver: the benchmark's peer."""

import numpy as np
import pyscipopt

from baselines.problems.interference import Interference


def solve(problem: Interference, atol: float, seconds: float) -> tuple[float, float]:
    """SCIP's lower and upper bounds for one instance on one tone."""
    gains, model = problem.gains / problem.noise[:, None], pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/absgap": atol, "limits/time": seconds})
    powers = [model.addVar(lb=0, ub=float(most)) for most in problem.max_power]
    rate = 0
    for link, row in enumerate(gains):
        cross = np.where(np.arange(len(row)) == link, 0, row)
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
    return model.getPrimalbound(), model.getDualbound()
