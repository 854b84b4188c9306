"""A user's model as a problem: its graph, and the cone program that the bound is computed on."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from baselines.problems.base import Array
from baselines.problems.programs import ConeProgram
from certify._models.evaluation.evaluator import Evaluator
from certify._models.graph import Graph
from certify._models.lowering.lifts import lifted
from certify._models.lowering.lower import Lowered
from certify.bounds.programs.zero_budgets import with_interior

_Found = TypeVar("_Found")


class Model(ConeProgram):
    """It is the lowered program, with an interior given back where a budget of zero took it.

    A *point* of it is one of the graph. A *lifted* point is one of the program, whose first
    unknowns are the same entries, or in a geometric program their logarithms.
    """

    _graph: Graph
    _lowered: Lowered
    _evaluator: Evaluator
    _recent: dict[tuple[str, bytes], object]

    def __init__(self, graph: Graph, lowered: Lowered) -> None:
        self.__setstate__(
            vars(with_interior(lowered.program)) | {"_graph": graph, "_lowered": lowered}
        )

    @classmethod
    def _title(cls) -> str:
        return ConeProgram.__name__

    def _entries(self, lifted_point: Array) -> Array:
        """The point behind a lifted one."""
        own = lifted_point[: self._graph.size]
        return np.exp(own) if self.geometric else own

    def _lifted(self, point: Array) -> Array:
        """With zero for whatever has no finite value."""
        x = np.zeros(len(self.c))
        x[: len(point)] = np.log(point) if self.geometric else point
        x = lifted(self._lowered.lifts, x, nearest=True)
        return np.where(np.abs(x) < 1e140, x, 0)

    def _once(self, name: str, given: Array, work: Callable[[], _Found]) -> _Found:
        """The result of `work`, which depends only on `given`. It is often asked twice."""
        key = name, given.tobytes()
        if key not in self._recent:
            self._recent[key] = work()
        return self._recent[key]  # type: ignore[return-value]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_evaluator": None, "_recent": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_evaluator": Evaluator(state["_graph"]), "_recent": {}})
