"""Many tones: give the budgets multipliers, and solve every tone globally on its own.

Any multipliers give an upper bound. They come from column generation: a linear program shares each
tone's time among known allocations, and its multipliers say which to look for next. The problem is
not convex, so a duality gap may remain; it shrinks as tones are added.

A link's price is the multiplier of a unit of its power, summed over the budgets that it enters.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from baselines.power_control import partitions
from baselines.power_control.iterative.local_search import Explorer
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array
from baselines.problems.partition import BoxTree
from baselines.solving.batch_search import Found
from baselines.solving.level_search import crossing
from baselines.solving.linalg import ratio
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Forest, Status, goal

# Up to this many powers, a duality gap between tones is closed by a joint search.
_JOINT_SIZE = 12
_ONLY = np.array([0])


class _Mixture(NamedTuple):
    """The best way to share each tone's time among its known allocations."""

    value: float
    multipliers: Array
    """Of the rows."""
    mean: Array
    """Each tone's allocations, averaged over their times."""
    main: Array
    """Each tone's allocation with the most time."""


class _Columns:
    """The allocations known for each tone."""

    def __init__(self, network: Network) -> None:
        self.network = network
        tones, links = network.signal.shape
        self.tone, self.shares, self.rates = np.zeros(0, int), np.zeros((0, links)), np.zeros(0)
        everywhere = np.ones(tones, bool)
        self.add(np.zeros((tones, links)), everywhere)
        for start in (*np.eye(links), np.ones(links)):
            self.add(np.tile(start * 2 / (tones + 1), (tones, 1)), everywhere)
        self.scale = max(self.rates.max(), 1e-300)

    def add(self, shares: Array, wanted: Array) -> None:
        self.tone = np.append(self.tone, np.flatnonzero(wanted))
        self.shares = np.vstack([self.shares, shares[wanted]])
        self.rates = np.append(self.rates, self.network.rates(shares)[wanted])

    def best_mixture(self) -> _Mixture:
        """Solve the linear program over the known allocations."""
        tones, count = len(self.network.signal), len(self.tone)
        member = sparse.csr_array((np.ones(count), (self.tone, np.arange(count))), (tones, count))
        loads = self.network.rows @ self.shares.T
        tight = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10)
        found = linprog(
            -self.rates / self.scale,
            loads,
            np.ones(len(loads)),
            member,
            np.ones(tones),
            options=tight,
        )
        if not found.success:
            return _Mixture(0.0, np.zeros(len(loads)), self.shares[:tones], self.shares[:tones])
        main = np.lexsort((-found.x, self.tone))[
            np.searchsorted(np.sort(self.tone), np.arange(tones))
        ]
        return _Mixture(
            value=-found.fun * self.scale,
            multipliers=np.maximum(-found.ineqlin.marginals, 0) * self.scale,
            mean=member @ (found.x[:, None] * self.shares),
            main=self.shares[main],
        )

    def best_known(self, price: Array) -> Array:
        """Each tone's best known Lagrangian: its rate less the price of its powers."""
        best = np.zeros(len(self.network.signal))
        np.maximum.at(best, self.tone, self.rates - self.shares @ price)
        return best


class PricedTones:
    """A `Search` of a batch of one network, with a tree for each tone."""

    def __init__(self, batch: Network, rules: StopRules) -> None:
        self._batch, self._network, self._rules = batch, batch[0], rules
        self._shares, self._value = np.zeros(self._network.signal.shape), 0.0
        self._partition: BoxTree | None = None
        """The tree behind the best bound, `_upper`."""
        self._upper, self._boxes, self._over, self._stalled = np.inf, 0, False, False
        self._steps = self._searches()
        self._effort = next(self._steps)

    def step(self, going: Array) -> None:
        """Refine the trees, or begin again at better multipliers."""
        effort = next(self._steps, None)
        self._effort, self._over = effort or self._effort, effort is None

    def status(self) -> Status:
        """The best bracket so far."""
        value, upper = np.array([self._value]), np.array([self._upper])
        closed = self._over | (upper <= goal(value, self._rules))
        return self._effort._replace(value=value, upper=upper, closed=closed)

    def finish(self, instances: Array) -> Found:
        """The best allocation and the best partition."""
        assert self._partition is not None
        self._steps.close()
        found = partitions.found(self._batch, self._shares[None], [self._partition])
        return found._replace(stalled=self._stalled)

    def _searches(self) -> Generator[Status, None, None]:
        network, rules = self._network, self._rules
        columns, tones = _Columns(network), len(network.signal)
        for _ in range(4):
            mixture, responses = _settle_multipliers(columns, rules)
            value, multipliers = mixture.value, mixture.multipliers
            for start in (mixture.main, mixture.mean):
                self._offer(_take_turns(network, start, rules))

            # No tone needs to be closer than its share of the gap that is going to remain.
            needed = max((rules.atol + rules.rtol * self._value) / 4, (value - self._value) / 20)
            each = replace(rules, rtol=0, atol=needed / tones)
            bounder = Explorer(LinkStack.of_batch(network.tones(multipliers @ network.rows)), rules)
            bounder.offer(np.arange(tones), responses.T)
            forest = Forest(bounder, each)
            yield from self._refine(forest, multipliers)
            if multipliers.sum() + forest.status().upper.sum() - value <= 2 * needed:
                break
            columns.add(bounder.best.T, np.ones(tones, bool))
        if network.signal.size > _JOINT_SIZE:
            self._stalled = True
            return
        bounder = Explorer(LinkStack.of(network.joint()), rules)
        bounder.offer(_ONLY, self._shares.reshape(-1, 1))
        for effort in self._refine(Forest(bounder, rules), np.zeros(0)):
            if effort.closed.item():
                bounder.polish(_ONLY)
            self._offer(bounder.best.reshape(self._shares.shape).copy())
            yield effort

    def _refine(self, forest: Forest, multipliers: Array) -> Iterator[Status]:
        """Step until the forest closes. The tones' own points need not meet the budgets."""
        earlier = self._boxes
        while True:
            trees = forest.status()
            now = trees.total()
            self._boxes, upper = earlier + now.boxes.item(), multipliers.sum() + now.upper.item()
            if self._partition is None or upper <= self._upper:
                self._partition, self._upper = forest.partition(prices=multipliers), upper
            yield now._replace(boxes=np.array([self._boxes]))
            if now.closed.item():
                return
            forest.step(~trees.closed)

    def _offer(self, shares: Array) -> None:
        if (value := float(self._network.rates(shares).sum())) > self._value:
            self._shares, self._value = shares, value


def _settle_multipliers(columns: _Columns, rules: StopRules) -> tuple[_Mixture, Array]:
    """Add the allocations that a local search finds, until they no longer move the multipliers.

    Return the last mixture, and each tone's best response to its multipliers.
    """
    network = columns.network
    for _ in range(100):
        mixture = columns.best_mixture()
        value, price = mixture.value, mixture.multipliers @ network.rows
        responses, lagrangians = _respond(network, price, mixture.main)
        surplus = lagrangians - columns.best_known(price)
        if (
            surplus.clip(0).sum() <= max(rules.atol + rules.rtol * value, 1e-9 * value) / 20
            or rules.seconds_left <= 0
        ):
            break
        columns.add(responses, surplus > 0)
    return mixture, responses


def _respond(network: Network, price: Array, start: Array) -> tuple[Array, Array]:
    """Each tone's best local maximum at this price, over a few starts, and its Lagrangian."""
    tones, links = start.shape
    fixed = np.vstack([np.eye(links), np.ones(links)])[:, None].repeat(tones, axis=1) / tones
    shares = np.concatenate([start[None], fixed])
    floors = ratio(1, network.signal, np.inf)
    for _ in range(8):
        for link in range(links):
            harm, heard = network.harm(shares)
            level = network.weights[0, link] / (price[link] + harm[..., link] + 1e-300)
            shares[..., link] = np.clip(level - heard[..., link] * floors[:, link], 0, 1)
    lagrangians = network.rates(shares) - shares @ price
    return shares[lagrangians.argmax(axis=0), np.arange(tones)], lagrangians.max(axis=0)


def _take_turns(network: Network, shares: Array, rules: StopRules) -> Array:
    """Make the shares feasible, then let each link water-fill against the harm that it does.

    The others' rates are convex in its powers, so their tangent is a lower bound and no turn loses.
    """
    shares = shares / np.maximum(shares.sum(axis=0), 1)
    shares /= max((network.rows @ shares.sum(axis=0)).max(), 1)
    value = network.rates(shares).sum()
    for _ in range(100):
        for link in range(shares.shape[1]):
            shares[:, link] = _turn(network, shares, link)
        before, value = value, network.rates(shares).sum()
        if value - before <= max(rules.rtol / 100, 1e-13) * value or rules.seconds_left <= 0:
            break
    return shares


def _turn(network: Network, shares: Array, link: int) -> Array:
    harm, heard = network.harm(shares)
    # Self-interference counts with the signal in the link's total, and as harm in its interference.
    own, signal, before = network.cross[:, link, link], network.signal[:, link], shares[:, link]
    harm[:, link] += network.weights[0, link] * own / (heard[:, link] + signal * before)
    floors = np.where(signal > 0, ratio(heard[:, link] - own * before, signal + own), np.inf)
    room = ratio(1 - network.rows @ shares.sum(axis=0), network.rows[:, link], np.inf).min()
    budget = max(shares[:, link].sum() + room, 0)

    def poured(multiplier: Array) -> Array:
        return np.maximum(network.weights[0, link] / (multiplier + harm[:, link]) - floors, 0)

    _, multiplier = crossing(
        lambda multiplier: poured(multiplier).sum() > budget, np.array(1e-200), np.array(1e200)
    )
    return poured(multiplier)
