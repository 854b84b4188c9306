"""Models on which a translation into cones easily gives a false bracket or a false verdict."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from support import gaussian, outer, proven, quietly

import certify
from certify import NotApplicableError, check, solve
from certify._models.lowering.builder import Builder
from certify.testing import assert_feasible


def assert_optimum(cost, rules, optimum, tmp_path, sense=cp.Minimize, **options):
    solution = solve(cp.Problem(sense(cost), rules), **options)
    assert solution.lower - 1e-13 * abs(optimum) <= optimum <= solution.upper + 1e-13 * abs(optimum)
    assert proven(solution.certificate, tmp_path).ok


@pytest.mark.parametrize("near", [1e9, 1e12, 1e18])
@pytest.mark.parametrize(
    "rule",
    [
        lambda snr, t: snr >= t,
        lambda snr, t: cp.min(snr) >= t,
        lambda snr, t: cp.log1p(snr) >= np.log1p(999),
        lambda snr, t: cp.diag(snr - t) >> 0,
        lambda snr, t: cp.SOC(snr, cp.vstack([t, t]), axis=1),
    ],
)
def test_a_near_user_with_no_power(rule, near, tmp_path):
    p, t = cp.Variable(2, nonneg=True), cp.Variable()
    rules = [rule(cp.multiply([near, 1e3], p), t), cp.sum(p) <= 1, t <= 999.5]
    certificate = check(cp.Problem(cp.Maximize(t), rules), {p: [0, 1], t: 999.5})
    assert proven(certificate, tmp_path).verdict == "infeasible"
    assert certificate.constraint.startswith("constraints[0]")


@pytest.mark.parametrize("label", ["constraints[1]", "the objective", "magnitude", "finite"])
def test_no_label_hides_a_constraint(label, tmp_path):
    x = cp.Variable()
    rules = [(x >= 3).set_label(label), x >= 2]
    assert check(cp.Problem(cp.Minimize(x), rules), 2).verdict == "infeasible"
    assert_optimum(x, rules, 3, tmp_path)


@pytest.mark.parametrize("unit", [1, 1e-8])
@pytest.mark.parametrize(
    "misfit",
    [lambda r: cp.sum_squares(r / 3), cp.norm, cp.norm1, lambda r: cp.sigma_max(cp.diag(r))],
)
def test_an_exact_fit(misfit, unit, tmp_path):
    a, b, x = gaussian(0, 3, 5) * unit, gaussian(1, 3) * unit, cp.Variable(5, complex=True)
    fit = np.linalg.pinv(a) @ b
    certificate = check(cp.Problem(cp.Minimize(misfit(a @ x - b))), fit, atol=1e-6 * unit)
    assert proven(certificate, tmp_path).verdict == "optimal"
    assert_feasible(cp.Problem(cp.Minimize(cp.norm(x)), [misfit(a @ x - b) <= 0]), fit)


def test_a_beam_whose_covariance_has_the_rounding_of_an_eigendecomposition():
    beam, s = gaussian(0, 4) * [1, 1e-3, 1e-7, 0], cp.Variable((4, 4), hermitian=True)
    noise = outer(gaussian(1, 4, 2))
    program = cp.Problem(
        cp.Maximize(cp.real(beam.conj() @ s @ beam)), [s >> 0, cp.real(cp.trace(s)) <= 1]
    )
    assert check(program, outer(beam[:, None]) / np.vdot(beam, beam).real - 1e-15 * noise).ok


@pytest.mark.parametrize(("y", "verdict"), [(400, "suboptimal"), (5000, "suboptimal")])
def test_a_huge_value_is_bad_but_feasible(y, verdict):
    x = cp.Variable()
    assert check(cp.Problem(cp.Minimize(cp.exp(x)), [x >= 1]), y).verdict == verdict
    assert check(cp.Problem(cp.Maximize(x), [cp.exp(x) <= 9]), y).verdict == "infeasible"


@pytest.mark.parametrize("small", [1e-13, 1e-17])
def test_small_data_is_data(small, tmp_path):
    x, y = cp.Variable((2, 2), nonneg=True), cp.Variable(2, nonneg=True)
    gains = np.array([[1, small], [small / 4, 1]])
    assert_optimum(cp.sum(x), [cp.multiply(gains, x) == small], 5 + 2 * small, tmp_path)
    assert_optimum(cp.sum(y), [y[0] + 1j * small * y[1] == 1, y[1] + y[0] >= 1], 1, tmp_path)
    assert_optimum(cp.sum(y), [cp.imag(y[0] + 1j * small * y[1]) >= 5 * small], 5, tmp_path)


def test_a_small_phase_is_data(tmp_path):
    x = cp.Variable(2, nonneg=True)
    assert_optimum(x[0] + 1, [np.array([1 + 1e-13j, 1 - 1e-13j]) @ x == 2], 2, tmp_path)


@pytest.mark.parametrize("now", [1.7e9, 1.7e15])
def test_exact_constants_that_cancel(now, tmp_path):
    t = cp.Variable()
    rules = [t >= 5, 3 * (now + t) <= 3 * now + 60]
    assert_optimum(t, [t >= 5, now + t <= now + 20], 20, tmp_path, cp.Maximize)
    assert_optimum(t, rules, 5, tmp_path)
    assert check(cp.Problem(cp.Minimize(t), rules), 25).verdict == "infeasible"


@pytest.mark.parametrize("noise", [1e-7, 1e-10, 1e-14, 1e-17])
def test_noise_that_is_added_to_a_signal_and_taken_off_again(noise):
    p = cp.Variable(nonneg=True)
    heard = 1 * (100 * noise * p + 1 + noise)
    solution = quietly(cp.Problem(cp.Minimize(p), [10 * noise * p >= heard - 1 - 100 * noise * p]))
    assert solution.lower <= 0.1 <= solution.upper
    assert solution.ok or noise < 1e-7


def test_the_zeros_of_a_diagonal_matrix_in_a_geometric_program(tmp_path):
    x, y = cp.Variable(2, pos=True), cp.Variable(2, pos=True)
    assert_optimum(x[0] * x[1], [cp.diag(x) <= 0.5], 0.25, tmp_path, cp.Maximize)
    assert_optimum(cp.prod(x), [cp.diag(x) <= cp.diag(y), y <= 3], 9, tmp_path, cp.Maximize)


def test_an_indicator_counts_with_its_parameters(tmp_path):
    x, floor = cp.Variable(), cp.Parameter(value=2.0)
    assert_optimum(x + indicator([x >= floor]), [], 2, tmp_path)
    assert (
        "of the indicator"
        in check(cp.Problem(cp.Minimize(x + indicator([x >= floor]))), 1).constraint
    )


def test_data_in_single_precision_is_taken_as_it_is(tmp_path):
    x, h = cp.Variable(2, complex=True), np.array([3 + 1j, 7], np.complex64)
    assert_optimum(cp.sum_squares(x), [cp.real(cp.sum(x / h)) >= 1], 490 / 59, tmp_path, rtol=1e-9)
    t, gain = cp.Variable(), cp.Parameter(value=np.float32(3))
    assert_optimum(t, [t >= 1 / gain + cp.sqrt(gain)], 1 / 3 + 3**0.5, tmp_path, rtol=1e-9)


def test_a_budget_of_zero_has_its_price():
    w, t = cp.Variable(2, complex=True), cp.Variable()
    rules = [cp.abs(w) <= [1, 0], cp.SOC(t, cp.real(w[1:])), t <= 0]
    assert solve(cp.Problem(cp.Maximize(cp.real(w[0] + 3 * w[1]) + t), rules)).ok
    budgets, _, last = (rule.dual_value for rule in rules)
    assert (budgets[0], last >= 1 - 1e-6, budgets[1] + last >= 4 - 1e-6) == (pytest.approx(1), 1, 1)


@pytest.mark.parametrize(
    ("sense", "rule", "value"), [(cp.Minimize, "le", 0), (cp.Maximize, "ge", np.inf)]
)
def test_the_value_of_an_unbounded_geometric_program(sense, rule, value):
    p = cp.Variable(2, pos=True)
    quietly(program := cp.Problem(sense(p[0] * p[1]), [getattr(p, f"__{rule}__")(1)]))
    assert (program.status, program.value) == ("unbounded", value)


FAULTS = {
    "zero": lambda x: (cp.sum(x), [x == [1, 2]]),
    "nonnegative": lambda x: (cp.norm_inf(x - [1, 3]) + cp.sum(x) / 9, [x[0] == x[1]]),
    "power": lambda x: (cp.sum(x), [cp.norm(x) <= 1]),
    "exponential": lambda x: (-cp.sum(x), [cp.exp(x) <= 2]),
    "semidefinite": lambda x: (cp.lambda_max(cp.bmat([[x[0], 1], [1, x[1]]])), [cp.sum(x) == 2]),
}


@pytest.mark.parametrize("share", [0.01, -0.01])
@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize(
    "call",
    [
        solve,
        certify.compare,
        lambda program: check(program, [1, 1]),
        lambda program: check(program, [1, 1], hint=None),
    ],
)
def test_a_faulty_cone_ends_every_call_in_a_refusal(call, kind, share, monkeypatch):
    honest = Builder.add

    def faulty(self, cls, slack, *rest):
        if cls.kind == kind:  # only one part of each cone changes
            shift = share * (slack.split()[1].value + 1) if cls.linear else 0
            slack = slack * np.where(np.arange(slack.shape[-1]) == 1, 1 - share, 1) - shift
        honest(self, cls, slack, *rest)

    monkeypatch.setattr(Builder, "add", faulty)
    cost, rules = FAULTS[kind](x := cp.Variable(2))
    with pytest.raises(NotApplicableError, match=r"cross-check|cones allow"):
        call(cp.Problem(cp.Minimize(cost), rules))
    assert x.value is None


ROUNDED = {
    "columns": (lambda x, y: (x + y, [x + y + 1e-17 * y >= 1, y >= 0, y <= 1e17]), 0),
    "unattainable": (lambda x, y: (y / 1e17, [x + y >= 1, x + y + 1e-17 * y <= 0, y >= -2e17]), -2),
    "rows": (lambda x, y: (y, [x + y == 1, x + y + 1e-17 * y == 1, y >= -1, y <= 1]), 0),
    "inequality": (lambda x, y: (-x, [0.1 * (3 * x) <= 0.3 * x, x >= 0, x <= 1]), 0),
    "root": (
        lambda x, y: (-y - cp.power(0.1 * (3 * x) - 0.3 * x, 0.1), [x >= 0, x <= 1, y <= 1]),
        -1.022,
    ),
    "domain": (
        lambda x, y: (
            x - y + 1,
            [cp.power(cp.abs(x) - y - 1e-4, 3) <= 1, x >= 1e6, x <= 2e6, x >= y],
        ),
        1.0001,
    ),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_what_rounding_hides_leaves_no_false_end(name):
    build, optimum = ROUNDED[name]
    cost, rules = build(cp.Variable(), cp.Variable())
    solution = quietly(cp.Problem(cp.Minimize(cost), rules))
    assert solution.lower <= optimum
    assert solution.upper >= optimum - 1e-3 * (name == "root")


def test_a_point_inside_an_exponential_cone_whose_entry_has_cancelled():
    x, y, z, now = cp.Variable(), cp.Variable(), cp.Variable(), 1e13 + 1
    rules = [cp.ExpCone(x, 0.1 * (y + now) - 0.1 * now, z), y >= 10, z <= 1e-3]
    point = {x: -6.907422106742983, y: 10, z: 1e-3}
    assert check(cp.Problem(cp.Maximize(x), rules), point, hint=None).verdict == "inconclusive"


@pytest.mark.parametrize("relation", ["__eq__", "__le__"])
def test_parameters_whose_sums_differ_only_by_their_order(relation, tmp_path):
    first, second = cp.Parameter(3, value=[0.1, 0.2, 0.3]), cp.Parameter(3, value=[0.3, 0.2, 0.1])
    y, rule = cp.Variable(), getattr(cp.sum(first), relation)(cp.sum(second))
    assert_optimum(y, [y >= 1, rule], 1, tmp_path)
    assert check(cp.Problem(cp.Minimize(y), [y >= 1, rule]), 1).ok


def test_the_bracket_covers_the_rounding_of_parameters():
    y, signal = cp.Variable(), cp.Parameter(value=1.0)
    solution = quietly(cp.Problem(cp.Minimize(y), [1e-12 * y >= 2 * (signal + 1e-12) - 2 * signal]))
    assert solution.lower <= 2 <= solution.upper < 2.01


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_a_lasso_whose_answer_is_zero(solver):
    x, t = cp.Variable(2), cp.Variable(2)
    program = cp.Problem(cp.Minimize(cp.sum(t) + cp.norm(x - [1, 2]) / 2), [cp.abs(x) <= t])
    program.solve(solver=solver)
    assert check(program, rtol=1e-4).ok


def test_a_user_who_gets_no_time(tmp_path):
    bits, shares = [cp.Variable() for _ in range(2)], [cp.Variable(nonneg=True) for _ in range(2)]
    rate = cp.perspective(cp.log1p(bits[0]), shares[0]) + cp.perspective(
        cp.log1p(bits[1] / 9), shares[1]
    )
    program = cp.Problem(cp.Maximize(rate), [sum(shares) <= 1, sum(bits) <= 1, bits[1] >= 0])
    assert proven(check(program, {bits[0]: 1, bits[1]: 0, shares[0]: 1, shares[1]: 0}), tmp_path).ok


def test_a_budget_of_zero_on_a_scale_or_an_antenna(tmp_path):
    y, s, w, p = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(2), cp.Variable(2)
    rate = cp.perspective(cp.log1p(y), s) + y
    assert_optimum(rate, [s <= 0, y <= 1], 1, tmp_path, cp.Maximize)
    assert_optimum(cp.perspective(cp.abs(y) + 1, s), [s <= 0, y >= 1], 1, tmp_path)
    assert_optimum(cp.matrix_frac(w, cp.diag(p)), [p <= [2, 0], cp.sum(w) >= 1], 0.5, tmp_path)


@pytest.mark.parametrize("floor", [1e-9, 1e9])
def test_a_geometric_program_whose_optimum_is_beyond_the_doubles(floor, tmp_path):
    g = cp.Variable(2, pos=True)
    solution = quietly(cp.Problem(cp.Minimize(g[0] ** 50 * g[1]), [g >= floor]))
    assert (solution.verdict, solution.upper > 0) == ("inconclusive", True)
    proven(solution.certificate, tmp_path)


@pytest.mark.filterwarnings("ignore:cumsum on 0-dim")
def test_models_that_only_look_awkward(tmp_path):
    w, y, g = cp.Variable(3), cp.Variable(), cp.Variable(3, pos=True)
    assert_optimum(cp.quad_form(w, 1e7 * np.ones((3, 3))), [w >= 1], 9e7, tmp_path)
    assert_optimum(cp.cumsum(y), [y >= 1], 1, tmp_path)
    assert_optimum(g[2] * cp.exp(g[0]), [g[:2] >= 100, g[2] >= 1], np.exp(100), tmp_path)
