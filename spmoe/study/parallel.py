"""Spreading fits over worker processes."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from typing import TypeVar

from threadpoolctl import threadpool_limits

from spmoe.model.fitting import warm_up
from spmoe.study.jobs import exit_with

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> list[Result]:
    """`[function(item) for item in items]` on up to `workers` processes.

    BLAS gets one thread in every case, so the results do not depend on `workers`.
    """
    tasks = list(items)
    warm_up()
    with threadpool_limits(1):
        if min(workers, len(tasks)) <= 1:
            return [function(task) for task in tasks]

        from joblib.externals.loky import ProcessPoolExecutor

        # Forked workers inherit the imports and kernels, which take seconds to load. Of joblib's
        # pools only this one both forks and notices a worker that was killed.
        context = multiprocessing.get_context("fork") if sys.platform == "linux" else None
        pool = ProcessPoolExecutor(
            min(workers, len(tasks)), context=context, initializer=_start, initargs=(os.getpid(),)
        )
        try:
            return list(pool.map(function, tasks))
        finally:
            pool.shutdown(kill_workers=True)


def _start(parent: int) -> None:
    exit_with(parent)
    warm_up()
    threadpool_limits(1)
