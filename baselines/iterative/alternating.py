"""Algorithm 2 of Pham, Farrell and Tran's single-user paper: alternating optimisation."""

import numpy as np

from baselines.iterative.driver import Steps, drive, published_threshold
from baselines.iterative.modes import eigenmodes, link_iterate, triangular
from baselines.iterative.noise_step import majorised_levels
from baselines.linalg import row_power
from baselines.link import Link, solve_links
from baselines.problems.single_user import SingleUser
from baselines.proposal import Limits, Proposal
from baselines.water import waterfill


def solve(
    problem: SingleUser, limits: Limits, *, stop: str = "gap", epsilon: float = 1e-6
) -> Proposal:
    """Seek the saddle point of (15): water-fill the uplink, then lower a bound over its noise."""
    threshold = published_threshold(stop, epsilon)
    return solve_links(problem, limits, lambda link: drive(_steps(link, threshold), limits))


def _steps(link: Link, threshold: float | None) -> Steps:
    link = triangular(link)
    levels = np.ones(link.budgets.caps.shape)  # Q = I
    previous = np.full(len(levels), np.inf)
    while True:
        gains, beams = eigenmodes(link.channel, levels)
        powers, _ = waterfill(gains, link.budgets.total)  # line 3: the uplink is U powers U'
        snr = gains * powers
        value = np.log1p(snr).sum(axis=1)
        halt = None if threshold is None else np.abs(value - previous) <= threshold  # line 4
        factor = beams * np.sqrt(powers)[:, None, :]  # the map (16), in which U' U cancels
        keep = yield link_iterate(link, levels, gains, factor, value, halt)
        used = row_power(beams * np.sqrt(snr / (1 + snr))[:, None, :])  # line 5: Q^-1 - Phi^-1
        link, previous = link[keep], value[keep]
        levels = majorised_levels(link.budgets, levels[keep], used[keep])  # line 6
