"""A downlink's budgets in ball arithmetic: what is used of them, and their dual noise `Q`."""

from typing import Any

import numpy as np
from flint import acb_mat, arb

from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from certify._proofs import balls
from certify._proofs.balls import adjoint, matrix, real
from certify.bounds.rounding import admissible


def row_uses(problem: Downlink, each: Array) -> tuple[list[Any], list[Any]]:
    """What antennas with these powers use of the stations' budgets and any diagonal limits, and
    those budgets themselves."""
    rows = problem._rows().values()
    used = [real(row[row > 0]) @ each[row > 0] for own in rows for row in own.matrix[0]]
    return used, [real(bound) for own in rows for bound in own.bounds[0]]


class ExactNoise:
    """`Q` and the cost of one instance. Multipliers that are not admissible count as zero."""

    def __init__(self, problem: Downlink, dual: Arrays) -> None:
        budgets, rows = problem._budgets(), problem._rows()
        given = {
            name: admissible(dual[name][0]) for name in ("objective", *budgets) if name in dual
        }
        self.cost = sum((np.sum(real(given[n]) * real(b[0])) for n, b in budgets.items()), arb(0))
        self._diagonal = real(np.zeros(problem._blocks().channel.shape[4]))
        self._full: list[tuple[arb, Array]] = []
        for name, multipliers in given.items():
            if name in rows:
                for multiplier, row in zip(real(multipliers), rows[name].matrix[0], strict=True):
                    self._diagonal[row > 0] += multiplier * real(row[row > 0])
            elif name == "limits" and problem._full_limits is not None:
                pairs = zip(multipliers, problem._full_limits[0], strict=True)
                self._full = [(real(multiplier), a) for multiplier, a in pairs if multiplier > 0]
            else:
                self._diagonal += real(multipliers)
        nowhere = np.zeros(len(self._diagonal), bool)
        self.limited: Array = np.any([nowhere, *(a.any(axis=0) for _, a in self._full)], axis=0)
        """The antennas in a full limit whose multiplier is positive."""

    def on(self, antennas: Array) -> acb_mat:
        """`Q` on the antennas where this is true."""
        diagonal = acb_mat(np.diag(self._diagonal[antennas]).tolist())
        return sum((m * matrix(a[np.ix_(antennas, antennas)]) for m, a in self._full), diagonal)

    def gram(self, rows: acb_mat, antennas: Array) -> acb_mat | None:
        """`rows Q^-1 rows'` on these antennas; None unless `Q` is proven definite there."""
        if self.limited[antennas].any():
            noise = self.on(antennas)
            definite = balls.positive_definite(noise)
            return rows * noise.solve(adjoint(rows), nonstop=True) if definite else None
        if not (self._diagonal[antennas] > 0).all():
            return None
        divided = np.array(rows.tolist(), object) / self._diagonal[antennas]
        return acb_mat(divided.tolist()) * adjoint(rows)
