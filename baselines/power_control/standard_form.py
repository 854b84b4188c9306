"""Interference problems as solvers see them: unit noise, and powers as shares of their budgets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array
from baselines.problems.interference import Interference, LinkRates
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import Stop


@dataclass(frozen=True)
class Links:
    """One instance, with every tone of every link as a link of its own. Maximise
    `weights . log(1 + signal p / (1 + cross @ p)) - price . p` over `0 <= p <= 1`, `rows @ p <= 1`.
    """

    signal: Array
    cross: Array
    weights: Array
    rows: Array
    price: Array
    """Of a unit of each power: the multipliers of the budgets that join the tones, or what it
    consumes times a trial efficiency, which is the multiplier of the consumption."""

    def __len__(self) -> int:
        return len(self.signal)

    def sir(self, powers: Array) -> Array:
        """For powers of shape (..., links)."""
        return self.signal * powers / (1 + powers @ self.cross.T)

    def value(self, powers: Array) -> Array:
        """The objective."""
        return np.log1p(self.sir(powers)) @ self.weights - powers @ self.price

    def gradient(self, powers: Array) -> Array:
        """The objective's gradient."""
        heard = 1 + powers @ self.cross.T
        total = heard + self.signal * powers
        harm = (self.weights * self.signal * powers / (heard * total)) @ self.cross
        return self.weights * self.signal / total - harm - self.price

    def feasible(self, powers: Array) -> Array:
        """The powers clipped to the box, and scaled into the rows."""
        powers = np.clip(np.nan_to_num(powers), 0, 1)
        return powers / (powers @ self.rows.T).max(axis=-1, initial=1)[..., None]

    def among(self, live: Array) -> Self:
        """Some of the links, with the others off."""
        cross, rows = self.cross[np.ix_(live, live)], self.rows[:, live]
        return type(self)(self.signal[live], cross, self.weights[live], rows, self.price[live])


@dataclass(frozen=True)
class Network:
    """Any leading axes, then (tones, links). `rows` bear on each link's sum over the tones."""

    signal: Array
    cross: Array
    leak: Array | None
    """From tone to tone: (..., tones, links, tones, links)."""
    weights: Array
    rows: Array
    caps: Array
    """The power that a share of 1 stands for."""

    @classmethod
    def of(cls, flat: LinkRates) -> Self:
        """From a flat problem."""
        gains, noise, caps = flat._toned(flat.gains), flat._toned(flat.noise), flat.max_power
        size, tones, links, _ = gains.shape
        rows = np.broadcast_to(np.eye(links), (size, links, links))[:, : links if tones > 1 else 0]
        if flat.limit_matrix is not None and flat.limit_bounds is not None:
            caps = caps * (np.einsum("bm,bml->bl", flat.limit_bounds == 0, flat.limit_matrix) == 0)
            limits = ratio(flat.limit_matrix * caps[:, None], flat.limit_bounds[..., None])
            rows = np.concatenate([rows, limits], axis=1)
        cross = flat._toned(flat._cross_gains()) * caps[:, None, None] / noise[..., None]
        signal = np.diagonal(gains, 0, 2, 3) * caps[:, None] / noise / flat.snr_gap[:, None]
        leak = None
        if flat.intercarrier is not None:
            leak = (
                flat.intercarrier.swapaxes(2, 3)
                * caps[:, None, None, None]
                / noise[..., None, None]
            )
        return cls(signal, cross, leak, flat.weights[:, None], rows, caps)

    def __getitem__(self, instances: Any) -> Self:
        parts: Any = (None if part is None else part[instances] for part in vars(self).values())
        return type(self)(*parts)

    def heard(self, powers: Array) -> Array:
        """Interference plus noise."""
        heard = 1 + np.vecdot(self.cross, powers[..., None, :])
        if self.leak is None:
            return heard
        return heard + np.einsum("...tlsj,...sj->...tl", self.leak, powers)

    def power_costs(self, costs: Array) -> Array:
        """What each unit of power costs, if each unit of interference has these costs."""
        same_tone = np.vecdot(self.cross.mT, costs[..., None, :])
        if self.leak is None:
            return same_tone
        return same_tone + np.einsum("...tlsj,...tl->...sj", self.leak, costs)

    def rates(self, powers: Array) -> Array:
        """The weighted sum rate on each tone."""
        return np.vecdot(np.log1p(self.signal * powers / self.heard(powers)), self.weights)

    def harm(self, powers: Array) -> tuple[Array, Array]:
        """What each unit of power takes from the other links' rates, and `heard`."""
        heard, own = self.heard(powers), self.signal * powers
        return self.power_costs(self.weights * own / (heard * (heard + own))), heard

    def joint(self) -> Links:
        """All tones together. The leading axes stay."""
        *batch, tones, links = self.signal.shape
        cross = np.einsum("...tlj,ts->...tlsj", self.cross, np.eye(tones)) + (
            0 if self.leak is None else self.leak
        )
        size = tones * links
        return Links(
            self.signal.reshape(*batch, size),
            cross.reshape(*batch, size, size),
            np.tile(self.weights[..., 0, :], tones),
            np.tile(self.rows, tones),
            np.zeros((*batch, size)),
        )

    def tones(self, price: Array) -> Links:
        """The tones of one instance as a batch, with a price in place of the rows."""
        weights, price, _ = np.broadcast_arrays(self.weights, price, self.signal)
        return Links(self.signal, self.cross, weights, self.cross[:, :0], price)


@dataclass(frozen=True)
class Result:
    """What a method found for one instance."""

    shares: Array
    claim: float
    status: str
    stop: Stop = Stop.CONVERGED
    iterations: int = 0
    history: dict[str, Array] | None = None
    solver_seconds: float = 0.0


def solve_networks(
    problem: Interference, finished: Callable[[int], None], solver: Callable[[Network], Result]
) -> Proposal:
    """Solve the instances one by one, by a method that leaves no partition."""
    networks, parts = Network.of(problem), []
    for i in range(len(problem.gains)):
        found = solver(networks[i])
        proposal = Proposal(
            {"powers": found.shares.reshape(networks.signal[i : i + 1].shape) * networks.caps[i]},
            {"partition": np.array([None])},
            np.array([found.iterations]),
            np.array([found.stop.value]),
            np.array([found.status]),
            np.array([found.claim], float),
            found.history or {},
            {"solver_seconds": np.array([found.solver_seconds])},
        )
        parts.append((np.array([i]), proposal))
        finished(1)
    return gather(len(parts), parts)


def on_live_links(network: Network, solver: Callable[[Links], Result]) -> Result:
    """Run a method that needs every link to have a signal and a weight."""
    links = network.joint()
    live = np.flatnonzero((links.signal > 0) & (links.weights > 0))
    shares = np.zeros(len(links))
    if not live.size:
        return Result(shares, 0.0, "exact")
    found = solver(links.among(live))
    shares[live] = found.shares
    return replace(found, shares=shares)
