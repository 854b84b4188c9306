"""Choosing cases by what a solver supports, shares, and searching no further than is needed."""

import inspect

import numpy as np
import pytest
from support import gaussian, sum_rate

import certify
from baselines import registry
from certify import Interference, check, solve
from certify._families import family_of
from certify._operations import search
from certify.testing import assert_near_optimal, assert_optimal_value, cases, conformance


@pytest.mark.parametrize("cls", registry.REGISTRY)
def test_auto_passes_the_extra_kinds(cls):
    usual, every = ({case.kind for case in cases(cls, extra=extra)} for extra in ((), "all"))
    for kind in every - usual:
        budget = next(reversed(family_of(cls).budgets), None)
        report = conformance(lambda problem: solve(problem).x, cls, kinds=kind, budget=budget)
        assert report, report


@pytest.mark.parametrize("cls", registry.REGISTRY)
def test_any_optional_argument_can_be_done_without(cls):
    family = family_of(cls)
    budgets = [*family.budgets, *([] if cls._targets else [family.sweeping.budget])]
    for name, parameter in inspect.signature(cls).parameters.items():
        if parameter.default is not parameter.empty and name not in budgets:
            suite = cases(cls, extra="all", without=name)
            assert len({case.name for case in suite}) == len(suite)
            for case in suite:
                assert case.problem.batch_shape == ()
                assert len(f"{case.name}_order") <= 63  # MATLAB's longest name
                others = {k: v for k, v in case.problem._arguments().items() if k != name}
                np.testing.assert_equal(cls(**others)._arrays(), case.problem._arrays())


def test_a_sum_rate_solver_keeps_the_hard_kinds():
    every, plain = (cases("broadcast", without=lacking) for lacking in ([], ["weights"]))
    assert {case.kind for case in every} - {case.kind for case in plain} == {"weighted"}
    assert "unequal-noise" not in {c.kind for c in cases("broadcast", without="unequal_noise")}
    for option in ("extra", "without"):
        with pytest.raises(certify.InputError, match=f"{option} must be among .*tones"):
            cases("broadcast", **{option: ["tone"]})
    with pytest.raises(certify.InputError, match="No case is left"):
        cases("broadcast", kinds=["weighted"], without=["weights"])


def test_a_share_for_heuristics():
    """Spending k times the least power reaches the share 1 / k."""

    def run(factor, share):
        return conformance(lambda p: factor * solve(p).x, "min-power", kinds="ties", share=share)

    assert "2 of 2 cases certified to reach 0.49 of the optimum" in repr(run(2, 0.49))
    assert [outcome.verdict for outcome in run(2, 0.49).outcomes] == ["suboptimal"] * 2
    assert "reaches only 0.5 of" in run(2, 0.51).failures[1].reason
    assert [outcome.verdict for outcome in run(0.5, 0.1).failures] == ["infeasible"] * 2
    assert run(1, 1)


@pytest.fixture
def full_searches(monkeypatch):
    """The searches that were asked for a narrow bracket, with no cap on their effort."""
    found, consult = [], search.consult

    def spy(helper, evidence, instances, rules, *rest, **options):
        if rules.max_iter is None and rules.rtol < 0.01:
            found.extend(instances)
        return consult(helper, evidence, instances, rules.within(20), *rest, **options)

    monkeypatch.setattr(search, "consult", spy)
    return found


@pytest.fixture
def all_searches_are_costly(monkeypatch):
    monkeypatch.setattr(family_of(Interference), "quick_search", 1)


def test_twenty_links_need_no_full_search(full_searches):
    problem = Interference(np.abs(gaussian(0, 20, 20)) ** 2, noise=1, max_power=1)
    good = solve(problem, rtol=0.6)
    certificate = assert_near_optimal(problem, good.x, 0.5)
    assert certificate.value >= 0.5 * certificate.upper
    assert check(problem, np.ones(20)).verdict == "suboptimal"
    assert full_searches == []


GAINS = np.abs(gaussian(3, 3, 5, 5)) ** 2
SMALL = Interference(GAINS, noise=1, max_power=1)


def test_a_cheap_bracket_is_closed_whatever_the_question():
    for certificate in (check(SMALL, np.full(5, 0.1)), assert_near_optimal(SMALL, np.ones(5), 0.1)):
        assert certificate.upper == pytest.approx(certificate.lower, rel=1e-7)
        best = [sum_rate(g, 1, x) for g, x in zip(GAINS, certificate.better, strict=True)]
        assert best == pytest.approx(certificate.upper, rel=1e-7)


def test_only_open_instances_get_the_full_search(full_searches, all_searches_are_costly):
    x, seen = solve(SMALL, rtol=1e-9).x * np.c_[[0.5, 1, 2]], []
    certificate = check(SMALL, x, progress=lambda *counts: seen.append(counts))
    assert certificate.verdict.tolist() == ["suboptimal", "optimal", "infeasible"]
    assert (full_searches, seen) == ([1], [(1, 3), (2, 3), (3, 3)])


def test_a_search_in_stages_decides_close_claims(all_searches_are_costly):
    optimum = solve(SMALL[0], rtol=1e-9).value
    share = sum_rate(GAINS[0], 1, np.ones(5)) / optimum
    assert_near_optimal(SMALL[0], np.ones(5), share - 1e-4)
    assert_optimal_value(SMALL[0], optimum)
    with pytest.raises(AssertionError, match="only"):
        assert_near_optimal(SMALL[0], np.ones(5), share + 1e-4)
    for factor in (0.9999, 1.0001):
        with pytest.raises(AssertionError, match="not certified"):
            assert_optimal_value(SMALL[0], optimum * factor)


def test_a_value_far_off_is_refuted_early(full_searches, all_searches_are_costly):
    with pytest.raises(AssertionError, match="in bits"):
        assert_optimal_value(SMALL, solve(SMALL).value_bits)
    assert full_searches == []
