"""A CVXPY program with named parts, and the way back from it to the problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array, Arrays


@dataclass(frozen=True)
class Answer:
    """A point and a dual for a batch of one instance, and the value that the solver claims."""

    point: Arrays
    dual: Arrays
    value: float = np.nan


@dataclass(frozen=True)
class Model:
    """`read` looks only at variables and constraints, so it also serves a program that a user has
    built from them."""

    program: cp.Problem
    read: Callable[[], Answer]
    variables: dict[str, Any] = field(default_factory=dict)
    constraints: dict[str, Any] = field(default_factory=dict)
    """Each is a constraint, or a list with one for each user or tone."""
    claim: Callable[[float], float] = float
    """From the program's optimal value to the problem's."""
    geometric: bool = False
    """Whether CVXPY is to read it as a geometric program."""

    @classmethod
    def of(
        cls,
        objective: Any,
        variables: dict[str, Any],
        constraints: dict[str, Any],
        read: Callable[[], Answer],
        claim: Callable[[float], float] = float,
    ) -> "Model":
        """With the program of this objective under all the constraints."""
        return cls(cp.Problem(objective, leaves(constraints)), read, variables, constraints, claim)

    @classmethod
    def of_nothing(cls, answer: Answer) -> "Model":
        """For an instance whose value is 0 whatever is sent."""
        return cls.of(cp.Maximize(0), {}, {}, lambda: answer)


def leaves(nested: Any) -> list[Any]:
    """The entries of nested dicts and lists."""
    if not isinstance(nested, dict | list):
        return [nested]
    parts = nested.values() if isinstance(nested, dict) else nested
    return [leaf for part in parts for leaf in leaves(part)]


def scaled(factor: Array | float, expression: Any) -> Any:
    """Their product, entry by entry. A plain model's factors of 1 stay out of its formulas."""
    return expression if np.all(np.equal(factor, 1)) else cp.multiply(factor, expression)


def total(terms: list[Any]) -> Any:
    """The sum of expressions, without the zero that Python's `sum` starts from."""
    return sum(terms[1:], terms[0])


def multiplier(constraint: Any) -> Array:
    """As for a batch of one instance. Zero, if the solver gives no multipliers."""
    value = np.zeros(constraint.shape) if constraint.dual_value is None else constraint.dual_value
    return np.reshape(value, (1, *constraint.shape))


class Budgets:
    """Constraints `used <= bound` by name. Preconditioned, each is divided by its bound."""

    def __init__(self, precondition: bool) -> None:
        self.precondition = precondition
        self.constraints: dict[str, Any] = {}
        self._sizes: Arrays = {}

    def add(self, name: str, used: Any, bound: Array) -> None:
        """Where a bound is zero, a preconditioned model must have no variable that uses it."""
        size = np.where(bound > 0, bound, 1) if self.precondition else np.ones(np.shape(bound))
        self.constraints[name] = scaled(1 / size, used) <= (1 if self.precondition else bound)
        self._sizes[name] = size

    def multipliers(self, magnify: float = 1.0) -> Arrays:
        """In the problem's units, for an objective that was multiplied by `magnify`."""
        return {
            name: multiplier(constraint) / (self._sizes[name] * magnify)
            for name, constraint in self.constraints.items()
        }
