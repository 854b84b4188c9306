"""Move beams that miss their targets or budgets by a little, so that they meet them all.

New powers alone cannot do that where a budget binds, since meeting a target then breaks the
budget. The beams have to turn as well.
"""

import numpy as np
from scipy.optimize import nnls

from baselines.beamforming.standard_form import BeamForm, parts
from baselines.problems.base import Array
from baselines.problems.beams import Beams

_NEAR = 1e-2
"""Beams that miss by more than this fraction are not nearly feasible, and are left alone."""
_ROOM, _STEPS = 1e-10, 8


def nudged(problem: Beams, beams: Array) -> Array:
    """For each instance of a flat problem, nearby beams that should be feasible."""
    beams = beams * problem._allowed().mT
    for part in parts(problem):
        for i, instance in enumerate(part.instances if part.users.size else ()):
            own = _newton(part.form[[i]], beams[[instance]][:, :, part.users])
            beams[instance] = 0
            beams[instance][:, part.users] = own[0]
    return beams


def _newton(form: BeamForm, beams: Array) -> Array:
    """Take the shortest step that meets the linearised constraints, until the true ones hold."""
    lengths = np.linalg.norm(beams, axis=1)
    for _ in range(_STEPS):
        margins, gradients = _margins(form, beams)
        if not (-_NEAR < margins.min() < _ROOM / 2 and np.isfinite(gradients).all()):
            break
        slopes = (gradients * lengths).reshape(len(margins), -1).view(float)
        beams = (
            beams + _shortest(slopes, _ROOM - margins).view(complex).reshape(beams.shape) * lengths
        )
    return beams


def _margins(form: BeamForm, beams: Array) -> tuple[Array, Array]:
    """The fraction to spare on each target and budget, and its gradient in the beams."""
    (channels,), (levels,) = form.channels, form.levels(beams)
    received, own = channels @ beams[0], np.eye(len(channels), dtype=bool)
    heard = 1 + (np.abs(received) ** 2 * ~own).sum(axis=1, keepdims=True)
    pull = levels[:, None] * received / np.where(own, np.abs(received) ** 2, -heard)
    of_targets = channels.conj()[:, :, None] * pull[:, None]
    of_budgets = -form.pulled(form.rows[0, :, :, None] * form.probe(beams))
    margins = np.concatenate([levels - 1, 1 - form.loads(beams)[0].sum(axis=1)])
    return margins, 2 * np.concatenate([of_targets, of_budgets]) * form.allowed.mT


def _shortest(slopes: Array, wanted: Array) -> Array:
    """The shortest `step` with `slopes @ step >= wanted`, by Lawson and Hanson's reduction."""
    unit = wanted.max()
    system, side = np.vstack([slopes.T, wanted / unit]), np.append(np.zeros(slopes.shape[1]), 1)
    multipliers, _ = nnls(system, side, maxiter=30 * len(wanted))
    residual = system @ multipliers - side
    return -unit * residual[:-1] / residual[-1]
