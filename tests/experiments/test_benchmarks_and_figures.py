"""The benchmarks and the papers' figures."""

import json
from pathlib import Path

import pytest
from support import SHARED, gaussian, needs_shared

import certify
from baselines import registry
from certify._experiments.bench import against_cvxpy, methods, power_control
from certify._experiments.bench.run import SECTIONS, bench
from certify._experiments.bench.timing import Section


def test_an_uncertified_answer_meets_no_goal():
    underflow = against_cvxpy.our_time(
        lambda gains: certify.ChernoffBer(gains, power=1e6), [[1, 2]], 1
    )
    assert against_cvxpy.goal_row("work", underflow, 1.0, 25)["met"] is False
    assert [against_cvxpy.goal_row("work", 1.0, other, 25)["met"] for other in (24.0, 26.0)] == [
        False,
        True,
    ]


def test_the_benchmark_counts_claims_and_records_its_environment(cli, monkeypatch):
    family = {
        "link": lambda power, seed: certify.SingleUser(gaussian(seed, 2, 2), antenna_power=power)
    }
    monkeypatch.setattr(methods, "SMALL", family)
    code, out, _ = cli(
        "bench --quick --only methods,scaling --plot scaling.png --output rows.csv --json"
    )
    document = json.loads(out)
    rows = {row["method"]: row for row in document["methods"]["rows"]}
    assert (code, rows["auto"]["certified"], rows["auto"]["true"]) == (0, 3, 3)
    assert rows["cvxpy (SCS, plain)"]["true"] < 3
    assert document["environment"]["blas threads"] == "1"
    assert Path("scaling.png").stat().st_size > 10_000


def test_a_benchmark_that_is_cut_short_keeps_its_finished_sections(monkeypatch, tmp_path):
    def interrupted(quick):
        raise KeyboardInterrupt

    monkeypatch.setitem(SECTIONS, "mimo", lambda quick: Section("First", [{"ratio": 2.0}]))
    monkeypatch.setitem(SECTIONS, "water", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bench(["mimo", "water"], output=tmp_path / "kept.json")
    assert json.loads((tmp_path / "kept.json").read_text())["mimo"]["rows"] == [{"ratio": 2.0}]


@needs_shared
def test_the_published_benchmark_section():
    rows = power_control.published(SHARED, quick=True).rows
    assert all(row["certified"] == row["agree"] == row["channels"] for row in rows)
    assert all(row["ratio"] >= 5 for row in rows if row["links"] >= 8)


def test_the_papers_figures(cli):
    assert cli("figures drawn --quick")[0] == 0
    findings = json.loads(Path("drawn/findings.json").read_text())
    assert len(list(Path("drawn").glob("*.png"))) == 13
    assert findings["single-user-1"]["iterations"]["fixed-point"] == 37
    assert findings["tan-4"]["powers"] == pytest.approx([1.8, 1.442], abs=5e-4)
    counts = findings["broadcast-2"]["mean iterations"]
    assert counts["barrier, 10 dB"][-1] > 5 * counts["alternating, 10 dB"][-1]
    levels, rounds = (
        findings["jindal-7"][f"10 users, 10 antennas: {count} to 1e-3 nats"]
        for count in ("iterations", "rounds")
    )
    assert levels["dual-decomposition"] < rounds["jindal-2"] < rounds["dual-decomposition"]
    assert findings["broadcast-1"]["largest rise"] < 1e-8


def test_the_benchmark_of_users_models_sets_the_plain_solvers_beside_us():
    sections = bench(["models", "known-models"], quick=True).sections
    normalised, physical, *_ = sections["models"].rows
    assert (physical["proven"], normalised["CLARABEL_right"], physical["CLARABEL_right"]) == (
        2,
        2,
        0,
    )
    theirs, ours = sections["known-models"].rows
    assert (theirs["missed"], ours["missed"]) == (0, 0)
    assert theirs["settled"] >= 0.9 * theirs["models"]


def test_every_class_has_a_small_benchmark():
    assert {type(make(10, 0)) for make in methods.SMALL.values()} == set(registry.REGISTRY)
