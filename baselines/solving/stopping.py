"""When a method has to stop, and the reasons that it can give."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError


class Stop(StrEnum):
    """Why a method stopped. How good its answer is, is a separate fact, which the `Verdict` gives.

    Examples:
        >>> import certify
        >>> reason = certify.solve(certify.ParallelChannels([1, 0.25], power=5)).stop_reason
        >>> reason is certify.Stop.CONVERGED, reason == "converged"
        (True, True)
    """

    CONVERGED = "converged"
    """By the method's own account, its gap closed, its formula is exact, or its solver ended."""
    PUBLISHED_RULE = "published-rule"
    """The stopping rule of the algorithm's paper was met."""
    MAX_ITER = "max-iter"
    """It reached its limit on iterations."""
    TIME_LIMIT = "time-limit"
    """It ran out of time."""
    STALLED = "stalled"
    """It made no more progress."""
    OSCILLATING = "oscillating"
    """It made no more progress, and its value kept rising and falling."""
    FAILED = "failed"
    """It broke down, or its solver did."""
    MEMORY_LIMIT = "memory-limit"
    """A search filled the memory that it may take."""
    INTERRUPTED = "interrupted"
    """Ctrl-C or a signal stopped it on the command line."""


INTERRUPT = threading.Event()
"""While this is set, every deadline has passed. The command line sets it on Ctrl-C."""
DEFAULT_SECONDS = 60.0
"""The time of a global search for one instance, unless the user sets a limit."""


@dataclass(frozen=True)
class StopRules:
    """When to stop, and what to report on the way."""

    rtol: float = 1e-6
    atol: float = 0.0
    max_iter: int | None = None
    deadline: float | None = None
    """On the clock of `time.perf_counter`."""
    history: bool = False
    finished: Callable[[int], None] = lambda _: None
    """Called with the number of instances that have just been finished."""
    memory_limit: float = 5e8
    """The bytes that the search trees of one call may take."""
    proposed: Callable[[Array, Arrays], None] = lambda _instances, _dual: None
    """Called by a search with the duals of finished instances, to be judged while it goes on."""
    narrowed: Callable[[float, float], None] = lambda _value, _bound: None
    """Called by a long search with its best value and its bound so far."""

    @property
    def seconds_left(self) -> float:
        """The time until the deadline."""
        if INTERRUPT.is_set():
            return 0.0
        return np.inf if self.deadline is None else self.deadline - time.perf_counter()

    def within(self, seconds: float) -> "StopRules":
        """These rules, with `seconds` from now if they have no deadline."""
        return replace(self, deadline=self.deadline or time.perf_counter() + seconds)

    def with_memory(self, memory_limit: float | None) -> "StopRules":
        """These rules, with a user's limit on memory if there is one."""
        if memory_limit is None:
            return self
        limit = validation.amounts("memory_limit", memory_limit)
        if limit.ndim or limit < 1e4:
            raise InputError(
                f"memory_limit must be one number of bytes, such as 2e9; got {memory_limit!r}."
            )
        return replace(self, memory_limit=float(limit))

    def inner(self, rtol: float, atol: float = 0.0) -> "StopRules":
        """Rules for a subproblem: the same deadline, and nothing to report."""
        return StopRules(rtol, atol, deadline=self.deadline)
