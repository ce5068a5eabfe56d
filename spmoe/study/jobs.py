"""What every job of the workflow does around its work: log, report errors, and not be orphaned."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

SCHEDULER_VARIABLE = "SPMOE_SCHEDULER_PID"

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
    """Run a rule's script: yield its log, and end a foreseen error with one message."""
    scheduler = int(os.environ.get(SCHEDULER_VARIABLE, 0))
    # In a container the scheduler's process ID means nothing.
    if scheduler in (parent.pid for parent in psutil.Process().parents()):
        exit_with(scheduler)
    log = logging.getLogger("spmoe")
    log.setLevel(logging.INFO)
    logging.raiseExceptions = False  # On a full disk the error worth reading is the job's own.
    logging.captureWarnings(True)
    started = time.perf_counter()
    try:
        logging.basicConfig(
            filename=snakemake.log[0], filemode="w", encoding="utf-8", format="%(message)s"
        )
        yield log
    except (ValueError, OSError) as error:
        log.exception("The job failed.")
        sys.exit(f"Error: {error}")
    except Exception:
        log.exception("The job failed.")
        raise
    log.info("Worked for %.2f s after imports.", time.perf_counter() - started)
