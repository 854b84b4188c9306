"""Budgets for stations and other diagonal budgets, in all five downlink classes."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from support import DATA, gaussian, quietly

import certify
from baselines import channels as models
from baselines.beamforming.standard_form import whole_form
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import flatten
from certify import (
    Broadcast,
    MaxMinBeams,
    SingleUser,
    SumRateBeams,
    TargetBeams,
    check,
    solve,
    verify,
)
from certify._proofs import mimo as mimo_proof
from certify.channels import CellFree, Cellular

CASES = [
    c for c in json.loads((DATA / "network_cases.json").read_text()) if "stations" in c["args"]
]
H, STATIONS = gaussian(3, 3, 6), np.array([2, 0, 1, 0, 2, 1])
MAKERS = {
    "SingleUser": lambda h=H, **b: SingleUser(h, **b),
    "Broadcast": lambda h=H, **b: Broadcast(h[..., None, :], weights=[1, 2, 1.5], **b),
    "TargetBeams": lambda h=H, **b: TargetBeams(h, targets=0.7, **b),
    "MaxMinBeams": lambda h=H, **b: MaxMinBeams(h, **b),
    "SumRateBeams": lambda h=H, **b: SumRateBeams(h, **b),
}
each_class = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
MEMBERS = (np.arange(3)[:, None] == STATIONS)[:, None] * np.eye(6)
BUDGETS = np.array([0.1, 2, 0.6])


def proven(certificate, folder):
    certificate.save(folder / "c.json")
    return verify(folder / "c.json", rigorous=True)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['problem']}, {case['name']}")
def test_known_optima_are_certified_and_proven(case, tmp_path):
    arguments = {
        name: np.array(value["re"]) + 1j * np.array(value["im"])
        if isinstance(value, dict)
        else value
        for name, value in case["args"].items()
    }
    certificate = solve(getattr(certify, case["problem"])(**arguments)).certificate
    for own in (certificate, proven(certificate, tmp_path).certificate):
        assert own.ok
        assert own.lower <= case["optimum"][1]
        assert own.upper >= case["optimum"][0]
    assert certificate.kkt.worst < 1e-2


@each_class
@pytest.mark.parametrize("beside", [{}, {"antenna_power": 0.5}, {"limits": (np.ones((6, 6)), 0.5)}])
def test_a_turned_array_has_the_same_optimum_under_full_limits(make, beside, tmp_path):
    """A unitary map makes the stations' matrices dense, so that other code does the work."""
    turn = np.linalg.qr(gaussian(0, 6, 6))[0]
    matrices, bounds = MEMBERS, BUDGETS
    if "antenna_power" in beside:
        matrices = np.concatenate([matrices, np.eye(6)[:, None] * np.eye(6)])
    if "limits" in beside:
        matrices = np.concatenate([matrices, np.ones((1, 6, 6))])
    bounds = np.pad(bounds, (0, len(matrices) - 3), constant_values=0.5)
    dense = solve(make(H @ turn, limits=(turn.conj().T @ matrices @ turn, bounds)), rtol=1e-5)
    ours = solve(make(stations=STATIONS, station_power=BUDGETS, **beside), rtol=1e-5)
    assert ours.value == pytest.approx(dense.value, rel=2e-5)
    assert proven(ours.certificate, tmp_path).ok
    assert proven(dense.certificate, tmp_path).ok


@each_class
def test_diagonal_limits_stay_diagonal_and_agree_with_rescaled_stations(make, tmp_path):
    costs = np.array([1, 4, 0.25, 9, 1, 2])
    problem = make(limits=(MEMBERS * costs, BUDGETS))
    assert max(array.size for array in problem._arrays().values()) <= H.size
    assert np.array_equal(problem.limit_matrices, MEMBERS * costs)
    solution = solve(pickle.loads(pickle.dumps(problem)).replace(noise=1))
    assert proven(solution.certificate, tmp_path).ok
    if not problem._targets:  # whose objective would change with the scale
        same = make(H / np.sqrt(costs), stations=STATIONS, station_power=BUDGETS)
        assert solution.value == pytest.approx(solve(same).value, rel=2e-6)


@each_class
def test_every_method_takes_stations_or_says_that_it_does_not(make):
    problem = make(stations=STATIONS, station_power=BUDGETS)
    best = solve(problem)
    for method in certify.methods(problem):
        found = quietly(
            problem, method, rtol=1e-4, max_iter=40 if make == MAKERS["SumRateBeams"] else None
        )
        if np.isfinite(found.value):
            assert check(problem, found.x, 1e-4, hint=None).verdict != "infeasible"
        if method in ("cvxpy", "cvxpy-dual") and not isinstance(problem, SumRateBeams):
            assert found.value == pytest.approx(best.value, rel=1e-4)


@each_class
def test_a_batch_may_differ_in_stations_and_have_a_station_switched_off(make, tmp_path):
    stations, budgets = [STATIONS, np.sort(STATIONS), STATIONS], [BUDGETS, BUDGETS, [3, 0, 3]]
    together = quietly(make(stations=stations, station_power=budgets), rtol=1e-3)
    alone = [
        make(stations=np.sort(STATIONS), station_power=BUDGETS),
        make(H[:, STATIONS != 1], stations=[1, 0, 0, 1], station_power=3),
    ]
    assert together.value[1:] == pytest.approx([solve(p, rtol=1e-3).value for p in alone], rel=2e-3)
    assert proven(together.certificate, tmp_path).ok


@each_class
def test_an_answer_that_pools_the_stations_is_infeasible(make, tmp_path):
    problem = make(stations=STATIONS, station_power=BUDGETS)
    pooled = solve(make(stations=np.zeros(6), station_power=BUDGETS.sum())).x
    certificate = check(problem, pooled)
    assert (certificate.verdict, certificate.constraint) == ("infeasible", "station_power[0]")
    best = solve(problem).certificate
    for own in (certificate, proven(certificate, tmp_path).certificate):
        assert own.lower <= best.upper
        assert own.upper >= best.lower


@each_class
@pytest.mark.parametrize("seed", range(6))
def test_forged_multipliers_give_true_bounds(make, seed, tmp_path):
    beside = {"limits": (np.ones((6, 6)), 0.5)} if seed % 2 else {}
    problem = make(stations=STATIONS, station_power=BUDGETS, **beside)
    best, rng = solve(problem, rtol=1e-5), np.random.default_rng(seed)
    factors = rng.choice([0.9, 1, 1.2] if seed < 3 else [0, -1, np.nan, 1e-200, 1e200, 1], 3)
    dual = best.dual | {"station_power": best.dual["station_power"] * factors}
    forged = check(problem, best.x, dual=dual, hint=None)
    for own in (forged, proven(forged, tmp_path).certificate):
        assert own.lower <= best.certificate.upper
        assert own.upper >= best.certificate.lower


def test_one_user_adds_the_stations_amplitudes(tmp_path):
    """Its bound is tight, so one that charged too little for the stations would be false."""
    amplitude = np.sqrt(BUDGETS * np.bincount(STATIONS, np.abs(H[0]) ** 2)).sum()
    for cls, value in (
        (SingleUser, np.log1p(amplitude**2)),
        (MaxMinBeams, amplitude**2),
        (SumRateBeams, np.log1p(amplitude**2)),
    ):
        found = solve(cls(H[:1], stations=STATIONS, station_power=BUDGETS), rtol=1e-9).certificate
        for own in (found, proven(found, tmp_path).certificate):
            assert own.lower <= value * (1 + 1e-14)
            assert value * (1 - 1e-14) <= own.upper <= value * (1 + 1e-9)


def test_a_gap_of_the_merged_budget_is_inconclusive_and_explained():
    problem = SumRateBeams(gaussian(1, 12, 4, 4), antenna_power=2.5)
    found = quietly(problem, rtol=1e-3)
    gaps = np.flatnonzero(found.verdict == "inconclusive")
    assert 0 < len(gaps) < 8
    assert set(found.stop_reason[gaps]) == {"stalled"}
    assert "merges the budgets" in found[gaps[0]].certificate.reason
    local = quietly(problem[gaps], "wmmse", rtol=1e-3, initial="random")
    assert (local.value <= found.certificate.upper[gaps]).all()


def test_wmmse_rises_to_a_stationary_point_within_the_budgets():
    problem = SumRateBeams(H, stations=STATIONS, station_power=BUDGETS, antenna_power=0.5)
    found = solve(problem, "wmmse", history=True)
    assert (np.diff(found.history.value) >= -1e-12).all()
    assert found.certificate.kkt.stationarity < 1e-3
    assert found.value == pytest.approx(solve(problem, "cvxpy-sca").value, rel=1e-4)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("budgets", [{"antenna_power": 1}, {"limits": (np.ones((6, 6)), 1)}])
def test_the_beams_turn_with_the_multipliers_as_finite_differences_say(masked, budgets):
    serving = np.abs(gaussian(1, 3, 6)) > 0.5 * masked
    form = whole_form(flatten(MaxMinBeams(H, power=2, serving=serving, **budgets)))
    count = form.rows.shape[1]

    def beams(multipliers):
        uplink = Uplink(Noise.of(form, multipliers[None], 0), np.ones((1, 3)))
        return uplink, uplink.directions / (1 + uplink.up.heard(np.ones((1, 3))))[:, None]

    def loads(multipliers):
        return form.loads(beams(multipliers)[1]).sum(axis=2)[0]

    uplink, x = beams(np.ones(count))
    slopes = [(loads(1 - step) - loads(1 + step)) / 2e-5 for step in 1e-5 * np.eye(count)]
    turning = uplink.turning(x, form.channels @ x, np.zeros((1, 3, count)))
    assert 2 * turning[0] == pytest.approx(np.array(slopes), rel=1e-6, abs=1e-10)


@each_class
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"stations": [0, 1], "station_power": 1}, "each of the 6 transmit antennas"),
        ({"stations": 3, "station_power": 1}, "each of the 6 transmit antennas"),
        ({"stations": STATIONS + 1, "station_power": 1}, "counted from 0, not from 1"),
        ({"stations": 2 * STATIONS, "station_power": 1}, "Station 1 has a budget but no antenna"),
        ({"stations": STATIONS, "station_power": [1] * 4}, "Station 3 has a budget but no antenna"),
        ({"stations": STATIONS, "station_power": [1, 1]}, "one for each station"),
        ({"stations": STATIONS - 1, "station_power": 1}, "whole numbers"),
        ({"stations": STATIONS / 2, "station_power": 1}, "whole numbers"),
        ({"stations": STATIONS, "station_power": -1}, "station_power must be zero or more"),
        ({"stations": STATIONS}, "stations needs station_power"),
        ({"station_power": 1}, "station_power needs stations"),
    ],
)
def test_malformed_stations_are_named(make, arguments, words):
    with pytest.raises(certify.InputError, match=words):
        make(**arguments)


@pytest.mark.parametrize("name", ["TargetBeams", "MaxMinBeams", "SumRateBeams"])
def test_memory_does_not_grow_with_the_square_of_the_antennas(name):
    tx = 4000
    tracemalloc.start()
    try:
        for budgets in ({"stations": np.arange(tx) % 2, "station_power": 1}, {"power": 1}):
            budgets = {} if name == "TargetBeams" and "power" in budgets else budgets
            assert solve(MAKERS[name](gaussian(0, 3, tx), **budgets)).certificate.kkt.worst < 1e-2
        assert tracemalloc.get_traced_memory()[1] < 2 * tx**2
    finally:
        tracemalloc.stop()


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(models, "_memory", lambda: 32e9)
    for links, count in ((20_000, 1), (100, 10**6)):
        with pytest.raises(certify.TooLargeError, match="this machine has 32 GB"):
            Cellular(links=links).gains(count)
    with pytest.raises(certify.TooLargeError, match="20,000 budgets"):
        solve(MaxMinBeams(np.ones((1, 20_000)), antenna_power=1))


def test_cell_free_gains_follow_the_path_loss_on_a_square_that_wraps_around():
    """Without shadowing, the mean gain in dB is an integral over the square around a user."""
    model = CellFree(users=20, access_points=30, antennas=1, shadowing_db=0)
    side = np.linspace(-499, 499, 500)
    distance = np.sqrt(side[:, None] ** 2 + side**2 + 100)
    expected = 124 - 30.5 - 36.7 * np.log10(distance).mean() - 10 * np.euler_gamma / np.log(10)
    assert 20 * np.log10(np.abs(model.draw(100))).mean() == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(("decorrelation", "correlation"), [(1e-9, 0), (1e9, 1)])
def test_cell_free_shadowing_has_its_spread_and_correlation(decorrelation, correlation):
    model = CellFree(users=2, access_points=5000, exponent=0, decorrelation=decorrelation)
    losses = model._losses(np.random.default_rng(0))
    assert losses.std() == pytest.approx(4, rel=0.05)
    assert np.corrcoef(losses)[0, 1] == pytest.approx(correlation, abs=0.05)


def test_each_user_is_served_by_its_strongest_access_points():
    model = CellFree(users=3, access_points=6, antennas=20_000, cluster=2)
    gains = (np.abs(model.draw(2, seed=4, first=1)) ** 2).reshape(2, 3, 6, -1).mean(axis=3)
    serving = model.serving(3, seed=4)[1:, :, ::20_000]
    assert (serving.sum(axis=2) == 2).all()
    assert (np.where(serving, gains, np.inf).min(2) > 0.97 * (gains * ~serving).max(2)).all()
    assert CellFree(access_points=3).serving(1).all()


def test_a_cell_free_network_is_proven_and_swept(tmp_path):
    model = CellFree(users=6, access_points=100, cluster=5)
    result = certify.sweep(
        "max-min-beams", model, {"snr_db": [10]}, budget="station_power", samples=3
    )
    problem = MaxMinBeams(
        model.draw(3), stations=model.stations, station_power=0.1, serving=model.serving(3)
    )
    solution = solve(problem)
    assert result.values.ravel() == pytest.approx(solution.value, rel=2e-6)
    assert not solution.x.mT[~problem.serving].any()
    assert proven(solution[0].certificate, tmp_path).ok


def test_stations_with_vanishing_multipliers_do_not_hold_up_the_least_sinr():
    """Those of a user who is far better off than the others."""
    model = CellFree(access_points=20, users=10, cluster=5)
    channels, serving = model.draw(1, first=48)[0], model.serving(1, first=48)[0]
    problem = MaxMinBeams(channels, stations=model.stations, station_power=0.05, serving=serving)
    assert solve(problem).iterations < 28


def test_the_command_line_takes_stations_and_the_model(cli):
    np.save("h.npy", H)
    budgets = "--stations 2,0,1,0,2,1 --station-power 0.1,2,0.6"
    code, out, _ = cli(f"solve h.npy --problem sum-rate-beams {budgets} --json")
    expected = solve(SumRateBeams(H, stations=STATIONS, station_power=BUDGETS)).value
    assert (code, json.loads(out)["value"]) == (0, pytest.approx(expected, rel=2e-6))
    model = "--model cell-free:users=2,access-points=4,cluster=2 --station-power 200mW"
    for problem in ("max-min-beams", "broadcast"):
        assert cli(f"sweep --problem {problem} {model} --samples 2")[0] == 0


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        (
            SingleUser([[1, 1, 1]], stations=[0, 0, 1], station_power=[0, 1]),
            np.diag([-9e-7, 9e-7, 1]),
        ),
        (
            Broadcast([[[1, 1]], [[1, 0.5]]], antenna_power=[0, 1]),
            [np.diag([-9e-7, 1]), np.diag([9e-7, 0])],
        ),
        (
            certify.MultipleAccess([[[1, 1]], [[1, 0]]], user_power=[0, 1]),
            [np.diag([-9e-7, 9e-7]), np.diag([1, 0])],
        ),
    ],
)
def test_a_negative_entry_buys_no_power_under_a_budget_of_zero(problem, answer):
    certificate = check(problem, answer)
    assert certificate.verdict == "infeasible"
    assert not mimo_proof.feasible(flatten(problem), certificate._evidence.candidate, 1e-6)


def test_an_overflowing_instance_does_not_end_its_batch():
    problem = SumRateBeams([[1, 1], [1, -0.5]], antenna_power=[[1e50, 1e50], [1, 1]])
    solution = quietly(problem, rtol=0.05, max_iter=200)
    assert solution.verdict[1] == "optimal"
