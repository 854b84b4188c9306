"""Random models from all the functions, in random units, around a point that is feasible.

CVXPY's own values at that point set the limits of the constraints.
"""

import os
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from catalogue import ENTRIES, built
from support import proven, quietly

from certify import check

KINDS = [[entry for entry in ENTRIES if entry.geometric == own] for own in (False, True)]
HANDS = [(kind, first) for kind in KINDS for first in range(0, len(kind), 3)]
SEEDS = range(len(HANDS) * int(os.environ.get("RANDOM_ROUNDS", "1")))
"""In each round, the whole catalogue is shuffled and dealt to models of three functions."""
SPREAD = 15
"""The entries of a variable differ by up to this many powers of ten, which is 150 dB."""


class Limit(NamedTuple):
    """A function that is kept on the right side of its value at the point, entry by entry."""

    function: cp.Expression
    value: np.ndarray
    sign: int
    room: np.ndarray
    factor: float
    is_graded: bool

    def constraint(self, broken=None):
        room = self.room.copy()
        if broken is not None:
            room.flat[broken] = -0.01
        limit = self.value + self.sign * room * np.abs(self.value)
        left, right = self.factor * self.function, self.factor * limit
        return left <= right if self.sign > 0 else left >= right


class Drawn(NamedTuple):
    objective: cp.Minimize
    limits: list[Limit]
    boxes: list[cp.Constraint]
    point: dict
    geometric: bool

    def problem(self, which=None, entry=None):
        rules = [own.constraint(entry if k == which else None) for k, own in enumerate(self.limits)]
        return cp.Problem(self.objective, rules + self.boxes)


def drawn(seed):
    rng, (kind, first) = np.random.default_rng(seed), HANDS[seed % len(HANDS)]
    order = np.random.default_rng(seed // len(HANDS)).permutation(len(kind))
    limits, boxes, costs, point = [], [], [], {}
    for entry in (kind[k] for k in order[first : first + 3]):
        shape, is_matrix = entry.value.shape, {"symmetric", "hermitian"} & set(entry.attributes)
        exponents = rng.uniform(-12, 3) - rng.choice([0, 6, SPREAD]) * rng.random(shape)
        units = 10 ** (np.add.outer(exponents[0], exponents[0]) / 2 if is_matrix else exponents)
        x = cp.Variable(shape, **entry.attributes)
        plain, x.value = cp.multiply(1 / units, x), units * entry.value
        if "gmatmul" in entry.text:  # it takes nothing but a variable
            plain, x.value = x, entry.value
        point[x] = x.value
        # A function of the entries as they are sees their whole range. Not all have a value there.
        graded = _on_graded_entries(entry, x)
        for is_graded, function in enumerate([built(entry.text, plain), *graded]):
            convex = function.is_log_log_convex() if entry.geometric else function.is_convex()
            value = np.array(function.value, float).reshape(function.shape)
            room = rng.choice([1e-9, 0.3], value.shape) * np.ones(value.shape)
            factor = 10 ** rng.uniform(-12, 12)
            limits.append(
                Limit(function, value, 1 if convex else -1, np.array(room), factor, bool(is_graded))
            )
        own = limits[-1 - len(graded)]
        if entry.geometric:
            boxes += [plain <= 1.1 * entry.value, plain >= entry.value / 1.1]
            costs.append(cp.prod(own.function) ** (own.sign / own.function.size))
        else:
            boxes.append(cp.abs(plain - entry.value) <= 0.1)
            costs.append(own.sign * cp.sum(own.function) + 2 * np.abs(own.value).sum() + 1)
    objective = cp.Minimize(10 ** rng.uniform(-9, 9) * sum(costs[1:], costs[0]))
    return Drawn(objective, limits, boxes, point, kind[0].geometric)


def _on_graded_entries(entry, x):
    sizes = (
        "cp.abs(x)",
        "cp.norm(x",
        "cp.pnorm(x, 3)",
        "cp.sum_squares",
        "cp.geo_mean",
        "cp.max(x",
        "cp.min(x",
    )
    return [built(entry.text, x)] if entry.text.startswith(sizes) and not entry.geometric else []


@pytest.mark.parametrize("seed", SEEDS)
def test_no_verdict_and_no_bound_is_false(seed, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        model = drawn(seed)
    program, options = model.problem(), {"gp": model.geometric}
    feasible_value = program.objective.value

    certificate = check(program, model.point, **options)
    assert certificate._evidence.shown_feasible(1e-6)[0], certificate.reason
    assert certificate.value == pytest.approx(feasible_value, rel=1e-9)
    assert certificate.lower <= feasible_value
    proven(certificate, tmp_path)

    rng = np.random.default_rng(seed)
    for which, limit in enumerate(model.limits):
        # A hundredth of a value that has cancelled is no hundredth of its terms.
        entries = np.flatnonzero((np.abs(limit.value) > 1e-2) | limit.is_graded)
        entries = [k for k in entries if limit.value.flat[k] != 0]
        if entries:
            broken = model.problem(which, rng.choice(entries))
            verdict = check(broken, model.point, hint=None, **options)
            assert (verdict.verdict, verdict.constraint.split("[")[1]) == (
                "infeasible",
                f"{which}]",
            )

    solution = quietly(program, **options)
    if program.status.startswith("optimal"):  # by CVXPY's own values, its point is feasible too
        for limit in model.limits:
            excess = limit.sign * (limit.function.value - limit.value) - limit.room * np.abs(
                limit.value
            )
            assert np.all(excess <= 1e-9 * np.abs(limit.value) + 1e-14 * np.abs(limit.value).max())
        assert max(solution.lower, certificate.lower) <= program.objective.value * (1 + 1e-12)
        proven(solution.certificate, tmp_path)
