"""The capacity of one MIMO link."""

from collections.abc import Mapping
from typing import ClassVar

from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Problem


class SingleUser(Problem):
    """Maximise `log|I + N^-1 H S H'|` over transmit covariances `S >= 0`,
    subject to `tr S <= power` and `S[i, i] <= antenna_power[i]`.

    This is (2) of Pham, Farrell and Tran's single-user paper, with an optional total budget.
    Units are linear, rates are in nats, and leading axes are independent instances.

    Args:
        channel: `H`, of shape (..., rx, tx), real or complex, of any rank.
        power: The total budget, of shape (...).
        antenna_power: One budget for every antenna, or shape (..., tx).
        noise: One variance for every receive antenna, or shape (..., rx).
        noise_covariance: `N`, of shape (..., rx, rx), in place of `noise`.
    """

    channel: Array
    power: Array | None
    antenna_power: Array | None
    noise: Array | None
    noise_covariance: Array | None

    _axes: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "channel": ("rx", "tx"),
        "power": (),
        "antenna_power": ("tx",),
        "noise": ("rx",),
        "noise_covariance": ("rx", "rx"),
    }

    def __init__(
        self,
        channel: ArrayLike,
        *,
        power: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        noise_covariance: ArrayLike | None = None,
    ) -> None:
        matrix = validation.matrices("channel", channel, self._axes["channel"])
        rx, tx = matrix.shape[-2:]
        self._freeze(
            channel=matrix,
            **validation.budget_fields(
                power, "antenna_power", antenna_power, tx, "transmit antenna"
            ),
            **validation.noise_fields(noise, noise_covariance, rx),
        )

    def _describe(self) -> str:
        rx, tx = self.channel.shape[-2:]
        budgets = [name for name in self._arrays() if name.endswith("power")]
        return f"{rx} rx, {tx} tx, {' and '.join(budgets)}"
