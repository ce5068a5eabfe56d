"""Progress on standard error, shown only once the work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LOG_LINES = 15.0


@contextmanager
def progress(task: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function to call after each of `total` steps, if the task has steps.

    A thread does the showing, so that the clock runs on during a long step. A terminal gets a
    bar, and a log gets a line now and then.
    """
    done, started, finished = 0, time.monotonic(), threading.Event()

    def step(*_: object) -> None:
        nonlocal done
        done += 1

    def show_bar() -> None:
        from tqdm import tqdm

        layout = "{desc}" + (": {n_fmt} of {total_fmt} |{bar:30}|" if total else "") + "{postfix}"
        with tqdm(desc=task, total=total, leave=False, bar_format=layout) as bar:
            while not finished.wait(0.2):
                bar.n = done
                bar.set_postfix_str(f"{time.monotonic() - started:.0f} s")

    def show_lines() -> None:
        while not finished.is_set():
            count = f": {done} of {total}" if total else ""
            click.echo(f"{task}{count}, {time.monotonic() - started:.0f} s", err=True)
            finished.wait(_SECONDS_BETWEEN_LOG_LINES)

    def show() -> None:
        if not finished.wait(_QUIET_SECONDS):
            (show_bar if sys.stderr.isatty() else show_lines)()

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield step
    finally:
        finished.set()
        thread.join()
