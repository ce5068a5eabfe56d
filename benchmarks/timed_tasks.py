"""Work that `release.py` times in a new process, under this version of spmoe or an earlier one.

It prints CPU seconds, wall seconds and the log-likelihood. It uses only what both versions have.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

from spmoe import MixtureOfExperts
from spmoe.study.config.loading import load_config
from spmoe.study.seeds import SeedKey
from spmoe.study.simulation.replication import fit_replication


def simulations(count: str) -> Callable[[], float]:
    config = load_config(seed=1)
    keys = [
        SeedKey(1, case, n, replication)
        for case in config["cases"]
        for n in config["simulation"]["sample_sizes"]
        for replication in range(int(count))
    ]
    fit_replication(config, keys[0])
    fits = (row for key in keys for row in fit_replication(config, key))
    return lambda: float(np.mean([row["log_likelihood"] for row in fits]))


def one_fit(file: str, errors: str, n_jobs: str) -> Callable[[], float]:
    X, y = np.load(file).values()
    model = MixtureOfExperts(2, errors, random_state=0, n_jobs=int(n_jobs))
    model.fit(X[:3000], y[:3000])
    return lambda: model.fit(X, y).log_likelihood_


if __name__ == "__main__":
    work = globals()[sys.argv[1]](*sys.argv[2:])
    cpu, wall = time.process_time(), time.perf_counter()
    log_likelihood = work()
    print(time.process_time() - cpu, time.perf_counter() - wall, log_likelihood)
