"""Algorithm 1 of Pham, Farrell and Tran's broadcast paper: conjugate gradient projection."""

import numpy as np

from baselines.mimo.iterative.uplink_steps import compose, evaluate, first_covariance, iterate, run
from baselines.mimo.iterative.uplink_steps import needs_total as objection
from baselines.mimo.standard_form import StandardForm
from baselines.mimo.uplink import Uplink
from baselines.problems.base import Array
from baselines.problems.multi_user import MultiUser
from baselines.solving.driver import Steps
from baselines.solving.linalg import per_instance, ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules
from baselines.solving.water import pour

__all__ = ["objection", "solve", "steps"]

_ARMIJO = 0.1


def solve(problem: MultiUser, rules: StopRules) -> Proposal:
    """Maximise a weighted sum rate under a total budget, (4)."""
    return run(problem, rules, steps, max_iter=5000, patience=100)


def steps(form: StandardForm) -> Steps:
    """The paper's box, with ascent as the positive direction.

    The paper leaves the scalar `s` open; here it is the inverse of the curvature along the last
    step. The deflection (10) measures gradients by their projected steps, since the plain gradient
    does not vanish at the optimum, and is dropped wherever the direction would not ascend.
    """
    covariance = first_covariance(form)
    uplink = evaluate(form, covariance)
    reach = form.budgets.total / uplink.gains.max(axis=1)
    previous, descent = np.zeros(covariance.shape, complex), np.zeros(len(form))
    while True:
        keep = yield iterate(form, uplink)
        form, covariance, reach, previous = (
            form[keep],
            covariance[keep],
            reach[keep],
            previous[keep],
        )
        gradient, value, s = (
            uplink.gradient[keep],
            uplink.value[keep],
            per_instance(reach, covariance),
        )

        plain = _project(form, covariance + s * gradient) - covariance
        steepness = _inner(gradient, plain) / reach
        beta = np.minimum(ratio(steepness, descent[keep]), 0.5)  # (10)
        deflected = gradient + per_instance(beta, previous) * previous  # (9)
        move = _project(form, covariance + s * deflected) - covariance  # lines 4 and 5
        restart = _inner(gradient, move) < 0.5 * steepness * reach
        move = np.where(per_instance(restart, move), plain, move)
        slope = _inner(gradient, move)

        length, uplink = _armijo(form, covariance, move, value, slope)  # line 6
        step = per_instance(length, move) * move
        covariance, previous, descent = covariance + step, move / s, slope / reach
        bend = _inner(gradient - uplink.gradient, step)
        reach = np.clip(ratio(_inner(step, step), bend, np.inf), reach / 10, reach * 10)
        reach = np.minimum(reach, 1e8 * form.budgets.total / uplink.gains.max(axis=1))


def _armijo(
    form: StandardForm, covariance: Array, move: Array, value: Array, slope: Array
) -> tuple[Array, Uplink]:
    """Halve the step until it gains its share of what the slope promises."""
    length = np.ones(len(form))
    for _ in range(30):
        uplink = evaluate(form, covariance + per_instance(length, move) * move)
        short = uplink.value < value * (1 - 1e-14) + _ARMIJO * length * slope
        if not short.any():
            return length, uplink
        length = np.where(short, length / 2, length)
    length = np.where(short, 0, length)
    return length, evaluate(form, covariance + per_instance(length, move) * move)


def _project(form: StandardForm, matrices: Array) -> Array:
    """(5) to (7): project all eigenvalues together onto the simplex."""
    values, vectors = np.linalg.eigh(matrices)
    powers, _ = pour(-values.reshape(len(form), -1), form.budgets.total)
    return compose(vectors, powers.reshape(values.shape))


def _inner(left: Array, right: Array) -> Array:
    return np.vecdot(left, right).real.sum(axis=(1, 2, 3))
