"""The single-user minimax program (15) as one convex program: the dual of MAXDET."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.conic.link_twin import ScaledLink, solve_twin
from baselines.conic.matrices import congruence, diagonal, hermitian_variable
from baselines.conic.runner import Answer, Model, Twin
from baselines.linalg import adjoint
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal


def solve(problem: SingleUser, limits: Limits, **options: Any) -> Proposal:
    """Minimise `tr W - log|W| - rx + lam . budgets` subject to `H' W H <= Q(lam)`.

    The transmit covariance is the multiplier of the matrix inequality.
    """
    return solve_twin(problem, Twin(limits, **options), _model)


def _model(link: ScaledLink) -> Model:
    modes = len(link.channel)
    weight = hermitian_variable(modes)
    scaled = cp.Variable(len(link.bounds), nonneg=True)  # lam times magnify
    received = congruence(adjoint(link.channel) * np.sqrt(link.magnify), weight)
    priced = cp.diag(link.rows.T @ scaled) - received >> 0
    conjugate = link.floor @ diagonal(weight) - cp.log_det(weight) - modes
    program = cp.Problem(cp.Minimize(link.magnify * conjugate + link.bounds @ scaled), [priced])

    def read() -> Answer:
        value = program.solution.opt_val / link.magnify
        return link.answer(np.atleast_2d(priced.dual_value), scaled.value / link.magnify, value)

    return Model(program, read)
