"""Algorithm 2 of Pham, Farrell and Tran's broadcast paper, and the plain alternation it cures."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.mimo.dual_noise import Priced, budget_rows, noise_response, price
from baselines.mimo.iterative import conjugate_gradient, sum_power
from baselines.mimo.iterative.noise_step import majorised_levels
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm, dual_uplink
from baselines.mimo.uplink import Uplink
from baselines.problems.base import Array
from baselines.problems.multi_user import Broadcast
from baselines.solving.driver import Iterate, Steps, drive, published_threshold
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

NoiseStep = Callable[[Priced, Uplink], Array]


def objection(problem: Broadcast) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if words := problem._further_budgets():
        return f"it does not take {words}"
    return "a total budget alone leaves no noise to move" if problem.antenna_power is None else None


def solve(
    problem: Broadcast, rules: StopRules, *, stop: str = "gap", epsilon: float = 1e-6
) -> Proposal:
    """Maximise over the uplink, then minimise the convex upper bound (14) over its noise."""
    return _run(problem, rules, _majorise, published_threshold(stop, epsilon), 1000)


def plain(problem: Broadcast, rules: StopRules) -> Proposal:
    """Minimise the objective itself over the noise, (12). This need not converge."""
    return _run(problem, rules, _best_response, None, 200)


def _majorise(priced: Priced, uplink: Uplink) -> Array:
    """(16) and (17)."""
    used = uplink.downlink_power(priced.probes) / uplink.weights[..., -1].sum(axis=1)[:, None]
    return 1 / majorised_levels(priced.form.budgets, 1 / priced.prices, used)


def _best_response(priced: Priced, uplink: Uplink) -> Array:
    form = priced.form
    start = form.budgets.row_multipliers(priced.prices)
    best = noise_response(form, start, uplink.factor, form.budgets.total, 1e-9, steps=50)
    rows, _ = budget_rows(form)
    return best @ rows


def _run(
    problem: Broadcast, rules: StopRules, step: NoiseStep, threshold: float | None, max_iter: int
) -> Proposal:
    def run(form: StandardForm) -> Proposal:
        return drive(_steps(form, rules, step, threshold), rules, max_iter=max_iter, patience=24)

    return solve_forms(problem, rules, run)


def _steps(form: StandardForm, rules: StopRules, step: NoiseStep, threshold: float | None) -> Steps:
    prices, factor = np.ones(form.budgets.caps.shape), None  # Q = I
    previous, accuracy = np.full(len(form), np.inf), 1e-5 if threshold is None else threshold / 100
    while True:
        priced = price(form, prices)
        inner = dual_uplink(priced.channel, form.weights, form.budgets.total)
        factor = _maximise(replace(inner, start_uplink=factor), rules.inner(accuracy))  # line 3
        uplink = Uplink(priced.channel, form.weights, factor)
        point, value = priced.downlink(factor)
        bound = uplink.bound(inner.budgets)
        halt = None if threshold is None else np.abs(uplink.value - previous) <= threshold
        keep = yield Iterate(
            {"factor": point}, value, priced.dual(uplink), bound, uplink.value, halt
        )
        # The inner problem need only be solved well within what is left of the outer gap.
        accuracy = float(np.clip(np.min((1 - value / bound)[keep]) / 100, 1e-12, accuracy))
        prices = step(priced, uplink)[keep]  # line 6
        form, factor, previous = form[keep], factor[keep], uplink.value[keep]


def _maximise(form: StandardForm, rules: StopRules) -> Array:
    """Solve (4): by water-filling at equal weights, as the paper advises, or by its Algorithm 1."""
    if (form.weights == form.weights[..., :1]).all():
        steps = sum_power.guarded_steps(form)
    else:
        steps = conjugate_gradient.steps(form)
    return drive(steps, rules, max_iter=200, patience=30).point["factor"]
