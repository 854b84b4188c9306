"""The bracket on single-user capacity.

A point is `{"factor": F}`, standing for the covariance `F F'`. A dual holds the multipliers of
the budgets, under the budgets' names.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from certify.bounds.budgets import Budgets
from certify.bounds.covariances import factorise
from certify.bounds.rounding import Enclosure, log_det, norm, slack
from certify.bounds.whitening import whiten


def budgets(problem: SingleUser) -> Budgets:
    """The budgets on the transmit antennas."""
    return Budgets(problem.power, problem.antenna_power, "antenna_power", problem.channel.shape[-1])


def screen(problem: SingleUser, candidate: Arrays) -> tuple[Arrays, Arrays]:
    """The point behind a finite covariance, and its violations."""
    limits = budgets(problem)
    factor, violations = factorise(candidate["covariance"], limits.scale)
    used = np.diagonal(candidate["covariance"], 0, 1, 2).real
    return {"factor": factor}, violations | limits.violations(used)


def repair(problem: SingleUser, point: Arrays) -> list[Arrays]:
    """The point, scaled down into the budgets."""
    factor = point["factor"]
    shrinkages = budgets(problem).shrinkages((np.abs(factor) ** 2).sum(axis=2), factor.shape[2])
    return [{"factor": factor * shrinkage[:, :, None]} for shrinkage in shrinkages]


def objective(problem: SingleUser, point: Arrays) -> Enclosure:
    """The rate in nats."""
    channel, condition = whiten(problem.channel, problem.noise, problem.noise_covariance)
    return log_det(channel, point["factor"], condition)


def bound(problem: SingleUser, dual: Arrays) -> Array:
    """An upper bound: the capacity under the one budget `sum_j multiplier_j * budget_j`.

    With `g` the gains of the priced channel, that capacity is at most
    `t + sum over g > t of (log(g/t) - 1 + t/g)` for any `t > 0`. The choice of `t` below is the
    inverse water level; an error in it could only loosen the bound.
    """
    channel, condition = whiten(problem.channel, problem.noise, problem.noise_covariance)
    priced, usable = budgets(problem).priced_channel(channel, dual)
    relative = slack(*channel.shape[1:])
    error = relative * condition * norm(priced)
    gains = (np.linalg.svd(priced, compute_uv=False) + error[:, None]) ** 2
    silent = error == 0
    gains[silent] = 1
    with np.errstate(divide="ignore", over="ignore"):
        filled = np.arange(1, gains.shape[1] + 1) / (1 + np.cumsum(1 / gains, axis=1))
    t = filled.max(axis=1, keepdims=True)
    snr = np.maximum(gains - t, 0) / t
    gross = t[:, 0] + np.log1p(snr).sum(axis=1)
    upper = gross * (1 + relative) - (snr / (1 + snr)).sum(axis=1)
    # At t = max g the bound is max g itself, which is sharper when the SNR is below rounding.
    upper = np.minimum(upper, gains[:, 0])
    return np.where(usable, np.where(silent, 0, upper), np.inf)
