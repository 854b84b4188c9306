"""The data of the two single-user models, as they stand or preconditioned."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.mimo.reduction import reductions, whole_form
from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from baselines.solving.conic.model import Answer
from baselines.solving.conic.runner import Twin
from baselines.solving.linalg import psd_factor, row_power


@dataclass(frozen=True)
class ScaledLink:
    """Maximise the sum over tones of `log|diag(floor) + W X W'| - sum(log floor)`, where the
    covariance is `basis @ X @ basis'`.

    Preconditioned, `X` counts each live antenna's power in its own unit. With `H basis = U s V'`
    and `c = 1 + s^2`, the floor is `1/c` and `W = diag(s / sqrt(c)) V'`, so the matrix is the
    identity at `X = I` whatever the SNR. Objectives are multiplied by `magnify`, because solver
    tolerances are partly absolute. In the plain model, `W` is the whitened channel and all the
    rest is 1.
    """

    problem: SingleUser
    channel: Array
    floor: Array
    basis: Array
    magnify: float = 1.0

    @property
    def bounds(self) -> Arrays:
        """The problem's budgets, by name."""
        return {name: bound[0] for name, bound in self.problem._budgets().items()}

    @property
    def rows(self) -> Arrays:
        """For the budgets that bear on sums of the antennas' powers, their coefficients."""
        return {name: 1.0 * rows.matrix[0] for name, rows in self.problem._rows().items()}

    @property
    def limits(self) -> Array:
        """The matrices of the full limits, as they bear on `X`."""
        assert self.problem._full_limits is not None
        return self.basis.T @ self.problem._full_limits[0] @ self.basis

    def each_tone(self, items: list[Any]) -> Any:
        """The list, or its one item if the problem has no tones."""
        return items[0] if self.problem.tones is None else items

    def claim(self, value: float) -> float:
        """The rate that a program's value stands for."""
        return float(value / self.magnify - np.log(self.floor).sum())

    def answer(self, covariances: list[Array], multipliers: Arrays, fill: bool) -> Answer:
        """Back in the problem's own units, and with `fill` scaled up to the budgets."""
        factor = (self.basis @ psd_factor(np.array(covariances, complex)))[None, :, None]
        budgets = whole_form(self.problem).budgets
        factor *= (budgets.caps > 0).mT  # a solver leaves a trace, which a zero budget forbids
        if fill and not self.problem._further_budgets():
            factor *= budgets.fit(row_power(factor).sum(axis=(1, 2))).mT
        return Answer({"factor": factor}, multipliers)


def scale(problem: SingleUser, precondition: bool) -> ScaledLink | None:
    """For a flat problem of one instance. None if preconditioning leaves no antenna."""
    tx = problem.channel.shape[-1]
    if not precondition:
        channel = whole_form(problem).channel[0, :, 0]
        return ScaledLink(problem, channel, np.ones(channel.shape[:2]), np.eye(tx))
    if (place := next(reductions(problem))).empty:
        return None
    channel, budgets = place.form.channel[0, :, 0], place.form.budgets
    unit = np.sqrt(budgets.stretch(budgets.caps)[0] / len(channel))
    _, values, right = np.linalg.svd(channel * unit, full_matrices=False)
    modes = (values / np.sqrt(1 + values**2))[..., None] * right
    basis, magnify = np.eye(tx)[:, place.antennas[0]] * unit, 1 / min(1, row_power(modes).sum())
    return ScaledLink(problem, modes, 1 / (1 + values**2), basis, magnify)


def require_size(problem: SingleUser, twin: Twin) -> None:
    """Refuse a link whose model would be too large."""
    (rx, tx), tones = problem.channel.shape[-2:], problem.tones or 1
    modes = min(rx, tx) if twin.precondition else rx
    twin.require_size([tx, 2 * modes] * tones, 4 * tones * (modes * tx) ** 2)
