"""Where tasks run. Each way keeps only a few in flight, and yields them as they finish."""

import asyncio
import contextlib
import importlib
import itertools
import pickle
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from baselines.problems.base import Arrays
from baselines.problems.errors import InputError
from certify._operations.processes import DIED, WorkersFailedError, first_cause, in_processes
from certify._sweep.checkpoint import Key
from certify._sweep.tasks import Task, run

Finished = Generator[tuple[Key, Arrays], None, None]
PATIENCE = 60.0
"""The seconds that a sweep waits for new workers, once its tasks have killed all the others."""


def locally(tasks: Iterator[Task], jobs: int) -> Finished:
    """In this process for one job, and otherwise in a pool of processes."""
    return in_processes(run, tasks, jobs)


def on_cluster(tasks: Iterator[Task], scheduler: Any) -> Finished:
    """On Dask, given a scheduler's address or a client. Dask reruns the tasks of a lost worker."""
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError("A scheduler needs Dask: install the 'cluster' extra.") from None
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(
                    distributed.Client(str(scheduler), timeout=10, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach the scheduler at {scheduler}: {error}") from None
        try:
            # Results are fetched in the background, since one may be lost with its worker.
            running = distributed.as_completed(
                loop=client.loop, with_results=True, raise_errors=False
            )
            yield from _through(client, running, tasks)
        except (InputError, MemoryError, WorkersFailedError):
            raise
        except distributed.KilledWorker as error:
            raise WorkersFailedError(DIED) from error
        except (Exception, asyncio.CancelledError) as error:
            raise WorkersFailedError(_cluster_failure(error, client)) from error


def _through(client: Any, running: Any, tasks: Iterator[Task]) -> Finished:
    import cloudpickle

    def unpack_and_run(packed: bytes) -> Any:
        """Sent by value, so that a task which cannot be loaded fails here, and not in Dask itself.

        The import waits for another thread that is still in the middle of it.
        """
        importlib.import_module("certify")
        function, task = pickle.loads(packed)
        return function(task)

    submitted: set[str] = set()

    def top_up() -> None:
        wanted = 3 * max(sum(client.nthreads().values()), 1) - running.count()
        for task in itertools.islice(tasks, max(wanted, 0)):
            future = client.submit(unpack_and_run, cloudpickle.dumps((run, task)), pure=False)
            submitted.add(future.key)
            running.add(future)

    top_up()
    while not running.is_empty():
        _wait(client, running, submitted)
        failed = None
        for future, result in running.next_batch():
            submitted.discard(future.key)
            if future.status in ("error", "cancelled"):
                failed = future
            else:
                yield result
        if failed is not None:  # only now, so that nothing that has finished is lost
            failed.result()
        top_up()


def _wait(client: Any, running: Any, keys: set[str]) -> None:
    """Until a task ends. Dask would wait for ever once the tasks have killed all its workers."""
    alone_since = None
    while not running.has_ready():
        with running.thread_condition:
            if running.has_ready() or running.thread_condition.wait(timeout=1):
                continue
        if client.nthreads() or not _died_on(client, keys):
            alone_since = None
        elif time.monotonic() - (alone_since := alone_since or time.monotonic()) > PATIENCE:
            raise WorkersFailedError(f"{DIED} None is left, and none came in {PATIENCE:g} s.")


def _died_on(client: Any, keys: set[str]) -> bool:
    """Whether the scheduler has lost a worker unexpectedly while it held one of these tasks."""
    events = (event for _, event in client.get_events("all") if isinstance(event, dict))
    return any(
        not event.get("expected") and not keys.isdisjoint(event.get("processing-tasks", ()))
        for event in events
    )


def _cluster_failure(error: BaseException, client: Any) -> str:
    cause = first_cause(error)
    if "No module named" in cause:
        return (
            f"The cluster cannot load a task ({cause}). Install that module, or put it on "
            "PYTHONPATH, for every worker."
        )
    if client.status != "running" or isinstance(error, OSError | CancelledError):
        return "The connection to the Dask scheduler was lost. Check that it is running."
    return f"The cluster cannot run a task ({cause})."
