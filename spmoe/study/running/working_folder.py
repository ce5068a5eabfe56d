"""Making a working directory ready for a run, also after the last one was killed."""

import os
import shlex
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spmoe.files import write_text
from spmoe.study.running.snakemake_internals import LOCK_FOLDER, STATE_FOLDER
from spmoe.study.running.source import short_hash


@contextmanager
def locked(results: Path) -> Iterator[bool]:
    """Keep other runs out of `results`, and yield whether the last run there was killed.

    Snakemake's own lock outlives a killed run. This one is the operating system's, and ends with
    the process. It need not reach between machines, so a file also names the run's host, in the
    folder that `snakemake --unlock` empties.
    """
    name, host = short_hash(os.path.relpath(results.resolve())), socket.gethostname()
    owner = LOCK_FOLDER.resolve() / f"{name}.host"
    refusal = f"{results} cannot be locked:"
    try:
        lock = FileLock(STATE_FOLDER.resolve() / "spmoe-runs" / name, thread_local=False)
        held = lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(f"{refusal} another run is writing to it. Let that one end.") from None
    with held:
        last_host = owner.read_text(encoding="utf-8") if owner.is_file() else None
        if last_host not in (None, host):
            raise ValueError(
                f"{refusal} a run on {last_host} is writing to it, or was killed. If you know "
                "that it has ended, run `spmoe reproduce -- --unlock`."
            )
        write_text(owner, host)
        try:
            yield last_host is not None
        finally:
            for leftover in results.rglob(".partial-*"):
                leftover.unlink(missing_ok=True)
            owner.unlink(missing_ok=True)


def shell_safe_python() -> str:
    """A command for this Python that needs no quoting, since Snakemake gives it none."""
    if os.name != "posix":
        return f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if shlex.quote(sys.executable) == sys.executable:
        return sys.executable
    launcher = STATE_FOLDER / "python"
    text = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n'
    if not launcher.is_file() or launcher.read_text(encoding="utf-8") != text:
        write_text(launcher, text)
    launcher.chmod(0o755)
    return str(launcher)
