"""The weighted sum capacity of a downlink and of an uplink."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Axes
from baselines.problems.columns import warn_of_columns
from baselines.problems.downlink import DOWNLINK_AXES, Downlink, downlink_budgets
from baselines.problems.errors import InputError
from baselines.problems.mimo import Blocks, Mimo, budget_fields

_USERS: Axes = {"channels": ("user", "rx", "tx"), "weights": ("user",)}
_BROADCAST: Axes = {
    **_USERS,
    **DOWNLINK_AXES,
    "noise": ("user",),
    "noise_covariance": ("user", "rx", "rx"),
}
_MULTIPLE_ACCESS: Axes = {
    **_USERS,
    "power": (),
    "user_power": ("user",),
    "noise": ("rx",),
    "noise_covariance": ("rx", "rx"),
}


class MultiUser(Mimo):
    """A base station and its users."""

    channels: Array
    """Padded with zeros where users have fewer antennas than others."""
    antennas: tuple[int, ...]
    """How many antennas each user has."""
    weights: Array

    def _weights(self) -> Array:
        return self.weights

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if len(set(self.antennas)) == 1:
            return arguments
        sizes, downlink = list(enumerate(self.antennas)), isinstance(self, Downlink)
        arguments["channels"] = [
            self.channels[..., k, :size, :] if downlink else self.channels[..., k, :, :size]
            for k, size in sizes
        ]
        if downlink and self.noise_covariance is not None:
            arguments["noise_covariance"] = [
                self.noise_covariance[..., k, :size, :size] for k, size in sizes
            ]
        return arguments

    def _describe_users(self, side: str) -> str:
        fewest, most = min(self.antennas), max(self.antennas)
        each = f"{most}" if fewest == most else f"{fewest} to {most}"
        return f"{len(self.antennas)} users of {each} {side}"


class Broadcast(MultiUser, Downlink):
    """The weighted sum capacity of a downlink, which dirty-paper coding achieves.

    User k receives `H_k s + n_k`, and hears the users that are encoded after it. With `R_k` its
    rate and `S` the sum of the users' transmit covariances, the problem is::

        maximise    sum_k weights[k] R_k
        subject to  tr S <= power,  S[i, i] <= antenna_power[i],  tr(A[j] S) <= b[j]

    This is (2) of Pham, Farrell and Tran's broadcast paper. At least one budget is needed, and
    units are linear. A solution's `x` holds the covariances, of shape (..., users, tx, tx). It also
    has each user's `rates` in nats, the `precoders`, the encoding `order`, and the dual uplink's
    `uplink_covariances` and `uplink_noise`.

    Args:
        channels: The `H_k`, of shape (..., users, rx, tx), or a list with one (..., rx, tx) array
            for each user.
        power: The total budget, of shape (...), in the same unit as the noise.
        antenna_power: One budget for every antenna, or shape (..., tx).
        stations: The station of each transmit antenna, counted from 0, of shape (..., tx).
        station_power: One budget for every station, or shape (..., stations).
        weights: The weight of each user's rate, of shape (..., users), used as given. By default
            all are 1.
        noise: One variance for every user, or shape (..., users).
        noise_covariance: Each user's noise covariance, of shape (..., users, rx, rx) or as a list,
            in place of `noise`.
        limits: Further constraints `(A, b)`, as for `SingleUser`.
        tone_axis: A leading axis of `channels` whose entries share the budgets; see `SingleUser`.

    Examples:
        Two users with orthogonal channels get half of the power each.

        >>> import certify
        >>> solution = certify.solve(certify.Broadcast([[[1, 0]], [[0, 1]]], power=6))
        >>> solution.rates_bits.round(3).tolist()
        [2.0, 2.0]
    """

    def __init__(
        self,
        channels: ArrayLike | Sequence[ArrayLike],
        *,
        power: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        station_power: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        noise_covariance: ArrayLike | Sequence[ArrayLike] | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        tone_axis: int | None = None,
    ) -> None:
        fields = _user_fields(channels, weights, shared="tx")
        users, _, tx = fields["channels"].shape[-3:]
        fields["noise"] = validation.one_each("noise", noise, users, "user", positive=True)
        if noise_covariance is not None:
            validation.refuse_double_noise(fields["noise"])
            fields["noise"] = None
            noise_covariance = _user_covariances(noise_covariance, fields["antennas"])
        self._freeze_tones(
            _BROADCAST,
            tone_axis,
            noise_covariance=noise_covariance,
            **fields,
            **downlink_budgets(tx, power, antenna_power, stations, station_power, limits),
        )
        warn_of_columns(
            self,
            antenna_power=antenna_power,
            station_power=station_power,
            weights=weights,
            noise=noise,
        )

    def _blocks(self) -> Blocks:
        return Blocks(
            self._toned(self.channels),
            None if self.noise is None else self._toned(self.noise)[..., None],
            None if self.noise_covariance is None else self._toned(self.noise_covariance),
        )

    def _describe(self) -> str:
        tx = self.channels.shape[-1]
        return f"{self._describe_users('rx')}, {tx} tx, {self._describe_budgets()}"


class MultipleAccess(MultiUser):
    """The weighted sum capacity of an uplink, which successive decoding achieves.

    The base station receives `sum_k H_k s_k + n`, and decodes the user of the lightest weight
    first. With `R_k` the rate and `S_k` the transmit covariance of user k, the problem is::

        maximise    sum_k weights[k] R_k
        subject to  sum_k tr S_k <= power,  tr S_k <= user_power[k]

    At least one budget is needed, and units are linear. A solution's `x` holds the `S_k`, of shape
    (..., users, tx, tx), or as a list if the users' antenna counts differ. It also has each user's
    `rates` in nats, and the decoding `order`.

    Args:
        channels: The `H_k`, of shape (..., users, rx, tx), or a list with one (..., rx, tx) array
            for each user. `rx` counts the base station's antennas.
        power: The total budget, of shape (...), in the same unit as the noise.
        user_power: One budget for every user, or shape (..., users).
        weights: The weight of each user's rate, of shape (..., users), used as given. By default
            all are 1.
        noise: One variance for every receive antenna, or shape (..., rx).
        noise_covariance: The noise covariance, of shape (..., rx, rx), in place of `noise`.
        tone_axis: A leading axis of `channels` whose entries share the budgets; see `SingleUser`.

    Examples:
        Two users with one antenna each reach a sum rate of `log2(1 + 3 + 4)` bits.

        >>> import certify
        >>> problem = certify.MultipleAccess([[[1]], [[1]]], user_power=[3, 4])
        >>> round(certify.solve(problem).value_bits, 4)
        3.0
    """

    user_power: Array | None

    def __init__(
        self,
        channels: ArrayLike | Sequence[ArrayLike],
        *,
        power: ArrayLike | None = None,
        user_power: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        noise_covariance: ArrayLike | None = None,
        tone_axis: int | None = None,
    ) -> None:
        fields = _user_fields(channels, weights, shared="rx")
        users, rx, _ = fields["channels"].shape[-3:]
        if power is None and user_power is None:
            raise InputError("No budget: give power (the total), user_power (for each), or both.")
        self._freeze_tones(
            _MULTIPLE_ACCESS,
            tone_axis,
            **fields,
            **budget_fields(power, "user_power", user_power, users, "user"),
            **validation.noise_fields(noise, noise_covariance, rx),
        )
        warn_of_columns(self, user_power=user_power, weights=weights, noise=noise)

    def _blocks(self) -> Blocks:
        return self._one_receiver(self._toned(self.channels))

    def _describe(self) -> str:
        rx = self.channels.shape[-2]
        return f"{self._describe_users('tx')}, {rx} rx, {self._describe_budgets()}"


def _user_fields(channels: Any, weights: Any, shared: str) -> dict[str, Any]:
    """The fields of `MultiUser`. `shared` names the base station's axis, which all users share."""
    base, own = (-1, -2) if shared == "tx" else (-2, -1)
    arrays = validation.per_user("channels", channels)
    if arrays is not None:
        for user, array in enumerate(arrays):
            if array.shape[base] != arrays[0].shape[base]:
                raise InputError(
                    f"channels[{user}]: user {user} has shape {array.shape} and user 0 has "
                    f"{arrays[0].shape}, but all users must agree on {shared} in (rx, tx)."
                )
            validation.matrices(f"channels[{user}]", array, ("rx", "tx"))
        channels = validation.stack_users("channels", arrays)
    stacked = validation.matrices("channels", channels, _USERS["channels"])
    users = stacked.shape[-3]
    return {
        "channels": stacked,
        "antennas": tuple(a.shape[own] for a in arrays)
        if arrays
        else (stacked.shape[own],) * users,
        "weights": validation.one_each("weights", 1 if weights is None else weights, users, "user"),
    }


def _user_covariances(value: Any, antennas: tuple[int, ...]) -> Array:
    """Each user's noise covariance, padded with the identity."""
    name, most = "noise_covariance", max(antennas)
    arrays = validation.per_user(name, value) if np.ndim(_first(value)) > 1 else None
    if arrays is None:
        stacked = validation.covariance(name, value, most)
        stacked = stacked[None] if stacked.ndim == 2 else stacked
        if stacked.shape[-3] not in (1, len(antennas)):
            raise InputError(f"{name} has shape {stacked.shape}, for {len(antennas)} users.")
        shape = (*stacked.shape[:-3], len(antennas), most, most)
        arrays = list(np.moveaxis(np.broadcast_to(stacked, shape), -3, 0))
    if len(arrays) != len(antennas):
        raise InputError(f"{name} has {len(arrays)} matrices, for {len(antennas)} users.")
    checked = [
        validation.covariance(f"{name}[{user}]", array, size)
        for user, (array, size) in enumerate(zip(arrays, antennas, strict=True))
    ]
    padding = np.arange(most) >= np.array(antennas)[:, None]
    return validation.stack_users(name, checked) + padding[:, None] * np.eye(most)


def _first(value: Any) -> Any:
    """The first user's entry of a list, which tells a list of matrices from one nested matrix."""
    return (
        validation.numbers("noise_covariance[0]", value[0])
        if isinstance(value, list | tuple) and value
        else 0
    )
