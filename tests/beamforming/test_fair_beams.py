"""Beams for SINR targets and for the least SINR."""

import numpy as np
import pytest
from support import SHARED, gaussian, needs_shared, outer, quietly

import certify
from baselines.beamforming.iterative.fixed_noise import first_powers, settle
from baselines.beamforming.standard_form import whole_form
from baselines.beamforming.uplink import Noise
from baselines.problems.base import flatten
from certify import MaxMinBeams, TargetBeams, check, solve, verify
from certify.testing import assert_optimal

H = gaussian(0, 3, 4)


def sinr(channels, x, noise=1):
    received = np.abs(channels @ x) ** 2
    return np.diag(received) / (noise + received.sum(axis=1) - np.diag(received))


def proven(solution, folder):
    solution.certificate.save(folder / "c.json")
    result = verify(folder / "c.json", rigorous=True)
    assert result.accepted
    return result.certificate


def test_one_user_has_closed_forms():
    h, caps = H[:1], np.array([1, 2, 0, 4])
    assert solve(TargetBeams(h, targets=5, noise=2)).value == pytest.approx(
        10 / np.sum(abs(h) ** 2)
    )
    best = (abs(h[0]) @ np.sqrt(caps)) ** 2
    assert solve(MaxMinBeams(h, antenna_power=caps)).value == pytest.approx(best)
    verdicts = solve(
        TargetBeams(h, targets=best * np.array([[1 - 1e-4], [1 + 1e-4]]), antenna_power=[caps] * 2)
    ).verdict
    assert verdicts.tolist() == ["optimal", "unattainable"]


@pytest.mark.parametrize(("share", "verdict"), [(1 - 1e-4, "optimal"), (1 + 1e-4, "unattainable")])
def test_more_users_than_antennas_have_a_known_edge(share, verdict, tmp_path):
    """The sum of t / (1 + t) has to stay below the number of antennas."""
    solution = solve(TargetBeams(gaussian(1, 5, 3), targets=1.5 * share))
    assert solution.verdict == proven(solution, tmp_path).verdict == verdict


@pytest.mark.parametrize(
    "problem",
    [
        TargetBeams([H[0], 0 * H[0]], targets=1),
        TargetBeams([H[0], H[0], H[1]], targets=1.001),
        TargetBeams(H, targets=1, serving=[[1, 1, 0, 0], [0, 0, 0, 0], [1, 1, 1, 1]]),
        TargetBeams(H, targets=1, antenna_power=0),
        TargetBeams(H * [1, 1, 0, 0], targets=2.001),
        TargetBeams([[1, 1, 0]], targets=2, limits=(np.diag([1, 1, 0]), 0.999)),
    ],
    ids=["no channel", "identical", "not served", "no budget", "dead antennas", "a limit alone"],
)
def test_degenerate_ways_to_be_out_of_reach(problem, tmp_path):
    solution = solve(problem)
    assert solution.verdict == proven(solution, tmp_path).verdict == "unattainable"


def test_a_user_without_a_demand_or_a_channel():
    channels = np.array([H[0], 0 * H[0], H[1]])
    some = solve(TargetBeams(channels, targets=[2, 0, 3]))
    assert some.value == pytest.approx(solve(TargetBeams(H[:2], targets=[2, 3])).value)
    assert not some.x[:, 1].any()
    assert solve(TargetBeams(channels, targets=0)).value == 0
    fair = solve(MaxMinBeams(channels, power=1, weights=[[1, 1, 1], [1, 0, 1]]))
    assert fair.value == pytest.approx([0, solve(MaxMinBeams(H[:2], power=1)).value])


def test_the_two_problems_are_inverse_to_each_other():
    weights = np.array([1, 2, 0.5])
    fair = solve(MaxMinBeams(H * 1e-6, power=7, weights=weights, noise=4e-13), rtol=1e-10)
    assert sinr(H * 1e-6, fair.x, 4e-13) == pytest.approx(fair.sinr)
    assert fair.sinr == pytest.approx(fair.value * weights)
    least = solve(TargetBeams(H * 1e-6, targets=fair.sinr, noise=4e-13))
    assert least.value == pytest.approx(7)


def test_the_curvature_in_the_multipliers_by_finite_differences():
    serving, limits = [[1, 1, 1, 0], [1, 1, 1, 1], [0, 1, 1, 1]], (outer(gaussian(1, 4, 2)), 3)
    form = whole_form(
        flatten(TargetBeams(H, targets=[1, 2, 3], antenna_power=2, limits=limits, serving=serving))
    )

    def loads(multipliers):
        noise = Noise.of(form, multipliers, 1)
        uplink = settle(noise, first_powers(noise), None, np.full(1, 1e-13))
        signal = uplink.downlink_powers(form.demands)
        return form.loads(uplink.directions)[0] @ signal[0], uplink, signal

    at = np.array([[0.3, 1, 0.1, 2, 0.7]])
    _, uplink, signal = loads(at)
    rise, curvature = uplink.response(form.demands, signal)
    for m, step in enumerate(1e-5 * np.eye(5)):
        (above, more, _), (below, less, _) = loads(at + step), loads(at - step)
        assert curvature[0, m] == pytest.approx((below - above) / 2e-5, rel=1e-5, abs=1e-8)
        assert rise[0, :, m] == pytest.approx((more.powers - less.powers)[0] / 2e-5, rel=1e-5)


def test_check_names_the_user_who_is_short_and_by_how_much():
    problem = TargetBeams(np.eye(2), targets=[2, 10])
    certificate = check(problem, np.diag([2, 5]) ** 0.5)
    assert "user 1 misses its target by 3.01 dB" in certificate.reason
    assert check(problem, np.diag([2, 11]) ** 0.5).verdict == "suboptimal"
    cells = TargetBeams(np.eye(2), targets=1, serving=np.eye(2, dtype=bool))
    assert "does not serve" in check(cells, [[1.1, 1e-4], [0, 1.1]]).reason


@pytest.mark.parametrize(
    ("mistake", "words"), [(np.conj, "conjugated"), (np.transpose, "the transpose of x")]
)
def test_a_turned_precoder_is_named(mistake, words):
    problem = MaxMinBeams(gaussian(2, 3, 3), power=10)
    with pytest.raises(AssertionError, match=words):
        assert_optimal(problem, mistake(solve(problem).x))
    with pytest.raises(certify.InputError, match="each beam is a column"):
        check(MaxMinBeams(H, power=1), H)


def test_the_fixed_directions_have_their_closed_forms():
    inverse = np.linalg.pinv(H)
    zero_forcing = solve(MaxMinBeams(H, power=10), "zero-forcing")
    assert zero_forcing.value == pytest.approx(10 / np.sum(abs(inverse) ** 2))
    for method, directions in (
        ("matched-filter", H.conj().T),
        (
            "regularised-zero-forcing",
            np.linalg.solve(outer(H.conj().T) + 0.3 * np.eye(4), H.conj().T),
        ),
    ):
        solution = solve(MaxMinBeams(H, power=10), method)
        unit = [beams / np.linalg.norm(beams, axis=0) for beams in (solution.x, directions)]
        assert abs(np.vecdot(*unit, axis=0)) == pytest.approx(1)
        assert solution.sinr == pytest.approx(solution.value)
    crowded = quietly(TargetBeams(H, targets=100), "matched-filter")
    assert (np.isnan(crowded.x).all(), "found no point" in crowded.certificate.reason) == (
        True,
        True,
    )


@needs_shared
def test_two_real_cells_alone_together_and_with_estimated_channels():
    saved = certify.read_array(SHARED / "two_cell_miso.mat", "channel")[0]  # (tx, user, cell)
    channels, stations = saved.transpose(1, 2, 0).reshape(4, 16), np.kron(np.eye(2), np.ones(8))
    limits = list(map(np.diag, stations)), 10
    cells = solve(MaxMinBeams(channels, limits=limits, serving=stations[[0, 0, 1, 1]]))
    free = solve(MaxMinBeams(channels, limits=limits))
    assert cells.value == pytest.approx(solve(cells.problem, "cvxpy").value, rel=1e-5)
    assert not cells.x[8:, :2].any()
    assert cells.upper < free.lower
    directions = cells.x / np.linalg.norm(cells.x, axis=0)
    gains, rows = abs(channels @ directions) ** 2, (np.kron(np.eye(2), np.ones(2)), 10)
    powers = certify.MaxMinSinr(gains, noise=1, limits=rows)
    assert solve(powers).value == pytest.approx(cells.value, rel=1e-5)
    assert solve(powers.replace(self_interference=0.1 * np.diag(gains))).upper < 10


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("serving must have shape", {"power": 1, "serving": np.ones((4, 3))}),
        ("true or false", {"power": 1, "serving": np.full((3, 4), 0.5)}),
        ("No budget", {}),
        ("not all be zero", {"power": 1, "weights": 0}),
    ],
)
def test_bad_input(message, arguments):
    with pytest.raises(certify.InputError, match=message):
        MaxMinBeams(H, **arguments)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("rest", [{}, {"serving": 1 - np.eye(4, 8)}], ids=["all", "serving"])
def test_a_solvers_own_answer_is_certified_where_a_budget_binds(solver, rest, tmp_path):
    channels = certify.channels.Rayleigh(rx=4, tx=8).draw(1, seed=1)[0]
    edge = solve(MaxMinBeams(channels, antenna_power=1, **rest)).value
    problem = TargetBeams(channels, targets=0.97 * edge if rest else 6.5, antenna_power=1, **rest)
    model = certify.model(problem)
    model.program.solve(solver=solver)
    certificate = check(problem, model.answer(), 1e-4, dual=model.dual(), hint=None)
    assert certificate.ok
    assert certificate.upper == pytest.approx(solve(problem).value if rest else 7.435136, rel=1e-4)
    certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).ok


def least_power_at_the_best_sinr(channels, **rest):
    fairest = solve(MaxMinBeams(channels, **rest))
    return fairest, quietly(TargetBeams(channels, targets=fairest.value[:, None], **rest))


def test_max_min_followed_by_least_power_is_certified():
    model = certify.channels.Rayleigh(rx=4, tx=8)
    channels = np.concatenate([model.draw(1, seed=seed) for seed in range(10, 30)])
    fairest, least = least_power_at_the_best_sinr(channels, antenna_power=1)
    assert least.ok
    assert (least.value <= (np.abs(fairest.x) ** 2).sum(axis=(1, 2)) * (1 + 1e-6)).all()


@pytest.mark.parametrize("budget", [{"antenna_power": 1}, {"limits": (np.eye(4), 1)}], ids=str)
def test_targets_at_the_very_edge_still_get_beams(budget, tmp_path):
    gains = 10 ** np.random.default_rng(0).uniform(-5.5, -4.5, (12, 4, 1))
    channels = gaussian(1, 12, 4, 4) * gains
    fairest, least = least_power_at_the_best_sinr(channels, noise=1e-12, **budget)
    for h, x, target in zip(channels, least.x, fairest.value, strict=True):
        assert sinr(h, x, 1e-12).min() >= target * (1 - 1e-9)
        used = (np.abs(x) ** 2).sum(axis=1)
        assert (used.max() if "antenna_power" in budget else used.sum()) <= 1 + 1e-12
    assert set(proven(least, tmp_path).verdict) <= {"optimal", "inconclusive"}


def test_beams_that_meet_the_targets_only_up_to_rounding_bound_nothing():
    """One user needs exactly the budget."""
    solution = quietly(TargetBeams([[1, 1]], targets=4, antenna_power=1))
    assert np.abs(solution.x) == pytest.approx(np.ones((2, 1)))
    assert (solution.verdict, solution.upper) == ("inconclusive", np.inf)
    assert "at the edge" in solution.certificate.reason
