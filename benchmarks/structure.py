"""Censored and grouped rows beside plain ones: CPU time for K = 2 and 16 covariates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Request, Row, cpu_time, duration, wide_data
from spmoe import MixtureOfExperts

_GROUP_SIZE = 5


def measure(request: Request) -> Iterator[Row]:
    n = 2000 if request.quick else 20_000
    X, y = wide_data(n)
    limit, groups = np.quantile(y, 0.8), np.arange(n) // _GROUP_SIZE
    in_groups = wide_data(n, _GROUP_SIZE)
    for errors in ("normal", "t", "npmle"):
        fit = MixtureOfExperts(2, errors, random_state=0).fit
        works = [
            partial(fit, X, y),
            partial(fit, X, np.minimum(y, limit), censoring=(y > limit) * 1),
            partial(fit, *in_groups, groups=groups),
        ]
        plain, censored, grouped = (cpu_time(work, 3)[0] for work in works)
        yield {
            "Errors": errors,
            f"Plain, {n:,} rows": duration(plain),
            "20% censored": f"{duration(censored)} ({censored / plain:.1f} times)",
            f"Groups of {_GROUP_SIZE}": f"{duration(grouped)} ({grouped / plain:.1f} times)",
        }
