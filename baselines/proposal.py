"""What every method is given, and what it hands back to be judged."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, assemble

HISTORY = ("value", "bound", "claim")


class Stop(StrEnum):
    """Why a method stopped. How good its answer is, is the verdict's business."""

    CONVERGED = "converged"
    """By the method's own account: its gap closed, its formula is exact, or its solver ended."""
    PUBLISHED_RULE = "published-rule"
    MAX_ITER = "max-iter"
    TIME_LIMIT = "time-limit"
    STALLED = "stalled"
    OSCILLATING = "oscillating"
    FAILED = "failed"
    MEMORY_LIMIT = "memory-limit"
    INTERRUPTED = "interrupted"


INTERRUPT = threading.Event()
"""While this is set, every deadline has passed. The command line sets it on Ctrl-C."""


@dataclass
class Storage:
    """The bytes that search trees may still take, over all instances of one call."""

    left: float = 5e8

    def offer(self) -> float:
        """What the next tree may take: half, so that later ones have some too."""
        return max(self.left / 2, 1e4)

    def take(self, size: float) -> None:
        """Count a finished tree."""
        self.left -= size


@dataclass(frozen=True)
class Limits:
    """When to stop, and what to report on the way."""

    rtol: float = 1e-6
    atol: float = 0.0
    max_iter: int | None = None
    deadline: float | None = None
    """On the clock of `time.perf_counter`."""
    history: bool = False
    finished: Callable[[int], None] = lambda _: None
    """Called with the number of instances that have just been finished."""
    storage: Storage = field(default_factory=Storage)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline."""
        if INTERRUPT.is_set():
            return 0.0
        return np.inf if self.deadline is None else self.deadline - time.perf_counter()

    def within(self, seconds: float) -> "Limits":
        """These limits, with `seconds` from now if they have no deadline."""
        return replace(self, deadline=self.deadline or time.perf_counter() + seconds)

    def inner(self, rtol: float, atol: float = 0.0) -> "Limits":
        """Limits for a subproblem: the same deadline, and nothing to report."""
        return Limits(rtol, atol, deadline=self.deadline)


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


def exact(point: Arrays, dual: Arrays, value: Array, limits: Limits) -> Proposal:
    """The proposal of a closed form."""
    size = len(value)
    limits.finished(size)
    history = dict.fromkeys(HISTORY, value[:, None]) if limits.history else {}
    stop = np.full(size, Stop.CONVERGED.value)
    return Proposal(point, dual, np.zeros(size, int), stop, np.full(size, "exact"), value, history)


def gather(size: int, parts: Sequence[tuple[Array, Proposal]]) -> Proposal:
    """One proposal from those for subsets of the instances. Later parts overwrite earlier ones."""
    if len(parts) == 1:
        return parts[0][1]

    def table(name: str, fill: float = 0) -> Arrays:
        return assemble(size, [(where, getattr(part, name)) for where, part in parts], fill)

    names = ("iterations", "stop", "claimed_status", "claimed_value")
    columns = assemble(size, [(i, {n: getattr(part, n) for n in names}) for i, part in parts])
    tables = {name: table(name) for name in ("point", "dual", "notes")}
    iterations, stop, status, value = (columns[name] for name in names)
    return Proposal(
        tables["point"],
        tables["dual"],
        iterations,
        stop,
        status,
        value,
        table("history", np.nan),
        tables["notes"],
    )


def in_chunks(size: int, most: int, solver: Callable[[Any], Proposal]) -> Proposal:
    """Solve `size` instances, at most `most` at a time; `solver` gets their index."""
    if size <= max(most, 1):
        return solver(slice(None))
    chunks = np.array_split(np.arange(size), math.ceil(size / max(most, 1)))
    return gather(size, [(chunk, solver(chunk)) for chunk in chunks])
