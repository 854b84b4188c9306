"""A cone that a budget of zero flattens is restated, and must admit the same points."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from graphs import model_of

from certify.bounds.programs.cones import inside
from certify.bounds.programs.zero_budgets import vanishing, with_interior


def program_of(rules):
    x = cp.Variable(3)
    return model_of(cp.Minimize(cp.sum(x)), rules(x))._lowered.program


def admits(program, x):
    slacks = program.b - program.A @ x
    return all(
        (inside(cones, own, 0 * own) | ~own.any(axis=1)).all()
        for cones in program._cones
        for own in [slacks[cones.rows]]
    )


@pytest.mark.parametrize(
    ("rules", "wanted"),
    [
        (lambda x: [x[0] <= 0, cp.SOC(x[0], x[1:])], lambda x: not x.any()),
        (
            lambda x: [x[1] == 0, cp.ExpCone(x[0] - 1, x[1], x[2] + 1)],
            lambda x: x[0] <= 1 and x[1] == 0 and x[2] >= -1,
        ),
        (
            lambda x: [x[0] <= 0, cp.PowCone3D(x[0], x[1] + 1, x[2], 0.5)],
            lambda x: x[0] == x[2] == 0 and x[1] >= -1,
        ),
    ],
)
def test_the_restated_cone_has_the_points_of_its_face(rules, wanted):
    program = with_interior(program_of(rules))
    with np.errstate(all="ignore"):
        for x in map(np.array, itertools.product([-2.0, -1, 0, 1, 2], repeat=3)):
            assert admits(program, x) == wanted(x), x


@pytest.mark.parametrize(
    ("rules", "vanishes"),
    [
        (lambda x: [x[0] + x[1] == 0, x[1] >= 0], True),
        (lambda x: [x[0] - x[1] == 0, x[1] <= 0], True),
        (lambda x: [x[0] - x[1] == 0, x[1] >= 0], False),
        (lambda x: [x[0] + x[1] == 0, x[1] <= 0], False),
        (lambda x: [x[0] + x[1] == 0], False),
        (lambda x: [x[0] + x[1] <= 0, x[1] == 0], True),
        (lambda x: [x[0] + ((x[1] + 1e-20 * x[1]) * 1 - x[1]) <= 0], False),
    ],
)
def test_a_slack_vanishes_only_if_the_signs_force_it(rules, vanishes):
    program = program_of(lambda x: [cp.SOC(x[0], x[2:]), *rules(x)])
    (cone,) = (own for own in program._cones if not own.linear)
    assert vanishing(program)[cone.rows].all() == vanishes
