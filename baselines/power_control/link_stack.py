"""Many networks of one size, side by side, as the branch and bound takes them."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from baselines.power_control.standard_form import Links
from baselines.problems.base import Array


@dataclass(frozen=True)
class LinkStack:
    """The arrays of `Links`, each with a last axis over the networks.

    Powers have the shape (..., links, networks). A stack of one serves any number of columns.
    """

    signal: Array
    cross: Array
    weights: Array
    rows: Array
    price: Array

    @classmethod
    def of(cls, *networks: Links) -> Self:
        """From networks of one size."""
        fields = zip(*(vars(links).values() for links in networks), strict=True)
        return cls(*(np.stack(arrays, axis=-1) for arrays in fields))

    @classmethod
    def of_batch(cls, links: Links) -> Self:
        """From arrays whose first axis runs over the networks."""
        return cls(*(np.moveaxis(array, 0, -1).copy() for array in vars(links).values()))

    def __getitem__(self, network: int) -> Links:
        return Links(*(array[..., network] for array in self._arrays))

    @property
    def size(self) -> int:
        """The number of links in each network."""
        return len(self.signal)

    @property
    def live(self) -> Array:
        """The links that can add to the objective. The others are best left off."""
        return (self.signal > 0) & (self.weights > 0)

    @functools.cached_property
    def scalable(self) -> Array:
        """The networks whose objective rises when all powers are scaled up."""
        return np.asarray(self.live.any(axis=0) & ~self.price.any(axis=0))

    @property
    def _arrays(self) -> list[Array]:
        return [self.signal, self.cross, self.weights, self.rows, self.price]

    def at(self, owners: Array) -> Self:
        """The network of each column."""
        if self.signal.shape[1] == 1:
            return self
        if (owners == owners[:1]).all():
            owners = owners[:1]
        return type(self)(*(array.take(owners, axis=-1) for array in self._arrays))

    def interference(self, powers: Array) -> Array:
        """What each receiver hears of these powers, without the noise."""
        return times(self.cross, powers)

    def gains_from(self, transmitters: Array) -> Array:
        """The cross gains from one transmitter for each column to all receivers."""
        networks = np.arange(self.cross.shape[2])
        return self.cross[:, transmitters, networks]

    def power_costs(self, costs: Array) -> Array:
        """What each unit of power costs, if each unit of interference has these costs."""
        return times(self.cross.swapaxes(0, 1), costs)

    def loads(self, powers: Array) -> Array:
        """The share of each row that the powers take."""
        return times(self.rows, powers)

    def charges(self, multipliers: Array) -> Array:
        """What each unit of power costs, if the rows have these multipliers."""
        return times(self.rows.swapaxes(0, 1), multipliers)

    def weighted(self, rates: Array) -> Array:
        """The weighted sum over the links."""
        return times(self.weights[None], rates)[..., 0, :]

    def paid(self, powers: Array) -> Array:
        """The price of the powers."""
        return times(self.price[None], powers)[..., 0, :]

    def value(self, powers: Array) -> Array:
        """The objective."""
        sinr = self.signal * powers / (1 + self.interference(powers))
        return self.weighted(np.log1p(sinr)) - self.paid(powers)

    def harm(self, powers: Array, heard: Array) -> Array:
        """What each unit of power costs the objective, beside this interference plus noise."""
        own = self.signal * powers
        return self.power_costs(own / (heard + own) * (self.weights / heard)) + self.price

    def within_rows(self, powers: Array) -> Array:
        """Powers in the unit box, scaled down until they meet the rows."""
        if not len(self.rows):
            return powers
        return powers / self.loads(powers).max(axis=-2, initial=1, keepdims=True)


def times(matrices: Array, columns: Array) -> Array:
    """Each column times its own matrix, or times the only one: (rows, size, 1 or columns)."""
    if matrices.shape[2] != 1:
        return np.einsum("ljn,...jn->...ln", matrices, columns)
    if columns.shape[-1] == 1:
        return (columns[..., 0] @ matrices[..., 0].T)[..., None]
    return matrices[..., 0] @ columns
