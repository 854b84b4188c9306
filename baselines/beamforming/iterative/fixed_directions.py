"""Zero forcing, regularised zero forcing and matched filtering, each with its best powers."""

from collections.abc import Callable

import numpy as np

from baselines.beamforming.iterative.iterates import MARGIN
from baselines.beamforming.standard_form import BeamForm, solve_parts
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import Array
from baselines.problems.beams import Beams
from baselines.solving.linalg import adjoint
from baselines.solving.results import Proposal, exact
from baselines.solving.sinr import Coupling, fill
from baselines.solving.stopping import StopRules


def zero_forcing(problem: Beams, rules: StopRules) -> Proposal:
    """Null the other users. With too few antennas for that, it nulls them by least squares."""
    return _run(problem, rules, nulling)


def regularised(problem: Beams, rules: StopRules) -> Proposal:
    """`(H' H + (users / power) I)^-1 H'`. Under targets, `power` is what lone users would need."""
    return _run(problem, rules, lambda form: regularising(form, problem._targets))


def matched_filter(problem: Beams, rules: StopRules) -> Proposal:
    """Point each beam at its own user."""
    return _run(problem, rules, matching)


def nulling(form: BeamForm) -> Array:
    """The directions of zero forcing, on each user's own antennas."""
    beams = np.zeros(form.channels.mT.shape, complex)
    rows = form.channels / np.linalg.norm(form.channels, axis=2, keepdims=True)
    for group in form.groups:
        group.put(beams, np.linalg.pinv(group.of(rows.mT).mT)[:, :, group.members])
    return beams * form.allowed.mT


def matching(form: BeamForm) -> Array:
    """The directions of matched filtering."""
    return adjoint(form.channels * form.allowed)


def regularising(form: BeamForm, targets: bool) -> Array:
    """The directions of regularised zero forcing: MMSE receivers for users of equal power."""
    beams = matching(form)
    gains = (np.abs(beams) ** 2).sum(axis=1)
    if targets:
        each = (form.demands / gains).mean(axis=1)
    else:
        each = 1 / (form.loads(beams) / gains[:, None]).sum(axis=2).max(axis=1)
    white = Noise.of(form.without_budgets(), np.zeros((len(form), 0)), 1)
    return Uplink(white, each[:, None] * np.ones(gains.shape)).directions


def _run(problem: Beams, rules: StopRules, point: Callable[[BeamForm], Array]) -> Proposal:
    def solve(form: BeamForm) -> Proposal:
        beams, demands = point(form), form.demands
        beams = beams / np.vecdot(form.channels.conj(), beams.mT)[:, None]
        cross = np.abs(form.channels @ beams) ** 2 * (1 - np.eye(demands.shape[1]))
        coupling, rows = Coupling(cross, np.ones(demands.shape)), form.loads(beams)
        if problem._targets:
            signal = coupling.least_powers(demands * MARGIN, demands)
        else:
            signal = fill(rows, demands)
            for _ in range(50):
                levels = signal / coupling.heard(signal) / demands
                if not (levels.max(axis=1) > levels.min(axis=1) * (1 + 1e-12)).any():
                    break
                signal = coupling.balance(demands, rows, fill(rows, signal / levels))
        beams = beams * np.sqrt(signal)[:, None]
        value = (
            (np.abs(beams) ** 2).sum(axis=(1, 2)) if problem._targets else form.levels(beams).min(1)
        )
        dual = {"uplink": 0 * demands, "rows": 0 * rows[:, :, 0], "objective": np.ones(len(form))}
        return exact({"factor": beams}, dual, value, rules)

    return solve_parts(problem, rules, solve)
