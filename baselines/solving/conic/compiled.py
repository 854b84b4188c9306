"""One program with parameters in place of several that differ only in their data.

CVXPY compiles such a program once, if it follows the rules of disciplined parametrised programming
(DPP). That is the fastest way to solve many instances with CVXPY, so the benchmarks time it too.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression

from baselines.problems.errors import NotApplicableError


class Compiled:
    """The programs as one. The data in which they differ have become its parameters."""

    def __init__(self, programs: Sequence[cp.Problem]) -> None:
        self._data: list[tuple[cp.Parameter, list[Any]]] = []
        objective, *constraints = self._children([[p.objective, *p.constraints] for p in programs])
        self._program = cp.Problem(objective, constraints)
        if not (self._data and self._program.is_dpp()):
            raise NotApplicableError("These programs are not one DPP program with other data.")

    def __getitem__(self, instance: int) -> cp.Problem:
        """The program, with its parameters set to the data of this instance."""
        for parameter, values in self._data:
            parameter.value = values[instance]
        return self._program

    def _children(self, lists: Sequence[Sequence[Any]]) -> list[Any]:
        if len({tuple((type(n), getattr(n, "shape", ())) for n in own) for own in lists}) > 1:
            raise NotApplicableError("These programs differ in more than their data.")
        return [self._merge(nodes) for nodes in zip(*lists, strict=True)]

    def _merge(self, nodes: Sequence[Any]) -> Any:
        """One node for those at the same place in each program, in the first one's variables."""
        first = nodes[0]
        if isinstance(first, cp.Variable):
            return first
        if not first.variables() and isinstance(first, cp.Expression):
            return self._parameter([node.value for node in nodes])
        if not all(map(_is_congruence, nodes)):
            return first.copy(self._children([node.args for node in nodes]))
        # `A X B` multiplies two parameters, which DPP forbids. Its entries are `(A kron B') x`.
        maps, middles = [], []
        for node in nodes:
            product, right = node.args
            left, middle = product.args
            maps.append(np.kron(left.value, right.value.T))
            middles.append(middle)
        inner = self._merge(middles)
        return cp.reshape(self._parameter(maps) @ cp.vec(inner, "C"), first.shape, "C")

    def _parameter(self, values: list[Any]) -> Any:
        if all(np.array_equal(value, values[0]) for value in values):
            return cp.Constant(values[0])
        real = np.isrealobj(values)
        kind = {"nonneg": bool(np.min(values) >= 0)} if real else {"complex": True}
        parameter = cp.Parameter(np.shape(values[0]), **kind)
        self._data.append((parameter, values))
        return parameter


def _is_congruence(node: Any) -> bool:
    """Whether it is a constant matrix times an expression times a constant matrix."""
    if not (type(node) is MulExpression and type(left := node.args[0]) is MulExpression):
        return False
    return all(side.is_constant() and side.ndim == 2 for side in (left.args[0], node.args[1]))
