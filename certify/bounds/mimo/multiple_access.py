"""The bracket on the weighted sum capacity of an uplink.

A point holds `factor`, of shape (instances, tones, users, tx, any). A dual's `uplink` is any such
factor: the bound is the tangent there.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.multi_user import MultipleAccess
from certify.bounds.mimo.budgets import Budgets, row_powers
from certify.bounds.mimo.covariances import blur, diagonal_powers, factorise, own_scale
from certify.bounds.mimo.uplink import finite_part, levels, senders, tangent
from certify.bounds.mimo.whitening import whiten
from certify.bounds.rounding import Enclosure, log_det, norm, slack, total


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
    return own_scale(covariance, budget, whiten(problem._blocks())[0])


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
    """The sum rate on each tone of each group of users, given as a mask (instances, users)."""
    channel, condition = whiten(problem._blocks())
    size, tones, _, rx, tx = channel.shape
    sending = np.union1d(senders(point["factor"]), [0])
    blurred = blur(channel, point)
    channel, factor = channel[:, :, sending], point["factor"][:, :, sending]
    received, sizes = (channel @ factor).mT, norm(np.abs(channel) @ np.abs(factor))
    relative = slack(rx, tx, len(sending) * factor.shape[4]) * condition[:, None]

    def stacked(blocks: Array, members: Array) -> Array:
        return (blocks * members[:, None, :, None, None]).reshape(size, tones, -1, rx).mT

    rates = [
        log_det(
            stacked(received, group[:, sending]),
            relative * np.linalg.norm(sizes * group[:, None, sending], axis=2),
            None if blurred is None else stacked(blurred.mT, group),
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
    """An upper bound: the tangent, with the budgets spent where it is steepest."""
    channel, condition = whiten(problem._blocks())
    limits = budgets(problem)
    channel = channel * (limits.reach > 0)[:, None, :, None, None]
    error = slack(*channel.shape[3:]) * condition[:, None, None] * norm(channel)
    factor = finite_part(dual["uplink"], np.ones(len(channel)))
    offset, gains = tangent(channel.conj().mT, error, problem.weights, factor)
    # Any multiplier of the total gives a bound. The best is the gain at which the total runs out.
    price, cost = np.zeros(len(gains)), np.zeros(len(gains))
    if problem.power is not None:
        order = np.argsort(-gains, axis=1)
        spent = np.cumsum(np.take_along_axis(limits.reach, order, 1), axis=1)
        price = (np.take_along_axis(gains, order, 1) * (spent >= problem.power[:, None])).max(
            axis=1
        )
        cost = price * problem.power
    cost = cost + np.vecdot(np.maximum(gains - price[:, None], 0), limits.reach)
    return offset + cost * (1 + slack(limits.size))
