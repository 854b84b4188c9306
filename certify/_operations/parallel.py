"""Share a batch among processes, with one deadline, one progress bar and one Ctrl-C."""

import contextlib
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

import numpy as np

from baselines.problems.base import Array, Problem, assemble
from baselines.solving.stopping import INTERRUPT, StopRules
from certify._operations.processes import Result, in_processes
from certify.bounds.evidence import Evidence
from certify.bounds.rounding import Enclosure

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all.

If it has a method `narrowed`, a long search calls that with its best value and its bound so far.
"""
Work = Callable[[StopRules, Progress], Result]
_POLL = 0.1


def deal(size: int, jobs: int) -> list[Array]:
    """Each job's instances, dealt like cards, since hard ones often lie side by side."""
    return [np.arange(first, size, jobs) for first in range(min(jobs, size))]


def run_all(
    works: Sequence[Work[Result]], rules: StopRules, progress: Progress | None, size: int
) -> list[Result]:
    """Each work's result, from a process of its own. They share the rules' time and memory."""
    share = StopRules(rules.rtol, rules.atol, rules.max_iter, None, rules.history)
    share = replace(share, memory_limit=rules.memory_limit / len(works))
    due = time.time() + rules.seconds_left
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        board = np.memmap(path := Path(folder, "board"), np.int64, "w+", shape=len(works) + 1)
        reported = 0

        def report() -> None:
            nonlocal reported
            board[-1] = INTERRUPT.is_set()
            if progress is not None and (done := int(board[:-1].sum())) > reported:
                progress(reported := done, size)

        with _polling(report):
            jobs = [_Job(work, share, due, path, slot) for slot, work in enumerate(works)]
            results = dict(in_processes(_Job.run, jobs, len(jobs)))
        report()
    return [results[slot] for slot in range(len(works))]


@dataclass(frozen=True)
class _Job(Generic[Result]):
    work: Work[Result]
    rules: StopRules
    due: float
    """The deadline on the wall clock, which all processes share."""
    board: Path
    """A file of whole numbers: what each job has finished, and last whether to stop."""
    slot: int

    def run(self) -> tuple[int, Result]:
        board, left = np.memmap(self.board, np.int64, "r+"), self.due - time.time()
        rules = self.rules if left == np.inf else self.rules.within(left)

        def listen() -> None:
            if board[-1]:
                INTERRUPT.set()

        def tell(done: int, _total: int) -> None:
            board[self.slot] = done

        INTERRUPT.clear()
        try:
            with _polling(listen):
                return self.slot, self.work(rules, tell)
        finally:
            INTERRUPT.clear()


@contextlib.contextmanager
def _polling(action: Callable[[], None]) -> Iterator[None]:
    """Do this every so often, beside the block."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(_POLL):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def joined(flat: Problem, hands: Sequence[Array], parts: Sequence[Evidence]) -> Evidence:
    """The evidence on a solver's points for the whole batch, from that on each job's instances."""
    size, order = sum(map(len, hands)), np.argsort(np.concatenate(hands))

    def named(field: str) -> Any:
        return assemble(size, [(i, getattr(p, field)) for i, p in zip(hands, parts, strict=True)])

    def figures(field: str) -> Array:
        return np.concatenate([getattr(part, field) for part in parts], axis=-1)[..., order]

    return Evidence(
        parts[0].core,
        flat,
        named("point"),
        Enclosure(*figures("value")),
        figures("excess"),
        figures("constraint"),
        named("best"),
        figures("lower"),
        named("dual"),
        figures("upper"),
    )
