"""Where the machine code is kept between runs, and how the wait for it is kept short."""

import atexit
import functools
import gc
import hashlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, cast

import numba
import platformdirs
from filelock import FileLock, Timeout
from llvmlite import binding as llvm
from numba.core import event

_HELPER = "import spmoe.model.kernels.climbing as loop; loop.compile_loop()"
_LOOP = "run_ecm"

_compiling = threading.Lock()


def load_or_compile(function: Any, decorator: Callable[..., Any]) -> Any:
    """Apply one of numba's decorators, with the cache on disk if there can be one."""
    folder, name = cache_folder(), function.__name__
    with _compiling, _no_garbage_collection(), _Watcher(name).watching() as watcher:
        if folder is not None:
            try:
                # Jobs that start together wait here for the first one's machine code.
                with watcher.holding(FileLock(folder / f"{name}.lock")), _numba_cache_in(folder):
                    try:
                        return decorator(cache=True)(function)
                    except (EOFError, pickle.UnpicklingError):  # cut short by a crash
                        for stored in folder.glob(f"*/*.{name}-*"):
                            stored.unlink()
                        return decorator(cache=True)(function)
            except OSError:
                pass  # A full disk costs the next run a compilation, and this run nothing.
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
def _numba_cache_in(folder: Path) -> Iterator[None]:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = before


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for this source code on this kind of CPU, if there is one."""
    chosen = os.environ.get("SPMOE_CACHE_DIR")
    for root in (Path(chosen) if chosen else platformdirs.user_cache_path("spmoe"), None):
        try:
            folder = (root or _private_temporary_folder()) / _fingerprint()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _private_temporary_folder() -> Path:
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir()) / "spmoe"
    folder = Path(tempfile.gettempdir()) / f"spmoe-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # The cache holds code that will be run, so it must not be another user's.
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    return folder


def _fingerprint() -> str:
    # numba's own check misses a change to a callee in another file.
    model = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for source in sorted(
        [model / "blocks.py", *model.glob("kernels/*.py"), *model.glob("families/*.py")]
    ):
        digest.update(source.read_bytes())
    cpu = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    checked = bool(cast(Any, numba.config).BOUNDSCHECK)  # which numba's own key leaves out
    digest.update(repr((sys.version, numba.__version__, cpu, checked)).encode())
    return digest.hexdigest()[:16]


class _Watcher(event.Listener):
    """Follows numba's passes. Ctrl-C acts between two, as LLVM's callbacks would lose it."""

    def __init__(self, name: str) -> None:
        self.name, self.interrupted = name, False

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

    def holding(self, lock: FileLock) -> AbstractContextManager[object]:
        while True:
            with suppress(Timeout):
                return lock.acquire(timeout=0.2)
            self._pass_on_interrupt()

    def on_start(self, event: Any) -> None:
        self._pass_on_interrupt()
        _announce()
        if self.name != _LOOP:
            _start_helper()

    def on_end(self, event: Any) -> None:
        pass

    def _pass_on_interrupt(self) -> None:
        if self.interrupted:
            raise KeyboardInterrupt


@functools.cache
def _announce() -> None:
    notice = "spmoe: compiling for this CPU. This takes some seconds, once."
    print(notice, file=sys.stderr, flush=True)


@functools.cache
def _start_helper() -> None:
    """Have a second core compile the ECM loop, which is half of the work, into the cache."""
    folder = cache_folder()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if folder is None or cores == 1 or getattr(sys, "frozen", False):
        return
    if not any(folder.glob(f"*/*.{_LOOP}-*")):
        with suppress(OSError):  # without the helper, this process compiles the loop itself
            helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER],
                cwd=Path(__file__).parents[3],
                env=os.environ | {"SPMOE_CACHE_DIR": str(folder.parent.resolve())},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            atexit.register(helper.wait)
            atexit.register(helper.kill)
