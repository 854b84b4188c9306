"""The best linear precoder and equaliser of one link, by way of a certified allocation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import subchannels, validation
from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError, UnattainableError
from baselines.problems.single_user import SingleUser
from baselines.waterfilling.eigenmodes import Eigenmodes
from certify._operations.solve import solve
from certify._results.display import Figures, Table, tally
from certify._results.solution import Solution

# In the first two, each stream has a mode of its own. The others spread all streams over all modes.
_SEPARATE = {"capacity": subchannels.ParallelChannels, "sum-mse": subchannels.SumMse}
_MIXED = {"max-mse": subchannels.MaxMse, "harmonic-sinr": subchannels.HarmonicSinr}
_CRITERIA = (*_SEPARATE, *_MIXED, "min-power")


@dataclass(frozen=True, repr=False)
class Transceiver(Figures):
    """What `transceiver` returns. Symbols `s` of unit power are sent as `precoder @ s`, and
    estimated as `equaliser @ y`. With tones, each array has their axis behind the batch axes.

    Attributes:
        criterion: What was optimised.
        value: Its optimum, in the unit of `allocation`, for all tones together.
        precoder: The transmit matrix, of shape (..., tx, streams).
        equaliser: The Wiener (MMSE) receive matrix, of shape (..., streams, rx).
        mse: Each stream's mean squared error, of shape (..., streams).
        sinr: Each stream's linear SINR, of the same shape.
        allocation: The solution for the powers of the eigenmodes, with its certificate.

    Examples:
        >>> import certify
        >>> design = certify.transceiver([[2, 0], [0, 1]], "sum-mse", power=1)
        >>> design.precoder.shape, design.mse.round(4).tolist()
        ((2, 2), [0.3333, 0.6667])
    """

    criterion: str
    value: Any
    precoder: Array
    equaliser: Array
    mse: Array
    sinr: Array
    allocation: Solution

    @property
    def ok(self) -> bool:
        """Whether the allocation of every instance is certified optimal."""
        return bool(self.allocation.ok)

    def _fields(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "allocation"}
        return own | {"ok": self.ok}

    def _batch_shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.value))

    def _table(self) -> Table:
        (tx, streams), batch = self.precoder.shape[-2:], self._batch_shape()
        with np.errstate(divide="ignore"):
            least, most = 10 * np.log10([self.sinr.min(), self.sinr.max()])
        unit = self.allocation.problem._unit
        rows = [
            ("allocation", tally(self.allocation.verdict)),
            ("mean value" if batch else "value", f"{np.mean(self.value):.7g} {unit}"),
            ("MSE", f"{self.mse.min():.4g} to {self.mse.max():.4g}"),
            ("SINR", f"{least:.4g} to {most:.4g} dB"),
        ]
        size = f"{self.equaliser.shape[-1]} rx, {tx} tx, {streams} stream{'s' * (streams != 1)}"
        return Table(
            f"Transceiver for {self.criterion} ({size}{f', batch {batch}' * bool(batch)})", rows
        )


def transceiver(
    channel: ArrayLike,
    criterion: str,
    *,
    power: ArrayLike | None = None,
    mse: ArrayLike | None = None,
    streams: int | None = None,
    weights: ArrayLike | None = None,
    noise: ArrayLike = 1.0,
    noise_covariance: ArrayLike | None = None,
    tone_axis: int | None = None,
    method: str = "auto",
    rtol: float = 1e-6,
    atol: float = 0.0,
) -> Transceiver:
    """The best linear precoder `B` and equaliser for `y = H B s + n`, with `tr(B B') <= power`.

    The best precoder sends along the channel's eigenmodes, which leaves a water-filling problem for
    their powers. The certificate is that problem's; the matrices follow from it by formula.

    Args:
        channel: `H`, of shape (..., rx, tx). Leading axes are independent instances.
        criterion: "capacity" maximises the sum of the streams' rates, in nats. "sum-mse" minimises
            the sum of their MSEs. "max-mse" minimises the largest, and so gives the best least SINR
            and worst error rate. "harmonic-sinr" maximises the harmonic mean of their SINRs.
            "min-power" finds the least power at which no stream's MSE exceeds `mse`.
        power: The total budget, of shape (...), for every criterion but "min-power".
        mse: The target of "min-power", of shape (...).
        streams: How many symbols are sent at once on each tone; by default `min(rx, tx)`. It may
            exceed the channel's rank.
        weights: Of each stream, for "capacity" and "sum-mse", of shape (..., streams).
        noise, noise_covariance, tone_axis: As for `SingleUser`. Tones share the budget, and each
            has matrices of its own.
        method, rtol, atol: As for `solve`, on the allocation.

    Returns:
        A `Transceiver`, with both matrices, each stream's MSE and SINR, and the allocation.

    Examples:
        >>> import certify
        >>> design = certify.transceiver([[2, 0], [0, 1]], "max-mse", power=1)
        >>> design.mse.round(6), design.ok
        (array([0.5, 0.5]), True)
    """
    name = str(criterion).replace("_", "-")
    amount = _amount(name, power, mse, weights)
    link = SingleUser(
        channel, power=1, noise=noise, noise_covariance=noise_covariance, tone_axis=tone_axis
    )
    size = min(link.channel.shape[-2:])
    size = size if streams is None else validation.whole_number("streams", streams)
    each = None if weights is None else validation.one_each("weights", weights, size, "stream")
    leading = {"channel": link.batch_shape, "mse" if power is None else "power": amount.shape}
    _require_broadcast(leading | ({} if each is None else {"weights": each.shape[:-1]}))

    modes = Eigenmodes.of(link, size)
    modes = modes if each is None else modes.paired_with(each)
    validation.amounts("the eigenmodes' gains over the noise", modes.gains)
    toned = link.tones is not None
    allocation = solve(_allocation(name, modes.gains, amount, each, toned), method, rtol, atol)
    batch = np.broadcast_shapes(modes.gains.shape[:-2], amount.shape)
    powers = allocation.x.reshape(*batch, *modes.gains.shape[-2:])
    design = modes.design(powers, mixed=name not in _SEPARATE)
    value = allocation.value.sum(axis=-1) if toned and name == "min-power" else allocation.value
    precoder, equaliser, mses, sinrs = (
        array if toned else array.squeeze(len(batch)) for array in design
    )
    return Transceiver(name, value, precoder, equaliser, mses, sinrs, allocation)


def _amount(criterion: str, power: Any, mse: Any, weights: Any) -> Array:
    """The budget or the target, after a look at which arguments go with the criterion."""
    validation.choice("criterion", criterion, _CRITERIA)
    given = {"power": power, "mse": mse}
    needed, other = ("mse", "power") if criterion == "min-power" else ("power", "mse")
    if given[needed] is None or given[other] is not None:
        raise InputError(f"The criterion {criterion!r} needs {needed}, and takes no {other}.")
    if weights is not None and criterion not in _SEPARATE:
        raise InputError(f"weights are for {' and '.join(_SEPARATE)}, not for {criterion!r}.")
    return validation.amounts(needed, given[needed])


def _require_broadcast(leading: dict[str, tuple[int, ...]]) -> None:
    try:
        np.broadcast_shapes(*leading.values())
    except ValueError:
        found = ", ".join(f"{name} has {shape}" for name, shape in leading.items() if shape)
        raise InputError(f"The leading (batch) axes do not broadcast: {found}.") from None


def _allocation(
    criterion: str, gains: Array, amount: Array, weights: Array | None, toned: bool
) -> Problem:
    """The water-filling problem on gains of shape (..., tones, streams)."""
    tones, streams = gains.shape[-2:]
    if criterion in _MIXED:
        return _MIXED[criterion](gains, power=amount)
    if criterion in _SEPARATE:
        factory: Any = _SEPARATE[criterion]
        each = None if weights is None else np.tile(weights, tones)
        return factory(gains.reshape(*gains.shape[:-2], -1), power=amount, weights=each)
    # No budget couples the tones, so each is an instance of its own.
    target, least = np.broadcast_arrays(amount, (gains == 0).mean(axis=-1).max(axis=-1))
    if (bad := (target <= least) & (target < 1)).any():
        raise UnattainableError(
            f"mse {target[bad][0]:g} cannot be reached with {streams} streams on a channel of rank "
            f"{streams * (1 - least[bad][0]):.0f}. Any mse above {least[bad][0]:g} is attainable."
        )
    total = streams * np.minimum(amount, 1)
    if toned:
        return subchannels.MinPower(gains, total_mse=total[..., None])
    return subchannels.MinPower(gains[..., 0, :], total_mse=total)
