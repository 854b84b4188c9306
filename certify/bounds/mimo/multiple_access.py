"""The bracket on the weighted sum capacity of an uplink.

A point holds `factor`, of shape (instances, tones, users, tx, any). A dual's `uplink` is any such
factor: the bound is the tangent there.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.multi_user import MultipleAccess
from certify.bounds.mimo.budgets import Budgets, row_powers
from certify.bounds.mimo.covariances import (
    FACTOR_ERROR,
    diagonal_powers,
    factorise,
    own_scale,
    received_error,
)
from certify.bounds.mimo.uplink import finite_part, levels, senders, tangent
from certify.bounds.mimo.whitening import whiten
from certify.bounds.rounding import Enclosure, log_det, norm, relative_error, rounded_up, total


def budgets(problem: MultipleAccess) -> Budgets:
    """The total and the individual budgets."""
    ceiling = np.full(problem.weights.shape, np.inf)
    return Budgets(problem.power, problem.user_power, "user_power", ceiling)


def user_powers(factor: Array) -> Array:
    """What each user sends, over all tones."""
    return row_powers(factor).sum(axis=(1, 3))


def covariance_scale(problem: MultipleAccess, covariance: Array) -> Array:
    """What the entries of a candidate's covariances are measured against."""
    budget = budgets(problem).scale[:, None, :, None]
    return own_scale(covariance, budget, whiten(problem._blocks()).channel)


def screen(problem: MultipleAccess, candidate: Arrays) -> tuple[Arrays, Arrays]:
    """The point behind finite covariances or factors, and its violations."""
    limits = budgets(problem)
    if (factor := candidate.get("factor")) is not None:
        return candidate, limits.violations(user_powers(factor), factor[0, :, 0].size)
    covariance = candidate["covariance"]
    point, violations = factorise(covariance, covariance_scale(problem, covariance))
    used = diagonal_powers(covariance, limits.reach[:, None, :, None] > 0).sum(axis=(1, 3))
    return point, violations | limits.violations(used, covariance[0, :, 0].size)


def repair(problem: MultipleAccess, point: Arrays) -> list[Arrays]:
    """The point, scaled down into the budgets."""
    factor = point["factor"]
    shrinkages = budgets(problem).shrinkages(user_powers(factor), factor[0, :, 0].size)
    return [{"factor": factor * shrinkage[:, None, :, None, None]} for shrinkage in shrinkages]


def sum_rates(problem: MultipleAccess, point: Arrays, groups: list[Array]) -> Enclosure:
    """Enclose the sum rate of each group of users: (instances, tones, groups).

    A group is a mask of shape (instances, users).
    """
    channel, condition = whiten(problem._blocks())
    size, tones, _, rx, tx = channel.shape
    sending = np.union1d(senders(point["factor"]), [0])
    uncertain = received_error(channel, point.get(FACTOR_ERROR))
    channel, factor = channel[:, :, sending], point["factor"][:, :, sending]
    received, sizes = (channel @ factor).mT, norm(np.abs(channel) @ np.abs(factor))
    relative = relative_error(rx, tx, len(sending) * factor.shape[4]) * condition[:, None]

    def stacked(blocks: Array, members: Array) -> Array:
        return (blocks * members[:, None, :, None, None]).reshape(size, tones, -1, rx).mT

    rates = [
        log_det(
            stacked(received, group[:, sending]),
            relative * np.linalg.norm(sizes * group[:, None, sending], axis=2),
            None if uncertain is None else stacked(uncertain.mT, group),
        )
        for group in groups
    ]
    return Enclosure(*np.stack(rates, axis=-1))


def objective(problem: MultipleAccess, point: Arrays) -> Enclosure:
    """The weighted sum rate when the lightest weight is decoded first, which is the best order."""
    weights = problem.weights
    steps = list(levels(weights, senders(point["factor"]))) or [(0 * weights[:, :1],) * 2]
    rates = sum_rates(problem, point, [weights >= high for _, high in steps])
    return total(rates, np.hstack([high - low for low, high in steps])[:, None])


def bound(problem: MultipleAccess, dual: Arrays) -> Array:
    """At least the weighted sum capacity, by "The uplink's dual and bound" in docs/mimo.md."""
    channel, condition = whiten(problem._blocks())
    reach = budgets(problem).reach
    channel = channel * (reach > 0)[:, None, :, None, None]
    error = relative_error(*channel.shape[3:]) * condition[:, None, None] * norm(channel)
    factor = finite_part(dual["uplink"], np.ones(len(channel)))
    offset, slopes = tangent(channel.conj().mT, error, problem.weights, factor)

    # Step 3. The total's multiplier mu is only a choice: the slope at which the total runs out.
    mu, cost = np.zeros(len(slopes)), np.zeros(len(slopes))
    if problem.power is not None:
        order = np.argsort(-slopes, axis=1)
        run_out = np.cumsum(np.take_along_axis(reach, order, 1), axis=1) >= problem.power[:, None]
        mu = (np.take_along_axis(slopes, order, 1) * run_out).max(axis=1)
        cost = mu * problem.power
    cost = cost + np.vecdot(np.maximum(slopes - mu[:, None], 0), reach)
    return offset + rounded_up(cost, relative_error(reach.shape[1]))
