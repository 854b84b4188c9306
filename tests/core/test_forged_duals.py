"""The MIMO brackets under duals that no solver would offer, against 400-bit arithmetic."""

import functools
import itertools

import numpy as np
import pytest
from exactly import EPS, assert_outward, evidence_on, exact, judged, mp
from flint import ctx
from support import gaussian, outer

from baselines.problems.base import flatten, take
from certify import Broadcast, MultipleAccess, SingleUser, TooLargeError, check
from certify._families import family_of
from certify._proofs import mimo as proofs
from certify.bounds.mimo import downlink
from certify.bounds.mimo.covariances import FACTOR_ERROR, factorise


def matrix(array):
    return mp.matrix(np.asarray(array, complex).tolist())


def log_det(m):
    return mp.log(mp.det(m).real)


def trace(m):
    return sum(m[i, i].real for i in range(m.rows))


def gains(m, unit):
    """The eigenvalues of `m` relative to `unit`."""
    white = mp.inverse(mp.cholesky(unit))
    return list(mp.eigh(white * m * white.H, eigvals_only=True))


def water_filled(modes, power):
    modes = sorted((g for g in modes if g > 0), reverse=True)
    level = min((power + sum(1 / g for g in modes[:n])) / n for n in range(1, len(modes) + 1))
    return sum(mp.log(max(g * level, 1)) for g in modes)


class Model:
    """One instance, by the formulas of docs/certificates.md."""

    def __init__(self, problem):
        self.problem, flat = problem, flatten(problem)
        channel, variances, noise = flat._blocks()
        self.channel, self.weights = channel[0], exact(flat._weights()[0])
        self.tones, self.users, rx, self.tx = self.channel.shape
        noise = variances[..., None] * np.eye(rx) if noise is None else noise
        self.noise = np.broadcast_to(noise[0], (self.tones, self.users, rx, rx))
        self.uplink = isinstance(problem, MultipleAccess)
        self.each = problem.user_power if self.uplink else problem.antenna_power

    def covariances(self, factor):
        blocks = np.reshape(factor, (self.tones, self.users, *np.shape(factor)[-2:]))
        return [[matrix(f) * matrix(f).H for f in tone] for tone in blocks]

    def rate(self, covariances, order):
        value = 0
        for channel, noise, tone in zip(self.channel, self.noise, covariances, strict=True):
            for position, k in enumerate(order):
                paths = [(matrix(channel[j if self.uplink else k]), j) for j in order[position:]]
                own, *later = (h * tone[j] * h.H for h, j in paths)
                heard = sum(later, matrix(noise[k]))
                value += self.weights[k] * (log_det(heard + own) - log_det(heard))
        return value

    def tangent(self, channel, noise, units, factor):
        """The tangent's value at zero, and its steepest slope for each user."""
        offset, slopes = 0, [0] * self.users
        levels = sorted({0, *self.weights})
        for t, tone in enumerate(self.covariances(factor)):
            paths, base = [matrix(h) for h in channel[t]], noise(t)
            inverses = [0 * base] * self.users
            for low, high in itertools.pairwise(levels):
                members = np.flatnonzero(self.weights >= high)
                received = sum((paths[k].H * tone[k] * paths[k] for k in members), base)
                offset += (high - low) * (log_det(received) - log_det(base))
                for k in members:
                    inverses[k] = inverses[k] + (high - low) * mp.inverse(received)
            for k, h in enumerate(paths):
                gradient = h * inverses[k] * h.H
                offset -= trace(gradient * tone[k])
                slopes[k] = max(slopes[k], *gains(gradient, units(t, k)))
        return offset, slopes

    def bound(self, dual):
        problem, total = self.problem, self.problem.power
        if self.uplink:
            funded = np.ones(self.users) if self.each is None else self.each > 0
            channel = self.channel.conj().mT * funded[:, None, None]
            upper, slopes = self.tangent(
                channel,
                lambda t: matrix(self.noise[t, 0]),
                lambda t, k: mp.eye(self.tx),
                dual["uplink"],
            )
            left = mp.inf if total is None else exact(total)
            for k in np.argsort(slopes)[::-1]:
                spent = left if self.each is None else min(left, self.each[k])
                upper, left = upper + slopes[k] * spent, left - spent
            return upper
        rows = [] if total is None else [(dual["power"], np.eye(self.tx), total)]
        if self.each is not None:
            units = map(np.diag, np.eye(self.tx))
            rows += zip(dual["antenna_power"], units, self.each, strict=True)
        if problem.limit_bounds is not None:
            rows += zip(dual["limits"], problem.limit_matrices, problem.limit_bounds, strict=True)
        live = np.flatnonzero(np.ones(self.tx) if self.each is None else self.each)
        noise = sum(exact(price) * matrix(a[np.ix_(live, live)]) for price, a, _ in rows)
        cost, channel = (
            sum(exact(price) * exact(b) for price, _, b in rows),
            self.channel[..., live],
        )
        if "uplink" in dual:
            offset, slopes = self.tangent(
                channel, lambda t: noise, lambda t, k: matrix(self.noise[t, k]), dual["uplink"]
            )
            return offset + cost * max(slopes)
        modes = [
            gains(matrix(h) * mp.inverse(noise) * matrix(h).H, matrix(own))
            for (h,), (own,) in zip(channel, self.noise, strict=True)
        ]
        return water_filled(np.ravel(modes), cost)


def coloured(seed, *shape):
    return outer(gaussian(seed, *shape, shape[-1] + 2))


EACH = np.array([[1, 0.3, 2], [3, 0, 0.5]])
LIMITS = outer(gaussian(9, 2, 2, 3, 2)), [[2, 0.6], [0.4, 5]]
WEIGHTS = [[2, 0.5, 3], [1.5, 0, 1.5]]
PROBLEMS = {
    "link": SingleUser(gaussian(0, 2, 2, 3), power=[9, 0.1], noise=[0.5, 3]),
    "link, antennas": SingleUser(
        gaussian(1, 2, 2, 2, 3), antenna_power=EACH, noise_covariance=coloured(1, 2), tone_axis=1
    ),
    "link, all budgets": SingleUser(
        gaussian(2, 2, 2, 3), power=[2.5, 3], antenna_power=EACH, limits=LIMITS
    ),
    "link, limits alone": SingleUser(gaussian(3, 2, 2, 3, 3), limits=LIMITS, tone_axis=1),
    "downlink": Broadcast(
        gaussian(4, 2, 2, 3, 2, 3), power=[4, 0.7], weights=WEIGHTS, noise=[1, 2, 0.3], tone_axis=1
    ),
    "downlink, few users": Broadcast(gaussian(5, 2, 2, 1, 3), antenna_power=EACH, weights=[3, 2]),
    "downlink, limits": Broadcast(
        gaussian(6, 2, 2, 2, 3), power=3, limits=LIMITS, noise_covariance=coloured(2, 2, 2)
    ),
    "uplink": MultipleAccess(
        gaussian(7, 2, 2, 3, 2, 2), power=[2.2, 3.2], user_power=EACH, weights=WEIGHTS, tone_axis=1
    ),
    "uplink, users": MultipleAccess(
        gaussian(8, 2, 3, 2, 1), user_power=EACH, noise_covariance=coloured(3, 2), weights=[3, 1, 2]
    ),
    "uplink, total": MultipleAccess(gaussian(9, 2, 2, 3, 1), power=[5, 0.2], noise=[1, 2, 3]),
}


def scaled_back(model, factor):
    """The worst load, and the factors that each of the core's two repairs should give."""
    problem, spenders = model.problem, (-3 if model.uplink else -2)
    factor = factor.reshape(model.tones, model.users, *factor.shape[-2:])
    others = tuple({0, 1, 2, 3} - {spenders % 4})

    def used(f):
        return (np.abs(f) ** 2).sum(axis=others, keepdims=True)

    def shared_loads(f):
        loads = [] if problem.power is None else [used(f).sum() / problem.power]
        if not model.uplink and problem.limit_bounds is not None:
            sent = outer(f).sum(axis=(0, 1))
            loads += [*np.trace(problem.limit_matrices @ sent, 0, 1, 2).real / problem.limit_bounds]
        return loads

    each = np.inf if model.each is None else model.each.reshape(used(factor).shape)
    loads = used(factor) / np.where(each > 0, each, 1)
    reach = np.minimum(each, np.inf if problem.power is None else problem.power)
    own = np.maximum(used(factor) / np.where(reach > 0, reach, 1), 1)
    repairs = [factor / np.sqrt(shrink) for shrink in (own, own.max())]
    repairs = [f / np.sqrt(max([1, *shared_loads(f)])) for f in repairs]
    return max([loads.max(), *shared_loads(factor)]), repairs


@functools.cache
def arbitrary(name):
    """A problem, precoders that overspend, a dual, and what the model makes of each instance."""
    problem, rng = PROBLEMS[name], np.random.default_rng(len(name))
    models = [Model(problem[i]) for i in range(2)]
    single, arrays = isinstance(problem, SingleUser), problem._arrays()
    channel = problem.channel if single else problem.channels
    x = gaussian(len(name), *channel.shape[:-2], channel.shape[-1], 2)
    budgets = {n.replace("_bounds", "s"): a for n, a in arrays.items() if n[-2:] in ("er", "ds")}
    dual = {key: rng.uniform(0.1, 2, budget.shape) for key, budget in budgets.items()}
    if not single:
        dual["uplink"] = gaussian(1, *channel.shape[:-2], problem.antennas[0], 2) / 2
        dual["uplink"][..., 0, :, :] *= name != "uplink, users"  # the heaviest user is silent
    order = rng.permuted(np.tile(np.arange(models[0].users), (2, 1)), axis=1)
    reading = {"order": order} if isinstance(problem, Broadcast) else {}
    figures = []
    for i, model in enumerate(models):
        if model.each is not None:
            x[i] *= (model.each > 0)[(..., *[None] * (1 + model.uplink))]
        x[i] *= np.sqrt(1.5 / scaled_back(model, x[i])[0])
        turns = np.argsort(model.weights) if model.uplink else order[i]
        factors = x[i], x[i] / 2, *scaled_back(model, x[i])[1]
        own, half, *repaired = (model.rate(model.covariances(f), turns) for f in factors)
        figures.append([model.bound({k: v[i] for k, v in dual.items()}), own, half, max(repaired)])
    return problem, x, reading, dual, np.array(figures).T


@pytest.mark.parametrize("name", PROBLEMS)
def test_any_dual_gives_the_documented_bound_rounded_outward(name, rigorous):
    problem, x, reading, dual, (bound, _, rate, _) = arbitrary(name)
    certificate = judged(problem, x / 2, dual, rigorous, precoders=True, **reading)
    least, most = (0, 1e-13) if rigorous else (8 * EPS, 2e-12)
    # Under limits, the bound is that of a slightly different `Q`.
    shares = (-1e-13, 1e-11) if "limits" in dual else (least, most)
    assert_outward(certificate.upper, bound, 1, *shares)
    assert_outward(certificate.lower, rate, -1, least, most)
    assert_outward(certificate._evidence.value.high, rate, 1, 8 * EPS, 2e-12)
    assert certificate.verdict.tolist() == ["inconclusive"] * 2
    assert certificate._evidence.shown_feasible(1e-6).all()


@pytest.mark.parametrize("precoders", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_an_answer_that_overspends_counts_only_once_it_is_scaled_back(name, precoders):
    problem, x, reading, _, (_, rate, _, repaired) = arbitrary(name)
    evidence = evidence_on(problem, x if precoders else outer(x), precoders=precoders, **reading)
    assert evidence.excess == pytest.approx([0.5, 0.5], rel=1e-12)
    assert evidence.value.value == pytest.approx(rate.astype(float), rel=1e-13)
    assert_outward(evidence.value.high, rate, 1, 8 * EPS, 1e-11)
    assert_outward(evidence.value.low, np.minimum(rate, repaired), -1, 8 * EPS, 1e-11)
    assert_outward(evidence.lower, repaired, -1, 8 * EPS, 1e-11)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_best_point_stays_clear_of_every_budget_and_off_those_of_zero(name):
    problem, x, *_ = arbitrary(name)
    problem, uplink = problem[np.arange(12) % 2], isinstance(problem, MultipleAccess)
    best = evidence_on(problem, 3 * gaussian(0, 12, *x.shape[1:]), precoders=True).best["factor"]
    sent, arrays = outer(best.astype(np.clongdouble)), problem._arrays()
    each = np.einsum("btkii->bk" if uplink else "btkii->bi", sent).real
    used = {"power": each.sum(axis=1), "antenna_power": each, "user_power": each}
    if "limit_matrices" in arrays:
        used["limit_bounds"] = np.einsum("bjmn,btknm->bj", problem.limit_matrices, sent).real
    for budget in used.keys() & arrays.keys():
        assert (used[budget] <= arrays[budget] * (1 - 4 * EPS)).all()


def test_a_beam_is_shrunk_as_a_whole_where_that_keeps_its_null():
    """Antenna 0 overspends, and antenna 2 has no budget."""
    limits = np.outer([1, 1, 0], [1, 1, 0]), 1e-4
    problem = SingleUser([[1, -1, 1]], antenna_power=[0.25, 1, 0], limits=limits)
    best = evidence_on(problem, [[1], [-1], [1]], precoders=True).best["factor"]
    assert best.ravel() == pytest.approx([0.5, -0.5, 0])


def test_an_antennas_reach_under_limits_is_what_their_sum_allows(rigorous):
    """Floating point doubles that, to be safe."""
    matrices, bounds = LIMITS[0][0], np.array([0.02, 0.006])
    for caps in (np.array([0.9, 40, 90]), np.array([70, 0, 0.8]), np.full(3, np.inf)):
        budget = {"antenna_power": caps} if caps[0] < np.inf else {}
        problem = flatten(SingleUser(np.ones((1, 3)), limits=(matrices, bounds), **budget))
        reach = proofs._reach(problem) if rigorous else downlink.budgets(problem).reach[0] / 2
        live = np.flatnonzero(caps)
        together = np.tensordot(1 / bounds, matrices, 1)[np.ix_(live, live)] + np.diag(
            1 / caps[live]
        )
        most = (len(bounds) + len(caps)) * np.linalg.inv(together).diagonal().real
        assert reach[live].astype(float) == pytest.approx(most)


def test_a_limit_does_not_shorten_the_reach_of_a_beam_that_it_cannot_see():
    """The limit's null space holds a beam with antenna 0 at full power."""
    seen = np.round(9 * gaussian(0, 60, 1, 2, 1)) + np.array([[30], [30]])
    problem = SingleUser(np.ones((60, 1, 2)), antenna_power=[1e20, 1e24], limits=(outer(seen), 1))
    assert (downlink.budgets(problem).reach[:, 0] == 1e20).all()


def test_the_error_of_a_priced_channel_grows_with_the_condition_of_the_dual():
    limit = outer(np.array([[1, 0, 0], [1, 1e-3, 0], [1, 0, 1e-6]]))
    problem = flatten(SingleUser([[1, 1, 1]], power=1, limits=(limit, 1)))
    priced, error, *_ = downlink.merged_channel(
        problem, {"power": np.zeros(1), "limits": np.ones((1, 1))}
    )
    assert error >= 8 * EPS * np.linalg.cond(limit) ** 0.5 * np.linalg.norm(priced)


@pytest.mark.parametrize(
    ("problem", "dual", "roundings"),
    [
        (SingleUser([[1]], power=1), {"power": 1}, 140),
        (SingleUser([[1, 0]], power=1, limits=(np.eye(2), 1)), {"power": 0, "limits": [1]}, 150),
        (
            SingleUser([[1, 0]], power=1, limits=([[1, 1e-30], [1e-30, 1]], 1)),
            {"power": 0, "limits": [1]},
            225,
        ),
        (Broadcast([[[1]]], power=1), {"power": 1, "uplink": [[[1]]]}, 145),
        (MultipleAccess([[[1]]], power=1), {"power": 1, "uplink": [[[1]]]}, 160),
    ],
)
def test_each_allowance_is_there_even_on_a_scalar_channel(problem, dual, roundings):
    """Next to nothing is rounded here, so the distance is the sum of the allowances."""
    x = np.zeros(family_of(problem).x_shape(problem))
    upper = judged(problem, x, dual).upper
    assert_outward(upper, mp.log(2), 1, roundings * EPS, 2 * roundings * EPS)


@pytest.mark.parametrize("name", ["link, all budgets", "downlink, limits", "uplink"])
def test_a_dual_may_be_scaled_and_its_odd_entries_count_as_zero(name, rigorous):
    problem, x, _, dual, (bound, *_) = arbitrary(name)
    problem, x, dual = problem[0], x[0] / 2, {key: part[0] for key, part in dual.items()}

    def upper(dual):
        return judged(problem, x, dual, rigorous, precoders=True).upper

    for scale in () if name == "uplink" else (2.0**-900, 2.0**900):
        scaled = {k: v * (scale**0.5 if k == "uplink" else scale) for k, v in dual.items()}
        assert_outward(upper(scaled), bound[0], 1, -1e-13, 1e-11)
    key = "uplink" if name == "uplink" else "limits"
    odd = np.resize([np.nan, np.inf] if key == "uplink" else [-1, np.inf], dual[key].shape)
    assert upper(dual | {key: odd}) == upper(dual | {key: 0 * dual[key]}) < np.inf


def links(channel, **rest):
    """One link as each of the three problems, with a dual that is tight for a total budget."""
    power, (size, rx, _) = rest["power"], channel.shape
    noise = rest.get("noise_covariance", np.broadcast_to(np.eye(rx), (size, rx, rx)))
    capacity, sent, uplink = [], [], []
    for h, own in zip(channel, noise, strict=True):
        white = mp.inverse(mp.cholesky(matrix(own)))
        left, values, right = mp.svd_c(white * matrix(h))
        capacity.append(water_filled([v**2 for v in values], power))
        floors = [1 / v**2 for v in values]
        level = min((power + sum(floors[:n])) / n for n in range(1, len(floors) + 1))
        roots = mp.diag([mp.sqrt(max(level - floor, 0)) for floor in floors])
        sent.append((right.H * roots).tolist())
        uplink.append((white.H * left * roots).tolist())
    sent, uplink = (np.array(f, complex)[:, None] for f in (sent, uplink))
    each = rest | ({"noise_covariance": noise[:, None]} if "noise_covariance" in rest else {})
    return np.array(capacity), [
        (SingleUser(channel, **rest), sent[:, 0], {"power": 1}),
        (Broadcast(channel[:, None], **each), sent, {"power": 1, "uplink": uplink}),
        (MultipleAccess(channel[:, None], **rest), sent, {"power": 1, "uplink": sent}),
    ]


@functools.cache
def delicate(name):
    faint = np.array([1, 1e-6])
    return {
        "a mode at the level of rounding": lambda: links(
            gaussian(0, 12, 2, 1) @ gaussian(1, 12, 1, 2), power=1e36
        ),
        "a weak mode": lambda: links(
            gaussian(0, 12, 2, 2) * faint**2 @ gaussian(1, 2, 2), power=1e26
        ),
        "nearly singular noise": lambda: links(
            gaussian(2, 12, 2, 2), power=1, noise_covariance=outer(gaussian(3, 12, 2, 2) * faint)
        ),
        "a low SNR": lambda: links(gaussian(4, 12, 2, 2), power=1e-20),
        "a high SNR": lambda: links(gaussian(5, 12, 2, 2), power=1e8),
    }[name]()


@pytest.mark.parametrize("kind", range(3), ids=["link", "downlink", "uplink"])
@pytest.mark.parametrize(
    ("name", "width"),
    [
        ("a mode at the level of rounding", np.inf),
        ("a weak mode", 0.2),
        ("nearly singular noise", np.inf),
        ("a low SNR", 1e-12),
        ("a high SNR", 1e-9),
    ],
)
def test_rounding_never_moves_a_bracket_off_the_capacity(name, width, kind):
    capacity, forms = delicate(name)
    problem, x, dual = forms[kind]
    evidence = evidence_on(problem, x, dual, precoders=True)
    assert_outward(evidence.upper, capacity, 1, 0, width)
    assert_outward(evidence.lower, capacity, -1, 0, width)


def test_the_noise_of_the_worst_tone_sets_the_allowance():
    capacity, [(link, x, dual), *_] = delicate("nearly singular noise")
    channel, x = (np.stack([part, 0 * part], axis=1) for part in (link.channel, x))
    noise = np.stack([link.noise_covariance, 0 * link.noise_covariance + np.eye(2)], axis=1)
    problem = SingleUser(channel, power=1, noise_covariance=noise, tone_axis=1)
    evidence = evidence_on(problem, x, dual, precoders=True)
    assert ((evidence.lower <= capacity) & (capacity <= evidence.upper)).all()


def test_a_rate_is_not_lost_in_the_difference_of_two_huge_logarithms():
    beams = 1e29 * np.random.default_rng(0).uniform(1, 2, (30, 2, 1, 1))
    problem = Broadcast(np.full(beams.shape, 1e60), power=1e60, noise=1e-60, weights=[1, 0])
    value = evidence_on(problem, beams, precoders=True, order=[0, 1]).value
    rates = np.array([mp.log(1 + (own / other) ** 2) for own, other in exact(beams[..., 0, 0])])
    assert_outward(value.low, rates, -1, 0, 1e-10)
    assert_outward(value.high, rates, 1, 0, 1e-10)


def test_without_dirty_paper_coding_each_user_hears_all_the_others():
    problem = Broadcast([[[1]], [[2]]], power=2)
    certificate = check(problem, [[[1]], [[1]]], precoders=True, order=[0, 1], hint=None)
    assert certificate.rates == pytest.approx(np.log([1.5, 5]))
    assert certificate.linear_rates == pytest.approx(np.log([1.5, 1.8]))


@pytest.mark.parametrize(
    "x",
    [[[1, 1.5e-4], [1.5e-4, 1e-8]], [[1, 1e-4], [1e-4, 1e-12]], [[1e-10, 0], [0, -1e-11]]],
    ids=["indefinite", "far from bounded by its diagonal", "small"],
)
def test_the_positive_part_of_a_nearly_semidefinite_matrix_stays_near_it(x):
    value = evidence_on(MultipleAccess([[[1, 0]]], power=1), [x]).value.value
    assert value == pytest.approx(np.log1p(x[0][0]), rel=1e-7, abs=0)


def test_a_factor_gives_its_covariance_to_within_a_doubt_that_grows_with_its_size():
    covariance = outer(gaussian(0, 16, 64))
    point, _ = factorise(covariance[None, None, None], np.ones(1))
    factor, doubt = point["factor"][0, 0, 0].astype(np.clongdouble), point[FACTOR_ERROR].ravel()
    error = (outer(factor) - covariance).astype(complex) / np.outer(doubt, doubt) ** 0.5
    assert np.linalg.norm(error, 2) < 0.5
    assert (doubt >= 4 * 16 * EPS * covariance.diagonal().real).all()


@functools.cache
def leaking(kind, power):
    """Beams in the null space of a channel, so that rounding decides what is received."""
    channel = gaussian(0, 8, 2, 1, 2)
    null = np.stack([-channel[..., 1], channel[..., 0]], axis=-2) * power**0.5
    problem, x = [
        (SingleUser(channel[:, 0], power=99 * power), null[:, 0]),
        (Broadcast(channel, power=99 * power), null[:, ::-1]),
        (MultipleAccess(channel, power=99 * power, weights=[1, 2]), null),
    ][kind]
    covariance, rates = outer(x), []
    for i in range(len(x)):
        model, positive = Model(problem[i]), []
        for given in covariance[i].reshape(-1, 2, 2):
            unit = mp.diag([mp.sqrt(entry.real) for entry in given.diagonal()])
            given = matrix(given) / 2 + matrix(given).H / 2
            values, vectors = mp.eigh(unit**-1 * given * unit**-1)
            part = vectors * mp.diag([max(value, 0) for value in values]) * vectors.H
            positive.append(unit * part * unit)
        order = range(model.users)
        rates.append([model.rate(s, order) for s in ([positive], model.covariances(x[i]))])
    return problem, (covariance, x), np.array(rates).T


@pytest.mark.parametrize("kind", range(3), ids=["link", "downlink", "uplink"])
@pytest.mark.parametrize("power", [1e10, 1e17, 1e30])
def test_the_value_allows_for_what_rounding_lets_leak(kind, power):
    problem, answers, rates = leaking(kind, power)
    for precoders in (False, True):
        value = evidence_on(problem, answers[precoders], precoders=precoders).value
        assert (value.low <= rates[int(precoders)]).all()
        assert (rates[int(precoders)] <= value.high).all()
        assert power > 1e10 or (value.high - value.low < 0.01).all()


@pytest.mark.parametrize("price", [0, -1, np.nan, np.inf])
def test_power_that_can_be_heard_and_is_free_gives_no_bound(price, rigorous):
    """Antenna 1 is heard in the first two instances, and helps to meet a limit in the second."""
    channel, budget = [[[1, 1]], [[1, 1]], [[1, 0]], [[1, 1]]], [[3, 1], [3, 1], [3, 1], [3, 0]]
    dual = {"antenna_power": [[1, price], [price, price], [1, price], [1, price]]}
    for limits in ({}, {"limits": (np.diag([1, 0]), 9)}):
        problem = SingleUser(channel, antenna_power=budget, **limits)
        upper = judged(problem, np.zeros((2, 2)), dual | {k: [0] for k in limits}, rigorous).upper
        assert upper[:2].tolist() == [np.inf] * 2
        assert_outward(upper[2:], mp.log(4), 1, 0, 1e-12)


def test_an_antenna_that_nobody_hears_can_cancel_the_load_on_a_limit(rigorous):
    """The beam [30, -30, 30] attains log 901 and log 3601."""
    limits = np.outer([1, 1, 0], [1, 1, 0]), 1
    problem = SingleUser([[[1, 0, 0]], [[1, 0, 1]]], antenna_power=900, limits=limits)
    dual = {"antenna_power": [1, 1, 1], "limits": [1e3]}
    upper = judged(problem, np.zeros((3, 3)), dual, rigorous).upper
    assert_outward(upper, np.log([901, 3601]), 1, 0, 0.2)


@pytest.mark.parametrize("name", ["link, all budgets", "downlink", "uplink"])
def test_a_proof_holds_even_if_lapack_is_wrong(name, monkeypatch):
    problem, x, _, dual, (bound, *_) = arbitrary(name)
    evidence, honest = evidence_on(problem, x, dual, precoders=True), np.linalg.eigvalsh
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda m: 0.95 * honest(m))
    with ctx.workprec(200):
        assert float(proofs.bound(evidence.problem[[0]], take(evidence.dual, [0]))) >= bound[0]


def test_only_a_zero_channel_weight_or_budget_makes_a_user_count_for_nothing(rigorous):
    channel, weights = np.ones((4, 2, 1, 1)), [[1, 0], [0, 0], [1, 0], [1, 0]]
    channel[2, 0], rest = 0, {"power": [1, 1, 1, 0], "weights": weights}
    dual = {"power": [1, 0, 0, 0], "uplink": np.reshape([1, 0], (2, 1, 1))}
    for kind in (Broadcast, MultipleAccess):
        certificate = judged(kind(channel, **rest), np.zeros((2, 1, 1)), dual, rigorous)
        assert_outward(certificate.upper[0], mp.log(2), 1, 0, 1e-12)
        assert certificate.upper[1:].tolist() == [0, 0, 0]
        assert certificate.verdict.tolist() == ["inconclusive", "optimal", "optimal", "optimal"]


def test_users_who_all_have_no_weight_earn_nothing():
    problem = MultipleAccess(np.ones((3, 1, 1)), power=3, weights=0)
    certificate = check(problem, np.ones((3, 1, 1)), hint=None)
    assert (certificate.verdict, certificate.upper) == ("optimal", 0)


@pytest.mark.parametrize("antennas", [2, 6])
@pytest.mark.parametrize("budget", [{"power": 1}, {"antenna_power": 50}, {}], ids=str)
def test_a_dual_that_is_singular_or_nearly_so_is_a_bound_and_is_proven(antennas, budget, rigorous):
    """The channel is a little off the direction that the first limit prices."""
    offset, traces = np.array([[1e-10], [1e-9], [1e-8]]), [0, 3e-15, 1e-13]
    channel, first = np.zeros((3, 3, 1, antennas)), np.zeros((antennas, antennas))
    channel[..., 0, 0], channel[..., 0, 1], first[:2, :2] = 1, 1 + offset, 1
    limits = [first, np.diag(np.arange(antennas) < (2 if budget else antennas))], [1, 100]
    problem = SingleUser(channel, limits=limits, **budget)
    dual = {name: np.zeros(antennas) if name != "power" else 0 for name in budget}
    dual["limits"] = [[0.5, trace] for trace in traces]
    upper = judged(problem, first / 4, dual, rigorous).upper
    assert (np.log1p((1 + offset / 2) ** 2) <= upper).all()  # `first / 4` attains this
    assert (upper <= judged(problem, first / 4, dual).upper).all()
    assert (upper[0] < np.log(2) + 1e-5).all()


@pytest.mark.parametrize("budget", [{"power": 2e15}, {"antenna_power": 1e15}], ids=str)
@pytest.mark.parametrize("overlap", [1, 1 + 1e-12])
def test_lifting_a_singular_dual_is_paid_for(budget, overlap, rigorous):
    """The limit does not see the beam [1, -1], or even rewards it, so it gets all the power."""
    limits = [[1, overlap], [overlap, 1]], 1
    problem = SingleUser([[[1, -1]], [[1, 1]]], limits=limits, **budget)
    dual = {name: 0 * problem._arrays()[name] for name in budget} | {"limits": [1]}
    upper = judged(problem, np.zeros((2, 2)), dual, rigorous).upper
    assert mp.log(4e15) <= upper[0] < np.inf
    assert upper[1] >= mp.log(1 + 0.99 * (1 + (overlap - 1) * 2e15))


@pytest.mark.parametrize("size", [1e100, 1e139, 1e160, 1e308])
def test_a_huge_uplink_gives_a_true_bound_or_none(size):
    capacity, forms = delicate("a high SNR")
    for problem, x, dual in forms[1:]:
        uplink = np.array([[[size, 0], [0, 1]]])
        upper = evidence_on(problem, x, dual | {"uplink": uplink}, precoders=True).upper
        assert (upper >= capacity).all()


def test_a_proof_in_balls_that_is_too_large_is_refused(monkeypatch):
    problem, x, _, dual, _ = arbitrary("downlink")
    monkeypatch.setattr("certify._proofs.mimo.MOST_WORK", 2 * 3 * 3**3 - 1)
    with pytest.raises(TooLargeError, match="this is 2e"):
        judged(problem, x, dual, True, precoders=True)
