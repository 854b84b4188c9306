"""Algorithm 1 of Pham, Farrell and Tran's single-user paper: fixed-point iteration."""

from collections.abc import Callable

import numpy as np

from baselines.mimo.iterative.modes import (
    antenna_powers,
    eigenmodes,
    fill_modes,
    link_iterate,
    objection,
    triangular,
)
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array
from baselines.problems.single_user import SingleUser
from baselines.solving.driver import Steps, drive, published_threshold
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

__all__ = ["objection", "solve", "steps"]

Response = Callable[[Array, Array], tuple[Array, Array]]
"""From a channel and levels to the gains and a factor of the Lagrangian's maximiser."""


def solve(
    problem: SingleUser, rules: StopRules, *, stop: str = "gap", epsilon: float = 1e-6
) -> Proposal:
    """Raise each antenna's water level by the power that the antenna leaves unused."""
    threshold = published_threshold(stop, epsilon)
    return solve_forms(
        problem, rules, lambda link: drive(steps(triangular(link), _respond, threshold), rules)
    )


def _respond(channel: Array, levels: Array) -> tuple[Array, Array]:
    """Lines 4 to 7. Line 5 is misprinted: it should be `[1 - 1/rho]+`, as in (6)."""
    gains, beams = eigenmodes(channel, levels)
    return gains, beams * np.sqrt(1 - 1 / np.maximum(gains, 1))[..., None, :]


def steps(link: StandardForm, respond: Response, threshold: float | None) -> Steps:
    """The map (14). With a `threshold`, the start and the stopping rule are the paper's.

    The paper starts from levels of 1, whatever the units. Otherwise the start is the water level
    of the total budget, which makes the iterates independent of units.
    """
    levels = np.ones(link.budgets.caps.shape)
    if threshold is None:
        gains, _ = respond(link.channel, levels)
        levels *= fill_modes(gains, link.budgets.total).level[:, None]
    tones = link.channel.shape[1]
    while True:
        gains, factor = respond(link.channel, levels)
        used, cost = antenna_powers(factor), link.budgets.cost(1 / levels)
        halt = None
        if threshold is not None:  # line 8
            halt = np.abs((used / levels).sum(axis=1) - cost) <= threshold
        claim = np.log(np.maximum(gains, 1)).sum(axis=(1, 2, 3))
        _, scale, bound = fill_modes(gains, cost)
        keep = yield link_iterate(link, factor, levels * scale[:, None], bound, claim, halt)
        link, floors = link[keep], (levels - used / tones)[keep]
        levels = link.budgets.top_up(floors, np.full(len(link), 1 / tones))  # line 9
