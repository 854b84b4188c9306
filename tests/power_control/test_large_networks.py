"""The search from coarse to fine, the group bound, the incumbents, FPLinQ and the models."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import DATA, SHARED, grid, needs_shared, quietly, random_gains, sum_rate

import certify
from baselines.power_control.iterative import fplinq, groups, wmmse
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Network
from baselines.problems.base import flatten
from baselines.solving import tree_search
from baselines.solving.stopping import StopRules
from certify import InputError, Interference, check, solve, verify
from certify._experiments.bench import networks
from certify.bounds.power_control.interference import bound
from certify.channels import Cellular, DeviceToDevice


def network(model, seed=0, **rest):
    return Interference(model.gains(1, seed)[0], noise=1, max_power=1, **rest)


PAIRS = network(DeviceToDevice(links=9))


def test_more_effort_only_narrows_the_bracket():
    for option, values in {
        "max_iter": (1, 100, 600, 2500),
        "memory_limit": (1e4, 1e5, 4e5),
    }.items():
        found = [quietly(PAIRS, **{option: value}) for value in values]
        assert {s.stop_reason for s in found} == {option.replace("_", "-")}
        assert (np.diff([s.certificate.upper for s in found]) < 0).all()
        assert (np.diff([s.certificate.lower for s in found]) > -1e-9).all()


def test_an_unfinished_search_is_as_good_as_a_looser_tolerance():
    loose = solve(PAIRS, rtol=0.05)
    assert (
        quietly(PAIRS, max_iter=2 * loose.iterations).certificate.upper <= loose.certificate.upper
    )


@pytest.mark.parametrize(
    "problem", [PAIRS, Interference(random_gains(3, 5, 3), noise=0.1, max_power=1, tone_axis=0)]
)
def test_the_history_and_the_progress_bar_show_the_bracket_closing(problem):
    calls, brackets = [], []

    def progress(*counts):
        calls.append(counts)

    progress.narrowed = lambda *ends: brackets.append(ends)
    solution = quietly(problem, rtol=1e-3, history=True, progress=progress)
    value, upper = solution.history.value, solution.history.bound
    assert (np.diff(value) >= 0).all()
    assert (np.diff(upper) <= 0).all()
    assert upper[0] > upper[-1] == pytest.approx(solution.certificate.upper, rel=1e-10)
    assert value[-1] == pytest.approx(solution.value, rel=1e-10)
    assert (calls, brackets) == ([(1, 1)], list(zip(value, upper, strict=True)))


@pytest.mark.parametrize("limit", [0, 2, -1, np.nan, [1e9, 1e9], "2GB"])
def test_a_bad_memory_limit_is_named(limit):
    with pytest.raises(InputError, match="memory_limit"):
        solve(PAIRS, memory_limit=limit)


@pytest.mark.parametrize("seed", range(6))
def test_the_group_bound_is_the_sum_of_the_groups_optima(seed, tmp_path):
    gains, weights = 30 * random_gains(seed, 5), np.array([1, 2, seed % 3, 1, 1])
    gains[3, 3] *= seed % 2
    limits = (np.ones(5), 1.5) if seed > 2 else None
    problem = Interference(gains, noise=1, max_power=1, weights=weights, limits=limits)
    links, members = Network.of(flatten(problem))[0].joint(), np.array([[3, 0], [-1, 2], [4, 1]])
    with np.errstate(all="ignore"):
        parts = LinkStack.of(*(groups._part(links, group) for group in members))
        forest = tree_search.Forest(groups.Explorer(parts, StopRules()), StopRules())
        while not (status := forest.status()).closed.all():
            forest.step(status.widest())
    optima = 0
    for own in (group[group >= 0] for group in members):
        points = grid(len(own), 301)
        points = points[points.sum(axis=1) <= (1.5 if limits else 2)]
        optima += sum_rate(gains[np.ix_(own, own)], 1, points, weights[own]).max()
    dual = {"partition": forest.partition(groups=members)}
    assert optima <= bound(flatten(problem), {"partition": [dual["partition"]]}) <= optima * 1.003
    certificate = check(problem, np.zeros(5), dual=dual, hint=None)
    assert certificate.upper >= solve(problem, rtol=1e-3).value
    certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).accepted


def test_groups_close_a_network_of_separate_clusters():
    cluster = np.random.default_rng(0).permutation(32) // 8
    gains = random_gains(0, 32, coupling=0.3) * (cluster[:, None] == cluster)
    parts = [gains[np.ix_(cluster == c, cluster == c)] for c in range(4)]
    expected = solve(Interference(parts, noise=0.01, max_power=1), rtol=1e-4).value.sum()
    solution = solve(Interference(gains, noise=0.01, max_power=1), rtol=1e-3)
    assert len(solution.dual["partition"].groups) == 4
    assert solution.value == pytest.approx(expected, rel=1e-3)


FORGED_GROUPS = {
    "a link left out": lambda g: np.where(g == 0, -1, g),
    "a link twice": lambda g: np.where(g == 0, 1, g),
    "a link that does not exist": lambda g: np.where(g < 0, g.max() + 1, g),
    "a blank that is a link": lambda g: np.where(g < 0, -2, g),
    "a group left out": lambda g: g[:-1],
    "no rows": np.ravel,
    "fractions": lambda g: g + 0.0,
    "none": lambda g: g[:0],
}


@pytest.mark.parametrize("forge", FORGED_GROUPS.values(), ids=FORGED_GROUPS)
def test_groups_that_do_not_cover_the_links_give_no_bound(forge):
    honest = verify(DATA / "version-2" / "interference-groups.json").certificate
    tree, flat = honest.dual["partition"], flatten(honest.problem)
    assert bound(flat, {"partition": [replace(tree, groups=forge(tree.groups))]}) == np.inf
    assert honest.lower < bound(flat, {"partition": [replace(tree, groups=tree.groups[::-1])]})


def test_groups_and_prices_do_not_mix():
    honest = verify(DATA / "version-2" / "interference-tones.json").certificate
    forged = replace(honest.dual["partition"], groups=np.arange(6).reshape(3, 2))
    assert bound(flatten(honest.problem), {"partition": [forged]}) == np.inf


def shared_networks():
    with np.load(SHARED.parent / "networks.npz") as archive:
        return dict(archive)


@needs_shared
@pytest.mark.parametrize(
    ("name", "boxes", "ratio"), [("d2d_10_0", 10_000, 1.001), ("d2d_50_0", 50_000, 2.6)]
)
def test_the_shared_networks(name, boxes, ratio):
    shared = shared_networks()
    problem, best = Interference(shared[name], noise=1, max_power=1), shared[f"{name}_best"]
    solution = quietly(problem, rtol=1e-3, max_iter=boxes)
    assert 0.995 * best <= solution.value
    assert best <= solution.certificate.upper <= ratio * best


def test_fplinq_is_wmmse_until_it_rounds():
    problem = network(Cellular(links=7), weights=np.arange(1, 8))
    links, shares = Network.of(flatten(problem)), np.random.default_rng(0).random((1, 1, 7))
    assert fplinq._update(links, shares) == pytest.approx(wmmse._update(links, shares), rel=1e-12)
    relaxed, schedule = (solve(problem, method, rtol=1e-3) for method in ("wmmse", "fplinq"))
    assert 0 < schedule.x.sum() < 7
    assert schedule.x.tolist() == (np.sqrt(relaxed.x) > 0.5).tolist()
    assert schedule.value <= sum_rate(problem.gains, 1, grid(7, 2), np.arange(1, 8)).max() + 1e-12


def test_fplinq_switches_off_the_weaker_of_two_clashing_links():
    solution = solve(Interference([[9, 8], [8, 5]], noise=0.1, max_power=[2, 1]), "fplinq")
    assert (solution.x.tolist(), solution.certificate.verdict) == ([2, 0], "optimal")
    limited = Interference(np.eye(2), noise=1, max_power=1, limits=([1, 1], 1))
    assert "fplinq" not in certify.methods(limited)


@pytest.mark.parametrize(("distance", "loss"), [(7.205, 57.19), (72.05, 77.19), (720.5, 117.19)])
def test_a_pairs_gain_follows_the_two_slopes(distance, loss):
    """At 2.4 GHz and 1.5 m, the breakpoint is at 72.05 m, where the lower bound is 71.19 dB."""
    model = DeviceToDevice(links=2, min_distance=distance, max_distance=distance, side=1000)
    direct = np.diagonal(model.gains(5), 0, 1, 2)
    assert 10 * np.log10(direct) == pytest.approx(np.full((5, 2), 142 + 2.5 - loss), abs=0.02)


def test_cells_lie_on_rings_of_hexagons():
    gains = Cellular(links=19, min_distance=1, radius=1, shadowing_db=0).gains(1500).mean(axis=0)
    distance = 10 ** ((43 + 95 - 15.3 - 10 * np.log10(gains[0])) / 37.6)
    rings = np.repeat([1, 500, 500 * np.sqrt(3), 1000], [1, 6, 6, 6])
    assert distance == pytest.approx(rings, rel=0.03)


@needs_shared
@pytest.mark.parametrize(("name", "model"), [("d2d", DeviceToDevice), ("cell", Cellular)])
def test_the_models_resemble_the_shared_networks(name, model):
    shared = shared_networks()
    theirs, ours = np.array([shared[f"{name}_14_{i}"] for i in range(3)]), model(links=14).gains(50)
    for part, decibels in ((np.eye(14) == 1, 5), (np.eye(14) == 0, 1.5)):
        assert abs(10 * np.log10(np.median(ours[:, part]) / np.median(theirs[:, part]))) < decibels


@pytest.mark.parametrize("model", [DeviceToDevice, Cellular])
def test_the_models_are_seeded_and_sweep(model):
    assert np.array_equal(model(links=3).gains(4, 7)[2:], model(links=3).gains(2, 7, first=2))
    points = {"links": [2, 3], "noise_dbm": [-90]}
    result = certify.sweep(
        "interference", model(links=9), points, arguments={"max_power": 1}, samples=2
    )
    gains = model(links=3, noise_dbm=-90).gains(2)
    assert result.values[1, 0] == pytest.approx(
        solve(Interference(gains, noise=1, max_power=1)).value
    )


def test_the_command_line_keeps_dbm_as_dbm(cli):
    code, out, _ = cli(
        "sweep --problem interference --model cellular:noise_dbm=-90dBm --grid links=2 "
        "--grid power_dbm=30dBm,40 --max-power 1 --samples 2 --json"
    )
    gains = Cellular(links=2, noise_dbm=-90, power_dbm=30).gains(2)
    expected = solve(Interference(gains, noise=1, max_power=1)).value.mean()
    assert (code, json.loads(out)["rows"][0]["mean"]) == (0, pytest.approx(expected))


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (Cellular, "links", 2.5),
        (Cellular, "noise_dbm", np.nan),
        (Cellular, "radius", 10),
        (DeviceToDevice, "side", 10),
        (DeviceToDevice, "frequency", 0),
        (DeviceToDevice, "power_dbm", [1, 2]),
    ],
)
def test_a_bad_model_is_named(model, name, value):
    with pytest.raises(InputError, match=name):
        model(**{"links": 3, name: value})


def test_the_benchmark_holds_each_bracket_against_the_best_known_value():
    gains = DeviceToDevice(links=4).gains(1)[0]
    best = solve(Interference(gains, noise=1, max_power=1)).value
    row = networks.measure("d2d", [(gains, 0), (gains, 1.25 * best)], 5, None)
    assert (row["networks"], row["certified"], row["consistent"]) == (2, 2, 1)
    assert row["value_below_percent"] == pytest.approx(20, abs=0.1)
    assert 0 <= row["bound_above_percent"] <= 0.1
