"""What a method hands back to be judged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array, Arrays, assemble, take
from baselines.solving.stopping import Stop, StopRules

HISTORY = ("value", "bound", "claim")


@dataclass
class Proposal:
    """A point, a dual and the method's own account of them. None of it is trusted.

    Every array has the instances on its first axis.
    """

    point: Arrays
    dual: Arrays
    iterations: Array
    stop: Array
    claimed_status: Array
    claimed_value: Array
    history: Arrays = field(default_factory=dict)
    """The method's own figures, named in `HISTORY`, of shape (instances, iterations)."""
    notes: Arrays = field(default_factory=dict)
    """What else a method measures, such as a twin's `solver_seconds`."""

    def __getitem__(self, instances: Any) -> Self:
        parts: Any = (
            take(p, instances) if isinstance(p, dict) else p[instances] for p in vars(self).values()
        )
        return type(self)(*parts)


def exact(point: Arrays, dual: Arrays, value: Array, rules: StopRules) -> Proposal:
    """The proposal of a closed form."""
    size = len(value)
    rules.finished(size)
    history = dict.fromkeys(HISTORY, value[:, None]) if rules.history else {}
    stop = np.full(size, Stop.CONVERGED.value)
    return Proposal(point, dual, np.zeros(size, int), stop, np.full(size, "exact"), value, history)


def gather(size: int, parts: Sequence[tuple[Array, Proposal]]) -> Proposal:
    """One proposal from those for subsets of the instances. Later parts overwrite earlier ones."""
    if len(parts) == 1:
        [(_, only)] = parts
        return only

    def table(name: str, fill: float = 0) -> Arrays:
        return assemble(size, [(where, getattr(part, name)) for where, part in parts], fill)

    names = ("iterations", "stop", "claimed_status", "claimed_value")
    columns = assemble(size, [(i, {n: getattr(part, n) for n in names}) for i, part in parts])
    return Proposal(
        point=table("point"),
        dual=table("dual"),
        iterations=columns["iterations"],
        stop=columns["stop"],
        claimed_status=columns["claimed_status"],
        claimed_value=columns["claimed_value"],
        history=table("history", np.nan),
        notes=table("notes"),
    )


def in_chunks(size: int, most: int, solver: Callable[[Any], Proposal]) -> Proposal:
    """Solve `size` instances, at most `most` at a time; `solver` gets their index."""
    if size <= max(most, 1):
        return solver(slice(None))
    chunks = np.array_split(np.arange(size), math.ceil(size / max(most, 1)))
    return gather(size, [(chunk, solver(chunk)) for chunk in chunks])
