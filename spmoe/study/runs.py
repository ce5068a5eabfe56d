"""Making a working directory ready for a run, also after the last one was killed."""

import atexit
import os
import shlex
import shutil
import socket
import sys
import time
import uuid
from pathlib import Path

from filelock import FileLock, Timeout

from spmoe.files import write_text

_STATE = Path(".snakemake")
_SECONDS_TO_TAKE_LOCK = 3600


def register_run(results: Path) -> bool:
    """Mark this run as alive, and clear up after dead ones. Return whether it did.

    Snakemake's lock does not say who holds it. So each run holds an operating-system lock on a
    marker file, which ends with the process, and removes the marker when it exits in good order.
    """
    folder = _STATE.resolve() / "spmoe-runs"
    folder.mkdir(parents=True, exist_ok=True)
    host = socket.gethostname()
    with FileLock(folder / "guard"):
        markers = list(folder.glob("*.run"))
        dead = [marker for marker in markers if _is_dead(marker, host)]
        cleared = bool(dead) and len(dead) == len(markers)
        if cleared:
            shutil.rmtree(_STATE / "locks", ignore_errors=True)
            for leftover in [*results.rglob(".partial-*"), *dead]:
                leftover.unlink(missing_ok=True)
        mine = folder / f"{host}-{uuid.uuid4().hex}.run"
        lock = FileLock(mine, thread_local=False)
        lock.acquire()
    atexit.register(_deregister, lock, mine, os.getpid())
    return cleared


def _is_dead(marker: Path, host: str) -> bool:
    if marker.stem.rpartition("-")[0] == host:
        return not _is_held(marker)
    # File locks need not reach between machines, so a run elsewhere counts as alive while
    # Snakemake's lock stands, and while it may yet take that lock.
    if any((_STATE / "locks").glob("*")):
        return False
    try:
        return time.time() - marker.stat().st_mtime > _SECONDS_TO_TAKE_LOCK
    except FileNotFoundError:
        return False


def _is_held(marker: Path) -> bool:
    try:
        with FileLock(marker, blocking=False):
            return False
    except Timeout:
        return True


def _deregister(lock: FileLock, marker: Path, owner: int) -> None:
    if os.getpid() == owner:
        marker.unlink(missing_ok=True)
        lock.release()


def shell_safe_python() -> str:
    """A command for this Python that needs no quoting, since Snakemake gives it none."""
    if os.name != "posix" or shlex.quote(sys.executable) == sys.executable:
        return sys.executable
    launcher = _STATE / "python"
    text = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n'
    if not launcher.is_file() or launcher.read_text(encoding="utf-8") != text:
        write_text(launcher, text)
    launcher.chmod(0o755)
    return str(launcher)
