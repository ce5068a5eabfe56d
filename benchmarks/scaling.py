"""Growth with n: CPU time and peak memory, K = 2, 16 covariates, each fit in a new process."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.common import Request, Row, cpu_time, duration, wide_data
from spmoe import MixtureOfExperts


def measure(request: Request) -> Iterator[Row]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for n in (2000, 20_000) if request.quick else (10_000, 100_000, 1_000_000, 10_000_000):
            row = {"n": f"{n:,}", "Data": f"{n * 17 * 8 / 1e6:,.0f} MB"}
            for errors in ("normal", "t", "npmle"):
                seconds, megabytes = pool.submit(_fit, n, errors).result()
                row[errors] = f"{duration(seconds)}, {megabytes:,.0f} MB"
            yield row


def _fit(n: int, errors: str) -> tuple[float, float]:
    """Return the fit's CPU time and the process's peak memory, data and libraries included."""
    MixtureOfExperts(2, errors, random_state=0).fit(*wide_data(3000))  # loads the kernels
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
