"""Zero forcing, or block diagonalisation for users with several antennas, with optimal powers.

Each user's beams must lie in the null space of the other users' channels. The users then act as
tones that share the budgets, a convex problem that the interior-point method solves.
"""

from dataclasses import replace

import numpy as np

from baselines.mimo.iterative.interior_point import solve_form
from baselines.mimo.reduction import blank, reductions, solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.problems.multi_user import Broadcast
from baselines.solving.linalg import adjoint, ratio, require_room, row_power
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

# Directions in which the other users hear less than this share of their amplitude count as null.
_RANK_TOLERANCE = 1e-10
_NO_ROOM = "the other users leave some user no direction of its own"


def objection(problem: Broadcast) -> str | None:
    """Why the method does not suit the problem, if it does not. It does not schedule users."""
    for place in reductions(problem):
        if not place.empty and _subspaces(place.form) is None:
            return _NO_ROOM
    return None


def solve(problem: Broadcast, rules: StopRules, *, null_idle: bool = False) -> Proposal:
    """The best interference-free transmission. `null_idle` protects users of weight zero too."""

    def run(form: StandardForm) -> Proposal:
        size, tones, users, rows, antennas = form.channel.shape
        subspaces = _subspaces(form)
        if subspaces is None:
            raise NotApplicableError(f"Zero forcing does not apply: {_NO_ROOM}.")
        idle = int((form.weights == 0).all(axis=(0, 1)).sum())  # they come first
        apart = replace(
            form,
            channel=form.channel[:, :, idle:].reshape(size, -1, 1, rows, antennas),
            weights=form.weights[:, :, idle:].reshape(size, -1, 1),
            subspace=subspaces[:, :, idle:].reshape(size, -1, antennas, antennas),
        )
        proposal = solve_form(apart, rules)
        factor = np.zeros((size, tones, users, antennas, rows), complex)
        factor[:, :, idle:] = proposal.point["factor"].reshape(size, tones, -1, antennas, rows)
        proposal.point = {"factor": factor}
        _, proposal.dual = blank(form)  # its dual bounds zero forcing, not capacity
        return proposal

    return solve_forms(problem, rules, run, keep_idle=null_idle)


def _subspaces(form: StandardForm) -> Array | None:
    """Each user's null space of the others, or None if a user with a weight cannot hear its own."""
    size, tones, users, rows, antennas = form.channel.shape
    if users > antennas:
        return None
    require_room((antennas, antennas))
    unit = form.channel * ratio(1, np.sqrt(row_power(form.channel)))[..., None]
    others = unit[:, :, None] * ~np.eye(users, dtype=bool)[:, :, None, None]
    _, values, right = np.linalg.svd(others.reshape(size, tones, users, users * rows, antennas))
    null = np.arange(antennas) >= (values > _RANK_TOLERANCE).sum(axis=3, keepdims=True)
    subspaces = adjoint(right) * null[..., None, :]
    heard = np.abs(unit @ subspaces).max(axis=(1, 3, 4)) > _RANK_TOLERANCE
    return subspaces if (heard | (form.weights[:, 0] == 0)).all() else None
