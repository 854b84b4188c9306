"""The weighted geometric mean of the SINRs, whose logarithm is concave in those of the powers."""

from typing import Any, NamedTuple

import numpy as np

from baselines.power_control.sinr_form import SinrForm, solve_parts
from baselines.problems.base import Array
from baselines.problems.sinr import ProductSinr
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.linalg import ratio, solve_symmetric
from baselines.solving.results import Proposal
from baselines.solving.sinr import fill
from baselines.solving.stopping import StopRules

_LONGEST_STEP = 3.0


def newton(problem: ProductSinr, rules: StopRules) -> Proposal:
    """Primal-dual Newton steps in the logarithms, with a barrier on the budgets."""
    return solve_parts(
        problem, rules, lambda form: drive(_newton_steps(form), rules, max_iter=300, patience=40)
    )


class _Terms(NamedTuple):
    """The parts of the objective at some powers."""

    weights: Array
    """The demands, scaled to add up to 1."""
    shares: Array
    """Each link's share of the interference and noise at each receiver."""
    log_mean: Array
    """The logarithm of the weighted geometric mean of the SINRs."""


def _terms(form: SinrForm, powers: Array) -> _Terms:
    weights, heard = (
        form.demands / form.demands.sum(axis=1, keepdims=True),
        form.coupling.heard(powers),
    )
    shares = form.coupling.cross * powers[:, None] / heard[..., None]
    return _Terms(weights, shares, np.vecdot(weights, np.log(powers / heard)))


def tangent_iterate(form: SinrForm, powers: Array, multipliers: Array) -> Iterate:
    """The powers against the bound from their tangent plane, which docs/sinr.md derives."""
    weights, shares, _ = _terms(form, powers)
    harm, price = (weights[:, None] @ shares)[:, 0], (multipliers[:, None] @ form.rows)[:, 0]
    kept = ratio(weights, harm * (1 + 1e-13), 1).min(axis=1, keepdims=True, initial=1)
    slope, noise = weights - kept * harm, form.coupling.noise
    best = np.minimum(ratio(slope, price, np.inf), 1 / form.rows.max(axis=1))
    base = weights * (np.log(powers / noise) - kept * np.log(form.coupling.heard(powers) / noise))
    bound = (base + slope * np.log(best / powers) - price * best).sum(axis=1) + multipliers.sum(
        axis=1
    )
    point = fill(form.rows, powers)
    dual = {"powers": powers, "rows": multipliers}
    return Iterate({"powers": point}, np.exp(_terms(form, point).log_mean), dual, np.exp(bound))


def _newton_steps(form: SinrForm) -> Steps:
    """The budgets read `log(rows @ p) + slack = 0`, and need to hold only in the end."""
    powers = fill(form.rows, 1 / form.rows.max(axis=1)) / 2
    used: Any = form.rows.any(axis=2)
    slack = -np.log(np.where(used, form.loads(powers), 0.5))
    duals, length = 0.3 * used / (slack * used.sum(axis=1, keepdims=True)), np.zeros(len(used))
    while True:
        loads = np.where(used, form.loads(powers), 0.5)
        keep = yield tangent_iterate(form, powers, duals / loads)
        form, powers, duals, used = form[keep], powers[keep], duals[keep], used[keep]
        loads, slack, length = loads[keep], slack[keep], length[keep]

        weights, shares, _ = _terms(form, powers)
        parts, excess = (
            form.rows * powers[:, None] / loads[..., None],
            (np.log(loads) + slack) * used,
        )
        harm, paid = (weights[:, None] @ shares)[:, 0], (duals[:, None] @ parts)[:, 0]
        gap, residual = np.vecdot(duals, slack), weights - harm - paid
        # The barrier waits for the residuals, or the steps would jam against a budget.
        wanted = np.maximum(np.where(length > 0.9, 0.03, 0.3) * gap, 0.03 * np.abs(residual).sum(1))
        barrier = np.clip(wanted, 1e-15, gap) / used.sum(axis=1)
        push = (barrier[:, None] * used + duals * excess) / slack
        gradient = weights - harm - (push[:, None] @ parts)[:, 0]
        hessian = (parts.mT * (duals / slack - duals)[:, None]) @ parts
        hessian -= (shares.mT * weights[:, None]) @ shares
        # A power that has no curvature yet moves by the longest step.
        diagonal = (harm + paid) * (1 + 1e-14) + np.abs(residual) / _LONGEST_STEP
        step = solve_symmetric(
            hessian + np.eye(len(diagonal.T)) * diagonal[:, None], gradient[..., None]
        )

        growth = (parts @ step)[..., 0]
        ease, rise = (-excess - growth) * used, push + duals * (growth / slack - 1)
        most = np.hstack([np.abs(step[..., 0]) / _LONGEST_STEP, -ease / slack / 0.99])
        length = 1 / np.maximum(most.max(axis=1), 1)
        powers, slack = (
            powers * np.exp(length[:, None] * step[..., 0]),
            slack + length[:, None] * ease,
        )
        duals = np.maximum(duals + length[:, None] * rise, duals / 100)
