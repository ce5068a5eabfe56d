"""A step of a Normal climb with K = 2, beside the arithmetic of an ECM iteration in NumPy."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Request, Row, cpu_time, duration, study_data, study_keys, wide_data
from spmoe.model.arrays import Array
from spmoe.model.fitting import Fitter
from spmoe.model.observations import observe
from spmoe.model.options import Options
from spmoe.model.search.optimizer import Optimizer
from spmoe.model.search.partitions import Partitioner
from spmoe.model.search.starts import random_starts

_ITERATIONS = 12


def measure(request: Request) -> Iterator[Row]:
    yield _row(*study_data(study_keys(1, 200)[0]), 200)
    yield _row(*wide_data(2000 if request.quick else 20_000), 10)


def _row(X: Array, y: Array, repeats: int) -> Row:
    options = Options(2, "normal", max_iter=_ITERATIONS, tol=0)
    rows = Fitter(options, observe(X, y)).problem(options).rows
    start = next(random_starts(Partitioner(rows, np.random.default_rng(0)), 2))
    optimizer = Optimizer.of(rows, options, options.family)

    def climb(optimizer: Optimizer) -> int:
        optimizer.advance(run := start.run(options.family, 0.05))
        return len(run.history) - 1

    whole, count = cpu_time(lambda: climb(optimizer), repeats)
    fixed, _ = cpu_time(lambda: climb(optimizer.evaluate_only), repeats)
    design, values = rows.data.expert_design, np.abs(rows.data.response) + 1

    def bare() -> None:
        # A cross-product for the gate and each expert. The gate takes two exps, the E-step one.
        for _ in range(3):
            design @ design.T, np.exp(values)
        np.log(values), np.log(values)

    iteration, (limit, _) = (whole - fixed) / count, cpu_time(bare, repeats)
    return {
        "Rows": f"{len(y):,}",
        "Covariates": str(X.shape[1]),
        "Climb": "Quasi-Newton" if optimizer.quasi_newton else "SQUAREM",
        "One step": duration(iteration),
        "Bare arithmetic": duration(limit),
        "Ratio": f"{iteration / limit:.1f}",
    }
