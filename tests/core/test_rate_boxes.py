"""The bound on a box of uplink powers holds at every point of it, and no partition fools it."""

import dataclasses
import functools
from unittest import mock

import mpmath
import numpy as np
import pytest
from exactly import EPS, assert_outward, evidence_on, judged, mp, proof_of
from flint import ctx
from support import gaussian, known
from test_any_evidence import forged, forged_tree, repeated

from baselines.beamforming.iterative.rate_boxes import RateBounder
from baselines.beamforming.iterative.rate_uplink import RateUplink, waterfill_box
from baselines.problems.base import flatten
from baselines.problems.partition import BoxTree
from baselines.solving.stopping import StopRules
from certify import SumRateBeams, TooLargeError, check, solve, verify
from certify._proofs import sum_rate as proofs
from certify._proofs.balls import adjoint, matrix
from certify._proofs.sum_rate import _Balls
from certify.bounds.beamforming.rate_boxes import Boxes

CASES = known(file="sum_rate_cases.json")


def uplink_sinrs(channels, powers):
    """Of MMSE receivers, from their definition."""
    sinrs = np.zeros(powers.shape)
    for k, own in enumerate(channels):
        others = powers * (np.arange(len(channels)) != k)
        heard = np.eye(len(own)) + (channels.conj().T * others[:, None]) @ channels
        sinrs[:, k] = powers[:, k] * (np.linalg.solve(heard, own.conj()) @ own).real
    return sinrs


def instance(seed):
    """Channels, weights, a box and points of the simplex in it, some of them on its faces."""
    rng = np.random.default_rng(seed)
    users, tx = rng.integers(2, 7), rng.choice([1, 2, 4, 9])
    channels = gaussian(seed, users, tx) * 10 ** rng.uniform(-1, 1, (users, 1))
    if seed % 4 == 0:
        channels[-1] = channels[0]
    centre, size = rng.dirichlet(np.full(users, 0.5)), 10 ** rng.uniform(-3, 0)
    points = centre + size * (rng.dirichlet(np.full(users, 0.2), 300) - centre)
    low = points.min(axis=0) * (rng.random(users) < 0.9)
    scale, weights = 10 ** rng.uniform(-1.5, 1.5), rng.uniform(0.3, 3, users)
    return scale * channels, weights, low[None], points.max(axis=0)[None], points


def on_balls(channels, weights):
    return _Balls(matrix(channels) * adjoint(matrix(channels)), channels, weights)


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"), ctx.workprec(512):
        yield


@pytest.mark.parametrize("seed", range(60))
def test_every_bound_holds_at_samples_of_the_box(seed):
    channels, weights, low, high, points = instance(seed)
    rates = np.log1p(uplink_sinrs(channels, points)) @ weights * (1 - 1e-9)
    core = Boxes(channels, weights)
    floors, costs = core.relax(low, high)
    assert (np.log1p(points / floors) @ weights - (points - low) @ costs[0] >= rates).all()

    _, best = waterfill_box(weights, floors, costs, low, high)
    balls = on_balls(channels, weights)
    for price in (best, -best):
        depth = (core.bound_and_trim(low, high, price, np.zeros(1))[1] - np.median(rates)) / 2
        rounded, proven = (b.bound_and_trim(low, high, price, depth) for b in (core, balls))
        for kept, bound, left_out in (rounded, proven):
            outside = ((points < kept[0]) | (points > kept[1])).any(axis=1)
            assert rates.max() <= bound
            assert rates[outside].max(initial=-np.inf) <= left_out <= bound - 0.99 * depth
        assert proven[1] <= rounded[1] <= proven[1] * (1 + 1e-9)

    solver = RateBounder(RateUplink.of(channels[None], weights[None]))
    solver.value[:] = 1e9  # so that the box is settled, with its bound
    owner, box, nothing = np.array([0]), np.array([low.T, high.T]), np.array([np.inf])
    assert solver.assess(owner, box, low.T, nothing, StopRules()).settled >= rates.max()


def test_the_bound_is_of_second_order():
    channels, weights, centre = 3 * gaussian(0, 4, 4), np.ones(4), np.full((1, 4), 0.25)
    excess = []
    for size in (1e-2, 1e-3):
        floors, costs = Boxes(channels, weights).relax(centre - size, centre + size)
        relaxed = np.log1p(centre / floors).sum() - size * costs.sum()
        excess.append(relaxed - np.log1p(uplink_sinrs(channels, centre)).sum())
    assert 0 < excess[1] < excess[0] / 80


@pytest.mark.parametrize("snr_db", [-200, 50, 110, 170, 250, 400])
@pytest.mark.parametrize("shape", ["wide", "tall", "identical", "near-far"])
def test_rounding_is_allowed_for_where_the_floors_cancel(shape, snr_db):
    """The box is one point, so that nothing but the allowance keeps the bound above the rate."""
    channels = gaussian(1, 3, 2 if shape == "tall" else 4) * 10 ** (snr_db / 20)
    channels = channels[[0, 1, 0]] if shape == "identical" else channels
    channels = channels * [[1e3], [1], [1e-3]] if shape == "near-far" else channels
    powers = np.array([[0.5, 0.375, 0.125]])
    with mpmath.workdps(120):
        rows = mpmath.diag([mpmath.sqrt(q) for q in powers[0]]) * mpmath.matrix(channels.tolist())
        errors = (mpmath.eye(3) + rows * rows.H) ** -1
        exact = -sum(mpmath.log(errors[k, k].real) for k in range(3))
    balls = on_balls(channels, np.ones(3))
    bound, proven = (
        boxes.bound_and_trim(powers, powers, np.zeros(1), np.zeros(1))[1]
        for boxes in (Boxes(channels, np.ones(3)), balls)
    )
    assert exact <= mpmath.mpf(proven[0]) <= bound[0]
    if snr_db <= 110 or (snr_db <= 170 and shape == "wide"):
        assert bound[0] <= exact * (1 + 1e-6)


@functools.cache
def solved(number):
    return solve(CASES[number].problem, rtol=1e-3)


@pytest.mark.parametrize("number", [1, 2, 5, 7])
def test_no_forged_dual_excludes_a_known_optimum(number, tmp_path):
    case, solution, rng = CASES[number], solved(number), np.random.default_rng(number)
    trees = [forged_tree(rng, solution.dual["partition"]) for _ in range(24)]
    uplink = forged(rng, case.problem.power / case.problem.noise / 4, 24)
    uplink[::2] = 0
    dual = {"partition": trees, "uplink": uplink}
    certificate = check(repeated(case.problem, 24), solution.x / 2, dual=dual, hint=None)
    assert (certificate.upper >= case.low).all()
    certificate[:1].save(tmp_path / "c.json")
    assert (verify(tmp_path / "c.json", rigorous=True).certificate.upper >= case.low).all()


@pytest.mark.parametrize("depth", [1e-300, 1e-6, 0.1, -1, np.nan, np.inf])
def test_what_a_forged_trim_cuts_off_is_still_bounded(depth):
    case, solution = CASES[1], solved(1)
    tree = solution.dual["partition"]
    forgery = dataclasses.replace(tree, trim=np.full(len(tree.child), float(depth)))
    dual = solution.dual | {"partition": forgery}
    assert check(case.problem, solution.x / 2, dual=dual, hint=None).upper >= case.low


def test_the_partition_of_another_problem_proves_nothing_false():
    for number, other in ((1, 5), (5, 1), (2, 1), (3, 1), (1, 3)):
        case, tree = CASES[number], solved(other).dual["partition"]
        dual = {"partition": tree, "uplink": 0 * case.problem.noise}
        assert check(case.problem, solved(number).x / 2, dual=dual, hint=None).upper >= case.low


def tree_of(child, cut=0, rounds=1, axis=0, multiplier=0.0, trim=0.0):
    nodes = len(child)
    each = {"axis": axis, "cut": cut, "rounds": rounds, "trim": trim}
    return BoxTree(
        child=np.array(child),
        tangent=np.zeros((nodes, 0), int),
        multipliers=np.full((nodes, 1), multiplier),
        **{name: np.broadcast_to(value, nodes) for name, value in each.items()},
    )


APART = SumRateBeams([[1, 0], [0, 0.5]], power=5)
"""Water-filling gives the users the powers 4 and 1, and a rate of log(25 / 4)."""
BEST = np.diag([2.0, 1.0])


def upper_by(tree, rigorous, problem=APART, uplink=0):
    dual = {"partition": tree, "uplink": uplink + 0 * problem.noise}
    return judged(problem, 0 * problem.channels.T, dual, rigorous).upper


@pytest.mark.parametrize("rounds", [[0, 1, 0], [0, 0, 1], [0, 0, 0]])
def test_a_leaf_that_is_not_bounded_proves_nothing(rounds, rigorous):
    assert upper_by(tree_of([1, -1, -1], [6553, 0, 0], rounds), rigorous) == np.inf


def test_a_leaf_that_is_not_bounded_keeps_its_parents_bound(rigorous):
    whole = upper_by(tree_of([-1]), rigorous)
    assert whole == pytest.approx(np.log(6 * 2.25))
    assert upper_by(tree_of([1, -1, -1], [6553, 0, 0], [1, 1, 0]), rigorous) == whole


def test_the_best_multiplier_gives_the_optimum_rounded_outward(rigorous):
    """With a budget of 1, the multiplier is 1, which the tree stores in units of 5 / 6."""
    upper = upper_by(tree_of([-1], multiplier=1.2), rigorous)
    assert_outward(upper, mp.log(mp.mpf(25) / 4), 1, 0 if rigorous else 20 * EPS, 1e-12)


def test_the_proof_has_none_of_the_cores_allowances():
    for tree, uplink in ((tree_of([-1]), 0), (tree_of([-1], rounds=0), np.array([4, 1]))):
        rounded, proven = (upper_by(tree, rigorous, uplink=uplink) for rigorous in (False, True))
        exact = mp.log(mp.mpf(25) / 4 if np.any(uplink) else 13.5)
        assert_outward(proven, exact, 1, 0, 1e-14 if np.any(uplink) else 2 * EPS)
        assert proven < rounded


def test_a_box_is_cut_to_the_simplex_exactly_in_balls_and_outward_in_doubles():
    low, high = np.array([[0.5, 0.25, 0]]), np.array([[1, 0.375, 0.0625]])
    exact = [[[0.5625, 0.25, 0]], [[0.75, 0.375, 0.0625]]]
    channels = np.eye(3)
    rounded = Boxes(channels, np.ones(3)).near_simplex(low, high)
    assert rounded == pytest.approx(np.array(exact), abs=1e-13)
    assert (rounded[0, 0, 0] < 0.5625 - 4 * EPS, rounded[1, 0, 0] > 0.75 + 8 * EPS) == (True, True)
    # The proof keeps the core's box where that is the wider, and never relies on it.
    balls = on_balls(channels, np.ones(3))
    assert np.array_equal(balls.near_simplex(low, high), rounded)
    with mock.patch.object(Boxes, "near_simplex", lambda _, low, high: np.array([high, low])):
        assert np.array_equal(balls.near_simplex(low, high), exact)


def test_the_proof_does_not_rest_on_the_cores_bound():
    def too_low(_, low, high, *rest):
        return np.array([low, high]), np.zeros(len(low)), np.full(len(low), -np.inf)

    with mock.patch.object(Boxes, "bound_and_trim", too_low):
        assert upper_by(tree_of([-1]), False) == 0
        assert upper_by(tree_of([-1]), True) == pytest.approx(np.log(13.5))


def test_beams_count_only_once_they_are_scaled_into_the_budget(rigorous):
    dual = {"partition": tree_of([-1]), "uplink": [0, 0]}
    assert judged(APART, 2 * BEST, dual, rigorous).lower == pytest.approx(np.log(25 / 4))
    flat, proof = flatten(APART), proof_of(APART)
    assert float(proof.attained(flat, {"factor": 2 * BEST})) == pytest.approx(np.log(25 / 4))
    assert float(proof.objective(flat, {"factor": 2 * BEST})) == pytest.approx(np.log(17 * 2))


@pytest.mark.parametrize(
    "fault",
    [
        {"rounds": np.array([256])},
        {"rounds": np.array([-1])},
        {"rounds": np.array([1.0])},
        {"trim": np.zeros(2)},
        {"trim": np.zeros(1, complex)},
        {"multipliers": np.zeros((1, 2))},
        {"multipliers": [[0]]},
        {"axis": np.array([2])},
    ],
    ids=str,
)
def test_a_malformed_tree_gives_no_bound(fault, rigorous):
    assert upper_by(dataclasses.replace(tree_of([-1]), **fault), rigorous) == np.inf


def test_without_users_the_optimum_is_zero():
    assert upper_by(tree_of([-1]), False, APART.replace(weights=0)) == 0


def test_the_proof_states_its_size_limit(monkeypatch):
    tree = tree_of([1, -1, -1], 30000)
    monkeypatch.setattr(proofs, "MOST_WORK", 12)
    assert upper_by(tree, True) < np.inf
    monkeypatch.setattr(proofs, "MOST_WORK", 11)
    with pytest.raises(TooLargeError):
        upper_by(tree, True)


@pytest.mark.parametrize("seed", range(10))
def test_multipliers_in_double_precision_give_a_certificate_that_verifies(seed, tmp_path):
    tree = tree_of([-1], multiplier=np.random.default_rng(seed).uniform(0.2, 3))
    dual = {"partition": tree, "uplink": [0, 0]}
    certificate = judged(APART, BEST, dual)
    certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json").certificate.upper == certificate.upper


def documented_relaxation(channels, weights, low, high):
    """The floors and the costs, by steps 1 to 3 of docs/linear-precoding.md."""
    width, users = high - low, range(len(low))
    heard = np.eye(channels.shape[1]) + channels.conj().T * low @ channels
    m = channels @ np.linalg.inv(heard) @ channels.conj().T
    totals = 1 / np.diagonal(m).real
    floors, r, costs = totals - low, np.abs(m) * np.sqrt(np.outer(totals, totals)), 0 * low
    for k in users:
        rest = [j for j in users if j != k]
        v, rise = r[k] * width / (totals + width), 0 * low
        for j in rest:
            beside = sum((r[j, i] + r[k, j] * r[k, i]) * v[i] / v[j] for i in rest if i != j)
            rise[j] = (
                totals[k] * r[k, j] ** 2 / (totals[j] + (1 - r[k, j] ** 2 + beside) * width[j])
            )
        most = rise @ width
        loss = np.log1p(low[k] / floors[k]) - np.log1p(low[k] / (floors[k] + most))
        costs += weights[k] * loss / most * rise
    return floors, costs


@pytest.mark.parametrize("arithmetic", ["floats", "balls"])
@pytest.mark.parametrize("seed", range(6))
def test_a_box_gets_the_documented_bound_wherever_the_tangents_are_taken(seed, arithmetic):
    rng = np.random.default_rng(seed)
    channels, weights, price = 2 * gaussian(seed, 4, 3), rng.uniform(0.5, 2, 4), rng.normal(1, 1, 1)
    low, first, peak, last, high = np.sort(rng.uniform(0.01, 0.5, (5, 1, 4)), axis=0)
    first, last = np.where(rng.random((2, 1, 4)) < 0.4, [low, high], [first, last])
    floors, costs = documented_relaxation(channels, weights, low[0], high[0])

    def tangent_bounds(at, start, end):
        value = weights * np.log1p(at / floors) - costs * (at - low) - price * at
        slope = weights / (floors + at) - costs - price
        return (value + np.maximum(slope * (start - at), slope * (end - at)))[0]

    whole = tangent_bounds(peak, low, high)
    ends = [
        np.where(start < end, tangent_bounds(at, start, end) - whole, -np.inf)
        for at, start, end in ((first, low, first), (last, last, high))
    ]
    boxes = Boxes(channels, weights) if arithmetic == "floats" else on_balls(channels, weights)
    boxes.peak, boxes.trimmed = (lambda *_: peak), (lambda *_: np.array([first, last]))
    _, bound, left_out = boxes.bound_and_trim(low, high, price, np.ones(1))
    assert bound == pytest.approx(whole.sum() + price, abs=1e-10)
    assert left_out == pytest.approx(whole.sum() + price + np.max(ends), abs=1e-10)


def test_each_users_noise_scales_its_channel(rigorous):
    noisy = SumRateBeams([[0.5, 0], [0, 1.5]], power=5, noise=[0.25, 9])
    assert upper_by(tree_of([-1]), rigorous, noisy) == pytest.approx(np.log(13.5))


def test_the_rate_of_beams_is_enclosed():
    evidence = evidence_on(APART, BEST)
    assert_outward(evidence.value.low, mp.log(6.25), -1, EPS, 1e-13)
    assert_outward(evidence.value.high, mp.log(6.25), 1, EPS, 1e-13)
