"""Successive convex approximation of the sum rate, the local method that people write in CVXPY.

An SINR `|s|^2 / n` is convex in the amplitude `s` and the interference plus noise `n`. So it is at
least its tangent `2 Re(conj(y) s) - |y|^2 n` at `y = s / n`, which is concave in the beams.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.beamforming.rate_form import (
    amplitude,
    matched,
    reception,
    restored,
    solve_served,
    sum_rate,
    unit_form,
)
from baselines.beamforming.standard_form import BeamForm, by_name, parts
from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.errors import InputError
from baselines.solving.conic.matrices import constant
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.conic.successive import climb
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def _build(
    problem: SumRateBeams, form: BeamForm, precondition: bool
) -> tuple[Model, Callable[[Array], None]]:
    """The program of one instance, and the function that moves its tangents to some beams.

    Preconditioned, each logarithm is of the ratio to its value there, and no weight exceeds 1.
    """
    (users, tx), weights = form.channels.shape[1:], form.demands[0]
    beams = cp.Variable((tx, users), "x", complex=True)
    real, imaginary, root, offset = (cp.Parameter(users) for _ in range(4))
    received, own = constant(form.channels[0]) @ beams, (np.arange(users),) * 2
    others = cp.multiply(
        root[:, None] @ np.ones((1, users)), cp.multiply(1 - np.eye(users), received)
    )
    interference = cp.square(cp.norm(cp.hstack([cp.real(others), cp.imag(others)]), 2, axis=1))
    signal = cp.multiply(real, cp.real(received)[own]) + cp.multiply(
        imaginary, cp.imag(received)[own]
    )
    scale = weights.max() if precondition else 1
    objective = cp.Maximize(weights / scale @ cp.log(offset + signal - interference))

    def move(around: Array) -> None:
        own, heard = reception(form.channels[0], around[0])
        y, size = own / heard, 1 + precondition * np.abs(own) ** 2 / heard
        real.value, imaginary.value = 2 * y.real / size, 2 * y.imag / size
        root.value, offset.value = np.abs(y) / np.sqrt(size), (1 - np.abs(y) ** 2) / size

    def read() -> Answer:
        return Answer({"factor": beams.value[None] * form.allowed.mT}, {})

    budgets = {"power": cp.sum_squares(beams) <= 1}
    if not problem._total_alone:
        probed = beams
        if form.limit_probes.size:
            probed = cp.vstack([beams, constant(form.limit_probes[0]) @ beams])
        powers = cp.square(cp.norm(cp.hstack([cp.real(probed), cp.imag(probed)]), 2, axis=1))
        budgets = {
            name: rows[0] @ powers <= 1 for name, rows in by_name(problem, form.rows).items()
        }
        if not form.allowed.all():
            budgets["unfunded"] = beams[~form.allowed[0].T] == 0
    return Model.of(objective, {"beams": beams}, budgets, read), move


def model(problem: SumRateBeams, precondition: bool, around: Array | None = None) -> Model:
    """One step, from the precoder `around` or else from matched filtering.

    The variable is in units of the root of the budget; under several, of the total that they allow
    to beams without a direction.
    """
    if around is not None and not np.isfinite(around).all():
        raise InputError("around must be finite.")
    form = unit_form(part := next(parts(problem)))
    if not part.users.size:
        return Model.of_nothing(Answer(restored(part, form.channels.mT), {}))
    built, move = _build(problem, form, precondition)
    move(matched(form) if around is None else around[None, :, part.users] / amplitude(part))
    return replace(built, read=lambda: Answer(restored(part, built.read().point["factor"]), {}))


def solve(problem: SumRateBeams, rules: StopRules, **options: Any) -> Proposal:
    """From matched filtering, until a step gains less than a tenth of the tolerance."""
    twin, (users, tx) = Twin(replace(rules, max_iter=None), **options), problem.channels.shape[1:]
    twin.require_size([], 8 * users**2 * tx)

    def run(form: BeamForm) -> Proposal:
        blank = Answer({"factor": 0 * form.channels[:1].mT}, {}, 0)
        return twin.work_each(
            len(form), lambda i, out: _climb(problem, form[[i]], twin, rules, out), blank
        )

    return solve_served(problem, rules, run)


def _climb(
    problem: SumRateBeams, form: BeamForm, twin: Twin, rules: StopRules, outcome: Outcome
) -> None:
    def judged(point: Arrays) -> Answer:
        beams = form.filled(point["factor"])
        return Answer({"factor": beams}, {}, sum_rate(form, beams).item())

    built, move = _build(problem, form, twin.precondition)
    outcome.answer = judged({"factor": matched(form)})
    climb(built, lambda point: move(point["factor"]), judged, twin, rules, outcome)
