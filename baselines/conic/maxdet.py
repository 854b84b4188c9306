"""Single-user capacity as a MAXDET program: (2) of the single-user paper."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.conic.link_twin import ScaledLink, solve_twin
from baselines.conic.matrices import congruence, diagonal, hermitian_variable
from baselines.conic.runner import Answer, Model, Twin
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal


def solve(problem: SingleUser, limits: Limits, **options: Any) -> Proposal:
    """Maximise `log|I + H S H'|` over `S >= 0` within the budgets."""
    return solve_twin(problem, Twin(limits, **options), _model)


def _model(link: ScaledLink) -> Model:
    covariance = hermitian_variable(link.channel.shape[1])
    rate = cp.log_det(np.diag(link.floor) + congruence(link.channel, covariance))
    budgets = link.rows @ diagonal(covariance) <= link.bounds
    program = cp.Problem(cp.Maximize(link.magnify * rate), [covariance >> 0, budgets])

    def read() -> Answer:
        value = program.solution.opt_val / link.magnify
        return link.answer(covariance.value, budgets.dual_value / link.magnify, value)

    return Model(program, read)
