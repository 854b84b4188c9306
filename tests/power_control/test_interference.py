import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from support import SHARED, grid, known, needs_shared, quietly, random_gains, seeds, sum_rate

import certify
from baselines import examples
from baselines.power_control import scip
from baselines.power_control.standard_form import Network
from baselines.problems.base import flatten
from certify import Interference, check, interference, solve
from certify._experiments.bench.power_control import _agrees
from certify.bounds.power_control import boxes

PAPER = examples.two_links()
WEAK = next(case for case in known("Interference") if case.name == "weak coupling, 5 links")


@pytest.mark.parametrize(
    "method", ["auto", "outer-approximation", "max-min-sir", "cvxpy-max-min-sir"]
)
def test_the_papers_example(method):
    solution = solve(PAPER, method)
    assert solution.certificate.verdict == "optimal"
    assert solution.value == pytest.approx(2.2336, abs=5e-5)
    assert solution.x == pytest.approx([1.8, 1.442], abs=5e-4)


def test_the_papers_polytopes():
    stages = list(
        itertools.takewhile(lambda stage: stage.log_radius > 1e-9, interference.polytopes(PAPER))
    )
    first = [(-100, -100), (-100, 103.6279), (0.9959, 5.1941), (39.4757, -100)]
    second = [*first[:3], (2.5757, -100), (2.5757, 0.8754)]
    for stage, vertices in zip(stages, (first, second), strict=False):
        assert np.array(sorted(stage.vertices.round(4).tolist())) == pytest.approx(
            np.array(vertices)
        )
    assert (*stages[0].normal, stages[0].offset) == pytest.approx((1, 0, 2.5757), abs=5e-5)
    assert interference.powers(PAPER, np.exp(stages[-1].best)) == pytest.approx(
        [1.8, 1.442], abs=5e-4
    )


@pytest.mark.parametrize(
    "case", [case for case in known("Interference") if len(case.problem.gains) <= 4]
)
@pytest.mark.parametrize("method", ["outer-approximation", "cvxpy"])
def test_the_other_global_methods(case, method):
    solution = solve(case.problem, method, history=True)
    assert solution.certificate.verdict == "optimal"
    assert solution.history is None or solution.history.bound.min() >= case.low


def test_a_high_cut_off_is_counted_in_the_bound():
    case = known("Interference")[1]  # the optimum has one link off
    assert (
        quietly(
            case.problem, "outer-approximation", cutoff=5, max_iter=60, history=True
        ).history.bound.min()
        >= case.low
    )


@settings(max_examples=15)
@given(seeds)
def test_limits_agree_with_a_grid(seed):
    rng = np.random.default_rng(seed)
    gains, matrix, weights = random_gains(seed, 3), rng.random((2, 3)), rng.uniform(0.5, 2, 3)
    problem = Interference(gains, noise=0.1, max_power=1, weights=weights, limits=(matrix, 0.5))
    points = grid(3, 41)
    points /= np.maximum((points @ matrix.T).max(axis=1, keepdims=True) / 0.5, 1)
    best = sum_rate(gains, 0.1, points, weights).max()
    for method in ("auto", "outer-approximation"):
        solution = solve(problem, method, rtol=1e-5)
        assert best <= solution.certificate.upper <= best * 1.01
        assert solution.value == pytest.approx(sum_rate(gains, 0.1, solution.x, weights))
        assert (matrix @ solution.x <= 0.5).all()


@pytest.mark.parametrize("seed", range(3))
def test_limits_agree_with_scip(seed):
    problem = Interference(
        random_gains(seed, 4),
        noise=0.1,
        max_power=[1, 2, 1, 3],
        snr_gap=2,
        limits=([1, 1, 2, 0.5], 2),
    )
    assert solve(problem).value == pytest.approx(scip.solve(problem, 1e-4, 60).lower, abs=2e-4)


def test_scip_is_judged_by_the_rate_that_it_attains():
    # The best is the first link alone. SCIP gives the second a slightly negative power.
    gains = np.array([[2.0, 30.0], [30.0, 1.0]])
    problem = Interference(gains, noise=0.01, max_power=1)
    ours, answer = solve(problem, rtol=1e-9), scip.solve(problem, 1e-4, 60)
    assert sum_rate(gains, 0.01, answer.powers, 1) == pytest.approx(np.log(201), abs=1e-7)
    assert _agrees(ours, answer.powers, answer.upper)
    assert not _agrees(ours, answer.powers, np.log(201) - 1e-4)
    assert not _agrees(ours, np.array([1.000001, 0]), answer.upper)


@pytest.mark.parametrize("leak", [0, 0.05])
@pytest.mark.parametrize("seed", range(4))
def test_two_tones_agree_with_a_grid(seed, leak):
    gains, between = (
        random_gains(seed, 2, 2, coupling=0.7),
        leak * np.random.default_rng(seed).random((2, 2, 2, 2)),
    )
    between[0, 0] = between[1, 1] = 0
    problem = Interference(
        gains, noise=0.1, max_power=[1, 2], tone_axis=0, intercarrier=between if leak else None
    )
    total, split = np.split(grid(4, 25), 2, axis=1)
    points = np.hstack([total * split, total * (1 - split)]) * [1, 2, 1, 2]
    best = sum_rate(
        np.block([[gains[0], between[0, 1]], [between[1, 0], gains[1]]]), 0.1, points
    ).max()
    for method in ("auto", "outer-approximation"):
        solution = solve(problem, method, rtol=1e-5)
        assert best <= solution.certificate.upper <= best * 1.002
        assert (solution.x.sum(axis=0) <= [1, 2]).all()


def test_many_tones_without_interference_are_water_filling():
    gains = random_gains(0, 24, 2, coupling=0)
    expected = solve(
        certify.ParallelChannels(np.diagonal(gains, 0, 1, 2).T, power=[5, 9])
    ).value @ [1, 2]
    problem = Interference(gains, noise=1, max_power=[5, 9], weights=[1, 2], tone_axis=0)
    assert solve(problem).value == pytest.approx(expected, rel=1e-6)
    assert solve(problem, "wmmse", rtol=1e-4).value == pytest.approx(expected, rel=1e-4)


def test_many_tones_report_the_gap_that_remains():
    """Two links cannot share seven equal tones evenly, but the dual can."""
    problem = Interference(
        np.full((7, 2, 2), [[1, 9], [9, 1]]), noise=0.1, max_power=1, tone_axis=0
    )
    with pytest.warns(certify.NotCertifiedWarning, match="gap"):
        certificate = solve(problem).certificate
    assert certificate.upper == pytest.approx(7 * np.log1p(10 / 3.5), rel=1e-3)
    assert certificate.lower == pytest.approx(3 * np.log1p(10 / 3) + 4 * np.log1p(10 / 4))


def test_a_local_kkt_point_is_not_called_optimal():
    local = solve(PAPER, "wmmse")
    assert (local.claimed_status, local.certificate.verdict) == ("local optimum", "suboptimal")
    assert local.certificate.kkt.worst < 1e-9
    assert check(PAPER, local.x, hint=None).verdict == "inconclusive"
    assert check(PAPER, local.x).gap == pytest.approx(
        2.2336009 - sum_rate(PAPER.gains, 0.1, local.x, PAPER.weights), abs=1e-6
    )


def without_a_leaf(tree):
    return replace(
        tree,
        **{
            name: getattr(tree, name)[:-1]
            for name in ("child", "axis", "cut", "rounds", "tangent", "multipliers", "trim")
        },
    )


def with_a_subtree_skipped(tree):
    child, inner = tree.child.copy(), np.flatnonzero(tree.child >= 0)
    child[inner[1]] = child[inner[-1]]
    return replace(tree, child=child)


def with_a_cycle(tree):
    child, last = tree.child.copy(), np.flatnonzero(tree.child >= 0)[-1]
    child[0], child[last] = child[last], child[0]
    return replace(tree, child=child)


ALTERATIONS = {
    "a leaf missing": without_a_leaf,
    "a subtree skipped": with_a_subtree_skipped,
    "a cycle": with_a_cycle,
    "tangents moved": lambda tree: replace(tree, tangent=0 * tree.tangent),
    "cuts moved": lambda tree: replace(tree, cut=tree.cut // 2),
    "cuts outside the box": lambda tree: replace(tree, cut=tree.cut.astype(int) + 70_000),
    "no narrowing": lambda tree: replace(tree, rounds=0 * tree.rounds),
    "rounds below zero": lambda tree: replace(tree, rounds=-tree.rounds.astype(int)),
    "trimmed to the corners": lambda tree: replace(tree, trim=np.full(len(tree.trim), 1e-12)),
    "trims missing": lambda tree: replace(tree, trim=tree.trim[:-1]),
    "prices without tones": lambda tree: replace(tree, prices=np.zeros(1)),
}


@pytest.mark.parametrize("alter", ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_altered_tree_is_rejected(alter):
    solution = solve(WEAK.problem)
    assert check(WEAK.problem, solution.x, dual=solution.dual, hint=None).verdict == "optimal"
    certificate = check(
        WEAK.problem, solution.x, dual={"partition": alter(solution.dual["partition"])}, hint=None
    )
    assert certificate.verdict == "inconclusive"
    WEAK.assert_inside(certificate)


@given(seeds)
def test_the_tree_of_another_problem_still_gives_a_true_bound(seed):
    trees = solve(Interference(random_gains(seed, 3), noise=0.1, max_power=1), rtol=1e-3).dual
    gains = random_gains(seed, 3) * np.random.default_rng(seed).uniform(0.9, 1.1, (3, 3))
    upper = check(
        Interference(gains, noise=0.1, max_power=1), np.zeros(3), dual=trees, hint=None
    ).upper
    assert upper >= sum_rate(gains, 0.1, grid(3, 21)).max()


@pytest.mark.parametrize("reason", ["time-limit", "max-iter", "memory-limit"])
def test_a_limit_leaves_the_best_point_and_a_true_bracket(reason):
    limits = {"time-limit": 1e-9, "max-iter": 50, "memory-limit": 1e4}
    with pytest.warns(certify.NotCertifiedWarning, match=reason):
        solution = solve(WEAK.problem, **{reason.replace("-", "_"): limits[reason]})
    WEAK.assert_inside(solution.certificate)
    assert WEAK.low * 0.99 < solution.value < solution.certificate.upper < np.inf


def test_the_library_lets_an_interrupt_through(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("baselines.power_control.iterative.box_relaxation.relax", interrupt)
    with pytest.raises(KeyboardInterrupt):
        certify.compare(PAPER)


def test_dead_links_are_left_off():
    gains = [[0, 1, 1, 1], [1, 3, 0, 1], [1, 0, 7, 1], [1, 1, 1, 9]]
    problem = Interference(gains, noise=1, max_power=1, limits=([0, 0, 0, 1], 0))
    for row in certify.compare(problem, solvers=["CLARABEL"]):
        assert row.status == "solved"
        assert row.certificate.upper == pytest.approx(np.log(4 * 8), rel=1e-5)
    assert solve(problem).x == pytest.approx([0, 1, 1, 0])
    assert solve(Interference(np.zeros((2, 2)), noise=1, max_power=1)).value == 0


def test_successive_decoding_reaches_the_uplink_sum_capacity():
    problem = Interference(np.triu(np.tile([1.0, 2, 3], (3, 1))), noise=0.5, max_power=[1, 2, 1])
    assert solve(problem).value == pytest.approx(np.log1p((1 + 4 + 3) / 0.5))


@given(seeds)
def test_on_off_is_optimal_for_two_links_at_equal_weights(seed):
    assert solve(
        Interference(random_gains(seed, 2), noise=0.1, max_power=[1, 5]), "on-off"
    ).certificate.ok


def test_on_off_is_not_optimal_at_other_weights():
    assert solve(PAPER, "on-off").certificate.verdict == "suboptimal"


def test_the_relaxation_and_its_test_for_tightness():
    loose, tight = (
        solve(PAPER, "relaxation"),
        solve(examples.two_links((100.8, 100.5)), "relaxation"),
    )
    assert (loose.claimed_status, tight.claimed_status) == ("not tight", "tight")
    assert loose.claimed_value > 2.2337
    assert tight.claimed_value == pytest.approx(3.35253123, rel=1e-6)


def test_the_geometric_programs():
    gains = random_gains(1, 3, coupling=0.01)
    problem = Interference(gains, noise=1e-3, max_power=1)
    common, powers = interference.max_min_sir(problem)
    assert interference.sir(problem, powers) == pytest.approx([common] * 3)
    assert solve(problem, "cvxpy-max-min-sir").x == pytest.approx(powers, rel=1e-5)
    quiet = Interference(1e-4 + np.eye(3), noise=1e-4, max_power=1)
    assert solve(quiet, "cvxpy-high-sir").certificate.ok
    assert solve(problem, "cvxpy-condensation", rtol=1e-4).claimed_status == "local optimum"


@given(seeds)
def test_the_power_and_sir_maps(seed):
    problem = Interference(
        random_gains(seed, 3), noise=0.1, max_power=[1, 2, 3], limits=([1, 1, 0], 2), snr_gap=2
    )
    powers = np.random.default_rng(seed).uniform(0, 3, 3)
    sir = interference.sir(problem, powers)
    assert interference.powers(problem, sir) == pytest.approx(powers)
    within = [*(powers <= [1, 2, 3]), powers[0] + powers[1] <= 2]
    assert (interference.spectral_radii(problem, sir) <= 1).tolist() == within
    with pytest.raises(certify.UnattainableError, match="attainable"):
        interference.powers(problem, [1e6] * 3)


def test_the_gradient_by_differences():
    links = Network.of(flatten(WEAK.problem))[0].joint()
    point, steps = np.linspace(0.2, 0.8, 5), 1e-6 * np.eye(5)
    assert links.gradient(point) == pytest.approx(
        (links.value(point + steps) - links.value(point - steps)) / 2e-6, rel=1e-6
    )


@pytest.mark.parametrize("method", ["outer-approximation", "cvxpy"])
def test_the_size_limits_are_stated(method):
    with pytest.raises(certify.TooLargeError, match="powers at most"):
        solve(Interference(random_gains(0, 9), noise=1, max_power=1), method)


@needs_shared
@pytest.mark.parametrize("links", [4, 8, 11])
def test_the_published_benchmark(links):
    gains = certify.read_array(SHARED / "interference_benchmark.h5", "channels")[
        :10, :links, :links
    ]
    with (SHARED / "interference_benchmark_optima.csv").open() as file:
        bits = np.array(
            [float(row["sum_rate_bits"]) for row in csv.DictReader(file) if int(row["K"]) == links][
                :10
            ]
        )
    found = solve(Interference(gains, noise=0.01, max_power=1)).value_bits
    assert ((bits - 1e-4 <= found) & (found <= bits + 0.0101)).all()


@needs_shared
def test_twenty_links_close_within_the_memory_limit():
    gains = certify.read_array(SHARED / "interference_benchmark.h5", "channels")[0, :20, :20]
    solution = solve(Interference(gains, noise=0.01, max_power=1), atol=0.01 * np.log(2))
    assert solution.certificate.ok
    assert solution.value_bits == pytest.approx(10.8177, abs=0.0101)  # the published optimum


def leaf_bounds(gains, low, high, tangent):
    size, count = low.shape
    cross, rows = gains * (1 - np.eye(size)), np.zeros((0, size))
    links = boxes.Links(
        *(a[..., None] for a in (np.diag(gains), cross, np.ones(size), rows, np.zeros(size)))
    )
    with np.errstate(all="ignore"):
        plane = boxes.Arithmetic(links).plane(np.array([low, high]), tangent, np.zeros((0, count)))
    return plane.bound


@given(seeds)
def test_a_leafs_bound_holds_all_over_its_box(seed):
    rng, boxes = np.random.default_rng(seed), 200
    gains = 10 ** rng.uniform(-2, 3, (3, 3))
    high = 10 ** rng.uniform(-3, 0, (3, boxes)) * (rng.random((3, boxes)) > 0.1)
    low = high * rng.choice([0, 0.5, 0.99], (3, boxes))
    points = low.T[:, None] + grid(3, 5) * (high - low).T[:, None]
    rates = sum_rate(gains, 1, points.reshape(-1, 3)).reshape(boxes, -1)
    tangent = grid(3, 5)[rates.argmax(axis=1)].T  # where the bound is tightest
    assert (leaf_bounds(gains, low, high, tangent) >= rates.max(axis=1)).all()


def test_a_link_that_is_off_adds_nothing_to_a_leafs_bound():
    gains = np.array([[9, 1, 0], [1, 9, 0], [1e3, 1e3, 1]])
    bounds = []
    for size in (2, 3):
        low, high, tangent = np.array([[0.5, 0.5, 0], [0.6, 0.6, 0], [1, 1, 0]])[:, :size, None]
        bounds.append(leaf_bounds(gains[:size, :size], low, high, tangent))
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-12)
    assert bounds[0] == pytest.approx(2 * np.log1p(5.4 / 1.6), rel=1e-12)
