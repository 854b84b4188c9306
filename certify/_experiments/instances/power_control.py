"""The networks of the power-control benchmarks."""

from collections.abc import Callable

import numpy as np

from baselines.channels import CellFree, rayleigh
from baselines.problems.base import Array, Problem
from baselines.problems.interference import EnergyEfficiency, Interference
from baselines.problems.sinr import MaxMinSinr, ProductSinr, TargetSinr
from certify._experiments.instances import Maker


def network(gains: Array, noise: float = 0.01) -> Interference:
    """By default at the 20 dB of the published benchmark."""
    return Interference(gains, noise=noise, max_power=1)


def efficiency(gains: Array, costs: float) -> EnergyEfficiency:
    """At 20 dB, with circuits that consume as much as one link's budget."""
    return EnergyEfficiency(gains, noise=0.01, max_power=1, circuit_power=1, costs=costs)


def cell_free_uplink(users: int, seed: int, power_dbm: float) -> Interference:
    """A draw of `CellFree`, whose access points combine by maximum ratio. Each user has a pilot of
    its own, and sends it at full power."""
    model = CellFree(users=users)
    gains = 10 ** ((power_dbm - model.noise_dbm - model._losses(np.random.default_rng(seed))) / 10)
    # The SINRs are the use-and-then-forget bound, from the estimates' mean squares.
    estimates = users * gains**2 / (1 + users * gains)
    total = estimates.sum(axis=1)
    heard = estimates @ gains.T / total[:, None]
    coherent = np.where(np.eye(users), model.antennas * total, heard)
    return Interference(coherent, noise=1, max_power=1, self_interference=np.diag(heard))


def fair(fading: Array) -> MaxMinSinr:
    """The least SINR at 10 dB, where the cross gains add up to about a tenth of a direct one."""
    links = len(fading)
    return MaxMinSinr(
        np.where(np.eye(links), 0.5 + fading, fading / (10 * links)), noise=1, max_power=10
    )


def _fading(links: int, seed: int) -> Array:
    return np.abs(rayleigh((links, links), seed)) ** 2


SMALL: dict[str, Maker] = {
    "interference, 2 links": lambda p, seed: Interference(
        _fading(2, seed), noise=1, max_power=p, weights=[1, 1.5]
    ),
    "energy-efficiency, 3 links": lambda p, seed: EnergyEfficiency(
        _fading(3, seed), noise=1, max_power=p, circuit_power=1
    ),
    "target-sinr, 8 links": lambda p, seed: TargetSinr(
        fair(_fading(8, seed)).gains, noise=1, targets=min(p, 2)
    ),
    "max-min-sinr, 8 links": lambda p, seed: fair(_fading(8, seed)).replace(max_power=p),
    "product-sinr, 8 links": lambda p, seed: ProductSinr(
        fair(_fading(8, seed)).gains, noise=1, max_power=p
    ),
}
LARGE: dict[str, Callable[[], Problem]] = {
    "power control, 40 links, until its limit": lambda: network(_fading(40, 0)),
    "least SINR, 1,000 links": lambda: fair(_fading(1000, 0)),
}
"""The instances whose peak memory is measured."""
