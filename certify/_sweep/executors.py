"""Where tasks run. Each way keeps only a few in flight, and yields them as they finish."""

import contextlib
import itertools
from collections.abc import Generator, Iterator
from typing import Any

from baselines.problems.base import Arrays
from baselines.problems.errors import InputError
from certify._sweep.tasks import Task, run

Finished = Generator[tuple[tuple[int, int, int], Arrays], None, None]


def locally(tasks: Iterator[Task], jobs: int) -> Finished:
    """In this process for one job, and otherwise in a pool of processes."""
    if jobs == 1:
        yield from map(run, tasks)
        return
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from pool(map(joblib.delayed(run), tasks))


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
        running = distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            wanted = 3 * max(sum(client.nthreads().values()), 1) - running.count()
            running.update(
                [
                    client.submit(run, task, pure=False)
                    for task in itertools.islice(tasks, max(wanted, 0))
                ]
            )

        top_up()
        for future in running:
            yield future.result()
            top_up()
