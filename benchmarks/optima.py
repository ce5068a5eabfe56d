"""How often a search comes within 0.5 of the best log-likelihood of 200 starts."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.common import Row, study_data, study_keys, three_expert_data
from spmoe.model.arrays import Array
from spmoe.model.fitting import fit
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.study.parallel import parallel_map
from spmoe.study.seeds import SeedKey

_SEARCHES: dict[str, dict[str, Any]] = {
    "Default": {},
    "10 starts, none dropped": {"screen_starts": False},
    "10 random starts, none dropped": {"init": "random", "screen_starts": False},
    "100 starts": {"n_init": 100},
}


def measure(quick: bool) -> Iterator[Row]:
    keys = study_keys(6 if quick else 200, 200)
    designs = [(2, 2, study_data), (2, 3, study_data), (3, 3, three_expert_data)]
    for (n_true, n_experts, draw), errors in product(designs, ("normal", "t", "npmle")):
        shortfalls = partial(_shortfalls, draw, errors, n_experts)
        gaps = np.array(parallel_map(shortfalls, keys, os.cpu_count() or 1)).T
        yield {
            "True K": str(n_true),
            "Fitted K": str(n_experts),
            "Errors": errors,
            **{
                name: f"{np.mean(gap <= 0.5):.1%}"
                for name, gap in zip(_SEARCHES, gaps, strict=True)
            },
            "Default's mean shortfall": f"{gaps[0].mean():.2f}",
        }


def _shortfalls(
    draw: Callable[[SeedKey], tuple[Array, Array]], errors: str, n_experts: int, key: SeedKey
) -> list[float]:
    """Return how far each search ends below one of 200 starts that has another seed."""
    rows = observe(*draw(key))

    def reached(stream: str, **changes: Any) -> float:
        options = Options(n_experts, errors, random_state=key.integer(stream), **changes)
        return fit(options, rows).log_likelihood

    best = reached("search", n_init=200)
    return [max(best - reached("starts", **options), 0.0) for options in _SEARCHES.values()]
