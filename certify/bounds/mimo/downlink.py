"""The budgets of one transmitter, for `SingleUser` and `Broadcast` alike.

A point holds `factor`, of shape (instances, tones, users, tx, any), which stands for the
covariances `F F'`. A dual holds the budgets' multipliers, under the budgets' names.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from certify.bounds.mimo.budgets import Budgets, MergedBudget, row_powers
from certify.bounds.mimo.covariances import FACTOR_ERROR, diagonal_powers, factorise, own_scale
from certify.bounds.mimo.whitening import whiten
from certify.bounds.rounding import FAINT, Enclosure, Violations, admissible, norm, relative_error


def budgets(problem: Downlink) -> Budgets:
    """All the budgets that bear on the antennas' powers alone.

    The limits also lower each antenna's `reach`, the most that it sends at any feasible point.
    """
    size, *_, tx = problem._blocks().channel.shape

    def below(ceiling: Array) -> Budgets:
        ceiling = np.minimum(ceiling, problem._station_caps())
        rows = problem._rows()
        return Budgets(problem.power, problem.antenna_power, "antenna_power", ceiling, rows)

    unlimited = below(np.full((size, tx), np.inf))
    if problem.limit_bounds is None:
        return unlimited
    # All budgets add up to tr(M S) <= count, so S[i, i] <= count inv(M)[i, i]; twice that is safe.
    live, count = unlimited.reach > 0, problem.limit_bounds.shape[1] + tx
    caps = 1 / np.where(live, unlimited.reach, 1)
    if problem._full_limits is None:
        together = caps + (problem.limit_diagonals / problem.limit_bounds[..., None]).sum(axis=1)
        return below(2 * count / np.maximum(together, 1e-300))
    together = (problem._full_limits / problem.limit_bounds[:, :, None, None]).sum(axis=1)
    together = together * live[:, None] * live[:, :, None] + np.eye(tx) * caps[:, None]
    # Under targets, the limits may bound nothing.
    root = np.sqrt(np.maximum(_diagonal(together), 1e-300))
    values, vectors = np.linalg.eigh(together / root[:, :, None] / root[:, None, :])
    values = values - relative_error(tx) * tx
    inverse = np.vecdot(np.abs(vectors) ** 2, 1 / np.maximum(values, 1e-100)[:, None]) / root**2
    return below(np.where(values[:, :1] > 0, 2 * count * inverse, np.inf))


def antenna_powers(factor: Array) -> Array:
    """What each antenna sends, over all tones and users."""
    return row_powers(factor).sum(axis=(1, 2))


def limit_loads(problem: Downlink, factor: Array) -> tuple[Array, Array]:
    """`tr(A S) / b` for each full limit, and at least its rounding error: (instances, limits)."""
    matrices, bounds = problem._full_limits, problem.limit_bounds
    assert matrices is not None
    assert bounds is not None
    beams = np.moveaxis(factor, 3, 1).reshape(len(factor), 1, factor.shape[3], -1)
    used = np.vecdot(beams, matrices @ beams).real.sum(axis=2)
    size = np.vecdot(np.abs(beams), np.abs(matrices) @ np.abs(beams)).sum(axis=2)
    return used / bounds, relative_error(*beams.shape[2:]) * size / bounds


def covariance_scale(problem: Downlink, covariance: Array) -> Array:
    """What the entries of a candidate's covariances are measured against."""
    budget = budgets(problem).scale[:, None, None]
    return own_scale(covariance, budget, whiten(problem._blocks()).channel)


def screen(problem: Downlink, candidate: Arrays) -> tuple[Arrays, Violations]:
    """The point behind finite covariances or factors, and its violations."""
    point, diagonal = dict(candidate), budgets(problem)
    violations: Violations = {}
    if "covariance" in point:
        covariance = point.pop("covariance")
        factors, defects = factorise(covariance, covariance_scale(problem, covariance))
        point |= factors
        violations |= defects
        may_send = diagonal.reach[:, None, None] > 0
        used = diagonal_powers(covariance, may_send).sum(axis=(1, 2))
    else:
        used = antenna_powers(point["factor"])
    violations |= diagonal.violations(used, _terms(point["factor"]))
    if problem._full_limits is not None and problem.limit_bounds is not None:
        load, error = limit_loads(problem, point["factor"])
        if FACTOR_ERROR in point:
            factor_error = point[FACTOR_ERROR].sum(axis=(1, 2))[:, None]
            error += np.vecdot(_diagonal(problem._full_limits), factor_error) / problem.limit_bounds
        most = load + error - limit_allowance(point["factor"])
        violations["limits"] = Enclosure(load - error - 1, load - 1, most - 1)
    return point, violations


def limit_allowance(factor: Array) -> float:
    """The fraction of a limit that is put down to rounding. A deep null can lose more."""
    tx: int = factor.shape[3]
    return 4 * tx * relative_error(tx, _terms(factor))


def _terms(factor: Array) -> int:
    """How many squares add up to one antenna's power."""
    return int(factor[0, :, :, 0].size)


def repair(problem: Downlink, point: Arrays) -> list[Arrays]:
    """The point, scaled down into the budgets."""
    factor, repairs = point["factor"], []
    for shrinkage in budgets(problem).shrinkages(antenna_powers(factor), _terms(factor)):
        shrunk = factor * shrinkage[:, None, None, :, None]
        if problem._full_limits is not None:
            load, error = limit_loads(problem, shrunk)
            # What already fits is left alone, so that a second repair changes nothing.
            worst = np.where(load + error > 1, load + 2 * error, 1).max(axis=1, initial=1)
            shrunk = shrunk / np.sqrt(worst).reshape(-1, 1, 1, 1, 1)
        repairs.append({"factor": shrunk} | ({"order": point["order"]} if "order" in point else {}))
    return repairs


class MergedChannel(NamedTuple):
    """A channel on which feasible covariances have a total trace of 1 at most."""

    channel: Array
    """The whitened `H (Q / cost)^-1/2`: (instances, tones, users, rx, tx)."""
    error: Array
    """At least the norm of its rounding error: (instances, tones, users)."""
    cost: Array
    usable: Array
    """False for the instances on which the dual gives no bound, as where an antenna that someone
    hears has a price of zero."""


def merged_channel(problem: Downlink, dual: Arrays) -> MergedChannel:
    """Merge the budgets into `tr(Q S) <= cost`, and change the variable to `Q^1/2 S Q^1/2 / cost`.

    These are steps 1 and 2 of "The link's bound" in docs/mimo.md. The diagonal of `Q` has the
    antennas' prices. Antennas that may not send, and users without a weight, are left out.
    """
    channel, condition = whiten(problem._blocks())
    diagonal = budgets(problem)
    live = (diagonal.reach > 0)[:, None, :] & (problem._weights() > 0)[:, :, None]
    # What is left out is read off the problem's own zeros, since a product can underflow to zero.
    coupled = problem._blocks().channel.any(axis=(1, 3)) & live
    channel, needed = channel * live[:, None, :, None], np.logical_or.reduce(coupled, axis=1)
    nobody_hears = ~needed.any(axis=1)
    price, cost = diagonal.merged(dual)
    if problem._full_limits is None:
        scale = np.where(needed, np.sqrt(cost[:, None] / price), 0)
        merged = channel * scale[:, None, None, None]
    else:
        # An antenna that nobody hears can still cancel the others' load on a limit.
        limited: Array = (
            problem._full_limits.any(axis=2) & (admissible(dual["limits"]) > 0)[..., None]
        )
        needed |= limited.any(axis=1) & (diagonal.reach > 0)
        noise = _full_noise(problem, diagonal, MergedBudget(price, cost), dual)
        price, cost = noise.price, noise.cost
        merged, condition = channel @ noise.inverse_root[:, None, None], condition * noise.condition

    # Rounding. Outside these ranges, underflow or overflow would void its allowance.
    peak = np.abs(merged).max(axis=(1, 2, 3, 4))
    priced = (price > 1e-290) & (price < 1e290) & (cost[:, None] > 1e-290)
    in_range = ~nobody_hears & (priced | ~needed).all(axis=1) & (peak > 1e-140) & (peak < 1e140)
    merged[~in_range] = 0
    rounding = relative_error(*channel.shape[3:], diagonal.terms) * np.where(in_range, condition, 0)
    error = rounding[:, None, None] * norm(merged) + FAINT * coupled[:, None].any(axis=3)
    return MergedChannel(merged, error, cost, in_range | nobody_hears)


def noise_rounding(problem: Downlink) -> float:
    """How far forming and factoring a full `Q` can move it, once its diagonal is scaled to 1."""
    assert problem._full_limits is not None
    limits, tx, _ = problem._full_limits.shape[1:]
    return float(relative_error(tx, limits) * tx)


class _FullNoise(NamedTuple):
    """A positive definite `Q` for which every feasible point has `tr(Q S) <= cost`."""

    price: Array
    """Its diagonal."""
    cost: Array
    inverse_root: Array
    """A factor of `cost Q^-1`."""
    condition: Array
    """The condition number of that factor, once the diagonal of `Q` is scaled to 1."""


def _full_noise(
    problem: Downlink, diagonal: Budgets, merged: MergedBudget, dual: Arrays
) -> _FullNoise:
    """Add the limits that are not diagonal to the `merged` diagonal budgets."""
    assert problem._full_limits is not None
    assert problem.limit_bounds is not None
    multiplier, live, eye = admissible(dual["limits"]), diagonal.reach > 0, np.eye(diagonal.size)
    matrix = (
        np.einsum("bj,bjmn->bmn", multiplier, problem._full_limits) + merged.price[:, None] * eye
    )
    price = _diagonal(matrix)
    unit = np.where(live & (price > 0), 1 / np.sqrt(price), 0)
    scaled = np.nan_to_num(unit[:, :, None] * matrix * unit[:, None, :]) * (1 - eye) + eye
    values, vectors = np.linalg.eigh(scaled)
    # What was factored differs from Q by rounding, and its eigenvalues are lifted to stay positive.
    # The cost grows by the most that both can add to tr(Q S), which is at full power.
    noise_error = noise_rounding(problem)
    lift = np.maximum(noise_error / 4 - values[:, 0], 0)
    cost = (
        merged.cost
        + np.vecdot(multiplier, problem.limit_bounds)
        + (noise_error + lift) * np.vecdot(price, diagonal.reach)
    )
    values = np.maximum(values, noise_error / 4)
    root = unit[:, :, None] * vectors * np.sqrt(cost[:, None] / values)[:, None, :]
    return _FullNoise(price, cost, root, np.sqrt(values[:, -1] / values[:, 0]))


def _diagonal(matrix: Array) -> Array:
    return np.diagonal(matrix, 0, -2, -1).real
