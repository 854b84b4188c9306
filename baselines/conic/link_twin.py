"""What the two single-user twins share: scaling, the size check and the loop over instances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from baselines.budgets import Budgets
from baselines.conic.matrices import whitened_modes
from baselines.conic.runner import Answer, Model, Twin
from baselines.linalg import psd_factor, row_power
from baselines.link import Link, solve_links
from baselines.problems.base import Array
from baselines.problems.single_user import SingleUser
from baselines.proposal import Proposal


@dataclass(frozen=True)
class ScaledLink:
    """Maximise `offset + log|diag(floor) + W S W'|` subject to `rows @ diag(S) <= bounds`.

    `S` counts each antenna's power in its own `unit`. The twins multiply their objectives by
    `magnify`, because solver tolerances are partly absolute. For the plain model, all of these
    scalings are 1 and `W` is the channel.
    """

    channel: Array
    floor: Array
    rows: Array
    bounds: Array
    unit: Array
    magnify: float
    budgets: Budgets | None

    def answer(self, covariance: Array, multipliers: Array, value: float) -> Answer:
        """Back to the link's own units."""
        factor = np.sqrt(self.unit)[:, None] * psd_factor(covariance)
        if self.budgets is not None:  # an interior-point solver stops just short of the budgets
            factor *= self.budgets.fit(row_power(factor)[None])[0][:, None]
        prices = multipliers @ self.rows / self.unit
        return Answer({"factor": factor}, {"prices": prices}, value - np.log(self.floor).sum())


def _scale(link: Link, precondition: bool) -> ScaledLink:
    channel = link.channel[0]
    rows, bounds = link.budgets.rows()
    if not precondition:
        return ScaledLink(channel, np.ones(len(channel)), rows, bounds, np.ones(rows.shape[1]), 1, None)
    unit = link.budgets.stretch(link.budgets.caps)[0]
    scale, modes = whitened_modes(channel * np.sqrt(unit))
    magnify = 1 / min(1.0, float(np.linalg.norm(modes)) ** 2)
    rows = rows * unit / bounds[:, None]
    return ScaledLink(modes, 1 / scale, rows, np.ones(len(rows)), unit, magnify, link.budgets)


def solve_twin(problem: SingleUser, twin: Twin, build: Callable[[ScaledLink], Model]) -> Proposal:
    """Solve every instance with the model that `build` makes."""
    _, rx, tx = problem.channel.shape
    modes = min(rx, tx) if twin.precondition else rx
    twin.require_size([tx, 2 * modes], 4 * (modes * tx) ** 2)

    def solve(link: Link) -> Proposal:
        size, live = link.budgets.caps.shape
        blank = Answer({"factor": np.zeros((live, 1), complex)}, {"prices": np.zeros(live)})
        return twin.solve_each(size, lambda i: build(_scale(link[[i]], twin.precondition)), blank)

    return solve_links(problem, twin.limits, solve)
