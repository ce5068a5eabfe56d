"""Growth with n: K = 2, 16 covariates, 10 starts, each fit in a new process."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import Row, cpu_time, duration, wide_data
from spmoe import MixtureOfExperts
from spmoe.model.fitting import warm_up


def measure(quick: bool) -> Iterator[Row]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for n in (2000, 20_000) if quick else (2000, 20_000, 200_000, 1_000_000):
            row = {"n": f"{n:,}"}
            for errors in ("normal", "t", "npmle"):
                seconds, megabytes = pool.submit(_fit, n, errors).result()
                row[errors] = f"{duration(seconds)}, {megabytes:.0f} MB"
            yield row


def _fit(n: int, errors: str) -> tuple[float, float]:
    """Return the fit's CPU time and the process's peak memory, data and libraries included."""
    warm_up()
    X, y = wide_data(n)
    seconds, model = cpu_time(lambda: MixtureOfExperts(2, errors, random_state=0).fit(X, y))
    if not model.converged_:
        raise RuntimeError(f"The {errors} fit at n = {n} did not converge.")
    return seconds, _peak_bytes() / 1e6


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the parent process as well.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
