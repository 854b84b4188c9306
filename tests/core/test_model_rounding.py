"""Each allowance for rounding on the way from a model to its program, where it alone matters."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from exactly import EPS, mp
from graphs import as_doubles, exact_nodes, exactly, model_of, point_of
from scipy import sparse
from test_model_evaluation import distance, given

from certify._models import bracket
from certify._models.conditions import slacks_of
from certify._models.evaluation import arithmetic, functions, matrices
from certify._models.lowering import data
from certify._models.lowering.affine import Affine, Numbers, added
from certify.bounds.programs.cones import inside
from certify.bounds.programs.slack import eased, excess, forgiven


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"):
        yield


def nearly_singular(rng, order=4):
    basis = np.linalg.qr(rng.normal(size=(order, order)))[0]
    matrix = basis * np.logspace(0, -9, order) @ basis.T
    return (matrix + matrix.T) / 2


def around(centre, width, *shape):
    return lambda rng: centre + width * rng.normal(size=shape)


EXACT_ARGUMENTS = {
    "a long product": (lambda x: np.ones(300) @ x, lambda rng: np.full(300, rng.random())),
    "a long sum": (lambda x: cp.cumsum(x)[-1], lambda rng: np.full(300, rng.random())),
    "rel_entr": (lambda x: cp.rel_entr(x[0], x[1]), around(1e100, 1e90, 2)),
    "quad_over_lin": (lambda x: cp.quad_over_lin(x[0], x[1]), around(3, 0.1, 2)),
    "underflow": (lambda x: cp.quad_over_lin(x[0], 1e100), around(0, 1e-120, 1)),
    "dotsort": (lambda x: cp.dotsort(x, [-0.1, 0.1]), around(1, 1e-9, 2)),
    "log_sum_exp": (lambda x: cp.log_sum_exp(cp.hstack([0, x - 200])), around(0, 1, 2)),
    "geo_mean": (cp.geo_mean, lambda rng: rng.random(3) * [1e-140, 1e130, 1e100]),
    "log_det": (cp.log_det, nearly_singular),
    "log_det far from 1": (lambda x: cp.log_det(cp.diag(x)), around(1e140, 1e139, 3)),
    "matrix_frac": (lambda x: cp.matrix_frac(np.ones(4), x), nearly_singular),
    "lambda_min": (cp.lambda_min, nearly_singular),
    "lambda_sum_smallest": (lambda x: cp.lambda_sum_smallest(x, 2), nearly_singular),
    "sigma_max": (cp.sigma_max, around(0, 1, 3, 3)),
}


@pytest.mark.parametrize("name", EXACT_ARGUMENTS)
def test_a_function_pays_for_its_own_rounding(name):
    (function, draw), rng = EXACT_ARGUMENTS[name], np.random.default_rng(0)
    own = function(cp.Variable(draw(rng).shape))
    model = model_of((cp.Minimize if own.is_convex() else cp.Maximize)(own))
    for _ in range(4):
        x, node = point_of(model, draw(rng)), model._graph.objective
        truth, value = exact_nodes(model._graph, exactly(x))[node], model._evaluator.at(x)[node]
        off, error = distance(value, as_doubles(truth))
        assert (off <= error).all()
        assert 0 < value.error < 1e-3 * abs(value.value) + 1e-290
        low, _, high = bracket.objective(model, {"x": x[None], "radius": 0 * x[None]})
        assert mp.mpf(low[0]) <= truth.item() <= mp.mpf(high[0])


@pytest.mark.parametrize(
    ("function", "arguments", "least"),
    [
        (arithmetic.reciprocal, [given(3)], EPS / 12),
        (arithmetic.reciprocal, [given(1j, 0.5j)], 1j),
        (arithmetic.times, [given(1e-200j), given(1e-200)], 5e-324j),
        (arithmetic.add, [given(1e-20), given(1)], 1e-20),
        (functions.log1p, [given(-0.5, 0.25)], np.log(2)),
        (functions.rel_entr, [given(1e9, 1), given(1e-9)], np.log(1e18)),
        (functions.rel_entr, [given(1e-9, 9e-10), given(1e-9, 0)], 1.9e-9 * np.log(1.9)),
        (lambda x: functions.power(x, np.array(2)), [given([0, 1e-200])], 5e-324),
        (matrices.matrix_frac, [given([[1e-4]], 1e-5), given([[1e-8]])], 0.21),
        (matrices.perron_root, [given([[1, 0.01], [100, 1]], np.diag([0, 3]))], 2.3),
        (matrices.resolvent, [given(np.diag([0.1, 0.5]), np.diag([0, 0.6]))], np.inf),
    ],
)
def test_each_part_of_an_error_is_covered(function, arguments, least):
    error = np.asarray(function(*arguments).error)
    assert not error.real.max() < np.real(least)
    assert not error.imag.max() < np.imag(least)


def test_what_is_sure_holds_for_the_whole_box():
    assert functions.above_zero(given([1, 1], np.array([0.5, 1.5]))).tolist() == [True, False]
    for matrix in (np.diag([1, -0.1]), [[1, 1.05], [1.05, 1]]):
        assert matrices.is_not_definite(given(matrix, 1e-3))
        assert not matrices.is_not_definite(given(matrix, 0.2))
    assert not matrices.is_not_definite(given(np.diag([1, 1e-9])))


def constant_of(array):
    """The value and the error of an array of one constant."""
    rows = array.rows.picked(array.real_places.ravel())
    return rows.values.sum(), rows.errors.sum()


@pytest.mark.parametrize(
    ("build", "truth"),
    [
        (lambda: Affine.of(1 + 2 * EPS) * (1 + 2 * EPS), (1 + 2 * Fraction(EPS)) ** 2),
        (lambda: Affine.of(1e-200) * 1e-200, Fraction(1e-200) ** 2),
        (lambda: Affine.of(2) * Numbers(np.array(1.0), np.array(0.25)), 2.5),
        (lambda: Affine.of(Numbers(np.array(0.0), np.array(0.25))), 0.25),
        (lambda: added(Affine.of(1), Affine.of(1e-20)), 1 + Fraction(1e-20)),
        (lambda: added(Affine.of(1e-20), Affine.of(1)), 1 + Fraction(1e-20)),
        (lambda: added(*map(Affine.of, [1, 1e-40, 1e-20, -1e-20, -1])), Fraction(1e-40)),
    ],
)
def test_a_coefficient_that_is_not_exact_says_so(build, truth):
    value, error = constant_of(build())
    assert 0 < abs(Fraction(value) - Fraction(truth)) <= error


def test_the_error_of_a_constant_passes_through_its_reciprocal_and_its_logarithm():
    error = data.reciprocal(Numbers(np.array(1e-3j), np.array(1e-4j))).error
    assert 1 / 9e-4 - 1e3 <= error.imag < 300
    assert np.log(2) <= data.logarithm(np.array(1e-3), 5e-4).error < 0.7


THIRD = cp.Parameter(value=1 / 3)
FOLDED = [
    (THIRD + 1e10) - 1e10,
    cp.sum(cp.hstack([1e10, THIRD, -1e10])),
    cp.imag((1j * THIRD + 1e10j) - 1e10j),
]
"""Each loses ten digits."""


@pytest.mark.parametrize("folded", FOLDED)
@pytest.mark.parametrize(
    ("rule", "power"),
    [
        (lambda x, a: x <= a, 1),
        (lambda x, a: a * x <= 1, -1),
        (lambda x, a: x / a <= 1, 1),
        (lambda x, a: x <= cp.hstack([1, a])[::-1][0], 1),
    ],
)
def test_the_rounding_of_a_function_of_parameters_reaches_the_program(folded, rule, power):
    x = cp.Variable()
    model = model_of(cp.Maximize(x), [rule(x, folded)])
    errors, limit = model._errors, (1 / 3) ** power
    slack = model.b[0] - model.A[0, 0] * limit
    assert 1e-8 < abs(slack) <= errors.b[0] + errors.A[0, 0] * limit < 1e-3


def test_a_sparse_matrix_multiplies_from_either_side():
    x, rng = cp.Variable((2, 3)), np.random.default_rng(0)
    left, right, point = rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), rng.normal(size=(2, 3))
    model = model_of(cp.Minimize(0), [sparse.csr_array(left) @ x @ sparse.csr_array(right) >= 0])
    slacks = model.b - model.A @ point_of(model, point)
    assert slacks == pytest.approx((left @ point @ right).ravel())


CONES = {
    "equality": (lambda x: x[0] == 0, [0]),
    "second order": (lambda x: cp.SOC(x[0], x[1:]), [5, -3, 4]),
    "power": (lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.25), [16, 1, 2]),
    "exponential": (lambda x: cp.ExpCone(x[0], x[1], x[2]), [-40, 2, 2 * np.exp(-20)]),
    "exponential, steep": (lambda x: cp.ExpCone(x[0], x[1], x[2]), [2e-8, 1e-9, 0.485]),
    "semidefinite": (lambda x: cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0, [1e-2, -1, 1e2]),
}


def slack_on_the_boundary(name):
    rule, point = CONES[name]
    model = model_of(cp.Minimize(0), [rule(cp.Variable(len(point)))])
    (slack,) = slacks_of(model._evaluator.at(point_of(model, point))).values()
    return slack._replace(terms=np.where(slack.terms > 0, slack.terms, 1), error=0 * slack.error)


@pytest.mark.parametrize("width", [1e-5, 0.1, 1.5])
@pytest.mark.parametrize("name", CONES)
def test_a_box_is_convicted_only_if_all_its_corners_are_and_acquitted_likewise(name, width):
    """Each box has a corner on the boundary, and is wide in all entries or in one."""
    slack = slack_on_the_boundary(name)
    size = slack.value.size
    for wide in (np.ones(size), *np.eye(size)):
        error = width * wide * slack.terms
        signs = {tuple(wide * own) for own in itertools.product([-1, 1], repeat=size)}
        for sign in signs:
            box = slack._replace(value=slack.value + error * sign, error=error)
            least, most = excess(box)
            corners = [excess(slack._replace(value=box.value + error * own)) for own in signs]
            assert least <= min(own.most for own in corners)
            if not name.startswith("exponential"):
                assert most >= max(own.least for own in corners)
            elif np.isfinite(most):  # its way in depends on the point, and must serve every corner
                moved = eased(slack.cones, forgiven(box), most * slack.terms)
                assert all(inside(slack.cones, moved + error * own, 0 * error) for own in signs)


@pytest.mark.parametrize("part", ["value", "error", "terms"])
@pytest.mark.parametrize("name", CONES)
def test_one_unknown_entry_leaves_a_cone_undecided(name, part):
    slack = slack_on_the_boundary(name)
    own = getattr(slack, part).copy()
    own[0, -1] = np.nan
    assert np.ravel(excess(slack._replace(**{part: own}))).tolist() == [0, np.inf]
