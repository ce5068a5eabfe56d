"""Starting up: wall time of whole commands."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.resources import files

from benchmarks.common import Row, duration


def measure(quick: bool) -> Iterator[Row]:
    fit = ["fit", str(files("spmoe.data") / "tone.csv"), "--formula", "tuned ~ stretchratio"]
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            yield _row("First `spmoe fit`, which compiles", fit, 1, 60, SPMOE_CACHE_DIR=empty)
    yield _row("`spmoe fit` on the tone data, K = 1-3", fit, 5, 3)
    yield _row("`spmoe --help`", ["--help"], 5, 0.5)


def _row(work: str, arguments: list[str], repeats: int, target: float, **variables: str) -> Row:
    command, seconds = [sys.executable, "-m", "spmoe", *arguments], []
    for _ in range(repeats):
        started = time.perf_counter()
        subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
    median = duration(statistics.median(seconds))
    return {"Command": work, "Time": median, "Target": duration(target)}
