"""The uplink's fixed point: each user scales its power by its demand over its SINR."""

import numpy as np

from baselines.beamforming.iterative.fixed_noise import first_powers
from baselines.beamforming.iterative.iterates import least_power_iterate, least_sinr_iterate
from baselines.beamforming.standard_form import BeamForm, solve_parts
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.beams import Beams
from baselines.solving.driver import Steps, drive
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def objection(problem: Beams) -> str | None:
    """The uplink's noise has to be known beforehand."""
    if problem.antenna_power is None and not problem._further_budgets():
        return None
    return "it takes no per-antenna budgets and no limits, nor station budgets"


def solve(problem: Beams, rules: StopRules) -> Proposal:
    """It converges linearly, and slowly at high SINR or near the edge of what is attainable."""
    targets = problem._targets
    return solve_parts(
        problem, rules, lambda form: drive(steps(form, targets), rules, maximise=not targets)
    )


def steps(form: BeamForm, targets: bool) -> Steps:
    """Under a budget, the powers are scaled alike to meet it after each step."""
    powers = first_powers(Noise.of(form, np.ones(form.rows.shape[:2]), float(targets)))
    while True:
        multipliers = np.ones(form.rows.shape[:2])
        noise = Noise.of(form, multipliers, float(targets))
        if targets:
            uplink = Uplink(noise, powers)
            keep = yield least_power_iterate(uplink, multipliers, None)
        else:
            uplink = Uplink(noise, powers / powers.sum(axis=1, keepdims=True))
            iterate, _ = least_sinr_iterate(uplink, multipliers)
            keep = yield iterate
        form, powers = form[keep], (uplink.powers / uplink.levels)[keep]
