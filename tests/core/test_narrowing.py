"""Each rule that drops part of a box, against exhaustive search, exact arithmetic and forgery."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from exactly import EPS, proof_of
from flint import ctx
from support import DATA, grid, quietly, random_gains, sum_rate

from baselines.problems.base import flatten
from baselines.problems.partition import STEPS, BoxTree
from certify import Interference, check, solve, verify
from certify._proofs.balls import real
from certify._proofs.power_control import _Balls
from certify.bounds.partitions import walk
from certify.bounds.power_control import boxes as core_boxes
from certify.bounds.power_control import replay as core_replay
from certify.bounds.power_control.boxes import Links, trimmed
from certify.bounds.power_control.replay import narrow

FORMAT_1 = sorted((DATA / "release-0.1.0" / "power-control").glob("*.json"))
FORMAT_2 = sorted((DATA / "version-2").glob("interference-*.json"))


@pytest.fixture(autouse=True)
def as_in_a_replay():
    with np.errstate(all="ignore"), ctx.workprec(512):
        yield


def stacked(links):
    return Links(*(np.asarray(array)[..., None] for array in links))


def on_floats(links):
    return core_boxes.Arithmetic(stacked(links))


def on_balls(links, floats=None):
    return _Balls(stacked(floats or links), Links(*map(real, stacked(links))))


def replay(arithmetic, tree, root):
    return core_replay.replay(arithmetic, tree, np.array([root])).item()


either = pytest.mark.parametrize("arithmetic", [on_floats, on_balls])


def links_of(gains, weights=1, rows=(), price=0):
    gains, each = np.array(gains, float), np.ones(len(gains))
    rows = np.reshape(np.array(rows, float), (-1, len(gains)))
    return Links(
        np.diag(gains), gains - np.diag(np.diag(gains)), weights * each, rows, price * each
    )


def random_links(rng, size):
    """With zero gains, zero weights, twins, rows and prices at some chance."""
    gains = 10 ** rng.uniform(-1, 1.5, (size, size)) * (rng.random((size, size)) > 0.15)
    gains *= np.where(np.eye(size), 4, rng.choice([0.05, 0.3, 1]))
    gains = gains + gains[::-1, ::-1] * (rng.random() < 0.2)
    rows = rng.choice([0, 0.5, 1, 2], (rng.choice([0, 0, 1, 2]), size))
    price = rng.choice([0, 0.5, 3], size) * (rng.random() < 0.3)
    return links_of(gains, rng.choice([0, 1, 1, 1, 2.5], size), rows, price)


def objective(links, points):
    """Minus infinity where a row is broken."""
    rate = sum_rate(links.cross + np.diag(links.signal), 1, points, links.weights)
    return np.where((points @ links.rows.T <= 1).all(axis=-1), rate - points @ links.price, -np.inf)


def exhaustive(links):
    """The best value on a grid, and on finer ones around its best point."""
    size = len(links.signal)
    best, offsets = np.full(size, 0.5), grid(size, 17) - 0.5
    for zoom in 0.25 ** np.arange(6):
        points = np.clip(best + zoom * offsets, 0, 1)
        best = points[objective(links, points).argmax()]
    return objective(links, best)


def forged_tree(rng, links, depth):
    """A full tree in which every choice is random."""
    nodes, size = 2 ** (depth + 1) - 1, len(links.signal)
    number = np.arange(nodes)
    return BoxTree(
        child=np.where(number < nodes // 2, 2 * number + 1, -1),
        axis=rng.integers(size, size=nodes),
        cut=rng.choice([0, STEPS // 5, STEPS // 2, STEPS // 2, STEPS], nodes),
        rounds=rng.choice([0, 1, 2, 6], nodes),
        tangent=rng.integers(STEPS + 1, size=(nodes, size)),
        multipliers=rng.choice([0, 0.3, 1, -1, np.nan], (nodes, len(links.rows))),
        trim=rng.choice([0, 0, 0, 0.03, 1, 3, -1, np.nan, np.inf, 1e-300], nodes),
    )


def box(low, high):
    return np.array([low, high], float)[..., None]


@pytest.mark.parametrize("seed", range(4))
def test_no_tree_brings_the_bound_below_an_exhaustive_search(seed):
    rng, tight = np.random.default_rng(seed), 0
    for _ in range(25):
        links = random_links(rng, rng.integers(1, 4))
        best, tree = exhaustive(links), forged_tree(rng, links, 7)
        assert replay(on_floats(links), tree, 0) >= best
        untrimmed = replay(on_floats(links), replace(tree, trim=0 * tree.cut), 0)
        assert untrimmed >= best
        tight += untrimmed <= best * 1.001
    assert tight >= 8  # so a rule that cut too much would show


def test_balls_confirm_what_floating_point_finds_of_any_tree():
    rng = np.random.default_rng(0)
    for _ in range(40):
        links = random_links(rng, rng.integers(1, 4))
        tree = forged_tree(rng, links, 3)
        proven, rounded = (replay(how(links), tree, 0) for how in (on_balls, on_floats))
        assert exhaustive(links) - 1e-14 <= proven <= rounded
        assert proven == pytest.approx(rounded, rel=1e-10, abs=1e-12)


def test_a_proof_takes_no_step_from_floating_point_on_trust():
    """The floating-point steps are given another problem altogether."""
    rng = np.random.default_rng(1)
    for _ in range(60):
        links, other = random_links(rng, 2), random_links(rng, 2)
        other = other._replace(rows=rng.choice([0, 0.1, 9], links.rows.shape))
        arithmetic = on_balls(links, floats=other)
        assert replay(arithmetic, forged_tree(rng, links, 3), 0) >= exhaustive(links) - 1e-14


@pytest.mark.parametrize("seed", range(30))
def test_solutions_agree_with_an_exhaustive_search(seed):
    links = random_links(np.random.default_rng(seed), 3)._replace(price=np.zeros(3))
    problem = Interference(
        links.cross + np.diag(links.signal),
        noise=1,
        max_power=1,
        weights=links.weights,
        limits=(links.rows, 1) if len(links.rows) else None,
    )
    certificate, best = solve(problem).certificate, exhaustive(links)
    assert certificate.ok
    assert best <= certificate.upper <= best * 1.002


@pytest.mark.parametrize("seed", range(4))
def test_priced_tones_with_zeros_and_limits_agree_with_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    gains, weights = 9 * random_gains(seed, 2, 2, coupling=0.1), [1, seed % 3]
    gains[rng.integers(2), 0, 0] = 0
    problem = Interference(
        gains, noise=1, max_power=1, weights=weights, limits=([1, 1], 1.5), tone_axis=0
    )
    joint = np.kron(np.eye(2), np.ones((2, 2))) * np.tile(np.hstack(gains), (2, 1))
    rows = [[1, 0, 1, 0], [0, 1, 0, 1], [1 / 1.5] * 4]
    best = exhaustive(links_of(joint, np.tile(weights, 2), rows))
    assert best <= solve(problem).certificate.upper <= best * 1.01


@either
def test_responses_enclose_the_exact_ones_at_every_scale(arithmetic):
    rng, exact = np.random.default_rng(0), np.frompyfunc(Fraction, 1, 1)
    for span in [1, 20, 60] * 12:
        gains = 10 ** rng.uniform(-3 * span, 3 * span, (2, 2))
        price = rng.choice([0, 1e-310, 1], 2)
        links = links_of(gains, 10 ** rng.uniform(-span, span, 2), price=price)
        points = 10 ** -rng.uniform(0, rng.choice([1, 100, 323], (2, 12)))
        low, high = arithmetic(links).levels(np.array([points, points]))
        s, cross, w, _, price = map(exact, links)
        for point, least, most in zip(exact(points.T), low.T, high.T, strict=True):
            heard = 1 + cross @ point
            response = w / (price + (w / heard - w / (heard + s * point)) @ cross) - heard / s
            for ours, level, theirs in zip(least.tolist(), response, most.tolist(), strict=True):
                assert not min(ours, 1) > max(level, 0)
                assert not max(theirs, 0) < min(level, 1)
                assert not ours > level or ours == np.inf
                assert not theirs < level or theirs == -np.inf


@either
def test_a_harm_that_underflows_is_not_taken_for_none(arithmetic):
    """The first link's signal is 1e-330, and yet it holds the second power down to 1e-6 or so."""
    links = links_of([[1e-180, 1e180], [0, 1e180]], weights=np.array([1e60, 1e-60]))
    point = [1e-150, 1e-180]
    low, high = arithmetic(links).levels(box(point, point))[:, 1, 0]
    assert low <= 4e30 <= high


@either
def test_a_lone_priced_link_narrows_to_its_water_level(arithmetic):
    links = links_of([[4]], price=2)
    narrowed, possible = narrow(arithmetic(links), box([0], [1]))
    assert possible.all()
    assert narrowed[0] <= 0.25 <= narrowed[1]
    assert narrowed.ravel() == pytest.approx([0.25, 0.25], rel=1e-13)
    assert not narrow(arithmetic(links), box([0.3], [1]))[1].any()
    assert not narrow(arithmetic(links), box([0], [0.2]))[1].any()


@either
def test_a_row_that_binds_only_at_a_corner_still_holds_a_power_down(arithmetic):
    links = links_of(np.eye(2), rows=[2, 0])
    narrowed, possible = narrow(arithmetic(links), box([0, 0], [0.5, 1]))
    assert possible.all()
    assert narrowed[..., 0].tolist() == [[0, 1], [0.5, 1]]
    assert not narrow(arithmetic(links), box([0, 0], [0.49, 1]))[1].any()


@either
def test_some_power_is_at_its_cap_unless_a_price_or_a_row_says_otherwise(arithmetic):
    gains, below, one = [[99, 30], [30, 99]], box([0, 0], [0.9, 0.9]), box([0, 0], [1, 0.9])
    free = arithmetic(links_of(gains))
    assert not narrow(free, below)[1].any()
    assert narrow(free, one)[0][0, 0] == 1
    assert (narrow(free, box([0, 0], [1, 1]))[0][0] < 1).all()
    for links in (links_of(gains, price=np.array([0, 1e-9])), links_of(gains, rows=[0, 2])):
        assert narrow(arithmetic(links), below)[1].all()
        assert narrow(arithmetic(links), one)[0][0, 0] < 1


@either
@pytest.mark.parametrize(
    ("links", "best"),
    [
        (links_of(np.zeros((2, 2))), 0),
        (links_of(np.eye(2), weights=0), 0),
        (links_of([[3, 0], [0, 5]], weights=np.array([1, 0])), np.log(4)),
        (links_of([[3, 0], [7, 0]], rows=[1, 1]), np.log(4)),
        (links_of([[3, 9], [9, 3]]), np.log(4)),
        (links_of(np.ones((2, 2)), rows=[1, 1]), np.log(2)),
        (links_of([[2]], price=2), 0),
        (links_of([[1]], price=0.5), np.log(2) - 0.5),
    ],
    ids=["no gain", "no weight", "idle", "mute", "twins", "row", "just off", "just full"],
)
def test_ties_keep_an_optimum(arithmetic, links, best):
    rng = np.random.default_rng(0)
    for _ in range(4):
        assert best <= replay(arithmetic(links), forged_tree(rng, links, 3), 0) < np.inf


@either
def test_what_is_trimmed_off_is_bounded(arithmetic):
    rng, cut = np.random.default_rng(0), 0
    for _ in range(12):
        links, high = random_links(rng, 2), rng.random((2, 20))
        boxes = np.array([high * rng.choice([0, 0.9], (2, 20)), high])
        multipliers, depth = rng.random((len(links.rows), 20)), 10 ** rng.uniform(-4, 0, 20)
        kept, bound, left_out = arithmetic(links).bound_and_trim(
            boxes, rng.random((2, 20)), multipliers, depth
        )
        points = boxes[0].T + grid(2, 41)[:, None] * (boxes[1] - boxes[0]).T * (1 - 1e-12)
        values = objective(links, points)
        outside = ((points < kept[0].T) | (points > kept[1].T)).any(axis=2)
        assert (values <= bound).all()
        assert (values <= left_out)[outside].all()
        cut += outside.any(axis=0).sum()
    assert cut > 100


def test_only_a_positive_depth_trims():
    boxes, slope = box([0, 0], [1, 1]).repeat(4, axis=2), np.array([[2], [-4]])
    kept = trimmed(boxes, slope, np.array([0, -1, np.nan, 1]))
    assert np.array_equal(kept[..., :3], boxes[..., :3])
    assert kept[..., 3].tolist() == [[0.5, 0], [1, 0.25]]


@either
def test_a_leaf_is_bounded_without_rounds_and_with_its_useless_links_off(arithmetic):
    links = links_of([[3, 9], [0, 5]], weights=np.array([1, 0]))
    leaf = replace(forged_tree(np.random.default_rng(0), links, 0), rounds=np.zeros(1, int))
    assert arithmetic(links).live.ravel().tolist() == [True, False]
    assert replay(arithmetic(links), leaf, 0) == pytest.approx(np.log(4))


@pytest.mark.parametrize("entries", [2, 10, 1000])
def test_the_walk_covers_the_box_and_keeps_each_parents_bound(entries, monkeypatch):
    monkeypatch.setattr("certify.bounds.partitions._ENTRIES", entries)
    tree = forged_tree(np.random.default_rng(0), links_of(np.eye(2)), 4)
    volumes = []

    def upper(at_root, below, left_out):
        def visit(nodes, owners, boxes):
            volumes.extend((boxes[1] - boxes[0]).prod(axis=0)[tree.child[nodes] < 0])
            return boxes, np.where(nodes, below, at_root), np.full(len(nodes), left_out)

        return walk(tree, np.array([0]), np.array([[2], [3]]), visit).item()

    assert upper(5, 4, -np.inf) == 4
    assert sum(volumes) == pytest.approx(6)
    assert [upper(5, 7, 0), upper(5, np.nan, 0), upper(np.nan, np.nan, 0)] == [5, 5, np.inf]
    assert [upper(5, 3, 4), upper(5, 3, np.nan), upper(5, -np.inf, 1)] == [4, 5, 1]


@pytest.mark.parametrize("seed", range(12))
def test_extreme_scales_leave_a_true_bracket_that_balls_confirm(seed, tmp_path):
    rng = np.random.default_rng(seed)
    gains, (noise, cap, weights) = (
        10 ** rng.uniform(-60, 60, (3, 3)),
        10 ** rng.uniform(-60, 60, (3, 3)),
    )
    problem = Interference(gains, noise=noise, max_power=cap, weights=weights)
    certificate = quietly(problem, max_iter=100).certificate
    points = np.where(grid(3, 12) > 0, 1e-200 ** (1 - grid(3, 12)) ** 3, 0) * cap
    assert certificate.upper >= sum_rate(gains, noise, points, weights).max()
    certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).accepted


@pytest.mark.parametrize("file", FORMAT_1 + FORMAT_2, ids=lambda f: f"{f.parent.name}/{f.stem}")
def test_stored_partitions_verify_and_can_be_saved_again(file, tmp_path):
    assert json.loads(file.read_text())["version"] == (1 if file in FORMAT_1 else 2)
    plain = verify(file)
    assert plain.ok
    plain.certificate.save(tmp_path / "c.json")
    for path in (file, tmp_path / "c.json"):
        proof = verify(path, rigorous=True)
        assert proof.ok
        assert proof.certificate.upper == pytest.approx(plain.certificate.upper, rel=1e-10)


@pytest.mark.parametrize("file", FORMAT_1, ids=lambda file: file.stem)
def test_forged_pins_give_no_bound(file, tmp_path):
    honest = verify(file).certificate
    tree, x = honest.dual["partition"], solve(honest.problem, rtol=1e-3).x
    for pins in (np.full_like(tree.pins, 255), tree.pins[:, ::-1], tree.pins[:-1]):
        forged = replace(tree, pins=pins)
        if not np.array_equal(pins, tree.pins):
            certificate = check(honest.problem, x, dual={"partition": forged}, hint=None)
            assert certificate.upper == check(honest.problem, x, hint=None).upper


def test_the_proof_scales_powers_down_and_switches_off_a_link_without_a_budget():
    problem = Interference(np.eye(2), noise=1, max_power=[1, 0])
    ball = proof_of(problem).attained(flatten(problem), {"powers": np.full((1, 2), 3.0)})
    assert float(ball) == pytest.approx(np.log(2), rel=1e-15)


@either
def test_a_trimmed_side_drops_the_bound_by_its_own_width_alone(arithmetic):
    """The plane has the slopes 1/2 and -1/8 and the top log(2). Only the first side is trimmed."""
    links = links_of(np.diag([1, 0]), price=np.array([0, 0.125]))
    kept, _, left_out = arithmetic(links).bound_and_trim(
        box([0.5, 0], [1, 0.25]), np.ones((2, 1)), np.zeros((0, 1)), np.array([0.125])
    )
    assert kept.ravel() == pytest.approx([0.75, 0, 1, 0.25])
    assert left_out == pytest.approx(np.log(2) - 0.125)


def test_each_allowance_on_a_box_is_there_even_where_nothing_was_rounded():
    limited, point = on_floats(links_of([[2]], rows=[2], price=1)), box([0.5], [0.5])
    assert limited.within_rows(box([0], [1])) >= 0.5 * (1 + 35 * EPS)
    assert limited.may_bind(point[1] * (1 - 20 * EPS))
    low, high = limited.levels(point).ravel()
    assert low <= 0.5 - 35 * EPS < 0.5 + 35 * EPS <= high
    plane = limited.plane(point * (1 + 20 * EPS), np.zeros((1, 1)), np.zeros((1, 1)))
    assert plane.bound > 0
    plane = limited.plane(point, np.zeros((1, 1)), np.ones((1, 1)))
    assert plane.top >= np.log(2) - 0.5 + 72 * EPS
    assert plane.slope >= -2 + 92 * EPS
