"""Palomar and Fonollosa's Algorithm 1: start with all subchannels active, and drop one at a time.

Algorithm 2 is its case of one carrier, and Algorithms 3 and 4 are its closed forms for two
problems. `hypotheses` has each problem's `f_k` and `g`. An iteration tests one hypothesis.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.subchannels import Subchannels
from baselines.solving.driver import Iterate
from baselines.solving.results import HISTORY, Proposal
from baselines.solving.stopping import Stop, StopRules
from baselines.waterfilling.iterative.assessment import assess
from baselines.waterfilling.iterative.hypotheses import Hypotheses, hypotheses_of
from baselines.waterfilling.methods import criterion


class _Figures(NamedTuple):
    """One iteration's entries in the history, in the order of `HISTORY`."""

    value: Array
    bound: Array
    claim: Array


def solve(problem: Subchannels, rules: StopRules) -> Proposal:
    """The scan has a loop of its own, since a test needs only running sums and no powers."""
    form = hypotheses_of(criterion(problem))
    # Step 0. Column L of `ends` is where a carrier's range of t begins if it has L active modes.
    active = (form.thresholds < np.inf).sum(axis=2)
    ends = np.pad(form.thresholds, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    rows, carriers = np.indices(active.shape, sparse=True)
    bottom = form.thresholds.min(axis=(1, 2))
    going, iterations = np.ones(len(active), bool), np.zeros(len(active), int)
    history: list[Array] = []
    while True:
        # Step 1. The lowest hypothesis is accepted untested, for a budget of zero.
        iterations += going
        lows, last = ends[rows, carriers, active], np.maximum(active - 1, 0)
        low, high = lows.max(axis=1), ends[rows, carriers, active + 1].min(axis=1)
        going &= ~(((low < high) & form.falls_short(last, low)) | (low <= bottom))
        out_of_time = rules.seconds_left <= 0
        if not going.any() or out_of_time or iterations.max() == rules.max_iter:
            break
        if rules.history:
            _, figures = _figures(form, *form.water(last, low))
            history.append(np.where(going, figures, np.nan))
        # Step 2.
        active[going, lows[going].argmax(axis=1)] -= 1

    # Step 3. A scan that was cut short answers with the water of its last hypothesis.
    powers, dual = form.settle(last, low, high)
    if going.any():
        trial, prices = form.water(last, low)
        powers = np.where(going, trial.T, powers.T).T
        dual = {name: np.where(going, prices[name].T, own.T).T for name, own in dual.items()}
    iterate, figures = _figures(form, powers, dual, ~going)
    cut = Stop.TIME_LIMIT if out_of_time else Stop.MAX_ITER
    stop = np.where(going, cut.value, Stop.CONVERGED.value)
    proposal = Proposal(iterate.point, dual, iterations, stop, stop, figures.claim)
    if rules.history:
        table = np.stack([*history, np.full(np.shape(figures), np.nan)], axis=2)
        table[:, rows[:, 0], iterations - 1] = figures
        proposal.history = dict(zip(HISTORY, table, strict=True))
    rules.finished(len(active))
    return proposal


def _figures(
    form: Hypotheses, powers: Array, dual: Arrays, accepted: Array | bool = False
) -> tuple[Iterate, _Figures]:
    """The value of the water once it is made feasible, its bound, and its value as it stands."""
    iterate, _ = assess(form.terms, powers, dual)
    claim = form.terms.value(powers)
    # Accepted water may miss its target by a rounding.
    value = np.where(accepted & np.isinf(iterate.value), claim, iterate.value)
    return iterate, _Figures(value, iterate.bound, claim)
