"""Spreading fits over worker processes.

Only this module uses loky, which joblib vendors but does not document. The tests of
faults check each behaviour that we rely on, and pyproject.toml caps joblib's version.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from spmoe.model.fitting import warm_up
from spmoe.study.running.job_log import log_progress
from spmoe.study.running.jobs import exit_with

Item = TypeVar("Item")
Result = TypeVar("Result")

# Forked workers inherit the imports and kernels, which take seconds to load.
_FORKS = sys.platform == "linux"

# A worker gets all the tasks as it starts, and then only their numbers. A pool whose workers are
# killed while large tasks fill its pipe would wait for ever.
_tasks: list[Callable[[], Any]] = []


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int,
    *,
    uses_kernels: bool = True,
    part: tuple[int, int] = (0, 1),
    progress: Callable[[], object] = lambda: None,
) -> list[Result]:
    """`[function(item) for item in items]` on up to `workers` processes.

    An error or an interrupt ends all workers at once. BLAS gets one thread in every case, so the
    results do not depend on `workers`. With `uses_kernels`, those are compiled once, beforehand.
    For the job's progress, `part` says which of how many such calls this is, counted from 0.
    `progress` is called after each item.
    """
    tasks: list[Callable[[], Result]] = [partial(function, item) for item in items]
    results: dict[int, Result] = {}
    if uses_kernels:
        warm_up()
    workers = min(workers, len(tasks))
    in_turn = ((index, task()) for index, task in enumerate(tasks))
    with (
        threadpool_limits(1),
        closing(_in_workers(tasks, workers, uses_kernels) if workers > 1 else in_turn) as finished,
    ):
        for index, result in finished:
            results[index] = result
            progress()
            log_progress(part[0] * len(tasks) + len(results), part[1] * len(tasks))
    return [results[index] for index in range(len(tasks))]


def _in_workers(
    tasks: list[Callable[[], Result]], workers: int, uses_kernels: bool
) -> Generator[tuple[int, Result]]:
    # Of joblib's pools only this one both forks and notices a worker that was killed.
    from joblib.externals.loky import ProcessPoolExecutor

    context = multiprocessing.get_context("fork") if _FORKS else None
    pool = ProcessPoolExecutor(
        workers, context=context, initializer=_start, initargs=(os.getpid(), tasks, uses_kernels)
    )
    try:
        # The shutdown cannot handle cancelled futures, which `pool.map` leaves after an error, nor
        # more than its queue holds, which is two for each worker.
        waiting, submitted = iter(range(len(tasks))), dict[Future[Result], int]()
        while True:
            for index in islice(waiting, 2 * workers - len(submitted)):
                submitted[pool.submit(_work, index)] = index
            if not submitted:
                return
            for future in wait(submitted, return_when=FIRST_COMPLETED).done:
                yield submitted.pop(future), future.result()
    except BrokenExecutor:
        raise ChildProcessError(
            "A worker process was killed, perhaps for want of memory. Run again with fewer cores "
            "or, in a study, a lower `workers`."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _start(parent: int, tasks: list[Callable[[], Any]], uses_kernels: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when work ends.
    exit_with(parent)
    _tasks[:] = tasks
    if uses_kernels:
        warm_up()
    threadpool_limits(1)


def _work(index: int) -> Any:
    return _tasks[index]()
