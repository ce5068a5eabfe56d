"""Running seeded resamples on threads, with results that do not depend on their number."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from spmoe.model.validation import as_generator

Result = TypeVar("Result")


def run_resamples(
    resample: Callable[[np.random.Generator], Result | None],
    count: int,
    *,
    random_state: int | None,
    n_jobs: int | None,
    progress: Callable[[int], object] | None,
) -> list[Result]:
    """Call `resample` with `count` independent generators, and return the results in order.

    A resample fails by returning None or raising a numerical error. It is never redrawn.
    """
    from joblib import Parallel, delayed

    entropy = int(as_generator(random_state).integers(2**63))

    def attempt(index: int) -> Result | None:
        try:
            return resample(np.random.default_rng([entropy, index]))
        except (ValueError, ArithmeticError):
            return None

    results = []
    parallel = Parallel(n_jobs=n_jobs, require="sharedmem", return_as="generator")
    for done, result in enumerate(parallel(delayed(attempt)(i) for i in range(count)), 1):
        if result is not None:
            results.append(result)
        if progress is not None:
            progress(done)
    return results
