"""How kernels are compiled, and where the machine code is kept between runs."""

import functools
import hashlib
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from filelock import FileLock
from llvmlite import binding as llvm
from numba.core import event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_first_call = threading.Lock()


def _jit(function: Function, **changes: Any) -> Function:
    options: dict[str, Any] = {
        # Sums may be reordered so that they vectorize; NaN and infinity keep their meaning.
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": True,
        "_nrt": True,
    }
    return cast(Function, numba.njit(function, **options | changes))


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call, and that makes no array.

    Without reference counting, its code is smaller and faster.
    """
    return _jit(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile as `kernel` does a function that makes or returns arrays."""
    return _jit(function)


def inlined(function: Function) -> Function:
    """Paste a function into its caller: each level of calls is optimized anew, which is slow."""
    return _jit(function, inline="always")


def scalar_kernel(function: Function) -> Function:
    """Compile a function of numbers, in the order written, for use inside vectorized loops."""
    return _jit(function, fastmath={"contract"}, forceinline=True, _nrt=False)


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, always with the same types, and cache it on disk."""
    compiled: Any = _jit(function, nogil=True, no_cpython_wrapper=False)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not compiled.overloads:
            with _first_call:
                if not compiled.overloads:
                    _load_or_compile(compiled, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


def _load_or_compile(compiled: Any, signature: tuple[Any, ...]) -> None:
    folder = cache_folder()
    with event.install_listener("numba:compile", _announcer):
        if folder is not None:
            try:
                # Jobs that start together wait here for the first one's machine code.
                with FileLock(folder / "lock"), _numba_cache_in(folder):
                    compiled.enable_caching()
                    _load_without_compiler(compiled._cache)
                    compiled.compile(signature)
            except OSError:
                pass  # A full disk costs the next run a compilation, and this run nothing.
        if not compiled.overloads:
            compiled.compile(signature)


def _load_without_compiler(cache: Any) -> None:
    """Skip numba's import of its whole compiler before a load, a quarter of a short command."""
    if not hasattr(cache, "_load_overload"):
        return  # another version of numba: slower, and as correct

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):
            cache.flush()  # cut short by a crash: compile again
            return None

    cache.load_overload = load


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
    for source in sorted([*model.glob("kernels/*.py"), *model.glob("families/*.py")]):
        digest.update(source.read_bytes())
    cpu = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    digest.update(repr((sys.version, numba.__version__, cpu)).encode())
    return digest.hexdigest()[:16]


class _Announcer(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced:
            self.announced = True
            print(
                "spmoe: compiling the estimator for this CPU. This takes up to a minute, once.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, event: Any) -> None:
        pass


_announcer = _Announcer()
