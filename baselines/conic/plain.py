"""Plain CVXPY models, as a user would write them from a paper: the baseline of the speed goals."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.conic.subchannels import craig_quadrature
from baselines.problems import subchannels
from baselines.problems.base import Problem
from baselines.problems.multi_user import Broadcast
from baselines.problems.single_user import SingleUser


def _single_user(problem: Any) -> cp.Problem:
    h = problem.channel
    s = cp.Variable((h.shape[1],) * 2, hermitian=True)
    rate = cp.log_det(np.eye(len(h)) + h @ s @ h.conj().T)
    return cp.Problem(cp.Maximize(rate), [s >> 0, cp.real(cp.diag(s)) <= problem.antenna_power])


def _sum_capacity(problem: Any) -> cp.Problem:
    users, rx, tx = problem.channels.shape
    s = [cp.Variable((rx, rx), hermitian=True) for _ in range(users)]
    received = sum(h.conj().T @ own @ h for h, own in zip(problem.channels, s, strict=True))
    budget = sum(cp.real(cp.trace(own)) for own in s) <= problem.power
    return cp.Problem(
        cp.Maximize(cp.log_det(np.eye(tx) + received)), [budget, *(own >> 0 for own in s)]
    )


def _budgeted(objective: Callable[[Any, Any], Any]) -> Callable[[Any], cp.Problem]:
    def build(problem: Any) -> cp.Problem:
        x = cp.Variable(problem.gains.shape, nonneg=True)
        return cp.Problem(
            objective(problem, cp.multiply(problem.gains, x)), [cp.sum(x) <= problem.power]
        )

    return build


def _min_power(problem: Any) -> cp.Problem:
    x = cp.Variable(problem.gains.shape, nonneg=True)
    mse = cp.sum(cp.inv_pos(1 + cp.multiply(problem.gains, x)))
    return cp.Problem(cp.Minimize(cp.sum(x)), [mse <= problem.total_mse])


def _average_ber(_: Any, snr: Any) -> Any:
    rates, weights = craig_quadrature()
    return cp.Minimize(cp.sum(cp.exp(-cp.outer(snr, rates)) @ weights))


def _mean_mse(problem: Any, snr: Any) -> Any:
    return cp.sum(cp.inv_pos(1 + snr), axis=1) / problem.streams


_MODELS: dict[type, Callable[[Any], cp.Problem]] = {
    SingleUser: _single_user,
    Broadcast: _sum_capacity,
    subchannels.ParallelChannels: _budgeted(lambda _, snr: cp.Maximize(cp.sum(cp.log1p(snr)))),
    subchannels.SumMse: _budgeted(lambda _, snr: cp.Minimize(cp.sum(cp.inv_pos(1 + snr)))),
    subchannels.MinPower: _min_power,
    subchannels.ChernoffBer: _budgeted(lambda _, snr: cp.Minimize(cp.sum(cp.exp(-snr)))),
    subchannels.AverageBer: _budgeted(_average_ber),
    subchannels.MaxMse: _budgeted(lambda p, snr: cp.Minimize(cp.max(_mean_mse(p, snr)))),
    subchannels.HarmonicSinr: _budgeted(
        lambda p, snr: cp.Minimize(cp.sum(cp.inv_pos(1 - _mean_mse(p, snr))))
    ),
}


def solve(problem: Problem, solver: str, seconds: float) -> float:
    """The optimal value that the solver reports at its default settings; NaN if it fails.

    The solver stops after `seconds`.

    The models take one instance with unit noise and the benchmark's kind of budget.
    """
    program = _MODELS[type(problem)](problem)
    try:
        return float(
            program.solve(
                solver=solver, **{"time_limit_secs" if solver == "SCS" else "time_limit": seconds}
            )
        )
    except cp.SolverError:
        return float("nan")
