"""The lines of a job's log that are meant for the user: progress, notes and the cause of failure.

The log is the one channel that reaches the scheduler from a cluster's nodes too.
"""

import logging
import re
from pathlib import Path
from typing import NamedTuple

LOG = logging.getLogger("spmoe")


def log_progress(done: int, total: int) -> None:
    """Record that `done` of the job's `total` tasks have ended, at each new per cent."""
    if 100 * done // total > 100 * (done - 1) // total:
        LOG.info("Progress: %d of %d", done, total)


def log_note(text: str) -> None:
    """Have one line shown to the user when the job ends."""
    LOG.info("Note: %s", " ".join(text.split()))


def log_failure(error: Exception, cause: str) -> None:
    LOG.error("The job failed.", exc_info=error)
    LOG.error("Cause: %s", cause)


class JobLog(NamedTuple):
    share_done: float
    notes: list[str]
    cause: str


def read_job_log(path: Path) -> JobLog:
    """What the job has said so far, which is nothing until its log exists."""
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        text = ""
    done, total = [(0, 1), *re.findall(r"^Progress: (\d+) of (\d+)\n", text, re.MULTILINE)][-1]
    notes = re.findall(r"^Note: (.*)", text, re.MULTILINE)
    return JobLog(int(done) / int(total), notes, text.partition("\nCause: ")[2].strip())
