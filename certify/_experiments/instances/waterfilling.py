"""The water-filling problems of the benchmarks."""

import functools
from collections.abc import Callable

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import Array
from baselines.problems.subchannels import (
    Ber,
    Carriers,
    ChernoffBer,
    MinPower,
    ParallelChannels,
    RateTarget,
    Subchannels,
    SumMse,
)
from baselines.registry import REGISTRY, slug
from certify._experiments.instances import Maker

CLASSES = [cls for cls in REGISTRY if issubclass(cls, Subchannels)]
_RAMP = np.linspace(0.5, 2, 16)


def allocation(cls: type[Subchannels], gains: Array, power: float) -> Subchannels:
    """The problem at a mean power of `power` a subchannel, on carriers of 4 modes."""
    if cls is MinPower:
        return MinPower(gains, total_mse=(1 / (1 + gains * power)).sum())
    if cls is RateTarget:
        return RateTarget(gains, rate=np.log1p(gains * power).sum())
    build: Callable[..., Subchannels] = cls
    shaped = gains.reshape(-1, 4) if issubclass(cls, Carriers) else gains
    return build(shaped, power=power * gains.size)


def _small(cls: type[Subchannels], power: float, seed: int, **changes: object) -> Subchannels:
    most = 100 if issubclass(cls, Ber) else np.inf  # beyond, an error rate underflows
    return allocation(cls, np.abs(rayleigh((16,), seed)) ** 2, min(power, most)).replace(**changes)


SMALL: dict[str, Maker] = {
    **{f"{slug(cls)}, 16 gains": functools.partial(_small, cls) for cls in CLASSES},
    "parallel-channels, 16 gains, weights, costs and a mask": lambda p, seed: _small(
        ParallelChannels, p, seed, weights=_RAMP, costs=_RAMP[::-1], min_power=p / 10, max_power=p
    ),
    "sum-mse, 16 gains, weights": functools.partial(_small, SumMse, weights=_RAMP),
    "chernoff-ber, 16 gains, Nakagami": functools.partial(_small, ChernoffBer, nakagami=2),
    "rate-target, 16 gains, a mask": lambda p, seed: _small(
        RateTarget, p, seed, max_power=1.05 * p
    ),
}
