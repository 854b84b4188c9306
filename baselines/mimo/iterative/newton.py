"""Guarded Newton steps on the dual of single-user capacity under per-antenna budgets.

With `rho` the eigenvalues of `H diag(levels) H'`, the dual is
`sum_(rho > 1) (log rho - 1 + 1/rho) + sum(caps / levels)`. It is convex in `log(levels)`.
"""

import numpy as np

from baselines.mimo.iterative.modes import eigenmodes, fill_modes, link_iterate, triangular
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from baselines.solving.driver import Steps, drive
from baselines.solving.linalg import adjoint, ratio, solve_each
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

_LONGEST_STEP = 3.0


def objection(problem: SingleUser) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    if problem.power is not None or problem._further_budgets():
        return "it takes per-antenna budgets alone"
    return None


def solve(problem: SingleUser, rules: StopRules, *, start: Arrays | None = None) -> Proposal:
    """Minimise the dual. Its Hessian jumps as a mode turns on, so at low SNR this can stall."""
    return solve_forms(
        problem, rules, lambda link: drive(steps(link), rules, max_iter=200, patience=15), start
    )


def steps(link: StandardForm) -> Steps:
    """Each iteration sets the common scale of the levels by water-filling, then steps."""
    link = triangular(link)
    levels = _first_levels(link)
    if link.start_prices is not None:
        levels = np.where(link.start_prices > 0, ratio(1, link.start_prices), levels)
    accepted, best, step = levels, np.full(len(link), np.inf), np.zeros(levels.shape)
    while True:
        caps = link.budgets.caps
        gains, beams = eigenmodes(link.channel, levels)
        powers, scale, bound = fill_modes(gains, (caps / levels).sum(axis=1))
        factor = beams * np.sqrt(powers)[..., None, :]
        unscaled, levels = levels, levels * scale[:, None]
        keep = yield link_iterate(link, factor, levels, bound)

        vectors = beams / np.sqrt(unscaled)[:, None, None, :, None]
        link, levels, bound, best = link[keep], levels[keep], bound[keep], best[keep]
        gains = (gains * scale[:, None, None, None])[keep]
        gradient, hessian = derivatives(gains, vectors[keep], caps[keep] / levels)
        fresh = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        fresh /= np.maximum(np.abs(fresh).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        # The guard: where the bound rose, go back and take a shorter step.
        fell = (bound <= best * (1 + 1e-14))[:, None]
        if np.count_nonzero(fell) < len(fell):
            levels = np.where(fell, levels, accepted[keep])
            fresh = np.where(fell, fresh, step[keep] / 3)
        accepted, step = levels, fresh
        best, levels = np.minimum(best, bound), accepted * np.exp(step)


def _first_levels(link: StandardForm) -> Array:
    """Each antenna's budget, plus an estimate of the floor under its water.

    The floor is the diagonal of `(H' H + Q)^-1`. Its constants save the most steps on Rayleigh
    channels from 0 to 30 dB. With few receive antennas or several tones, it does not pay.
    """
    caps, (tones, _, rx, tx) = link.budgets.caps, link.channel.shape[1:]
    if tones > 1 or 2 * rx < tx:
        return caps
    channel, eye = link.channel[:, 0, 0] * np.sqrt(2 * caps)[:, None], np.eye(tx)
    inverse = solve_each(adjoint(channel) @ channel + eye, eye + np.zeros((len(caps), 1, 1)))
    floors = np.fmax(np.minimum(inverse.diagonal(0, 1, 2).real, 1), 0)  # whatever rounding did
    return caps * (1 + 2.6 * floors)


def derivatives(gains: Array, vectors: Array, costs: Array) -> tuple[Array, Array]:
    """The dual's gradient and Hessian in `log(levels)`, by divided differences.

    `vectors` are the right singular vectors of the priced channel, and `costs = caps / levels`.
    """
    size, tones, _, antennas, modes = vectors.shape
    a, flooded = gains[..., None], np.maximum(gains, 1)[..., None]
    filled = 1 - 1 / flooded
    used = (np.abs(vectors) ** 2 @ filled).sum(axis=(1, 2, 4))
    # The share of the step from one gain to the other that lies above 1.
    apart = a != a.mT
    above = np.where(apart, flooded - flooded.mT, a > 1) / np.where(apart, a - a.mT, 1)
    # The modes outside the channel's row space enter through `used` on the diagonal.
    kernel = (above * (a + a.mT) / (flooded * flooded.mT) - filled - filled.mT) / 2
    pairs = (vectors[..., None] * vectors.conj()[..., None, :]).reshape(size, tones, antennas, -1)
    pairs = np.ascontiguousarray(pairs)
    weighted = pairs * kernel.reshape(size, tones, 1, modes**2)
    hessian = (weighted.view(float) @ pairs.view(float).mT).sum(axis=1)
    hessian.reshape(size, -1)[:, :: antennas + 1] += used + costs
    return used - costs, hessian
