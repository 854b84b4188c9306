"""The bracket on power control.

A point is `{"powers": p}`, of shape (instances, tones, links). A dual is `{"partition": ...}`, with
one partition for each instance. The problem is not convex, so nothing less is a bound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.interference import LinkRates
from baselines.problems.partition import BoxTree, Partition
from certify.bounds.partitions import join, whole_numbers
from certify.bounds.power_control.boxes import Arithmetic, Links
from certify.bounds.power_control.replay import few_nodes, replay, well_formed
from certify.bounds.rounding import (
    UNDERFLOW,
    Enclosure,
    admissible,
    enclosed,
    relative_error,
    rounded_up,
    total,
)

Lift = Callable[[Array], Array]
"""Turns the problem's doubles into the numbers to compute with."""


def rounding(problem: LinkRates) -> float:
    """The relative error of a sum over the links and tones."""
    return relative_error(problem.gains.shape[-1], problem.tones or 1)


def budget_loads(problem: LinkRates, powers: Array) -> Arrays:
    """The fraction of each budget that the powers use, by the budget's name: (instances, links) or
    (instances, limits).

    A zero budget that is used is infinitely loaded.
    """
    spent = powers.sum(axis=1)
    loads = {"max_power": np.where(spent > 0, spent / problem.max_power, 0)}
    if (matrix := problem.limit_matrix) is not None and problem.limit_bounds is not None:
        used = np.vecdot(matrix, spent[:, None]) + UNDERFLOW
        touched = ((matrix > 0) & (spent > 0)[:, None]).any(axis=2)
        loads["limits"] = np.where(touched, used / problem.limit_bounds, 0)
    return loads


def caps(problem: LinkRates) -> Array:
    """`max_power`, or zero for a link that a limit of zero forbids."""
    if problem.limit_matrix is None or problem.limit_bounds is None:
        return problem.max_power
    forbidden = ((problem.limit_matrix > 0) & (problem.limit_bounds == 0)[..., None]).any(axis=1)
    return np.where(forbidden, 0, problem.max_power)


def power_scale(problem: LinkRates) -> Array:
    """What a link's negative power is measured against: its budget, or the largest if none."""
    cap = problem.max_power
    return np.maximum(np.where(cap > 0, cap, cap.max(axis=1, keepdims=True)), 1e-100)


def screen(problem: LinkRates, candidate: Arrays) -> tuple[Arrays, Arrays]:
    """The point behind finite powers, and its violations."""
    powers = np.maximum(candidate["powers"], 0)
    violations = {
        name: load - 1 - rounding(problem) for name, load in budget_loads(problem, powers).items()
    }
    negative = (powers - candidate["powers"]).sum(axis=1) / power_scale(problem)
    return {"powers": powers}, violations | {"nonnegative": negative}


def repair(problem: LinkRates, point: Arrays) -> list[Arrays]:
    """Scale each link into its own budget, then all alike into the limits."""
    powers = np.maximum(point["powers"], 0) * (caps(problem) > 0)[:, None]
    if problem.tones is None:
        powers = np.minimum(powers, problem.max_power[:, None])
    else:
        load = rounded_up(budget_loads(problem, powers)["max_power"], rounding(problem))
        powers = powers / np.maximum(load, 1)[:, None]
    if problem.limit_bounds is not None:
        load = rounded_up(budget_loads(problem, powers)["limits"].max(axis=1), rounding(problem))
        powers = powers / np.maximum(load, 1)[:, None, None]
    return [{"powers": powers}]


def rates(problem: LinkRates, point: Arrays) -> Enclosure:
    """Enclose each link's rate on each tone, in the shape of the powers."""
    gains, powers = problem._toned(problem.gains), point["powers"]
    cross = problem._toned(problem._cross_gains())
    interference = problem._toned(problem.noise) + np.vecdot(cross, powers[:, :, None])
    if problem.intercarrier is not None:
        interference = interference + np.einsum("btslj,bsj->btl", problem.intercarrier, powers)
    value = np.log1p(np.diagonal(gains, 0, 2, 3) * powers / problem.snr_gap[:, None] / interference)
    error = relative_error(gains.shape[3] * (1 if problem.intercarrier is None else gains.shape[1]))
    return enclosed(value, error)


def objective(problem: LinkRates, point: Arrays) -> Enclosure:
    """Enclose the weighted sum rate in nats."""
    return total(rates(problem, point), problem.weights[:, None])


class Objective(NamedTuple):
    """`weights . rates - price . powers`. Both arrays have the shape (instances, links)."""

    weights: Array
    price: Array

    @classmethod
    def sum_rate(cls, problem: LinkRates, lift: Lift) -> "Objective":
        """The weighted sum rate itself."""
        return cls(lift(problem.weights), lift(np.zeros(problem.weights.shape)))

    def among(self, instances: Array) -> "Objective":
        """For some of the instances."""
        return Objective(self.weights[instances], self.price[instances])


def bound(problem: LinkRates, dual: Arrays) -> Array:
    """An upper bound on the weighted sum rate."""
    return partition_bound(problem, Objective.sum_rate(problem, np.asarray), dual["partition"])


def partition_bound(problem: LinkRates, objective: Objective, trees: Array) -> Array:
    """At least each instance's largest `objective`, from `trees`, which has one partition for each.

    It is infinite where a partition does not fit. Small trees are replayed together, which only
    saves time.
    """
    upper, alone = np.full(len(trees), np.inf), np.ones(len(trees), bool)
    if joined := join(trees, few_nodes((problem.tones or 1) * problem.gains.shape[-1])):
        instances, forest, roots = joined
        links = _whole(problem[instances], objective.among(instances), np.asarray)
        if well_formed(forest, roots, len(links.signal), len(links.rows)):
            bounds = replay(Arithmetic(links), forest, roots)
            upper[instances] = _sum_up(problem, bounds[None]) + _underflow_allowance(links)
            alone[instances] = False
    for i in np.flatnonzero(alone).tolist():
        one = np.array([i])
        parts = subproblems(problem[one], objective.among(one), trees[i], np.asarray)
        if parts is not None:
            bounds = replay(Arithmetic(parts), trees[i], np.arange(parts.signal.shape[1]))
            terms = np.append(bounds, admissible(trees[i].prices))
            upper[i] = _sum_up(problem, terms) + _underflow_allowance(parts).sum()
    return upper


def _sum_up(problem: LinkRates, terms: Array) -> Array:
    """At least the sum over the first axis."""
    error = rounding(problem) * np.abs(terms).sum(axis=0)
    return np.where(np.isfinite(terms).all(axis=0), terms.sum(axis=0) + error, np.inf)


def _underflow_allowance(links: Links) -> Array:
    """The most that underflow can take from a box's bound, or lose where its ancestors fix a power.

    A term that underflows is afterwards multiplied by one gain and one weight at most.
    """
    gain = 1 + links.cross.max(axis=(0, 1)) + links.signal.max(axis=0)
    allowance = UNDERFLOW * gain * (1 + links.weights.max(axis=0)) * len(links.signal) ** 2
    return np.where(Arithmetic(links).live.any(axis=0), allowance, 0)


def subproblems(problem: LinkRates, objective: Objective, tree: Any, lift: Lift) -> Links | None:
    """What each root of one instance's partition bounds; None if the partition does not fit.

    A partition has one root for the whole network, or one for each tone, or one for each group of
    links. The optimum is at most the sum of the roots' bounds, plus `mu . 1` if the tones were
    separated by multipliers `mu`. A partition stores those as `prices`.
    """
    if not isinstance(tree, BoxTree | Partition):
        return None
    grouped = isinstance(tree, BoxTree) and np.size(tree.groups) > 0
    if np.size(tree.prices):
        return None if grouped else _priced_tones(problem, objective, tree, lift)
    links = _whole(problem, objective, lift)
    if isinstance(tree, BoxTree) and grouped:
        return _groups(links, tree, lift)
    return links if well_formed(tree, np.arange(1), len(links.signal), len(links.rows)) else None


class _Normalised(NamedTuple):
    """With unit noise, and with powers as shares of their budgets."""

    signal: Array
    """(instances, tones, links)."""
    cross: Array
    """(instances, tones, links, links)."""
    rows: Array
    """(instances, rows, links). They bear on each link's sum over the tones, with bounds of 1."""


def _normalised(problem: LinkRates, lift: Lift) -> _Normalised:
    gains, noise = problem._toned(problem.gains), problem._toned(problem.noise)
    (count, tones, links), cap = noise.shape, lift(caps(problem))[:, None]
    snr_gap = lift(problem.snr_gap)[:, None]
    signal = lift(np.diagonal(gains, 0, 2, 3)) * cap / snr_gap / lift(noise)
    cross = lift(problem._toned(problem._cross_gains())) * cap[:, None] / lift(noise)[..., None]
    rows = lift(np.tile(np.eye(links)[: links * (tones > 1)], (count, 1, 1)))
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        bounds = problem.limit_bounds[:, :, None]
        limits = lift(problem.limit_matrix) * cap / lift(np.where(bounds > 0, bounds, 1))
        rows = np.concatenate([rows, limits], axis=1)
    return _Normalised(signal, cross, rows)


def _whole(problem: LinkRates, objective: Objective, lift: Lift) -> Links:
    """Each instance as one network, in which every tone of every link is a link of its own."""
    signal, cross, rows = _normalised(problem, lift)
    count, tones, links = signal.shape
    joint, size = lift(np.zeros((count, tones, links, tones, links))), tones * links
    cap = lift(caps(problem))
    if problem.intercarrier is not None:
        noise = lift(problem.noise)[:, :, None, :, None]
        leak = lift(problem.intercarrier) * cap[:, None, None, None] / noise
        joint += leak.swapaxes(2, 3)
    joint[:, np.arange(tones), :, np.arange(tones)] = cross.swapaxes(0, 1)
    return _stacked(
        signal.reshape(count, size),
        joint.reshape(count, size, size),
        np.tile(objective.weights, tones),
        np.tile(rows, tones),
        np.tile(objective.price * cap, tones),
    )


def _stacked(*arrays: Array) -> Links:
    """From arrays whose first axis runs over the networks."""
    return Links(*(np.moveaxis(array, 0, -1).copy() for array in arrays))


def _priced_tones(
    problem: LinkRates, objective: Objective, tree: BoxTree | Partition, lift: Lift
) -> Links | None:
    """One network for each tone, as under "Tones" in docs/interference.md.

    With multipliers `mu` on the budgets and limits, each power gets the price `A' mu`, and no
    constraint couples the tones any more.
    """
    signal, cross, rows = (array[0] for array in _normalised(problem, lift))
    tones, links = signal.shape
    sound = np.shape(tree.prices) == (len(rows),) and problem.intercarrier is None
    if not (sound and well_formed(tree, np.arange(tones), links, 0)):
        return None
    price = lift(admissible(tree.prices)) @ rows + objective.price[0] * lift(caps(problem)[0])
    weights, price = np.tile(objective.weights[0], (tones, 1)), np.tile(price, (tones, 1))
    return _stacked(signal, cross, weights, cross[:, :0], price)


def _groups(links: Links, tree: BoxTree, lift: Lift) -> Links | None:
    """Each group without the others' interference, and with all of every budget to itself.

    Both can only raise its rates. A blank in a group becomes a link with no signal.
    """
    groups, size = tree.groups, len(links.signal)
    if not (
        np.ndim(groups) == 2
        and whole_numbers(groups, np.shape(groups), -1, size - 1)
        and np.array_equal(np.sort(groups[groups >= 0]), np.arange(size))
        and well_formed(tree, np.arange(len(groups)), groups.shape[1], len(links.rows))
    ):
        return None
    members = groups.T
    return Links(
        links.signal[members, 0] * lift(1.0 * (members >= 0)),
        links.cross[members[:, None], members, 0],
        links.weights[members, 0],
        links.rows[:, members, 0],
        links.price[members, 0],
    )
