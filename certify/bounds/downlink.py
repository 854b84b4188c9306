"""The budgets of one transmitter, for `SingleUser` and `Broadcast` alike.

A point holds `factor`, of shape (instances, tones, users, tx, any), which stands for the
covariances `F F'`. A dual holds the budgets' multipliers, under the budgets' names.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.mimo import Downlink
from certify.bounds.budgets import Budgets, admissible
from certify.bounds.covariances import factorise
from certify.bounds.rounding import norm, slack
from certify.bounds.whitening import whiten


def budgets(problem: Downlink) -> Budgets:
    """The total and the per-antenna budgets."""
    size, *_, tx = problem._blocks().channel.shape
    diagonal = Budgets(
        problem.power, problem.antenna_power, "antenna_power", np.full((size, tx), np.inf)
    )
    if problem.limit_matrices is None or problem.limit_bounds is None:
        return diagonal
    # All budgets add up to tr(M S) <= count, so S[i, i] <= count inv(M)[i, i]; twice that is safe.
    live, eye = diagonal.reach > 0, np.eye(tx)
    together = (problem.limit_matrices / problem.limit_bounds[:, :, None, None]).sum(axis=1)
    together = (
        together * live[:, None] * live[:, :, None]
        + eye / np.where(live, diagonal.reach, 1)[:, None]
    )
    root = np.sqrt(_diagonal(together))
    values, vectors = np.linalg.eigh(together / root[:, :, None] / root[:, None, :])
    values = values - slack(tx) * tx
    inverse = np.vecdot(np.abs(vectors) ** 2, 1 / np.maximum(values, 1e-100)[:, None]) / root**2
    ceiling = np.where(
        values[:, :1] > 0, 2 * (problem.limit_bounds.shape[1] + tx) * inverse, np.inf
    )
    return Budgets(problem.power, problem.antenna_power, "antenna_power", ceiling)


def antenna_powers(factor: Array) -> Array:
    """What each antenna sends, over all tones and users."""
    result: Array = np.vecdot(factor, factor).real.sum(axis=(1, 2))
    return result


def limit_loads(problem: Downlink, factor: Array) -> tuple[Array, Array]:
    """`tr(A S) / b` for each limit, and how far rounding may have moved it."""
    matrices, bounds = problem.limit_matrices, problem.limit_bounds
    assert matrices is not None
    assert bounds is not None
    beams = np.moveaxis(factor, 3, 1).reshape(len(factor), 1, factor.shape[3], -1)
    used = np.vecdot(beams, matrices @ beams).real.sum(axis=2)
    size = np.vecdot(np.abs(beams), np.abs(matrices) @ np.abs(beams)).sum(axis=2)
    return used / bounds, slack(*beams.shape[2:]) * size / bounds


def screen(problem: Downlink, candidate: Arrays) -> tuple[Arrays, Arrays]:
    """The point behind finite covariances or factors, and its violations."""
    diagonal = budgets(problem)
    point = dict(candidate)
    violations: Arrays = {}
    if "covariance" in point:
        covariance = point.pop("covariance")
        factors, violations = factorise(covariance, diagonal.scale[:, None, None])
        point |= factors
        used = _diagonal(covariance).sum(axis=(1, 2))
    else:
        used = antenna_powers(point["factor"])
    violations |= diagonal.violations(used)
    if problem.limit_bounds is not None:
        load, error = limit_loads(problem, point["factor"])
        violations["limits"] = load - error - 1
    return point, violations


def repair(problem: Downlink, point: Arrays) -> list[Arrays]:
    """The point, scaled down into the budgets."""
    factor, repairs = point["factor"], []
    terms = factor[0].size // factor.shape[3]
    for shrinkage in budgets(problem).shrinkages(antenna_powers(factor), terms):
        shrunk = factor * shrinkage[:, None, None, :, None]
        if problem.limit_bounds is not None:
            load, error = limit_loads(problem, shrunk)
            worst = (load + 2 * error).max(axis=1, initial=1)
            shrunk = shrunk / np.sqrt(worst).reshape(-1, 1, 1, 1, 1)
        repairs.append({"factor": shrunk} | ({"order": point["order"]} if "order" in point else {}))
    return repairs


def priced_channel(problem: Downlink, dual: Arrays) -> tuple[Array, Array, Array, Array]:
    """The whitened `H (Q / cost)^-1/2`, on which feasible covariances have a trace of 1 at most.

    Also returns a bound on the rounding in each user's matrix, `cost`, and which instances have
    a usable dual: there is no bound where power that someone can hear is free.
    """
    channel, condition = whiten(problem._blocks())
    diagonal = budgets(problem)
    live = (diagonal.reach > 0)[:, None, :] & (problem._weights() > 0)[:, :, None]
    channel = channel * live[:, None, :, None]
    heard = (channel != 0).any(axis=(1, 2, 3))
    with np.errstate(all="ignore"):
        price, cost = diagonal.prices(dual)
        if problem.limit_bounds is None:
            scale = np.where(heard, np.sqrt(cost[:, None] / price), 0)
            priced = channel * scale[:, None, None, None]
        else:
            price, cost, root, spread = _inverse_root(problem, diagonal, price, cost, dual)
            priced, condition = channel @ root[:, None, None], condition * spread
        peak = np.abs(priced).max(axis=(1, 2, 3, 4))
    # Outside these ranges, underflow or overflow would void the allowance for rounding.
    sound = (price > 1e-290) & (price < 1e290) & (cost[:, None] > 1e-290)
    silent = ~heard.any(axis=1)
    usable = silent | ((sound | ~heard).all(axis=1) & (peak > 1e-140) & (peak < 1e140))
    priced[silent | ~usable] = 0
    error = (
        slack(*channel.shape[3:])
        * np.where(usable & ~silent, condition, 0)[:, None, None]
        * norm(priced)
    )
    return priced, error, cost, usable


def _inverse_root(
    problem: Downlink, diagonal: Budgets, price: Array, cost: Array, dual: Arrays
) -> tuple[Array, Array, Array, Array]:
    """The diagonal of a full `Q`, the cost, a factor of `cost Q^-1` and its condition number."""
    assert problem.limit_matrices is not None
    assert problem.limit_bounds is not None
    multiplier, live, eye = admissible(dual["limits"]), diagonal.reach > 0, np.eye(diagonal.size)
    matrix = np.einsum("bj,bjmn->bmn", multiplier, problem.limit_matrices) + price[:, None] * eye
    price = _diagonal(matrix)
    unit = np.where(live & (price > 0), 1 / np.sqrt(price), 0)
    scaled = np.nan_to_num(unit[:, :, None] * matrix * unit[:, None, :]) * (1 - eye) + eye
    values, vectors = np.linalg.eigh(scaled)
    # What was factored differs from Q by rounding. Charge for that at full power.
    # Eigenvalues are lifted to stay positive, and that is charged for too.
    wobble = slack(diagonal.size, multiplier.shape[1]) * diagonal.size
    lift = np.maximum(wobble / 4 - values[:, 0], 0)
    cost = (
        cost
        + np.vecdot(multiplier, problem.limit_bounds)
        + (wobble + lift) * np.vecdot(price, diagonal.reach)
    )
    values = np.maximum(values, wobble / 4)
    root = unit[:, :, None] * vectors * np.sqrt(cost[:, None] / values)[:, None, :]
    return price, cost, root, np.sqrt(values[:, -1] / values[:, 0])


def _diagonal(matrix: Array) -> Array:
    return np.diagonal(matrix, 0, -2, -1).real
