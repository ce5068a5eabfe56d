"""Spreading fits over worker processes.

The usual pools can wait for ever on a worker that is killed as it writes to their shared queue.
Here each worker has its own pipe, so any of them can be killed at any moment.
"""

import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from multiprocessing.connection import wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from spmoe.model.fitting import warm_up
from spmoe.study.job_log import log_progress
from spmoe.study.jobs import exit_with

Item = TypeVar("Item")
Result = TypeVar("Result")

# Forked workers inherit the imports and kernels, which take seconds to load.
_FORKS = sys.platform == "linux"


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> list[Result]:
    """`[function(item) for item in items]` on up to `workers` processes.

    An error or an interrupt ends all workers at once. BLAS gets one thread in every case, so the
    results do not depend on `workers`.
    """
    tasks = list(items)
    warm_up()
    results: dict[int, Result] = {}
    with threadpool_limits(1), ExitStack() as cleanup:
        if min(workers, len(tasks)) <= 1:
            finished: Iterator[tuple[int, Result]] = enumerate(map(function, tasks))
        else:
            pipes = [_start(function, cleanup) for _ in range(min(workers, len(tasks)))]
            finished = _share_out(tasks, pipes)
        for index, result in finished:
            results[index] = result
            log_progress(len(results), len(tasks))
    return [results[index] for index in range(len(tasks))]


def _start(function: Callable[[Any], Any], cleanup: ExitStack) -> Any:
    """Start a worker that `cleanup` will kill, and return the pipe to it."""
    context = _context()
    ours, theirs = context.Pipe()
    with closing(theirs):
        worker = context.Process(target=_work, args=(function, theirs, os.getpid()))
        worker.start()
    cleanup.callback(ours.close)
    cleanup.callback(worker.join)
    cleanup.callback(worker.terminate)
    return ours


def _context() -> Any:
    if _FORKS:
        return multiprocessing.get_context("fork")
    from joblib.externals.loky.backend import get_context

    return get_context("loky")  # Unlike "spawn", it does not run the job's script again.


def _share_out(tasks: list[Any], idle: list[Any]) -> Iterator[tuple[int, Any]]:
    """Give each idle worker a task, and yield each task's place and result as it ends."""
    waiting, busy = list(enumerate(tasks))[::-1], {}
    while waiting or busy:
        try:
            while waiting and idle:
                pipe = idle.pop()
                busy[pipe], task = waiting.pop()
                pipe.send(task)
            pipe = wait(list(busy))[0]
            result, error = pipe.recv()
        except (EOFError, OSError):
            raise ChildProcessError(
                "A worker process was killed, perhaps for want of memory. Run again with "
                "fewer cores or a lower `workers`."
            ) from None
        if error:
            raise error
        idle.append(pipe)
        yield busy.pop(pipe), result


def _work(function: Callable[[Any], Any], pipe: Any, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when work ends.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    exit_with(parent)
    warm_up()
    threadpool_limits(1)
    while True:
        task = pipe.recv()
        try:
            pipe.send((function(task), None))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            pipe.send((None, error))
