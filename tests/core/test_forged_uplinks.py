"""The brackets on SINRs at any uplink and any answer, against 400-bit arithmetic."""

import functools

import numpy as np
import pytest
from exactly import EPS, assert_outward, evidence_on, exact, judged, log, mp, proof_of
from exactly import shown_feasible as feasible

from baselines.problems.base import flatten
from certify import MaxMinBeams, MaxMinSinr, ProductSinr, TargetBeams, TargetSinr
from certify._proofs.evidence import proven
from certify.bounds.beamforming.dual_uplink import _inverse_root

POWERS, BEAMS = [TargetSinr, MaxMinSinr, ProductSinr], [TargetBeams, MaxMinBeams]
BUDGETS = ["each", "limits", "both"]
SERVING = np.array([[1, 1, 0], [0, 1, 1], [0, 1, 1]], bool)
DENTED = np.array([[1, 0, 0], [0, 1, 1 + 2.0**-40], [0, 1 + 2.0**-40, 1]])
"""Semidefinite only up to rounding: the beam (0, 1, -1) has a negative load."""
complex_ = np.frompyfunc(lambda z: mp.mpc(complex(z)), 1, 1)


def demands_of(problem):
    return problem.targets if problem._targets else problem.weights


def budget_rows(problem):
    """The name of its multiplier, the load of each power or the matrix, and the bound."""
    beams = isinstance(problem, tuple(BEAMS))
    name, rows = ("antenna_power", problem.limit_matrices) if beams else ("max_power", None)
    rows, each = rows if beams else problem.limit_matrix, getattr(problem, name)
    found = [] if rows is None else [("limits", rows, problem.limit_bounds)]
    if each is not None:
        found.append((name, np.eye(3)[:, None] * np.eye(3) if beams else np.eye(3), each))
    if beams and problem.power is not None:
        found.append(("power", np.eye(3)[None], np.ravel(problem.power)))
    return found


def priced(problem, dual):
    """The uplink's noise, and the cost of the budgets."""
    noise = cost = 0
    for name, rows, bounds in budget_rows(problem):
        multipliers = exact(np.ravel(dual[name]))
        noise = noise + np.tensordot(multipliers, (complex_ if rows.ndim == 3 else exact)(rows), 1)
        cost += multipliers @ exact(bounds)
    return noise, cost


def couplings(problem):
    gains = exact(problem.gains)
    return np.diag(gains), np.where(np.eye(3), exact(problem.self_interference), gains)


def sinrs(problem, x):
    if x.ndim == 1:
        direct, cross = couplings(problem)
        return direct * exact(x) / (exact(problem.noise) + cross @ exact(x))
    heard = abs(complex_(problem.channels) @ complex_(x)) ** 2
    return np.diag(heard) / (exact(problem.noise) + (heard * (1 - np.eye(3))).sum(axis=1))


def worst_load(problem, x):
    y = exact(x) if x.ndim == 1 else complex_(x)
    return max(
        (exact(row) @ y if x.ndim == 1 else (y.conj() * (complex_(row) @ y)).sum().real) / bound
        for _, rows, bounds in budget_rows(problem)
        for row, bound in zip(rows, exact(bounds), strict=True)
    )


def objective(problem, x):
    if problem._targets:
        return exact(x).sum() if x.ndim == 1 else (abs(complex_(x)) ** 2).sum()
    counts = problem.weights > 0
    values, weights = sinrs(problem, x)[counts], exact(problem.weights[counts])
    if isinstance(problem, ProductSinr):
        return mp.exp(weights @ log(values) / weights.sum())
    return (values / weights).min()


def mean_bound(problem, dual):
    (direct, cross), (price, total), on = couplings(problem), priced(problem, dual), problem.weights
    shares, noise = exact(on) / exact(on).sum(), exact(problem.noise)
    powers = exact(dual["powers"] * (on > 0))
    heard = noise + cross @ powers
    harm = powers * (shares / heard @ cross)
    kept = min([1, *(shares[harm > 0] / harm[harm > 0])])
    rows = [pair for _, *both in budget_rows(problem) for pair in zip(*both, strict=True)]
    for j in np.flatnonzero(on):
        slope = max(shares[j] - kept * harm[j], mp.mpf(10) ** -200)
        best = min(slope / price[j], *(mp.mpf(b) / row[j] for row, b in rows if row[j]))
        total += shares[j] * log(direct[j] * best / noise[j] * (noise[j] / heard[j]) ** kept)
        total -= price[j] * best + kept * harm[j] * log(best / powers[j])
    return mp.exp(total)


def line(problem, uplink, noise, user):
    """The terms of an uplink SINR, from the receiver with the least mean square error."""
    own = problem._allowed()[user]
    channels, others = complex_(problem.channels[:, own]), uplink * (np.arange(3) != user)
    noise = noise[np.ix_(own, own)]
    heard = mp.matrix((noise + channels.conj().T * others @ channels).tolist())
    receiver = np.array(list(mp.lu_solve(heard, list(channels[user].conj()))))
    slope, offset = receiver.conj() @ noise @ receiver, others @ abs(channels @ receiver) ** 2
    return uplink[user] * slope.real, uplink[user] * offset


def dual_function(problem, dual):
    if isinstance(problem, ProductSinr):
        return mean_bound(problem, dual)
    (price, cost), demands = priced(problem, dual), demands_of(problem)
    uplink, on = exact(dual["uplink"] * (demands > 0)), dual["uplink"] * demands > 0
    worth, demands, nu = uplink @ exact(problem.noise), exact(demands[on]), dual.get("objective", 0)
    if np.ndim(price) == 2:
        noise = price + nu * np.eye(3)
        a, b = np.array([line(problem, uplink, noise, k) for k in np.flatnonzero(on)]).T
        if not problem._targets:
            return ((cost / worth * a + b) / demands).max()
        return max(worth * ((demands - b) / a).min() - cost, 0) / nu
    direct, cross = couplings(problem)
    signal, heard, price = (uplink * direct)[on] / demands, (uplink @ cross)[on], price[on] + nu
    if not problem._targets:
        return (signal / (heard + worth / cost * price)).max()
    return max(worth / ((signal - heard) / price).max() - cost, 0) / nu


@functools.cache
def instance(kind, budget, seed):
    """A problem in odd units, a feasible answer, and a dual that is far from the best."""
    rng, beams = np.random.default_rng([seed, BUDGETS.index(budget)]), kind in BEAMS
    gain, power = [(1, 1), (1e-30, 1e25), (1e25, 1e-30), (1e3, 1e3)][seed]
    noise = gain * power * rng.uniform(0.2, 0.5, 3) * [1, 1e3, 1, 1e-2][seed]
    gains, x = gain * rng.uniform(0.05, 0.3, (3, 3)) * (1 + 9 * np.eye(3)), rng.uniform(1, 2, 3)
    demands, x = rng.uniform(0.3, 0.9, 3) * [1, seed != 2, 1], x * power
    dual = {"limits": rng.uniform(0.002, 0.01, 2)} if budget != "each" else {}
    rest = {"noise": noise}
    if beams:
        gains = np.sqrt(gains) * np.exp(6j * rng.random((3, 3)))
        x, roots = np.diag(np.sqrt(x)) + 0j, rng.normal(size=(2, 3, 3, 2)) @ [1, 1j]
        x += SERVING.T * power**0.5 * rng.uniform(0.01, 0.02, (3, 3))
        x, rows = x * np.exp([1j, 2j, 3j]), roots @ roots.conj().mT
        used = np.einsum("mk,jmn,nk->j", x.conj(), rows, x).real
        rest |= {"serving": SERVING} if seed % 2 else {}
        if kind is MaxMinBeams and budget == "both":
            rest["power"], dual["power"] = 7 * power, 0.03
    else:
        rows, rest["self_interference"] = rng.uniform(0.5, 2, (2, 3)), gain * rng.random(3) / 9
        rows[0, 0], gains[0, 1] = 0, 0
        used = rows @ x
    if budget != "each":
        rest["limits"] = rows, used * [1.1, 1.2]
    if budget != "limits":
        name = "antenna_power" if beams else "max_power"
        rest[name], dual[name] = power * rng.uniform(2.1, 2.4, 3), rng.uniform(0.002, 0.03, 3)
    dual["uplink"] = rng.uniform(1, 2, 3) * [1, 1, seed != 3] / gain
    if kind._targets:
        demands *= sinrs(kind(gains, targets=1, **rest), x).astype(float)
        dual |= {
            "objective": 1.5 if seed < 2 else 1500,
            "uplink": dual["uplink"] / (1e3 if seed == 1 else 10),
        }
        return kind(gains, targets=demands, **rest), x, dual
    if kind is ProductSinr:
        dual = {name: 20 * value / power for name, value in dual.items() if name != "uplink"}
        dual["powers"] = x * [1, [1, 1, 1, 1e3][seed], 1]
        demands[1] *= 1e-3 if seed == 3 else 1
    return kind(gains, weights=demands, **rest), x, dual


@functools.cache
def truths(*key):
    problem, x, dual = instance(*key)
    return objective(problem, x), dual_function(problem, dual)


def bound_of(problem, dual, rigorous):
    """What a dual proves, with no answer to go with it."""
    shape = (
        problem.channels.shape[::-1] if isinstance(problem, tuple(BEAMS)) else len(problem.noise)
    )
    certificate = judged(problem, np.zeros(shape), dual, rigorous)
    return certificate.lower if problem._targets else certificate.upper


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("kind", POWERS + BEAMS)
def test_any_uplink_gives_the_documented_bound_rounded_outward(kind, budget, rigorous):
    side = -1 if kind._targets else 1
    for seed in range(4):
        (problem, x, dual), (value, bound) = (
            instance(kind, budget, seed),
            truths(kind, budget, seed),
        )
        certificate = judged(problem, x, dual, rigorous)
        attained, bounded = (certificate.lower, certificate.upper)[::side]
        assert bound > 0
        # The bound of `MaxMinBeams` belongs to a dual with a trace more on every multiplier.
        least = -1e-11 if kind is MaxMinBeams else 0 if rigorous else 8 * EPS
        assert_outward(bounded, bound, side, least, 1e-10)
        assert_outward(attained, value, -side, 0, 1e-11)
        enclosure = certificate._evidence.value
        assert_outward(enclosure.low, side * value, -1, 8 * EPS, 1e-11)
        assert_outward(enclosure.high, side * value, 1, 8 * EPS, 1e-11)
        assert certificate.value == pytest.approx(float(value), rel=1e-12, abs=0)
        assert certificate._evidence.shown_feasible(0).all()


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("kind", POWERS + BEAMS)
def test_an_answer_is_feasible_within_rtol_and_no_further(kind, budget, rigorous):
    problem, x, _ = instance(kind, budget, 1)
    exponent, load = 1 / x.ndim, float(worst_load(problem, x))
    for share, within in ((0.99e-6, True), (1.01e-6, False)):
        assert feasible(problem, x * ((1 + share) / load) ** exponent, 1e-6, rigorous) == within
        if kind._targets:
            targets = sinrs(problem, x).astype(float) * [1, 1 + share, 0]
            assert feasible(problem.replace(targets=targets), x, 1e-6, rigorous) == within


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("kind", POWERS + BEAMS)
def test_only_a_point_that_is_exactly_feasible_counts(kind, budget, rigorous):
    """The answers miss a budget or the targets by much, by little, or by a few roundings."""
    problem, x, _ = instance(kind, budget, 0)
    full = x / float(worst_load(problem, x)) ** (1 / x.ndim)
    for excess in (0.01, 1e-9, 8 * EPS):
        trials = [(problem, full * (1 + excess))]
        if kind._targets:
            targets = sinrs(problem, x).astype(float) * [0.99, 1 + excess, 0.99]
            beyond = sinrs(problem, full).astype(float) * (1 + excess)
            trials += [(problem.replace(targets=t), y) for t, y in ((targets, x), (beyond, full))]
        for number, (own, y) in enumerate(trials):
            if rigorous:
                point = {"powers" if y.ndim == 1 else "factor": y}
                with np.errstate(all="ignore"):
                    ball = proof_of(own).attained(flatten(own), point)
                assert ball.is_finite() != kind._targets
                assert kind._targets or float(ball) == pytest.approx(objective(own, full), 1e-14, 0)
                continue
            ((best,),) = evidence_on(own, y).best.values()
            assert np.isnan(best).all() == (number == 2)
            if number < 2:
                assert worst_load(own, best) <= 1
                assert not kind._targets or (sinrs(own, best) >= own.targets).all()


@pytest.mark.parametrize("edge", [1 - 1e-11, 1, 1 + 1e-11])
def test_a_ray_holds_only_beyond_the_edge(edge, rigorous):
    """At 1, the targets need exactly a budget, or an infinite power."""
    ray, pair, row = {"objective": 0, "uplink": [3, 3]}, [[1, 0.25], [0.25, 1]], np.array([1, 2j])
    one, spanning = {"objective": 0, "uplink": [3]}, [[1, 0], [0, 1], [1, 1], [1, -1]]
    for problem, dual in (
        (TargetSinr(pair, targets=4 * edge, noise=1), ray),
        (TargetSinr(pair, targets=2 * edge, noise=1, max_power=4), ray | {"max_power": [5, 5]}),
        (TargetSinr(pair, targets=2 * edge, noise=1, limits=([1, 1], 8)), ray | {"limits": [5]}),
        (TargetBeams([row, row], targets=edge), ray),
        (TargetBeams(spanning, targets=edge), ray | {"uplink": [2, 2, 1, 1]}),
        (TargetBeams([row], targets=9 * edge, antenna_power=1), one | {"antenna_power": [1, 2]}),
        (TargetBeams([[1]], targets=edge, antenna_power=1), one | {"antenna_power": [1]}),
        (TargetBeams([[2]], targets=8 * edge, limits=([[1]], 2)), one | {"limits": [1]}),
    ):
        denied = bound_of(problem, dual, rigorous) == np.inf
        if edge != 1 or len(dual) > 2:
            assert denied == (edge > 1)


def test_a_limit_that_is_semidefinite_only_up_to_rounding_denies_nothing(rigorous):
    """The last user's beam can make room on the limit, although that user is not in the uplink."""
    channels, serving = np.eye(3)[[0, 1]], [[1, 0, 0], [0, 1, 1]]
    x, dual = (
        np.array([[1.25, 0], [0, 2.0**20], [0, -(2.0**20)]]),
        {"uplink": [1.25, 0], "limits": [1]},
    )
    for demand in (0, 1):
        rest = {"serving": serving, "limits": (DENTED, 1)}
        problem = TargetBeams(channels, targets=[1.5, demand], **rest)
        for objective in (0, 2.0**-50):
            assert bound_of(problem, dual | {"objective": objective}, rigorous) <= (x**2).sum()
        problem = MaxMinBeams(channels, weights=[1, demand], power=2.0**42, **rest)
        assert bound_of(problem, dual | {"power": 0}, rigorous) >= 1.25**2


def test_an_idle_user_does_not_spoil_a_ray(rigorous):
    rest = {"serving": [[1, 0, 0], [0, 1, 1]], "limits": (np.diag([1, 1, 0]), 1)}
    problem = TargetBeams(np.eye(3)[[0, 1]], targets=[1.5, 0], **rest)
    assert bound_of(problem, {"uplink": [1, 0], "limits": [1], "objective": 0}, rigorous) == np.inf


@pytest.mark.parametrize(
    ("channel", "rest", "x"),
    [
        ([1, 1], {"antenna_power": [0, 1e20]}, [1, 0]),
        ([1, 1e9, 0], {"serving": [[1, 0, 1]]}, [0, 1e-9, 1]),
        ([1, 0], {"antenna_power": [1e20, 0], "limits": (np.ones((2, 2)), 0.5)}, [1, -0.5]),
    ],
)
def test_dust_on_a_forbidden_antenna_meets_no_target_and_no_limit(channel, rest, x, rigorous):
    problem = TargetBeams([channel], targets=1, **rest)
    assert not feasible(problem, np.transpose([x]), 1e-6, rigorous)


@pytest.mark.parametrize("kind", BEAMS)
def test_an_antenna_that_does_not_serve_admits_dust_at_most(kind, rigorous):
    rest = {"targets": 1} if kind._targets else {"power": 16}
    problem = kind([[1, 0], [0, 1]], serving=np.eye(2), **rest)
    stray = [feasible(problem, [[3, 0], [s, 1]], 1e-6, rigorous) for s in (4e-8, 7e-8)]
    assert stray == [True, False]


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (TargetSinr([[1e-60, 1e60], [0, 1e-60]], targets=1, noise=1), [1.1e180, 1.01e60]),
        (TargetBeams([[1, 1e-55]], targets=1, serving=[[0, 1]]), [[0], [1.1e55]]),
    ],
)
def test_a_feasible_answer_too_large_to_judge_is_not_called_infeasible(problem, x):
    assert judged(problem, x, None).verdict == "inconclusive"
    assert judged(problem, np.multiply(x, np.nan), None).verdict == "infeasible"


@pytest.mark.parametrize("kind", POWERS)
def test_zero_budgets_and_negative_powers(kind, rigorous):
    demands = {"targets" if kind._targets else "weights": [1, 0]}
    for budget in ({"max_power": [4, 0]}, {"limits": (np.eye(2), [4, 0])}):
        problem = kind(np.ones((2, 2)), noise=1, **demands, **budget)
        answers = ([2, 0], [2, 5e-324], [2, -1.9e-6], [2, -2.1e-6])
        assert [feasible(problem, x, 1e-6, rigorous) for x in answers] == [True, False] * 2
        assert not feasible(problem.replace(noise=1e-10), [2e-9, -1e-9], 1e-6, rigorous)
        assert evidence_on(problem, [2, 0.1]).best["powers"][0, 1] == 0


@pytest.mark.parametrize("kind", [MaxMinSinr, ProductSinr, MaxMinBeams])
def test_only_a_silent_user_who_counts_makes_the_optimum_zero(kind, rigorous):
    name = "antenna_power" if kind is MaxMinBeams else "max_power"
    dual = {name: [0, 0], "powers" if kind is ProductSinr else "uplink": [0, 0]}
    for gain, cap, weight in [(0, 1, 0.5), (1, 0, 0.5), (0, 0, 0), (1e-60, 1e-60, 1)]:
        problem = kind(np.diag([1, gain]), noise=1, weights=[1, weight], **{name: [1, cap]})
        bound, silent = bound_of(problem, dual, rigorous), weight == 0.5
        assert bound == 0 if silent else bound >= (gain**2 * cap if weight else 1)


@pytest.mark.parametrize("kind", POWERS + BEAMS)
def test_multipliers_of_any_size_stay_on_their_side_of_a_feasible_value(kind):
    sizes = np.array([0, 5e-324, 1e-299, 1e-149, 1e-60, 1, 1e60, 1e149, 1e299, -1, np.nan])
    for budget, seed in (("each", 1), ("both", 2)):
        (problem, x, dual), rng = instance(kind, budget, seed), np.random.default_rng(seed)
        forged = {
            name: rng.choice(sizes, (200, *[1] * np.ndim(value))) * np.ones(np.shape(value))
            for name, value in dual.items()
        }
        upper = evidence_on(problem[None][np.zeros(200, int)], x, forged).upper
        assert (upper >= float(truths(kind, budget, seed)[0]) * (-1 if kind._targets else 1)).all()


@pytest.mark.parametrize("kind", BEAMS)
def test_a_signal_or_a_null_that_cancels_is_enclosed(kind):
    rng = np.random.default_rng(0)
    channels = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    for x in (np.linalg.inv(channels) * 1e15, np.roll(np.linalg.inv(channels), 1, axis=1)):
        values = sinrs(MaxMinBeams(channels, power=1e40), x)
        if kind is MaxMinBeams:
            low, _, high = evidence_on(kind(channels, power=1e40), x).value
            assert low[0] <= values.min() <= high[0]
            continue
        met, missed = (
            evidence_on(kind(channels, targets=values.astype(float) * share), x)
            for share in (0.999, 1.001)
        )
        assert met.excess == 0
        assert not missed.shown_feasible(1e-6)


def test_an_antenna_that_no_one_hears_can_cancel_the_load_on_a_limit(rigorous):
    """The beam (2, -1) has the load 2, where (2, 0) would have 4."""
    limits = [[[1, 1], [1, 2]], np.diag([1, 0])], [2, 5]
    dual = {"uplink": [1], "limits": [1, 0]}
    bound = bound_of(MaxMinBeams([[1, 0]], limits=limits), dual, rigorous)
    assert_outward(bound, 4, 1, 0, 1e-12)
    for objective, uplink in ((0, 3), (0, 4), (1e-9, 1)):
        problem = TargetBeams([[1, 0]], targets=4, limits=limits)
        assert bound_of(problem, dual | {"objective": objective, "uplink": [uplink]}, rigorous) <= 5


@pytest.mark.parametrize("depth", [20, 40, 48, 52])
def test_a_noise_that_is_nearly_singular_gives_no_false_bound(depth, rigorous):
    """All the power goes along the null of the limit."""
    for ratio in (3, 5, 7, 11):
        row, power = np.array([1, ratio]), 1 / 3
        problem = MaxMinBeams([[ratio, -1]], power=power, limits=(np.outer(row, row), 1e-30))
        dual = {"uplink": [1], "limits": [0.7], "power": 0.9 * 2.0**-depth}
        assert bound_of(problem, dual, rigorous) >= exact(power) * (1 + ratio**2)


def test_a_noise_that_may_have_underflowed_on_one_antenna_has_no_root():
    with np.errstate(all="ignore"):
        roots = _inverse_root(np.array([np.diag([1, 1e-300])] * 2), np.tri(2, dtype=bool), 1)
    assert np.isnan(roots).any(axis=(1, 2)).tolist() == [False, True]


@pytest.mark.parametrize("kind", [MaxMinSinr, ProductSinr, *BEAMS])
def test_an_answer_that_underflows_is_neither_zero_nor_rounded_up(kind, rigorous):
    beams, rest = kind in BEAMS, {"targets": 1} if kind._targets else {"limits": ([[1]], 1)}
    sizes = np.geomspace(1e-170, 1e-140, 12) if beams else np.geomspace(5e-324, 1e-250, 12)
    for gain, noise in ((0.7, 1e-60), (0.7, 1e60)):
        problem, x = kind([[gain]], noise=[[noise]] * 13, **rest), np.append(sizes, 0)
        value = exact(x) ** (1 + beams) * (
            -1 if kind._targets else exact(gain) ** (1 + beams) / noise
        )
        evidence = judged(problem, x.reshape(-1, *[1] * (1 + beams)), None)._evidence
        if rigorous:
            evidence.dual = {name: np.zeros((13, 1)) for name in ("uplink", "powers", "limits")}
            evidence.dual |= {"objective": np.ones(13)} if kind._targets else {}
            evidence = proven(evidence, proof_of(problem), 1e-6)
        assert ((evidence.value.low <= value) & (value <= evidence.value.high)).all()
        assert (evidence.lower <= value).all()


PAIR, TWO = [[1, 0.25], [0.25, 1]], {"uplink": [1, 1]}
ROUND = ([[1, 0.875], [0.875, 1]], 3.75)


@pytest.mark.parametrize(
    ("problem", "x", "dual", "exactly", "roundings"),
    [
        (
            TargetSinr(PAIR, targets=2, noise=1, max_power=8),
            [4, 4],
            TWO | {"max_power": [1, 1], "objective": 3},
            (8, 16 / 3),
            (216, 24, 247),
        ),
        (
            TargetSinr([[1]], targets=2, noise=1),
            [2],
            {"uplink": [1], "objective": 1},
            (2, 2),
            (100, 20, 52),
        ),
        (
            MaxMinSinr(PAIR, noise=1, max_power=4),
            [4, 4],
            TWO | {"max_power": [1, 1]},
            (2, 2),
            (29, 29, 76),
        ),
        (
            ProductSinr([[1]], noise=1, max_power=4),
            [4],
            {"powers": [4], "max_power": [0.25]},
            (4, 4),
            (73, 73, 291),
        ),
        (
            ProductSinr([[1]], noise=1, limits=([1], 1)),
            [1],
            {"powers": [1], "limits": [0]},
            (1, 1),
            (77, 53, 122),
        ),
        (
            TargetBeams([[1]], targets=4),
            [[2]],
            {"uplink": [1], "objective": 1},
            (4, 4),
            (280, 24, 104),
        ),
        (
            TargetBeams([[1], [1]], targets=0.5),
            [[1, 1]],
            TWO | {"objective": 1},
            (2, 2),
            (732, 28, 260),
        ),
        (
            TargetBeams([[1, 0]], targets=1, antenna_power=2),
            [[1], [0]],
            {"uplink": [1], "antenna_power": [0.5, 0], "objective": 1},
            (1, 0.5),
            (316, 28, 412),
        ),
        (
            MaxMinBeams([[1], [1]], power=2),
            [[1, 1]],
            TWO | {"power": 1},
            (0.5, 0.5),
            (102, 88, 146),
        ),
        (
            MaxMinBeams([[1, -1]], limits=ROUND),
            [[1], [-1]],
            {"uplink": [1], "limits": [1]},
            (4, 60),
            (72, 72, 587),
        ),
    ],
)
def test_each_allowance_is_there_even_where_nothing_was_rounded(
    problem, x, dual, exactly, roundings
):
    """The inputs are short binary numbers, so each distance is a sum of allowances."""
    evidence = evidence_on(problem, x, dual)
    value, bound = np.multiply(exactly, 1 if problem._maximise else -1)
    ends = evidence.value.low, evidence.value.high, evidence.upper
    for end, truth, side, count in zip(
        ends, (value, value, bound), (-1, 1, 1), roundings, strict=True
    ):
        assert_outward(end, truth, side, (count - 2) * EPS, 2 * count * EPS)


@pytest.mark.parametrize("channels", [[[1]], [[1, 1], [1, -1]]])
def test_users_who_need_not_disturb_each_other_are_not_drowned(channels, rigorous):
    ray = {"uplink": np.ones(len(channels)), "objective": 0}
    assert bound_of(TargetBeams(channels, targets=2), ray, rigorous) == 0


@pytest.mark.parametrize("kind", [TargetSinr, MaxMinSinr, *BEAMS])
def test_an_uplink_whose_scale_underflows_gives_no_false_bound(kind):
    """One link of gain 1, whose optimum is `sizes` under targets, and its inverse otherwise."""
    sizes, x = np.geomspace(1e-26, 1e-20, 30), np.zeros((1,) * (1 + (kind in BEAMS)))
    if kind._targets:
        problem = kind([[1]], targets=sizes[:, None], noise=1)
        dual, optimum = {"uplink": [9e148], "objective": 2e-149}, -exact(sizes)
    else:
        name = "antenna_power" if kind in BEAMS else "max_power"
        problem = kind([[1]], noise=sizes[:, None], **{name: 1})
        dual, optimum = {"uplink": [2e-149], name: [9e148]}, 1 / exact(sizes)
    assert (evidence_on(problem, x, dual).upper >= optimum).all()


def test_a_total_power_of_zero_admits_no_beam(rigorous):
    problem = MaxMinBeams([[1]], power=0)
    assert [feasible(problem, [[x]], 1e-6, rigorous) for x in (0, 1e-9)] == [True, False]


def test_one_feasible_instance_excuses_no_other():
    best = evidence_on(TargetSinr([[1]], targets=[[1], [3]], noise=1), [2]).best["powers"]
    assert best.ravel() == pytest.approx([2, 3], rel=1e-12)


def test_the_proof_trusts_no_weak_power_and_none_without_a_budget():
    assert not feasible(TargetSinr([[1]], targets=0.5, noise=1), [0.25], 1e-6, True)
    problem = flatten(MaxMinSinr(np.eye(2), noise=1, max_power=[1, 0]))
    assert proof_of(problem).attained(problem, {"powers": np.ones(2)}) == 0
