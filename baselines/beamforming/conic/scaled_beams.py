"""What the two programs for SINR targets share: their scaling, their objective and their dual."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.beamforming.standard_form import Part, by_name
from baselines.problems.base import Array
from baselines.solving.conic.model import Answer, Model, multiplier

_ROOM = 1e-8
"""A twin leaves this share of each budget unused, since a solver's point may overshoot it."""


class ScaledBeams:
    """One instance that has to reach the SINRs `level * demands`.

    Under targets, the program minimises the power. Otherwise it minimises `load`, the share of
    each budget that is used. Preconditioned, each beam's power counts in units of what its user
    would need alone at the SINRs `guess * demands`.
    """

    def __init__(self, part: Part, precondition: bool, guess: float, room: bool) -> None:
        self.part, self.form, self.precondition = part, part.form, precondition
        self.channels, self.allowed = self.form.channels[0], self.form.allowed[0]
        gains = (np.abs(self.channels * self.allowed) ** 2).sum(axis=1)
        self.unit = guess * self.form.demands[0] / gains if precondition else np.ones(len(gains))
        self.size = float(self.unit.sum()) if precondition and part.problem._targets else 1.0
        self.load = 1 - _ROOM * room if part.problem._targets else cp.Variable(name="load")

    def probe_sizes(self) -> Array:
        """The power that each probe would see if the beams had no direction; 1 if plain."""
        tx = self.channels.shape[1]
        lengths = self.form.probe_gains()[0]
        return np.where(self.precondition & (lengths > 0), lengths * self.unit.sum() / tx, 1)

    def model(
        self,
        variables: dict[str, Any],
        constraints: dict[str, Any],
        powers: Any,
        spent: Any,
        answer: Any,
    ) -> Model:
        """`powers` is the power at each probe, and `spent` the total over `size`.

        `answer` gives the solver's beams and its uplink.
        """
        form = self.form
        named = by_name(self.part.problem, np.arange(form.rows.shape[1])[None])
        budgets = {
            name: form.rows[0, rows[0]] @ powers <= self.load for name, rows in named.items()
        }
        if self.part.problem._targets:
            objective = spent
        else:
            objective, variables = self.load, variables | {"load": self.load}

        def read() -> Answer:
            beams, uplink = answer()
            rows = np.hstack([np.zeros((1, 0)), *map(multiplier, budgets.values())])
            dual = {"uplink": uplink * self.size, "rows": rows * self.size, "objective": np.ones(1)}
            point = (beams * self.allowed.T)[None]
            return Answer(
                {"factor": point if self.part.problem._targets else form.filled(point)}, dual
            )

        return Model.of(
            cp.Minimize(objective), variables, constraints | budgets, read, lambda v: v * self.size
        )
