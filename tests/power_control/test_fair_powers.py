"""Powers for SINR targets, for the least SINR and for the geometric mean."""

import numpy as np
import pytest
from support import gaussian, quietly

import certify
from certify import MaxMinSinr, ProductSinr, TargetSinr, check, solve, verify

PAIR = np.array([[1, 0.25], [0.25, 1]])


@pytest.mark.parametrize(
    ("rest", "edge"),
    [
        ({}, 4),
        ({"max_power": 4}, 2),
        ({"limits": ([1, 1], 8)}, 2),
        ({"self_interference": 0.25}, 2),
    ],
)
def test_targets_on_either_side_of_the_edge(rest, edge, tmp_path):
    targets = edge * np.array([1 - 1e-4, 1 + 1e-4])
    solution = solve(TargetSinr([PAIR] * 2, targets=targets[:, None], noise=1, **rest))
    assert solution.verdict.tolist() == ["optimal", "unattainable"]
    each = targets[0] / (1 - targets[0] * (0.25 + rest.get("self_interference", 0)))
    assert solution.x[0] == pytest.approx(each)
    solution.certificate.save(tmp_path / "c.json")
    result = verify(tmp_path / "c.json", rigorous=True)
    assert (result.accepted, result.ok) == (True, False)
    assert result.certificate.verdict.tolist() == ["optimal", "unattainable"]


@pytest.mark.parametrize(
    "problem",
    [
        TargetSinr(np.diag([1, 0]), targets=1, noise=1),
        TargetSinr(PAIR, targets=1, noise=1, max_power=[1, 0]),
        TargetSinr(PAIR, targets=1, noise=1, limits=([0, 1], 0)),
        TargetSinr([[1, 2, 0], [2, 1, 0], [5, 5, 1]], targets=1, noise=1),
        TargetSinr([[1, 2, 5], [2, 1, 5], [0, 0, 1]], targets=1, noise=1),
    ],
    ids=["no gain", "no budget", "forbidden", "reducible", "reducible, turned"],
)
def test_an_unattainable_instance(problem):
    solution = solve(problem)
    assert (solution.verdict, solution.ok) == ("unattainable", False)
    assert solution.value == solution.lower == np.inf
    assert np.isnan(solution.x).all()
    for x in (solution.x, np.ones(solution.x.shape)):
        certificate = check(problem, x)
        assert (certificate.verdict, "out of reach" in certificate.reason) == ("infeasible", True)


def test_an_answer_within_tolerance_is_still_infeasible_past_the_edge():
    problem = TargetSinr(PAIR, targets=2 * (1 + 1e-9), noise=1, max_power=4)
    assert check(problem, [4, 4]).verdict == "infeasible"


def test_near_the_edge_a_tolerated_miss_earns_nothing():
    problem = TargetSinr(PAIR, targets=4 * (1 - 1e-5), noise=1)
    least = solve(problem).x
    assert check(problem, least * [1 + 1e-9, 1 - 1e-9]).ok
    certificate = check(problem, 0.95 * least)  # it misses the targets by only 5e-7
    assert (certificate.verdict, "link" in certificate.reason) == ("inconclusive", True)
    assert certificate.lower <= 2 / (1 / problem.targets[0] - 0.25) <= certificate.upper


def test_a_link_without_a_demand_stays_off():
    assert solve(TargetSinr(np.diag([2, 0]), targets=[4, 0], noise=1)).x == pytest.approx([2, 0])
    for cls in (MaxMinSinr, ProductSinr):
        solution = solve(
            cls([PAIR, PAIR, PAIR * [1, 0]], noise=1, max_power=4, weights=[[1, 0], [2, 2], [1, 1]])
        )
        assert solution.value == pytest.approx([4, 1 if cls is MaxMinSinr else 2, 0])
        assert solution.x[0, 1] == 0


def test_the_geometric_mean_has_a_closed_form_under_one_sided_interference():
    """Link 1 is at its cap, and link 0 maximises log p - 3 log(1 + 2 p)."""
    solution = solve(
        ProductSinr([[1, 0], [2, 1]], noise=1, max_power=9, weights=[1, 3]), rtol=1e-11
    )
    assert solution.x == pytest.approx([0.25, 9], rel=1e-4)
    assert solution.value == pytest.approx(0.25**0.25 * 6**0.75)


def test_the_least_sinr_agrees_with_the_papers_lemma():
    gains = np.abs(gaussian(0, 5, 5)) ** 2 + 3 * np.eye(5)
    rest = {"noise": 1e-3, "max_power": [1, 2, 3, 4, 5], "limits": (np.ones(5), 6)}
    level, powers = certify.interference.max_min_sir(certify.Interference(gains, **rest))
    solution = solve(MaxMinSinr(gains, **rest))
    assert (solution.value, solution.x) == (pytest.approx(level), pytest.approx(powers))
    assert "dB" in repr(solution)


def test_foschini_and_miljanics_first_iterates():
    problem = TargetSinr(PAIR, targets=2, noise=1)
    claims = quietly(problem, "foschini-miljanic", max_iter=1, history=True).history.claim
    assert claims == pytest.approx([4])  # by symmetry, scaling this iterate is already optimal
    uneven, powers, expected = problem.replace(targets=[1, 3]), np.zeros(2), []
    for _ in range(4):
        powers = np.array([1, 3]) * (1 + 0.25 * powers[::-1])
        expected.append(powers.sum())
    found = quietly(uneven, "foschini-miljanic", max_iter=4, history=True).history.claim
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("No budget", lambda: MaxMinSinr(PAIR, noise=1)),
        ("link 1 unbounded", lambda: ProductSinr(PAIR, noise=1, limits=([1, 0], 1))),
        ("targets must be zero or more", lambda: TargetSinr(PAIR, targets=-3, noise=1)),
        ("choose other units", lambda: TargetSinr(PAIR * 1e-50, targets=1, noise=1e50)),
    ],
)
def test_bad_input(message, call):
    with pytest.raises(certify.InputError, match=message):
        call()


def test_a_link_that_only_its_own_interference_limits_is_certified():
    gains, rest = [[3e-6, 1e-15], [3e-13, 3e-9]], {"noise": 1e-13, "limits": ([1, 1], 20)}
    solution = solve(MaxMinSinr(gains, self_interference=[3e-6, 6e-10], **rest))
    assert solution.upper == pytest.approx(0.99999999833, abs=1e-11)


@pytest.mark.parametrize("method", ["auto", "bisection"])
@pytest.mark.parametrize("links", [2, 5])
def test_networks_limited_by_self_interference_are_certified(links, method):
    rng = np.random.default_rng(0)
    direct = 10 ** rng.uniform(-10, -5, (400, links))
    cross = 10 ** rng.uniform(-17, -12, (400, links, links))
    gains, own = np.where(np.eye(links), direct[:, None], cross), rng.uniform(0.1, 1, direct.shape)
    budget = np.ones(links), 20
    problem = MaxMinSinr(gains, noise=1e-13, self_interference=own * direct, limits=budget)
    assert solve(problem, method).ok
