"""Foschini and Miljanic's iteration: each link scales its power by its target over its SINR."""

import numpy as np

from baselines.power_control.sinr_form import SinrForm, solve_parts
from baselines.problems.sinr import TargetSinr
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def solve(problem: TargetSinr, rules: StopRules) -> Proposal:
    """It converges linearly, at the rate of the spectral radius, and so slowly near the edge."""
    return solve_parts(
        problem, rules, lambda form: drive(steps(form), rules, maximise=False, patience=1000)
    )


def steps(form: SinrForm) -> Steps:
    """From zero, the powers rise. The same iteration on the dual uplink gives the bound."""
    powers = uplink = np.zeros(form.demands.shape)
    while True:
        coupling, targets = form.coupling, form.demands
        powers = np.maximum(targets * coupling.heard(powers), form.floors)
        uplink = (powers > form.floors) * targets * (1 + (uplink[:, None] @ coupling.cross)[:, 0])
        # Scaled alike, the powers meet the targets once each would do so without noise.
        spare = powers - targets * (coupling.heard(powers) - coupling.noise)
        point = powers * ratio(targets * coupling.noise, spare, np.inf).max(axis=1, keepdims=True)
        point = np.maximum(point, powers)
        value = np.where(form.loads(point).max(axis=1, initial=0) <= 1, point.sum(axis=1), np.inf)
        # Powers that are below the least ones and break a budget show that there is no answer.
        over = (form.loads(powers).max(axis=1, initial=0) > 1) | (powers.max(axis=1) > 1e200)
        # Under floors, only the rising powers themselves are sure to stay below the optimum.
        bound = np.where(
            form.floors.any(axis=1), powers.sum(axis=1), np.vecdot(uplink, coupling.noise)
        )
        bound = np.where(over, np.inf, bound)
        dual = {
            "uplink": uplink,
            "rows": np.zeros(form.rows.shape[:2]),
            "objective": np.ones(len(over)),
        }
        keep = yield Iterate({"powers": point}, value, dual, bound, powers.sum(axis=1))
        form, powers, uplink = form[keep], powers[keep], uplink[keep]
