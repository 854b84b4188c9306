"""The evaluator's values and their errors, against numbers of 400 bits and closed forms."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from catalogue import DEFINITE, ENTRIES
from exactly import EPS
from graphs import NUMBERS, as_doubles, cached_graph, exact_nodes, exactly, model_of, point_of
from scipy import sparse

from certify._models.evaluation import arithmetic, functions, matrices
from certify._models.evaluation.arithmetic import Value
from certify._models.evaluation.evaluator import Evaluator
from certify._proofs.balls import real
from certify._proofs.graphs import Balls

RADIUS = 1e-7


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"):
        yield


@functools.cache
def truths(number):
    """The nodes at the point, and at some corners of a box around it."""
    (graph, x), rng = cached_graph(number), np.random.default_rng(0)
    corners = [0 * x, np.ones(len(x)), -np.ones(len(x)), np.sign(x), rng.choice([-1, 1], len(x))]
    points = (exactly(x) + exactly(RADIUS * np.abs(x) * corner) for corner in corners)
    return [list(map(as_doubles, exact_nodes(graph, point))) for point in points]


def distance(own, truth):
    """Of each part."""
    difference = (own.value - truth[0]) - truth[1]
    return np.abs([difference.real, difference.imag]), np.array([own.error.real, own.error.imag])


@pytest.mark.parametrize("number", NUMBERS, ids=lambda number: str(ENTRIES[number]))
def test_every_node_is_within_its_error_and_that_is_small(number):
    (graph, x), (middle, *corners) = cached_graph(number), truths(number)
    evaluator = Evaluator(graph)
    at_point, on_box = evaluator.at(x), evaluator.at(x, RADIUS * np.abs(x))
    assert (at_point.in_doubt, at_point.outside, at_point.overflowed) == (False, {}, set())
    for node, truth in enumerate(middle):
        off, error = distance(at_point[node], truth)
        assert (off <= error).all(), graph.nodes[node].name
        assert (error <= 1e-11 * (1 + np.abs(truth[0]))).all()
        for corner in corners:
            off, error = distance(on_box[node], corner[node])
            assert (off <= error).all(), graph.nodes[node].name
            assert (error <= 300 * RADIUS * (1 + np.abs(truth[0]))).all()


def value_of(function, *values, radius=0.0, gp=None, **attributes):
    """The function's node, and the whole evaluation."""
    variables = [cp.Variable(np.shape(value), **attributes) for value in values]
    own = function(*variables)
    is_convex = own.is_log_log_convex() if gp else own.is_convex()
    model = model_of((cp.Minimize if is_convex else cp.Maximize)(own), gp=gp)
    order = [[v.name() for v in variables].index(layout.name) for layout in model.variables]
    x = point_of(model, *(values[k] for k in order))
    nodes = model._evaluator.at(x, radius + 0 * x)
    return nodes[model._graph.objective], nodes


@pytest.mark.parametrize(
    ("function", "x", "truth"),
    [
        (lambda x: cp.pnorm(x, 40), [1e-9, 1e-9], 1e-9 * 2 ** (1 / 40)),
        (lambda x: cp.pnorm(x, 32), [1e12, 1], 1e12),
        (lambda x: cp.pnorm(x, -30), [1e-12, 1e12], 1e-12),
        (lambda x: cp.pnorm(x, -2), [0, 1], 0),
        (lambda x: cp.pnorm(x, 0.01), [1e140, 1e-200], 1e140 * (1 + 10**-3.4) ** 100),
        (lambda x: cp.norm(1e90 * x), [3e90, 4e90], 5e180),
        (lambda x: cp.norm(1e-90 * x), [3e-90, 4e-90], 5e-180),
        (lambda x: cp.quad_over_lin(1e90 * x[0], 1e90 * x[1]), [1e90, 1e90], 1e180),
        (lambda x: cp.log_sum_exp(x), [1000, 1000], 1000 + np.log(2)),
        (lambda x: cp.logistic(x[0]), [-50, 0], np.exp(-50)),
        (lambda x: cp.log1p(x[0]), [1e-20, 0], 1e-20),
        (lambda x: cp.geo_mean(x), [1e140, 1e140, 1e140], 1e140),
        (lambda x: cp.geo_mean(x), [0, 5], 0),
        (lambda x: cp.rel_entr(x[0], x[1]), [0, 0], 0),
        (lambda x: cp.quad_over_lin(x[0], x[1]), [0, 0], 0),
        (lambda x: (1.7e15 + x[0]) - 1.7e15, [0.1, 0], 0.1),
        (lambda x: cp.sum(x / np.array([3, 7], np.float32)), [1, 1], 10 / 21),
        (lambda x: cp.sum(np.array([[100, 100]], np.int8) @ x), [100, 100], 2e4),
        (lambda x: cp.lambda_min(cp.bmat([[x[0], x[2]], [x[2], x[1]]])), [1, 2e-15, 1e-8], 1.9e-15),
        (lambda x: cp.log_det(cp.diag(x)), [1e-15, 1e14], -np.log(10)),
        (lambda x: cp.tr_inv(cp.diag(x)), [1e-15, 1], 1e15 + 1),
    ],
)
def test_a_value_keeps_its_digits(function, x, truth):
    own, nodes = value_of(function, x)
    assert abs(own.value - truth) <= own.error + 4 * EPS * abs(truth)
    assert own.error <= 1e-10 * abs(truth) + 1e-300
    assert not nodes.in_doubt


def test_a_perron_root_keeps_its_digits_beside_tiny_entries():
    for gains, truth in (([[1, 1e-18], [1e-18, 0.5]], 1), ([[1e-30, 4], [1, 1e-30]], 2)):
        own, _ = value_of(cp.pf_eigenvalue, gains, gp=True, pos=True)
        assert abs(own.value - truth) <= own.error < 1e-13


@pytest.mark.parametrize(
    ("function", "x", "state"),
    [
        (lambda x: cp.log(x[0]), [0, 1], "outside"),
        (lambda x: cp.log(x[0]), [-1e-300, 1], "outside"),
        (lambda x: cp.log(0.1 * x[0] - 0.1 * x[1]), [3, 3], "in doubt"),
        (lambda x: cp.log1p(x[0]), [-1, 1], "outside"),
        (lambda x: cp.log1p(x[0]), [-0.999, 1], "known"),
        (lambda x: cp.inv_pos(x[0]), [-1, 1], "outside"),
        (lambda x: cp.sqrt(x[0]), [-1, 1], "known"),  # its condition measures that
        (lambda x: cp.rel_entr(x[0], x[1]), [1, 0], "outside"),
        (lambda x: cp.rel_entr(x[0], x[1]), [-1, -1], "known"),
        (lambda x: cp.quad_over_lin(x[0], x[1]), [1, 0], "outside"),
        (lambda x: cp.log_det(cp.diag(x)), [1, 0], "outside"),
        (lambda x: cp.log_det(x[0] * np.eye(2) + x[1] * np.eye(2)[::-1]), [1, 1.001], "outside"),
        (lambda x: cp.log_det(x[0] * np.eye(2) + x[1] * np.eye(2)[::-1]), [1, 1], "in doubt"),
        (lambda x: cp.tr_inv(cp.diag(x)), [1, -1e-9], "outside"),
        (lambda x: cp.matrix_frac(np.array([1, 0]), cp.diag(x)), [1, 0], "known"),
        (lambda x: cp.matrix_frac(np.ones(2), cp.diag(x)), [1, 0], "in doubt"),
        (lambda x: cp.exp(x[0]), [709, 0], "known"),
        (lambda x: 2 * cp.exp(x[0]), [711, 0], "overflowed"),
        (lambda x: cp.power(x[0], 4), [-1e100, 0], "overflowed"),
        (lambda x: cp.exp(1e17 * x[0] - 1e17 * x[1] + 711), [0.1, 0.1], "in doubt"),
    ],
)
def test_where_a_function_has_no_value(function, x, state):
    own, nodes = value_of(function, x)
    found = "outside" if nodes.outside else "overflowed" if nodes.overflowed else "in doubt"
    assert (found if nodes.in_doubt else "known") == state
    assert np.isfinite(own.value + own.error) == (state in ("known", "overflowed"))
    assert (own.value >= 1e200) == (state == "overflowed") or state in ("known", "in doubt")


@pytest.mark.parametrize(
    ("function", "x", "outside"),
    [
        (lambda x: x[0, 0], [[1, 0], [1, 1]], True),
        (lambda x: cp.one_minus_pos(x[0, 0]), [[1, 1], [1, 1]], True),
        (lambda x: cp.log(x[0, 0]), [[0.5, 1], [1, 1]], True),
        (lambda x: cp.sum(cp.eye_minus_inv(x)), [[0.5, 0.51], [0.5, 0.5]], True),
        (lambda x: cp.sum(cp.eye_minus_inv(x)), [[0.5, 0.49], [0.5, 0.5]], False),
    ],
)
def test_all_in_a_geometric_program_must_be_positive(function, x, outside):
    _, nodes = value_of(function, x, gp=True, pos=True)
    assert bool(nodes.outside) == nodes.in_doubt == outside


@pytest.mark.parametrize(
    ("function", "x", "limit"),
    [
        (lambda x: cp.abs(2 * x[0] - 5) + cp.max(x + 9) + 7, [-1, 3], 5),
        (lambda x: cp.huber(x[0] + 1, 3) + cp.log_sum_exp(x), [-1, 3], 9),
        (lambda x: cp.exp(x[0] + 1) - cp.log(x[1]) - cp.log1p(x[1]) - cp.sqrt(x[1]), [-1, 3], 0),
        (lambda x: cp.rel_entr(x[0], x[1] + 1) + cp.inv_pos(x[1]), [2, 1], 2 * np.log(2)),
        (lambda x: cp.sum_squares(x - 1) + cp.square(x[0]) - cp.log_det(cp.diag(x)), [0, 0], 0),
        (lambda x: cp.tr_inv(cp.diag(x)) + cp.quad_form(x, np.eye(2)), [0, 0], 0),
        (lambda x: cp.sum_squares(x), [0, 1], None),
        (lambda x: cp.square(x[1]), [0, 1], None),
        (lambda x: cp.quad_form(x, np.eye(2)), [0, 1], None),
        (lambda x: cp.exp(x[1]), [0, 1], None),
        (lambda x: cp.power(x[1], 1.5), [0, 1], None),
        (lambda x: cp.exp(x[0]) - cp.log(x[1]), [0, 0.5], 0),
        (lambda x: cp.log(x[1] + 5), [0, -1], None),
    ],
)
@pytest.mark.parametrize("in_balls", [False, True])
def test_a_perspective_at_a_scale_of_zero_is_its_limit(function, x, limit, in_balls):
    scale, variable = cp.Variable(nonneg=True), cp.Variable(2)
    own = cp.perspective(function(variable), scale)
    model = model_of((cp.Minimize if own.is_convex() else cp.Maximize)(own))
    point, node = point_of(model, 0, x), model._graph.objective
    if in_balls:
        balls = Balls(model._graph, real(point))
        value = float(balls[node].item()) if balls.is_defined else None
    else:
        nodes = model._evaluator.at(point)
        value = None if nodes.in_doubt else nodes[node].value
    assert value == pytest.approx(limit)


@pytest.mark.parametrize(
    ("function", "x", "terms"),
    [
        (lambda x: 2 * x[0] - 3 * x[1] + 1e9, [1, -2], 8),
        (lambda x: cp.sum(x / 4) - cp.cumsum(x)[1], [1, -2], 3.75),
        (lambda x: (sparse.csr_array([[2, -3]]) @ x)[0], [1, -2], 8),
        (lambda x: cp.imag(x[0] + 1e-13j * x[1]), [1, 5], 5e-13),
        (lambda x: cp.imag((1 + 1e-17j) * x[0]), [3, 0], 3),  # that part is rounding
        (lambda x: cp.abs(x[0] - 1000), [1001, 0], 1001),
        (lambda x: cp.abs(x[0] - 1000), [1, 0], 999),
        (lambda x: cp.norm1(x - [1e9, 0]), [1e9 + 1, 50], 51),
        (lambda x: cp.norm1(x - 1000), [1002, 1004], 6 * 251),
        (lambda x: np.array([1, 2]) @ cp.abs(x - [1e9, 0]), [1e9 + 1, 50], 101),
        (lambda x: cp.abs(x[0] - 1e9) + cp.square(x[1]), [1e9 + 1, 5], 26),
        (lambda x: cp.abs(x[0] - 1e15), [1e15 + 1, 5], 1e10),
        (lambda x: cp.norm(x - 1000), [1003, 1004], 5 * 1004 / 4),
        (lambda x: cp.norm(x - [1000, 0]), [1003, 4], 5),
        (lambda x: cp.sum_squares(x - 1000), [1003, 1004], 25 * 1004 / 4),
        (lambda x: cp.quad_form(x - 1000, np.eye(2)), [1003, 1004], 25 * 1004 / 4),
        (lambda x: cp.sigma_max(cp.diag(x - 1000)), [1003, 1004], 1004),
        (lambda x: cp.square(x[0] - 1000), [1002, 0], 4 * 501),
        (lambda x: cp.huber(x[0] - 1000, 5), [1002, 0], 4 * 501),
        (lambda x: cp.sqrt(x[0] - 99), [100, 0], 10),
        (lambda x: cp.inv_pos(x[0] - 99), [99.5, 0], 2),
        (lambda x: cp.exp(x[0]), [3, 0], np.exp(3)),
        (lambda x: cp.log(x[0]), [1, 0], 1),
        (lambda x: cp.log(x[0] - 9), [10, 0], 1),
        (lambda x: cp.log(1 + x[0]), [1e-6, 0], 2e-6),
        (lambda x: cp.log1p(x[0]), [1, 0], np.log(2) + 0.5),
        (lambda x: cp.log_det(np.eye(2) + cp.diag(x)), [1, 1e-9], np.log(2) + 0.5),
        (lambda x: cp.rel_entr(x[0], x[1]), [2, 1], 2 * np.log(2) + 2),
        (lambda x: cp.log_sum_exp(x), [3, 3], 6 + np.log(2)),
        (lambda x: cp.max(x - [1e12, 1e-3]), [1e12 + 1, 0], 1e12),
        (lambda x: cp.max(x - [1e12, 1e-3]), [1e12 + 1, 2e-3], 2),
        (lambda x: cp.max(x - [1e12, 5]), [1e12 - 1, 3], 3),
        (lambda x: cp.min(x), [1e12, -7], 7),
        (lambda x: cp.cummax(x - 9)[1], [10, 7], 7),
        (lambda x: cp.sum_largest(x - 9, 1.5), [10, 2], 13.5),
        (lambda x: cp.lambda_max(cp.diag(x - 9)), [10, 2], 11),
        (lambda x: cp.geo_mean(x), [2, 8], 4),
    ],
)
def test_the_terms_of_a_value(function, x, terms):
    assert value_of(function, x)[0].terms == pytest.approx(terms, rel=1e-5)


def given(value, error=0.0):
    value = np.asarray(value) * 1.0
    return Value(value, error + 0 * value, np.abs(value))


@pytest.mark.parametrize(
    ("function", "arguments", "least"),
    [
        (functions.largest, [given([1, 0], np.array([0, 3]))], 2),
        (functions.log_sum_exp, [given([0, -800], np.array([0, 900]))], 100),
        (lambda x: functions.dotsort(x, np.array([0, 1])), [given([1, 0], np.array([0, 3]))], 2),
        (functions.rel_entr, [given(0, 1e-9), given(1)], 1e-9 * np.log(1e9)),
        (functions.rel_entr, [given(1, 0.5), given(1)], 1.5 * np.log(1.5)),
        (functions.rel_entr, [given(2), given(1, 0.5)], 2 * np.log(2)),
        (functions.squares_over, [given([1], 0.5), given(1, 0.5)], 3.5),
        (lambda x: functions.power(x, np.array(0.5)), [given(0, 1e-8)], 1e-4),
        (lambda x: functions.power(x, np.array(2)), [given(1e-200)], 5e-324),
        (functions.exp, [given(-800)], 5e-324),
        (arithmetic.reciprocal, [given(1, 0.5)], 1),
        (arithmetic.reciprocal, [given(1, 1.0)], np.inf),
        (arithmetic.times, [given(1, 0.5), given(2, 0.25)], 1.375),
        (arithmetic.times, [given(1j, 0.5j), given(2 + 1j, 0.25)], np.hypot(0.5, 1.375)),
        (arithmetic.times, [given(1e-200), given(1e-200)], 5e-324),
        (arithmetic.times, [given(0, 1e-250), given(1e-90)], 5e-324),
        (arithmetic.add, [given(1), given(1e-20)], 1e-20),
        (arithmetic.add, [given(1j), given(1 + 1e-20j)], 1e-20),
        (matrices.log_det, [given(np.eye(2), np.eye(2) / 2)], 2 * np.log(2)),
        (matrices.matrix_frac, [given([[1]], 0.5), given([[1]], 0.5)], 3.5),
        (lambda x: matrices.eigenvalues(x, np.array(2)), [given(np.eye(3), np.eye(3) / 2)], 1),
        (lambda x: matrices.singular_values(x, 2), [given(np.eye(2), np.eye(2) / 2)], 1),
        (matrices.perron_root, [given(np.ones((2, 2)), 0.5)], 1),
        (matrices.resolvent, [given([[0.5]], 0.05)], 2 / 9),
        (matrices.resolvent, [given([[0.5]], 0.5)], np.inf),
    ],
)
def test_an_error_covers_the_worst_case_of_a_wide_box(function, arguments, least):
    error = np.abs(function(*arguments).error)
    assert not error < least
    assert np.isinf(least) or not np.isfinite(error) or error <= 4 * least + 1e-14


def test_a_small_eigenvalue_has_the_error_of_its_own_entries():
    matrix = -np.diag([1e-15, 1, 2]) @ np.eye(3)
    own = matrices.eigenvalues(given(matrix, 1e-13 * np.abs(matrix)), np.array(1))
    assert 1e-28 <= own.error < 1e-25
    unsure = matrices.eigenvalues(given(matrix, np.diag([0, 1.5, 0])), np.array(1))
    assert unsure.error >= 0.5


def test_an_infinite_bound_stays_exact():
    own, _ = value_of(lambda x: cp.max(x), [1, 2])
    total = arithmetic.add(given([np.inf, 1], 0.0)._replace(error=np.zeros(2)), own)
    assert (total.value.tolist(), total.error[0] == 0) == ([np.inf, 3], True)


def test_an_evaluation_is_not_remembered_for_another_point_or_radius():
    s = cp.Variable((3, 3), hermitian=True)
    model = model_of(cp.Maximize(cp.log_det(s)))
    x, node = point_of(model, DEFINITE), model._graph.objective
    first = model._evaluator.at(x)[node]
    assert model._evaluator.at(x, 1e-6 * np.abs(x))[node].error > 1e3 * first.error
    x *= 2
    assert model._evaluator.at(x)[node].value == pytest.approx(first.value + 3 * np.log(2))
