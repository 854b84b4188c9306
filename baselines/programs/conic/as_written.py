"""The model as it is written, on a solver with its default settings."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp

from baselines.problems.base import Arrays
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import make_twin
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

installed_solvers = cp.installed_solvers


def solve(
    model: cp.Problem,
    geometric: bool,
    read: Callable[[], Arrays],
    blank: Arrays,
    rules: StopRules,
    options: dict[str, Any],
) -> Proposal:
    """The solver leaves its answer in the model's variables, where `read` finds it. Where it gives
    none, the point is `blank`."""
    twin = make_twin(rules, options | {"precondition": False})
    with warnings.catch_warnings(action="ignore"):
        copy = cp.Problem(model.objective, model.constraints)
        own = Model(
            copy, lambda: Answer(read(), {}), claim=lambda _: float(copy.value), geometric=geometric
        )
        return twin.solve_each(1, lambda _: own, Answer(blank, {}))
