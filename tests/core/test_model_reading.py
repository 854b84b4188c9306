"""What is refused when a model is read, and the guard on the reading."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.transforms import indicator
from graphs import point_of
from scipy import sparse

from certify import InputError, NotApplicableError, TooLargeError
from certify._models import limits
from certify._models.cross_check import sample_points
from certify._models.evaluation.evaluator import Evaluator
from certify._models.graph import Operation
from certify._models.lowering.lower import lower
from certify._models.model import Model
from certify._models.reading import atoms, private
from certify._models.reading.guard import confirm_reading
from certify._models.reading.read import read


def guarded(cost, constraints=(), gp=None):
    reading = read(cp.Problem(cp.Minimize(cost), list(constraints)), gp)
    evaluator, ones = Evaluator(reading.graph), np.ones(reading.graph.size)
    confirm_reading(reading, [evaluator.at(x) for x in sample_points(evaluator, ones, ones)])
    return Model(reading.graph, lower(reading.graph))


def test_these_private_attributes_are_all_that_is_used():
    used = set(
        re.findall(r"\b(?:mean|variable|model|leaf)\.(_\w+)", Path(private.__file__).read_text())
    )
    assert used == {"_keep", "_value", "_status", "_solution", "_solver_stats"}


def test_cvxpys_keep_marks_the_entries_that_have_a_weight():
    assert private.weighted_entries(cp.geo_mean(cp.Variable(3), [1, 0, 2])).tolist() == [1, 0, 1]


def test_cvxpys_value_of_a_variable_and_the_status_value_solution_and_solver_stats_of_a_model():
    x = cp.Variable()
    model = cp.Problem(cp.Minimize(x), [rule := x >= 1])
    outcome, statistics = Solution("optimal", 1.5, {}, {}, {}), SolverStats("mine")
    with private.borrowed(model):
        x.value = rule.dual_variables[0].value = 2
        private.record_outcome(model, outcome, statistics)
        assert (private.has_value(x), model.status, model.value) == (True, "optimal", 1.5)
        assert (model.solution, model.solver_stats) == (outcome, statistics)
    assert (private.has_value(x), rule.dual_value) == (False, None)
    assert (model.status, model.value, model.solution, model.solver_stats) == (None,) * 4


class exp(cp.exp):
    """A user's own atom, with the name of one of CVXPY's."""

    def numeric(self, values):
        return 2 * np.exp(values[0])


class Inequality(cp.constraints.Inequality):
    pass


def with_attribute(name):
    x = cp.Variable(name="x")
    x.attributes[name] = True
    return x


X, P = cp.Variable(2, name="x"), cp.Variable(2, pos=True)
SMALL = 1e-5 * np.array([0.6 + 2j, -0.8 + 1j])
REFUSED = [
    (lambda: (cp.sum(exp(X)), []), "exp in the objective"),
    (lambda: (X[0], [Inequality(X, X)]), r"Inequality in constraints\[0\]"),
    (lambda: (X[0], [cp.constraints.RelEntrConeQuad(X[0], X[1], X[0], 2, 2)]), "RelEntrConeQuad"),
    (lambda: (cp.suppfunc(X, [X <= 1, X >= 0])(cp.Variable(2)), []), "SuppFuncAtom"),
    (lambda: (with_attribute("unitary"), []), "x has the attribute unitary"),
    (lambda: (X[0] + indicator([cp.square(X) >= 4]), []), "inside an indicator"),
    (lambda: (X[0] + indicator([cp.Variable(boolean=True) <= X]), []), "boolean"),
    (lambda: (X[0] + indicator([cp.Parameter(name="floor") <= X]), []), "floor has no value"),
    (lambda: (cp.Variable(bounds=(cp.Parameter(name="least"), 1)), []), "least has no value"),
    (lambda: (cp.Constant(1), []), "no variables"),
    (lambda: (cp.sum(cp.loggamma(X)), []), "loggamma"),
    (
        lambda: (X[0] + cp.tr_inv(cp.Constant(np.zeros((2, 2)))), []),
        "tr_inv in the objective has no",
    ),
    (lambda: (P[0] * P[1], [cp.sum(cp.diag(P)) <= 1]), "entries that are zero"),
    (lambda: (cp.prod(cp.Variable((2, 2), pos=True, PSD=True)), []), ">> 0 has no place"),
    (lambda: (P[0] * P[1] - 1, []), "every constant must be positive"),
    (lambda: (cp.quad_form(X, 1e-13 * np.array([[0, 1], [1, 0]])), []), "neither positive"),
    (lambda: (-cp.quad_form(X, 1e-13 * np.eye(2)), []), "not convex"),
    (lambda: (cp.Parameter(value=-1) * cp.norm(X), []), "not convex"),
    (lambda: (X[0], [cp.imag((1j * (SMALL @ X)).H) >= 1]), "imag in .* for real"),
    (lambda: (X[0], [1j * cp.multiply(SMALL, X) == 1]), "for real"),
    (
        lambda: (
            X[0],
            [cp.real(np.ones(2) @ (1j * cp.diag(X) @ np.diag(SMALL)).H @ np.array([1j, 1])) >= 1],
        ),
        "for real",
    ),
    (lambda: (cp.abs((1j * (SMALL @ X)).H + 1j * (SMALL[::-1] @ X)), []), "abs in .* for real"),
]


@pytest.mark.parametrize(("build", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_what_is_not_known_is_refused_by_name(build, words):
    with pytest.raises(InputError, match=words):
        guarded(*build())


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        (lambda: cp.real((1j * (SMALL @ X)).H + 1), 1 - 4e-5),
        (lambda: cp.abs(1j * (SMALL @ X)), abs(SMALL @ [1, 2])),
        (
            lambda: -cp.log_det(np.diag(SMALL) @ cp.diag(X) @ np.diag(SMALL).conj()),
            -np.log(2 * np.prod(np.abs(SMALL)) ** 2),
        ),
        (lambda: cp.exp(1j * (1j * X[0])), np.exp(-1)),
        (lambda: X[1] * cp.ceil(0.2) / 2, 1),
        (lambda: cp.sum(-sparse.csr_array(np.eye(2, dtype=np.float32)) @ X / np.float32(3)), -1),
        (lambda: cp.sum(X**0) + cp.sum(X**1), 5),
    ],
)
def test_what_cannot_be_misread_is_taken(cost, value):
    model = guarded(cost())
    nodes = model._evaluator.at(point_of(model, [1, 2]))
    assert nodes[model._graph.objective].value == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "wrong", "cost"),
    [
        ("PnormApprox", lambda g, _, x: g.reduced(Operation.NORM, x, data=2.00001), cp.norm(X)),
        ("exp", lambda g, _, x: g.entrywise(Operation.XEXP, x), cp.exp(X[0])),
        # Only one entry is wrong.
        (
            "exp",
            lambda g, _, x: g.entrywise(
                Operation.MULTIPLY, g.entrywise(Operation.EXP, x), np.array([1, 1 + 1e-6])
            ),
            cp.sum(cp.exp(X)),
        ),
        # At the first points, these are outside a closed and an open domain.
        (
            "PowerApprox",
            lambda g, _, x: g.entrywise(Operation.POWER, x, data=0.4),
            -cp.sqrt(X[0] - 1.01),
        ),
        (
            "log",
            lambda g, _, x: g.entrywise(
                Operation.MULTIPLY, g.entrywise(Operation.LOG, x), np.array(2.0)
            ),
            -cp.log(X[0] - 1.01),
        ),
    ],
)
def test_a_wrong_reading_is_caught_by_cvxpys_own_values(name, wrong, cost, monkeypatch):
    guarded(cost)
    monkeypatch.setitem(atoms.ATOMS, name, wrong)
    with pytest.raises(NotApplicableError, match=r"CVXPY's value of \w+ in the objective"):
        guarded(cost)


def test_every_constraint_has_a_name_of_its_own():
    labels = ["constraints[1]", None, "a", "a", "the objective", "finite", "constraints[6]"]
    rules = [(X[0] >= k).set_label(label) for k, label in enumerate(labels)]
    assert [own.name for own in guarded(X[0], rules)._graph.constraints] == [
        "constraints[1] (constraints[0])",
        "constraints[1]",
        "a",
        "a (constraints[3])",
        "the objective (constraints[4])",
        "finite (constraints[5])",
        "constraints[6]",
    ]


@pytest.mark.parametrize(
    ("attributes", "free", "conditions"),
    [
        ({}, 9, []),
        ({"imag": True}, 9, []),
        ({"complex": True, "symmetric": True}, 12, []),
        ({"hermitian": True}, 9, []),
        ({"PSD": True}, 6, ["x >> 0"]),
        ({"NSD": True, "complex": True}, 9, ["x << 0"]),
        ({"diag": True, "nonpos": True}, 3, ["the upper bound of x"]),
        ({"sparsity": ([0, 2], [1, 1])}, 2, []),
        ({"nonneg": True, "bounds": (-1, 2)}, 9, ["the lower bound of x", "the upper bound of x"]),
    ],
)
def test_a_variable_has_its_free_entries_and_its_conditions(
    attributes, free, conditions, monkeypatch
):
    x = cp.Variable((3, 3), name="x", **attributes)
    problem = cp.Problem(cp.Minimize(X[0] + cp.real(cp.sum(x))))
    monkeypatch.setattr(limits, "MOST_UNKNOWNS", 2 + free)
    graph = read(problem).graph
    assert (graph.size, [own.name for own in graph.constraints]) == (2 + free, conditions)
    assert graph.variables[1].columns.tolist() == list(range(2, 2 + free))
    monkeypatch.setattr(limits, "MOST_UNKNOWNS", 1 + free)
    with pytest.raises(TooLargeError, match="the variable x"):
        read(problem)


@pytest.mark.parametrize(
    ("attributes", "slacks"),
    [
        ({"nonneg": True, "bounds": (-1, 2)}, [0.5, 1.5]),
        ({"nonpos": True, "bounds": (-1, 2)}, [1.5, -0.5]),
    ],
)
def test_a_sign_narrows_the_bounds(attributes, slacks):
    model = guarded(cp.Variable(**attributes))
    assert (model.b - model.A @ [0.5]).tolist() == slacks
