"""Functions of constants and parameters, which are computed once, as the model is read."""

import contextlib

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._models.evaluation.evaluator import Evaluator
from certify._models.graph import Graph, dense, parts
from certify._models.reading.atoms import ATOMS
from certify._models.reading.numeric import numeric
from certify._models.reading.writer import Writer
from certify.bounds.rounding import EPS


def folded(graph: Writer, atom: cp.Expression, arguments: list[Array], name: str) -> Array:
    """CVXPY's value, with the evaluator's bound on its rounding, so that `sum(a) == sum(b)` does
    not fail by the order of a sum. Where the evaluator has no bound, the value counts as data."""
    try:
        value = numeric(atom, list(arguments))
    except np.linalg.LinAlgError as cause:
        raise InputError(f"{name} has no value: {cause}.") from None
    rule = ATOMS.get(type(atom).__name__)
    if rule is None or not value.size or any(map(sparse.issparse, [value, *arguments])):
        return value
    # As in a geometric program, a quad_form may be indefinite here.
    own = Writer(geometric=True, rounded=graph.rounded, name=name)
    result = own.reshaped(rule(own, atom, *arguments), *atom.shape)
    if not isinstance(result, int):  # it only moves entries
        return result
    with contextlib.suppress(ValueError):  # there is no largest of no entries
        alone = Graph((), tuple(own.nodes), result, ())
        ours, error, _ = Evaluator(alone).at(np.zeros(0))[result]
        distance = parts(np.asarray(dense(value) - ours)) * (1 + EPS)
        # Outside a domain, the two may differ by more than rounding.
        agree = np.isfinite(error) & (
            np.abs(distance) <= 1e-9 * np.abs(value) + 1e3 * np.abs(error)
        )
        error = np.where(agree, error + distance, 0)
        graph.with_error(value, error if value.dtype.kind == "c" else error.real)
    return value
