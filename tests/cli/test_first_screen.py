"""What a newcomer sees: the overview, the help and the answer."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import gaussian

import certify
from baselines import examples
from certify import plots


def test_the_overview_fits_a_screen_and_ends_with_its_conclusion(cli):
    code, out, _ = cli("compare")
    lines = out.splitlines()
    assert (code, len(lines) <= 50, max(map(len, lines)) <= 100) == (0, True, True)
    assert lines[-1].endswith("are all certified optimal.")
    assert out.count("our default  ") == out.count("cvxpy (CLARABEL)") == 5
    assert re.findall(r"^  (\S+) .* suboptimal", out, re.M) == re.findall(
        r"expected of (\S+):", out
    )


def test_the_overview_admits_what_was_not_certified(cli):
    code, out, _ = cli("compare --rtol 1e-12 --max-iter 1")
    assert code == 1
    assert "Conclusion: not certified in every example: fixed-point" in out


def test_a_small_answer_is_printed_and_a_large_one_is_pointed_to(cli):
    Path("g.csv").write_text("1\n0.25\n")
    out = cli("solve g.csv --problem parallel-channels --power 5")[1]
    assert out.endswith("The answer x, rounded:\n  [4 1]\n")
    np.save("g.npy", np.ones(100))
    out = cli("solve g.npy --problem parallel-channels --power 5")[1]
    assert "the shape (100,). Save it with --output" in out


def test_a_value_that_is_no_rate_is_named():
    solution = certify.solve(certify.TargetSinr(np.eye(2), targets=1, noise=1))
    assert re.search(r"its power is within \S+ of the optimum", str(solution))


@pytest.mark.parametrize("command", ["solve", "check", "compare", "sweep"])
def test_the_help_has_groups_and_an_example(cli, command):
    code, out, _ = cli(f"{command} -h")
    assert code == 0
    assert f"  certify {command} " in out
    assert "For single-user, broadcast, multiple-access." in " ".join(out.split())
    assert re.findall(r"--[\w-]+", out.split("\nOther:\n")[1]) == ["--help"]


def test_no_summary_is_cut_off(cli):
    assert "..." not in cli("-h")[1].split("Commands:")[1]


def test_the_legend_lists_only_methods_with_a_curve():
    problem = certify.SingleUser(examples.single_user().channel, power=1)
    comparison = certify.compare(problem, ["auto", "interior-point"], history=True)
    legend = plots.convergence(comparison, Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["interior-point"]


def test_a_twin_that_aims_at_a_wider_gap_says_so():
    problem = certify.SumRateBeams(gaussian(0, 2, 2), power=1)
    comparison = certify.compare(problem, ["cvxpy"], solvers=["CLARABEL"])
    assert "converged to a relative gap of 0.01" in str(comparison)


@pytest.mark.parametrize("step", ["10dB", "10dBm"])
def test_a_range_in_dbm_steps_in_decibels(cli, step):
    line = "sweep --problem single-user --model rayleigh:rx=1,tx=1 --samples 2 --json --grid"
    rows = json.loads(cli(f"{line} power=10dBm:30dBm:{step}")[1])["rows"]
    assert [row["power"] for row in rows] == pytest.approx([0.01, 0.1, 1])
    assert "the same unit" in cli(f"{line} power=10dBm:30dB:{step}")[2]


def test_a_noise_that_the_model_has_divided_by_gets_a_warning():
    model, arguments = certify.channels.Cellular(links=2), {"max_power": 1, "noise": 1e-12}
    with pytest.warns(UserWarning, match="already divided by its noise_dbm"):
        certify.sweep("max-min-sinr", model, arguments=arguments, samples=1)


def test_a_range_in_the_wrong_order_is_turned_with_its_units(cli):
    line = "sweep --problem target-sinr --model cellular:links=2 --grid targets=0dB:3dB:9dB"
    assert "Did you mean 0dB:9dB:3dB?" in cli(line)[2]
