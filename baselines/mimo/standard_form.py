"""The form in which solvers see all three MIMO problems."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from baselines.mimo.budgets import Budgets
from baselines.problems.base import Array
from baselines.solving.linalg import adjoint


@dataclass(frozen=True)
class StandardForm:
    """A base station and its users, with white noise and no dead antenna or user.

    A solver proposes the point `{"factor": F}`, for the covariances `F F'` of whoever sends. Its
    dual has `prices`, the sum of the multipliers on each spender's power; `uplink`, factors of the
    uplink covariances (a single user needs none); and the multipliers of any `limits`.
    """

    channel: Array
    """(instances, tones, users, user antennas, base antennas), whichever way signals travel."""
    weights: Array
    """(instances, tones, users), ascending."""
    budgets: Budgets
    """Over the users in an uplink, and otherwise over the base station's antennas."""
    uplink: bool = False
    limits: Array | None = None
    """Factors `C` of further budgets `tr(C C' S) <= 1`: (instances, limits, antennas, any)."""
    diagonals: Array | None = None
    """What each of those has on its diagonal besides: (instances, limits, antennas). A diagonal
    budget has only this, and a factor of zeros. The instances of a reduced form share it."""
    limits_alone: bool = False
    """Whether `budgets` merely follows from `limits`, and so must not be given a multiplier."""
    subspace: Array | None = None
    """Orthonormal or zero columns that each tone's beams must stay within."""
    start_prices: Array | None = None
    start_limits: Array | None = None
    start_uplink: Array | None = None
    """The dual of a nearby problem, to start from."""

    def __getitem__(self, instances: Any) -> Self:
        if isinstance(instances, slice) and instances == slice(None):
            return self
        values = vars(self)
        arrays: dict[str, Any] = {
            n: v[instances] for n, v in values.items() if isinstance(v, np.ndarray | Budgets)
        }
        return replace(self, **arrays)

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def total_alone(self) -> bool:
        """Whether the total is the only budget that can bind."""
        plain = self.limits is None and self.subspace is None
        return plain and bool((self.budgets.caps >= self.budgets.total[:, None]).all())

    @property
    def diagonal_noise(self) -> bool:
        """Whether the dual noise is diagonal under any multipliers."""
        return self.subspace is None and (self.limits is None or not self.limits.any())

    @property
    def levels(self) -> int:
        """At how many users the weight rises, in any instance."""
        return 1 + int((self.weights[..., 1:] != self.weights[..., :-1]).any(axis=(0, 1)).sum())

    def with_channel(self, channel: Array) -> Self:
        """The same budgets and weights on another channel."""
        return replace(self, channel=channel)


def dual_uplink(channel: Array, weights: Array, power: Array) -> StandardForm:
    """The uplink over these channels in which the users share one budget."""
    return StandardForm(channel, weights, Budgets.of(power, None, weights.shape[2]), uplink=True)


def compress(channel: Array) -> tuple[Array, Array | None]:
    """`G` and orthonormal `Z` with `channel = G Z'`, if the users span fewer dimensions."""
    size, tones, users, rows, antennas = channel.shape
    if users * rows >= antennas:
        return channel, None
    basis, upper = np.linalg.qr(adjoint(channel.reshape(size, tones, -1, antennas)))
    return adjoint(upper).reshape(size, tones, users, rows, -1), basis
