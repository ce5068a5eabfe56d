"""The last lines of a run, whether `spmoe reproduce` or plain Snakemake started it."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil
from snakemake.logging import logger

from spmoe.study.running.job_log import read_job_log
from spmoe.study.running.snakemake_internals import (
    EventKind,
    event_of,
    is_interrupted,
    without_place,
)

INTERRUPTED = "Interrupted. Finished jobs are kept: run the same command again to resume."

_NO_CAUSE = "it left no message, as when a job is killed for want of memory or time."
_FAILURES_SHOWN = 3


class Ending(logging.Handler):
    """Follows Snakemake's log, passes on the jobs' notes, and reports when the log is closed.

    Snakemake's own hooks are not called when there is nothing to do.
    """

    def __init__(self, closing_lines: Callable[[], list[str]], run_logs: list[str]) -> None:
        super().__init__()
        self._closing_lines, self._run_logs = closing_lines, run_logs
        self._executing = self._interrupted = self._failing = False
        self._job_logs: dict[int, tuple[Path, ...]] = {}
        self._failed_rules: dict[int, str] = {}
        self._errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if is_interrupted() and not self._interrupted:
            self._interrupted = True
            _end_local_jobs()
        event = event_of(record)
        match event.kind:
            case EventKind.RUN_STARTED:
                self._executing = True
            case EventKind.JOB_STARTED:
                self._job_logs[event.job] = event.logs
            case EventKind.JOB_FAILED:
                self._job_logs[event.job] = event.logs
                self._failed_rules[event.job] = event.rule
            case EventKind.ERROR:
                self._failing = True
                self._errors.append(record.getMessage())
            case EventKind.JOB_FINISHED:
                self._failing = False  # A run that fails has an error as its last event.
                self._failed_rules.pop(event.job, None)
                for log in self._job_logs.pop(event.job, ()):
                    for note in read_job_log(log).notes:
                        logger.warning(note)

    def close(self) -> None:
        executing, self._executing = self._executing, False
        if executing and sys.exception() is None:
            print(*self._last_lines(), sep="\n", file=sys.stderr)
        super().close()

    def _last_lines(self) -> list[str]:
        if self._interrupted:
            return [INTERRUPTED]
        if not self._failing:
            return self._closing_lines()
        if not self._failed_rules:
            return [without_place(self._errors[0]), *(f"Log: {log}" for log in self._run_logs)]
        failed = list(self._failed_rules)
        lines = [f"{len(failed)} jobs failed."] if len(failed) > 1 else []
        return lines + [line for job in failed[:_FAILURES_SHOWN] for line in self._failure(job)]

    def _failure(self, job: int) -> list[str]:
        logs = self._job_logs[job]
        cause = read_job_log(logs[0]).cause if logs else ""
        telling = logs[:1] if cause else [*filter(Path.is_file, logs), *self._run_logs]
        failure = f"Error in {self._failed_rules[job]}: {cause or _NO_CAUSE}"
        return [failure, *(f"Log: {log}" for log in telling)]


def _end_local_jobs() -> None:
    """Snakemake would wait for them, if the interrupt came to it alone."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.terminate()
