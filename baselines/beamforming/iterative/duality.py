"""Uplink-downlink duality, with Newton steps on the multipliers of the budgets.

For fixed multipliers the uplink is solved exactly, and its receivers are the downlink's beams. The
multipliers follow the central path, on which every budget has `multiplier * slack` alike. So the
beams stay inside the budgets, as they must where targets leave no room to scale them down.
"""

import numpy as np

from baselines.beamforming.iterative.central_path import newton_step
from baselines.beamforming.iterative.fixed_noise import (
    balanced,
    first_powers,
    ray,
    settle,
    towards_targets,
)
from baselines.beamforming.iterative.iterates import least_power_iterate, least_sinr_iterate
from baselines.beamforming.standard_form import BeamForm, solve_parts
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import Array
from baselines.problems.beams import MaxMinBeams, TargetBeams
from baselines.solving.driver import Steps, drive
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import Stop, StopRules


def least_power(problem: TargetBeams, rules: StopRules) -> Proposal:
    """Solve without the budgets first, and bring them in only where that answer breaks one."""

    def solve(form: BeamForm) -> Proposal:
        first_rules = rules if not form.rows.size else rules.inner(rules.rtol, rules.atol)
        first = drive(_free_steps(form), first_rules, max_iter=200, patience=60, maximise=False)
        if not form.rows.size:
            return first
        loads = form.worst_load(first.point["factor"])
        left = np.flatnonzero((loads > 1 - 1e-9) & (first.dual["objective"] > 0))
        left = left[first.stop[left] != Stop.TIME_LIMIT]
        rules.finished(len(form) - len(left))
        if not left.size:
            return first
        steps = _path_steps(form[left], rules, first.dual["uplink"][left])
        second = drive(steps, rules, max_iter=200, patience=60, maximise=False)
        second.iterations += first.iterations[left]
        dual, late = second.dual, second.stop == Stop.TIME_LIMIT
        refuted = (dual["objective"] == 0) & (dual["uplink"].sum(1) > dual["rows"].sum(1))
        if (unserved := np.isinf(second.claimed_value) & ~refuted & ~late).any():
            second.point["factor"][unserved] = _fairest(form[left[unserved]], rules)
        return gather(len(form), [(np.arange(len(form)), first), (left, second)])

    return solve_parts(problem, rules, solve)


def _fairest(form: BeamForm, rules: StopRules) -> Array:
    """The beams that exceed the targets by the largest common factor, to the last digits.

    Targets at the very edge of what the budgets allow leave no path, and no other beams.
    """
    return balance(form, rules.inner(1e-14)).point["factor"]


def least_sinr(problem: MaxMinBeams, rules: StopRules) -> Proposal:
    """With one budget, there is no multiplier to look for."""
    return solve_parts(problem, rules, lambda form: balance(form, rules))


def balance(form: BeamForm, rules: StopRules) -> Proposal:
    """The beams with the largest least SINR over its demand."""
    steps = _balancing_steps(form) if form.rows.shape[1] == 1 else _path_steps(form, rules)
    return drive(steps, rules, max_iter=200, patience=30)


def _free_steps(form: BeamForm) -> Steps:
    """Targets under the noise `I`. The budgets serve only to show that targets are out of reach."""
    powers = first_powers(Noise.of(form, np.zeros(form.rows.shape[:2]), 1))
    alone = powers.sum(axis=1)
    while True:
        free = np.zeros(form.rows.shape[:2])
        uplink = Uplink(Noise.of(form, free, 1), powers)
        iterate = least_power_iterate(uplink, free, None)
        crowded = (
            np.isinf(iterate.value)
            & np.isfinite(iterate.bound)
            & (powers.sum(axis=1) > 1e3 * alone)
        )
        if crowded.any() and form.rows.size:  # budgets give a proof that needs no full rank
            crowded &= np.isinf(form.cover().sum(axis=1))
        if crowded.any():
            found = ray(form[crowded], powers[crowded])
            proven = np.flatnonzero(crowded)[found.any(axis=1)]
            iterate.dual["uplink"][proven], iterate.bound[proven] = found[found.any(axis=1)], np.inf
            iterate.dual["objective"][proven] = 0
        keep = yield iterate
        form, powers, alone = form[keep], towards_targets(uplink)[keep], alone[keep]


def _balancing_steps(form: BeamForm) -> Steps:
    powers = first_powers(Noise.of(form, np.ones((len(form), 1)), 0))
    powers /= powers.sum(axis=1, keepdims=True)
    while True:
        uplink = Uplink(Noise.of(form, one := np.ones((len(form), 1)), 0), powers)
        iterate, _ = least_sinr_iterate(uplink, one)
        keep = yield iterate
        form, powers = form[keep], balanced(uplink, one[:, 0])[keep]


def _path_steps(form: BeamForm, rules: StopRules, powers: Array | None = None) -> Steps:
    """Under targets, `powers` is the uplink without budgets, and the total power has the multiplier
    1. Otherwise the multipliers add up to 1."""
    live, targets = form.live, powers is not None
    multipliers = live / live.sum(axis=1, keepdims=True)
    if powers is None:
        powers = first_powers(Noise.of(form, multipliers, 0))
    else:
        multipliers = multipliers * powers.sum(axis=1, keepdims=True)
    slack, accuracy, full = np.ones(live.shape), np.full(len(form), 1e-2), np.zeros(len(form), bool)
    room = np.full(len(form), 1e-6)
    while True:
        cost = multipliers.sum(axis=1)
        if not targets:
            powers = powers * (cost / powers.sum(axis=1))[:, None]
        noise = Noise.of(form, multipliers, float(targets))
        uplink = settle(noise, powers, None if targets else cost, accuracy)
        if targets:
            # The trusted core may have to raise the powers by some roundings, and needs room too.
            iterate = least_power_iterate(uplink, multipliers, 1 - room / 10)
            sinr, signal = form.demands, uplink.downlink_powers(form.demands)
        else:
            iterate, signal = least_sinr_iterate(uplink, multipliers)
            sinr = form.demands * uplink.levels.min(axis=1, keepdims=True) * (1 - 1e-14)
        keep = yield iterate

        used = (form.loads(uplink.directions) @ signal[..., None])[..., 0] + slack
        if targets:
            # Aim inside the budgets, by as much as costs a tenth of the tolerance. If the targets
            # leave less room than that, the multipliers grow until it fits; so it never widens.
            affordable = (rules.atol + rules.rtol * np.abs(iterate.bound)) / (10 * cost)
            room = np.minimum(room, np.where(iterate.bound > 0, np.maximum(affordable, 1e-11), 1))
            ceiling = 1 - room
        else:
            ceiling = np.vecdot(multipliers, used) / cost
        rise, curvature = uplink.response(sinr, signal)
        excess = (used - ceiling[:, None]) * live
        step, slack, full = newton_step(multipliers, slack, excess, curvature, full, not targets)
        growth = (rise @ step[..., None])[..., 0] / uplink.powers
        powers, multipliers = uplink.powers * np.clip(1 + growth, 0.1, 10), multipliers + step
        accuracy = np.clip(1e-3 * np.vecdot(multipliers, slack) / cost, 1e-13, 1e-3)
        form, live, powers, multipliers = form[keep], live[keep], powers[keep], multipliers[keep]
        slack, accuracy, full, room = slack[keep], accuracy[keep], full[keep], room[keep]
