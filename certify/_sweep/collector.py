"""Which samples of a sweep are finished, and their figures."""

import itertools

import numpy as np

from baselines.problems.base import Arrays
from certify._operations.parallel import Progress
from certify._sweep.checkpoint import Checkpoint, Key

_PENDING = -1


class Collector:
    """Each sample has a place of its own, of shape (points, methods, samples)."""

    def __init__(
        self, shape: Key, chunk: int, store: Checkpoint | None, progress: Progress | None
    ) -> None:
        self.values, self.gaps = np.empty(shape), np.empty(shape)
        self.codes = np.full(shape, _PENDING, np.int8)
        self.notes: dict[Key, str] = {}
        self._chunk, self._store, self._progress, self._done = chunk, store, progress, 0
        self._pace: dict[tuple[int, int], int] = {}
        """For a point and a method, how many samples its last task finished."""
        for key, figures in store.saved(shape, chunk) if store else ():
            self._place(key, figures)

    def missing(self) -> list[tuple[Key, int]]:
        """The tasks that are left, as the first sample and the count. None crosses a chunk's end.

        Where a task came back early, the next ones are as small, so that all workers have some.
        """
        if self._done == self.codes.size:
            return []
        points, methods, samples = self.codes.shape
        tasks = []
        for p, m in itertools.product(range(points), range(methods)):
            pace = self._pace.get((p, m), self._chunk)
            for start in range(0, samples, self._chunk):
                pending = self.codes[p, m, start : start + self._chunk] == _PENDING
                edges = start + np.flatnonzero(np.diff(pending, prepend=False, append=False))
                for low, high in edges.reshape(-1, 2).tolist():
                    tasks += [((p, m, k), min(pace, high - k)) for k in range(low, high, pace)]
        return tasks

    def add(self, key: Key, figures: Arrays) -> None:
        """Save and take in what a task has finished."""
        p, m, start = key
        count, samples = len(figures["value"]), self.codes.shape[2]
        whole = start % self._chunk == 0 and count == min(self._chunk, samples - start)
        if self._store is not None:
            self._store.store(key, figures, whole)
        if not whole:
            self._pace[p, m] = count
        self._place(key, figures)

    def _place(self, key: Key, figures: Arrays) -> None:
        p, m, start = key
        place = p, m, slice(start, start + len(figures["value"]))
        self._done += int(np.count_nonzero(self.codes[place] == _PENDING))
        self.values[place], self.gaps[place] = figures["value"], figures["gap"]
        self.codes[place] = figures["verdict"]
        self.notes |= {
            (p, m, start + i): str(note) for i, note in enumerate(figures["note"]) if note
        }
        if self._progress is not None:
            self._progress(self._done, self.values.size)
