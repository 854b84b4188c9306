"""Proven brackets of the three MIMO problems, by the formulas of docs/certificates.md as they
stand."""

from typing import Any

import numpy as np
from flint import acb_mat, arb

from baselines.problems.base import Array, Arrays
from baselines.problems.errors import TooLargeError
from baselines.problems.mimo import Downlink, Mimo
from baselines.problems.multi_user import MultipleAccess
from certify._proofs import balls
from certify._proofs.balls import UNKNOWN, adjoint, identity, log_det, matrix, real
from certify.bounds import downlink, multiple_access
from certify.bounds.budgets import Budgets, admissible

MOST_WORK = 2e9
"""Tones times users times the cube of the larger antenna count."""


def _noises(problem: Mimo) -> list[list[acb_mat]]:
    """Each receiver's noise covariance, by tone and user."""
    channel, variances, covariance = problem._blocks()
    _, tones, users, rx, tx = channel.shape
    if (work := tones * users * max(rx, tx) ** 3) > MOST_WORK:
        raise TooLargeError(
            f"A proof takes tones x users x antennas^3 up to {MOST_WORK:.0e}; this is {work:.0e}."
        )
    if covariance is None:
        assert variances is not None
        covariance = variances[..., None] * np.eye(rx)
    return [
        [matrix(n) for n in tone] for tone in np.broadcast_to(covariance[0], (tones, users, rx, rx))
    ]


def _gram(factor: Array) -> acb_mat:
    exact = matrix(factor)
    return exact * adjoint(exact)


def _budget_rows(budgets: Budgets, used: list[Any]) -> list[tuple[Any, Any]]:
    rows = [] if budgets.total is None else [(sum(used), real(budgets.total[0]))]
    return rows + (
        [] if budgets.each is None else list(zip(used, real(budgets.each[0]), strict=True))
    )


def attained(problem: Mimo, point: Arrays) -> arb:
    """The objective of the factors, scaled alike into the budgets.

    They are semidefinite as such.
    """
    noises, channel, weights = _noises(problem), problem._blocks().channel[0], problem._weights()[0]
    uplink, factor = isinstance(problem, MultipleAccess), point["factor"]
    if isinstance(problem, MultipleAccess):
        budgets, order = multiple_access.budgets(problem), np.argsort(weights, kind="stable")
        covariances = [
            [_gram(f) for f in tone] for tone in factor * (budgets.reach[0] > 0)[:, None, None]
        ]
        rows = _budget_rows(
            budgets, [sum(s.trace().real for s in own) for own in zip(*covariances, strict=True)]
        )
    else:
        assert isinstance(problem, Downlink)
        budgets, order = downlink.budgets(problem), point.get("order", np.zeros(1, int))
        covariances = [
            [_gram(f) for f in tone] for tone in factor * (budgets.reach[0] > 0)[:, None]
        ]
        total = sum((s for tone in covariances for s in tone), 0 * covariances[0][0])
        rows = _budget_rows(budgets, [total[i, i].real for i in range(budgets.size)])
        if problem.limit_matrices is not None and problem.limit_bounds is not None:
            limits = zip(problem.limit_matrices[0], real(problem.limit_bounds[0]), strict=True)
            rows += [((matrix(a) * total).trace().real, b) for a, b in limits]
    scale, value = balls.shrinkage(*zip(*rows, strict=True)), arb(0)

    for t, tone in enumerate(covariances):
        later = 0 * (noises[t][0] if uplink else tone[0])
        for k in order[::-1]:
            h, own = matrix(channel[t, k]), scale * tone[k]
            signal = h * own * adjoint(h)
            heard = noises[t][k] + (later if uplink else h * later * adjoint(h))
            if weights[k] > 0 and channel[t, k].any() and factor[t, k].any():
                value += real(weights[k]) * (log_det(heard + signal) - log_det(heard)).max(0)
            later += signal if uplink else own
    return value


def bound(problem: Mimo, dual: Arrays) -> arb:
    """The tangent bound. The uplink is feasible or not as it likes; only `Q > 0` has to be
    proven."""
    noises, channel, weights = _noises(problem), problem._blocks().channel[0], problem._weights()[0]
    if isinstance(problem, MultipleAccess):
        budgets = multiple_access.budgets(problem)
        weights = weights * (budgets.reach[0] > 0)
        units = [[identity(channel.shape[3])] * len(weights)] * len(channel)
        offset, gains = _tangent(
            channel.conj().mT, weights, [n[0] for n in noises], units, dual["uplink"][0]
        )
        reach = real(budgets.reach[0])
        cost = (real(gains) * reach).sum()
        if problem.power is not None:  # any price on the total gives a bound
            for price in real(gains):
                dear = sum(
                    (gain - price).max(0) * most
                    for gain, most in zip(real(gains), reach, strict=True)
                )
                cost = cost.min(price * real(problem.power[0]) + dear)
        return offset + cost

    assert isinstance(problem, Downlink)
    budgets = downlink.budgets(problem)
    live, heard = budgets.reach[0] > 0, (channel[:, weights > 0] != 0).any(axis=(0, 1, 2))
    if not (live & heard).any():
        return arb(0)
    noise, cost, live = _dual_noise(problem, budgets, dual, live, heard)
    caps = [cap[0] for cap in (problem.power, problem.antenna_power) if cap is not None]
    if caps and not balls.positive_definite(noise):  # a trace of a price on each antenna cures it
        most, trace = real((caps[0] * np.ones(len(live)))[live]), cost * arb(2) ** -46
        noise, cost = noise + acb_mat(np.diag(trace / most).tolist()), cost + trace * len(most)
    if not balls.positive_definite(noise):
        return UNKNOWN
    channel = channel[..., live]
    factor = dual["uplink"][0] if "uplink" in dual else _water_filled(channel, noises, noise, cost)
    offset, gains = _tangent(channel, weights, [noise] * len(channel), noises, factor)
    return offset + cost * real(gains.max())


def _dual_noise(
    problem: Downlink, budgets: Budgets, dual: Arrays, live: Array, heard: Array
) -> tuple[acb_mat, arb, Array]:
    """`Q` and the cost, on the antennas that have a budget and are heard or appear in a priced
    limit."""
    prices, cost, terms = real(np.zeros(budgets.size)), arb(0), []
    for name, budget in (("power", budgets.total), (budgets.name, budgets.each)):
        if budget is not None:
            multiplier = real(admissible(dual[name][0]))
            prices, cost = prices + multiplier, cost + np.sum(multiplier * real(budget[0]))
    if problem.limit_matrices is not None and problem.limit_bounds is not None:
        multipliers = admissible(dual["limits"][0])
        cost += np.sum(real(multipliers) * real(problem.limit_bounds[0]))
        terms = [
            (real(m), a)
            for m, a in zip(multipliers, problem.limit_matrices[0], strict=True)
            if m > 0
        ]
    live = live & np.any([heard, *(a.any(axis=0) for _, a in terms)], axis=0)
    noise = acb_mat(np.diag(prices[live]).tolist())
    return sum((m * matrix(a[np.ix_(live, live)]) for m, a in terms), noise), cost, live


def _water_filled(channel: Array, noises: list[list[acb_mat]], noise: acb_mat, cost: arb) -> Array:
    """For one user, the uplink that makes the tangent tight.

    Being only a choice, it is found in doubles.
    """
    root = np.linalg.inv(np.linalg.cholesky(balls.midpoints(noise * (1 / cost)))).conj().T
    filters = np.linalg.inv(
        np.linalg.cholesky([[balls.midpoints(n) for n in tone] for tone in noises])
    )
    left, values, _ = np.linalg.svd(filters @ channel @ root, full_matrices=False)
    floors = 1 / np.maximum(values**2, 1e-300)
    floors -= floors.min()
    level = ((1 + np.cumsum(np.sort(floors.ravel()))) / np.arange(1, floors.size + 1)).min()
    result: Array = (
        filters.conj().mT
        @ left
        * np.sqrt(np.maximum(level - floors, 0) * float(cost))[..., None, :]
    )
    return result


def _tangent(
    channel: Array, weights: Array, base: list[acb_mat], units: list[list[acb_mat]], factor: Array
) -> tuple[arb, Array]:
    """`f - sum tr(D S)`, and for each user a double `g` with `D <= g N` on every tone.

    `base` is the uplink's noise on each tone, and `tr(N S)` is a user's power.
    """
    by_weight = [k for k in np.argsort(weights, kind="stable") if weights[k] > 0]
    offset, gains, factor = (
        arb(0),
        np.zeros(len(weights)),
        np.nan_to_num(factor, posinf=0, neginf=0),
    )
    for t, noise in enumerate(base):
        order = [k for k in by_weight if channel[t, k].any()]
        h = {k: matrix(channel[t, k]) for k in order}
        covariances = {k: _gram(factor[t, k]) for k in order}
        received, total = {}, noise
        for k in order[::-1]:
            total = received[k] = total + adjoint(h[k]) * covariances[k] * h[k]
        inverse, previous, empty = 0 * noise, 0.0, log_det(noise)
        for k in order:
            if weights[k] > previous:
                step = real(weights[k]) - real(previous)
                offset += step * (log_det(received[k]) - empty)
                inverse += step * received[k].inv(nonstop=True)
            gradient, previous = h[k] * inverse * adjoint(h[k]), weights[k]
            offset -= (gradient * covariances[k]).trace().real
            gains[k] = max(gains[k], _top_gain(gradient, units[t][k]))
    return offset, gains


def _top_gain(gradient: acb_mat, unit: acb_mat) -> float:
    """A double just above the largest eigenvalue of the pencil."""
    with np.errstate(all="ignore"):
        root = np.linalg.inv(np.linalg.cholesky(balls.midpoints(unit)))
        guess = np.linalg.eigvalsh(np.nan_to_num(root @ balls.midpoints(gradient) @ root.conj().T))[
            -1
        ]
    for margin in 10.0 ** np.arange(-15, 1):
        gain = float(guess * (1 + margin))
        if balls.positive_definite(arb(gain) * unit - gradient):
            return gain
    return np.inf
