"""A survey's models with K = 1-3 and default settings, and how much K = 3 varies with the seed."""

import time
from collections.abc import Iterator

import spmoe
from benchmarks.common import Request, Row, duration, survey_table


def measure(request: Request) -> Iterator[Row]:
    name, formula, table = survey_table(request)
    spmoe.fit(formula, table, experts=1)  # loads the kernels
    for errors in ("normal", "t", "npmle", "auto"):
        cpu, wall = time.process_time(), time.perf_counter()
        models = spmoe.fit(formula, table, errors=errors, jobs=2).selection.table
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        row = {
            "Data": name,
            "Errors": errors,
            "CPU time": duration(cpu),
            "Wall time, two threads": duration(wall),
            **{f"K = {row.n_experts}": f"{row.log_likelihood:.2f}" for row in models.itertuples()},
        }
        if errors != "auto":
            seeds = range(2 if request.quick else 5)
            fits = [
                spmoe.fit(formula, table, experts=3, errors=errors, seed=s, jobs=2) for s in seeds
            ]
            heights = [fit.model.log_likelihood_ for fit in fits]
            row["Seeds' range, K = 3"] = f"{min(heights):.2f} to {max(heights):.2f}"
            row["Confirmed"] = f"{sum(bool(fit.model.confirmed_) for fit in fits)} of {len(fits)}"
        yield row
