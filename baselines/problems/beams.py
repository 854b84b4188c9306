"""Linear precoding from one array, or several, to users with one antenna each."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Axes
from baselines.problems.columns import warn_of_columns
from baselines.problems.downlink import DOWNLINK_AXES, Downlink, downlink_budgets
from baselines.problems.errors import InputError
from baselines.problems.mimo import Blocks
from baselines.problems.multi_user import Broadcast

_AXES: Axes = {
    "channels": ("user", "tx"),
    **DOWNLINK_AXES,
    "noise": ("user",),
    "serving": ("user", "tx"),
}


class Beams(Downlink):
    """A problem over a precoding matrix `x` of shape (..., tx, users). With `E = channels @ x`,
    `sinr[k] = |E[k, k]|^2 / (noise[k] + sum_(j != k) |E[k, j]|^2)`."""

    channels: Array
    noise: Array
    serving: Array | None
    noise_covariance = tones = None

    def _freeze_beams(
        self, channels: Any, noise: Any, serving: Any, budgets: tuple[Any, ...], **demands: Any
    ) -> None:
        """`budgets` are `power`, `antenna_power`, `stations`, `station_power` and `limits`."""
        matrix = validation.matrices("channels", channels, _AXES["channels"])
        users, tx = matrix.shape[-2:]
        self._freeze(
            {**_AXES, **dict.fromkeys(demands, ("user",))},
            channels=matrix,
            noise=validation.one_each("noise", noise, users, "user", positive=True),
            serving=None if serving is None else _serving(serving, users, tx),
            **downlink_budgets(tx, *budgets, needed=not self._targets),
            **{name: validation.one_each(name, d, users, "user") for name, d in demands.items()},
        )

    def _demands(self) -> Array:
        """The targets or the weights. A user with none is best not served."""
        raise NotImplementedError

    def _allowed(self) -> Array:
        """The antennas that may carry each user's beam and have a budget: (..., users, tx)."""
        allowed = np.ones(self.channels.shape, bool) if self.serving is None else self.serving
        if self.power is not None:
            allowed = allowed & (self.power > 0)[..., None, None]
        if self.antenna_power is not None:
            allowed = allowed & (self.antenna_power > 0)[..., None, :]
        if self.stations is not None:
            allowed = allowed & np.expand_dims(self._station_caps() > 0, -2)
        return allowed

    def _reachable(self) -> Array:
        """The users whom some allowed antenna reaches: (..., users)."""
        return np.asarray((self._allowed() & (self.channels != 0)).any(axis=-1))

    def _blocked(self) -> Array:
        """The users with a demand whom no allowed antenna reaches: (..., users)."""
        return ~self._reachable() & (self._demands() > 0)

    def _blocks(self) -> Blocks:
        return Blocks(self.channels[:, None, :, None], self.noise[:, None, :, None], None)

    def _weights(self) -> Array:
        return self._demands()

    def _arguments(self) -> dict[str, Any]:
        serving = {} if self.serving is None else {"serving": self.serving.view(np.uint8)}
        return super()._arguments() | serving

    def _describe(self) -> str:
        users, tx = self.channels.shape[-2:]
        parts = [f"{users} user{'s' * (users != 1)}", f"{tx} tx", self._describe_budgets()]
        return ", ".join(filter(None, [*parts, "serving" * (self.serving is not None)]))


def _serving(value: Any, users: int, tx: int) -> Array:
    with contextlib.suppress(ValueError, TypeError):  # then `numbers` says what is wrong
        value = validation.as_array(value) * 1
    array = validation.numbers("serving", value, real=True)
    if array.shape[-2:] != (users, tx):
        raise InputError(
            f"serving must have shape (..., {users}, {tx}), with a row for each user; got "
            f"{array.shape}."
        )
    validation.require("serving", array, (array == 0) | (array == 1), "true or false")
    return array.astype(bool)


class TargetBeams(Beams):
    """Minimise the total power `sum |x|^2` subject to `sinr >= targets` and the budgets.

    `x` has shape (..., tx, users). With `E = channels @ x`, user k has the SINR
    `|E[k, k]|^2 / (noise[k] + sum_(j != k) |E[k, j]|^2)`. Units are linear. Targets that are out of
    reach give the verdict "unattainable".

    Args:
        channels: Of shape (..., users, tx), with one row for each user.
        targets: One least SINR for all users, or shape (..., users). A target may be zero.
        noise: One variance for all users, or shape (..., users), in the unit of the power.
        antenna_power: One budget for every antenna, or shape (..., tx).
        stations: The station of each transmit antenna, counted from 0, of shape (..., tx).
        station_power: One budget for every station, or shape (..., stations).
        limits: Further constraints `(A, b)` for `tr(A[j] x x') <= b[j]`, as for `SingleUser`.
        serving: Booleans of shape (..., users, tx): the antennas that may carry each user's beam.

    Examples:
        >>> import certify
        >>> problem = certify.TargetBeams([[1, 1], [1, -1]], targets=[2, 6])
        >>> round(certify.solve(problem).value, 6)
        4.0
    """

    targets: Array
    _maximise, _unit, _targets = False, "power", True

    def __init__(
        self,
        channels: ArrayLike,
        *,
        targets: ArrayLike,
        noise: ArrayLike = 1.0,
        antenna_power: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        station_power: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        serving: ArrayLike | None = None,
    ) -> None:
        budgets = None, antenna_power, stations, station_power, limits
        self._freeze_beams(channels, noise, serving, budgets, targets=targets)
        validation.require_modest_targets(
            self.targets, self.noise, (np.abs(self.channels) ** 2).sum(axis=-1)
        )
        warn_of_columns(
            self,
            targets=targets,
            noise=noise,
            antenna_power=antenna_power,
            station_power=station_power,
        )

    def _demands(self) -> Array:
        return self.targets


class MaxMinBeams(Beams):
    """Maximise `min_k sinr[k] / weights[k]` over linear precoders, within the budgets.

    The precoder `x` has shape (..., tx, users), and the SINRs are those of `TargetBeams`. At least
    one budget is needed. A solution also has each user's `sinr`. Its value is linear, not in dB.

    Args:
        channels: Of shape (..., users, tx), with one row for each user.
        power: The total budget, of shape (...), in the same unit as the noise.
        antenna_power: One budget for every antenna, or shape (..., tx).
        stations: The station of each transmit antenna, counted from 0, of shape (..., tx).
        station_power: One budget for every station, or shape (..., stations).
        limits: Further constraints `(A, b)` for `tr(A[j] x x') <= b[j]`, as for `SingleUser`.
        weights: The users' weights, of shape (..., users); by default all are 1. A user of weight
            zero does not count.
        noise: One variance for all users, or shape (..., users).
        serving: Booleans of shape (..., users, tx): the antennas that may carry each user's beam.

    Examples:
        >>> import certify
        >>> problem = certify.MaxMinBeams([[1, 1], [1, -1]], power=4)
        >>> certify.solve(problem).sinr.round(6).tolist()
        [4.0, 4.0]
    """

    weights: Array
    _unit, _max_min = "SINR", True

    def __init__(
        self,
        channels: ArrayLike,
        *,
        power: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        station_power: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        weights: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        serving: ArrayLike | None = None,
    ) -> None:
        budgets = power, antenna_power, stations, station_power, limits
        weights = 1 if weights is None else weights
        self._freeze_beams(channels, noise, serving, budgets, weights=weights)
        validation.require_some_weight(self.weights)
        warn_of_columns(
            self,
            weights=weights,
            noise=noise,
            antenna_power=antenna_power,
            station_power=station_power,
        )

    def _demands(self) -> Array:
        return self.weights


class SumRateBeams(Beams):
    """Maximise `sum_k weights[k] log(1 + sinr[k])` within the budgets, globally.

    This is the best that linear precoding can do. `x` and the SINRs are those of `TargetBeams`,
    and the value is in nats. The problem is not convex, so the time to solve it grows
    exponentially with the users, but hardly with the antennas. At least one budget is needed. Under
    several, the bound may leave a gap, and the verdict is then "inconclusive".

    Args:
        channels: Of shape (..., users, tx), with one row for each user.
        power: The total budget, of shape (...).
        antenna_power: One budget for every antenna, or shape (..., tx).
        stations: The station of each transmit antenna, counted from 0, of shape (..., tx).
        station_power: One budget for every station, or shape (..., stations).
        limits: Further constraints `(A, b)` for `tr(A[j] x x') <= b[j]`, as for `SingleUser`.
        weights: The weight of each user's rate, of shape (..., users). By default all are 1.
        noise: One variance for all users, or shape (..., users), in the unit of the power.

    Examples:
        >>> import certify
        >>> problem = certify.SumRateBeams([[1, 0], [0, 0.5]], power=5)
        >>> certify.solve(problem).sinr.round(4).tolist()
        [4.0, 0.25]
    """

    weights: Array

    def __init__(
        self,
        channels: ArrayLike,
        *,
        power: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        station_power: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        weights: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
    ) -> None:
        budgets = power, antenna_power, stations, station_power, limits
        weights = 1 if weights is None else weights
        self._freeze_beams(channels, noise, None, budgets, weights=weights)
        warn_of_columns(
            self,
            weights=weights,
            noise=noise,
            antenna_power=antenna_power,
            station_power=station_power,
        )

    @property
    def _total_alone(self) -> bool:
        """Whether `power` is its only budget."""
        return list(self._budgets()) == ["power"]

    def _demands(self) -> Array:
        """The weights of the users who can be reached."""
        return np.where(self._reachable(), self.weights, 0)

    def _dirty_paper(self) -> Broadcast:
        """The same downlink with dirty-paper coding, whose capacity is at least the optimum."""
        # Built on stand-ins, since the arrays are valid and have had their warnings.
        users, tx = self.channels.shape[-2:]
        return Broadcast(np.ones((users, 1, tx)), power=1)._with_arrays(
            {"power": None} | self._arrays() | {"channels": self.channels[..., None, :]}
        )
