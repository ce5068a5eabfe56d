"""Where the machine code is kept between runs."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, cast

import numba
import platformdirs
from llvmlite import binding as llvm

VARIABLE = "SPMOE_CACHE_DIR"
_COMPLETE = "complete"


@functools.cache
def cache_folder() -> Path | None:
    """Return a folder for this source code on this kind of CPU, that is complete or writable."""
    for root in (preferred_root(), None):
        try:
            folder = (root or _private_temporary_folder()) / _fingerprint()
            if not is_complete(folder):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def preferred_root() -> Path:
    return Path(os.environ.get(VARIABLE) or platformdirs.user_cache_path("spmoe")).absolute()


def preferred_folder() -> Path | None:
    """The cache's folder, unless it is only a fallback."""
    folder = cache_folder()
    return folder if folder is not None and folder.parent == preferred_root() else None


def is_complete(folder: Path) -> bool:
    """Whether it has every kernel, and so can be read-only, as in a container's image."""
    return (folder / _COMPLETE).exists()


def mark_complete(folder: Path) -> None:
    if not is_complete(folder):
        (folder / _COMPLETE).touch()


def stored_files(folder: Path, function: Callable[..., Any]) -> list[Path]:
    return list(folder.glob(f"{function.__module__.rpartition('.')[2]}.{function.__name__}-*"))


class Locator:
    """Tells numba where a function is cached.

    numba's own locators need a writable folder, and tie the code to the source's path and date.
    """

    def __init__(self, function: Any, file: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, file  # numba reads the file

    @classmethod
    def from_function(cls, function: Any, file: str) -> Self:
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> None:
        """Return nothing, since the folder's name stands for the source."""

    def get_disambiguator(self) -> str:
        return str(self._line)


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
    model, config = Path(__file__).parents[1], cast(Any, numba.config)
    digest = hashlib.sha256()
    for source in sorted(
        [model / "blocks.py", *model.glob("kernels/*.py"), *model.glob("families/*.py")]
    ):
        digest.update(source.read_bytes())
    cpu, features = config.CPU_NAME or llvm.get_host_cpu_name(), config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    checked = bool(config.BOUNDSCHECK)  # which numba's own key leaves out
    digest.update(repr((sys.version, numba.__version__, cpu, features, checked)).encode())
    return digest.hexdigest()[:16]
