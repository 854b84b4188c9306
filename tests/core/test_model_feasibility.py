"""Whether a point meets a model, as the evaluator and as the proof see it. No solver runs."""

import cvxpy as cp
import numpy as np
import pytest
from exactly import EPS, assert_outward, mp, proof_of
from flint import ctx
from graphs import model_of, point_of

from baselines.problems.base import flatten
from certify import NotApplicableError
from certify._families.programs import MODELS
from certify._families.programs.search import as_point
from certify._models import bracket
from certify._proofs.evidence import proven
from certify.bounds.evidence import Evidence
from certify.bounds.programs.primal import Feasible, improves_for_ever


@pytest.fixture(autouse=True)
def _as_in_the_core():
    with np.errstate(all="ignore"), ctx.workprec(512):
        yield


def evidence_on(model, *values, centre=None):
    candidate = bracket.candidate_from(model, [np.asarray(value) for value in values])
    if centre is not None:
        candidate["centre"] = model._lifted(point_of(model, centre))[None]
    return MODELS.judged(flatten(model), candidate)


def constrained(rules, value, **attributes):
    x = cp.Variable(np.shape(value), name="x", **attributes)
    rules = rules(x)
    return model_of(
        cp.Minimize(0 * cp.real(cp.sum(x))), rules if isinstance(rules, list) else [rules]
    )


TINY = 1e-9
RANK_ONE = np.outer([1, 1e-5], [1, 1e-5])
UP, DOWN = cp.Parameter(3, value=[0.1, 0.2, 0.3]), cp.Parameter(3, value=[0.3, 0.2, 0.1])
CASES = [
    # By the constraint's own terms.
    (lambda x: x[0] <= 1, [1, 5], 0, ""),
    (lambda x: x <= [1, 5], [1, 5.001], 1e-4, "constraints[0][1]"),
    (lambda x: 1e-15 * x[0] + 3e-15 * x[1] == 4e-15, [1.5, 1], 0.5 / 8.5, "constraints[0]"),
    (lambda x: x[0] + 1.7e15 <= 1.7e15 + 20, [25, 1], 5 / 45, "constraints[0]"),
    (lambda x: 1e12 * x[0] >= 1e3 * x[1], [0, 1], 1, "constraints[0]"),
    (lambda x: 1e12 * x[0] <= 1, [TINY, 1], 999 / 1001, "constraints[0]"),
    (lambda x: x[0] + 1e-13j * x[1] == 1 + 5e-13j, [1, 4], 1 / 9, "constraints[0]"),
    (lambda x: x[0] + cp.sum(UP) == cp.sum(DOWN), [0, 1], 0, ""),
    (lambda x: [x <= np.inf, x >= -np.inf], [1, 2], 0, ""),
    (lambda x: cp.log(x[0]) >= 0, [1 - 1e-8, 5], 1e-8, "constraints[0]"),
    (lambda x: cp.max(x - [1e12, 1e-3]) <= 0, [1e12 + 1, 2e-3], 0.5, "constraints[0]"),
    (lambda x: cp.norm(0.1 * x - 0.3) <= 0, [3, 3], 0, ""),
    (lambda x: cp.SOC(0 * x[0], 0.1 * x - 0.3), [3, 3], 0, ""),
    (lambda x: cp.SOC(x[0], x[1:]), [1, 0.6, 0.8], 0, ""),
    (lambda x: cp.SOC(x[0], x[1:]), [1, 1.2, 1.6], 1 / 3, "constraints[0]"),
    (lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.25), [16, 1, -3], 0.2, "constraints[0]"),
    (lambda x: cp.ExpCone(x[0], x[1], x[2]), [0, 1, 1], 0, ""),
    (lambda x: cp.ExpCone(x[0], x[1], x[2]), [-1, 0, 0], 0, ""),
    (lambda x: cp.ExpCone(x[0], x[1], x[2]), [1e-4, 1, 1], 1e-4, "constraints[0]"),
    (lambda x: x >> 0, [[1, 3], [1, 4]], 0, ""),
    (lambda x: x >> 0, [[1, 3], [3, 4]], 0.5, "constraints[0]"),
    (lambda x: x + 1j * (x - x.T) >> 0, [[1, 3], [-3, 4]], 2, "constraints[0]"),
    (lambda x: cp.diag(cp.multiply([1e12, 1], x) - 1000) >> 0, [0, 1000], 1, "constraints[0]"),
    # The domains of functions.
    (
        lambda x: cp.sqrt(1 - x) >= 0,
        [0, 1 + 2e-8],
        1e-8,
        "the domain of power in constraints[0][1]",
    ),
    (lambda x: cp.log(x) >= -9, [1, -0.5], np.inf, "the domain of log in constraints[0][1]"),
    (
        lambda x: cp.lambda_max(x) <= 9,
        [[1, 1], [0, 1]],
        0.5 / 3,
        "the domain of lambda_max in constraints[0]",
    ),
    (lambda x: cp.exp(x[0]) <= 5, [800, 0], 1, "constraints[0]"),
    # Negligible entries are mended.
    (lambda x: x >= 0, [1, -TINY], TINY, "constraints[0][1]"),
    (lambda x: x >= 0, [1, -3e-5], 3e-5, "constraints[0][1]"),
    (lambda x: x >= 0, [1, -0.5], 1, "constraints[0][1]"),
    (lambda x: x[1] + x[2] == 0, [1, TINY, 2 * TINY], 2 * TINY, "constraints[0]"),
    (lambda x: [x[1] <= 0, x[2] <= x[1]], [1, TINY, TINY / 2], TINY, "constraints[0]"),
    (lambda x: [x >= 0, 1e12 * x[1] >= 1], [1, 1e-12, -TINY], TINY, "constraints[0][2]"),
    (
        lambda x: [np.eye(3)[2:] @ x >= 0, 1e12 * x[1] >= 1],
        [1, 1e-12, -TINY],
        TINY,
        "constraints[0]",
    ),
    (
        lambda x: [cp.multiply([0, 0, 1], x) @ np.ones(3) >= 0, 1e12 * x[1] >= 1],
        [1, 1e-12, -TINY],
        TINY,
        "constraints[0]",
    ),
    (lambda x: [cp.cumsum(x)[0] >= 0, 1e12 * x[1] >= 1], [-TINY, 1e-12, 1], TINY, "constraints[0]"),
    (lambda x: [x[1] <= 0, 1e12 * x[1] >= 1], [1, 1e-12], 1, "constraints[1]"),
    (lambda x: [x >= 0, cp.sum(x) <= 1], [1.5, -TINY], 0.2, "constraints[1]"),
    (lambda x: cp.norm(x[1:]) <= 0, [1, TINY, -TINY], TINY, "constraints[0]"),
    (lambda x: cp.norm(x, axis=1) <= [2, 0], [[1, 1e-12], [TINY, 0]], TINY, "constraints[0][1]"),
    (lambda x: cp.square(x[:2]) <= x[2:], [1, 0, 1, -1e-10], 1e-10, "constraints[0][1]"),
    (lambda x: cp.SOC(x[1], x[2:]), [1, 0, TINY], TINY, "constraints[0]"),
    (lambda x: cp.SOC(x[0], 1e12 * x[1:]), [1, TINY], 999 / 1001, "constraints[0]"),
    (
        lambda x: cp.rel_entr(x[1], x[2]) <= 1,
        [1, TINY, -TINY],
        TINY,
        "the domain of rel_entr in constraints[0]",
    ),
    (lambda x: x >> 0, [[1, TINY], [TINY, -TINY]], TINY, "constraints[0]"),
    (lambda x: x >> 0, RANK_ONE - np.diag([0, 5e-11]), 5e-11, "constraints[0]"),
    (lambda x: -x >> 0, np.diag([0, 5e-11]) - RANK_ONE, 5e-11, "constraints[0]"),
    (lambda x: [x >> 0, x[1, 1] <= 5e-11], RANK_ONE - np.diag([0, 5e-11]), 1e-5, "constraints[0]"),
]


@pytest.mark.parametrize(("rules", "x", "excess", "name"), CASES)
def test_the_excess_of_a_point(rules, x, excess, name):
    evidence = evidence_on(constrained(rules, x), x)
    assert evidence.excess[0] == pytest.approx(excess, rel=2e-2, abs=0)
    assert evidence.constraint[0] == name
    assert evidence.shown_feasible(1.02 * excess or 2e-10)[0] or excess == 1 or np.isinf(excess)
    assert not evidence.shown_feasible(0.98 * excess)[0] or excess in (0, np.inf)


@pytest.mark.parametrize(("rules", "x", "excess", "name"), [own for own in CASES if own[2] < 0.9])
def test_the_proof_finds_the_same_excess(rules, x, excess, name, monkeypatch):
    model = flatten(constrained(rules, x))
    candidate, proof = evidence_on(model, x).candidate, proof_of(model)
    assert proof.feasible(model, candidate, 1.02 * excess or 2e-10)
    assert not excess or not proof.feasible(model, candidate, 0.98 * excess)
    if excess:  # nor does it rest on the core's word
        found = bracket.finding_on(model, candidate)._replace(most=0, mended=candidate["x"][0])
        monkeypatch.setattr(bracket, "finding_on", lambda *_: found)
        assert not proof.feasible(model, candidate, 0.9 * excess)


@pytest.mark.parametrize(
    ("cost", "rule", "y", "feasible"),
    [
        (lambda x, y: x + y, lambda x, y: x >= 1, -TINY, True),
        (lambda x, y: x, lambda x, y: x + y >= 0.5, -TINY, True),
        (lambda x, y: x + cp.square(y), lambda x, y: x >= 1, -TINY, True),
        (lambda x, y: x + cp.square(y), lambda x, y: x >= 1, -1e-4, False),
        (lambda x, y: x + y, lambda x, y: x >= 1, -1e-5, False),
        (lambda x, y: x + y, lambda x, y: 1e9 * y + 2 * x >= 0, -TINY, False),
        (lambda x, y: x, lambda x, y: x >= 1, -TINY, False),  # nothing gives it a scale
    ],
)
def test_a_variable_that_has_vanished_as_a_whole_takes_its_scale_from_other_terms(
    cost, rule, y, feasible
):
    first, second = cp.Variable(), cp.Variable()
    model = model_of(cp.Minimize(cost(first, second)), [rule(first, second), second >= 0])
    evidence = evidence_on(model, 1, y)
    assert (evidence.shown_feasible(1e-6)[0], evidence.excess[0] <= 1e-6) == (feasible, feasible)


@pytest.mark.parametrize(("in_objective", "feasible"), [(1, True), (0, False)])
def test_variables_that_have_vanished_together_take_their_scale_from_the_objective(
    in_objective, feasible
):
    x, t = cp.Variable(2), cp.Variable(2)
    cost = cp.sum(cp.multiply(in_objective, x + t)) + 1
    evidence = evidence_on(
        model_of(cp.Minimize(cost), [cp.abs(x) <= t, t <= 1]), [2 * TINY, 0], [TINY, 0]
    )
    assert (evidence.shown_feasible(1e-6)[0], evidence.excess[0] <= 1e-6) == (feasible, feasible)


def test_the_value_covers_the_mended_point(rigorous):
    x = cp.Variable(2)
    model = model_of(cp.Maximize(x[0] + 1e9 * x[1]), [x <= [1, 0]])
    evidence = evidence_on(model, [1, TINY])
    evidence.offer_dual({"multipliers": np.array([[1, 1e9]]), "objective": np.ones(1)})
    evidence = proven(evidence, proof_of(model), 1e-6) if rigorous else evidence
    assert np.ravel(evidence.value) == pytest.approx([1, 2, 2])
    assert evidence.decide(1e-6, 0)[0] == "inconclusive"


@pytest.mark.parametrize("rule", [lambda x: x - 1e9 <= 1, lambda x: cp.SOC(1 + 0 * x[0], x - 1e9)])
@pytest.mark.parametrize(
    ("centre", "excess"),
    [(None, 0), ([1e9], 0.1), ([1e9 + 9], 0), ([-1e18], 0)],
    ids=["none", "honest", "infeasible", "distant"],
)
def test_a_centre_shows_what_cancelling_terms_hide_if_it_is_feasible(rule, centre, excess):
    evidence = evidence_on(constrained(rule, [0]), [1e9 + 1.1], centre=centre)
    assert evidence.excess[0] == pytest.approx(excess, abs=max(excess / 2, 1e-9))


def test_no_centre_excuses_anything():
    model = constrained(lambda x: x >= 1, [0])
    assert evidence_on(model, [0.5], centre=[1e12]).excess == pytest.approx(1 / 3)


def test_rounding_that_leaves_it_open_neither_convicts_nor_acquits():
    model = constrained(lambda x: 3 * (x[0] + 1.7e15 / 7) <= 3 * (1.7e15 / 7) + 3, [0])
    evidence = evidence_on(model, [1.0])
    assert (evidence.excess[0], evidence.shown_feasible(1e-3)[0]) == (0, False)


@pytest.mark.parametrize(
    ("x", "share"), [([[4, 1], [1.2, 4]], 0.025), ([[4, 1], [1, 4 + 0.4j]], 0.0995)]
)
def test_a_value_that_does_not_fit_its_variable(x, share):
    evidence = evidence_on(constrained(lambda x: x <= 9, x, symmetric=True), x)
    assert (evidence.constraint[0], evidence.excess[0]) == (
        "the attributes of x",
        pytest.approx(share, 1e-3),
    )


def test_a_geometric_program_has_no_negligible_entries():
    x = cp.Variable(2, pos=True)
    model = model_of(cp.Minimize(x[0] * x[1]), [x <= [1, 1e-12]], gp=True)
    assert evidence_on(model, [1, 4e-12]).excess == pytest.approx(0.75)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_beyond_the_doubles_is_known_to_be_bad(sign):
    y = cp.Variable()
    model = model_of((cp.Minimize if sign > 0 else cp.Maximize)(sign * cp.exp(y)))
    evidence = evidence_on(model, 800)
    assert (evidence.value.low, evidence.value.value, evidence.excess) == (-np.inf, -np.inf, 0)
    assert -1e201 < evidence.value.high[0] < -1e199


def bracket_of(model, lifted, y, rigorous, objective=1):
    """From a solver's point and multipliers."""
    flat = flatten(model)
    point = as_point(model, np.array(lifted, float))
    evidence = MODELS.judged(flat, {"x": point["x"], "lifted": point["lifted"]})
    evidence.offer_dual({"multipliers": np.array([y], float), "objective": np.array([objective])})
    evidence = proven(evidence, proof_of(model), 1e-6) if rigorous else evidence
    return MODELS.certificate(model, MODELS, evidence, 1e-6, 0)


@pytest.mark.parametrize("equal", [False, True])
def test_both_ends_pay_for_a_constant_that_rounding_has_changed(equal, rigorous):
    """The noise that is left of `1 + 1e-10 - 1` in doubles is off by 8e-8 of itself."""
    p = cp.Variable()
    noise = (0 * p + 1 + 1e-10) * 1 - 1
    model = model_of(cp.Minimize(p), [1e-10 * p == noise if equal else 1e-10 * p >= noise])
    computed, y = (1 + 1e-10 - 1) / 1e-10, -model.c[0] / model.A[0, 0]
    certificate = bracket_of(model, [computed], [y], rigorous)
    assert_outward(certificate.lower, mp.mpf(1), -1, 0, 1e-4)
    assert_outward(certificate.upper, mp.mpf(1), 1, 0, 1e-4)


@pytest.mark.parametrize("sense", [1, -1])
def test_both_ends_pay_for_a_coefficient_that_rounding_has_changed(sense, rigorous):
    p = cp.Variable()
    tiny = (p + 1e-10 * p) * 1 - p
    in_row = model_of(cp.Minimize(sense * p), [tiny == 1e-10])
    in_cost = model_of(cp.Minimize(sense * 1e10 * tiny), [p == 1])
    in_offset = model_of(cp.Minimize(sense * 1e10 * ((0 * p + 1 + 1e-10) * 1 - 1)), [p == 1])
    for model in (in_row, in_cost, in_offset):
        x, y = model.b[0] / model.A[0, 0], -model.c[0] / model.A[0, 0]
        certificate = bracket_of(model, [x], [y], rigorous)
        assert_outward(certificate.lower, mp.mpf(sense), -1, 0, 1e-4)
        assert_outward(certificate.upper, mp.mpf(sense), 1, 0, 1e-4)


def test_a_coefficient_that_was_taken_for_rounding_proves_nothing_unattainable(rigorous):
    y = cp.Variable()
    model = model_of(cp.Minimize(0 * y), [(y + 1e-20 * y) * 1 - y >= 1])
    assert (model.A.nnz, bracket_of(model, [0], [1], rigorous, 0).lower) == (0, -np.inf)
    exact = model_of(cp.Minimize(0 * y), [y - y >= 1])
    assert bracket_of(exact, [0], [1], rigorous, 0).lower == np.inf


@pytest.mark.parametrize("gp", [False, True])
def test_a_point_on_an_equality_is_rounded_outward(gp, rigorous):
    x = cp.Variable(pos=gp)
    model = model_of(cp.Maximize(x), [3 * x == 1], gp)
    y = -model.c[0] / model.A[0, 0]
    certificate = bracket_of(model, [np.log(1 / 3) if gp else 1 / 3 + 1e-9], [y], rigorous)
    assert_outward(certificate.lower, mp.mpf(1) / 3, -1, 0, 1e-13)
    assert_outward(certificate.upper, mp.mpf(1) / 3, 1, 0, 1e-13)


def test_an_entry_that_an_equality_fixes_at_zero_is_exactly_zero(rigorous):
    x = cp.Variable(2)
    model = model_of(cp.Minimize(cp.rel_entr(x[0], x[0] / 2) + x[1]), [x[0] == 0, 3 * x[1] == 1])
    certificate = bracket_of(model, [1e-12, 1 / 3, 1], 0 * model.b, rigorous)
    assert_outward(certificate.upper, mp.mpf(1) / 3, 1, 0, 1e-13)


def test_the_evaluator_rejects_a_point_that_only_the_cones_admit(rigorous):
    t = cp.Variable()
    model = model_of(cp.Minimize(cp.power(cp.abs(t) - 1, 3)))
    assert bracket_of(model, [0, 2, 9], 0 * model.b, rigorous).upper == np.inf
    with pytest.raises(NotApplicableError, match="breaks the domain of power"):
        bracket.require_exact(model, np.array([0, 2, 9.0]))
    bracket.require_exact(model, np.array([1.5, 2, 9]))


def test_a_solver_that_gives_no_point_is_not_taken_to_give_zero():
    x = cp.Variable()
    model = flatten(model_of(cp.Minimize(x), [x >= -1]))
    lowers = [
        Evidence.of_repair(MODELS.core, model, as_point(model, np.array([own]))).lower
        for own in (np.nan, 0.0)
    ]
    assert lowers == [-np.inf, 0]


@pytest.mark.parametrize(
    ("cost", "ray", "shown"),
    [
        ([-1, 0], [1, 1], True),
        ([-1, 0], [1, 2], True),
        ([1, 0], [1, 2], False),
        ([0, -1], [-1, -1], False),
        ([-1, 1], [1, 1], False),
        ([-1, 1 - EPS], [1, 1], False),
    ],
)
def test_a_ray_must_stay_in_the_cones_and_surely_lower_the_cost(cost, ray, shown):
    x = cp.Variable(2)
    model = model_of(cp.Minimize(np.array(cost) @ x), [x[0] <= x[1] - 5, x[0] >= 7])
    assert improves_for_ever(model, np.array(ray, float)) == shown


@pytest.mark.parametrize(
    ("rule", "x", "shown"),
    [
        (lambda x: x >= 0, [1, 0], True),
        (lambda x: x >= 0, [1, -1e-300], False),
        (lambda x: x == 1, [1, 2], False),
        (lambda x: 0.1 * x == 0.1 * 3, [3, 3], False),
        (lambda x: cp.SOC(x[0], x[1:]), [0, 0], True),
        (lambda x: cp.SOC(x[0], x[1:]), [0, 1], False),
    ],
)
def test_a_point_needs_no_repair_only_if_it_meets_every_entry_beyond_rounding(rule, x, shown):
    model = constrained(rule, x)
    assert bracket.is_strictly_feasible(model._evaluator.at(point_of(model, x))) == shown


@pytest.mark.parametrize(
    ("rule", "good", "bad"),
    [
        (lambda x: x >= 1, [2, 2], [2, 1 - 1e-12]),
        (lambda x: x == 1, [1, 1], [1, 1 + 1e-6]),
        (lambda x: cp.log(0.1 * x[0] - 0.1 * x[1]) >= -99, [4, 3], [3, 3]),
    ],
)
def test_the_evaluator_does_not_take_the_programs_word_for_a_point(rule, good, bad):
    model = constrained(rule, good)

    def is_admitted(x):
        lifted = np.append(x, np.zeros(len(model.c) - 2)).astype(float)
        near = Feasible(x=lifted, spread=0 * lifted, tight=np.zeros(len(model.b), bool))
        return bracket.admitted(model, near) is not None

    assert (is_admitted(good), is_admitted(bad)) == (True, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_value_covers_the_whole_box_around_the_point_and_the_mended_one(sign):
    x = cp.Variable()
    model, one = model_of(cp.Minimize(x)), np.ones((1, 1))
    point = {"x": sign * one, "mended": -sign * one, "radius": one / 4}
    assert np.ravel(bracket.objective(model, point)) == pytest.approx([-1.25, sign, 1.25], 1e-5)


@pytest.mark.parametrize(
    ("function", "x"),
    [
        (lambda x: -cp.pnorm(x, 0.5), [1, -1]),
        (lambda x: cp.rel_entr(x[0], x[1]), [0, -1]),
        (lambda x: cp.rel_entr(x[0], x[1]), [-1, 1]),
        (lambda x: cp.quad_over_lin(x[0], x[1]), [0, -1]),
        (lambda x: cp.matrix_frac(np.array([1, 0]), cp.diag(x)), [1, -1]),
    ],
)
def test_a_point_outside_a_closed_domain_is_convicted(function, x):
    evidence = evidence_on(model_of(cp.Minimize(function(cp.Variable(2)))), x)
    assert (evidence.excess[0] > 0.5, evidence.constraint[0][:13]) == (True, "the domain of")


def test_the_proof_rejects_one_value_that_does_not_fit_its_variable():
    model = flatten(model_of(cp.Minimize(cp.Variable() + cp.Variable())))
    for values, fits in (([1, 1], True), ([1, 1 + 0.1j], False)):
        candidate = evidence_on(model, *values).candidate
        assert proof_of(model).feasible(model, candidate, 1e-6) == fits


def test_the_proof_covers_the_given_point_as_well_as_the_mended_one():
    model = flatten(model_of(cp.Minimize(cp.Variable())))
    ball = proof_of(model).objective(model, {"x": np.ones(1), "mended": np.zeros(1)})
    assert (ball.contains(0), ball.contains(1)) == (True, True)
