"""The limit of `s f(x / s)` as `s` falls to zero, which a perspective takes at a scale of zero.

Constants drop out of it. A function of degree 1 is its own limit. One that grows more slowly has
the limit zero, and one that grows faster has it only where it does not grow.
"""

from collections.abc import Callable

import numpy as np

from baselines.problems.base import Array
from certify._models.evaluation import functions
from certify._models.evaluation.arithmetic import Value, constant, negative, times
from certify._models.evaluation.functions import at_most
from certify._models.graph import OF_DEGREE_ONE, Node, Operation


def _zero_where(shown: Array) -> Value:
    """Elsewhere it is unknown."""
    return constant(np.where(shown, 0, np.nan))


def limit_of(rule: Callable[..., Value], node: Node, x: Value, *others: Value) -> Value:
    """From the function's own rule, and its arguments without their constants."""
    is_zero = (x.value == 0) & (x.error == 0)
    match node.operation:
        case operation if operation in OF_DEGREE_ONE:
            return rule(node, x, *others)
        case Operation.LOG_SUM_EXP:
            return functions.largest(x)
        case Operation.HUBER:
            return times(constant(2 * node.data), functions.absolute(x))
        case Operation.EXP:
            return _zero_where(at_most(x))
        case Operation.LOG | Operation.LOG1P:
            return _zero_where(at_most(negative(x)))
        case Operation.POWER if node.data < 1:  # its domain is a condition
            return _zero_where(np.isfinite(x.value + x.error))
    return _zero_where(is_zero if node.shape == is_zero.shape else is_zero.all())
