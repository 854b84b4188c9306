"""The group bound, for networks that are too large to search whole.

Deleting the interference between groups of links only raises rates, so the groups' optima add up
to a bound. Larger groups give a better one, and take longer.
"""

from dataclasses import replace

import numpy as np

from baselines.power_control.iterative.local_search import Explorer
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Links
from baselines.problems.base import Array
from baselines.problems.partition import BoxTree
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Forest, Status, goal

# Networks up to this size close before groups could help, and so do trees of this many entries.
_SMALL, _HEAD_START = 12, 2**18
_FIRST_SIZE = 8
# The search with the worse bound gets this share of the boxes that the other gets. The first
# groups are cheap, and count as ahead.
_BEHIND = 0.2
# Groups make way for larger ones once their own gaps are this share of the network's.
_SETTLED = 0.05


class WholeOrGroups:
    """Searches of whole networks, each by turns with searches of its ever larger groups."""

    def __init__(self, bounder: Explorer, rules: StopRules) -> None:
        self.bounder, self._rules, self._whole = bounder, rules, Forest(bounder, rules)
        size = bounder.links.size
        self._first_credit = -_HEAD_START / size if size > _SMALL else -np.inf
        self._credit = np.full(len(bounder.value), self._first_credit)
        """How many boxes each network's groups are owed."""
        self._groups: dict[int, _Groups] = {}

    def step(self, going: Array) -> None:
        """Advance the searches whose turn it is."""
        boxes = self._whole.status().boxes
        owed = np.flatnonzero(going & (self._credit > 0))
        if len(owed):
            self._step_groups(int(owed[boxes[owed].argmin()]))
        else:
            self._whole.step(going)
            self._credit += self._whole.status().boxes - boxes

    def _step_groups(self, network: int) -> None:
        if network not in self._groups:
            self._groups[network] = _Groups(self.bounder, network, self._rules)
        groups, whole = self._groups[network], self._whole.status()
        boxes, rival = groups.boxes, whole.upper[network]
        behind = rival <= groups.upper
        self.bounder.explore(np.array([network]), whole.boxes[[network]] + boxes)
        groups.step(rival)
        credit_per_box = 1 / _BEHIND if behind and groups.finished is not None else _BEHIND
        self._credit[network] -= (
            credit_per_box * (groups.boxes - boxes) if groups.count > 1 else np.inf
        )

    def status(self) -> Status:
        """The best bounds, and the effort of all."""
        status = self._whole.status()
        for i, groups in self._groups.items():
            status.upper[i] = min(status.upper[i], groups.upper)
            status.closed[i] |= status.upper[i] <= goal(status.value[i], self._rules)
            status.boxes[i] += groups.boxes
            status.memory[i] += groups.memory
            status.replay_seconds[i] = max(status.replay_seconds[i], groups.replay_seconds)
        return status

    def uproot(self, networks: Array) -> list[BoxTree]:
        """Give up these networks, each with the partition behind its best bound."""
        rivals, trees = self._whole.status().upper, self._whole.uproot(networks)
        for place, network in enumerate(networks.tolist() if self._groups else []):
            groups = self._groups.pop(network, None)
            if groups is not None and groups.upper <= rivals[network]:
                trees[place] = groups.partition()
        return trees

    def replant(self, networks: Array) -> None:
        """Begin these networks again, since their objective has changed."""
        self.uproot(networks)
        self._whole.plant(networks)
        self._credit[networks] = self._first_credit


class _Groups:
    """The searches of one network's groups. Each grouping makes way for a coarser one."""

    def __init__(self, whole: Explorer, network: int, rules: StopRules) -> None:
        self._whole, self._network, self._rules = whole, network, rules
        self.count = -(-whole.links.size // _FIRST_SIZE)
        self.finished: BoxTree | None = None
        """The best partition of the groupings that are over."""
        self._running: Forest | None = None
        self.upper = self._finished_upper = np.inf
        self.boxes = self._finished_boxes = self.memory = 0
        self.replay_seconds = self._finished_seconds = 0.0

    def step(self, rival: float) -> None:
        """Refine the groups, for as long as they may beat the `rival` bound."""
        if self._running is None:
            links, rules = self._whole.links[self._network], self._rules
            self._members = grouping(links, self.count)
            rules = replace(rules, rtol=rules.rtol / 2, atol=rules.atol / 2 / self.count)
            parts = LinkStack.of(*(_part(links, group) for group in self._members))
            self._running = Forest(Explorer(parts, rules), rules)
        else:
            self._running.step(self._running.status().widest())
        now = self._running.status().total()
        value, upper, seconds = now.value.item(), now.upper.item(), now.replay_seconds.item()
        self.upper, self.boxes = min(self.upper, upper), self._finished_boxes + now.boxes.item()
        self.memory = now.memory.item() + (0 if self.finished is None else self.finished.nbytes)
        self.replay_seconds = max(self._finished_seconds, seconds)
        settled = upper - value <= _SETTLED * (upper - self._whole.value[self._network])
        if now.closed.item() or settled or value >= min(rival, self._finished_upper):
            together = np.zeros((self._whole.links.size + 1, 1))
            together[self._members, 0] = self._running.bounder.best.T
            self._whole.offer(np.array([self._network]), together[:-1])
            if upper < self._finished_upper:
                self.finished = self.partition()
                self._finished_upper, self._finished_seconds = upper, seconds
            self._running, self._finished_boxes, self.count = None, self.boxes, self.count * 4 // 5

    def partition(self) -> BoxTree:
        """The one behind the best bound."""
        if self.finished is not None and self._finished_upper == self.upper:
            return self.finished
        assert self._running is not None
        return self._running.partition(groups=self._members)


def _part(links: Links, group: Array) -> Links:
    part = links.among(group)
    return replace(part, signal=part.signal * (group >= 0))


def grouping(links: Links, count: int) -> Array:
    """Groups of one size that keep the strongest couplings: (count, size), filled up with -1."""
    size = -(-len(links) // count)
    coupling = np.pad(_coupling(links), (0, count * size - len(links)))
    rng = np.random.default_rng(0)
    starts = np.clip(2**10 // len(coupling), 1, 20)
    found = [_swap(coupling, rng.permutation(len(coupling)) // size) for _ in range(starts)]
    label = max(found, key=lambda own: coupling[own[:, None] == own].sum())
    members = np.argsort(label, kind="stable").reshape(count, size)
    return np.where(members < len(links), members, -1).astype(np.int32)


def _coupling(links: Links) -> Array:
    """For each pair alone in the network, what it loses by interfering; squared, to favour the
    worst pairs."""
    weights, signal = links.weights[:, None], links.signal[:, None]
    alone, beside = weights * np.log1p(signal), weights * np.log1p(signal / (1 + links.cross))
    loss = alone + alone.T - np.maximum(beside + beside.T, np.maximum(alone, alone.T))
    np.fill_diagonal(loss, 0)
    return (np.maximum(loss, 0) / (loss.max() or 1)) ** 2


def _swap(coupling: Array, label: Array) -> Array:
    """Exchange pairs of links between groups, while that keeps more coupling within them."""
    everyone = np.arange(len(label))
    pull = coupling @ (label[:, None] == np.arange(label.max() + 1))
    for _ in range(10):
        before = label.copy()
        for i in everyone:
            moved = pull[i, label] - pull[i, label[i]] + pull[:, label[i]] - pull[everyone, label]
            j = (gain := moved - 2 * coupling[i]).argmax()
            if gain[j] > 1e-12:
                change = coupling[j] - coupling[i]
                pull[:, label[i]] += change
                pull[:, label[j]] -= change
                label[i], label[j] = label[j], label[i]
        if (label == before).all():
            break
    return label
