"""Users' own models: solving, checking, comparing and saving them."""

import json
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from support import DATA, gaussian, known, proven, quietly

import certify
from baselines.programs.conic.examples import other_atoms, wireless
from certify import InputError, check, solve, verify
from certify.testing import (
    assert_feasible,
    assert_near_optimal,
    assert_optimal,
    assert_optimal_value,
)

OPTIMA = json.loads((DATA / "user_models.json").read_text())
WITH_INTERIOR = [model for model in wireless.MODELS if model is not wireless.zero_forcing]


def assert_holds(solution, model, seed, loss):
    low, high = np.array(OPTIMA[model.__name__][seed])
    scale = loss if model is wireless.surface_phases else 1
    assert solution.lower <= high * scale
    assert solution.upper >= low * scale


@pytest.mark.parametrize(("seed", "loss"), [(0, 1), (1, 1e-10), (2, 1e-15)])
@pytest.mark.parametrize("model", WITH_INTERIOR)
def test_a_wireless_model_is_certified_in_any_units(model, seed, loss, tmp_path):
    solution = solve(program := model(seed, loss))
    assert (solution.verdict, program.status) == ("optimal", "optimal")
    assert program.value == pytest.approx(solution.value, rel=1e-6, abs=0)
    assert_holds(solution, model, seed, loss)
    if seed == 2:
        assert_holds(proof := proven(solution.certificate, tmp_path), model, seed, loss)
        assert proof.ok
        assert check(program).ok


@pytest.mark.parametrize(
    "model", [m for m in other_atoms.MODELS if m is not other_atoms.nash_bargaining]
)
def test_other_atoms_agree_with_cvxpy_on_the_normalised_model(model):
    plain = model(0, 1)
    row = certify.compare(plain, "cvxpy", rtol=1e-4, solvers="CLARABEL").rows[0]
    assert row.certificate.ok
    assert solve(model(0, 1e-13)).value == pytest.approx(row.solution.claimed_value, rel=1e-5)


def test_a_model_that_needs_the_sparse_factorisation():
    solution = solve(wireless.large_cell_free(0, 1e-12), rtol=1e-5)
    assert_holds(solution, wireless.large_cell_free, 0, 1e-12)


def water(power=5.0, unit=1.0, factor=1.0):
    """Its optimum is log(25 / 4), at the powers 4 and 1."""
    p = cp.Variable(2, nonneg=True, name="p")
    budget = (factor * cp.sum(p) / unit <= factor * power).set_label("budget")
    rate = cp.sum(cp.log1p(cp.multiply([1, 0.25], p / unit)))
    return cp.Problem(cp.Maximize(rate), [p[0] >= p[1], budget]), p


def test_the_model_is_filled_in_as_by_cvxpy():
    program, p = water()
    solution = solve(program)
    assert list(solution.x) == [p]
    assert p.value == pytest.approx([4, 1], abs=1e-3)
    assert p.value.sum() <= 5
    assert program.constraints[1].dual_value == pytest.approx(0.2, rel=1e-4)
    assert program.value == program.objective.value == program.solution.opt_val
    assert program.solver_stats.num_iters == solution.iterations > 0
    assert solution.certificate.kkt.worst < 1e-8


@pytest.mark.parametrize(("unit", "factor"), [(1, 1), (1e-12, 1), (1, 1e-15), (1e9, 1e12)])
@pytest.mark.parametrize(
    ("x", "verdict", "constraint"),
    [
        ([4, 1], "optimal", ""),
        ([4, 1 + 1e-8], "optimal", "budget"),
        ([4, 1.001], "infeasible", "budget"),
        ([3, 2], "suboptimal", ""),
        ([2, 3], "infeasible", "constraints[0]"),
        ([4, -0.1], "infeasible", "the lower bound of p[1]"),
        ([4, -5], "infeasible", "the domain of log1p in the objective[1]"),
        ([4, np.nan], "infeasible", "finite"),
        ([4, 1 + 0.1j], "infeasible", "the attributes of p"),
    ],
)
def test_no_verdict_depends_on_units(x, verdict, constraint, unit, factor, tmp_path):
    program, p = water(unit=unit, factor=factor)
    certificate = check(program, {p: unit * np.array(x)})
    assert (certificate.verdict, certificate.constraint) == (verdict, constraint)
    assert certificate.lower <= np.log(6.25) <= certificate.upper
    assert (p.value, program.status) == (None, None)
    assert proven(certificate, tmp_path).verdict == verdict
    if constraint == "budget":
        assert certificate.excess == pytest.approx(check(water()[0], x).excess, rel=1e-2)


def test_a_broken_constraint_is_told_by_how_much():
    program, p = water()
    certificate = check(program, {"p": [5, 1]})
    assert certificate.reason.startswith("x breaks budget by 1,")
    assert certificate.better[p] == pytest.approx([4, 1], abs=1e-3)


def test_a_function_outside_its_domain_is_infeasible_although_cvxpy_evaluates_it():
    t = cp.Variable()
    certificate = check(cp.Problem(cp.Minimize(cp.inv_pos(t)), [t <= 2]), -1)
    assert (certificate.verdict, "domain of power" in certificate.reason) == ("infeasible", True)
    p = cp.Variable(2, pos=True, name="p")
    geometric = cp.Problem(cp.Minimize(1 / cp.prod(p)), [cp.sum(p) <= 2])
    assert [check(geometric, x).constraint for x in ([1, 1], [1, 0], [-1, -1])] == [
        "",
        "p > 0",
        "p > 0",
    ]


def test_a_solvers_false_optimum_is_shown_up():
    program = wireless.multicast(0, 1e-12)
    comparison = certify.compare(program, functions={"nothing": lambda model: 1 / 0})
    assert (comparison.ok, comparison["nothing"].status) == (True, "failed")
    row = comparison["cvxpy (CLARABEL)"]
    assert (row.solution.claimed_status, row.certificate.verdict) == ("optimal", "infeasible")
    assert "OSQP" in comparison.not_applicable
    assert program.status is None
    assert program.variables()[0].value is None
    assert "infeasible" in repr(comparison)


def test_a_function_may_return_values_or_leave_them_in_the_variables(tmp_path):
    program, p = water()

    def leave(model):
        model.solve(solver="CLARABEL")

    rows = certify.compare(program, [], functions={"dict": lambda _: {p: [3, 2]}, "left": leave})
    assert [row.certificate.verdict for row in rows] == ["suboptimal", "optimal"]
    assert (p.value, program.status, program.value) == (None, None, None)
    certify.report(certify.compare(program, solvers="SCS"), tmp_path / "report.html")
    assert "cvxpy (SCS)" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("objective", ["power", "logarithm", "none"])
@pytest.mark.parametrize("loss", [1, 1e-12])
def test_bisection_can_rest_on_the_verdict(objective, loss, tmp_path):
    """One user with unit budgets on its antennas can have the SNR `sum(abs(h))^2` at most."""
    h, w, root = gaussian(0, 4) * np.sqrt(loss), cp.Variable(4, complex=True), cp.Parameter()
    gain = cp.real(h @ w)
    costs = {"power": cp.sum_squares(w), "logarithm": -cp.log(gain), "none": 0}
    program = cp.Problem(cp.Minimize(costs[objective]), [cp.abs(w) <= 1, gain >= root])
    root.value = np.abs(h).sum() * (1 - 1e-4)
    assert (solve(program).verdict, program.status) == ("optimal", "optimal")
    root.value = np.abs(h).sum() * (1 + 1e-6)
    solution = solve(program)
    assert (program.status, program.value, w.value) == ("infeasible", np.inf, None)
    assert (
        proven(solution.certificate, tmp_path).verdict == check(program).verdict == "unattainable"
    )
    assert check(program, np.exp(-1j * np.angle(h))).verdict == "infeasible"


def test_a_domain_alone_can_leave_no_point():
    t = cp.Variable()
    program = cp.Problem(cp.Maximize(cp.log(t)), [t <= -1])
    assert (solve(program).verdict, program.value) == ("unattainable", -np.inf)
    assert solve(cp.Problem(cp.Minimize(t), [t == 1, 2 * t == 3])).verdict == "unattainable"


def test_without_an_interior_there_is_one_end_and_no_point(tmp_path):
    program = wireless.zero_forcing(0, 1)
    program.solve(solver="SCS")
    assert check(program).verdict == "infeasible"
    with pytest.warns(certify.NotCertifiedWarning, match="no interior"):
        solution = solve(program)
    assert (solution.lower, program.status, program.value) == (-np.inf, "solver_error", None)
    assert 6.14665 < proven(solution.certificate, tmp_path).upper < 6.2


def test_a_value_beyond_the_bound_is_infeasible_however_little_it_misses():
    """`norm(1, t) <= 1` leaves only t = 0, which 1e-6 misses by a rounding."""
    t = cp.Variable()
    program = cp.Problem(
        cp.Maximize(1 + 1e4 * t), [cp.norm(cp.hstack([1, t])) <= 1, t <= 1e-9 + 0 * t]
    )
    assert check(program, 1e-6).verdict == "infeasible"


def test_an_unbounded_model_says_so():
    x = cp.Variable(2)
    program = cp.Problem(cp.Maximize(x[0]), [x[0] <= x[1], x >= 0])
    with pytest.warns(certify.NotCertifiedWarning, match="is unbounded"):
        solution = solve(program)
    assert (program.status, program.value, solution.upper) == ("unbounded", np.inf, np.inf)
    assert solution.lower > -np.inf


def test_an_optimum_of_zero_needs_atol():
    x = cp.Variable(3)
    program = cp.Problem(cp.Minimize(cp.norm(gaussian(0, 2, 3).real @ x - 1)))
    with pytest.warns(certify.NotCertifiedWarning, match="Pass atol"):
        assert solve(program).upper < 1e-8
    assert solve(program, atol=1e-8).ok


@pytest.mark.parametrize(
    "extra",
    [
        lambda p, z: [z[0] >= cp.sum(p)],
        lambda p, z: [p[0] + z[0] + z[1] == 3],
        lambda p, z: [p[0] - p[1] == 3, 2 * p[1] - 2 * p[0] == -6],
        lambda p, z: [z >= 0, cp.sum(z) <= 0],
        lambda p, z: [cp.norm(z) <= 0],
        lambda p, z: [0 * cp.norm(z) <= 1],
    ],
    ids=["idle slack", "free sum", "redundant", "zero budget", "zero norm", "zero weight"],
)
def test_degenerate_constraints_do_no_harm(extra, tmp_path):
    program, p = water()
    more = cp.Problem(program.objective, program.constraints + extra(p, cp.Variable(2)))
    solution = solve(more)
    assert solution.lower <= np.log(6.25) <= solution.upper
    assert proven(solution.certificate, tmp_path).ok


def test_equalities_that_agree_only_up_to_rounding_give_a_point_but_no_bound_from_it():
    x, row = cp.Variable(3, nonneg=True), np.array([1, 1 / 3, 1 / 7])
    program = cp.Problem(cp.Minimize(cp.sum(x)), [row @ x == 1, 0.1 * row @ x == 0.1])
    solution = quietly(program)
    assert (solution.upper, program.status) == (np.inf, "optimal_inaccurate")
    assert x.value == pytest.approx([1, 0, 0], abs=1e-6)


def test_the_assertions_take_a_model():
    program, p = water()
    program.solve(solver="CLARABEL")
    assert assert_optimal(program).ok
    assert_feasible(program, {p: [3, 2]})
    assert_optimal_value(program, np.log(6.25))
    negative = cp.Problem(cp.Minimize(-program.objective.expr), program.constraints)
    for model in (program, negative):
        assert_near_optimal(model, {p: [3, 2]}, share=0.97)
        with pytest.raises(AssertionError, match=r"only 0\.977"):
            assert_near_optimal(model, {p: [3, 2]}, share=0.98)
    with pytest.raises(AssertionError, match=r"breaks budget(.|\n)*check\(problem, x, "):
        assert_optimal(program, {p: [5, 1]})
    with pytest.raises(AssertionError, match="not certified"):
        assert_optimal_value(negative, np.log(6.25))


def test_a_saved_certificate_verifies_without_cvxpy_and_results_can_be_kept(tmp_path):
    program, p = water()
    solution = solve(program)
    solution.certificate.save(tmp_path / "c.json")
    script = """
import certify, sys
assert certify.verify("c.json", rigorous=True).ok
assert not {"cvxpy", "clarabel", "scs"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert check(program, pickle.loads(pickle.dumps(solution)).x).ok
    certify.save(solution, tmp_path / "s.npz")
    assert certify.read_array(tmp_path / "s.npz", "x.p").tolist() == solution.to_dict()["x"]["p"]
    assert solution.to_frame()["x.p[1]"][0] == solution.x[p][1]
    alone = check(program, dual=solution.dual, hint=None)
    assert (alone.upper, alone.verdict) == (solution.upper, "optimal")
    assert "hint=None" in check(program, hint=None).reason


@pytest.mark.parametrize("path", sorted((DATA / "version-3").glob("*.json")), ids=lambda p: p.stem)
@pytest.mark.parametrize("rigorous", [False, True])
def test_version_3_files_open(path, rigorous):
    result = verify(path, rigorous=rigorous)
    assert (result.objections, result.certificate.verdict) == ((), path.stem.split("-")[0])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda program: check(program), "p has no value"),
        (lambda program: check(program, {cp.Variable(): 1}), "no variable of the model"),
        (lambda program: check(program, [1, 2, 3]), r"p must have shape \(2,\)"),
        (lambda program: solve(program, "wmmse"), "auto, cvxpy"),
        (lambda program: solve(program, eps=1), "no option 'eps'"),
        (lambda program: solve(program, solver="OSQP"), "Method 'cvxpy'"),
        (lambda program: solve(program, solver_options={"eps": 1}), "refuses"),
        (lambda program: certify.model(program), "must be one of"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call(water()[0])


@pytest.mark.parametrize(
    ("limit", "reason"), [({"max_iter": 2}, "max-iter"), ({"time_limit": 1e-9}, "time-limit")]
)
def test_a_limit_leaves_a_true_bracket(limit, reason):
    solution = quietly(water()[0], **limit)
    assert solution.stop_reason == reason
    assert solution.lower <= np.log(6.25) <= solution.upper


@pytest.mark.parametrize("model", [wireless.power_splitting, wireless.alpha_fair])
def test_scs_can_propose_instead(model):
    assert_holds(solution := solve(model(0, 1e-12), rtol=1e-4, solver="SCS"), model, 0, 1e-12)
    assert solution.ok


@pytest.mark.parametrize("case", known("SingleUser", "MultipleAccess", "SumMse")[::3])
def test_our_own_plain_models_have_the_known_optimum(case):
    case.assert_inside(quietly(certify.model(case.problem).program))


@pytest.mark.parametrize(
    ("rule", "x"),
    [
        (lambda v: v[1] == v[2], [1, 2, 9]),
        (lambda v: v[1] >= v[2], [1, 2, 9]),
        (lambda v: v[1] >= 0, [1, -5, 2]),
    ],
)
def test_a_loose_bound_excuses_no_violation(rule, x):
    v = cp.Variable(3)
    program = cp.Problem(cp.Minimize(v[0]), [v[0] >= 1, v <= 1e9, rule(v)])
    assert check(program, x).constraint == "constraints[2]"
    assert check(program, x).verdict == "infeasible"


@pytest.mark.parametrize("unit", [1, 1e-13])
def test_a_geometric_program_is_judged_by_ratios(unit):
    a = cp.Variable(3, pos=True)
    program = cp.Problem(cp.Minimize(a[0]), [a[0] >= 2, a[1] * a[2] == 2 * unit, a[2] == 1])
    assert check(program, [2, 2 * unit * (1 + 3e-5), 1]).excess == pytest.approx(3e-5, rel=1e-2)


def test_an_optimum_beyond_the_doubles_is_inconclusive():
    g = cp.Variable(pos=True)
    assert quietly(cp.Problem(cp.Minimize(g**4), [g >= 1e90]), gp=True).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("cost", "rule", "truth"),
    [
        (lambda s, w, p: -cp.real(cp.sum(s)), lambda s, w, p: cp.real(cp.diag(s)) <= [1, 0, 4], -9),
        (lambda s, w, p: -cp.real(cp.sum(w)), lambda s, w, p: cp.abs(w) <= [1, 0, 2], -3),
        (lambda s, w, p: -cp.sum(p), lambda s, w, p: cp.abs(p) <= [1, 0, 2], -3),
        (lambda s, w, p: -cp.sum(cp.sqrt(p)), lambda s, w, p: p <= [1, 0, 4], -3),
        (lambda s, w, p: cp.sum(cp.rel_entr(p, 1)), lambda s, w, p: p <= [1, 0, 1], -2 / np.e),
        (lambda s, w, p: cp.sum(cp.rel_entr(p, p[::-1])) + 1, lambda s, w, p: p == [0, 1, 0], 1),
        (lambda s, w, p: 1 - cp.real(w[0]), lambda s, w, p: cp.sum_squares(w) <= 0, 1),
    ],
)
def test_a_zero_budget_on_a_cone(cost, rule, truth, tmp_path):
    variables = (
        cp.Variable((3, 3), PSD=True, complex=True),
        cp.Variable(3, complex=True),
        cp.Variable(3, nonneg=True),
    )
    solution = solve(program := cp.Problem(cp.Minimize(cost(*variables)), [rule(*variables)]))
    assert solution.lower <= truth <= solution.upper
    assert proven(solution.certificate, tmp_path).ok
    assert check(program).ok


def test_an_answer_far_outside_a_domain_or_beyond_all_sizes():
    r = cp.Variable((2, 2), symmetric=True)
    program = cp.Problem(cp.Minimize(cp.matrix_frac(np.eye(2), r)), [cp.trace(r) <= 2])
    assert check(program, np.diag([1, -0.01])).verdict == "infeasible"
    assert check(water()[0], [1e150, 0]).verdict == "inconclusive"
