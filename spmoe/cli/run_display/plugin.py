"""A Snakemake logger plugin that shows a progress bar, or off a terminal a line for each stage."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from snakemake_interface_logger_plugins.base import LogHandlerBase
from tqdm import tqdm

from spmoe.study.running.job_log import read_job_log
from spmoe.study.running.snakemake_internals import EventKind, event_of, without_place

# A rule belongs to the first stage whose word is in its name.
_STAGES = {
    "side_study": "Further analyses",
    "render": "Tables and figures",
    "summarize": "Tables and figures",
    "compare": "Tables and figures",
    "_block": "Simulations",
    "plain_em": "Plain EM",
    "tone": "Tone data",
    "survey": "Surveys",
    "audit": "Audit",
}
_BAR = "{desc:<18} {percentage:3.0f}% |{bar}| {elapsed} so far{postfix}"
_SECONDS_BETWEEN_DRAWS = 0.5
_SHARE_BEFORE_ESTIMATE = 0.03


def _stage(rule: str) -> str:
    return next((stage for word, stage in _STAGES.items() if word in rule), "Other steps")


@contextmanager
def _stderr_sent_to(log: str) -> Iterator[TextIO]:
    """Yield the user's stream, while all that jobs write to theirs goes to `log`."""
    with os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace") as stream:
        with Path(log).open("ab") as file:
            os.dup2(file.fileno(), 2)
        try:
            yield stream
        finally:
            os.dup2(stream.fileno(), 2)


class LogHandler(LogHandlerBase):
    """Of Snakemake's own messages it shows the warnings, and all that come outside a run."""

    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._stream: TextIO = sys.stderr
        self._cleanup = ExitStack()
        self._executing = False
        self._warnings: set[str] = set()
        self._waiting: dict[int, tuple[str, float]] = {}  # each unfinished job's stage and work
        self._running: dict[int, tuple[Path, ...]] = {}  # their logs

    def emit(self, record: Any) -> None:
        event = event_of(record)
        if event.kind is EventKind.RUN_STARTED:
            self._executing = True
        elif event.kind is EventKind.NOISE:
            return
        elif not self._executing:
            self._say(without_place(self.format(record)))
        elif event.kind is EventKind.WARNING:
            if (line := without_place(self.format(record))) not in self._warnings:
                self._warnings.add(line)  # Slurm's plugin repeats some for each job
                self._say(line)
        elif hasattr(record, "planned_jobs"):
            self._start(record.planned_jobs, record.run_logs)
        elif event.kind is EventKind.JOB_STARTED:
            self._running[event.job] = event.logs
        elif event.kind is EventKind.JOB_FINISHED:
            self._finish(event.job)
        elif event.kind is EventKind.JOB_FAILED:
            self._running.pop(event.job, None)
            self._say(f"A job of {event.rule} stopped early.")
        elif event.kind is EventKind.UP_TO_DATE:
            self._say("Everything is up to date.")

    def close(self) -> None:
        self._cleanup.close()
        super().close()

    def _say(self, line: str) -> None:
        tqdm.write(line, file=self._stream)
        self._stream.flush()

    def _start(self, planned: dict[int, tuple[str, float]], logs: list[str]) -> None:
        self._waiting = {job: (_stage(rule), work) for job, (rule, work) in planned.items()}
        self._total, self._started = sum(work for _, work in planned.values()), time.monotonic()
        for log in logs[:1]:
            self._say(f"Jobs to run: {len(planned)}. Snakemake's output goes to {log}")
            self._stream = self._cleanup.enter_context(_stderr_sent_to(log))
        if planned and self._stream.isatty():
            ended = threading.Event()
            drawing = threading.Thread(target=self._draw, args=(ended,), daemon=True)
            drawing.start()
            self._cleanup.callback(drawing.join)
            self._cleanup.callback(ended.set)

    def _finish(self, job: int) -> None:
        self._running.pop(job, None)
        stage, _ = self._waiting.pop(job, (None, 0))
        stages_left = {name for name, _ in self._waiting.values()}
        if stage and stage not in stages_left and not self._stream.isatty():
            elapsed = tqdm.format_interval(time.monotonic() - self._started)
            self._say(f"{stage}: done after {elapsed} ({self._share_done():.0%} of the run)")

    def _share_done(self) -> float:
        left = 0.0
        for job, (_, work) in self._waiting.copy().items():
            shares = [read_job_log(log).share_done for log in self._running.get(job, ())]
            left += work * (1 - max(shares, default=0))
        return 1 - left / self._total

    def _draw(self, ended: threading.Event) -> None:
        with tqdm(
            total=1, file=self._stream, bar_format=_BAR, dynamic_ncols=True, leave=False
        ) as bar:
            while not ended.wait(_SECONDS_BETWEEN_DRAWS):
                waiting = self._waiting.copy()
                if running := [waiting[job] for job in list(self._running) if job in waiting]:
                    bar.desc = max(running, key=lambda job: job[1])[0]
                bar.n = max(bar.n, self._share_done())
                if bar.n > _SHARE_BEFORE_ESTIMATE:
                    left = (time.monotonic() - self._started) * (1 - bar.n) / bar.n
                    bar.postfix = f"about {tqdm.format_interval(left)} left"
                bar.refresh()
