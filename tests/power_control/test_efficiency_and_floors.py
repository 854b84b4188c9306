"""Self-interference in the sum rate, the energy efficiency, and floors on the powers."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import lambertw
from support import DATA, SHARED, grid, quietly, random_gains

import certify
from baselines.problems.partition import STEPS, BoxTree
from certify import EnergyEfficiency, Interference, TargetSinr, check, solve, verify

CASES = [
    c for c in json.loads((DATA / "network_cases.json").read_text()) if "stations" not in c["args"]
]


def proven(certificate, folder):
    certificate.save(folder / "c.json")
    return verify(folder / "c.json", rigorous=True).certificate


def objective(problem, powers):
    """Written out, for points of shape (points, links). Minus infinity where a limit is broken."""
    signal = np.diag(problem.gains) * powers
    heard = problem.noise + powers @ problem.gains.T - signal + problem.self_interference * powers
    value = np.log1p(signal / heard) @ problem.weights
    if isinstance(problem, EnergyEfficiency):
        value = value / (problem.circuit_power + powers @ problem.costs)
    if problem.limit_bounds is None:
        return value
    return np.where(
        (powers @ problem.limit_matrix.T <= problem.limit_bounds).all(1), value, -np.inf
    )


def exhaustive(problem):
    """The best value on a grid, and on finer ones around its best point."""
    size = len(problem.noise)
    best, offsets = np.full(size, 0.5), grid(size, 33) - 0.5
    for zoom in 0.25 ** np.arange(7):
        points = np.clip(best + zoom * offsets, 0, 1)
        best = points[objective(problem, points**2 * problem.max_power).argmax()]
    return objective(problem, best[None] ** 2 * problem.max_power).item()


def random_problem(seed, efficiency):
    rng, size = np.random.default_rng(seed), 2 + seed % 2
    arguments = {
        "gains": random_gains(seed, size, coupling=rng.choice([0.03, 0.3, 1])),
        "noise": 10 ** rng.uniform(-2, 0, size),
        "max_power": rng.uniform(0.5, 3, size),
        "weights": rng.choice([0, 1, 1, 1, 2.5], size) + np.eye(size)[0],
        "self_interference": rng.choice([0, 0.1, 1, 5], size),
        "limits": (rng.uniform(0.2, 1, size), 0.7) if seed % 5 == 0 else None,
    }
    if not efficiency:
        return Interference(**arguments)
    costs = rng.choice([0, 0.3, 1, 4], size)
    return EnergyEfficiency(**arguments, circuit_power=rng.choice([0.05, 1, 7]), costs=costs)


both = pytest.mark.parametrize("efficiency", [False, True], ids=["sum rate", "efficiency"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['problem']}, {case['name']}")
def test_known_optima_are_certified_and_proven(case, tmp_path):
    certificate = solve(getattr(certify, case["problem"])(**case["args"])).certificate
    for own in (certificate, proven(certificate, tmp_path)):
        if case["optimum"] is None:
            assert own.verdict == "unattainable"
        else:
            assert own.ok
            assert own.lower <= case["optimum"][1]
            assert own.upper >= case["optimum"][0]
            assert own.kkt.worst < 1e-6


@both
@pytest.mark.parametrize("seed", range(20))
def test_optima_agree_with_a_grid_search(seed, efficiency):
    problem = random_problem(seed, efficiency)
    solution, best = solve(problem), exhaustive(problem)
    assert solution.value == pytest.approx(objective(problem, solution.x[None] * (1 - 1e-14)))
    assert best <= solution.upper <= best * 1.002


@both
def test_no_forged_tree_brings_the_bound_below_a_grid_search(efficiency, tmp_path):
    rng, tight = np.random.default_rng(0), 0
    for seed in range(24):
        problem, nodes = random_problem(seed, efficiency), 255 if seed % 8 else 15
        size, rows, best = len(problem.noise), problem.limit_bounds is not None, exhaustive(problem)
        number = np.arange(nodes)
        tree = BoxTree(
            child=np.where(number < nodes // 2, 2 * number + 1, -1),
            axis=rng.integers(size, size=nodes),
            cut=rng.choice([STEPS // 5, STEPS // 2], nodes),
            rounds=rng.choice([1, 2, 6], nodes),
            tangent=rng.integers(STEPS + 1, size=(nodes, size)),
            multipliers=rng.choice([0, 0.3, -1, np.nan], (nodes, int(rows))),
            trim=rng.choice([0, 0.03, 1, -1, np.nan], nodes) * (seed % 2),
        )
        for trial in best * np.array([1, 0.5, 2, -1, np.nan, 1e300] if efficiency else [1]):
            dual = {"partition": tree, "efficiency": trial}
            certificate = check(problem, np.zeros(size), dual=dual, hint=None)
            assert certificate.upper >= best
            tight += certificate.upper <= best * 1.001
            if nodes == 15:
                assert proven(certificate, tmp_path).upper >= best
    assert tight >= 4  # so a rule that cut too much would show


@pytest.mark.parametrize(("gain", "idle", "cost"), [(1, 1, 1), (1e3, 0.01, 4), (1e-2, 1e-6, 2)])
def test_one_link_has_lamberts_efficiency(gain, idle, cost, tmp_path):
    snr = np.exp(lambertw((gain * idle / cost - 1) / np.e).real + 1) - 1 if gain != 1 else np.e - 1
    best = np.log1p(snr) / (idle + cost * snr / gain)
    problem = EnergyEfficiency([[gain]], noise=1, max_power=10, circuit_power=idle, costs=cost)
    solution = solve(problem, rtol=1e-9)
    assert solution.value_bits == pytest.approx(best / np.log(2), rel=1e-9)
    assert "bits/J" in repr(solution)
    # Too high a trial efficiency leaves the tree nothing to find, and is then the bound itself.
    for trial, upper in ((solution.value, best), (2 * best, 2 * best)):
        dual = solution.dual | {"efficiency": trial}
        certificate = check(problem, solution.x, dual=dual, hint=None)
        for own in (certificate, proven(certificate, tmp_path)):
            assert best * (1 - 1e-14) <= own.upper <= upper * (1 + 1e-8)


def test_a_tree_for_priced_tones_is_no_way_round_the_trial_efficiency():
    problem = random_problem(1, True)
    dual = solve(problem).dual
    forged = dual | {"partition": replace(dual["partition"], prices=np.ones(1))}
    assert check(problem, np.zeros(3), dual=forged, hint=None).upper >= exhaustive(problem)


@pytest.mark.skipif(not (SHARED / "energy_efficiency_optima.csv").exists(), reason="no shared data")
def test_all_published_efficiencies_agree():
    gains = certify.read_array(SHARED / "interference_benchmark.h5", "channels")
    with (SHARED / "energy_efficiency_optima.csv").open() as file:
        rows = [[float(x) for x in row[:3]] for row in list(csv.reader(file))[1:]]
    links, channels, bits = np.transpose(rows)
    assert len(bits) == 450
    for size in np.unique(links).astype(int):
        own = gains[channels[links == size].astype(int), :size, :size]
        found = solve(EnergyEfficiency(own, noise=1, max_power=1, circuit_power=1, costs=15))
        assert (np.abs(found.value_bits - bits[links == size] - 0.005) <= 0.005 + 1e-6).all()


def test_a_batch_whose_trees_begin_again_has_each_instances_optimum(tmp_path):
    problem = EnergyEfficiency(random_gains(0, 20, 6), noise=0.01, max_power=1, circuit_power=0.3)
    together, local = solve(problem, rtol=1e-4), solve(problem, "dinkelbach", rtol=1e-4)
    alone = [solve(own, rtol=1e-4).value for own in problem]
    assert together.value == pytest.approx(alone, rel=1e-4)
    assert {"optimal", "suboptimal"} == set(local.verdict)
    assert local.certificate.kkt.stationarity.max() < 1e-4
    assert proven(together[:3].certificate, tmp_path).ok
    hasty = quietly(problem, time_limit=1e-9)
    assert (hasty.upper >= together.lower).all()


def test_the_twin_and_dinkelbach_reach_the_optimum_of_weakly_coupled_links():
    gains = np.eye(3) + 0.01 * random_gains(0, 3)
    for limits in (None, (np.ones(3), 0.2)):
        problem = EnergyEfficiency(gains, noise=0.1, max_power=1, circuit_power=1, limits=limits)
        for method in ("dinkelbach", "cvxpy"):
            assert solve(problem, method, rtol=1e-5).ok
    model = certify.model(problem, form="sca", around=solve(problem).x)
    model.program.solve(solver="CLARABEL")
    assert check(problem, model.answer(), rtol=1e-5).ok


def test_a_circuit_power_of_zero_is_refused():
    with pytest.raises(certify.InputError, match="only as the powers vanish"):
        EnergyEfficiency([[1]], noise=1, max_power=1, circuit_power=[1, 0])


def test_the_efficiency_is_swept_in_bits_and_solved_on_the_command_line(cli):
    model, arguments = certify.channels.Rayleigh(rx=2, tx=2), {"circuit_power": 1}
    result = certify.sweep(
        "energy-efficiency", model, {"snr_db": [10]}, arguments=arguments, samples=3, bits=True
    )
    gains = np.abs(model.draw(3)) ** 2
    expected = solve(EnergyEfficiency(gains, noise=1, max_power=5, circuit_power=1)).value_bits
    assert (result.unit, result.values.ravel()) == ("bits/J", pytest.approx(expected, rel=1e-6))
    np.save("g.npy", gains[0])
    options = "--problem energy-efficiency --noise 1 --max-power 5 --circuit-power 30dBm --json"
    assert json.loads(cli(f"solve g.npy {options}")[1])["value_bits"] == pytest.approx(expected[0])


SELFISH = Interference([[9, 0.5], [0.4, 7]], noise=0.1, max_power=1, self_interference=[3, 0.2])


def test_methods_and_closed_forms_count_self_interference_or_refuse_it():
    with pytest.raises(certify.NotApplicableError, match="self-interference"):
        solve(SELFISH, "on-off")
    for method in ("outer-approximation", "wmmse", "cvxpy", "cvxpy-condensation"):
        assert solve(SELFISH, method, rtol=1e-4).ok
    powers = np.array([0.5, 1])
    sir = np.array([4.5 / (0.1 + 1.5 + 0.5), 7 / (0.1 + 0.2 + 0.2)])
    assert certify.interference.sir(SELFISH, powers) == pytest.approx(sir)
    assert certify.interference.powers(SELFISH, sir) == pytest.approx(powers)
    assert certify.interference.spectral_radii(SELFISH, sir).max() == pytest.approx(1)
    fair = certify.MaxMinSinr(SELFISH.gains, noise=0.1, max_power=1, self_interference=[3, 0.2])
    assert certify.interference.max_min_sir(SELFISH)[0] == pytest.approx(solve(fair).value)


def test_the_region_of_two_links_counts_self_interference():
    region, points = certify.region(SELFISH, rtol=1e-2), grid(2, 41)
    rates = np.column_stack([objective(SELFISH.replace(weights=w), points) for w in np.eye(2)])
    assert (rates[:, None] <= region.outer + 1e-12).all(axis=2).any(axis=1).all()
    assert region.outer.max(axis=0) == pytest.approx(rates.max(axis=0))


def test_many_tones_under_self_interference_match_a_concave_optimum():
    """One link alone has a concave rate, whose slope is alike on every tone that is on."""
    gains, own = 10 * random_gains(0, 20, 1), random_gains(1, 20, 1)[:, 0]
    problem = Interference(gains, noise=1, max_power=8, self_interference=own, tone_axis=0)
    x = solve(problem, rtol=1e-5).x[:, 0]
    slope = gains.ravel() / (1 + own[:, 0] * x) / (1 + (own[:, 0] + gains.ravel()) * x)
    assert slope[x > 1e-3] == pytest.approx(slope.max(), rel=2e-2)


@pytest.mark.parametrize("seed", range(40))
def test_floors_agree_with_a_linear_program(seed, tmp_path):
    rng = np.random.default_rng(seed)
    gains = np.eye(4) + 0.1 * random_gains(seed, 4)
    targets, floors = rng.choice([0, 1, 2, 5], 4), rng.choice([0, 0.1, 0.5, 2], 4)
    own, row = rng.choice([0, 0.05], 4), rng.random(4)
    problem = TargetSinr(
        gains,
        targets=targets,
        noise=0.1,
        min_power=floors,
        max_power=2,
        limits=(row, 2.5),
        self_interference=own,
    )
    matrix = targets[:, None] * np.where(np.eye(4), own, gains) - np.diag(np.diag(gains))
    best = linprog(
        np.ones(4), [*matrix, row], [*(-0.1 * targets), 2.5], bounds=[(f, 2) for f in floors]
    )
    solution = solve(problem)
    for certificate in (solution.certificate, proven(solution.certificate, tmp_path)):
        assert certificate.verdict == ("optimal" if best.success else "unattainable")
    if best.success:
        assert solution.value == pytest.approx(best.fun, rel=1e-7)
        for method in ("foschini-miljanic", "cvxpy") if floors.max() < 2 else ():
            assert solve(problem, method).value == pytest.approx(best.fun, rel=1e-5)
        assert check(problem, best.x, hint=None).verdict == "optimal"
        for _ in range(5):
            dual = {
                n: a * rng.choice([0, 0.5, 2, np.nan], np.shape(a))
                for n, a in solution.dual.items()
            }
            dual["uplink"] = dual["uplink"] + rng.choice([0, 1], 4)
            forged = check(problem, np.zeros(4), dual=dual, hint=None)
            assert proven(forged, tmp_path).lower <= solution.upper >= forged.lower


def test_a_floor_is_a_constraint_like_any_other():
    problem = TargetSinr(np.eye(2), targets=[1, 0], noise=1, min_power=[0, 3])
    assert solve(problem).x == pytest.approx([1, 3])
    assert check(problem, [1, 2.9]).constraint == "min_power[1]"
    assert solve(problem.replace(limits=([0, 1], 0))).verdict == "unattainable"
    with pytest.raises(certify.InputError, match="min_power must be at most max_power"):
        problem.replace(max_power=2)
