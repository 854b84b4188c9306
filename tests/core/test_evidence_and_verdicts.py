"""The rules that turn evidence into a verdict, and the arithmetic that all families share."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from exactly import EPS, assert_outward, evidence_on, exact, judged, mp, proof_of
from flint import acb_mat, arb, ctx
from support import gaussian, outer, quietly

import certify
from baselines.problems.base import flatten
from certify import Broadcast, ChernoffBer, ParallelChannels, SingleUser, SumMse
from certify._proofs import balls
from certify._proofs.evidence import proven
from certify.bounds import rounding
from certify.bounds.evidence import Core, Evidence
from certify.bounds.rounding import Enclosure
from certify.bounds.verdict import decide

TIGHT = {"excess": 0, "most_excess": 0, "value_low": 16, "value_high": 16, "lower": 16, "upper": 16}
NEGATIVE = dict.fromkeys(("value_low", "value_high", "lower", "upper"), -16)


@pytest.mark.parametrize(
    ("change", "verdict", "gap"),
    [
        ({}, "optimal", 0),
        ({"upper": 19}, "optimal", 3),
        ({"upper": 19.1}, "inconclusive", 3.1),
        ({"value_low": 12.9}, "inconclusive", 3.1),
        ({"value_high": 19.1}, "inconclusive", 3.1),
        ({"upper": 15.9}, "inconclusive", 0),
        ({"upper": np.inf}, "inconclusive", np.inf),
        ({"upper": np.nan}, "inconclusive", np.inf),
        ({"value_high": np.nan}, "inconclusive", np.inf),
        ({"upper": -np.inf}, "inconclusive", 0),
        ({"lower": -np.inf}, "inconclusive", np.inf),
        ({"lower": -np.inf, "upper": -np.inf}, "unattainable", 0),
        ({"excess": 0.125, "most_excess": 0.125}, "optimal", 0),
        ({"most_excess": 0.126}, "inconclusive", 0),
        ({"excess": 0.126}, "infeasible", np.inf),
        ({"excess": np.nan}, "infeasible", np.inf),
        ({"value_low": 0, "value_high": 12, "upper": 24}, "inconclusive", 24),
        ({"value_low": 0, "value_high": 11.9, "upper": 24}, "suboptimal", 24),
        ({"value_low": 0, "value_high": 0, "upper": 15}, "inconclusive", 15),
        (NEGATIVE | {"value_low": -19, "lower": -19}, "optimal", 3),
        (NEGATIVE | {"value_low": -19.1, "lower": -19.1}, "inconclusive", 3.1),
        (NEGATIVE | {"value_low": -20, "value_high": -19, "upper": -8}, "inconclusive", 12),
        (NEGATIVE | {"value_low": -20, "value_high": -19.1, "upper": -8}, "suboptimal", 12),
        ({"value_low": -0.5, "value_high": -0.5, "lower": -0.5, "upper": 0.5}, "optimal", 1),
        ({"value_low": -0.5, "value_high": -0.5, "lower": -0.5, "upper": 0.6}, "inconclusive", 1.1),
    ],
)
def test_the_verdict_at_each_edge_of_the_tolerance(change, verdict, gap):
    """The tolerance is 1 plus an eighth of whichever size of the optimum is least favourable."""
    figures = {name: np.array(float(figure)) for name, figure in (TIGHT | change).items()}
    found = decide(**figures, offered=False, rtol=0.125, atol=1)
    assert found == (verdict, pytest.approx(gap))


def test_without_a_relative_tolerance_a_better_point_needs_no_upper_bound():
    figures = TIGHT | {"value_high": np.array([15, 14.9]), "upper": np.inf}
    assert decide(**figures, offered=True, rtol=0, atol=1)[0].tolist() == [
        "inconclusive",
        "suboptimal",
    ]


def test_a_tolerated_excess_earns_nothing():
    """Scaled back, the answer is optimal. As it stands, it is better than anything feasible."""
    problem, dual = ChernoffBer([1], power=9), {"power": np.exp(-9) / 2}
    certificate = judged(problem, [9.45], dual, rtol=0.1)
    assert certificate.verdict == "inconclusive"
    assert certificate.gap == pytest.approx((np.exp(-9) - np.exp(-9.45)) / 2)


def test_only_what_tightens_a_bracket_is_kept():
    problem, everyone = ParallelChannels([[1, 1]] * 3, power=2), np.arange(3)
    evidence = evidence_on(problem, [0.5, 0.5], {"power": [0.4, 0.4, 0.4]})
    before = evidence.upper[0]
    evidence.offer_dual({"power": np.array([0.1, 0.5])}, np.array([0, 2]))
    evidence.offer_point({"powers": np.array([[9.0, 9], [0.1, 0]])}, np.array([1, 2]))
    assert evidence.dual["power"].tolist() == [0.4, 0.4, 0.5]
    assert evidence.upper == pytest.approx([before, before, np.log(4)])
    assert evidence.best["powers"][:, 0] == pytest.approx([0.5, 1, 0.5])
    assert evidence.lower == pytest.approx(np.log([2.25, 4, 2.25]))
    evidence.core = evidence.core._replace(bound=lambda *_: np.full(3, np.nan))
    evidence.offer_dual({"power": np.zeros(3)}, everyone)
    assert evidence.dual["power"].tolist() == [0.4, 0.4, 0.5]


@pytest.mark.parametrize("repairs", [[[3, 2], [2.5, 1]], [[2.5, 1], [3, 2]]])
def test_a_point_counts_for_the_least_that_it_may_be_worth(repairs):
    """In this core, a point is its own value and the error of that."""
    core = Core(
        screen=lambda _, candidate: (candidate, {}),
        repair=lambda *_: [{"x": np.array([point])} for point in repairs],
        objective=lambda _, point: Enclosure(*(point["x"] @ [[1, 1, 1], [-1, 0, 1]]).T),
        bound=lambda _, dual: dual["bound"],
    )
    problem = flatten(ParallelChannels([1], power=1))
    evidence = Evidence.of_candidate(core, problem, {"x": np.array([[2, 0.25]])})
    assert np.ravel(evidence.value).tolist() == [1.5, 2, 2.25]
    evidence.core = core._replace(repair=lambda _, point: [point])
    evidence.offer_point({"x": np.array([[3, 2]])})
    evidence.offer_dual({"bound": np.array([9.0])})
    assert (evidence.lower, evidence.decide(0, 1)[1]) == (1.5, 7.5)


@pytest.mark.parametrize("kind", [ParallelChannels, SumMse])
def test_an_objective_that_is_not_a_number_attains_nothing(kind):
    evidence = evidence_on(kind([1], power=1), [1])
    broken = evidence.core._replace(objective=lambda *_: Enclosure(*np.full((3, 1), np.nan)))
    assert evidence.of_repair(broken, evidence.problem, evidence.point).lower == -np.inf


@pytest.mark.parametrize("targets", [False, True])
def test_only_targets_can_be_shown_unattainable(targets, monkeypatch):
    """No repair is found. Instance 0 has a bound of infinity, and instance 1 has none."""
    monkeypatch.setattr(SumMse, "_targets", targets)
    honest = evidence_on(SumMse([1], power=[1] * 3), [1])
    core = honest.core._replace(
        repair=lambda *_: [{"powers": np.array([[np.nan], [np.nan], [1]])}],
        bound=lambda *_: np.array([np.inf, np.nan, 0.5]),
    )
    offered, found = (
        judge(core, honest.problem, honest.point)
        for judge in (Evidence.of_candidate, Evidence.of_repair)
    )
    for evidence, verdict in ((offered, "infeasible"), (found, "unattainable")):
        evidence.offer_dual({"power": np.ones(3)})
        verdicts = [verdict if targets else "inconclusive", "inconclusive", "optimal"]
        assert evidence.decide(1e-6, 0)[0].tolist() == verdicts
        assert evidence.among(np.array([2, 0])).decide(1e-6, 0)[0].tolist() == verdicts[::-2]
        assert evidence.shown_feasible(0).tolist() == [not targets, True, True]
    assert_outward(offered.value.low, -0.5, -1, EPS, 1e-13)


@pytest.mark.parametrize("targets", [False, True])
def test_only_a_proof_that_says_so_makes_targets_unattainable(targets):
    offered = evidence_on(SumMse([1, 1], power=[1] * 3), [1, 0], {"power": 0.25})
    offered.best = {"powers": np.array([[np.nan, np.nan], [np.nan, 0], [1, 0]])}
    offered.core = offered.core._replace(repair=lambda *_: [offered.best])
    proof = SimpleNamespace(
        feasible=lambda *_: True,
        objective=lambda *_: arb(1.5),
        attained=lambda *_: arb(1.75),
        bound=lambda *_: balls.UNATTAINABLE if targets else arb("inf"),
    )
    result = proven(offered, proof, 1e-6)
    assert result.upper.tolist() == [-np.inf if targets else np.inf] * 3
    assert result.lower.tolist() == [-np.inf, -np.inf, -1.75]
    assert result.value.low == pytest.approx([-1.5, -1.5, -1.75])


def test_a_part_of_the_evidence_keeps_its_best_point_and_its_doubts():
    evidence = evidence_on(ParallelChannels([1], power=[1, 1]), [[1], [2]], {"power": 0.5})
    evidence.most_excess = np.array([0, 3])
    part = evidence.among(np.array([1]))
    assert (part.point["powers"], part.candidate["powers"], part.most_excess) == (2, 2, 3)
    assert part.best["powers"] == pytest.approx(1)


def test_a_solvers_point_is_repaired_and_has_no_bound_yet():
    evidence = evidence_on(ParallelChannels([1], power=1), [3])
    evidence = evidence.of_repair(evidence.core, evidence.problem, evidence.point)
    assert_outward(evidence.lower, mp.log(2), -1, EPS, 1e-13)
    assert (evidence.upper, evidence.excess, evidence.shown_feasible(0)) == (np.inf, 0, True)


def test_an_answer_that_is_not_finite_spoils_only_its_own_instance():
    x = [np.eye(2), np.diag([1, np.nan]), np.diag([1e150, 0]), np.diag([1e101, 0])]
    certificate = judged(SingleUser([np.eye(2)] * 4, power=2), x, {"power": 1})
    assert certificate.verdict.tolist() == ["optimal", *["infeasible"] * 3]
    assert certificate.constraint.tolist() == ["", "finite", "finite", "magnitude"]
    assert np.isnan(certificate.value).tolist() == [False, True, True, True]
    assert certificate.lower[1:].tolist() == [0, 0, 0]
    users = Broadcast(np.ones((2, 1, 1)), power=1)
    assert evidence_on(users, [[[np.nan]]] * 2, order=[1, 0]).best["order"].tolist() == [[1, 0]]


@pytest.mark.parametrize("kind", [ParallelChannels, SumMse])
def test_a_proof_believes_no_figure_of_the_core(kind):
    problem, side = kind([1], power=1), 1 if kind is ParallelChannels else -1
    evidence = evidence_on(problem, [0.5], {"power": 0.5 if side > 0 else 0.25})
    evidence.offer_point({"powers": np.ones((1, 1))})
    own, best = (mp.log(1.5), mp.log(2)) if side > 0 else (-mp.mpf(2) / 3, -0.5)
    value = Enclosure(*np.array([[9.0], [0], [-9]]))
    lying = replace(evidence, value=value, lower=np.array([9.0]), upper=np.array([-9.0]))
    result = proven(lying, proof_of(problem), 1e-6)
    assert_outward(result.value.low, own, -1, 0, 2 * EPS)
    assert_outward(result.value.high, own, 1, 0, 2 * EPS)
    assert_outward(result.lower, best, -1, 0, 1e-13)
    assert_outward(result.upper, best, 1, 0, 2 * EPS)
    assert result.shown_feasible(0)


def test_a_proof_takes_more_bits_where_the_noise_is_lost_beside_the_signal():
    problem = SingleUser([[1e60 / 3], [1e60 / 7]], power=1e60 / 3, noise=1e-60)
    certificate = judged(problem, [[problem.power]], {"power": 1}, True)
    capacity = mp.log((exact(problem.channel.real) ** 2).sum() * problem.power / 1e-60)
    assert_outward(certificate.lower, capacity, -1, 0, 1e-15)
    assert certificate.upper >= capacity


def test_a_total_allows_for_its_rounding_and_for_underflow():
    terms = np.random.default_rng(0).random((3, 7, 9)) * np.reshape([1, 1e-261, 0], (3, 1, 1))
    low, _, high = rounding.total(Enclosure(terms, terms, terms), 1e-60)
    truth = exact(terms).sum(axis=(1, 2)) * 1e-60
    assert_outward(low, truth, -1, 10 * EPS, 1e-13)
    assert_outward(high, truth, 1, 10 * EPS, 1e-13)
    assert (low[1], low[2], high[2]) == (0, 0, 0)


def test_a_log_determinant_holds_for_every_matrix_within_the_error():
    sizes = np.array([3, 0.25, 1e-170, 0])
    low, value, high = rounding.log_det(sizes[:, None, None], np.array([0.5, 0.5, 0, 0]))
    assert low == pytest.approx([np.log(7.25), 0, 0, 0], abs=0)
    assert value == pytest.approx(np.log1p(sizes**2), abs=0)
    assert high == pytest.approx([np.log(13.25), np.log(1.5625), 1e-300, 0], abs=0)


def test_a_log_determinant_holds_for_every_matrix_within_the_blur():
    """For a scalar, the ends are attained, until the blur is half of what is received."""
    blur = np.array([0.5, 2, 2.3, 9, 1e100])
    ends = rounding.log_det(np.full((5, 1, 1), 3.0), np.zeros(5), blur[:, None, None])
    assert ends.low == pytest.approx(np.log([9.75, 6, 1, 1, 1]))
    assert ends.high == pytest.approx(np.log(10 + blur**2))


def test_balls_are_rounded_outward_to_the_next_double():
    with ctx.workprec(200):
        for ball in (arb(1) / 3, arb(1) / 10, -arb(1) / 3, arb(2) ** -2000):
            low, high = balls.below(ball), balls.above(ball)
            assert arb(low) < ball < arb(high)
            assert high == math.nextafter(low, 1)
        assert balls.above(arb(0.1)) == balls.below(arb(0.1)) == 0.1
        assert (balls.below(balls.UNKNOWN), balls.above(balls.UNKNOWN)) == (-np.inf, np.inf)
        assert balls.above(arb(2) ** 2000) == np.inf


@pytest.mark.parametrize("size", [1, 3, 9])
def test_only_a_positive_definite_matrix_is_proven_so(size):
    turn = np.linalg.qr(gaussian(size, size, size))[0]
    with ctx.workprec(200):
        turn, unit = balls.matrix(turn), balls.identity(size)
        for least in (0.5, 1e-30, 0, -1e-30, -0.5):
            diagonal = balls.matrix(np.diag([least, *range(1, size)]))
            assert balls.positive_definite(turn * diagonal * balls.adjoint(turn)) == (least > 0)
        assert not balls.positive_definite(0 * unit)
        assert not balls.positive_definite(unit * arb(1, 2))
        assert not balls.positive_definite(unit * balls.UNKNOWN)


def test_a_ball_of_matrices_is_positive_definite_only_if_all_of_them_are():
    """Its midpoint is the identity, and it holds a matrix with the eigenvalue -0.2."""
    entries = [[arb(1) if i == j else arb(0, 0.15) for j in range(9)] for i in range(9)]
    assert not any(balls.positive_definite(acb_mat(entries) * scale) for scale in (0.01, 1, 100))


def test_whitening_in_balls_solves_with_the_cholesky_factor():
    noise, signal = outer(gaussian(0, 3, 5)), gaussian(1, 3, 2)
    white = balls.whitened(balls.matrix(noise), balls.matrix(signal))
    assert balls.midpoints(white) == pytest.approx(
        np.linalg.solve(np.linalg.cholesky(noise), signal)
    )


def test_evidence_is_adopted_in_the_order_of_its_instances():
    gains = [[[1, 0.1], [0.1, 1]], [[9, 0.1], [0.5, 2]]]
    known = certify.solve(certify.MaxMinSinr(gains, noise=1, max_power=1)).certificate._evidence
    fresh, backwards = Evidence.of_nothing(known.core, known.problem, {}), np.array([1, 0])
    fresh.adopt(known.among(backwards), backwards)
    assert np.array_equal(fresh.best["powers"], known.best["powers"])


@pytest.mark.parametrize("seed", range(8))
def test_the_point_at_a_deep_null_is_verified_as_it_was_saved(seed, tmp_path):
    random = np.random.default_rng(seed)
    channel, null = random.normal(size=(1, 2)), random.normal(size=2)
    problem = certify.SingleUser(channel, power=1e20, limits=(np.outer(null, null), 1))
    quietly(problem, max_iter=30).certificate.save(tmp_path / "c.json")
    assert not certify.verify(tmp_path / "c.json").objections
