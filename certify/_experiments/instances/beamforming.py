"""The beamforming problems of the speed goals, at 10 dB."""

from collections.abc import Callable

import numpy as np

from baselines.channels import CellFree, rayleigh
from baselines.problems.base import Array, Problem
from baselines.problems.beams import MaxMinBeams, SumRateBeams, TargetBeams
from certify._experiments.instances import Maker


def targets(channels: Array) -> TargetBeams:
    """The least power, with no budget."""
    return TargetBeams(channels, targets=10)


def fair(channels: Array) -> MaxMinBeams:
    """The least SINR under even per-antenna budgets."""
    return MaxMinBeams(channels, antenna_power=10 / channels.shape[-1])


def sum_rate(channels: Array, snr_db: float = 10) -> SumRateBeams:
    """The best linear precoder, with equal weights."""
    return SumRateBeams(channels, power=10 ** (snr_db / 10))


def stations_sum_rate(channels: Array, count: int) -> SumRateBeams:
    """The same, with the budget shared evenly among stations of equal size."""
    stations = np.arange(count).repeat(channels.shape[-1] // count)
    return SumRateBeams(channels, stations=stations, station_power=10 / count)


def cell_free(model: CellFree, seed: int = 0) -> MaxMinBeams:
    """The least SINR in one draw, with 0.2 W for each access point."""
    channels, serving = model.draw(1, seed)[0], model.serving(1, seed)[0]
    return MaxMinBeams(channels, stations=model.stations, station_power=0.2, serving=serving)


SMALL: dict[str, Maker] = {
    "target-beams, 3 users, 4 antennas": lambda p, seed: TargetBeams(
        rayleigh((3, 4), seed), targets=p
    ),
    "max-min-beams, 3 users, 4 antennas": lambda p, seed: MaxMinBeams(
        rayleigh((3, 4), seed), antenna_power=p / 4
    ),
    "sum-rate-beams, 2 users, 2 antennas": lambda p, seed: SumRateBeams(
        rayleigh((2, 2), seed), power=p
    ),
}
LARGE: dict[str, Callable[[], Problem]] = {
    "least SINR, 64 users, 256 antennas, per antenna": lambda: fair(rayleigh((64, 256), 0)),
    "least SINR, 100 access points, 40 users": lambda: cell_free(CellFree()),
}
"""The instances whose peak memory is measured."""
