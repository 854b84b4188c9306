"""Powers for given SINRs, which power control and beamforming both come down to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array
from baselines.solving.linalg import ratio, solve_each


@dataclass(frozen=True)
class Coupling:
    """A batch of networks in which `sinr = p / (cross @ p + noise)`.

    Linear systems are solved for the ratio to some positive `powers`, which keeps the digits of
    powers that are many decades apart.
    """

    cross: Array
    noise: Array

    def __getitem__(self, instances: Any) -> Self:
        return type(self)(self.cross[instances], self.noise[instances])

    def heard(self, powers: Array) -> Array:
        """The interference and noise of each link, over its direct gain."""
        return (self.cross @ powers[..., None])[..., 0] + self.noise

    def system(self, targets: Array, powers: Array) -> Array:
        """`I - diag(targets) cross`, for the ratio to `powers`."""
        scaled = (targets / powers)[..., None] * self.cross * powers[:, None]
        return np.eye(powers.shape[1]) - scaled

    def least_powers(self, targets: Array, powers: Array) -> Array:
        """Those that meet the targets exactly, or NaN if there are none."""
        need = (targets * self.noise / powers)[..., None]
        least = powers * solve_each(self.system(targets, powers), need)[..., 0]
        return np.where((least > 0).all(axis=1, keepdims=True), least, np.nan)

    def multipliers(self, targets: Array, powers: Array, prices: Array) -> Array:
        """Those of `p >= targets * heard(p)`, when power has these prices."""
        found = solve_each(self.system(targets, powers).mT, (prices * powers)[..., None])[..., 0]
        return np.abs(found) / powers

    def balance(self, weights: Array, rows: Array, powers: Array) -> Array:
        """One Newton step on the Perron vector, from and to powers with `max(rows @ p) = 1`.

        It raises the least of `sinr / weights`, and converges quadratically.
        """
        level = (powers / self.heard(powers) / weights).min(axis=1, keepdims=True)
        targets = level * weights * (1 - 1e-14)  # the system then stays regular without noise
        sides = np.stack([targets * self.noise / powers, np.ones(powers.shape)], axis=2)
        found = powers[..., None] * np.abs(solve_each(self.system(targets, powers), sides))
        used, growth = np.moveaxis(rows @ found, 2, 0)
        step = np.maximum(ratio(1 - used, growth, np.inf).min(axis=1, keepdims=True), 0)
        return fill(rows, found[..., 0] + step * found[..., 1])


def fill(rows: Array, powers: Array) -> Array:
    """The powers, scaled alike until the tightest of `rows @ p <= 1` is met."""
    return powers / (rows @ powers[..., None]).max(axis=1)


def same_pattern(live: Array) -> Iterator[tuple[Array, Array]]:
    """The instances that have the same row of `live`, and the positions that are true in it."""
    if (live == live[0]).all():
        yield np.arange(len(live)), np.flatnonzero(live[0])
        return
    patterns, numbers = np.unique(live, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        yield np.flatnonzero(numbers == number), np.flatnonzero(pattern)
