"""Work that `release.py` times in a new process, under this version of spmoe or the last release.

Each task prepares, and returns the work, which returns log-likelihoods. It uses only what both
versions have. The process prints a JSON list: CPU seconds, log-likelihoods and peak megabytes.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import spmoe

Work = Callable[[], list[float]]


def simulations(count: str) -> Work:
    modules = ("config.loading", "simulation.replication")
    if find_spec("spmoe.study.simulation") is None:  # where the release has them
        modules = ("config", "replication")
    loading, replication, seeds = (
        import_module(f"spmoe.study.{name}") for name in (*modules, "seeds")
    )
    config = loading.load_config(seed=1)
    keys = [
        seeds.SeedKey(1, case, n, number)
        for case in config["cases"]
        for n in config["simulation"]["sample_sizes"]
        for number in range(int(count))
    ]
    replication.fit_replication(config, keys[0])
    fits = (row for key in keys for row in replication.fit_replication(config, key))
    return lambda: [float(np.mean([row["log_likelihood"] for row in fits]))]


def survey(file: str, formula: str, errors: str) -> Work:
    table = spmoe.read_table(file)
    options: dict[str, Any] = {"jobs": 1} | ({"errors": errors} if errors else {})
    spmoe.fit(formula, table, experts=1, **options)
    return lambda: spmoe.fit(formula, table, **options).selection.table["log_likelihood"].tolist()


def imputation(file: str, formula: str) -> Work:
    table = spmoe.read_table(file)
    options: dict[str, Any] = {"errors": "npmle", "jobs": 1}
    spmoe.fit(formula, table, experts=1, **options)
    return lambda: [
        spmoe.fit(formula, table, experts=2, impute=20, **options).model.log_likelihood_
    ]


def one_population() -> Work:
    rng = np.random.default_rng(1)
    X = rng.standard_normal((600, 4))
    y = X.sum(axis=1) + rng.standard_normal(600)
    spmoe.select_model(X, y, [1], random_state=0)
    return lambda: spmoe.select_model(X, y, random_state=0).table["log_likelihood"].tolist()


def first_fit(file: str) -> Work:
    X, y = np.load(file).values()
    return lambda: [spmoe.MixtureOfExperts(2, random_state=0).fit(X, y).log_likelihood_]


def one_fit(file: str, errors: str) -> Work:
    X, y = np.load(file).values()
    model = spmoe.MixtureOfExperts(2, errors, random_state=0)
    model.fit(X[:3000], y[:3000])
    return lambda: [model.fit(X, y).log_likelihood_]


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the parent process as well.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    work = globals()[sys.argv[1]](*sys.argv[2:])
    started = time.process_time()
    log_likelihoods = work()
    seconds = time.process_time() - started
    print(json.dumps([seconds, log_likelihoods, peak_bytes() / 1e6]))
