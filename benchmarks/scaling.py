"""Growth with n: CPU time and peak memory, K = 2, 16 covariates, each fit in a new process."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.common import Request, Row, cpu_time, duration, wide_data
from benchmarks.timed_tasks import peak_bytes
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
    return seconds, peak_bytes() / 1e6
