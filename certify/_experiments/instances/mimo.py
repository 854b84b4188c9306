"""The MIMO problems of the speed goals, at 10 dB."""

from collections.abc import Callable

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import Array, Problem
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from certify._experiments.instances import Maker


def link(channel: Array) -> SingleUser:
    """One user under even per-antenna budgets."""
    return SingleUser(channel, antenna_power=10 / channel.shape[-1])


def downlink(channels: Array) -> Broadcast:
    """The sum capacity under a total budget."""
    return Broadcast(channels, power=10)


def weighted_downlink(channels: Array) -> Broadcast:
    """Weights from 1 to 2, under even per-antenna budgets."""
    users, _, tx = channels.shape
    return Broadcast(channels, antenna_power=10 / tx, weights=np.linspace(1, 2, users))


SMALL: dict[str, Maker] = {
    "single-user 4x4, total": lambda p, seed: SingleUser(rayleigh((4, 4), seed), power=p),
    "single-user 4x4, per antenna": lambda p, seed: SingleUser(
        rayleigh((4, 4), seed), antenna_power=p / 4
    ),
    "broadcast 4 of 2x4, total": lambda p, seed: Broadcast(rayleigh((4, 2, 4), seed), power=p),
    "broadcast 2 of 2x4, weighted, per antenna": lambda p, seed: Broadcast(
        rayleigh((2, 2, 4), seed), antenna_power=p / 4, weights=[1, 2]
    ),
    "multiple-access 4 of 4x2, individual": lambda p, seed: MultipleAccess(
        rayleigh((4, 4, 2), seed), user_power=p / 4
    ),
}
LARGE: dict[str, Callable[[], Problem]] = {
    "32x256, per antenna": lambda: link(rayleigh((32, 256), 0)),
    "32 weighted users of 1x256, per antenna": lambda: Broadcast(
        rayleigh((32, 1, 256), 0), antenna_power=10 / 256, weights=range(1, 33)
    ),
    "100,000 of 4x4, per antenna": lambda: link(rayleigh((100_000, 4, 4), 0)),
}
"""The instances whose peak memory is measured."""
