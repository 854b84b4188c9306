"""Every use of an attribute that CVXPY keeps private. A test names each of them."""

import contextlib
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from baselines.problems.base import Array


def weighted_entries(mean: cp.Expression) -> Array:
    """Which entries of its argument a `geo_mean` has kept, since their weights are positive."""
    return np.asarray(mean._keep)


def has_value(variable: cp.Variable) -> bool:
    """Asking a sparse variable for its `value` would give a warning."""
    return variable._value is not None


def record_outcome(model: cp.Problem, solution: Solution, statistics: SolverStats) -> None:
    """Give the model its status, its value and the rest that `solve` leaves in it."""
    model._status, model._value = solution.status, solution.opt_val
    model._solution, model._solver_stats = solution, statistics


@contextlib.contextmanager
def borrowed(model: cp.Problem) -> Iterator[None]:
    """Give the model, its variables and its constraints their values back after this block."""
    leaves = [*model.variables(), *(v for c in model.constraints for v in c.dual_variables)]
    kept = [leaf._value for leaf in leaves]
    outcome = model._status, model._value, model._solution, model._solver_stats
    try:
        yield
    finally:
        model._status, model._value, model._solution, model._solver_stats = outcome
        for leaf, value in zip(leaves, kept, strict=True):
            leaf._value = value
