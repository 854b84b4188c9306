"""Vu's mode dropping, the baseline of the single-user paper.

It takes the same steps as the fixed-point iteration, but finds the covariance by one formula for
full column rank and another for full row rank, and has none for other channels.
"""

import numpy as np

from baselines.mimo.iterative import fixed_point
from baselines.mimo.reduction import reductions, solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array
from baselines.problems.single_user import SingleUser
from baselines.solving.driver import drive, published_threshold
from baselines.solving.linalg import adjoint
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

# The formulas square the channel, so they lose every digit at a condition number of 1e8.
_RANK_TOLERANCE = 1e-7


def objection(problem: SingleUser) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if reason := fixed_point.objection(problem):
        return reason
    for place in reductions(problem):
        if place.empty:
            continue
        instances, link = place.instances, place.form
        ranks = np.linalg.matrix_rank(link.channel, rtol=_RANK_TOLERANCE).min(axis=(1, 2))
        full = min(link.channel.shape[3:])
        if ranks.min() < full:
            which = (
                f"instance {instances[ranks.argmin()]}" if len(problem.channel) > 1 else "this one"
            )
            return (
                f"it needs a channel of full row or column rank ({full}), "
                f"and {which} has numerical rank {ranks.min()}"
            )
    return None


def solve(
    problem: SingleUser, rules: StopRules, *, stop: str = "gap", epsilon: float = 1e-6
) -> Proposal:
    """Drop the modes that lie above the water, and adjust each antenna's level."""
    threshold = published_threshold(stop, epsilon)

    def run(link: StandardForm) -> Proposal:
        rx, tx = link.channel.shape[3:]
        if rx < tx:
            return drive(fixed_point.steps(link, _full_row_rank, threshold), rules)
        _, values, right = np.linalg.svd(link.channel, full_matrices=False)
        root = link.with_channel(adjoint(right) * values[..., None, :] @ right)
        return drive(fixed_point.steps(root, _full_column_rank, threshold), rules)

    return solve_forms(problem, rules, run)


def _full_column_rank(root: Array, levels: Array) -> tuple[Array, Array]:
    """`S = K^-1 [K X K - I]+ K^-1`, where `K = (H'H)^1/2` and `X = diag(levels)`."""
    gains, vectors = _received_modes(root, levels)
    return gains, np.linalg.solve(root, vectors * np.sqrt(np.maximum(gains - 1, 0))[..., None, :])


def _full_row_rank(channel: Array, levels: Array) -> tuple[Array, Array]:
    """`S = X H' U diag([rho - 1]+ / rho^2) U' H X`, where `H X H' = U diag(rho) U'`."""
    gains, vectors = _received_modes(channel, levels)
    kept = np.maximum(gains, 1)
    beams = levels[:, None, None, :, None] * adjoint(channel) @ vectors
    return gains, beams * (np.sqrt(kept - 1) / kept)[..., None, :]


def _received_modes(channel: Array, levels: Array) -> tuple[Array, Array]:
    gains, vectors = np.linalg.eigh(channel * levels[:, None, None, None] @ adjoint(channel))
    return np.maximum(gains, 0), vectors
