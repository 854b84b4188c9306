"""The bracket on a cone program under forged evidence, against closed forms and 400-bit numbers."""

import numpy as np
import pytest
from exactly import EPS, assert_outward, exact, judged, mp, proof_of
from flint import ctx
from scipy import sparse
from test_any_evidence import forged

from baselines.problems.base import flatten
from baselines.problems.programs import Block, ConeProgram
from certify import InputError, TooLargeError
from certify._families.programs.polish import polished_multipliers
from certify._proofs import programs as proofs
from certify.bounds.programs import bracket, cones, equations, primal, redundancy, violation


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"), ctx.workprec(512):
        yield


def program(rows, c, *blocks, **rest):
    """Each row is `[b, *coefficients]` of a slack."""
    rows = np.array(rows, float)
    blocks = [Block(kind, (), size, f"cone {i}", *a) for i, (kind, size, *a) in enumerate(blocks)]
    return ConeProgram(-rows[:, 1:], rows[:, 0], c, rest.pop("offset", 0), blocks, **rest)


LINEAR, ZERO, EXP = ("nonnegative", 1), ("zero", 1), ("exponential", 3)
ROOT = 5**0.5
# For each: the program, its optimum, an optimal point and multipliers, and interior ones.
CASES = {
    "linear": (
        program([[-3, 1, 1], [0, 1, 0], [0, 0, 1]], [2, 5], ZERO, LINEAR, LINEAR),
        mp.mpf(6), [3, 0], [2, 0, 3], [2, 1], [1, 1, 4],
    ),
    "second-order": (
        program([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], [1, 2], ("power", 4)),
        -mp.sqrt(5), [-1 / ROOT, -2 / ROOT], [ROOT / 2, ROOT / 2, 1, 2], [0, 0], [2, 3, 1, 2],
    ),
    "power": (
        program([[16, 0], [1, 0], [0, 1]], [-1], ("power", 3, 0.25)),
        mp.mpf(-2), [2], [1 / 32, 1.5, -1], [0], [1, 2, -1],
    ),
    "exponential": (
        program([[0, 1], [1, 0], [3, 0]], [-1], EXP),
        -mp.log(3), [np.log(3)], [-1, np.log(3) - 1, 1 / 3], [0], [-1, 1, 1],
    ),
    "semidefinite": (
        program([[-1, 1], [2, 0], [1, 1]], [1], ("semidefinite", 3)),
        mp.sqrt(5), [ROOT], [(1 + 1 / ROOT) / 2, -2 / ROOT, (1 - 1 / ROOT) / 2], [4], [0.5, 0, 0.5],
    ),
}  # fmt: skip
each_case = pytest.mark.parametrize("name", CASES)


def mixed(optimal, interior, share):
    return (1 - share) * np.array(optimal) + share * np.array(interior)


def certificate_of(problem, x, y, rigorous, objective=1, **rest):
    return judged(problem, x, {"multipliers": y, "objective": objective}, rigorous, **rest)


@each_case
def test_nearly_optimal_evidence_closes_the_bracket(name, rigorous):
    problem, optimum, x, y, centre, deep = CASES[name]
    certificate = certificate_of(problem, mixed(x, centre, 1e-9), mixed(y, deep, 1e-9), rigorous)
    assert certificate.ok
    assert_outward(certificate.lower, optimum, -1, 1e-11, 1e-8)
    assert_outward(certificate.upper, optimum, 1, 1e-11, 1e-8)


@each_case
def test_an_inexact_dual_pays_for_its_residual(name, rigorous):
    """Scaled multipliers claim more than the optimum, by their residual alone."""
    problem, optimum, _, y, centre, deep = CASES[name]
    y = mixed(y, deep, 1e-4) * (1.002 if optimum > 0 else 0.998)
    assert -problem.b @ y > optimum
    assert_outward(certificate_of(problem, centre, y, rigorous).lower, optimum, -1, 0, 0.3)


@each_case
def test_multipliers_just_outside_the_dual_cone_prove_nothing(name, rigorous):
    problem, _, _, y, centre, deep = CASES[name]
    assert certificate_of(problem, centre, mixed(y, deep, -1e-12), rigorous).lower == -np.inf


@each_case
def test_no_forged_evidence_excludes_the_optimum(name, rigorous):
    (problem, optimum, x, y, centre, deep), rng = CASES[name], np.random.default_rng(0)
    points, duals = forged(rng, mixed(x, centre, 1e-3), 40), forged(rng, mixed(y, deep, 1e-3), 40)
    for point, middle, dual in zip(points, points[::-1], duals, strict=True):
        found = certificate_of(problem, point, dual, rigorous, rng.integers(2), centre=middle)
        assert found.lower <= optimum <= found.upper


@each_case
@pytest.mark.parametrize(
    ("beyond", "verdict"), [(0, "optimal"), (5e-8, "optimal"), (3e-6, "infeasible")]
)
def test_the_excess_is_the_share_of_the_way_to_the_centre(name, beyond, verdict, rigorous):
    problem, optimum, x, y, centre, deep = CASES[name]
    point, dual = mixed(x, centre, -beyond), mixed(y, deep, 1e-9)
    certificate = certificate_of(problem, point, dual, rigorous, centre=centre)
    assert (certificate.verdict, certificate.excess) == (
        verdict,
        pytest.approx(beyond, 5e-3, 1e-12),
    )
    assert_outward(certificate.upper, optimum, 1, 0, 1e-6)
    candidate = certificate._evidence.candidate
    assert proofs.feasible(flatten(problem), candidate, 1e-6) == (verdict == "optimal")


def margin(kind, exponent, entries, dual):
    """Positive just inside the cone, by its definition."""
    if kind == "power":
        (u, v, *z), a = entries, exact(exponent)
        u, v = (u / a, v / (1 - a)) if dual else (u, v)
        return min(u, v) if min(u, v) <= 0 else u**a * v ** (1 - a) - mp.norm(z)
    if kind == "exponential":
        x, y, z = (entries[0] - entries[1], -entries[0], entries[2]) if dual else entries
        return min(y, z) if min(y, z) <= 0 else y * mp.log(z / y) - x
    matrix = np.zeros((3, 3), object)
    matrix[np.triu_indices(3)] = entries
    matrix = (matrix + matrix.T) / np.where(np.eye(3, dtype=bool) | dual, 2, 1)
    return min(mp.eigh(mp.matrix(matrix.tolist()), eigvals_only=True))


def near_the_boundary(kind, exponent, depth, dual, rng):
    units = 10 ** rng.uniform(-9, 9, 3)
    if kind == "power":
        u, v, _ = units
        z = rng.normal(size=3)
        z *= u**exponent * v ** (1 - exponent) * (1 - depth) / np.linalg.norm(z)
        return np.array([u * exponent, v * (1 - exponent), *z] if dual else [u, v, *z])
    if kind == "exponential":
        y, z, _ = units
        x = y * (np.log(z / y) - 30 * depth)
        return np.array([-y, -y - x, z] if dual else [x, y, z])
    basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    matrix = basis * [depth, 0.3, 1] @ basis.T * np.outer(units, units)
    return (matrix * np.where(np.eye(3, dtype=bool) | (not dual), 1, 2))[np.triu_indices(3)]


KINDS = [
    ("power", 5, 0.5),
    ("power", 5, 0.02),
    ("power", 5, 0.9),
    (*EXP, 0.5),
    ("semidefinite", 6, 0.5),
]


@pytest.mark.parametrize("depth", [0.9, 1e-2, 1e-11])
@pytest.mark.parametrize("cone", KINDS, ids=str)
def test_the_ellipsoid_lies_in_the_dual_cone_and_is_not_much_smaller_than_it_can_be(cone, depth):
    (kind, size, exponent), rng = cone, np.random.default_rng(1)
    problem = program(np.ones((size, 2)), [1], cone)
    for _ in range(3):
        y = near_the_boundary(kind, exponent, depth, True, rng)
        basis = exact(cones.ellipsoid(problem, y, y).toarray())
        moves = np.vstack([np.eye(size), -np.eye(size), rng.normal(size=(12, size))])
        moves *= cones.RADIUS / np.linalg.norm(moves, axis=1, keepdims=True)
        assert all(margin(kind, exponent, exact(y) + basis @ u, True) > 0 for u in moves)
        far = [margin(kind, exponent, exact(y) + basis @ u * 16 / exponent, True) for u in moves]
        assert (np.minimum(far[:size], far[size : 2 * size]) < 0).all()


@pytest.mark.parametrize("cone", KINDS, ids=str)
def test_a_box_is_inside_only_if_its_corners_are(cone):
    (kind, size, exponent), rng = cone, np.random.default_rng(2)
    (group,), found = program(np.ones((size, 2)), [1], cone)._cones, []
    for depth in [0, 1e-17, 3e-16, 1e-10, *np.geomspace(1e-3, 0.3, 16)]:
        point = near_the_boundary(kind, exponent, depth, False, rng)
        error = np.abs(point) * (depth > 1e-4) * 0.01 * (rng.random(size) < 0.5)
        found.append(cones.inside(group, point[None], error[None])[0])
        corners = exact(point) + exact(error) * rng.choice([-1, 1], (12, size))
        assert not found[-1] or min(margin(kind, exponent, c, False) for c in corners) > 0
    assert (found[:4], found[-1]) == ([False, False, False, True], True)


@pytest.mark.parametrize("columns", [12, 900])
def test_a_correction_covers_the_shortest_solution_and_its_cost(columns):
    """The larger system is factored as a sparse one."""
    rng, rows = np.random.default_rng(3), columns // 2
    matrix = sparse.random_array((rows, columns), density=2 / columns, rng=rng, format="csr")
    matrix = sparse.csr_array(matrix + sparse.eye_array(rows, columns)) * 10 ** rng.uniform(
        -6, 6, (rows, 1)
    )
    basis, cost = sparse.diags_array(rng.uniform(0.5, 2, columns)).tocsr(), rng.normal(size=columns)
    residual = abs(matrix).sum(axis=1) * rng.uniform(0.1, 1, rows)
    move = equations.correction(matrix.tocsr(), basis, residual, cost)
    inverse = np.linalg.pinv((matrix @ basis).toarray() / residual[:, None])
    assert move.sizes == pytest.approx(np.abs(inverse).sum(axis=1), rel=1e-6, abs=1e-9)
    assert move.cost == pytest.approx(np.abs(cost @ basis @ inverse).sum(), rel=1e-6)


@pytest.mark.parametrize("factor", [0.7, 1.3, 0.4, 0, np.nan])
def test_a_wrong_factorisation_is_paid_for_or_found_out(factor, monkeypatch):
    honest = equations.RightInverse.of_scaled
    monkeypatch.setattr(equations.RightInverse, "of_scaled", lambda *both: factor * honest(*both))
    eye = sparse.eye_array(2, format="csr")
    move = equations.correction(2 * eye, eye, np.array([2, 6]), np.array([1, -1]))
    assert (move is None) == (not factor > 0.5)
    assert move is None or (min(move.sizes - [1, 3]) >= 0 and move.cost >= 4)


def test_a_sum_is_enclosed():
    matrix, x = sparse.csr_array([[1, 1, -1.0], [1e-200, 0, 0]]), np.array([1e-200, 1, 1])
    value, error = equations.affine(matrix, x, np.zeros(2))
    assert (abs(exact(value) - exact(matrix.toarray()) @ exact(x)) <= error).all()
    assert 8 * EPS <= error[0] <= 12 * EPS


def test_a_residual_that_rounding_hides_still_counts(rigorous):
    """x = (1, -1) t is free and its cost is not quite zero, so the program is unbounded."""
    problem = program([[-1, 1, 1], [9, -1, -1]], [1, 1 + EPS], LINEAR, LINEAR)
    assert certificate_of(problem, [1, 1], [2, 1], rigorous).lower == -np.inf
    bounded = program([[-1, 1, 1], [9, -1, -1]], [1, 1], LINEAR, LINEAR)
    assert certificate_of(bounded, [1, 1], [1 + 1e-9, 1e-9], rigorous).lower == pytest.approx(1)


def test_equalities_are_redundant_only_if_they_are_so_exactly(rigorous):
    def upper(last):
        rows = [[-1, 1, 1, 0], [-2, 0, 1, 1], [last, 3, 0, -3], [0, 0, 0, 0]]
        return certificate_of(
            program(rows, [1, 0, 0], *[ZERO] * 4), [1, 0, 2], [0] * 4, rigorous
        ).upper

    assert (upper(3), upper(3 + 4 * EPS)) == (pytest.approx(1), np.inf)


def test_the_exact_elimination_keeps_what_it_cannot_finish(monkeypatch):
    matrix = sparse.csr_array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]])
    constant = np.array([1.0, 1, 0, 0, 2])
    assert redundancy.needed(matrix, constant).sum() == 3
    monkeypatch.setattr(redundancy, "_MOST_BITS", 1)
    assert redundancy.needed(matrix, constant).tolist() == [True, True, True, False, True]


@pytest.mark.parametrize(
    ("rows", "constant", "error", "constant_error", "kept"),
    [
        ([[1, 1, 0], [2, 2, 0]], [1, 2], None, 0, 1),
        ([[1, 1, 0], [2, 2, 0]], [0, 0], (0, 0), 0, 2),
        ([[1, 1, 0], [2, 2, 0]], [1, 2], None, 1e-17, 2),
        ([[1, 1, 0], [0, 0, 0]], [1, 0], (1, 2), 0, 2),
        ([[1, 1, 0], [1, 3, 0], [5, 1, 0]], [0, 0, 0], (0, 0), 0, 2),
        ([[1, 1, 0], [1, 3, 0], [5, 1, 0]], [0, 0, 0], (2, 2), 0, 3),
        ([[1, 1, 0], [1, 3, 0], [5, 1, 0]], [0, 0, 0], (0, 0), 1e-17, 3),
        ([[1, 1, 0], [1, 3, 0], [5, 1, 0]], [2, 4, 6], (0, 0), 0, 3),
    ],
)
def test_a_rounded_equation_is_redundant_only_if_any_numbers_would_make_it_so(
    rows, constant, error, constant_error, kept
):
    errors = np.zeros(np.shape(rows))
    errors[error or slice(0)] = 1e-17
    doubts = redundancy.Errors(sparse.csr_array(errors), constant_error * np.eye(len(rows))[0])
    assert (
        redundancy.needed(sparse.csr_array(rows, dtype=float), np.array(constant), doubts).sum()
        == kept
    )


def test_a_point_counts_only_if_it_survives_the_move_onto_the_equalities(rigorous):
    """3 x = 1 has no solution in doubles, and x^2 <= (1 / 3 rounded down)^2 has none beside it."""

    def upper(limit):
        rows = [[-1, 3], [limit, 0], [limit, 0], [0, 1]]
        return certificate_of(
            program(rows, [1], ZERO, ("power", 3)), [1 / 3], [0] * 4, rigorous
        ).upper

    assert upper(1 / 3) == np.inf
    assert_outward(upper(1), mp.mpf(1) / 3, 1, 0, 1e-14)


def test_an_ill_conditioned_equality_widens_the_value(rigorous):
    rows = [[-1, 1, 1], [-1 - 2e-9, 1, 1 + 1e-9]]
    truth = (exact(1 + 2e-9) - 1) / (exact(1 + 1e-9) - 1)
    upper = certificate_of(
        program(rows, [0, 1], ZERO, ZERO), [-1 + 1e-6, 2 - 1e-6], [0, 0], rigorous
    ).upper
    assert_outward(upper, truth, 1, 0, 1e-4)


def test_the_proof_does_not_rest_on_the_cores_word(monkeypatch):
    problem, x = flatten(CASES["second-order"][0]), np.array([1.0, 1e-8])
    monkeypatch.setattr(
        primal, "feasible_near", lambda *_: primal.Feasible(x, 0 * x, np.zeros(4, bool))
    )
    assert not proofs.attained(problem, {"x": x}).is_finite()
    monkeypatch.setattr(proofs, "MOST_WORK", 15)
    with pytest.raises(TooLargeError):
        proofs.bound(problem, {"multipliers": np.array([[2, 3, 1, 2.1]]), "objective": [1]})


@pytest.mark.parametrize(
    ("most", "y", "proven"),
    [
        (1 - 1e-12, [1, 1], True),
        (1, [1, 1], False),
        (0.5, [-1, -1], False),
        (1.01, [1, 0.98], False),
    ],
)
def test_a_ray_holds_only_where_no_point_is_feasible(most, y, proven, rigorous):
    for maximise in (False, True):
        problem = program([[-1, 1], [most, -1]], [7], LINEAR, LINEAR, maximise=maximise)
        certificate = certificate_of(problem, [1], y, rigorous, objective=0)
        assert certificate._evidence.unattainable[0] == proven
        assert proven or (certificate.upper if maximise else -certificate.lower) == np.inf


def test_multipliers_on_a_face_of_the_dual_cone_move_along_it(rigorous):
    """exp(x) <= z <= -1, where x is free."""
    problem = program([[0, 1, 0], [1, 0, 0], [0, 0, 1], [-1, 0, -1]], [0, 0], EXP, LINEAR)
    for y, proven in (([0, 0, 1, 1.01], True), ([0, -1e-9, 1, 1], False), ([1e-9, 0, 1, 1], False)):
        assert certificate_of(problem, [0, 0], y, rigorous, 0)._evidence.unattainable[0] == proven


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("geometric", [False, True])
def test_the_value_is_rounded_outward_in_the_models_units(geometric, maximise, rigorous):
    problem = program([[-1, 3]], [1], ZERO, offset=0.3, geometric=geometric, maximise=maximise)
    truth = (mp.mpf(1) / 3 + exact(0.3)) * (-1) ** maximise
    truth = mp.exp(truth) if geometric else truth
    certificate = certificate_of(problem, [1 / 3], [1 / 3], rigorous)
    assert_outward(certificate.lower, truth, -1, 0 if rigorous else 2 * EPS, 1e-14)
    assert_outward(certificate.upper, truth, 1, 0 if rigorous else 2 * EPS, 1e-14)


def test_a_distant_centre_excuses_no_broken_bound(rigorous):
    problem = program([[-1, 1, 0], [-1, 0, 1]], [1, 0], LINEAR, LINEAR)
    certificate = certificate_of(problem, [1, 0.5], [1, 0], rigorous, centre=[2, 1e12])
    assert (certificate.verdict, certificate.constraint) == ("infeasible", "cone 1")
    assert certificate.excess == pytest.approx(1 / 3, rel=2e-3)


@pytest.mark.parametrize(
    ("rows", "x", "excess"),
    [
        ([[-4, 1, 3]], [1.5, 1], 0.5 / 8.5),
        ([[0, 1, -1]], [1e-3, 2e-3], 1 / 4),  # however far the centre is
        ([[0, 0, 1], [9, -1, -1]], [1, 1e-3], 1e-3 / 10),  # the scale of its other row
    ],
)
def test_an_equality_is_measured_by_its_terms(rows, x, excess, rigorous):
    problem = program(rows, [0, 0], ZERO, *[LINEAR] * (len(rows) - 1))
    certificate = certificate_of(problem, x, [0] * len(rows), rigorous, centre=[1, 1])
    assert (certificate.verdict, certificate.excess) == ("infeasible", pytest.approx(excess, 2e-3))
    candidate, flat = certificate._evidence.candidate, flatten(problem)
    assert [proofs.feasible(flat, candidate, k * excess) for k in (0.99, 1.01)] == [False, True]


@each_case
def test_without_a_centre_a_violation_is_measured_by_its_terms(name):
    problem, _, x, _, centre, _ = CASES[name]
    point = mixed(x, centre, -1e-4) + (name == "linear") * np.array([0, 1e-3])[: len(x)]
    direction = violation.inward(problem, violation.term_sizes(problem, point, np.abs(point)))
    assert (
        1e-5 < violation.shares(problem, violation.forgiven(problem, point), direction).max() < 1e-3
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": [1, 2, 3, 4]}, "do not agree"),
        ({"c": [np.inf]}, "finite"),
        ({"blocks": [Block("power", (), 3, "", 1.5)]}, "exponent"),
        ({"blocks": [Block("zero", (), 3, "")]}, "no cone"),
        ({"variables": [{"name": "x", "real": [2], "imag": [0]}]}, "within x"),
    ],
)
def test_a_malformed_program_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        ConeProgram(**CASES["power"][0]._arguments() | change)


@each_case
def test_polishing_leaves_only_rounding_in_the_residual(name):
    problem, optimum, _, y, _, deep = CASES[name]
    polished = polished_multipliers(problem, 1.5 * mixed(y, deep, 1e-6), False)
    assert polished @ problem.A == pytest.approx(-problem.c, abs=1e-14)
    dual = {"multipliers": polished[None], "objective": [1]}
    assert_outward(bracket.bound(problem, dual), optimum, -1, 0, 1e-3)
    assert float(proof_of(problem).bound(problem, dual)) == pytest.approx(-problem.b @ polished)


@pytest.mark.parametrize("centre", [[2, 1e12, 1e12], [1e12] * 3, [1e200] * 3])
@pytest.mark.parametrize(
    ("rows", "cone"),
    [
        ([[0, 0, 1, -1]], ZERO),
        ([[0, 0, 1, -1]], LINEAR),
        ([[0, 0, 1, 0]] * 2 + [[0, 0, 0, 1]], ("power", 3)),
    ],
)
def test_no_centre_makes_a_gross_violation_optimal(rows, cone, centre, rigorous):
    bounds = [[-1, 1, 0, 0], [-1, 0, 1, 0], [-1, 0, 0, 1]]
    problem = program(bounds + rows, [1, 0, 0], LINEAR, LINEAR, LINEAR, cone)
    y = np.eye(len(problem.b))[0]
    assert not certificate_of(problem, [1, 2, 9], y, rigorous, centre=centre).ok
    assert not certificate_of(problem, [7, 2, 2], y, rigorous, centre=centre).ok


def test_a_point_too_large_to_judge_is_not_taken_for_zero(rigorous):
    problem = program([[0, 1]], [1], LINEAR, offset=1)
    assert certificate_of(problem, [1e200], [1], rigorous).verdict == "inconclusive"


@pytest.mark.parametrize("maximise", [False, True])
def test_an_optimum_beyond_the_doubles_is_not_called_unattainable(maximise, rigorous):
    sign = -1 if maximise else 1
    problem = program([[-900 * sign, 1]], [1], LINEAR, geometric=True, maximise=maximise)
    assert 1e300 < certificate_of(problem, [1 + 900 * sign], [1], rigorous).lower < np.inf


def test_a_correction_that_underflows_still_counts(rigorous):
    """The last two rows force x3 <= 0, and so x0 <= 0."""
    chain = [np.append(0, np.eye(5)[k + 1] - 1e-100 * np.eye(5)[k]) for k in range(3)]
    rows = [*chain, [0, 0, 0, 0, 1e60, -1e100], [0, 0, 0, 0, 1, -1e30]]
    problem = program(rows, [-1, 0, 0, 0, 0], *[LINEAR] * 4, ZERO)
    assert certificate_of(problem, [1, 2e-100, 4e-200, 8e-300, 0], [0] * 5, rigorous).upper >= 0


def test_a_ray_of_zeros_proves_nothing(rigorous):
    problem = program([[-1, 1], [2, -1]], [7], LINEAR, LINEAR)
    assert not certificate_of(problem, [1], [0, 0], rigorous, objective=0)._evidence.unattainable[0]


@pytest.mark.parametrize("maximise", [False, True])
def test_the_value_covers_every_point_within_the_spread(maximise):
    problem = program([[0, 1, 1]], [2, -3], LINEAR, maximise=maximise)
    point = {"x": np.array([[1.0, 1.0]]), "spread": np.array([[0.25, 0.5]])}
    low, _, high = np.ravel(bracket.objective(problem, point))
    assert_outward(low, mp.mpf(-1 if maximise else -3), -1, 0, 1e-13)
    assert_outward(high, mp.mpf(3 if maximise else 1), 1, 0, 1e-13)


@pytest.mark.parametrize(("x", "undefined"), [([1, np.nan], [False] * 2), ([1, 1], [False, True])])
def test_one_unknown_without_a_value_leaves_the_point_without_one(x, undefined):
    problem = program([[0, 1, 0], [0, 0, 1]], [1, 0], LINEAR, LINEAR)
    point = {"x": np.array([x], float), "undefined": np.array([undefined])}
    assert np.isnan(bracket.objective(problem, point | {"spread": np.zeros((1, 2))}).value)
    if any(undefined):
        _, violations = bracket.screen(problem, point | {"centre": np.ones((1, 2))})
        assert violations == {"cone 1": np.inf}


def test_a_point_outside_a_curved_cone_is_drawn_just_inside():
    """On the unit disc, with its centre at (0.5, 0), the way from (1.01, 0) enters at (1, 0)."""
    point = {"x": np.array([[1.01, 0]]), "centre": np.array([[0.5, 0]])}
    own, *drawn = bracket.repair(CASES["second-order"][0], point)
    assert np.isnan(own["x"]).all()
    assert drawn
    assert all(0.999 < near["x"][0, 0] < 1 for near in drawn)


def test_a_point_is_moved_onto_its_equalities_and_the_bounds_that_it_breaks():
    """x0 + 2 x1 = 4 and x2 = 7 leave only (3, 0.5, 7) once x1 >= 0.5 binds."""
    problem = program([[-4, 1, 2, 0], [-7, 0, 0, 1], [-0.5, 0, 1, 0]], [0] * 3, ZERO, ZERO, LINEAR)
    near = primal.feasible_near(problem, np.array([3.5, 0.3, 7]))
    assert near.x == pytest.approx([3, 0.5, 7], abs=1e-13)
    assert near.tight.all()


def test_a_curved_cone_becomes_an_equality_only_at_its_apex():
    problem = program(np.column_stack([np.zeros(4), np.eye(4)]), [0] * 4, ("power", 3), LINEAR)
    assert primal.feasible_near(problem, np.array([1, 1, 1.01, 1])) is None
    apex = primal.feasible_near(problem, np.array([0, 0, 0, 1.0]))
    assert apex.tight.tolist() == [True, True, True, False]


@pytest.mark.parametrize("offset", [1, -1, 1e30])
def test_a_cost_that_the_offset_swallows_still_lowers_the_bound(offset):
    problem = program([[1e-20, 1]], [1], LINEAR, offset=offset)
    (bound,) = bracket.bound(problem, {"multipliers": np.ones((1, 1)), "objective": [1]})
    assert offset - 8 * EPS * abs(offset) < bound < offset


def test_multipliers_that_only_a_move_out_of_their_cone_mends_prove_nothing(rigorous):
    """Minimising x0 - x1 over x >= 0 is unbounded. The second multiplier would have to be -1."""
    problem = program([[0, 1, 0], [0, 0, 1]], [1, -1], LINEAR, LINEAR)
    assert certificate_of(problem, [1, 1], [1, 1], rigorous).lower == -np.inf


def test_the_longest_move_is_that_of_one_cone_and_of_no_equality():
    problem = program(np.ones((7, 2)), [1], ZERO, ("power", 3), ("power", 3))
    assert cones.longest_move(problem, np.array([9.0, 0, 3, 4, 1, 2, 2])) == 5


def test_the_multiplier_of_an_equality_can_move_away_from_zero(rigorous):
    problem = program([[-2, 1]], [3], ZERO)
    assert -np.inf < certificate_of(problem, [2], [0], rigorous).lower <= 6


@pytest.mark.parametrize(
    ("cone", "point", "reach"),
    [
        (("power", 3), [4, 1, 1], [3, 0.75, 1]),
        (EXP, [0, 1, 2], [np.log(2), 1, 1]),
        (("semidefinite", 3), [1e-6, 0, 1e-6], [1e-6] * 3),
        (LINEAR, [2], [2]),
    ],
)
def test_the_error_of_each_entry_counts(cone, point, reach):
    """An error of `reach` in any one entry takes the box to the boundary."""
    (group,), point = program(np.ones((len(point), 2)), [1], cone)._cones, np.array([point], float)
    for error in np.diag(reach):
        assert cones.inside(group, point, 0.5 * error[None])[0]
        assert not cones.inside(group, point, error[None])[0]


def test_the_semidefinite_ellipsoid_at_the_identity_has_twice_the_volume_of_a_ball():
    """A multiplier off the diagonal is twice the matrix's entry. A rotation changes no volume."""
    problem, y = program(np.ones((3, 2)), [1], ("semidefinite", 3)), np.array([1, 1e-9, 1])
    assert abs(np.linalg.det(cones.ellipsoid(problem, y, y).toarray())) == pytest.approx(2)


def test_a_correction_is_the_same_in_several_blocks(monkeypatch):
    rng = np.random.default_rng(4)
    matrix, basis = sparse.csr_array(rng.normal(size=(5, 8))), sparse.eye_array(8, format="csr")
    residual, cost = rng.uniform(0.1, 1, 5), rng.normal(size=8)
    monkeypatch.setattr(equations, "_BLOCK", 16)
    move = equations.correction(matrix, basis, residual, cost)
    inverse = np.linalg.pinv(matrix.toarray()) * residual
    assert move.sizes == pytest.approx(np.abs(inverse).sum(axis=1))
    assert move.cost == pytest.approx(np.abs(cost @ inverse).sum())
