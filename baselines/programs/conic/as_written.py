"""The model as it is written, on a solver with its default settings."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.programs.conic import values
from baselines.programs.conic.translation import Translation
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import make_twin
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

installed_solvers = cp.installed_solvers


def solve(translation: Translation, rules: StopRules, **options: Any) -> Proposal:
    """Its point holds `x` and `mismatch`, and is NaN where the solver gives none."""
    model, program = translation.model, translation.program
    twin = make_twin(rules, options | {"precondition": False})

    def answer(x: Any, mismatch: Any) -> Answer:
        return Answer({"x": x[None], "mismatch": mismatch[None]}, {})

    def read() -> Answer:
        given: Any = values.gather(translation, None)
        return answer(*values.as_point(translation, given))

    blank = answer(np.nan * program.c, np.zeros(len(program.variables)))
    with values.borrowed(model), warnings.catch_warnings(action="ignore"):
        copy = cp.Problem(model.objective, model.constraints)
        own = Model(copy, read, claim=lambda _: float(copy.value), geometric=program.geometric)
        return twin.solve_each(1, lambda _: own, blank)
