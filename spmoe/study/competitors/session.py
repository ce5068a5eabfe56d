"""The process of a user's file, which serves call after call until one hangs or ends it."""

import atexit
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

import psutil

from spmoe.study.competitors.messages import Answer, FailedFitError, encoded_arguments
from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.runner import MARKER
from spmoe.study.running.job_log import LOG
from spmoe.study.running.jobs import SCRATCH_VARIABLE

# Loading packages can be slow on a cluster's file system, and is no part of a fit's time.
_LEAST_SECONDS_TO_LOAD = 120
_POLL_SECONDS = 0.5
SEED_LIMIT = 2**31  # R's integers are signed
# The workflow gives each fit one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1

_kept: dict[tuple[Program, int], "Session"] = {}


class Session:
    """Starts the process when a call needs one. `runner.py` describes the lines that pass."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.place = program.file.name  # with the line that defines the function, once it is known
        self._process: subprocess.Popen[str] | None = None
        self._scratch: str | None = None

    def call(self, numbers: Iterable[str], arguments: Mapping[str, Any]) -> Answer:
        """What the function returns for the request's `numbers` and the user's `arguments`.

        Raises
        ------
        FailedFitError
            If it raises an error, passes the time limit or ends its process.
        OSError
            If its file cannot be loaded, which no other data set would mend.
        """
        process = self._process or self._start()
        request = encoded_arguments(arguments, self.program.is_in_r), " ".join(numbers)
        with suppress(BrokenPipeError):  # The wait for an answer then finds that it has ended.
            print(*request, sep="\t", file=process.stdin, flush=True)
        return Answer(self.program.function, self._answer(process, self.program.time_limit))

    def close(self) -> None:
        """End the process, and any that it started."""
        process, self._process = self._process, None
        if process is None:
            return
        if process.poll() is None:
            with suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
        process.kill()
        process.wait()
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
        assert process.stdin
        with suppress(BrokenPipeError):
            process.stdin.close()

    def _start(self) -> subprocess.Popen[str]:
        program = self.program
        if not program.is_unchanged:
            raise OSError(f"{program.file} was edited or removed during the run. Run again.")
        command, environment = program.command(), os.environ | _ONE_THREAD
        if program.is_in_r:  # It makes a temporary folder, which it cannot remove when killed.
            self._scratch = tempfile.mkdtemp(prefix="spmoe-", dir=os.environ.get(SCRATCH_VARIABLE))
            environment["TMPDIR"] = self._scratch
        process = self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=environment,
            preexec_fn=_dying_with_parent(),
        )
        self._answers: SimpleQueue[list[str]] = SimpleQueue()
        arguments = (program.name, process.stdout, self._answers)
        threading.Thread(target=_read_output, args=arguments, daemon=True).start()
        try:
            line = "".join(self._answer(process, max(program.time_limit, _LEAST_SECONDS_TO_LOAD)))
        except FailedFitError as error:
            self.close()
            role = "competitor" if program.function == "fit" else "generator"
            raise OSError(f"The {role} {program.name} cannot be loaded. {error}") from None
        self.place = program.file.name + (f", line {line}" if line else "")
        return process

    def _answer(self, process: subprocess.Popen[str], seconds: float) -> list[str]:
        """The fields of the next answer."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            try:
                kind, *fields = self._answers.get(timeout=min(left, _POLL_SECONDS))
            except Empty:
                if process.poll() is None:
                    continue
                self.close()
                code = process.returncode
                how = f"by signal {-code}" if code < 0 else f"with exit status {code}"
                raise FailedFitError(f"Its process ended {how}.") from None
            if kind == "error":
                raise FailedFitError(" ".join(fields))
            return fields
        self.close()
        key = " (competitor_time_limit)" if self.program.function == "fit" else ""
        raise FailedFitError(f"It passed the time limit of {seconds:g} s{key}.")


def kept_session(program: Program) -> Session:
    """The session that this process keeps for the program, until `end_sessions` or its own end."""
    # By the process ID too, since a forked worker must not share its parent's pipes.
    return _kept.setdefault((program, os.getpid()), Session(program))


@atexit.register
def end_sessions() -> None:
    for key in [key for key in _kept if key[1] == os.getpid()]:
        _kept.pop(key).close()


def _read_output(name: str, output: IO[str], answers: SimpleQueue[list[str]]) -> None:
    """Queue the answers, and pass what the file itself prints to the job's log."""
    with output:
        for line in output:
            marker, *fields = line.rstrip("\n").split("\t")
            if marker == MARKER:
                answers.put(fields)
            elif line.strip():
                LOG.info("[%s] %s", name, line.rstrip())


def _dying_with_parent() -> Callable[[], object] | None:
    """On Linux, what makes a child end with this process, even if it hangs and we are killed.

    Elsewhere the child ends when it next finds its input closed.
    """
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
