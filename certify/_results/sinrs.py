"""Results with an SINR for each user."""

import functools
from typing import Any

import numpy as np

from baselines.problems.base import Array
from certify._results.rates import RatesCertificate, RatesSolution
from certify.bounds.rounding import Enclosure


def decibels(value: Any) -> Any:
    """Ten times the logarithm; minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(value)


class SinrCertificate(RatesCertificate):
    """`rates` are `log(1 + sinr)`."""

    _receiver = "user"

    def _sinr(self) -> Enclosure:
        """Of shape (instances, users)."""
        raise NotImplementedError

    @functools.cached_property
    def _sinrs(self) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(self._value)[:, None], self._sinr().value, np.nan)

    def _rates(self) -> Enclosure:
        return Enclosure(*[np.log1p(self._sinrs)] * 3)

    @property
    def sinr(self) -> Any:
        """Each user's SINR at the point, in linear units."""
        return self._shaped(self._sinrs)

    def _wanted(self) -> Any:
        """The SINRs that an optimal answer to one instance has at least, if they are known."""
        arrays = self.problem._arrays()
        return arrays["weights"] * self.lower if self.problem._max_min else arrays.get("targets")

    def _explain(self, i: int) -> str:
        """A max-min value of zero comes with the users who cause it."""
        reason = super()._explain(i)
        if not (self.problem._max_min and self._upper[i] == 0):
            return reason
        problem: Any = self._evidence.problem[i]
        blocked = np.flatnonzero(problem._blocked())
        if not len(blocked):
            return reason
        who = f"{self._receiver}{'s' * (len(blocked) > 1)} {', '.join(map(str, blocked[:8]))}"
        return (
            f"{reason}. The optimum is zero, since no signal can reach {who}"
            f"{' and others' * (len(blocked) > 8)}; a weight of zero leaves a {self._receiver} out"
        )

    def _violation(self, i: int) -> str:
        name, _, index = self._evidence.constraint[i].rstrip("]").partition("[")
        if name == "serving":
            return f"the beam of user {index} uses an antenna that does not serve it"
        if name == "nonnegative":
            return f"x[{index}] is negative"
        if name != "targets":
            return super()._violation(i)
        got, wanted = (
            self._sinrs[i, int(index)],
            self._evidence.problem._arrays()[name][i, int(index)],
        )
        return (
            f"{self._receiver} {index} misses its target by {-decibels(got / wanted):.3g} dB: its "
            f"SINR is {got:.6g} ({decibels(got):.4g} dB), not {wanted:.6g}"
        )

    def _rows(self) -> list[tuple[str, str]]:
        is_rate = self.problem._unit == "nats"
        rows = [(name, text) for name, text in super()._rows() if name != "rates" or is_rate]
        if not self.problem.batch_shape and len(self.sinr) <= 12 and np.isfinite(self.sinr).all():
            linear, logs = (
                ", ".join(f"{s:.4g}" for s in own) for own in (self.sinr, decibels(self.sinr))
            )
            rows.append(("SINRs", f"{linear} = {logs} dB"))
        return rows

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"sinr": self.sinr}


class SinrSolution(RatesSolution):
    """A solution with an SINR for each user."""

    certificate: SinrCertificate

    @property
    def sinr(self) -> Any:
        """Each user's SINR, in linear units."""
        return self.certificate.sinr
