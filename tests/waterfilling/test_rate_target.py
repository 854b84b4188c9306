"""The least power for a rate, and targets on either side of the most that a mask allows."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import quietly
from typer.testing import CliRunner

import certify
from certify import RateTarget, check, solve, verify
from certify._cli import app

GAINS, CAPS = np.array([1, 3, 0, 0.5]), np.array([1, 1, 5, 2])
EDGE = np.log(16)
METHODS = certify.methods(RateTarget([1], rate=1))


def test_floors_of_1_and_2_under_the_level_8():
    solution = solve(RateTarget([1, 0, 2, 0.2], rate=np.log(32), noise=2), rtol=1e-12)
    assert (*solution.x, solution.levels) == pytest.approx([6, 0, 7, 0, 8])
    assert solution.active.tolist() == [True, False, True, False]


def test_it_undoes_the_capacity_under_the_same_mask():
    gains = np.random.default_rng(0).exponential(size=(50, 8))
    most = solve(certify.ParallelChannels(gains, power=3, max_power=0.7))
    least = solve(RateTarget(gains, rate=most.value, max_power=0.7), rtol=1e-10)
    assert least.x == pytest.approx(most.x, abs=1e-10)


def test_a_rate_that_the_strongest_cap_carries_exactly():
    assert solve(RateTarget([10, 0.01], rate=np.log(11), max_power=1)).value == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_with_targets_out_of_reach(method, tmp_path):
    problem = RateTarget(GAINS, rate=[0, 1, 1.01 * EDGE, 1e60], max_power=CAPS)
    solution = solve(problem, method, atol=1e-9)
    assert solution.verdict.tolist() == ["optimal"] * 2 + ["unattainable"] * 2
    assert not solution.ok
    assert (solution.value[2:] == np.inf).all()
    assert (solution.lower[2:] == np.inf).all()
    assert np.isnan(solution.x[2:]).all()
    solution.certificate.save(tmp_path / "c.json")
    result = verify(tmp_path / "c.json", rigorous=True)
    assert result.accepted
    assert (result.certificate.verdict == solution.verdict).all()


@pytest.mark.parametrize("method", [m for m in METHODS if m != "cvxpy"])
def test_only_the_last_digits_of_the_edge_are_left_open(method, tmp_path):
    shifts = np.array([-1e-13, -3e-16, 0, 3e-16, 1e-13])
    solution = quietly(RateTarget(GAINS, rate=EDGE * (1 + shifts), max_power=CAPS), method)
    assert solution.verdict.tolist() == ["optimal", *["inconclusive"] * 3, "unattainable"]
    assert solution.lower[:4] == pytest.approx(4)
    assert (solution.upper[1:] == np.inf).all()
    assert "at the edge of what is attainable" in solution[2].certificate.reason
    assert solution[2].x == pytest.approx(CAPS * (GAINS > 0))
    solution.certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).accepted


def test_the_caps_are_optimal_within_the_tolerance_at_the_edge_and_infeasible_past_it():
    x = CAPS * (GAINS > 0)
    near, past = (RateTarget(GAINS, rate=EDGE * k, max_power=CAPS) for k in (1 - 1e-9, 1 + 1e-9))
    assert check(near, x, hint=None).ok
    assert check(past, x, hint=None).verdict == "infeasible"
    assert "out of reach" in check(past, x, hint=None).reason


@pytest.mark.parametrize("rest", [{"gains": [0, 0]}, {"gains": [1, 2], "max_power": 0}])
def test_without_any_gain_or_power_only_a_rate_of_zero_is_attainable(rest, tmp_path):
    for method in METHODS:
        solution = solve(RateTarget(rate=[0, 1e-60], **rest), method, atol=1e-9)
        assert solution.verdict.tolist() == ["optimal", "unattainable"]
    solution.certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).accepted


def test_a_power_that_overflows_is_not_called_unattainable():
    problem = RateTarget([1, 2], rate=[1e4, 1e60])
    assert quietly(problem).verdict.tolist() == ["inconclusive"] * 2
    assert np.isfinite(check(problem, [1, 1], dual={"rate": 1.7e308}).lower).all()


@pytest.mark.parametrize("rigorous", [False, True])
@pytest.mark.parametrize(("part", "value"), [("arguments", 0.99 * EDGE), ("dual", 0.0)])
def test_a_forged_claim_of_unattainable_is_rejected(part, value, rigorous, tmp_path):
    path = tmp_path / "c.json"
    solve(RateTarget(GAINS, rate=3, max_power=CAPS)).certificate.save(path)
    document = json.loads(path.read_text())
    document[part]["rate"] = value
    path.write_text(json.dumps(document))
    assert "claims verdict unattainable" in verify(path, rigorous=rigorous).objections[0]


def test_a_sweep_counts_the_share_out_of_reach():
    """With one Rayleigh gain and a cap of 1, that is the outage probability."""
    model = certify.channels.Rayleigh(rx=1, tx=1)
    sweep = certify.sweep(
        RateTarget, model, {"rate": [0.5]}, samples=400, arguments={"max_power": 1}
    )
    (row,) = sweep.to_dict()["rows"]
    assert row["unattainable"] == pytest.approx(1 - np.exp(-np.expm1(0.5)), abs=0.07)
    assert row["not_certified"] == 0


def test_the_command_line_exits_with_1_if_out_of_reach(tmp_path):
    np.save(tmp_path / "g.npy", GAINS)
    command = ["solve", str(tmp_path / "g.npy"), "--problem", "rate-target", "--max-power", "1"]
    met, missed = (CliRunner().invoke(app, [*command, "--rate", rate]) for rate in ("1", "9"))
    assert (met.exit_code, missed.exit_code) == (0, 1)
    assert "unattainable" in missed.output


def test_there_is_no_water_to_draw():
    with pytest.raises(certify.InputError, match="out of reach"):
        certify.plots.water(solve(RateTarget([0], rate=1)), Figure().subplots())
