"""The pool of local processes that sweeps and large batches run on."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from numbers import Integral
from typing import Any, TypeVar

from baselines.problems.errors import TooLargeError
from baselines.problems.validation import whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")
_MOST_JOBS = 4096
DIED = "A worker died: it was killed, ran out of memory or crashed. Fewer workers need less memory."


class WorkersFailedError(RuntimeError):
    """The processes or the cluster cannot go on. Chunks in a checkpoint are kept."""


def job_count(jobs: Any) -> int:
    """The number of processes that a user asks for; -1 stands for one on each core."""
    if isinstance(jobs, Integral) and jobs == -1:
        import joblib

        return joblib.cpu_count()
    if (count := whole_number("jobs", jobs)) > _MOST_JOBS:
        raise TooLargeError(f"jobs can be at most {_MOST_JOBS:,}; got {count:,}.")
    return count


def in_processes(
    run: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Generator[Result, None, None]:
    """The tasks' results as they finish: from this process for one job, else from a pool."""
    if jobs == 1:
        yield from map(run, tasks)
        return
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_end_with,
            initargs=(os.getpid(),),
        )
        try:
            finished = pool(map(joblib.delayed(run), tasks))
            try:
                for chunk in finished:  # noqa: UP028 - `yield from` would close it, with a warning
                    yield chunk
            finally:
                with warnings.catch_warnings(action="ignore"):
                    finished.close()
        except (BrokenExecutor, pickle.PicklingError) as error:
            died = type(error).__name__ == "TerminatedWorkerError"
            raise WorkersFailedError(
                DIED if died else f"A task cannot be sent to a worker ({first_cause(error)})."
            ) from error


def _end_with(parent: int) -> None:
    """Have this worker leave when its parent has gone, even in the middle of a task.

    A terminal sends Ctrl-C to all of them, but it is the parent that decides what follows.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def first_cause(error: BaseException) -> str:
    """The last line of the first exception in a chain, which may be a worker's traceback."""
    while error.__cause__ is not None:
        error = error.__cause__
    return (str(error).strip('"\n ') or type(error).__name__).splitlines()[-1]
