"""What every job of the workflow does around its work: log, report errors, and not be orphaned."""

import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from spmoe.study.running.job_log import LOG, log_failure, read_job_log

SCHEDULER_VARIABLE = "SPMOE_SCHEDULER_PID"
# For the record only: as a parameter, another number of cores would redo the audit.
CORES_VARIABLE = "SPMOE_CORES"
# A folder that is removed when the job ends, for what its killed workers would leave behind.
SCRATCH_VARIABLE = "SPMOE_SCRATCH"

_POLL_SECONDS = 0.25


def exit_with(pid: int) -> None:
    """End this process as soon as process `pid` ends, even if that is by kill -9."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def job(snakemake: Any) -> Iterator[logging.Logger]:
    """Run a rule's script: yield its log, and leave the cause of a failure there."""
    scheduler = int(os.environ.get(SCHEDULER_VARIABLE, 0))
    # In a container the scheduler's process ID means nothing.
    if scheduler in (parent.pid for parent in psutil.Process().parents()):
        exit_with(scheduler)
    LOG.setLevel(logging.INFO)
    logging.raiseExceptions = False  # On a full disk the error worth reading is the job's own.
    logging.captureWarnings(True)
    started = time.perf_counter()
    try:
        logging.basicConfig(
            filename=snakemake.log[0], filemode="w", encoding="utf-8", format="%(message)s"
        )
        with tempfile.TemporaryDirectory(prefix="spmoe-", ignore_cleanup_errors=True) as scratch:
            os.environ[SCRATCH_VARIABLE] = scratch
            yield LOG
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        foreseen = isinstance(error, ValueError | OSError)
        cause = str(error) if foreseen else f"{type(error).__name__}: {error}"
        log_failure(error, cause)
        if read_job_log(Path(snakemake.log[0])).cause != cause.strip():
            print(f"Error: {cause}")  # The log could not be written, and stderr may go to another.
        sys.exit(1)
    LOG.info("Worked for %.2f s after imports.", time.perf_counter() - started)
