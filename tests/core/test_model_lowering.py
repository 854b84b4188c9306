"""The lowering's arithmetic against fractions, and the cross-check against faulty cones."""

import dataclasses
import functools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from catalogue import CONSTRAINTS, ENTRIES, POSITIVE, built
from exactly import EPS
from graphs import NUMBERS, model_of, point_of, problem_of
from scipy import sparse
from support import gaussian

from baselines.problems.programs import ConeProgram
from certify import NotApplicableError, TooLargeError
from certify._models import limits
from certify._models.cross_check import Mismatch, confirm_lowering, require_precise_forms
from certify._models.evaluation import evaluator
from certify._models.graph import Operation
from certify._models.lowering import coefficients, data, geometric, lower
from certify._models.lowering.affine import Affine, Numbers, added
from certify._models.lowering.builder import DEFINING
from certify._models.model import Model
from certify._models.reading.guard import confirm_reading
from certify._models.reading.read import read
from certify._proofs import graphs as proofs


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"):
        yield


def test_every_operation_is_in_each_of_the_three_tables():
    operations = set(Operation) - {Operation.VARIABLE, Operation.CONSTANT}
    lowered = {*lower.CONVEX, *lower.WITH_A_CONSTANT, Operation.PERSPECTIVE, *geometric.GEOMETRIC}
    assert {*evaluator.LINEAR, *evaluator.PRODUCTS, *evaluator.FUNCTIONS} == operations
    assert lowered == set(proofs.RULES) == operations


def _constrained(text):
    x = cp.Variable((3, 3))
    return cp.Problem(cp.Minimize(x[0, 0] + 2), [built(text, x)]), False, [POSITIVE[:, :3]]


def _with_perspective():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    inner = cp.sum(cp.power(x + 1, 3)) + cp.norm(x - 2j) + cp.exp(x[0])
    return cp.Problem(cp.Minimize(cp.perspective(inner, s))), False, [0.7, [0.3, 2]]


def _of_catalogue(number):
    problem, entry = problem_of(number)
    return problem, entry.geometric, [entry.value]


def _with_bounds(gp):
    x = cp.Variable(2, pos=True, bounds=(0.5, np.array([3, np.inf])))
    return cp.Problem(cp.Maximize(2 * x[0]), [cp.diag(x) <= 4, 3 * x[0] == x[1]]), gp, [[1, 2]]


CASES = {
    **{str(ENTRIES[number]): functools.partial(_of_catalogue, number) for number in NUMBERS},
    **{text: functools.partial(_constrained, text) for text in CONSTRAINTS},
    "perspective": _with_perspective,
    "bounds": functools.partial(_with_bounds, False),
    "geometric bounds": functools.partial(_with_bounds, True),
}
problem_named = functools.cache(lambda name: CASES[name]())


def opened(name):
    problem, gp, values = problem_named(name)
    reading = read(problem, gp)
    model = Model(reading.graph, lower.lower(reading.graph))
    return reading, model, point_of(model, *values)


cached = functools.cache(opened)


@pytest.mark.parametrize("name", CASES)
def test_the_reading_and_the_lowering_agree_with_the_evaluator(name):
    reading, model, x = opened(name)
    checked = confirm_lowering(model._evaluator, model._lowered, x, np.ones(len(x)))
    confirm_reading(reading, checked.samples)
    assert checked.rows.all()
    value = model._in_own_units(float(model.c @ model._lifted(x)))
    assert value == pytest.approx(model._evaluator.at(x)[model._graph.objective].value, rel=1e-9)


def changed(program, **changes):
    arguments = {name: getattr(program, name) for name in ("A", "b", "c", "offset", "blocks")}
    rest = {"variables": program.variables, "errors": program._errors}
    return ConeProgram(
        **arguments | rest | changes, maximise=program.maximise, geometric=program.geometric
    )


def with_fault(program, rows, cones, share):
    """These cones are too tight by this share, or too loose if it is negative."""
    if cones.linear:  # what is taken from the slack grows
        chosen = np.isin(np.arange(len(program.b)), rows)[:, None]
        table = np.column_stack([program.b, -program.A.toarray()])
        table -= (
            share * chosen * np.where(table < 0, -table, table * (cones.kind == "zero" and 0.5))
        )
        table[:, 0] -= share * chosen[:, 0]
        return changed(program, A=-table[:, 1:], b=table[:, 0])
    factors = np.ones(len(program.b))
    factors[rows[:, 2] if cones.kind == "exponential" else rows[:, cones.signed]] = 1 - share
    return changed(program, A=sparse.diags_array(factors) @ program.A, b=factors * program.b)


@pytest.mark.parametrize("name", CASES)
def test_any_block_of_cones_that_is_one_percent_too_tight_or_too_loose_is_refused(name):
    (_, model, x), first = cached(name), 0
    lowered = model._lowered
    for block in lowered.program.blocks:
        cones = block.cones(first)
        first += cones.rows.size
        for share in (0.01, -0.01) if cones.rows.size else ():
            program = with_fault(lowered.program, cones.rows, cones, share)
            with pytest.raises(Mismatch, match=r"too (tight|loose)|another slack"):
                confirm_lowering(
                    model._evaluator, dataclasses.replace(lowered, program=program), x, 1 + 0 * x
                )


def test_each_kind_of_cone_is_among_those_faults_as_a_constraint_and_as_a_function():
    kinds = {
        (block.kind, number == DEFINING)
        for name in CASES
        for block, number in zip(
            cached(name)[1]._lowered.program.blocks,
            cached(name)[1]._lowered.conditions,
            strict=True,
        )
    }
    assert len(kinds) == 9  # no equality defines a function


def small_model():
    x = cp.Variable(2)
    rules = [cp.norm(x) <= 2, cp.PowCone3D(x[0], x[1], 1, 0.25), x[0] <= np.inf]
    return model_of(cp.Minimize(x[0] + 5 + cp.abs(x[1])), rules)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p, n: (changed(p, c=p.c * (1 + 1e-6)), n), "objective"),
        (lambda p, n: (changed(p, offset=5 + 1e-6), n), "objective"),
        (lambda p, n: (changed(p, b=p.b * (1 - 1e-6)), n), "another slack"),
        (lambda p, n: (changed(p, b=np.append(p.b[:-1], -1)), n), r"constraints\[2\] has another"),
        (lambda p, n: (p, tuple(DEFINING if k == 0 else k for k in n)), "has no cones"),
        (lambda p, n: (p, tuple({0: 1, 1: 0}.get(k, k) for k in n)), "another kind"),
        (
            lambda p, n: (changed(p, blocks=[b._replace(exponent=0.5) for b in p.blocks]), n),
            "another kind",
        ),
        (
            lambda p, n: (changed(p, blocks=[p.blocks[0]._replace(kind="zero"), *p.blocks[1:]]), n),
            "an equality that the model lacks",
        ),
    ],
)
def test_other_faults_are_refused_by_name(change, words):
    model = small_model()
    program, conditions = change(model._lowered.program, model._lowered.conditions)
    faulty = dataclasses.replace(model._lowered, program=program, conditions=conditions)
    with pytest.raises(Mismatch, match=words):
        confirm_lowering(model._evaluator, faulty, np.array([1.0, 1.5]), np.ones(2))


def test_cones_outside_their_domain_are_not_counted_as_checked():
    t = cp.Variable()
    model = model_of(cp.Maximize(cp.log(t - 1e9)), [t <= 2])
    checked = confirm_lowering(model._evaluator, model._lowered, np.ones(1), np.ones(1))
    assert checked.rows.tolist() == [False, False, False, True]


@pytest.mark.parametrize("size", [1e-9, 1e9, 1e17])
def test_no_honest_program_is_refused_at_an_awkward_point(size):
    x = cp.Variable(2)
    cost = cp.log_sum_exp(x) - cp.log1p(x[0]) + cp.sigma_max(cp.diag(0.1 * x - 0.1 * size))
    model = model_of(cp.Minimize(cost + cp.sum_squares(0.3 * x - 0.3 * size)))
    assert confirm_lowering(model._evaluator, model._lowered, np.full(2, size), np.ones(2)).samples


def table_of(array, width):
    """Values and errors, with the constant first, of the real and then the imaginary parts."""
    rows = array.compact().rows
    shape = (len(rows.starts) - 2, width)
    return [
        sparse.csr_array((own, rows.columns, rows.starts[1:]), shape).toarray() for own in rows[2:]
    ]


fractions = np.frompyfunc(Fraction, 1, 1)


@pytest.mark.parametrize("seed", range(3))
def test_every_coefficient_is_within_its_error(seed, monkeypatch):
    monkeypatch.setattr(coefficients, "_MOST_TERMS", 40 if seed else 2**21)
    rng = np.random.default_rng(seed)
    first, second = (gaussian(seed + k, 4, 4) * 10.0 ** rng.integers(-9, 9, (4, 4)) for k in (0, 9))
    shift, x = rng.normal(size=4), Affine.unknowns(1, 4)
    inner = (x + shift).weighted_sums(x.numbers, first)
    values, errors = table_of(inner.weighted_sums(x.numbers, second) - inner.conj(), 5)
    plain = fractions(np.column_stack([shift, np.eye(4)]))
    (a, b), (c, d) = ((fractions(own.real), fractions(own.imag)) for own in (first, second))
    real, imag = a @ plain, b @ plain
    truth = np.vstack([c @ real - d @ imag - real, c @ imag + d @ real + imag])
    assert (abs(fractions(values) - truth) <= errors).all()
    terms = (np.abs(second) + np.eye(4)) @ np.abs(first) @ np.abs(plain.astype(float))
    assert (errors <= 100 * EPS * np.vstack([terms, terms])).all()


@pytest.mark.parametrize(
    ("build", "value", "error"),
    [
        (lambda x: (x + 1.7e15) * 3 - (3 * 1.7e15 + 20), [-20, 3], [0, 0]),
        (lambda x: x * 0.1 - x * 0.1, [0, 0], [0, 0]),
        (lambda x: x * 1e-200 + x * (1 + EPS) - x * (1 + EPS), [0, 0], [0, 1e-200]),
        (lambda x: x + 1 + 1e-20 - 1, [0, 1], [1e-20, 0]),
        (lambda x: added(x, 1, 1e-20, -1), [1e-20, 1], [0, 0]),
        (lambda x: added(x, 1, 1e-20, 1e-40, -1, -1e-20), [0, 1], [1e-40, 0]),
        (lambda x: x * 0.1 * 3 - x * 0.3, [0, 0], [0, 2.7e-17]),
        (lambda x: x * 1e-200 * 1e-200, [0, 0], [0, 5e-324]),
        (lambda x: (x + 2) * Numbers(np.array(1.0), np.array(0.25)), [2, 1], [0.5, 0.25]),
        (
            lambda x: (
                (x * Numbers(np.array(0.0), np.array(0.5))) * Numbers(np.array(1.0), np.array(1.0))
            ),
            [0, 0],
            [0, 1],
        ),
        (lambda x: x * Numbers(np.array(1.0), np.array(1.0)), [0, 0], [0, 2]),
        (lambda x: x + np.inf - 1, [np.inf, 1], [0, 0]),
    ],
)
def test_exact_arithmetic_has_no_error_and_only_rounding_is_cleared(build, value, error):
    (values,), (errors,) = table_of(build(Affine.unknowns(1, 1)), 2)
    assert values.tolist() == value
    assert (errors >= error).all()
    assert (errors <= np.where(error, 1.01 * np.array(error) + 2e-15, 1e-34)).all()


@pytest.mark.parametrize(
    ("matrix", "beside_hermitian", "wanted"),
    [
        ([[1, 1 + 2e-13], [1, 1]], False, [[1, 1 + 1e-13], [1 + 1e-13, 1]]),
        ([[1, 1 + 2e-11], [1, 1]], True, None),
        ([[1, 1e-16], [3e-16, 1]], False, None),
        ([[1, 1e-16], [3e-16, 1]], True, [[1, 2e-16], [2e-16, 1]]),
        ([[1, 1e-16j], [3e-16j, 1]], False, [[1, -1e-16j], [1e-16j, 1]]),
        ([[1, 1e-14], [3e-14, 1]], True, None),
        ([[1e-4, 1e-18], [3e-18, 1e-4]], True, None),
        ([[1 + 1e-16j, 1e-16 + 1j, 1 + 1e-14j]], False, [[1, 1j, 1 + 1e-14j]]),
    ],
)
def test_only_noise_is_taken_out_of_the_data_and_it_counts_as_an_error(
    matrix, beside_hermitian, wanted
):
    matrix = np.array(matrix)
    value, error = data.cleaned(matrix, beside_hermitian)
    assert value == pytest.approx(
        matrix if wanted is None else np.array(wanted), rel=4 * EPS, abs=0
    )
    for part in (np.real, np.imag):
        assert part(error) == pytest.approx(np.abs(part(value - matrix)), rel=1e-9, abs=0)


def test_a_reciprocal_and_a_logarithm_carry_their_rounding():
    value, error = data.reciprocal(Numbers(np.array([3, 0.25, 1, 1]), np.array([0, 0, 0.25, 0.75])))
    assert abs(Fraction(value[0]) - Fraction(1, 3)) <= error[0] < 2 * EPS
    assert (error[1], 1 / 3 <= error[2] <= 0.51, error[3] >= 3) == (0, True, True)
    value, error = data.logarithm(np.array([1e300, 1, 0, -1]))
    assert (error[0] >= EPS * value[0], value[1:].tolist()) == (True, [0, -np.inf, -np.inf])
    assert not error[1:].any()


def test_the_program_holds_the_errors_of_its_numbers():
    x = cp.Variable()
    program = model_of(cp.Maximize((x + 1) / 3), [(x + 2) / 7 <= 0, x <= np.inf])._lowered.program
    errors = program._errors
    found = [errors.c[0] * 3, errors.offset * 3, errors.A[0, 0] * 7, errors.b[0] * 3.5]
    assert all(EPS <= own <= 40 * EPS for own in found)
    assert (program.b[1], program.A[[1]].nnz, errors.b[1]) == (1, 0, 0)


@pytest.mark.parametrize(
    ("rule", "attributes", "equations"),
    [
        (lambda x: x == np.eye(2), {"symmetric": True}, 3),
        (lambda x: x == np.eye(2), {"hermitian": True}, 4),
        (lambda x: x == np.eye(2), {}, 4),
        (lambda x: cp.multiply([[1, 2], [2 + 1e-9, 1]], x) == 1, {"symmetric": True}, 4),
        (
            lambda x: cp.trace(np.array([[1, 1j], [-1j + 1e-14j, 2]]) @ x) == 1,
            {"hermitian": True},
            1,
        ),
        (lambda x: x[0, 0] + 1e-13j * x[1, 1] == 1, {}, 2),
        (lambda x: cp.lambda_max(x) <= 1, {}, 1),
        (lambda x: cp.lambda_max(x) <= 1, {"hermitian": True}, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*nested list")
def test_an_equality_has_the_rows_that_say_something(rule, attributes, equations):
    program = model_of(cp.Minimize(0), [rule(cp.Variable((2, 2), **attributes))])._lowered.program
    rows = [row for own in program._cones if own.kind == "zero" for row in own.rows.ravel()]
    assert np.count_nonzero(np.diff(program.A.indptr)[rows]) == equations


def test_the_cone_of_a_quadratic_form_lies_below_it():
    x, form = cp.Variable(2), np.array([[1, 1], [1, 1 + 1e-12]])
    model = model_of(cp.Minimize(cp.quad_form(x, form)))
    point = np.array([1.0, -1])
    assert 0.9 * (form[1, 1] - 1) < model.c @ model._lifted(point) < 0.999 * (form[1, 1] - 1)
    values, y = model._evaluator.at(point), np.eye(len(model.b))[0]
    require_precise_forms(values, model._lowered, y, 2e-11)
    with pytest.raises(NotApplicableError, match="nearly singular"):
        require_precise_forms(values, model._lowered, y, 1e-11)


@pytest.mark.parametrize("limit", ["UNKNOWNS", "ROWS", "COEFFICIENTS"])
def test_a_limit_is_met_exactly(limit, monkeypatch):
    x = cp.Variable(3)
    problem, needed = (
        cp.Problem(cp.Minimize(cp.max(x)), [x >= 1]),
        {"UNKNOWNS": 4, "ROWS": 6, "COEFFICIENTS": 12},
    )
    monkeypatch.setattr(limits, f"MOST_{limit}", needed[limit])
    lower.lower(graph := read(problem).graph)
    monkeypatch.setattr(limits, f"MOST_{limit}", needed[limit] - 1)
    lower.lower(graph, allow_large=True)
    with pytest.raises(TooLargeError, match=limit.lower()):
        lower.lower(graph)
