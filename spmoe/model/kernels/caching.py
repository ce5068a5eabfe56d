"""Loading a kernel's machine code or compiling it, and how the wait for that is kept short."""

import atexit
import functools
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

import numba
from filelock import FileLock, Timeout
from numba.core import event

from spmoe.model.kernels.cache_folder import (
    VARIABLE,
    Locator,
    cache_folder,
    is_complete,
    preferred_folder,
    preferred_root,
    stored_files,
)
from spmoe.model.threads import available_cores

_HELPER = "from spmoe.model.kernels.climbing import run_ecm; run_ecm.prepare()"
_LOOP = "run_ecm"

_compiling = threading.Lock()
# Set where compiling is the task itself, which then needs neither a notice nor a helper.
on_request = ContextVar("on_request", default=False)


def load_or_compile(function: Any, decorator: Callable[..., Any]) -> Any:
    """Apply one of numba's decorators, with the cache on disk if there can be one."""
    folder = cache_folder()
    with _compiling, _no_garbage_collection(), _Watcher(function).watching() as watcher:
        if folder is not None:
            try:
                with watcher.turn_in(folder), _numba_cache_located():
                    try:
                        return decorator(cache=True)(function)
                    except (EOFError, pickle.UnpicklingError):  # cut short by a crash
                        for stored in stored_files(folder, function):
                            stored.unlink()
                        return decorator(cache=True)(function)
            except OSError:
                # A full disk costs the next run a compilation, and this run nothing.
                if on_request.get():
                    raise
        return decorator()(function)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of small objects, which the collector would scan many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _numba_cache_located() -> Iterator[None]:
    config: Any = numba.config
    before = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
    try:
        yield
    finally:
        config.CACHE_LOCATOR_CLASSES = before


class _Watcher(event.Listener):
    """Follows numba's passes. Ctrl-C acts between two, as LLVM's callbacks would lose it."""

    def __init__(self, function: Any) -> None:
        self.function, self.interrupted = function, False

    @contextmanager
    def watching(self) -> Iterator[Self]:
        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            with event.install_listener("numba:run_pass", self):
                yield self
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._pass_on_interrupt()

    def turn_in(self, folder: Path) -> AbstractContextManager[object]:
        """Jobs that start together wait here for the first one's machine code."""
        if is_complete(folder):
            return nullcontext()
        lock = FileLock(folder / f"{self.function.__module__}.{self.function.__name__}.lock")
        while True:
            with suppress(Timeout):
                return lock.acquire(timeout=0.2)
            self._pass_on_interrupt()

    def on_start(self, event: Any) -> None:
        self._pass_on_interrupt()
        if on_request.get():
            return
        _announce()
        if self.function.__name__ != _LOOP:
            _start_helper()

    def on_end(self, event: Any) -> None:
        pass

    def _pass_on_interrupt(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt


@functools.cache
def _announce() -> None:
    folder = cache_folder()
    if folder is not None and _has_loop(folder):
        notice = "compiling what these options need, which takes up to about half a minute."
    else:
        notice = "compiling for this CPU, which takes about half a minute, or more on a slow one."
    if preferred_folder() is None:
        notice += (
            f" {preferred_root()} cannot be written, so a later run may compile it all again. "
            f"To keep the result, name another folder in {VARIABLE}."
        )
    else:
        notice += (
            " The result is kept, but other options may compile more. `spmoe compile` does it "
            "all at once."
        )
    print(f"spmoe: {notice}", file=sys.stderr, flush=True)


def _has_loop(folder: Path) -> bool:
    return any(folder.glob(f"*.{_LOOP}-*"))


@functools.cache
def _start_helper() -> None:
    """Have a second core compile the ECM loop, which is half of the work, into the cache."""
    folder = cache_folder()
    if folder is None or available_cores() == 1 or getattr(sys, "frozen", False):
        return
    if not _has_loop(folder):
        with suppress(OSError):  # without the helper, this process compiles the loop itself
            helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER],
                cwd=Path(__file__).parents[3],
                env=os.environ | {VARIABLE: str(folder.parent)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(helper.wait)
            atexit.register(helper.kill)
