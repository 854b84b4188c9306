"""What `bounds.programs.feasibility` needs of a graph to mend a point's negligible entries."""

import math
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify._models.conditions import arrangement, slacks_of
from certify._models.dependence import sources
from certify._models.evaluation.evaluator import Evaluator
from certify.bounds.programs.feasibility import Slacks
from certify.bounds.rounding import EPS

_OBJECTIVE = -(2**62)
"""Its key among the constraints."""


class _Row(NamedTuple):
    """Of a condition or of the objective."""

    value: Array
    terms: Array


class Conditions:
    """The `Constraints` of a graph, while one point is judged."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._graph = evaluator, evaluator.graph
        self._vanished: dict[int, float] = {}
        self._is_complex: dict[int, bool] = {}

    def slacks(self, x: Array) -> Slacks:
        values = self._evaluator.at(x)
        for own in self._graph.conditions:
            self._is_complex[own.node] = values[own.node].value.dtype.kind == "c"
        return slacks_of(values)

    def sources(self, marked: dict[int, Array]) -> Array:
        nodes: list[tuple[int, Array]] = []
        for number, rows in marked.items():
            if number == _OBJECTIVE:
                nodes.append((self._graph.objective, rows.reshape(())))
                continue
            if number < 0:
                nodes.append((-1 - number, rows.reshape(self._graph.nodes[-1 - number].shape)))
                continue
            condition = self._graph.conditions[number]
            shape = self._graph.nodes[condition.node].shape
            order = arrangement(condition, shape, self._is_complex[condition.node])
            entries = np.zeros((2, *shape), bool)
            entries.flat[np.abs([order.first[rows], order.second[rows]]) - 1] = True
            nodes.append((condition.node, np.asarray(entries.any(axis=0))))
        return sources(self._graph, nodes)

    def shares(self, x: Array, wanted: Array) -> Array:
        """Nothing is negligible in a geometric program, where only ratios count."""
        shares = np.full(len(x), np.inf)
        for number, layout in enumerate(() if self._graph.geometric else self._graph.variables):
            sizes = np.abs(x[columns := layout.columns])
            if number not in self._vanished and wanted[columns].any() and sizes.any():
                self._vanished[number] = self._share_of_whole(x, columns)
            shares[columns] = sizes / sizes.max(initial=1e-300) * self._vanished.get(number, 1)
        return shares

    def _share_of_whole(self, x: Array, columns: Array) -> float:
        """A variable has vanished to the share `t` if `1 / t` times it would still weigh no more
        than the other terms of any constraint, or of the objective. Without such terms it has no
        scale but its own, and the share is 1.

        Variables that outweigh only each other may have vanished together. Their scale must then
        come from the objective, since a loose bound alone would excuse any values.
        """
        group, is_alone = np.isin(np.arange(len(x)), columns), True
        while True:
            bare = self._rows(np.where(group, 0, x))
            beside = {n: terms > 0 for n, (_, terms) in bare.items() if is_alone or n == _OBJECTIVE}
            tenfold = self._weights(np.where(group, 10 * x, x), bare)
            if not (
                heavy := {n: ~(own <= 1) for n, own in tenfold.items() if not (own <= 1).all()}
            ):
                break
            others = self.sources(heavy)
            wider = group.copy()
            for layout in self._graph.variables:
                wider[layout.columns] |= others[layout.columns].any()
            if np.array_equal(wider, group):
                return 1.0
            group, is_alone = wider, False
        if not (self.sources(beside) & group).any():
            return 1.0
        # If it enters linearly, its share is a tenth of that weight. Otherwise take it as squared.
        weight = max(own.max(initial=0) for own in tenfold.values())
        guess = max(weight / 5, 1e-13)
        holds = all(
            (own <= 1).all() for own in self._weights(np.where(group, x / guess, x), bare).values()
        )
        return guess if holds else math.sqrt(max(weight, EPS)) / 10

    def _rows(self, x: Array) -> dict[int, _Row]:
        """The values and the terms of every condition, and of the objective."""
        values = self._evaluator.at(x)
        rows = {n: _Row(own.value, own.terms) for n, own in slacks_of(values).items() if n >= 0}
        cost = values[self._graph.objective].each(np.atleast_2d)
        return rows | {_OBJECTIVE: _Row(cost.value, np.abs(cost.value) + cost.terms)}

    def _weights(self, x: Array, bare: dict[int, _Row]) -> dict[int, Array]:
        """How far each row has moved from its bare value, over its terms there, if it has any."""
        rows = self._rows(x)
        return {
            number: np.where(
                (terms > 0) & ~np.isinf(value), np.abs(rows[number].value - value) / terms, 0
            )
            for number, (value, terms) in bare.items()
        }
