"""CVXPY's own values of a model's expressions, without a change to its variables."""

import copy
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.programs.conic.affine import dense
from baselines.solving.linalg import hermitian_part


def numeric(atom: Any, values: list[Any]) -> Array:
    """CVXPY's own value of an atom at these values, but with the exponents that the user gave."""
    if type(atom).__name__ == "GeoMeanApprox":
        atom = copy.copy(atom)
        atom.w = np.divide(atom.p, np.sum(atom.p))
    elif type(atom).__name__ == "PnormApprox":
        atom = copy.copy(atom)
        atom.p = atom.original_p
    elif type(atom).__name__ == "tr_inv":  # CVXPY's drops the imaginary part
        return np.trace(np.linalg.inv(hermitian_part(dense(values[0])))).real
    if atom.size == 0:
        return np.zeros(atom.shape)
    keep_sparse = type(atom).__name__ == "MulExpression"
    value = dense(atom.numeric([v if keep_sparse else dense(v) for v in values]))
    return value.reshape(atom.shape) if value.size == atom.size else value + np.zeros(atom.shape)


def takes_any_sign(power: Any) -> bool:
    """CVXPY lets `x` be negative in `x^2`, `x^4`, `x^8`..., and with `approx=False` in any even."""
    p = float(power.p.value)
    return p > 1 and (p % 2 == 0 if type(power).__name__ == "Power" else np.log2(p) % 1 == 0)


def _outside(atom: Any, values: list[Any]) -> Any:
    """Where CVXPY would return a number although the argument is outside the function's domain."""
    name = type(atom).__name__.removesuffix("Approx")
    if name not in ("Power", "xexp", "MatrixFrac", "tr_inv") or atom.is_constant():
        return False
    if name in ("MatrixFrac", "tr_inv"):
        return not np.linalg.eigvalsh(hermitian_part(dense(values[-1])))[0] > 0
    return (values[0] < 0) & (name == "xexp" or not takes_any_sign(atom))


def evaluate(node: Any, known: dict[int, Any], values: Mapping[int, Array]) -> Array:
    """CVXPY's own value of an expression, for these values of the variables by their `id`."""
    if id(node) not in known:
        if isinstance(node, cp.Variable):
            known[id(node)] = values[node.id]
        elif isinstance(node, cp.perspective):
            scale = values[node.args[0].id]
            known[id(node)] = scale * evaluate(
                node.f, {}, {k: v / scale for k, v in values.items()}
            )
        elif type(node).__name__ == "indicator":
            known[id(node)] = 0.0
        elif node.args:
            parts = [evaluate(part, known, values) for part in node.args]
            known[id(node)] = np.where(_outside(node, parts), np.nan, numeric(node, parts))
        else:
            known[id(node)] = node.value
    return known[id(node)]
