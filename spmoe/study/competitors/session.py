"""A competitor's process, which serves fit after fit until one of them hangs or ends it."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO

import numpy as np
import psutil

from spmoe.study.competitors.programs import Program
from spmoe.study.competitors.runner import MARKER
from spmoe.study.running.job_log import LOG

# Loading packages can be slow on a cluster's file system, and is no part of a fit's time.
_LEAST_SECONDS_TO_LOAD = 120
_POLL_SECONDS = 0.5
# The workflow gives each fit one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


class FailedFitError(Exception):
    """The competitor gave no usable fit of this data set. The message says why."""


class Session:
    """Starts the process when a fit needs one. `runner.py` describes the lines that pass."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._process: subprocess.Popen[str] | None = None

    def fit(self, X: np.ndarray, y: np.ndarray, n_experts: int, seed: int) -> dict[str, np.ndarray]:
        """What the competitor returns for X (n, p) and y (n,), by key, and its CPU `seconds`.

        Raises
        ------
        FailedFitError
            If it raises an error, passes the time limit or ends its process.
        OSError
            If its file cannot be loaded, which no other data set would mend.
        """
        process = self._process or self._start()
        numbers = map(float.hex, [*X.ravel().tolist(), *y.tolist()])
        request = " ".join([*map(str, (*X.shape, n_experts, seed)), *numbers])
        with suppress(BrokenPipeError):  # The wait for an answer then finds that it has ended.
            print(request, file=process.stdin, flush=True)
        arrays = {}
        for field in self._answer(process, self.program.time_limit):
            key, shape, *values = field.split()
            arrays[key] = np.array(values, float).reshape([int(size) for size in shape.split("x")])
        return arrays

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
        assert process.stdin
        with suppress(BrokenPipeError):
            process.stdin.close()

    def _start(self) -> subprocess.Popen[str]:
        program = self.program
        if not program.is_unchanged:
            raise OSError(f"{program.file} was edited or removed during the run. Run again.")
        process = self._process = subprocess.Popen(
            program.command(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | _ONE_THREAD,
            preexec_fn=_dying_with_parent(),
        )
        self._answers: SimpleQueue[list[str]] = SimpleQueue()
        arguments = (program.name, process.stdout, self._answers)
        threading.Thread(target=_read_output, args=arguments, daemon=True).start()
        try:
            self._answer(process, max(program.time_limit, _LEAST_SECONDS_TO_LOAD))
        except FailedFitError as error:
            self.close()
            raise OSError(f"The competitor {program.name} cannot be loaded. {error}") from None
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
        raise FailedFitError(f"It passed the time limit of {seconds:g} s (competitor_time_limit).")


def _read_output(name: str, output: IO[str], answers: SimpleQueue[list[str]]) -> None:
    """Queue the answers, and pass what the competitor itself prints to the job's log."""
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
