"""A problem class is registered once in each package, and then has the whole product."""

import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import toy

import certify
from baselines import registry
from baselines.solving.methods import Method
from certify import _families
from certify._families.base import ChannelFamily


@pytest.fixture
def unregistered():
    yield
    registry.REGISTRY.pop(toy.BestGain, None)
    _families.FAMILIES.pop(toy.BestGain, None)


def test_the_library_takes_it(unregistered, tmp_path):
    toy.register()
    problem = toy.BestGain([[1, 3, 2], [4, 0, 0]], stock_power=2)
    comparison = certify.compare(problem, functions={"even": lambda p: np.full(3, 2 / 3)})
    assert comparison["auto"].solution.value.tolist() == [6, 8]
    assert comparison["even"].certificate.verdict.tolist() == ["suboptimal"] * 2
    certify.report(comparison, tmp_path / "report.html")
    comparison["auto"].certificate.save(tmp_path / "c.json")
    assert certify.verify(tmp_path / "c.json", rigorous=True).ok
    assert certify.testing.conformance(lambda p: certify.solve(p).x, "best-gain")
    model = certify.channels.Rayleigh(rx=1, tx=2)
    (row,) = certify.sweep("best-gain", model, {"snr_db": 10}, samples=4000).rows
    assert row["mean"] == pytest.approx(
        10 * (1 + 1 / 2), rel=0.05
    )  # the larger of two exponentials


def test_the_command_line_takes_it(tmp_path):
    (tmp_path / "gains.csv").write_text("1,3,2\n")
    script = "import toy; toy.register(); from certify._cli import main; main()"
    line = f"solve {tmp_path / 'gains.csv'} --problem best-gain --stock-power 10dB --json"
    command = [sys.executable, "-c", script, *line.split()]
    answer = json.loads(subprocess.check_output(command, cwd=Path(__file__).parent))
    assert (answer["verdict"], answer["x"]) == ("optimal", pytest.approx([0, 10, 0]))


PARTS = [n for n in vars(toy.BestGainFamily) if n[0] != "_" and n != "sweeping"]


@pytest.mark.parametrize("part", PARTS)
def test_a_forgotten_part_of_a_family_is_named_at_once(part, unregistered):
    registry.register(toy.BestGain, [Method("auto", "toy")])
    rest = {name: getattr(toy.BestGainFamily, name) for name in PARTS if name != part}
    with pytest.raises(TypeError, match=part):
        _families.register(type("Forgetful", (ChannelFamily,), rest)())


def test_a_forgotten_registration_is_named_at_once(unregistered, monkeypatch):
    with pytest.raises(TypeError, match="BestGain lacks methods"):
        _families.register(toy.BestGainFamily())
    with pytest.raises(TypeError, match="BestGain lacks a method named 'auto'"):
        registry.register(toy.BestGain, [Method("exact", "toy")])
    registry.register(toy.BestGain, [Method("auto", "toy")])
    with pytest.raises(TypeError, match="BestGain lacks a family"):
        certify.solve(toy.BestGain([1], stock_power=1))
    monkeypatch.setattr(toy.BestGainFamily, "options", {})
    with pytest.raises(TypeError, match="options for stock_power"):
        _families.register(toy.BestGainFamily())


@pytest.mark.parametrize("cls", registry.REGISTRY)
def test_what_loads_late_is_there_for_every_problem(cls):
    proof = pkgutil.resolve_name(_families.family_of(cls).proof)
    assert all(map(callable, (proof.feasible, proof.objective, proof.attained, proof.bound)))
    assert all(callable(method.run) for method in registry.REGISTRY[cls])
    assert "cvxpy" in [method.name for method in registry.REGISTRY[cls]]
