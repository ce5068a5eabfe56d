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
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_compiling = threading.Lock()


def _options(**changes: Any) -> dict[str, Any]:
    # Sums may be reordered so that they vectorize; NaN and infinity keep their meaning.
    return {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": True} | changes


def _jit(function: Function, **changes: Any) -> Function:
    wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **_options(**wrappers | changes)))


def kernel(function: Function) -> Function:
    """Compile a function that only compiled functions call, and that makes and returns no array.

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
    options = _options(nogil=True, no_cfunc_wrapper=True)
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            signature = tuple(map(numba.typeof, arguments))
            compiled = _load_or_compile(
                function, functools.partial(numba.njit, signature, **options)
            )
        return compiled(*arguments)

    return cast(Function, call)


def plug_in(result: Any, *arguments: Any) -> tuple[Callable[..., Any], Callable[[Any], int]]:
    """Declare a kind of kernel by examples of its result and arguments.

    Return `call(address, *arguments)` for compiled code, and `compile(kernel)`, which gives an
    address. A call by address keeps the callee out of the caller's compilation.
    """
    signature = numba.typeof(result)(*map(numba.typeof, arguments))
    packed = types.Tuple(signature.args)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[1], j) for j in range(len(arguments))]
        returned = context.get_value_type(signature.return_type)
        function = ir.FunctionType(returned, [part.type for part in parts])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), parts)

    @intrinsic
    def call(typing_context: Any, address: Any, *given: Any) -> Any:
        return signature.return_type(types.int64, types.StarArgTuple(packed)), generate

    @functools.cache  # which also keeps the machine code alive
    def build(function: Any) -> Any:
        options = _options(_nrt=function.targetoptions["_nrt"])
        return _load_or_compile(
            function.py_func, functools.partial(numba.cfunc, signature, **options)
        )

    return call, lambda function: build(function).address


def _load_or_compile(function: Any, decorator: Callable[..., Any]) -> Any:
    folder = cache_folder()
    with _compiling, event.install_listener("numba:run_pass", _announcer):
        if folder is not None:
            try:
                # Jobs that start together wait here for the first one's machine code.
                with FileLock(folder / "lock"), _numba_cache_in(folder):
                    try:
                        return decorator(cache=True)(function)
                    except (EOFError, pickle.UnpicklingError):  # cut short by a crash
                        for stored in folder.glob(f"*/*.{function.__name__}-*"):
                            stored.unlink()
                        return decorator(cache=True)(function)
            except OSError:
                pass  # A full disk costs the next run a compilation, and this run nothing.
        return decorator()(function)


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
