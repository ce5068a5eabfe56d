"""How often the default 10 starts come within 0.5 of the best of 200, at n = 200."""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Row, study_data, study_keys
from spmoe.model.core import MixtureModel
from spmoe.study.fitting import fit_quietly
from spmoe.study.parallel import parallel_map
from spmoe.study.seeds import SeedKey


def measure(quick: bool) -> Iterator[Row]:
    keys = study_keys(6 if quick else 200, 200)
    for errors in ("normal", "t", "npmle"):
        row = {"Errors": errors}
        for n_experts in (2, 3):
            shortfall = partial(_shortfall, errors, n_experts)
            gaps = np.array(parallel_map(shortfall, keys, os.cpu_count() or 1))
            row[f"K = {n_experts}"] = f"{np.mean(gaps <= 0.5):.1%}"
            row[f"Mean shortfall, K = {n_experts}"] = f"{gaps.mean():.2f}"
        yield row


def _shortfall(errors: str, n_experts: int, key: SeedKey) -> float:
    data = study_data(key)
    default = MixtureModel(n_experts, errors, random_state=key.integer("starts"))
    thorough = MixtureModel(n_experts, errors, n_init=200, random_state=key.integer("search"))
    found, best = (fit_quietly(model, *data).log_likelihood_ for model in (default, thorough))
    return max(best - found, 0.0)
