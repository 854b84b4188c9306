"""Every function, attribute and constraint means in the cone program what it means in CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from catalogue import COMPLEX, CONSTRAINTS, DEFINITE, ENTRIES, REAL, WEIGHTS, built
from support import gaussian, outer

import certify
from certify import InputError, NotApplicableError, TooLargeError, check, solve


def assert_pinned(text, value, geometric=False, truth=None, **attributes):
    """With `x` held at the value, the optimum is the function's value, from both sides."""
    x = cp.Variable(value.shape, **attributes)
    function = built(text, x)
    x.value = value
    weights = WEIGHTS.ravel()[np.arange(function.size) % 12].reshape(function.shape)
    if geometric:
        total, convex = cp.prod(cp.multiply(function, weights)), function.is_log_log_convex()
    else:
        total, convex = cp.sum(cp.multiply(function, weights)), function.is_convex()
    truth = total.value if truth is None else truth
    program = cp.Problem((cp.Minimize if convex else cp.Maximize)(total), [x == value])
    assert check(program, gp=geometric).value == pytest.approx(truth, rel=1e-11)
    solution = solve(program, gp=geometric)
    assert solution.lower - 1e-11 * abs(truth) <= truth <= solution.upper + 1e-11 * abs(truth)
    assert check(program, {x: value}, gp=geometric).ok


@pytest.mark.parametrize("entry", ENTRIES, ids=str)
def test_a_function_has_the_value_that_cvxpy_gives_it(entry):
    assert_pinned(entry.text, entry.value, entry.geometric, **entry.attributes)


def test_the_trace_of_a_complex_inverse():
    truth = np.trace(np.linalg.inv(DEFINITE)).real
    assert_pinned("cp.tr_inv(x)", DEFINITE, truth=truth, hermitian=True)


def test_a_perspective_and_an_indicator():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    cost = cp.perspective(cp.sum_squares(x - 1) + cp.sum(cp.exp(x)), s)
    program = cp.Problem(cp.Minimize(cost + cp.transforms.indicator([x >= [4, 6]])), [s == 2])
    assert solve(program).value == pytest.approx(2 * (1 + 4 + np.exp(2) + np.exp(3)))
    assert check(program, {x: [4, 6], s: 2}).ok
    assert check(program, {x: [3, 6], s: 2}).verdict == "infeasible"


@pytest.mark.parametrize(
    ("attributes", "nearest"),
    [
        ({}, np.real),
        ({"complex": True}, lambda a: a),
        ({"imag": True}, lambda a: 1j * a.imag),
        ({"nonneg": True}, lambda a: np.maximum(a.real, 0)),
        ({"neg": True}, lambda a: np.minimum(a.real, 0)),
        (
            {"bounds": (-0.2, np.where(np.eye(3), np.inf, 0.1))},
            lambda a: np.clip(a.real, -0.2, np.where(np.eye(3), np.inf, 0.1)),
        ),
        ({"symmetric": True}, lambda a: (a + a.T).real / 2),
        ({"symmetric": True, "nonneg": True}, lambda a: np.maximum((a + a.T).real / 2, 0)),
        ({"hermitian": True}, lambda a: (a + a.conj().T) / 2),
        ({"PSD": True}, lambda a: positive_part((a + a.T).real / 2)),
        ({"NSD": True}, lambda a: -positive_part(-(a + a.T).real / 2)),
        ({"PSD": True, "complex": True}, lambda a: positive_part((a + a.conj().T) / 2)),
        ({"diag": True}, lambda a: a.real * np.eye(3)),
        ({"diag": True, "complex": True}, lambda a: a * np.eye(3)),
        ({"sparsity": ([0, 2], [1, 1])}, lambda a: a.real * np.outer([1, 0, 1], [0, 1, 0])),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_a_variable_has_its_attributes(attributes, nearest):
    x, wanted = cp.Variable((3, 3), **attributes), COMPLEX[:, :3]
    program, best = cp.Problem(cp.Minimize(cp.sum_squares(x - wanted - 0j) + 1)), nearest(wanted)
    solution = solve(program)
    assert solution.value == pytest.approx(1 + np.linalg.norm(best - wanted) ** 2)
    assert solution.x[x] == pytest.approx(best, abs=1e-3)
    assert check(program).ok
    assert check(program, {x: best}).ok
    assert check(program, {x: wanted}).verdict == (
        "optimal" if attributes == {"complex": True} else "infeasible"
    )


def positive_part(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.conj().T


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("text", CONSTRAINTS)
def test_a_constraint_gets_the_dual_values_that_cvxpy_gives_it(text, maximise):
    x = cp.Variable((3, 3))
    constraint, cost = built(text, x), cp.sum_squares(x - REAL[:, 1:])
    program = cp.Problem(cp.Maximize(-cost) if maximise else cp.Minimize(cost), [constraint])
    value = program.solve(solver="SCS", eps=1e-9)
    theirs = [np.array(dual.value) for dual in constraint.dual_variables]
    assert solve(program).ok
    assert (program.status, program.value) == ("optimal", pytest.approx(value))
    for dual, wanted in zip(constraint.dual_variables, theirs, strict=True):
        assert dual.value == pytest.approx(wanted, abs=2e-3)


def test_a_small_complex_constant_keeps_its_real_part():
    h, w = 1e-5 * np.array([0.9 + 1.1j, -0.8 + 0.3j, 0.7 - 0.2j]), cp.Variable(3, complex=True)
    program = cp.Problem(cp.Maximize(cp.real(h @ w) / 1e-5), [cp.norm(w) <= 1])
    assert solve(program).value == pytest.approx(np.sqrt(3.28))


@pytest.mark.parametrize("scale", [1, 1e-13, 1e13])
def test_a_quadratic_form_keeps_its_small_pivots(scale):
    x = cp.Variable(2)
    form = cp.quad_form(x, scale * np.diag([1, 1e-12]))
    assert solve(cp.Problem(cp.Minimize(form), [x >= [1, 1e6]])).value == pytest.approx(
        2 * scale, rel=1e-6, abs=0
    )


def test_a_root_of_small_numbers_keeps_its_digits():
    t = cp.Variable()
    solution = solve(cp.Problem(cp.Maximize(cp.sqrt(1e-13 + 1e-13 * t)), [t <= 1]))
    assert solution.lower <= np.sqrt(2e-13) <= solution.upper


def test_no_exponent_becomes_a_fraction():
    t, x, p = cp.Variable(), cp.Variable(3), np.array([1, np.e, np.pi])
    for objective, constraint, truth in (
        (cp.Minimize(cp.power(t, np.pi)), t >= 1000, 1000**np.pi),
        (cp.Maximize(cp.geo_mean(x, p)), cp.sum(x) <= p.sum(), np.prod(p ** (p / p.sum()))),
        (cp.Minimize(cp.pnorm(x, np.pi)), x >= 1, 3 ** (1 / np.pi)),
    ):
        solution = solve(cp.Problem(objective, [constraint]), rtol=1e-8)
        assert solution.lower <= truth <= solution.upper


def refusals():
    t, x, s = cp.Variable(name="t"), cp.Variable(2), cp.Variable((2, 2), symmetric=True)
    tilted = np.array([[1, 1], [1, 1 + 1e-12]])
    yield cp.loggamma(t), [t >= 3.3], NotApplicableError, "loggamma"
    yield cp.sum(cp.loggamma(x)), [x >= 3.3], NotApplicableError, "loggamma"
    yield -cp.log_normcdf(t), [t <= 1], NotApplicableError, "log_normcdf"
    yield -cp.von_neumann_entr(s), [cp.trace(s) == 1], NotApplicableError, "von_neumann_entr"
    yield cp.quantum_rel_entr(s, np.eye(2)), [], NotApplicableError, "quantum_rel_entr"
    yield cp.Variable(integer=True), [], NotApplicableError, "integer"
    yield t, [t >= 0, (t**2 >= 1).set_label("ring")], NotApplicableError, "not convex.* ring"
    yield cp.Parameter(name="gain") * t, [], InputError, "gain has no value"
    yield cp.quad_form(x, 1e-13 * np.diag([1, -1])), [x <= 1], NotApplicableError, "quad_form"
    yield -cp.quad_form(x, 1e-13 * np.eye(2)), [x <= 1], NotApplicableError, "not convex"
    yield cp.quad_form(x, tilted), [x[0] == 1e6, x[1] <= -1e6], NotApplicableError, "quad_form"
    yield t, [t >= np.nan], InputError, "finite"
    yield cp.sum(cp.Variable(10**6)), [], TooLargeError, "unknowns"
    yield t, [t * np.eye(200) >> 0], TooLargeError, "coefficients"
    yield cp.power(cp.abs(t) - 1, 3) + t**2 + 1, [], NotApplicableError, "power"


@pytest.mark.parametrize("number", range(len(list(refusals()))))
def test_what_cannot_be_certified_is_refused_and_left_as_it_was(number):
    with warnings.catch_warnings(action="ignore"):
        cost, constraints, error, words = list(refusals())[number]
        program = cp.Problem(cp.Minimize(cost), constraints)
    with pytest.raises(error, match=words):
        solve(program)
    assert program.status is None
    assert all(variable.value is None for variable in program.variables())


def test_parameters_count_at_their_present_values():
    gain, x = cp.Parameter(), cp.Variable()
    program = cp.Problem(cp.Maximize(gain * cp.log(gain * x)), [x <= np.e, x <= np.inf])
    for gain.value in (1, 2):
        assert certify.solve(program).value == pytest.approx(gain.value * (1 + np.log(gain.value)))


@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_the_data_is_no_constraint(seed):
    h, f, s = gaussian(seed, 3), gaussian(seed + 9, 3, 2), cp.Variable((3, 3), hermitian=True)
    y, gain = cp.Variable((3, 3), hermitian=True), np.outer(h, h.conj())
    inverse, null = np.linalg.inv(outer(f) + np.eye(3)), np.linalg.svd(f)[0][:, 2]
    least = 1 / np.linalg.norm(h) ** 2
    for rules, truth in (
        ([cp.trace(gain @ s) == 1], least),
        ([cp.real(cp.trace(gain @ s)) == 1, cp.imag(cp.trace(gain @ s)) == 0], least),
        ([cp.trace(f.conj().T @ s @ f) == 1], 1 / np.linalg.norm(f, 2) ** 2),
        ([cp.trace(inverse @ s) == 1], 1),
        ([y == inverse @ inverse + gain @ s @ gain, cp.real(h.conj() @ s @ h) >= 1], least),
        ([f.conj().T @ (null * s[0, 0]) == 0, cp.real(s[0, 0]) >= 2], 2),
    ):
        solution = solve(cp.Problem(cp.Minimize(cp.real(cp.trace(s))), [s >> 0, *rules]))
        assert solution.value == pytest.approx(truth)


def test_a_small_imaginary_part_of_another_variable_is_a_constraint():
    x, y = cp.Variable(), cp.Variable()
    assert solve(
        cp.Problem(cp.Minimize(x + y), [x + 1e-15j * y == 1 + 2e-3j])
    ).value == pytest.approx(2e12)


def test_a_logarithm_in_a_geometric_program():
    x = cp.Variable(pos=True)
    assert solve(cp.Problem(cp.Minimize(x), [cp.log(3 * x) >= 2]), gp=True).value == pytest.approx(
        np.e**2 / 3
    )
