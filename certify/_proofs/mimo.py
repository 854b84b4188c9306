"""Proven brackets of the three MIMO problems, by the formulas of docs/mimo.md as they stand."""

from typing import Any

import numpy as np
from flint import acb_mat, arb

from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from baselines.problems.errors import TooLargeError
from baselines.problems.mimo import Mimo
from baselines.problems.multi_user import MultipleAccess
from certify._proofs import balls
from certify._proofs.balls import UNKNOWN, adjoint, identity, log_det, matrix, real
from certify._proofs.dual_noise import ExactNoise, row_uses
from certify.bounds.mimo import downlink, multiple_access
from certify.bounds.mimo.budgets import Budgets
from certify.bounds.mimo.uplink import finite_part
from certify.bounds.rounding import relative_error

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


Covariances = list[list[acb_mat]]
"""By tone and user."""


def _grams(factor: Array) -> Covariances:
    return [[_gram(f) for f in tone] for tone in factor]


def _side(problem: Mimo) -> Any:
    """The module of the core that knows the problem's budgets."""
    return downlink if isinstance(problem, Downlink) else multiple_access


def _budget_rows(problem: Mimo, covariances: Covariances) -> tuple[list[Any], list[Any]]:
    """What is used of all the budgets but full limits, and those themselves."""
    budgets: Budgets = _side(problem).budgets(problem)
    if isinstance(problem, Downlink):
        entries = [[s[i, i].real for t in covariances for s in t] for i in range(budgets.size)]
    else:
        users = zip(*covariances, strict=True)
        entries = [[s[i, i].real for s in own for i in range(s.nrows())] for own in users]
    # Under a budget of zero, a negative entry must not cancel a positive one.
    each = [
        sum(own if reach > 0 else (entry.max(0) for entry in own))
        for own, reach in zip(entries, budgets.reach[0], strict=True)
    ]
    used, bounds = ([], []) if budgets.each is None else (each, list(real(budgets.each[0])))
    if budgets.total is not None:
        used, bounds = [*used, sum(each)], [*bounds, real(budgets.total[0])]
    if isinstance(problem, Downlink):
        in_rows, row_bounds = row_uses(problem, np.array(each, object))
        used, bounds = used + in_rows, bounds + row_bounds
    return used, bounds


def _limit_rows(problem: Mimo, covariances: Covariances) -> tuple[list[Any], list[Any]]:
    """The same for the limits."""
    if not isinstance(problem, Downlink) or problem._full_limits is None:
        return [], []
    total = sum((s for tone in covariances for s in tone), 0 * covariances[0][0])
    used = [(matrix(a) * total).trace().real for a in problem._full_limits[0]]
    return used, list(real(problem.limit_bounds)[0])


def feasible(problem: Mimo, candidate: Arrays, rtol: float) -> bool:
    """Whether the covariances are Hermitian, semidefinite and within the budgets and limits.

    Those of factors are the first two as such.
    """
    blocks = candidate["factor" if "factor" in candidate else "covariance"]
    if "factor" in candidate:
        covariances = _grams(blocks[0])
    else:
        covariances = [[matrix(s) for s in tone] for tone in blocks[0]]
        scales = _side(problem).covariance_scale(problem, blocks)[0, 0] * np.ones(blocks.shape[4])
        share = arb(rtol) + 2 * blocks.shape[4] * relative_error(blocks.shape[4])
        if not all(
            _nearly_covariance(s, real(scale), share)
            for tone in covariances
            for s, scale in zip(tone, scales, strict=True)
        ):
            return False
    budgets: Budgets = _side(problem).budgets(problem)
    share = arb(rtol) + 2 * relative_error(budgets.size, blocks.size // budgets.size)
    return balls.within(
        *_budget_rows(problem, covariances), share, real(budgets.zero_allowance[0])
    ) and balls.within(
        *_limit_rows(problem, covariances), arb(rtol) + 2 * downlink.limit_allowance(blocks)
    )


def _nearly_covariance(given: acb_mat, scale: Array, share: arb) -> bool:
    """Whether, with entry (i, j) over `sqrt(scale[i] scale[j])`, it is one to within `share`."""
    unit = acb_mat(np.diag([1 / s.sqrt() for s in scale]).tolist())
    scaled = unit * given * unit
    hermitian = all(abs(z) <= 2 * share for z in (scaled - adjoint(scaled)).entries())
    return hermitian and balls.positive_definite(
        scaled + adjoint(scaled) + 2 * share * identity(len(scale))
    )


def objective(problem: Mimo, point: Arrays) -> arb:
    """The weighted sum rate of the factors."""
    return _rate(problem, point, _grams(point["factor"]), arb(1))


def attained(problem: Mimo, point: Arrays) -> arb:
    """The objective of the factors, scaled alike into the budgets."""
    funded = _side(problem).budgets(problem).reach[0, :, None] > 0
    covariances = _grams(
        point["factor"] * (funded if isinstance(problem, Downlink) else funded[..., None])
    )
    (used, bounds), (loads, limits) = (f(problem, covariances) for f in (_budget_rows, _limit_rows))
    return _rate(problem, point, covariances, balls.shrinkage(used + loads, bounds + limits))


def _rate(problem: Mimo, point: Arrays, covariances: Covariances, scale: arb) -> arb:
    """The weighted sum rate of the covariances times `scale`, each user hearing those after it."""
    noises, channel, weights = _noises(problem), problem._blocks().channel[0], problem._weights()[0]
    uplink, value = isinstance(problem, MultipleAccess), arb(0)
    order = np.argsort(weights, kind="stable") if uplink else point.get("order", [0])
    for t, tone in enumerate(covariances):
        later = 0 * (noises[t][0] if uplink else tone[0])
        for k in order[::-1]:
            h, own = matrix(channel[t, k]), scale * tone[k]
            signal = h * own * adjoint(h)
            interference = noises[t][k] + (later if uplink else h * later * adjoint(h))
            if weights[k] > 0 and not signal.trace().is_zero():
                value += real(weights[k]) * (
                    log_det(interference + signal) - log_det(interference)
                ).max(0)
            later += signal if uplink else own
    return value


def bound(problem: Mimo, dual: Arrays) -> arb:
    """The tangent bound, which holds at any uplink covariances, feasible or not."""
    if isinstance(problem, MultipleAccess):
        return _uplink_bound(problem, dual)
    assert isinstance(problem, Downlink)
    return _downlink_bound(problem, dual)


def _uplink_bound(problem: MultipleAccess, dual: Arrays) -> arb:
    """`multiple_access.bound`, with each user's slope tried as the total's multiplier `mu`."""
    noises, channel = _noises(problem), problem._blocks().channel[0]
    budgets = multiple_access.budgets(problem)
    weights = problem._weights()[0] * (budgets.reach[0] > 0)
    units = [[identity(channel.shape[3])] * len(weights)] * len(channel)
    factor = finite_part(dual["uplink"], np.ones(1))[0]
    offset, slopes = _tangent(channel.conj().mT, weights, [n[0] for n in noises], units, factor)
    slopes, reach = real(slopes), real(budgets.reach[0])
    cost = (slopes * reach).sum()
    if problem.power is not None:
        for mu in slopes:
            own = sum((slope - mu).max(0) * most for slope, most in zip(slopes, reach, strict=True))
            cost = cost.min(mu * real(problem.power[0]) + own)
    return offset + cost


def _downlink_bound(problem: Downlink, dual: Arrays) -> arb:
    """`broadcast.bound`, which also serves one user. Only `Q > 0` has to be proven."""
    noises, channel, weights = _noises(problem), problem._blocks().channel[0], problem._weights()[0]
    live = downlink.budgets(problem).reach[0] > 0
    reached = (channel[:, weights > 0] != 0).any(axis=(0, 1, 2))
    if not (live & reached).any():
        return arb(0)
    exact = ExactNoise(problem, dual)
    live &= reached | exact.limited
    noise, cost = exact.on(live), exact.cost
    if problem._full_limits is not None:
        noise, cost = _lifted(problem, noise, cost, live)
    if not (cost > 0 and balls.positive_definite(noise)):
        return UNKNOWN
    channel, noise = channel[..., live], noise * (1 / cost)
    if "uplink" in dual:
        factor = finite_part(dual["uplink"], np.array([float(cost)]))[0]
    else:
        factor = _water_filled(channel, noises, noise)
    offset, slopes = _tangent(channel, weights, [noise] * len(channel), noises, factor)
    return offset + real(slopes.max())


def _lifted(problem: Downlink, noise: acb_mat, cost: arb, live: Array) -> tuple[acb_mat, arb]:
    """`Q` with its diagonal raised a little, since limits can leave it singular, and the cost.

    It rises above the matrix that the core factored, and by less than the core charged for. The
    bound is then no looser than the core's, however nearly singular `Q` is.
    """
    prices = [noise[i, i].real for i in range(noise.nrows())]
    if not all(price > 0 for price in prices):
        return noise, UNKNOWN
    unit = acb_mat(np.diag([1 / price.sqrt() for price in prices]).tolist())
    least = np.linalg.eigvalsh(balls.midpoints(unit * noise * unit))[0]
    noise_error = downlink.noise_rounding(problem)
    extra = real(noise_error / 2 + max(noise_error / 4 - least, 0)) * np.array(prices)
    return noise + acb_mat(np.diag(extra).tolist()), cost + extra @ _reach(problem)[live]


def _reach(problem: Downlink) -> Array:
    """For each antenna with a budget, a ball that its power cannot exceed.

    All budgets add up to `tr(M S) <= count`, so `S[i, i] <= count inv(M)[i, i]`.
    """
    assert problem._full_limits is not None
    assert problem.limit_bounds is not None
    unlimited = np.full((1, problem._full_limits.shape[3]), problem._station_caps())
    caps = Budgets(problem.power, problem.antenna_power, "", unlimited).reach[0]
    live, reach = caps > 0, real(caps)
    together = acb_mat(np.diag([1 / real(c) if c < np.inf else 0 for c in caps[live]]).tolist())
    for a, b in zip(problem._full_limits[0], real(problem.limit_bounds[0]), strict=True):
        together += matrix(a[np.ix_(live, live)]) * (1 / b)
    if balls.positive_definite(together):
        inverse, count = together.inv(nonstop=True), len(problem.limit_bounds[0]) + len(caps)
        ceilings = [balls.above(count * inverse[i, i].real) for i in range(together.nrows())]
        reach[live] = real(np.minimum(caps[live], ceilings))
    return reach


def _water_filled(channel: Array, noises: list[list[acb_mat]], noise: acb_mat) -> Array:
    """For one user and a cost of 1, the uplink that makes the tangent tight.

    Being only a choice, it is found in doubles, once balls have whitened the two noises.
    """
    filters, merged = [], []
    for (own,), (receiver_noise,) in zip(channel, noises, strict=True):
        white = balls.whitened(receiver_noise, identity(len(own)))
        sent = balls.whitened(noise, adjoint(white * matrix(own)))
        filters.append(balls.midpoints(white).conj().T)
        merged.append(np.nan_to_num(balls.midpoints(sent)).conj().T)
    left, values, _ = np.linalg.svd(np.array(merged), full_matrices=False)
    floors = 1 / np.maximum(values**2, 1e-300)
    floors -= floors.min()
    level = ((1 + np.cumsum(np.sort(floors.ravel()))) / np.arange(1, floors.size + 1)).min()
    result: Array = np.array(filters) @ left * np.sqrt(np.maximum(level - floors, 0))[:, None]
    return result[:, None]


def _tangent(
    channel: Array, weights: Array, base: list[acb_mat], units: list[list[acb_mat]], factor: Array
) -> tuple[arb, Array]:
    """`f - sum tr(D S)`, and for each user a double `gamma` with `D <= gamma N` on every tone.

    `base` is the uplink's noise on each tone, and `tr(N S)` is a user's power.
    """
    by_weight = [k for k in np.argsort(weights, kind="stable") if weights[k] > 0]
    offset, slopes = arb(0), np.zeros(len(weights))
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
            slopes[k] = max(slopes[k], _steepest(gradient, units[t][k]))
    return offset, slopes


def _steepest(gradient: acb_mat, unit: acb_mat) -> float:
    """A double `gamma` that is proven to have `gradient <= gamma unit`, and is hardly too large."""
    white = balls.whitened(unit, identity(unit.nrows()))
    rough = np.nan_to_num(balls.midpoints(white * gradient * adjoint(white)))
    guess = max(np.linalg.eigvalsh(rough)[-1], 1e-320)
    for margin in 10.0 ** np.arange(-15, 1):
        slope = float(guess * (1 + margin))
        if balls.positive_definite(arb(slope) * unit - gradient):
            return slope
    return np.inf
