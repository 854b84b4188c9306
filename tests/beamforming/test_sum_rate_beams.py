"""The best linear precoder: its optimum, its baselines and its part in the whole product."""

import itertools
import json

import numpy as np
import pytest
import scipy.io
from core.test_any_evidence import repeated
from matplotlib.figure import Figure
from support import SHARED, gaussian, known, needs_shared, proven, quietly

import certify
from baselines.beamforming.iterative.rate_uplink import RateUplink
from certify import InputError, SumRateBeams, check, plots, solve
from certify.testing import assert_near_optimal, assert_optimal

CASES = known(file="sum_rate_cases.json")


def rate(problem, beams):
    received = np.abs(problem.channels @ beams) ** 2
    own = np.diag(received)
    return problem.weights @ np.log1p(own / (problem.noise + received.sum(axis=1) - own))


@pytest.mark.parametrize("case", CASES)
def test_auto_and_its_proof(case, tmp_path):
    solution = solve(case.problem)
    assert solution.ok
    case.assert_inside(solution.certificate)
    assert solution.value == pytest.approx(rate(case.problem, solution.x), rel=1e-9)
    assert np.sum(np.abs(solution.x) ** 2) <= case.problem.power
    assert solution.certificate.kkt.worst < 1e-5
    if len(solution.sinr) < 6:
        case.assert_inside(proof := proven(solution.certificate, tmp_path))
        assert proof.ok


@pytest.mark.parametrize("case", [CASES[1], CASES[5], CASES[7]])
def test_every_method_keeps_a_true_bracket(case):
    for method in set(certify.methods(case.problem)) - {"cvxpy"}:
        solution = quietly(case.problem, method, rtol=1e-2, max_iter=3)
        case.assert_inside(solution.certificate)
        assert solution.claimed_value == pytest.approx(solution.value, rel=1e-9)


@pytest.mark.parametrize("snr_db", [-30, 10, 50])
def test_one_user_and_orthogonal_users_have_closed_forms(snr_db):
    power, lone = 10 ** (snr_db / 10), gaussian(0, 1, 5)
    expected = 2 * np.log1p(power * np.sum(np.abs(lone) ** 2) / 3)
    assert solve(SumRateBeams(lone, power=power, noise=3, weights=2)).value == pytest.approx(
        expected
    )
    sizes = np.array([30, 1, 0.8, 0.03])
    channels = sizes[:, None] * np.linalg.qr(gaussian(1, 6, 4))[0].T
    water = solve(certify.ParallelChannels(sizes**2, power=power))
    for method in ("auto", "zero-forcing"):
        solution = solve(SumRateBeams(channels, power=power), method, rtol=1e-9)
        assert solution.lower <= water.upper
        assert solution.value == pytest.approx(water.value, rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_hard_instances_are_certified(seed):
    """From -30 to 50 dB, with users 60 dB apart, identical users and zeros."""
    rng = np.random.default_rng(seed)
    channels = gaussian(seed, 4, rng.choice([1, 2, 4, 8]))
    channels *= np.array([[30], [1], [1], [0.03]]) ** (seed % 2)
    channels[1] = [channels[1], channels[2], 0 * channels[1], 1e-200 * channels[1]][rng.integers(4)]
    weights = rng.choice([0, 0.3, 1, 1, 4], 4)
    problem = SumRateBeams(channels, power=10 ** (seed % 9 - 3), weights=weights)
    solution = solve(problem, rtol=1e-7)
    assert solution.ok
    assert not solution.x[:, weights == 0].any()


@pytest.mark.parametrize(("size", "weight"), [(1e-59, 1e-60), (1e-59, 1e60), (1e59, 1e60)])
def test_the_corners_of_the_accepted_range(size, weight, tmp_path):
    problem = SumRateBeams(size * np.eye(2), power=size, noise=1 / size, weights=weight)
    certificate = quietly(problem, max_iter=50).certificate
    for each in (certificate, proven(certificate, tmp_path)):
        assert each.lower <= 2 * weight * np.log1p(size**4 / 2) * (1 + 1e-15)
        assert each.upper >= 2 * weight * np.log1p(size**4 / 2) * (1 - 1e-15)


def test_a_batch_may_mix_users_and_have_nothing_to_send(tmp_path):
    weights, power = [[1, 1, 1], [1, 0, 2], [0, 0, 0], [1, 1, 1]], [5, 5, 5, 0]
    problem = SumRateBeams(gaussian(0, 4, 3, 2), power=power, weights=weights)
    solution = solve(problem, history=True)
    assert proven(solution.certificate, tmp_path).ok
    assert solution.value == pytest.approx([solve(own).value for own in problem])
    assert solution.value[2:].tolist() == [0, 0]
    assert (quietly(problem, "wmmse").value <= solution.upper).all()


def test_wmmse_rises_and_its_best_start_finds_the_optimum():
    problem = SumRateBeams(gaussian(3, 5, 3), power=20, weights=[1, 1.2, 0.8, 1, 1.1])
    best = solve(problem)
    runs = quietly(repeated(problem, 20), "wmmse", 1e-3, initial="random", history=True)
    assert runs.value.max() <= best.upper
    assert runs.value.max() == pytest.approx(best.value, rel=1e-4)
    assert np.nanmin(np.diff(runs.history.value)) > -1e-12
    trapped = check(problem, runs.x[runs.value.argmin()])
    assert (trapped.verdict, trapped.kkt.stationarity < 0.01) == ("suboptimal", True)
    assert trapped.lower == pytest.approx(best.value)
    with pytest.raises(InputError, match="initial must be one of"):
        solve(problem, "wmmse", initial="best")


def test_the_closed_form_baselines_follow_their_formulas():
    channels = gaussian(2, 4, 3)
    problem, back = SumRateBeams(channels, power=8), channels.conj().T
    regularised = np.linalg.solve(back @ channels + np.eye(3) / 2, back)
    for method, beams in (("matched-filter", back), ("regularised-zero-forcing", regularised)):
        expected = beams / np.linalg.norm(beams, axis=0) * np.sqrt(2)
        assert solve(problem, method).x == pytest.approx(expected)

    def nulled(users):
        gains = np.linalg.norm(np.linalg.pinv(channels[users]), axis=0) ** -2
        return solve(certify.ParallelChannels(gains, power=8)).value

    chosen, values = [], []
    for _ in range(3):
        chosen = max(([*chosen, k] for k in range(4) if k not in chosen), key=nulled)
        values.append(nulled(chosen))
    assert solve(problem, "zero-forcing").value == pytest.approx(max(values))


def test_the_costs_are_the_derivatives():
    uplink = RateUplink.of(3 * gaussian(0, 4, 3), np.array([1, 2, 0.5, 1]))
    powers = np.array([[0.4, 0.3, 0.3, 0]])
    value, floors, costs = uplink.slopes(powers)
    differences = (uplink.slopes(powers + 1e-7 * np.eye(4)).value - value) / 1e-7
    assert differences == pytest.approx((uplink.weights / (powers + floors) - costs)[0], rel=1e-4)


def test_the_twins_agree_with_auto():
    problem = SumRateBeams(1e-6 * gaussian(1, 2, 2), power=5, noise=4e-13, weights=[1, 1.3])
    best = solve(problem).value
    assert best * 0.99 <= solve(problem, "cvxpy").value <= best * (1 + 1e-6)
    assert solve(problem, "cvxpy-sca", 1e-5).ok
    with pytest.raises(certify.TooLargeError, match="3 users at most"):
        solve(CASES[1].problem, "cvxpy")


@pytest.mark.parametrize("precondition", [False, True])
def test_the_models_confirm_the_optimum(precondition):
    problem = CASES[5].problem
    best = solve(problem)
    cone = certify.model(problem, precondition, form="socp", rates=best.rates)
    assert cone.program.solve(solver="CLARABEL") == pytest.approx(1, rel=1e-5)
    step = certify.model(problem, precondition, form="sca", around=best.x)
    step.program.solve(solver="CLARABEL")
    for model in (cone, step):
        assert rate(problem, model.answer()) == pytest.approx(best.value, rel=1e-5)
    with pytest.raises(certify.NotApplicableError, match="not convex"):
        certify.model(problem)
    with pytest.raises(InputError, match="rates must be"):
        certify.model(problem, form="socp", rates=[1, -1, 0, 0])


def test_a_search_that_cannot_close_falls_back_on_dirty_paper_capacity(tmp_path):
    channels, rest = gaussian(0, 14, 3), {"power": 20, "noise": 2, "weights": np.linspace(1, 2, 14)}
    with pytest.warns(certify.NotCertifiedWarning, match="max-iter"):
        solution = solve(SumRateBeams(channels, **rest), max_iter=20)
    capacity = solve(certify.Broadcast(channels[:, None], **rest)).value
    assert proven(solution.certificate, tmp_path).upper == pytest.approx(capacity, rel=1e-5)
    assert 0.8 * capacity < solution.value < capacity


def test_each_kkt_residual_shows_its_own_fault():
    problem = SumRateBeams(np.eye(2), power=4)
    lone = check(problem, [[2, 0], [0, 0]]).kkt
    assert (lone.dual_feasibility, lone.stationarity) == pytest.approx((4, 0))
    assert check(problem, np.eye(2)).kkt.complementary_slackness == pytest.approx(0.5)
    assert check(problem, np.diag([3**0.5, 1])).kkt.stationarity > 0.1


def test_a_share_is_asserted_and_a_mistake_is_named():
    problem = SumRateBeams(gaussian(4, 3, 3, 3), power=10)
    best, simple = solve(problem), solve(problem, "regularised-zero-forcing")
    share = (simple.value / best.value).min()
    assert_near_optimal(problem, simple.x, share - 0.01)
    with pytest.raises(AssertionError):
        assert_near_optimal(problem, simple.x, share + 0.01)
    with pytest.raises(AssertionError, match="one column for each user"):
        assert_optimal(problem[0], best.x[0].T)


def test_the_linear_region_lies_between_zero_forcing_and_dirty_paper():
    problem = SumRateBeams(gaussian(1, 2, 2), power=10)
    result = certify.region(problem, rtol=0.02)
    assert result.ok
    assert result.inner.sum(axis=1).max() == pytest.approx(solve(problem).value)
    polygons = result.zero_forcing, result.inner, result.dirty_paper
    for lesser, greater in itertools.pairwise(polygons):
        assert lesser.sum(axis=1).max() < greater.sum(axis=1).max()
    labels = [line.get_label() for line in plots.region(result, Figure().subplots()).lines]
    assert labels[-1] == "dirty paper"


def test_a_sweep_plots_each_methods_share_of_the_optimum():
    model, methods = certify.channels.Rayleigh(rx=2, tx=2), ["auto", "matched-filter"]
    result = certify.sweep(SumRateBeams, model, {"snr_db": [0, 20]}, methods=methods, samples=4)
    whole, share = plots.sweep(result, Figure().subplots(), share_of="auto").lines
    assert whole.get_ydata().tolist() == [1, 1]
    assert share.get_ydata() == pytest.approx((result.values[:, 1] / result.values[:, 0]).mean(1))
    with pytest.raises(InputError, match="share_of must be a method"):
        plots.sweep(result, share_of="wmmse")


def test_the_command_line_solves_and_verifies(cli, tmp_path):
    (tmp_path / "h.csv").write_text("1,0\n0,0.5\n")
    code, out, _ = cli("solve h.csv --problem sum-rate-beams --power 5 --json --certificate c.json")
    assert (code, json.loads(out)["value"]) == (0, pytest.approx(np.log(5 * 1.25)))
    assert cli("verify c.json --rigorous")[0] == 0


@needs_shared
def test_millimetre_wave_channels():
    for channels in scipy.io.loadmat(SHARED / "mmwave_cells.mat")["H_total"][0]:
        problem = SumRateBeams(channels.conj().T, power=0.1)
        assert solve(problem, "zero-forcing").value <= solve(problem).upper
        assert solve(problem).ok
