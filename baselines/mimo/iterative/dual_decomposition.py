"""Yu's dual decomposition, a baseline of Jindal et al."""

from dataclasses import replace

import numpy as np

from baselines.mimo.iterative.individual_waterfilling import take_turns
from baselines.mimo.iterative.uplink_steps import (
    evaluate,
    first_covariance,
    iterate,
    objection,
    run,
)
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array
from baselines.problems.multi_user import MultiUser
from baselines.problems.validation import choice
from baselines.solving.driver import Steps
from baselines.solving.linalg import per_instance, ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

__all__ = ["objection", "solve"]

_MOST_ROUNDS = 200


def solve(problem: MultiUser, rules: StopRules, *, count: str = "levels") -> Proposal:
    """Bisect on the water level; at each level, users water-fill in turn until they settle.

    An iteration is one level, as in Section VIII of Jindal et al. With `count="rounds"` it is one
    turn for every user, which costs about as much as an iteration of their own algorithms.
    """
    every_round = choice("count", count, ("levels", "rounds")) == "rounds"
    patience = 20 * (_MOST_ROUNDS if every_round else 1)
    return run(problem, rules, lambda form: _steps(form, rules, every_round), patience=patience)


def _steps(form: StandardForm, rules: StopRules, every_round: bool) -> Steps:
    """Each point is the iterate scaled to the budget, and each claim is the rate before that."""
    covariance, rounds = first_covariance(form), 0
    # The level lies between the strongest mode's floor and that floor plus all the power.
    low = 1 / np.linalg.svd(form.channel, compute_uv=False).max(axis=(1, 2, 3)) ** 2
    high = low + form.budgets.total
    while True:
        level, total = (low + high) / 2, form.budgets.total
        spent, settled = _round(form, covariance, level)
        rounds += 1
        if settled or rounds == _MOST_ROUNDS or rules.seconds_left <= 0:
            low, high = np.where(spent < total, level, low), np.where(spent < total, high, level)
            rounds = 0
        if every_round or not rounds:
            scaled = covariance * per_instance(ratio(total, spent), covariance)
            claim = evaluate(form, covariance).value
            keep = yield replace(iterate(form, evaluate(form, scaled)), claim=claim)
            form, covariance, low, high = form[keep], covariance[keep], low[keep], high[keep]


def _round(form: StandardForm, covariance: Array, level: Array) -> tuple[Array, bool]:
    """Give every user a turn. Return the power, and whether it is now plain on which side of the
    budget this level lies."""
    before = covariance.copy()
    take_turns(
        form.channel, covariance, lambda _, gains: np.maximum(level[:, None, None] - 1 / gains, 0)
    )
    spent = np.trace(covariance, 0, 3, 4).real.sum(axis=(1, 2))
    moved = np.abs(covariance - before).sum(axis=(1, 2, 3, 4))
    return spent, bool((moved <= 0.01 * np.abs(spent - form.budgets.total) + 1e-13 * spent).all())
