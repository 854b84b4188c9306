"""Whether an answer reaches a share of the optimum, as one asks of a heuristic."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._families import any_family_of
from certify.bounds.evidence import Evidence


class Reached(NamedTuple):
    """Between which shares of the optimum each answer lies."""

    least: Array
    """The share that is proved."""
    most: Array
    """The share of the best point known."""


@dataclass(frozen=True)
class Share:
    """The claim that an answer is feasible within `rtol`, and reaches `share` of the optimum.

    Called on evidence, it is the `Question` that steers the search.
    """

    share: float
    rtol: float
    linear: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.share, int | float) and 0 < self.share <= 1):
            raise InputError(
                f"share must be above 0 and at most 1, such as 0.95; got {self.share!r}."
            )

    def holds(self, evidence: Evidence) -> Array:
        """Where the claim is proved."""
        got, ideal = self._terms(evidence, evidence.upper)
        return evidence.shown_feasible(self.rtol) & (got >= self.share * ideal)

    def reached(self, evidence: Evidence) -> Reached:
        """What the evidence shows about each answer's share."""
        with np.errstate(all="ignore"):
            least, most = (
                np.divide(*self._terms(evidence, end)) for end in (evidence.upper, evidence.lower)
            )
        return Reached(least, most)

    def shortfall(self, evidence: Evidence, i: int) -> str:
        """Why the claim is not proved for a feasible instance."""
        least, most = (shares[i] for shares in self.reached(evidence))
        if most < self.share:
            return f"it reaches only {most:.6g} of the best point found"
        return f"it is shown to reach only {least:.6g} of the optimum"

    def __call__(self, evidence: Evidence) -> Array:
        most = self.reached(evidence).most
        settled = self.holds(evidence) | ~evidence.shown_feasible(self.rtol) | (most < self.share)
        with np.errstate(all="ignore"):  # how far the bound may lie beyond the best point
            room = most / self.share - 1 if evidence.problem._maximise else 1 - self.share / most
        return np.where(settled, np.inf, np.nan_to_num(room))

    def _terms(self, evidence: Evidence, optimum: Array) -> tuple[Array, Array]:
        """The numerator and the denominator of the share, if the signed optimum were this."""
        problem, value = evidence.problem, evidence.value.low
        if self.linear:
            family = any_family_of(problem)
            value = family.certificate(problem, family, evidence, self.rtol, 0)._linear_floor()
        # A model's objective may be negative, which turns a gain into a cost and the reverse.
        gain = problem._maximise if problem._unit else evidence.upper > 0
        return np.where(gain, value, -optimum), np.where(gain, optimum, -value)
