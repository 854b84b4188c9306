"""The closed-form precoders that sum-rate methods are usually compared with.

Each is designed for a total budget, and then scaled until the tightest budget is met.
"""

from collections.abc import Callable

import numpy as np

from baselines.beamforming.iterative.fixed_directions import matching, regularising
from baselines.beamforming.rate_form import fitted, solve_served, sum_rate, with_powers
from baselines.beamforming.standard_form import BeamForm
from baselines.problems.base import Array
from baselines.problems.beams import SumRateBeams
from baselines.solving.linalg import row_power
from baselines.solving.results import Proposal, exact
from baselines.solving.stopping import StopRules
from baselines.solving.water import pour


def zero_forcing(problem: SumRateBeams, rules: StopRules) -> Proposal:
    """Zero forcing with water-filling. Users join one by one, the best first, while that pays."""
    return _run(problem, rules, "zero-forcing")


def regularised(problem: SumRateBeams, rules: StopRules) -> Proposal:
    """The directions of `(H' H + (users / power) I)^-1 H'`, with equal powers."""
    return _run(problem, rules, "regularised-zero-forcing")


def matched_filter(problem: SumRateBeams, rules: StopRules) -> Proposal:
    """Each beam points at its own user, with equal powers."""
    return _run(problem, rules, "matched-filter")


def _greedy(channels: Array, weights: Array) -> Array:
    """The beams of one instance.

    `inverse` is the pseudo-inverse of the chosen users' channels, and `left` is what they leave
    of every channel. All candidates are tried at once, by Greville's update of that inverse.
    """
    users, tx = channels.shape
    chosen: list[int] = []
    inverse, left, best = np.zeros((tx, 0)), channels, 0.0
    beams = np.zeros((tx, users), complex)
    while (free := np.flatnonzero(row_power(left) > 1e-20 * row_power(channels))).size:
        own, overlap = 1 / row_power(left[free])[:, None], channels[free] @ inverse
        costs = np.hstack([row_power(inverse.T) + np.abs(overlap) ** 2 * own, own])
        widths = weights[np.array([[*chosen, user] for user in free])]
        powers, _ = pour(costs / widths, np.ones(len(free)), widths)
        values = np.nan_to_num(np.vecdot(widths, np.log1p(powers / costs)))
        if not values[pick := int(values.argmax())] > best:
            break
        best, column = values[pick], left[free[pick]].conj() * own[pick]
        inverse = np.column_stack([inverse - np.outer(column, overlap[pick]), column])
        left = left - np.outer(left @ column, left[free[pick]])
        chosen.append(free[pick])
        beams[:, chosen] = with_powers(inverse, powers[pick])
    return beams


def _evenly(directions: Array) -> Array:
    """A user whose gain underflows has no direction, and gets no beam."""
    return with_powers(np.where(np.isfinite(directions), directions, 0), 1 / directions.shape[2])


PRECODERS: dict[str, Callable[[BeamForm], Array]] = {
    "matched-filter": lambda form: _evenly(matching(form)),
    "regularised-zero-forcing": lambda form: _evenly(regularising(form, False)),
    "zero-forcing": lambda form: np.array([*map(_greedy, form.channels, form.demands)]),
}


def _run(problem: SumRateBeams, rules: StopRules, name: str) -> Proposal:
    def solve(form: BeamForm) -> Proposal:
        beams = fitted(form, PRECODERS[name](form))
        return exact({"factor": beams}, {}, sum_rate(form, beams), rules)

    return solve_served(problem, rules, solve)
