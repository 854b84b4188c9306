"""The capacity of one MIMO link."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Axes
from baselines.problems.columns import warn_of_columns
from baselines.problems.downlink import DOWNLINK_AXES, Downlink, downlink_budgets
from baselines.problems.mimo import Blocks

_AXES: Axes = {
    "channel": ("rx", "tx"),
    **DOWNLINK_AXES,
    "noise": ("rx",),
    "noise_covariance": ("rx", "rx"),
}


class SingleUser(Downlink):
    """The capacity of one MIMO link `y = H s + n`, whose noise has the covariance `N`.

    The transmit covariance `S` is Hermitian and positive semidefinite, and `H'` is the conjugate
    transpose::

        maximise    log det(I + N^-1 H S H')
        subject to  tr S <= power,  S[i, i] <= antenna_power[i],  tr(A[j] S) <= b[j]

    With `antenna_power` alone, this is (2) of Pham, Farrell and Tran's single-user paper. At least
    one budget is needed. Units are linear, and leading axes are independent instances. A solution's
    `x` is `S`, of shape (..., tx, tx), and its value is in nats.

    Args:
        channel: `H`, of shape (..., rx, tx), real or complex, of any rank.
        power: The total budget, of shape (...), in the same unit as the noise.
        antenna_power: One budget for every antenna, or shape (..., tx).
        stations: The station of each transmit antenna, counted from 0, of shape (..., tx).
        station_power: One budget for every station, or shape (..., stations).
        noise: One variance for every receive antenna, or shape (..., rx).
        noise_covariance: `N`, of shape (..., rx, rx), in place of `noise`.
        limits: Further constraints `(A, b)`, with positive semidefinite `A` of shape
            (..., limits, tx, tx) and positive `b` of shape (..., limits).
        tone_axis: A leading axis of `channel` whose entries share the budgets, as subcarriers do.
            Their rates add up. In answers, it follows the batch axes.

    Examples:
        Two antennas at full power add in phase, for an SNR of `(1 + 2)^2` and a rate of log 10.

        >>> import certify
        >>> solution = certify.solve(certify.SingleUser([[1, 2j]], antenna_power=1))
        >>> solution.ok, round(solution.value, 4)
        (True, 2.3026)
    """

    channel: Array

    def __init__(
        self,
        channel: ArrayLike,
        *,
        power: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        station_power: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        noise_covariance: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        tone_axis: int | None = None,
    ) -> None:
        matrix = validation.matrices("channel", channel, _AXES["channel"])
        rx, tx = matrix.shape[-2:]
        self._freeze_tones(
            _AXES,
            tone_axis,
            channel=matrix,
            **downlink_budgets(tx, power, antenna_power, stations, station_power, limits),
            **validation.noise_fields(noise, noise_covariance, rx),
        )
        warn_of_columns(self, antenna_power=antenna_power, station_power=station_power, noise=noise)

    def _blocks(self) -> Blocks:
        return self._one_receiver(self._toned(self.channel)[:, :, None])

    def _weights(self) -> Array:
        return np.ones((len(self.channel), 1))

    def _describe(self) -> str:
        rx, tx = self.channel.shape[-2:]
        return f"{rx} rx, {tx} tx, {self._describe_budgets()}"
